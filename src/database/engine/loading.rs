//! Making sure that what a query needs is in memory, where the storage is lazy.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use super::role::{Role, reentrant};
use crate::commit::{Name, is_hidden};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::Lazy;
use crate::tables::State;

/// Pinned by whoever watches the whole database. No collection has this name.
pub(super) const ALL_MEMBERS: &str = "";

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
        match lazy.parts(name, filter) {
            Some(parts) => parts.iter().for_each(|part| lazy.touch(part)),
            None => lazy.touch(name),
        }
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
        if self.is_in(Role::Publishing) {
            return Err(reentrant(&format!("load collection `{name}`")));
        }
        let mut guard = self.write_lock();
        let is_audited = self.model(name).is_some() && self.audits_loads.load(Relaxed);
        let before = is_audited.then(|| Arc::clone(self.snapshot().table(name)));
        lazy.load(&mut guard, name, filter)?;
        if let Some(before) = before {
            self.audit_loaded(name, &before);
        }
        Ok(self.snapshot())
    }

    /// Keeps what the filter needs from being evicted while the tokens live.
    pub(in crate::database) fn pin_tokens(
        &self,
        name: &Name,
        filter: &Node,
    ) -> Vec<(Name, Arc<()>)> {
        let parts = self.lazy().and_then(|lazy| lazy.parts(name, filter));
        let pin = |name: Name| {
            let token = self.pins.pin(&name);
            (name, token)
        };
        parts.unwrap_or_else(|| vec![name.clone()]).into_iter().map(pin).collect()
    }

    /// Loads and pins, where the storage is lazy.
    pub(in crate::database) fn pin(&self, name: &Name, filter: &Node) -> Result<Vec<Arc<()>>> {
        if self.lazy().is_none() {
            return Ok(Vec::new());
        }
        let tokens = self.pin_tokens(name, filter);
        // An eviction that began before the pin must be over before we look.
        if !self.is_inside() {
            self.pins.wait_for_evictions();
        }
        self.snapshot_with(name, filter, false)?;
        Ok(tokens.into_iter().map(|(_, token)| token).collect())
    }

    /// A snapshot with everything in it, and the tokens that keep it all loaded.
    pub(in crate::database) fn whole_snapshot(
        &self,
        may_wait: bool,
    ) -> Result<(Arc<State>, Vec<Arc<()>>)> {
        let mut tokens = Vec::new();
        for name in self.members()? {
            self.snapshot_with(&name, &Node::ALWAYS, may_wait)?;
            tokens.extend(self.pin(&name, &Node::ALWAYS)?);
        }
        Ok((self.snapshot(), tokens))
    }
}
