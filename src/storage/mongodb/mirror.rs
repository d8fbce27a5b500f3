//! Keeping the loaded collections in step with the server.
//!
//! Invariant: events are applied in order, within the turn, and a write begins by applying all that
//! a majority has. So the events of our own write are read before the next one, and change nothing.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use mongodb::bson::{self, Bson, Timestamp, doc};

use super::link::{code, code_of, found_no_server};
use super::stream::{Position, Stream, time_of};
use super::{Mongo, extended, is_storable, local_name, server_name};
use crate::commit::{Name, Origin, VALUES};
use crate::document::Document;
use crate::error::{ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::{Label, Turn};
use crate::storage::drafts::set_rows;
use crate::store::{Coverage, Draft, META_KEY, Rows, State, Table};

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
    read_at: BTreeMap<Name, Timestamp>,
}

/// What a run of events did to one collection.
struct Touched {
    rows: Option<Rows>,
    /// The ids of documents whose events say how they changed, but not what they became.
    updated: Vec<Bson>,
}

impl Mongo {
    /// Publishes all that a majority has.
    pub(super) fn catch_up(&self, mirror: &mut Mirror, turn: &mut dyn Turn) -> Result<()> {
        let mut failures = 0;
        loop {
            let Err(error) = self.follow(mirror, turn) else {
                self.adopt_value_keys(mirror, turn);
                return Ok(());
            };
            (mirror.stream, failures) = (None, failures + 1);
            if found_no_server(&error) || error.kind() == ErrorKind::Closed || failures > 4 {
                return Err(error);
            }
            // Resuming was tried: the token has left the oplog, or the stream was invalidated.
            if failures > 1 && error.kind() != ErrorKind::Unavailable {
                mirror.position = None;
            }
        }
    }

    fn follow(&self, mirror: &mut Mirror, turn: &mut dyn Turn) -> Result<()> {
        let mut horizon = None;
        loop {
            let Some(position) = &mirror.position else {
                self.read_anew(mirror, turn)?;
                continue;
            };
            let stream = match &mut mirror.stream {
                Some(stream) => stream,
                none => none.insert(Stream::open(&self.link, position, true)?),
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
                let applied = self.apply(mirror, turn, commit);
                if !matches!(applied, Ok(true)) {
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

    /// Publishes the events as one commit. Gives false if only reading anew can tell their effect.
    fn apply(
        &self,
        mirror: &mut Mirror,
        turn: &mut dyn Turn,
        events: &[bson::Document],
    ) -> Result<bool> {
        let Some(time) = events.last().map(time_of) else { return Ok(true) };
        let (state, mut touched) = (turn.state(), BTreeMap::<Name, Touched>::new());
        for event in events {
            let operation = event.get_str("operationType").unwrap_or_default();
            let collection = event.get_document("ns").and_then(|ns| ns.get_str("coll"));
            let name = local_name(collection.unwrap_or_default());
            let is_view = event
                .get_document("operationDescription")
                .is_ok_and(|what| what.contains_key("viewOn"));
            match operation {
                "create" | "insert" if !is_view => drop(self.members.lock().insert(name.clone())),
                "drop" => drop(self.members.lock().remove(&name)),
                "update" | "replace" | "delete" => {}
                "rename" => return Ok(false),
                _ => continue,
            }
            if mirror.read_at.get(&name).is_none_or(|read_at| time_of(event) <= *read_at) {
                continue;
            }
            let Touched { rows, updated } = (touched.entry(name.clone())).or_insert_with(|| {
                Touched { rows: state.rows(&name).cloned(), updated: Vec::new() }
            });
            let id = event.get_document("documentKey").ok().and_then(|key| key.get("_id"));
            match (operation, id) {
                ("drop", _) => *rows = None,
                ("create", _) => drop(rows.get_or_insert_default()),
                ("update", Some(id)) => updated.push(id.clone()),
                ("delete", Some(id)) => rows.iter_mut().for_each(|rows| remove(rows, id)),
                _ => {
                    if let Ok(stored) = event.get_document("fullDocument") {
                        self.store(&name, rows.get_or_insert_default(), stored, turn);
                    }
                }
            }
        }
        let mut next = State::clone(&state);
        for (name, Touched { mut rows, updated }) in touched {
            for ids in updated.chunks(IDS_PER_LOOKUP) {
                let Some(rows) = &mut rows else { break };
                // As of the commit. The stream's own lookup could show half of a later transaction.
                for stored in
                    self.link.find_at(server_name(&name), doc! {"_id": {"$in": ids}}, time)?
                {
                    self.store(&name, rows, &stored, turn);
                }
            }
            set_rows(&mut next, &name, rows);
        }
        mirror.applied = Some(time);
        publish(turn, &state, &next);
        Ok(true)
    }

    fn store(&self, name: &Name, rows: &mut Rows, stored: &bson::Document, turn: &dyn Turn) {
        match self.admitted(name, stored, turn) {
            Some(doc) if rows.get(doc.id_value()).is_some_and(|row| row.doc == doc) => {}
            Some(doc) => rows.store(doc),
            None => stored.get("_id").into_iter().for_each(|id| remove(rows, id)),
        }
    }

    /// The document, if this node is to hold it.
    fn admitted(&self, name: &Name, stored: &bson::Document, turn: &dyn Turn) -> Option<Document> {
        let warn = |error: &crate::error::Error| {
            self.incomplete.lock().insert(name.clone());
            let (place, id) = (server_name(name), stored.get("_id").unwrap_or(&Bson::Null));
            let message = format!("collection `{place}`: document {id} is left out: {error}");
            turn.notify(Notice::new(NoticeKind::Warning, message));
        };
        let doc = extended::document(stored).inspect_err(warn).ok()?;
        self.subsets.get(name).is_none_or(|subset| subset.node.matches(&doc)).then_some(doc)
    }

    /// The next version of `old`, in which the documents that are still there keep their places.
    fn read(
        &self,
        name: &Name,
        old: &Rows,
        time: Timestamp,
        turn: &dyn Turn,
    ) -> Result<Option<Rows>> {
        if name != VALUES && !is_storable(name) {
            return Ok(None);
        }
        let filter = self.subsets.get(name).map(|subset| subset.query.clone()).unwrap_or_default();
        let found = self.link.find_at(server_name(name), filter, time)?;
        let mut docs: Vec<_> =
            found.into_iter().filter_map(|stored| self.admitted(name, &stored, turn)).collect();
        docs.sort_by_cached_key(|doc| old.get(doc.id_value()).map_or(u64::MAX, |row| row.order));
        let exists = !docs.is_empty() || self.members.lock().contains(name);
        Ok(exists
            .then(|| old.aligned(docs.into_iter().map(Cow::Owned).collect(), Some("_id")).rows))
    }

    /// Runs `read` for the present time. A snapshot cannot reach back before an index build or the
    /// like, so one that has just finished calls for a later time.
    fn as_of_now<R>(&self, mut read: impl FnMut(Timestamp) -> Result<R>) -> Result<(R, Timestamp)> {
        let mut attempts = 0;
        loop {
            attempts += 1;
            match self.link.now().and_then(|time| Ok((read(time)?, time))) {
                Err(error)
                    if code_of(&error) == Some(code::SNAPSHOT_UNAVAILABLE) && attempts < 20 => {}
                outcome => return outcome,
            }
        }
    }

    /// Reads every loaded collection at one time, publishes the difference, and goes on from there.
    fn read_anew(&self, mirror: &mut Mirror, turn: &mut dyn Turn) -> Result<()> {
        let (state, is_first) = (turn.state(), mirror.read_at.is_empty());
        let names =
            if is_first { vec![VALUES.into()] } else { mirror.read_at.keys().cloned().collect() };
        let (next, time) = self.as_of_now(|time| {
            let members = self.link.collections()?.iter().map(|name| local_name(name)).collect();
            *self.members.lock() = members;
            let mut next = State::clone(&state);
            for name in &names {
                set_rows(&mut next, name, self.read(name, &state.table(name).rows, time, turn)?);
            }
            Ok(next)
        })?;
        let read_at = names.into_iter().map(|name| (name, time)).collect();
        *mirror = Mirror { position: Some(Position::Time(time)), read_at, ..Mirror::default() };
        if is_first {
            turn.seed(next.contents())
        } else {
            publish(turn, &state, &next)
        }
        Ok(())
    }

    pub(super) fn load_collection(
        &self,
        mirror: &mut Mirror,
        turn: &mut dyn Turn,
        name: &Name,
    ) -> Result<()> {
        if !mirror.read_at.contains_key(name) {
            let (rows, time) =
                self.as_of_now(|time| self.read(name, &Rows::default(), time, turn))?;
            install(mirror, turn, name, rows, time);
        }
        Ok(())
    }

    /// A top-level value is always in memory, so reading it must not ask for a load.
    fn adopt_value_keys(&self, mirror: &mut Mirror, turn: &mut dyn Turn) {
        let values = Arc::clone(turn.state().table(VALUES));
        for key in values.rows.docs().filter_map(|doc| doc.id_value().as_str()).chain([META_KEY]) {
            if !mirror.read_at.contains_key(key) && !self.members.lock().contains(key) {
                install(mirror, turn, &key.into(), None, Timestamp { time: 0, increment: 0 });
            }
        }
    }
}

impl Mirror {
    /// Whether events were read that are not applied yet.
    pub fn is_behind(&self) -> bool {
        !self.held.is_empty()
    }
}

fn install(
    mirror: &mut Mirror,
    turn: &mut dyn Turn,
    name: &Name,
    rows: Option<Rows>,
    time: Timestamp,
) {
    let table = turn.state().table(name).with_rows(rows);
    turn.install(name, Table { coverage: Coverage::Everything, ..table });
    mirror.read_at.insert(name.clone(), time);
}

fn remove(rows: &mut Rows, id: &Bson) {
    if let Ok(id) = extended::value(id) {
        rows.remove(id.value());
    }
}

fn publish(turn: &mut dyn Turn, old: &State, new: &State) {
    let draft = Draft::between(old, new, &[]);
    if draft.is_visible() {
        turn.publish(draft, Label::of(Origin::Remote));
    }
}
