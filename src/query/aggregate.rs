//! The running totals of one group. Every one can take a row out again.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::arithmetic::Arithmetic;
use super::exact_sum::{ExactSum, Way};
use super::group::{Aggregate, Function, Grouping, OrderStatistic};
use crate::budget::Meter;
use crate::document::{Builder, Document, Key, Number, OwnedValue, ValueRef};

pub(crate) struct Totals {
    rows: usize,
    states: Box<[State]>,
}

enum State {
    /// A count needs only the number of rows, and the values of an order statistic are kept by the
    /// caller.
    None,
    Numbers(ExactSum, usize),
    /// How often each value occurs.
    Values(HashMap<Key, usize>),
}

fn average(sum: &ExactSum, terms: usize) -> Option<OwnedValue> {
    // As a float, so that the mean of ordinary numbers always is one.
    let terms = OwnedValue::number(Number::Float(terms as f64));
    Arithmetic::Divide.nearest(sum.total()?.get(), terms.get())
}

impl Totals {
    pub fn new(grouping: &Grouping) -> Self {
        let states = grouping.outputs.iter().map(|(_, aggregate)| match aggregate {
            Aggregate::Count | Aggregate::Ordered(_) => State::None,
            Aggregate::Of(Function::Sum | Function::Average, _) => {
                State::Numbers(ExactSum::default(), 0)
            }
            Aggregate::Of(Function::Distinct, _) => State::Values(HashMap::default()),
        });
        Self { rows: 0, states: states.collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// For a grouping that [only counts](Grouping::only_counts_all).
    pub fn add_count(&mut self, rows: usize) {
        self.rows += rows;
    }

    /// False if the meter ran out, which leaves the totals incomplete. It also charges for the
    /// values that the caller keeps.
    #[inline]
    pub fn change(
        &mut self,
        grouping: &Grouping,
        member: ValueRef<'_>,
        way: Way,
        meter: &Meter,
    ) -> bool {
        let effort = meter.effort_beyond(member.bytes().len());
        let mut copied = 0;
        let step = |count: &mut usize| {
            *count = if way == Way::In { *count + 1 } else { count.saturating_sub(1) }
        };
        step(&mut self.rows);
        for ((_, aggregate), state) in grouping.outputs.iter().zip(&mut self.states) {
            let path = match aggregate {
                Aggregate::Of(_, path) => path,
                Aggregate::Ordered(OrderStatistic::Extreme(field, _)) if meter.has_limits() => {
                    &grouping.ranged[*field]
                }
                Aggregate::Count | Aggregate::Ordered(_) => continue,
            };
            let Some(value) = path.get_often(member).filter(|value| !value.is_null()) else {
                continue;
            };
            if !effort.allows(value.bytes().len()) {
                return false;
            }
            match state {
                State::Numbers(sum, terms) if value.is_numeric() => {
                    sum.change(value, way);
                    step(terms);
                }
                State::Values(values) => match values.entry(Key::of(value)) {
                    Entry::Occupied(entry) if way == Way::Out && *entry.get() == 1 => {
                        entry.remove();
                    }
                    Entry::Occupied(entry) => step(entry.into_mut()),
                    Entry::Vacant(entry) if way == Way::In => {
                        copied += entry.key().len();
                        entry.insert(1);
                    }
                    Entry::Vacant(_) => {}
                },
                // Once as a key, and once as it is.
                State::None if way == Way::In && value.number().is_none() => {
                    copied += 2 * value.bytes().len();
                }
                State::Numbers(..) | State::None => {}
            }
            if !effort.allows_size(copied) {
                return false;
            }
        }
        true
    }

    pub fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        for states in self.states.iter_mut().zip(other.states) {
            match states {
                (State::Numbers(sum, terms), State::Numbers(other_sum, other_terms)) => {
                    sum.merge(other_sum);
                    *terms += other_terms;
                }
                (State::Values(values), State::Values(others)) => {
                    for (key, count) in others {
                        *values.entry(key).or_default() += count;
                    }
                }
                _ => {}
            }
        }
    }

    /// `last` is the row that it gave before.
    pub fn row(
        &self,
        grouping: &Grouping,
        id: ValueRef<'_>,
        last: Option<&Document>,
        mut statistic: impl FnMut(OrderStatistic) -> Option<OwnedValue>,
    ) -> Document {
        let like = last.and_then(|last| last.root().object());
        let like = like.filter(|like| like.len() == 1 + self.states.len());
        Builder::with(|out| {
            out.open();
            out.copy(id);
            for ((_, aggregate), state) in grouping.outputs.iter().zip(&self.states) {
                let count = |count: usize| Number::Int(count as i64);
                let mut put = |value: Option<OwnedValue>| {
                    out.copy(value.as_ref().map_or(ValueRef::NULL, OwnedValue::get));
                };
                match (aggregate, state) {
                    (Aggregate::Ordered(wanted), _) => put(statistic(*wanted)),
                    (Aggregate::Of(Function::Sum, _), State::Numbers(sum, _)) => {
                        match sum.small_total() {
                            Some(total) => out.number(total),
                            None => put(sum.total()),
                        }
                    }
                    (_, State::Numbers(sum, terms)) => put(average(sum, *terms)),
                    (_, State::Values(values)) => out.number(count(values.len())),
                    (_, State::None) => out.number(count(self.rows)),
                }
            }
            if let Some(like) = like {
                out.close_object_like(like);
            } else {
                out.key("_id");
                grouping.outputs.iter().for_each(|(name, _)| out.key(name));
                out.close_object();
            }
            Document::with_id(out.value(), id)
        })
    }
}
