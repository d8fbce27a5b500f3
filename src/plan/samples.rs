//! The values of one field of a group, so that the one at any rank is at hand.
//!
//! Those of the first result are only piled up. They are sorted when that is first needed, which for
//! a minimum or a maximum is when a value leaves.

use std::cmp::Ordering;

use crate::compact_sort::QuickSort;
use crate::document::{Key, KeyBuf, Number, OwnedValue, ValueRef};
use crate::query::Percent;
use crate::tables::{Position, SortedList};

/// There is one for each row, so the usual kind is kept small.
#[derive(Clone)]
pub(super) enum Sample {
    Plain(Number),
    Other(Box<(Key, OwnedValue)>),
}

impl Sample {
    #[inline]
    pub fn of(value: ValueRef<'_>) -> Self {
        match value.number() {
            Some(number) => Self::Plain(number),
            None => Self::Other(Box::new((Key::of(value), value.into()))),
        }
    }

    pub fn to_value(&self) -> OwnedValue {
        match self {
            Self::Plain(number) => OwnedValue::number(*number),
            Self::Other(other) => other.1.clone(),
        }
    }

    #[inline]
    pub fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Plain(a), Self::Plain(b)) => a.compare(*b),
            (Self::Other(a), Self::Other(b)) => a.0.cmp(&b.0),
            (Self::Plain(a), Self::Other(b)) => compare_with_key(*a, &b.0),
            (Self::Other(a), Self::Plain(b)) => compare_with_key(*b, &a.0).reverse(),
        }
    }
}

#[inline(never)]
fn compare_with_key(number: Number, key: &Key) -> Ordering {
    let mut own = KeyBuf::default();
    own.push_number(number, false);
    (*own).cmp(key)
}

/// The values are in the list if it has any, and otherwise in the two piles.
#[derive(Default)]
pub(super) struct Samples {
    list: SortedList<Sample>,
    /// They go apart, since they take half the room and sort faster.
    integers: Vec<i64>,
    others: Vec<Sample>,
}

impl Samples {
    #[inline]
    pub fn add(&mut self, sample: Sample) {
        match sample {
            _ if self.list.len() > 0 => self.list.insert(seek(&self.list, &sample), sample),
            Sample::Plain(Number::Int(integer)) => self.integers.push(integer),
            _ => self.others.push(sample),
        }
    }

    pub fn remove(&mut self, sample: &Sample) {
        let list = self.sorted();
        let at = seek(list, sample);
        // Only a closure that changes its mind can name a value that is not there.
        if list.get(at).is_some_and(|found| found.compare(sample).is_eq()) {
            list.remove(at);
        }
    }

    /// Neither may have been sorted yet.
    pub fn merge(&mut self, other: Self) {
        debug_assert_eq!(self.list.len() + other.list.len(), 0);
        self.integers.extend(other.integers);
        self.others.extend(other.others);
    }

    pub fn percentile(&mut self, percent: Percent) -> Option<OwnedValue> {
        let list = self.sorted();
        list.nth(percent.rank_among(list.len())).map(Sample::to_value)
    }

    #[inline]
    pub fn sorted(&mut self) -> &mut SortedList<Sample> {
        if self.list.len() == 0 {
            self.sort_piles();
        }
        &mut self.list
    }

    fn sort_piles(&mut self) {
        let Self { mut integers, mut others, .. } = std::mem::take(self);
        integers.quick_sort();
        let integers = integers.into_iter().map(|integer| Sample::Plain(Number::Int(integer)));
        if others.is_empty() {
            self.list = integers.collect();
        } else {
            others.extend(integers);
            others.quick_sort_by(Sample::compare);
            self.list = others.into();
        }
    }
}

fn seek(list: &SortedList<Sample>, sample: &Sample) -> Position {
    list.seek(|other| other.compare(sample).is_lt())
}
