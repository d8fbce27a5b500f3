//! The running totals of one group. Every one can take a row out again.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::arithmetic::Arithmetic;
use super::exact_sum::ExactSum;
use super::group::{Aggregate, Function, Grouping};
use super::percentile::Percent;
use crate::budget::Meter;
use crate::document::{Builder, Document, Key, Number, OwnedValue, ValueRef};

pub(crate) struct Totals {
    id: OwnedValue,
    rows: usize,
    states: Vec<State>,
}

enum State {
    /// A count needs only the number of rows, and a percentile's numbers are kept by the caller.
    None,
    Numbers(ExactSum, usize),
    /// Each value and how often it occurs, so that the next one is at hand when an extreme leaves.
    Values(BTreeMap<Key, (OwnedValue, usize)>),
}

fn average(sum: &ExactSum, terms: usize) -> Option<OwnedValue> {
    // As a float, so that the mean of ordinary numbers always is one.
    let terms = OwnedValue::number(Number::Float(terms as f64));
    Arithmetic::Divide.nearest(sum.total()?.get(), terms.get())
}

impl Totals {
    /// The empty group that `member` belongs to.
    pub fn new(grouping: &Grouping, member: ValueRef<'_>) -> Self {
        let states = grouping.outputs.iter().map(|(_, aggregate)| match aggregate {
            Aggregate::Count | Aggregate::Percentile(..) => State::None,
            Aggregate::Of(Function::Sum | Function::Average, _) => {
                State::Numbers(ExactSum::default(), 0)
            }
            Aggregate::Of(..) => State::Values(BTreeMap::new()),
        });
        Self {
            id: OwnedValue::build(|out| grouping.write_id(member, out)),
            rows: 0,
            states: states.collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// The totals are incomplete if the meter runs out.
    pub fn change(
        &mut self,
        grouping: &Grouping,
        member: ValueRef<'_>,
        adding: bool,
        meter: &Meter,
    ) {
        let effort = meter.effort_beyond(member.bytes().len());
        let mut copied = 0;
        let step =
            |count: &mut usize| *count = if adding { *count + 1 } else { count.saturating_sub(1) };
        step(&mut self.rows);
        for ((_, aggregate), state) in grouping.outputs.iter().zip(&mut self.states) {
            let Aggregate::Of(_, path) = aggregate else { continue };
            let Some(value) = path.get(member).filter(|value| !value.is_null()) else { continue };
            if !effort.allows(value.bytes().len()) {
                return;
            }
            match state {
                State::Numbers(sum, terms) if value.is_numeric() => {
                    sum.change(value, adding);
                    step(terms);
                }
                State::Values(values) => match values.entry(Key::of(value)) {
                    Entry::Occupied(entry) if !adding && entry.get().1 == 1 => drop(entry.remove()),
                    Entry::Occupied(entry) => step(&mut entry.into_mut().1),
                    Entry::Vacant(entry) if adding => {
                        // Once as the key, and once as it is.
                        copied += entry.key().len() + value.bytes().len();
                        if effort.allows_size(copied) {
                            entry.insert((value.into(), 1));
                        }
                    }
                    Entry::Vacant(_) => {}
                },
                _ => {}
            }
        }
    }

    /// `percentile` is given the position of a field among the grouping's sampled ones.
    pub fn row(
        &self,
        grouping: &Grouping,
        percentile: impl Fn(usize, Percent) -> Option<OwnedValue>,
    ) -> Document {
        Builder::with(|out| {
            out.open();
            out.field("_id", self.id.get());
            for ((name, aggregate), state) in grouping.outputs.iter().zip(&self.states) {
                let count = |count: usize| Some(OwnedValue::number(Number::Int(count as i64)));
                let value = match (aggregate, state) {
                    (Aggregate::Percentile(field, percent), _) => percentile(*field, *percent),
                    (Aggregate::Of(Function::Sum, _), State::Numbers(sum, _)) => sum.total(),
                    (_, State::Numbers(sum, terms)) => average(sum, *terms),
                    (Aggregate::Of(Function::Min, _), State::Values(values)) => {
                        values.values().next().map(|(value, _)| value.clone())
                    }
                    (Aggregate::Of(Function::Max, _), State::Values(values)) => {
                        values.values().next_back().map(|(value, _)| value.clone())
                    }
                    (_, State::Values(values)) => count(values.len()),
                    (_, State::None) => count(self.rows),
                };
                out.field(name, value.as_ref().map_or(ValueRef::NULL, OwnedValue::get));
            }
            out.close_object();
            Document::with_id(out.value(), self.id.get())
        })
    }
}
