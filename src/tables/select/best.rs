//! The first rows of an order, out of rows that come in any.

use super::{After, Selection};
use crate::budget::Meter;
use crate::commit::Row;
use crate::document::{Key, KeyBuf};
use crate::error::{Error, Result};
use crate::query::{Bar, Batch, Sort};
use crate::tables::ranked::Ranked;

pub(super) struct Best<'a> {
    sort: &'a Sort,
    want: usize,
    after: After<'a>,
    rows: Vec<Ranked>,
    unsortable: Unsortable,
    /// Once enough rows are at hand, those behind the last of them need not be kept.
    cutoff: Option<(Key, u64)>,
    bar: Bar,
    key: KeyBuf,
}

/// The error of the first row in file order that a sort could not place, whichever was met first.
#[derive(Default)]
pub(super) struct Unsortable(Option<(u64, Error)>);

impl Unsortable {
    #[inline]
    pub fn note(&mut self, order: u64, pushed: Result<()>) {
        if let Err(error) = pushed
            && self.0.as_ref().is_none_or(|(first, _)| order < *first)
        {
            self.0 = Some((order, error));
        }
    }

    pub fn merge(&mut self, other: Self) {
        if let Some((order, error)) = other.0 {
            self.note(order, Err(error));
        }
    }

    pub fn into_error(self) -> Option<Error> {
        self.0.map(|(_, error)| error)
    }
}

/// What one thread found, in order.
pub(super) struct Sorted {
    want: usize,
    rows: Vec<Ranked>,
    unsortable: Unsortable,
}

impl<'a> Best<'a> {
    /// Some rows must be wanted.
    pub fn new(sort: &'a Sort, want: usize, after: After<'a>) -> Self {
        Self {
            sort,
            want,
            after,
            rows: Vec::new(),
            unsortable: Unsortable::default(),
            cutoff: None,
            bar: Bar::default(),
            key: KeyBuf::default(),
        }
    }

    /// Whether the row is plainly too far back to be wanted.
    #[inline(always)]
    pub fn rules_out(&self, row: &Row) -> bool {
        self.bar.is_missed_by(row, self.sort)
    }

    /// Drops the rows that it [rules out](Self::rules_out).
    pub fn sift(&self, rows: &mut Batch<'_>) {
        self.bar.sift(rows, self.sort);
    }

    #[inline]
    pub fn offer(&mut self, row: &Row) {
        let sort = self.sort;
        self.offer_with(row, |key| sort.push(&row.doc, key));
    }

    /// Gives the last of the rows that are wanted, each time that is worked out anew.
    #[inline]
    pub fn offer_with(
        &mut self,
        row: &Row,
        push_key: impl FnOnce(&mut KeyBuf) -> Result<()>,
    ) -> Option<&Ranked> {
        self.key.truncate(0);
        self.unsortable.note(row.order, push_key(&mut self.key));
        let place = (&*self.key, row.order);
        if self.cutoff.as_ref().is_some_and(|(key, order)| place > (&**key, *order))
            || self.after.is_some_and(|(key, order)| place <= (&**key, order))
        {
            return None;
        }
        self.rows.push(Ranked { key: self.key.to_key(), order: row.order, doc: row.doc.clone() });
        if self.rows.len() < self.want.saturating_mul(2).max(64) {
            return None;
        }
        self.raise_bar()
    }

    fn raise_bar(&mut self) -> Option<&Ranked> {
        self.rows.select_nth_unstable_by(self.want - 1, Ranked::compare);
        self.rows.truncate(self.want);
        let last = self.rows.last()?;
        self.cutoff = Some((last.key.clone(), last.order));
        self.bar = Bar::at(&last.doc, last.order, self.sort);
        Some(last)
    }

    pub fn is_full(&self) -> bool {
        self.rows.len() >= self.want
    }

    /// It gives no rows if the meter has run out.
    pub fn sorted(self, meter: &Meter) -> Sorted {
        let Self { want, mut rows, unsortable, .. } = self;
        if meter.has_run_out() {
            rows.clear();
        }
        rows.sort_unstable_by(Ranked::compare);
        rows.truncate(want);
        Sorted { want, rows, unsortable }
    }
}

impl Sorted {
    pub fn merged(mut self, other: Self) -> Self {
        self.rows.extend(other.rows);
        // The stable sort sees the two runs, and only merges them.
        self.rows.sort_by(Ranked::compare);
        self.rows.truncate(self.want);
        self.unsortable.merge(other.unsortable);
        self
    }
}

impl From<Sorted> for Selection {
    fn from(sorted: Sorted) -> Self {
        Self { rows: sorted.rows, unsortable: sorted.unsortable.into_error() }
    }
}
