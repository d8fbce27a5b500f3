//! A batch as JSON.

use serde::{Serialize, Serializer};

use super::batch::{Batch, Diff};
use crate::document::{Document, Id};

#[derive(Serialize)]
struct Frame<'b> {
    seq: u64,
    diffs: Vec<Step<'b>>,
}

/// A row whose id is temporary comes with it, since the row itself does not say it.
#[derive(Serialize)]
#[serde(tag = "op", rename_all = "lowercase")]
enum Step<'b> {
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
struct Placed<'b> {
    index: usize,
    row: &'b Document,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
}

fn step(diff: &Diff<Document>) -> Step<'_> {
    let placed = |index: &usize, row| Placed {
        index: *index,
        row,
        id: row.has_temporary_id().then(|| row.id()),
    };
    match diff {
        Diff::Reset { rows } => Step::Reset {
            rows,
            ids: rows
                .iter()
                .any(Document::has_temporary_id)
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
        Frame { seq: self.seq, diffs: self.diffs.iter().map(step).collect() }.serialize(serializer)
    }
}
