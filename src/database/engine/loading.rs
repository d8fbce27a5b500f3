//! Making sure that what a query needs is in memory, where the storage is lazy.

use std::sync::Arc;

use super::Engine;
use crate::commit::{Name, is_hidden};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::Lazy;
use crate::store::State;

impl Engine {
    #[inline]
    pub(in crate::database) fn lazy(&self) -> Option<&dyn Lazy> {
        self.backend.as_ref()?.lazy()
    }

    /// Every collection and top-level value that is stored but perhaps not loaded.
    pub(in crate::database) fn members(&self) -> Result<Vec<Name>> {
        self.lazy().map_or(Ok(Vec::new()), Lazy::members)
    }

    /// A snapshot that covers the filter. Only `may_wait` goes over a network.
    #[inline]
    pub(in crate::database) fn snapshot_with(
        &self,
        name: &Name,
        filter: &Node,
        may_wait: bool,
    ) -> Result<Arc<State>> {
        let state = self.snapshot();
        let Some(lazy) = state.lazy.then(|| self.lazy()).flatten().filter(|_| !is_hidden(name))
        else {
            return Ok(state);
        };
        lazy.touch(name);
        if state.table(name).coverage.covers(filter) {
            return Ok(state);
        }
        drop(state);
        if lazy.is_remote() && !may_wait {
            return Err(Error::new(
                ErrorKind::NotLoaded,
                format!(
                    "collection `{name}` is on a server and not loaded yet; call `load().await` on it first"
                ),
            ));
        }
        let mut turn = self.hold();
        lazy.load(&mut turn, name, filter)?;
        Ok(self.snapshot())
    }

    /// Keeps the collection from being evicted while the token lives.
    pub(in crate::database) fn pin_token(&self, name: &Name) -> Arc<()> {
        let mut pin = self.pins.entry(name.clone()).or_default();
        let token = pin.upgrade().unwrap_or_default();
        *pin = Arc::downgrade(&token);
        token
    }

    /// Loads and pins, where the storage is lazy.
    pub(in crate::database) fn pin(&self, name: &Name, filter: &Node) -> Result<Option<Arc<()>>> {
        if self.lazy().is_none() {
            return Ok(None);
        }
        let token = self.pin_token(name);
        // An eviction that began before the pin must be over before we look.
        drop(self.hold());
        self.snapshot_with(name, filter, false).map(|_| Some(token))
    }

    /// A snapshot with everything in it.
    pub(in crate::database) fn whole_snapshot(&self, may_wait: bool) -> Result<Arc<State>> {
        let mut tokens = Vec::new();
        for name in self.members()? {
            self.snapshot_with(&name, &Node::ALWAYS, may_wait)?;
            tokens.push(self.pin(&name, &Node::ALWAYS)?);
        }
        Ok(self.snapshot())
    }
}
