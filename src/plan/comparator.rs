//! Sorting by the caller's comparison of two rows.

use std::cmp::Ordering;

use crate::budget::Meter;
use crate::document::{Document, Key};
use crate::query::Closure;
use crate::tables::Ranked;

type CompareFn = dyn Fn(&Document, &Document) -> Ordering + Send + Sync;

/// Nothing here relies on the closure being a total order. If it is not, the rows come in some
/// order, and still each comes once.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Comparator(pub Closure<CompareFn>);

impl Comparator {
    /// Ties keep the order that the rows came in.
    pub fn is_before(&self, a: &Ranked, b: &Ranked) -> bool {
        self.0.0(&a.doc, &b.doc).then_with(|| a.compare(b)).is_lt()
    }

    /// A merge sort, since the standard sorts may panic over a closure that contradicts itself.
    /// The order means nothing if the meter runs out.
    pub fn sorted(&self, mut rows: Vec<Ranked>, meter: &Meter) -> Vec<Ranked> {
        if rows.len() < 2 {
            return rows;
        }
        let mut merged = Vec::with_capacity(rows.len());
        let second_half = rows.split_off(rows.len() / 2);
        let mut left = self.sorted(rows, meter).into_iter().peekable();
        let mut right = self.sorted(second_half, meter).into_iter().peekable();
        while let (Some(a), Some(b)) = (left.peek(), right.peek())
            && !meter.has_run_out()
        {
            merged.extend(if self.is_before(b, a) { right.next() } else { left.next() });
        }
        merged.extend(left.chain(right));
        merged
    }

    /// The sorted rows, with keys that keep them so through the steps that follow.
    pub(super) fn ranked(&self, rows: Vec<Ranked>, meter: &Meter) -> Vec<Ranked> {
        let mut rows = self.sorted(rows, meter);
        for (rank, row) in rows.iter_mut().enumerate() {
            row.key = Key::from(&rank.to_be_bytes()[..]);
        }
        rows
    }
}
