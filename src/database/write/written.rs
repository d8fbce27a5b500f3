//! What an update or a removal did.

use crate::commit::{Change, ChangeKind, ChangeSet};
use crate::document::Id;

/// The outcome of an update or a removal.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let counters = Database::memory().collection("counters");
/// let written = block_on(counters.update_one(json!({"_id": "hits"}), json!({"$inc": {"n": 1}})).upsert())?;
/// assert_eq!((written.matched(), written.upserted()), (0, Some("hits".into())));
/// assert_eq!(*written.changes()[0].after().unwrap(), json!({"_id": "hits", "n": 1}));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Written {
    pub(super) matched: usize,
    pub(super) changes: ChangeSet,
}

impl Written {
    /// How many documents the filter chose.
    pub fn matched(&self) -> usize {
        self.matched
    }

    /// How many of those were changed or removed.
    pub fn modified(&self) -> usize {
        self.changes.iter().filter(|change| change.kind() != ChangeKind::Insert).count()
    }

    /// The id of the document that was inserted because none matched.
    pub fn upserted(&self) -> Option<Id> {
        self.changes.iter().find(|change| change.kind() == ChangeKind::Insert).map(Change::id)
    }

    /// Each changed document, before and after. What hooks and cascades wrote is not listed.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }
}
