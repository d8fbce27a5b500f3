//! A row with its place in a sorted result.

use std::cmp::Ordering;

use super::sorted_list::{Position, SortedList};
use crate::commit::Row;
use crate::document::{Document, Key};

/// Results are ordered by key, and then by order key, which makes the order total.
#[derive(Clone, Debug)]
pub(crate) struct Ranked {
    pub key: Key,
    pub order: u64,
    pub doc: Document,
}

impl Ranked {
    #[inline]
    pub fn unsorted(row: &Row) -> Self {
        Self { key: Key::EMPTY, order: row.order, doc: row.doc.clone() }
    }

    #[inline(always)]
    pub fn compare(&self, other: &Self) -> Ordering {
        self.key.cmp(&other.key).then(self.order.cmp(&other.order))
    }

    #[inline]
    pub fn has_place_of(&self, other: &Self) -> bool {
        self.order == other.order && self.key == other.key
    }
}

impl SortedList<Ranked> {
    /// Where the row is, or belongs.
    pub fn seek_row(&self, row: &Ranked) -> Position {
        let precedes = row.key.preceded_by(row.order);
        self.seek(
            #[inline(always)]
            move |other| precedes(&other.key, other.order),
        )
    }

    /// Where the row with this one's key and order key is.
    #[inline]
    pub fn find_row(&self, row: &Ranked) -> Option<Position> {
        let at = self.seek_row(row);
        self.get(at)?.has_place_of(row).then_some(at)
    }

    /// Gives the row's rank.
    pub fn insert_row(&mut self, row: Ranked) -> usize {
        let at = self.seek_row(&row);
        let rank = self.rank(at);
        self.insert(at, row);
        rank
    }
}
