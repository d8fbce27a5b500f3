//! Reading whole collections, and deciding which of their documents this node holds.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashSet;
use mongodb::bson::{Bson, Timestamp, doc};

use super::link::{code, code_of};
use super::mirror::{Mirror, publish};
use super::stored::{Stored, is_same_id};
use super::{Mongo, is_storable, server_name};
use crate::commit::{Name, VALUES};
use crate::document::Document;
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::WriteGuard;
use crate::storage::drafts::set_rows;
use crate::tables::{Coverage, META_KEY, Rows, State, Table};

impl Mongo {
    /// The document, if this node is to hold it.
    pub(super) fn if_held_here(
        &self,
        name: &Name,
        stored: &Stored,
        guard: &dyn WriteGuard,
    ) -> Option<Document> {
        match stored.document() {
            Ok(doc) => {
                self.left_out.lock().remove(name, &stored.id);
                self.subsets.get(name).is_none_or(|subset| subset.node.matches(&doc)).then_some(doc)
            }
            Err(error) => {
                self.leave_out(name, &stored.id, error.message(), guard);
                None
            }
        }
    }

    fn leave_out(&self, name: &Name, id: &Bson, reason: &str, guard: &dyn WriteGuard) {
        self.left_out.lock().add(name, id);
        let place = server_name(name);
        let message = format!("collection `{place}`: document {id} is left out: {reason}");
        guard.notify(Notice::new(NoticeKind::Warning, message));
    }

    pub(super) fn leave_out_twin(&self, name: &Name, id: &Bson, guard: &dyn WriteGuard) {
        let reason = "another document has the same id, if the order of its keys is ignored";
        self.leave_out(name, id, reason, guard);
    }

    /// The next version of `old`, in which the documents that are still there keep their places.
    fn read(
        &self,
        name: &Name,
        old: &Rows,
        time: Timestamp,
        guard: &dyn WriteGuard,
    ) -> Result<Option<Rows>> {
        if name != VALUES && !is_storable(name) {
            return Ok(None);
        }
        let filter = self.subsets.get(name).map(|subset| subset.query.clone()).unwrap_or_default();
        let found = self.link.find_at(server_name(name), self.kind_of(name), filter, time)?;
        self.left_out.lock().clear(name);
        let mut admitted = Vec::new();
        for stored in found {
            admitted.extend(self.if_held_here(name, &stored, guard).map(|doc| (doc, stored.id)));
        }
        admitted.sort_by_cached_key(|(doc, _)| match old.get(doc.id_value()) {
            Some(row) if is_same_id(row.doc.id_value(), doc.id_value()) => row.order,
            _ => u64::MAX,
        });
        let (mut docs, mut ids) = (Vec::new(), HashSet::default());
        for (doc, stored_id) in &admitted {
            if ids.insert(doc.id_value()) {
                docs.push(Cow::Borrowed(doc));
            } else {
                self.leave_out_twin(name, stored_id, guard);
            }
        }
        let exists = !docs.is_empty() || self.catalog.lock().contains_key(name);
        Ok(exists.then(|| old.aligned(docs, Some("_id")).rows))
    }

    /// Runs `read` for the present time. A snapshot cannot reach back before an index build or the
    /// like, so one that has just finished calls for a later time.
    fn as_of_now<R>(&self, mut read: impl FnMut(Timestamp) -> Result<R>) -> Result<(R, Timestamp)> {
        let mut attempts = 0;
        loop {
            attempts += 1;
            match self.link.confirmed_now().and_then(|time| Ok((read(time)?, time))) {
                Err(error)
                    if code_of(&error) == Some(code::SNAPSHOT_UNAVAILABLE) && attempts < 20 => {}
                outcome => return outcome,
            }
        }
    }

    /// Reads every loaded collection at one time, publishes the difference, and goes on from there.
    pub(super) fn read_anew(&self, mirror: &mut Mirror, guard: &mut dyn WriteGuard) -> Result<()> {
        let (state, is_first) = (guard.state(), mirror.read_at.is_empty());
        let names =
            if is_first { vec![VALUES.into()] } else { mirror.read_at.keys().cloned().collect() };
        let (next, time) = self.as_of_now(|time| {
            let catalog = self.link.catalog(doc! {})?;
            let earlier = std::mem::replace(&mut *self.catalog.lock(), catalog);
            let mut next = State::clone(&state);
            for name in &names {
                if earlier.get(name) != Some(&self.kind_of(name)) {
                    self.warn_if_unfollowed(name, guard);
                }
                set_rows(&mut next, name, self.read(name, &state.table(name).rows, time, guard)?);
            }
            Ok(next)
        })?;
        *mirror = Mirror::starting_at(time, names);
        if is_first {
            guard.seed(next.contents())
        } else {
            publish(guard, &state, &next)
        }
        Ok(())
    }

    pub(super) fn load_collection(
        &self,
        mirror: &mut Mirror,
        guard: &mut dyn WriteGuard,
        name: &Name,
    ) -> Result<()> {
        if mirror.read_at.contains_key(name) {
            return Ok(());
        }
        let (rows, time) = self.as_of_now(|time| {
            // It may have been made since the last event that we have seen.
            if is_storable(name) {
                let entry = self.link.catalog(doc! {"name": name.as_str()})?;
                self.catalog.lock().extend(entry);
            }
            self.read(name, &Rows::default(), time, guard)
        })?;
        self.warn_if_unfollowed(name, guard);
        install(mirror, guard, name, rows, time);
        Ok(())
    }

    fn warn_if_unfollowed(&self, name: &Name, guard: &dyn WriteGuard) {
        if let Some(what) = self.kind_of(name).unfollowed() {
            let message = format!(
                "`{name}` is {what}, whose changes MongoDB does not report; it stays as it is now until a reload"
            );
            guard.notify(Notice::new(NoticeKind::Warning, message));
        }
    }

    /// A top-level value is always in memory, so reading it must not ask for a load.
    pub(super) fn adopt_value_keys(&self, mirror: &mut Mirror, guard: &mut dyn WriteGuard) {
        let values = Arc::clone(guard.state().table(VALUES));
        for key in values.rows.docs().filter_map(|doc| doc.id_value().as_str()).chain([META_KEY]) {
            if !mirror.read_at.contains_key(key) && !self.catalog.lock().contains_key(key) {
                install(mirror, guard, &key.into(), None, Timestamp { time: 0, increment: 0 });
            }
        }
    }
}

fn install(
    mirror: &mut Mirror,
    guard: &mut dyn WriteGuard,
    name: &Name,
    rows: Option<Rows>,
    time: Timestamp,
) {
    let table = guard.state().table(name).with_rows(rows);
    guard.install(name, Table { coverage: Coverage::Everything, ..table });
    mirror.read_at.insert(name.clone(), time);
}
