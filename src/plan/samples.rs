//! The numbers of one field of a group, in order, so that any percentile of them is at hand.

use std::cmp::Ordering;

use crate::document::{Number, OwnedValue, ValueRef};
use crate::query::Percent;
use crate::tables::{Position, SortedList};

#[derive(Default)]
pub(super) struct Samples(SortedList<Sample>);

/// There is one for each row, so the usual kind is kept small.
#[derive(Clone)]
enum Sample {
    Plain(Number),
    Large(Box<OwnedValue>),
}

impl Sample {
    fn of(value: ValueRef<'_>) -> Option<Self> {
        match value.number() {
            Some(number) => Some(Self::Plain(number)),
            None => value.is_numeric().then(|| Self::Large(Box::new(value.into()))),
        }
    }

    fn to_value(&self) -> OwnedValue {
        match self {
            Self::Plain(number) => OwnedValue::number(*number),
            Self::Large(value) => OwnedValue::clone(value),
        }
    }

    #[inline]
    fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Plain(a), Self::Plain(b)) => a.compare(*b),
            _ => self.to_value().get().compare(other.to_value().get()),
        }
    }
}

impl Samples {
    /// Anything but a number is skipped.
    pub fn add(&mut self, value: ValueRef<'_>) {
        if let Some(sample) = Sample::of(value) {
            self.0.insert(self.seek(&sample), sample);
        }
    }

    pub fn remove(&mut self, value: ValueRef<'_>) {
        let Some(sample) = Sample::of(value) else { return };
        let at = self.seek(&sample);
        // Only a closure that changes its mind can name a number that is not there.
        if self.0.get(at).is_some_and(|found| found.compare(&sample).is_eq()) {
            self.0.remove(at);
        }
    }

    pub fn percentile(&self, percent: Percent) -> Option<OwnedValue> {
        self.0.nth(percent.rank_among(self.0.len())).map(Sample::to_value)
    }

    fn seek(&self, sample: &Sample) -> Position {
        self.0.seek(|other| other.compare(sample).is_lt())
    }
}
