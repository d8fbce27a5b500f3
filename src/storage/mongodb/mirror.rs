//! Keeping the loaded collections in step with the server.
//!
//! Invariant: events are applied in order, under the write lock, and a write begins by applying all that
//! a majority has. So the events of our own write are read before the next one, and change nothing.

use std::collections::BTreeMap;

use mongodb::bson::{self, Bson, Timestamp, doc};

use super::dropping::ASIDE;
use super::link::waited_in_vain;
use super::stored::{Stored, is_same_id, local_id};
use super::stream::{Detail, Position, Stream, time_of};
use super::{Mongo, local_name, server_name};
use crate::commit::{Name, Origin};
use crate::error::{ErrorKind, Result};
use crate::storage::backend::{Label, WriteGuard};
use crate::storage::drafts::set_rows;
use crate::tables::{Draft, Rows, State};

/// A backlog of more commits than this is applied as one, to save a lookup for each.
const BACKLOG: usize = 256;
const IDS_PER_LOOKUP: usize = 1000;

#[derive(Default)]
pub(super) struct Mirror {
    stream: Option<Stream>,
    /// `None` if everything must be read anew.
    pub position: Option<Position>,
    /// Events that were read, of a commit that may have more.
    held: Vec<bson::Document>,
    /// The time of the last event that was applied.
    pub applied: Option<Timestamp>,
    /// When each loaded collection was read. Events up to then are in it already.
    pub read_at: BTreeMap<Name, Timestamp>,
}

/// What a run of events did to one collection.
struct Touched {
    rows: Option<Rows>,
    /// The ids of documents whose events do not say what they became.
    updated: Vec<Bson>,
}

#[derive(Clone, Copy)]
enum Operation {
    Create,
    /// An insert or a replacement.
    Store,
    Update,
    Delete,
    Drop,
    /// A rename, or the making of something that is no plain collection.
    Rearrange,
    Other,
}

/// What events did to our copy.
enum Effect {
    Known,
    /// Only reading anew can tell.
    Unknown,
}

impl Mongo {
    /// Publishes all that a majority has.
    pub(super) fn catch_up(&self, mirror: &mut Mirror, guard: &mut dyn WriteGuard) -> Result<()> {
        let (mut failures, mut detail) = (0, Detail::Documents);
        while let Err(error) = self.follow(mirror, guard, detail) {
            (mirror.stream, failures) = (None, failures + 1);
            if waited_in_vain(&error) || error.kind() == ErrorKind::Closed || failures > 4 {
                return Err(error);
            }
            match (error.kind(), detail) {
                (ErrorKind::Unavailable, _) => {}
                // The driver refuses a whole batch for one document that is not valid BSON.
                (_, Detail::Documents) => detail = Detail::Ids,
                // Resuming was tried: the token has left the oplog, or the stream was invalidated.
                _ => mirror.position = None,
            }
        }
        if detail != Detail::Documents {
            mirror.stream = None;
        }
        self.adopt_value_keys(mirror, guard);
        Ok(())
    }

    fn follow(
        &self,
        mirror: &mut Mirror,
        guard: &mut dyn WriteGuard,
        detail: Detail,
    ) -> Result<()> {
        let mut horizon = None;
        loop {
            let Some(position) = &mirror.position else {
                self.read_anew(mirror, guard)?;
                continue;
            };
            let stream = match &mut mirror.stream {
                Some(stream) => stream,
                none => none.insert(Stream::open(&self.link, position, detail)?),
            };
            let batch = stream.next(1)?;
            let horizon = *horizon.get_or_insert(batch.time);
            let last = batch.events.last().map(time_of);
            mirror.position = Some(batch.next);
            mirror.held.extend(batch.events);

            // A transaction's events share a time, and may go on in the next batch.
            let complete = mirror.held.partition_point(|event| Some(time_of(event)) != last);
            let events: Vec<_> = mirror.held.drain(..complete).collect();
            let mut commits: Vec<_> = events.chunk_by(|a, b| time_of(a) == time_of(b)).collect();
            if commits.len() > BACKLOG {
                commits = vec![&events];
            }
            for commit in commits {
                let applied = self.apply(mirror, guard, commit);
                if !matches!(applied, Ok(Effect::Known)) {
                    mirror.position = None;
                    applied?;
                    break;
                }
            }
            if mirror.position.is_some() && last.is_none_or(|last| last > horizon) {
                return Ok(());
            }
        }
    }

    /// Publishes the events as one commit.
    fn apply(
        &self,
        mirror: &mut Mirror,
        guard: &mut dyn WriteGuard,
        events: &[bson::Document],
    ) -> Result<Effect> {
        let Some(time) = events.last().map(time_of) else { return Ok(Effect::Known) };
        let (state, mut touched) = (guard.state(), BTreeMap::<Name, Touched>::new());
        for event in events {
            let collection = event.get_document("ns").and_then(|ns| ns.get_str("coll"));
            let name = local_name(collection.unwrap_or_default());
            match operation_of(event) {
                Operation::Create | Operation::Store => {
                    self.catalog.lock().entry(name.clone()).or_default();
                }
                Operation::Drop => drop(self.catalog.lock().remove(&name)),
                Operation::Update | Operation::Delete => {}
                Operation::Rearrange => return Ok(Effect::Unknown),
                Operation::Other => continue,
            }
            if mirror.read_at.get(&name).is_none_or(|read_at| time_of(event) <= *read_at) {
                continue;
            }
            let so_far = touched.entry(name.clone()).or_insert_with(|| Touched {
                rows: state.rows(&name).cloned(),
                updated: Vec::new(),
            });
            if let Effect::Unknown = self.apply_event(&name, so_far, event, guard) {
                return Ok(Effect::Unknown);
            }
        }
        let mut next = State::clone(&state);
        for (name, Touched { mut rows, updated }) in touched {
            for ids in updated.chunks(IDS_PER_LOOKUP) {
                // As of the commit. The stream's own lookup could show half of a later transaction.
                let (kind, filter) = (self.kind_of(&name), doc! {"_id": {"$in": ids}});
                for stored in self.link.find_at(server_name(&name), kind, filter, time)? {
                    self.store(&name, rows.get_or_insert_default(), &stored, guard);
                }
            }
            set_rows(&mut next, &name, rows);
        }
        mirror.applied = Some(time);
        publish(guard, &state, &next);
        Ok(Effect::Known)
    }

    fn apply_event(
        &self,
        name: &Name,
        Touched { rows, updated }: &mut Touched,
        event: &bson::Document,
        guard: &dyn WriteGuard,
    ) -> Effect {
        let id = event.get_document("documentKey").ok().and_then(|key| key.get("_id"));
        match (operation_of(event), id, event.get_document("fullDocument")) {
            (Operation::Drop, ..) => {
                self.left_out.lock().clear(name);
                *rows = None;
            }
            (Operation::Create, ..) => drop(rows.get_or_insert_default()),
            // A document that had to yield to this one may now come in.
            (Operation::Delete, Some(Bson::Document(_)), _)
                if self.left_out.lock().count(name) > 0 =>
            {
                return Effect::Unknown;
            }
            (Operation::Delete, Some(id), _) => {
                self.left_out.lock().remove(name, id);
                if let Some(rows) = rows {
                    remove(rows, id);
                }
            }
            (_, _, Ok(contents)) => {
                let stored = Stored::new(contents.clone());
                self.store(name, rows.get_or_insert_default(), &stored, guard);
            }
            (_, id, Err(_)) => updated.extend(id.cloned()),
        }
        Effect::Known
    }

    fn store(&self, name: &Name, rows: &mut Rows, stored: &Stored, guard: &dyn WriteGuard) {
        let Some(doc) = self.if_held_here(name, stored, guard) else {
            return remove(rows, &stored.id);
        };
        match rows.get(doc.id_value()) {
            Some(row) if !is_same_id(row.doc.id_value(), doc.id_value()) => {
                self.leave_out_twin(name, &stored.id, guard);
            }
            Some(row) if row.doc == doc => {}
            _ => rows.store(doc),
        }
    }
}

impl Mirror {
    /// Whether events were read that are not applied yet.
    pub fn is_behind(&self) -> bool {
        !self.held.is_empty()
    }

    /// With the collections as they were read at `time`.
    pub fn starting_at(time: Timestamp, names: Vec<Name>) -> Self {
        let read_at = names.into_iter().map(|name| (name, time)).collect();
        Self { position: Some(Position::Time(time)), read_at, ..Self::default() }
    }
}

fn operation_of(event: &bson::Document) -> Operation {
    let is_plain = event.get_document("operationDescription").map_or(true, |what| what.is_empty());
    let target = event.get_document("to").and_then(|to| to.get_str("coll"));
    match event.get_str("operationType").unwrap_or_default() {
        "create" if is_plain => Operation::Create,
        "insert" | "replace" => Operation::Store,
        "update" => Operation::Update,
        "delete" => Operation::Delete,
        "drop" => Operation::Drop,
        "rename" if target.is_ok_and(|name| name.starts_with(ASIDE)) => Operation::Drop,
        "rename" | "create" => Operation::Rearrange,
        _ => Operation::Other,
    }
}

fn remove(rows: &mut Rows, id: &Bson) {
    if let Some(id) = local_id(id)
        && rows.get(id.get()).is_some_and(|row| is_same_id(row.doc.id_value(), id.get()))
    {
        rows.remove(id.get());
    }
}

pub(super) fn publish(guard: &mut dyn WriteGuard, old: &State, new: &State) {
    let draft = Draft::between(old, new, &[]);
    if draft.is_visible() {
        guard.publish(draft, Label::of(Origin::Remote));
    }
}
