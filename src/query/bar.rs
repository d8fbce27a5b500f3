//! Telling that a row sorts after another, without making its key.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::filter::{Batch, keep};
use super::sort::{Sort, SortKey};
use crate::commit::Row;
use crate::document::{Document, Number, OwnedValue, Rank, ValueRef};

/// The place of the last row that is wanted. Most rows of a scan miss it by their first value.
/// It may let a row pass that sorts after it, but never stops one that sorts before.
#[derive(Default)]
pub(crate) struct Bar {
    /// That row's values at the sort's first keys, as far as they can be compared as they are.
    marks: SmallVec<[Mark; 2]>,
    /// Its order key, which settles ties, if there is a mark for every key.
    order: Option<u64>,
}

struct Mark {
    by: SortKey,
    value: Plain,
}

enum Plain {
    Number(Number),
    /// With its first bytes as a number, which settle most comparisons.
    Text(u64, Box<[u8]>),
    /// `null` or a boolean.
    Constant(OwnedValue),
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn head_of(text: &[u8]) -> u64 {
    match text.first_chunk() {
        Some(head) => u64::from_be_bytes(*head),
        None => {
            (0..).zip(text).fold(0, |head, (at, byte)| head | u64::from(*byte) << (56 - 8 * at))
        }
    }
}

impl Plain {
    fn of(value: ValueRef<'_>, sort: &Sort) -> Option<Self> {
        if let Some(number) = value.number() {
            return Some(Self::Number(number));
        }
        if let Some(text) = value.string_bytes() {
            return sort.collation.is_plain().then(|| Self::Text(head_of(text), text.into()));
        }
        (value.is_null() || value.as_bool().is_some()).then(|| Self::Constant(value.into()))
    }

    /// How `value` compares with this, or `None` if that takes its key.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn order_of(&self, value: ValueRef<'_>) -> Option<Ordering> {
        match self {
            Self::Number(ours) if let Some(number) = value.number() => Some(number.compare(*ours)),
            Self::Text(head, ours) if let Some(text) = value.string_bytes() => {
                Some(head_of(text).cmp(head).then_with(|| text.cmp(ours)))
            }
            _ => self.order_of_other_kind(value),
        }
    }

    #[inline(never)]
    fn order_of_other_kind(&self, value: ValueRef<'_>) -> Option<Ordering> {
        if value.is_array() || value.is_object() {
            return None;
        }
        Some(match self {
            Self::Number(ours) => value.compare(OwnedValue::number(*ours).get()),
            Self::Text(..) => value.rank().cmp(&Rank::String),
            Self::Constant(ours) => value.compare(ours.get()),
        })
    }
}

impl Bar {
    pub fn at(last: &Document, order: u64, sort: &Sort) -> Self {
        let mark = |by: &SortKey| {
            let value = Plain::of(by.plain_value(last.root()), sort)?;
            (!by.is_relevance()).then(|| Mark { by: by.clone(), value })
        };
        let marks: SmallVec<_> = sort.keys.iter().map_while(mark).collect();
        let is_complete = marks.len() == sort.keys.len() && sort.custom.is_none();
        Self { marks, order: is_complete.then_some(order) }
    }

    /// Drops the rows that miss it.
    pub fn sift(&self, rows: &mut Batch<'_>, sort: &Sort) {
        if !self.marks.is_empty() || self.order.is_some() {
            keep(
                rows,
                #[inline(always)]
                |row| !self.is_missed_by(row, sort),
            );
        }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn is_missed_by(&self, row: &Row, sort: &Sort) -> bool {
        let root = row.doc.root();
        for Mark { by, value } in &self.marks {
            match value.order_of(by.plain_value(root)) {
                None => return false,
                Some(Ordering::Equal) => {}
                Some(order) => return order.is_gt() != by.descending && is_sortable(root, sort),
            }
        }
        self.order.is_some_and(|order| row.order > order)
    }
}

/// Arrays under two keys may be an error wherever the row stands, which only its key tells. The
/// first key is known to have none.
#[inline(always)]
fn is_sortable(root: ValueRef<'_>, sort: &Sort) -> bool {
    sort.keys.len() <= 2
        || sort.keys[1..].iter().filter(|by| by.plain_value(root).is_array()).count() < 2
}
