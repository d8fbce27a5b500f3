//! What a consumer is given: a commit, and an event for each document in it.

use std::fmt;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use crate::commit::{Change, ChangeKind, Commit, Origin};
use crate::document::{Document, ValueRef};
use crate::storage::{Fidelity, Step};

/// A step as one consumer got it.
pub(super) struct Receipt {
    /// Tells that consumer from others.
    pub consumer: u64,
    /// Counts its steps from 1.
    pub count: u64,
    pub step: Step,
}

/// A commit that a [`Consumer`](crate::Consumer) has yet to [acknowledge](crate::Consumer::ack).
///
/// ```
/// use rilldb::{Database, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// let mut mailer = db.consumer("mailer").await?;
/// db.collection("orders").insert(json!({"id": 7})).await?;
///
/// let delivery = mailer.recv().await.expect("the database is open")?;
/// assert_eq!(delivery.events().len(), 1);
/// mailer.ack(&delivery).await?;
/// assert_eq!(mailer.position(), delivery.id());
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone)]
pub struct Delivery {
    pub(super) receipt: Arc<Receipt>,
    pub(super) commit: Commit,
    pub(super) events: Vec<Event>,
}

impl Delivery {
    /// The same if it is delivered again, and no other commit's. Its events' ids start with it.
    pub fn id(&self) -> &str {
        &self.receipt.step.id
    }

    /// The part of the commit that the consumer wants. A write has [`Origin::Process`] even if
    /// this process made it, and `seq` says nothing of this database's [`seq`](crate::Database::seq).
    pub fn commit(&self) -> &Commit {
        &self.commit
    }

    /// One for each of the commit's changes.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Whether it stands for commits that were not kept, and has only their net difference. Such
    /// a delivery comes even if the consumer wants none of its changes.
    pub fn is_net(&self) -> bool {
        self.receipt.step.fidelity == Fidelity::Net
    }

    /// About how many bytes of memory it keeps in use, for whoever holds on to many.
    pub fn size(&self) -> usize {
        let changes = self.receipt.step.commit.all_changes().iter();
        512 + changes
            .map(|change| change.size() + size_of::<Change>() + size_of::<Event>())
            .sum::<usize>()
    }
}

impl fmt::Debug for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Delivery").field("id", &self.id()).field("commit", &self.commit).finish()
    }
}

/// One document's change, under an id that lasts. It displays as one line of JSON:
///
/// ```json
/// {"id":"…","collection":"orders","kind":"update","origin":"file","before":{"id":7,"paid":false},"after":{"id":7,"paid":true}}
/// ```
///
/// A write's tag follows as `"tag"`, and a [net difference](Delivery::is_net) has `"net":true`.
///
/// ```
/// use rilldb::{Database, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// let mut mailer = db.consumer("mailer").await?;
/// db.collection("orders").insert(json!({"id": 7})).await?;
///
/// for event in mailer.recv().await.expect("the database is open")?.events() {
///     assert_eq!(event.change().id(), 7.into());
///     mailer.ack_event(event).await?;
/// }
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone)]
pub struct Event {
    pub(super) receipt: Arc<Receipt>,
    pub(super) change: Change,
    /// Among the commit's changes to its collection, before any narrowing.
    pub(super) rank: usize,
    /// Among the delivery's events.
    pub(super) index: usize,
    pub(super) is_last: bool,
}

impl Event {
    /// The same if it is delivered again, and no other event's of this database. It consists of
    /// ASCII letters, digits and `-`.
    pub fn id(&self) -> String {
        let collection = xxh3_64(self.change.collection.as_bytes()) >> 16;
        format!("{}-{collection:012x}-{}", self.receipt.step.id, self.rank)
    }

    /// An insert, an update or a removal.
    pub fn change(&self) -> &Change {
        &self.change
    }

    fn json(&self) -> Vec<u8> {
        let Step { commit, fidelity, .. } = &self.receipt.step;
        let kind = match self.change.kind() {
            ChangeKind::Insert => "insert",
            ChangeKind::Remove => "remove",
            ChangeKind::Update | ChangeKind::Move => "update",
        };
        let origin = match commit.origin() {
            Origin::Local | Origin::Process => "process",
            Origin::File => "file",
            Origin::Expiry => "expiry",
            Origin::Remote => "remote",
        };
        let mut out = Vec::with_capacity(self.change.size() * 2 + 192);
        let text = |out: &mut Vec<u8>, key: &str, text: &str| {
            out.extend_from_slice(key.as_bytes());
            // Writing a string to memory cannot fail.
            let _ = serde_json::to_writer(out, text);
        };
        text(&mut out, "{\"id\":", &self.id());
        text(&mut out, ",\"collection\":", self.change.collection());
        text(&mut out, ",\"kind\":", kind);
        text(&mut out, ",\"origin\":", origin);
        for (key, doc) in
            [(",\"before\":", self.change.before()), (",\"after\":", self.change.after())]
        {
            out.extend_from_slice(key.as_bytes());
            doc.map_or(ValueRef::NULL, Document::root).print(&mut out);
        }
        if let Some(tag) = commit.tag() {
            text(&mut out, ",\"tag\":", tag);
        }
        if *fidelity == Fidelity::Net {
            out.extend_from_slice(b",\"net\":true");
        }
        out.push(b'}');
        out
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(std::str::from_utf8(&self.json()).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Receipt {
    /// All of the step's events, or those of one collection.
    pub fn events(self: &Arc<Self>, collection: Option<&str>) -> Vec<Event> {
        let mut events = Vec::new();
        for changes in self.step.commit.changes().chunk_by(|a, b| a.collection == b.collection) {
            if collection.is_some_and(|name| changes[0].collection != name) {
                continue;
            }
            events.extend(changes.iter().enumerate().map(|(rank, change)| Event {
                receipt: Arc::clone(self),
                change: change.clone(),
                rank,
                index: 0,
                is_last: false,
            }));
        }
        events
    }
}
