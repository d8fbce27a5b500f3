//! All that one group knows of its rows.

use super::extremes::{Extremes, Upkeep};
use super::samples::{Sample, Samples};
use crate::budget::Meter;
use crate::document::{Document, Path, ValueRef};
use crate::query::{Grouping, OrderStatistic, Totals, Way};

pub(super) struct Summary {
    pub totals: Totals,
    /// For each of the grouping's sampled fields.
    samples: Box<[Samples]>,
    /// For each of its ranged fields.
    extremes: Box<[Extremes]>,
}

/// A percentile skips anything but numbers.
#[inline]
fn number_at(path: &Path, member: ValueRef<'_>) -> Option<Sample> {
    path.get_often(member).filter(|value| value.is_numeric()).map(Sample::of)
}

#[inline]
fn value_at(path: &Path, member: ValueRef<'_>) -> Option<Sample> {
    path.get_often(member).filter(|value| !value.is_null()).map(Sample::of)
}

impl Summary {
    pub fn new(grouping: &Grouping) -> Self {
        Self {
            totals: Totals::new(grouping),
            samples: grouping.sampled.iter().map(|_| Samples::default()).collect(),
            extremes: grouping.ranged.iter().map(|_| Extremes::default()).collect(),
        }
    }

    /// `turn` orders the members. The summary is incomplete if the meter runs out.
    #[inline]
    pub fn add(
        &mut self,
        grouping: &Grouping,
        member: ValueRef<'_>,
        turn: u64,
        upkeep: Upkeep,
        meter: &Meter,
    ) {
        if !self.totals.change(grouping, member, Way::In, meter) {
            return;
        }
        for (path, samples) in grouping.sampled.iter().zip(&mut self.samples) {
            if let Some(sample) = number_at(path, member) {
                samples.add(sample);
            }
        }
        for (path, extremes) in grouping.ranged.iter().zip(&mut self.extremes) {
            if let Some(value) = value_at(path, member) {
                extremes.add(value, turn, upkeep);
            }
        }
    }

    pub fn remove(&mut self, grouping: &Grouping, member: ValueRef<'_>, meter: &Meter) {
        if !self.totals.change(grouping, member, Way::Out, meter) {
            return;
        }
        for (path, samples) in grouping.sampled.iter().zip(&mut self.samples) {
            if let Some(sample) = number_at(path, member) {
                samples.remove(&sample);
            }
        }
        for (path, extremes) in grouping.ranged.iter().zip(&mut self.extremes) {
            if let Some(value) = value_at(path, member) {
                extremes.remove(&value);
            }
        }
    }

    /// Neither may have given a row yet, or lost a member.
    pub fn merge(&mut self, other: Self) {
        self.totals.merge(other.totals);
        for (ours, theirs) in self.samples.iter_mut().zip(other.samples) {
            ours.merge(theirs);
        }
        for (ours, theirs) in self.extremes.iter_mut().zip(other.extremes) {
            ours.merge(theirs);
        }
    }

    pub fn row(
        &mut self,
        grouping: &Grouping,
        id: ValueRef<'_>,
        last: Option<&Document>,
    ) -> Document {
        self.totals.row(grouping, id, last, |statistic| match statistic {
            OrderStatistic::Percentile(field, percent) => self.samples[field].percentile(percent),
            OrderStatistic::Extreme(field, end) => self.extremes[field].at(end),
        })
    }
}
