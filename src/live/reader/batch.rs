//! What a live cursor delivers.

use smallvec::SmallVec;

use crate::error::Error;

/// One step from a result to the next. Each index is valid when its turn comes.
///
/// ```
/// use rilldb::{Database, Diff, block_on, json};
///
/// let scores = Database::memory().collection("scores");
/// block_on(scores.insert_many([json!({"id": 1, "n": 5}), json!({"id": 2, "n": 3})]))?;
/// let mut best = scores.find(json!({})).sort("-n").limit(1).live()?;
/// block_on(best.recv());
///
/// block_on(scores.update_one(json!({"id": 2}), json!({"$set": {"n": 9}})))?;
/// let batch = block_on(best.recv()).unwrap();
/// assert!(matches!(batch.diffs(), [Diff::Remove { index: 0, .. }, Diff::Insert { index: 0, .. }]));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub enum Diff<T> {
    /// Forget the rows so far. The first batch is this; later, it comes only when a result of
    /// 1,000 rows or more keeps under a quarter of them.
    Reset {
        /// The whole result.
        rows: Vec<T>,
    },
    /// A row entered the result.
    Insert {
        /// Where it goes.
        index: usize,
        /// The row.
        row: T,
    },
    /// A row's contents changed.
    Update {
        /// Where it is.
        index: usize,
        /// The new contents.
        row: T,
    },
    /// A row left the result.
    Remove {
        /// Where it was.
        index: usize,
        /// The row as it was last seen.
        row: T,
    },
    /// A row changed place: remove it at `from`, then insert it at `to`.
    Move {
        /// Where it was.
        from: usize,
        /// Where it goes.
        to: usize,
    },
}

impl<T: Clone> Diff<T> {
    #[inline]
    pub(crate) fn apply(&self, rows: &mut Vec<T>) {
        match *self {
            Self::Reset { rows: ref new } => rows.clone_from(new),
            Self::Insert { index, ref row } => rows.insert(index, row.clone()),
            Self::Update { index, ref row } => rows[index] = row.clone(),
            Self::Remove { index, .. } => drop(rows.remove(index)),
            Self::Move { from, to } if from < to => rows[from..=to].rotate_left(1),
            Self::Move { from, to } => rows[to..=from].rotate_right(1),
        }
    }
}

/// The diffs that lead from a live cursor's previous rows to those at one commit.
///
/// A batch of documents serializes as the frame that the command line and the server send:
/// `{"seq": 4, "diffs": [{"op": "move", "from": 1, "to": 0}]}`.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let todos = Database::memory().collection("todos");
/// let mut live = todos.find(json!({})).sort("title").live()?;
/// block_on(todos.insert(json!({"title": "Tidy"})))?;
///
/// let mut mirror = Vec::new();
/// while let Some(batch) = live.try_recv() {
///     batch.apply(&mut mirror);
/// }
/// assert_eq!(mirror, live.rows());
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Batch<T> {
    pub(super) seq: u64,
    pub(super) diffs: SmallVec<[Diff<T>; 2]>,
    pub(super) errors: Vec<Error>,
}

impl<T> Batch<T> {
    #[inline]
    pub(super) fn new(seq: u64) -> Self {
        Self { seq, diffs: SmallVec::new(), errors: Vec::new() }
    }

    /// The commit at which the rows are what `all()` would give.
    pub fn seq(&self) -> u64 {
        self.seq
    }

    /// The diffs, to be applied in order.
    pub fn diffs(&self) -> &[Diff<T>] {
        &self.diffs
    }

    /// One error for each document that was left out because it does not fit `T`. Each names the
    /// id and the field. The row enters when the document is mended.
    pub fn errors(&self) -> &[Error] {
        &self.errors
    }
}

impl<T: Clone> Batch<T> {
    /// Applies the diffs to your own copy of the rows.
    ///
    /// # Panics
    ///
    /// It may, if `rows` is not what all the earlier batches made of it.
    pub fn apply(&self, rows: &mut Vec<T>) {
        self.diffs.iter().for_each(|diff| diff.apply(rows));
    }
}
