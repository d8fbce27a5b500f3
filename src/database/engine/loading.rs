//! Making sure that what a query needs is in memory, where the storage is lazy.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use super::places::is_unnamed;
use super::role::{Role, reentrant};
use crate::commit::{Name, is_hidden};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::{Lazy, MayWait};
use crate::tables::State;
use crate::tables::nested::Lifting;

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

    /// A snapshot in which the collection's table covers the filter, wherever its rows lie. Only
    /// `may_wait` goes over a network.
    pub(in crate::database) fn snapshot_with(
        &self,
        name: &Name,
        filter: &Node,
        may_wait: MayWait,
    ) -> Result<Arc<State>> {
        let state = match self.member_around(name) {
            Some(member) => self.load(&member, &Node::ALWAYS, may_wait)?,
            None => self.load(name, filter, may_wait)?,
        };
        if is_unnamed(&state, name) { self.name_place(name, self.lifting()) } else { Ok(state) }
    }

    /// The same for a top-level key, without reading a value as rows.
    pub(in crate::database) fn load(
        &self,
        name: &Name,
        filter: &Node,
        may_wait: MayWait,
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
        if lazy.is_remote() && may_wait == MayWait::No {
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
        let state = self.snapshot();
        if !state.places.is_empty() {
            self.arrange(&state, Arc::clone(&state.places), Lifting::Nowhere);
        }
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
        let name = &self.member_around(name).unwrap_or_else(|| name.clone());
        let parts = self.lazy().and_then(|lazy| lazy.parts(name, filter));
        let pin = |name: Name| {
            let token = self.pins.pin(&name);
            (name, token)
        };
        parts.unwrap_or_else(|| vec![name.clone()]).into_iter().map(pin).collect()
    }

    /// Keeps a collection's table current while the tokens live, wherever its rows lie.
    pub(in crate::database) fn pin(&self, name: &Name, filter: &Node) -> Result<Vec<Arc<()>>> {
        let mut tokens = match self.member_around(name) {
            Some(member) => self.pin_member(&member, &Node::ALWAYS)?,
            None => self.pin_member(name, filter)?,
        };
        tokens.extend(self.follow(name));
        self.snapshot_with(name, filter, MayWait::No)?;
        Ok(tokens)
    }

    /// Loads and pins a top-level key, where the storage is lazy.
    pub(super) fn pin_member(&self, name: &Name, filter: &Node) -> Result<Vec<Arc<()>>> {
        if self.lazy().is_none() {
            return Ok(Vec::new());
        }
        let tokens = self.pin_tokens(name, filter);
        // An eviction that began before the pin must be over before we look.
        if !self.is_inside() {
            self.pins.wait_for_evictions();
        }
        self.load(name, filter, MayWait::No)?;
        Ok(tokens.into_iter().map(|(_, token)| token).collect())
    }

    /// A snapshot with everything in it, and the tokens that keep it all loaded.
    pub(in crate::database) fn whole_snapshot(
        &self,
        may_wait: MayWait,
    ) -> Result<(Arc<State>, Vec<Arc<()>>)> {
        let mut tokens = Vec::new();
        for name in self.members()? {
            self.load(&name, &Node::ALWAYS, may_wait)?;
            tokens.extend(self.pin_member(&name, &Node::ALWAYS)?);
        }
        Ok((self.snapshot(), tokens))
    }
}
