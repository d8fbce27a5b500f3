//! A batch as JSON.

use serde::{Serialize, Serializer};

use super::batch::{Batch, Diff};
use crate::document::{Document, Id};

#[derive(Serialize)]
struct Frame<'b> {
    seq: u64,
    diffs: Vec<Step<'b>>,
}

/// Which rows come with their id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum RowIds {
    /// Those that do not say it themselves.
    Temporary,
    #[cfg(feature = "protocol")]
    All,
}

impl RowIds {
    pub fn include(self, row: &Document) -> bool {
        self != Self::Temporary || row.has_temporary_id()
    }
}

#[derive(Serialize)]
#[serde(tag = "op", rename_all = "lowercase")]
pub(crate) enum Step<'b> {
    Reset {
        rows: &'b [Document],
        #[serde(skip_serializing_if = "Option::is_none")]
        ids: Option<Vec<Id>>,
    },
    Insert(Placed<'b>),
    Update(Placed<'b>),
    Remove(Placed<'b>),
    Move {
        from: usize,
        to: usize,
    },
}

#[derive(Serialize)]
pub(crate) struct Placed<'b> {
    index: usize,
    row: &'b Document,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
}

pub(crate) fn step(diff: &Diff<Document>, ids: RowIds) -> Step<'_> {
    let placed =
        |index: &usize, row| Placed { index: *index, row, id: ids.include(row).then(|| row.id()) };
    match diff {
        Diff::Reset { rows } => Step::Reset {
            rows,
            ids: rows
                .iter()
                .any(|row| ids.include(row))
                .then(|| rows.iter().map(Document::id).collect()),
        },
        Diff::Insert { index, row } => Step::Insert(placed(index, row)),
        Diff::Update { index, row } => Step::Update(placed(index, row)),
        Diff::Remove { index, row } => Step::Remove(placed(index, row)),
        Diff::Move { from, to } => Step::Move { from: *from, to: *to },
    }
}

impl Serialize for Batch<Document> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let diffs = self.diffs.iter().map(|diff| step(diff, RowIds::Temporary)).collect();
        Frame { seq: self.seq, diffs }.serialize(serializer)
    }
}
