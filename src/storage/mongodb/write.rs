//! A draft as a MongoDB transaction.
//!
//! The draft was staged on our copy. The transaction reads each document that it changes, and goes
//! on only if that is still what the copy had. The server aborts it if somebody writes after that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use mongodb::bson::oid::ObjectId;
use mongodb::bson::{self, Bson, RawDocumentBuf, doc};
use mongodb::error::{TRANSIENT_TRANSACTION_ERROR, UNKNOWN_TRANSACTION_COMMIT_RESULT};
use mongodb::options::{ReadConcern, WriteConcern};
use mongodb::{ClientSession, Database};

use super::link::{code, code_of, found_no_server, has_label, kind_of, malformed, translate};
use super::stored::{Stored, is_same_id, local_id};
use super::{extended, server_name};
use crate::commit::{ChangeKind, Name, Row};
use crate::document::{Document, Id, STANDARD_ID_FIELDS};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::drafts::{renames, set_rows, state_after};
use crate::tables::{Draft, Rows, State};

const MAX_DOCUMENT: usize = 16 << 20;
/// A command may be little larger than a document.
const BYTES_PER_COMMAND: usize = 4 << 20;
const DOCUMENTS_PER_COMMAND: usize = 1000;
const PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// How long a commit waits for different things.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    /// For a primary, or for a majority.
    pub server: Duration,
    /// For another client's open transaction to let go of a document.
    pub document: Duration,
}

/// What a draft does to one collection.
#[derive(Default)]
pub(super) struct Edits {
    /// Each document before and after.
    pairs: Vec<(Option<Document>, Option<Document>)>,
    /// The part of the collection that we hold, if not all.
    pub subset: Option<Node>,
}

pub(super) fn edits(draft: &Draft) -> BTreeMap<Name, Edits> {
    let mut edits = BTreeMap::<Name, Edits>::new();
    for change in draft.changes.iter().filter(|change| change.kind() != ChangeKind::Move) {
        let pair = (change.before().cloned(), change.after().cloned());
        edits.entry(change.collection.clone()).or_default().pairs.push(pair);
    }
    edits
}

/// The draft with each document as the server will give it back, so that every node holds the same.
pub(super) fn respelled(before: &State, draft: Draft) -> Result<Draft> {
    let mut misspelled = BTreeMap::<&Name, Vec<(&Row, bson::Document)>>::new();
    for change in &draft.changes {
        let Some(row) = &change.after else { continue };
        let in_place = |error: Error| {
            let name = server_name(&change.collection);
            error.within(format_args!("collection `{name}`: document {}", row.doc.id_value()))
        };
        let mut stored = extended::to_object(row.doc.root(), None).map_err(in_place)?;
        // To the server, the same keys in another order would be another id.
        let old_id = change.before().map(Document::id_value);
        let reordered = old_id.filter(|id| !is_same_id(*id, row.doc.id_value()));
        if let Some(id) = reordered {
            stored.insert("_id", extended::to_bson(id, None)?);
        }
        // In a replacement it would be taken for an update operator.
        if let Some(key) = stored.keys().find(|key| key.starts_with('$')) {
            let message =
                format!("on MongoDB a top-level field cannot start with `$`, as `{key}` does");
            return Err(in_place(Error::document(message)));
        }
        if !row.doc.has_temporary_id() && stored.contains_key("_id") {
            let normal = extended::document(&stored).map_err(in_place)?;
            if normal.id_value() != row.doc.id_value() {
                let message = format!("on MongoDB this id must be written {}", normal.id_value());
                return Err(in_place(Error::document(message)));
            } else if normal == row.doc && reordered.is_none() {
                continue;
            }
        } else if stored.contains_key("_id") {
            return Err(in_place(Error::document("on MongoDB each `_id` must be a distinct id")));
        }
        misspelled.entry(&change.collection).or_default().push((row, stored));
    }
    if misspelled.is_empty() {
        return Ok(draft);
    }
    let mut after = state_after(before, &draft);
    for (name, docs) in misspelled {
        let mut rows = after.table(name).rows.clone();
        rows.id_field = "_id".into();
        for (row, mut stored) in docs {
            rows.remove(row.doc.id_value());
            if !stored.contains_key("_id") {
                let mut named = doc! {"_id": new_id(&row.doc, &rows)?};
                named.extend(stored);
                stored = named;
            }
            rows.put(Row { order: row.order, doc: extended::document(&stored)? });
        }
        set_rows(&mut after, name, Some(rows));
    }
    Ok(Draft::between(before, &after, &renames(&draft)))
}

/// For a document that was set by path without an `_id`: the id that it would have in a file.
fn new_id(doc: &Document, rows: &Rows) -> Result<Bson> {
    let own = STANDARD_ID_FIELDS.into_iter().find_map(|field| doc.root().field(field));
    let own = own.filter(|id| Id::accepts(*id) && !id.is_object() && rows.get(*id).is_none());
    own.map_or_else(|| Ok(ObjectId::new().into()), |id| extended::to_bson(id, None))
}

/// Returns once a majority has the edits.
pub(super) async fn commit(
    db: Database,
    edits: BTreeMap<Name, Edits>,
    patience: Patience,
) -> Result<()> {
    let mut session = db.client().start_session().await.map_err(translate)?;
    let mut concern = WriteConcern::majority();
    concern.w_timeout = Some(patience.server);
    let (mut deadline, mut held_since) = (None, None);
    loop {
        // Committing with a majority also vouches for what was read.
        let start = session.start_transaction().read_concern(ReadConcern::local());
        start.write_concern(concern.clone()).await.map_err(translate)?;
        let error = match stage(&db, &mut session, &edits).await {
            Ok(()) => match finish(&mut session, patience.server).await {
                Ok(()) => return Ok(()),
                Err(error) => error,
            },
            // Dropping the session aborts too, without making the caller wait for a server again.
            Err(error) if found_no_server(&error) => return Err(error),
            Err(error) => {
                let _ = session.abort_transaction().await;
                error
            }
        };
        // If the other client has committed, the next attempt sees its change and says so.
        if code_of(&error) == Some(code::WRITE_CONFLICT) {
            let waited = held_since.get_or_insert_with(Instant::now).elapsed();
            if waited > patience.document {
                return Err(error.within("another client's open transaction holds a document"));
            }
            tokio::time::sleep(waited.min(LONGEST_PAUSE)).await;
            continue;
        }
        // The server also calls a transaction that took too long transient.
        let is_final = matches!(
            error.kind(),
            ErrorKind::Conflict | ErrorKind::OutcomeUnknown | ErrorKind::Limit
        );
        if is_final || !has_label(&error, TRANSIENT_TRANSACTION_ERROR) {
            return Err(error);
        }
        if *deadline.get_or_insert_with(|| Instant::now() + patience.server) < Instant::now() {
            return Err(error.into_kind(ErrorKind::Unavailable));
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Committing again is safe: the server knows the transaction by its number.
async fn finish(session: &mut ClientSession, patience: Duration) -> Result<()> {
    let deadline = Instant::now() + patience;
    loop {
        let Err(error) = session.commit_transaction().await.map_err(translate) else {
            return Ok(());
        };
        let is_unknown = has_label(&error, UNKNOWN_TRANSACTION_COMMIT_RESULT);
        if !is_unknown && has_label(&error, TRANSIENT_TRANSACTION_ERROR) {
            return Err(error);
        }
        if !is_unknown || deadline < Instant::now() {
            let remark = "; the write may or may not be stored, and arrives as a commit if it is";
            return Err(error.followed_by(remark).into_kind(ErrorKind::OutcomeUnknown));
        }
        tokio::time::sleep(PAUSE).await;
    }
}

async fn stage(
    db: &Database,
    session: &mut ClientSession,
    edits: &BTreeMap<Name, Edits>,
) -> Result<()> {
    for (name, edits) in edits {
        let name = server_name(name);
        let staged = stage_collection(db, session, name, edits).await;
        staged.map_err(|error| error.within(format_args!("collection `{name}`")))?;
    }
    Ok(())
}

async fn stage_collection(
    db: &Database,
    session: &mut ClientSession,
    name: &str,
    edits: &Edits,
) -> Result<()> {
    let (mut deletes, mut updates, mut inserts) = (Vec::new(), Vec::new(), Vec::new());
    for pairs in edits.pairs.chunks(DOCUMENTS_PER_COMMAND) {
        let docs = || pairs.iter().filter_map(|(before, after)| before.as_ref().or(after.as_ref()));
        let ids = docs()
            .map(|doc| extended::to_bson(doc.id_value(), None))
            .collect::<Result<Vec<_>>>()?;
        let collection = db.collection::<RawDocumentBuf>(name);
        let find = collection.find(doc! {"_id": {"$in": ids}}).session(&mut *session);
        let (mut cursor, mut present) = (find.await.map_err(translate)?, HashMap::default());
        let mut unreadable = HashSet::default();
        while let Some(raw) = cursor.next(session).await.transpose().map_err(translate)? {
            let stored = Stored::from_raw(&raw);
            match (stored.document(), stored.contents) {
                (Ok(doc), Ok(contents)) => drop(present.insert(doc.id(), (doc, contents))),
                _ => unreadable.extend(local_id(&stored.id)),
            }
        }
        for ((before, after), id) in pairs.iter().zip(docs().map(Document::id)) {
            if before.is_none() && unreadable.contains(&id) {
                let message = format!("a document that was left out has the id {id:?}");
                return Err(Error::new(ErrorKind::Duplicate, message));
            }
            let (doc, stored) = present.remove(&id).unzip();
            if doc != *before {
                return Err(mismatch(edits, &id, before.as_ref(), doc.as_ref()));
            }
            let new = after.as_ref().map(|doc| extended::to_object(doc.root(), stored.as_ref()));
            let new = new.transpose()?.map(|new| sized(new, &id)).transpose()?;
            let filter = stored.as_ref().map(|stored| doc! {"_id": {"$eq": stored.get("_id")}});
            // An id is small, but not always.
            let id_size = id.get().bytes().len() * 2;
            match (filter, new) {
                (Some(filter), Some((new, size))) => {
                    updates.push((doc! {"q": filter, "u": new}, size + id_size))
                }
                (Some(filter), None) => deletes.push((doc! {"q": filter, "limit": 1}, id_size)),
                (None, new) => inserts.extend(new),
            }
        }
    }
    // In this order, a unique key is given up before it is taken.
    send(db, session, doc! {"delete": name}, "deletes", deletes).await?;
    send(db, session, doc! {"update": name}, "updates", updates).await?;
    send(db, session, doc! {"insert": name}, "documents", inserts).await
}

/// Why the server has `found` where our copy had `before`.
fn mismatch(edits: &Edits, id: &Id, before: Option<&Document>, found: Option<&Document>) -> Error {
    match (before, found, &edits.subset) {
        (None, Some(found), Some(subset)) if !subset.matches(found) => Error::new(
            ErrorKind::Duplicate,
            format!("a document outside this node's subset has the id {id:?}"),
        ),
        _ => {
            Error::new(ErrorKind::Conflict, format!("another client changed document {id:?} first"))
        }
    }
}

fn sized(doc: bson::Document, id: &Id) -> Result<(bson::Document, usize)> {
    let raw = RawDocumentBuf::try_from(&doc).map_err(|error| Error::document(error.to_string()))?;
    match raw.as_bytes().len() {
        size @ ..=MAX_DOCUMENT => Ok((doc, size)),
        size => Err(Error::new(
            ErrorKind::Limit,
            format!(
                "document {id:?} is {size} bytes as BSON, and MongoDB's limit is {MAX_DOCUMENT}"
            ),
        )),
    }
}

async fn send(
    db: &Database,
    session: &mut ClientSession,
    command: bson::Document,
    field: &str,
    items: Vec<(bson::Document, usize)>,
) -> Result<()> {
    let mut items = items.into_iter().peekable();
    while let Some((first, mut bytes)) = items.next() {
        let (mut batch, mut command) = (vec![first], command.clone());
        while let Some((item, size)) = items.next_if(|(_, size)| {
            bytes + size <= BYTES_PER_COMMAND && batch.len() < DOCUMENTS_PER_COMMAND
        }) {
            batch.push(item);
            bytes += size;
        }
        command.insert(field, batch);
        let reply = db.run_command(command).session(&mut *session).await.map_err(translate)?;
        if let Some(failure) =
            reply.get_array("writeErrors").ok().and_then(|all| all.first()?.as_document())
        {
            let message =
                format!("the server says: {}", failure.get_str("errmsg").map_err(malformed)?);
            return Err(Error::new(kind_of(failure.get_i32("code").map_err(malformed)?), message));
        }
    }
    Ok(())
}
