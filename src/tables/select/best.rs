//! The first rows of an order, out of rows that come in any.

use super::{After, Selection};
use crate::commit::Row;
use crate::document::Key;
use crate::tables::ranked::Ranked;

pub(super) struct Best<'a> {
    want: usize,
    after: After<'a>,
    pub selection: Selection,
    /// Once enough rows are at hand, those behind the last of them need not be kept.
    cutoff: Option<(Key, u64)>,
}

impl<'a> Best<'a> {
    /// Some rows must be wanted.
    pub fn new(want: usize, after: After<'a>) -> Self {
        Self { want, after, selection: Selection::default(), cutoff: None }
    }

    /// Gives the last of the rows that are wanted, each time that is worked out anew.
    #[inline]
    pub fn offer(&mut self, key: Key, row: &Row) -> Option<&Ranked> {
        if self.cutoff.as_ref().is_some_and(|(last, order)| (&key, row.order) > (last, *order))
            || self.after.is_some_and(|after| (&key, row.order) <= after)
        {
            return None;
        }
        let rows = &mut self.selection.rows;
        rows.push(Ranked { key, order: row.order, doc: row.doc.clone() });
        if rows.len() < self.want.saturating_mul(2).max(256) {
            return None;
        }
        rows.select_nth_unstable_by(self.want - 1, Ranked::compare);
        rows.truncate(self.want);
        self.cutoff = rows.last().map(|last| (last.key.clone(), last.order));
        rows.last()
    }

    pub fn is_full(&self) -> bool {
        self.selection.rows.len() >= self.want
    }

    /// Takes in another's rows, after which only [`finish`](Self::finish) is left to do.
    pub fn merged(mut self, other: Self) -> Self {
        self.selection.rows.extend(other.selection.rows);
        self.selection.unsortable = self.selection.unsortable.or(other.selection.unsortable);
        self
    }

    pub fn finish(mut self) -> Selection {
        self.selection.rows.sort_unstable_by(Ranked::compare);
        self.selection.rows.truncate(self.want);
        self.selection
    }
}
