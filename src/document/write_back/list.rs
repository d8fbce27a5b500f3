//! The items of a new array, among which the type is asked about one, or about the array's kind.
//!
//! A type may count on a list's length, so the questions that keep it come first.

use std::cell::OnceCell;

use super::compare::alike;
use super::place::Place;
use crate::document::{OwnedValue, ValueRef};

/// serde's tuples and fixed arrays end here.
pub(super) const LONGEST_TUPLE: usize = 32;
/// A hashed set of two keeps its order by chance every other time. One that does so this often is
/// taken for a list, which costs nothing but its stored order.
pub(super) const ORDER_TRIALS: usize = 32;

pub(super) struct List<'p> {
    pub place: &'p Place<'p>,
    /// Never empty.
    items: &'p [ValueRef<'p>],
    has_own_order: OnceCell<bool>,
}

impl<'p> List<'p> {
    pub fn new(place: &'p Place<'p>, items: &'p [ValueRef<'p>]) -> Self {
        Self { place, items, has_own_order: OnceCell::new() }
    }

    pub fn read_item(&self, at: usize, value: ValueRef<'_>) -> Option<OwnedValue> {
        if self.place.must_shorten() || self.has_own_order() {
            let alone = self.read_at(&[value], 0);
            if alone.is_some() || self.items.len() > LONGEST_TUPLE {
                return alone;
            }
        }
        let mut items = self.items.to_vec();
        let at = at.min(items.len() - 1);
        items[at] = value;
        self.read_at(&items, at)
    }

    /// Whether the type has an order of its own, and also drops a repeated item.
    pub fn is_set(&self) -> bool {
        self.has_own_order() && self.length_with_a_repeat() == Some(self.items.len())
    }

    pub fn is_tuple(&self) -> bool {
        self.items.len() <= LONGEST_TUPLE && self.length_with_a_repeat().is_none()
    }

    fn read(&self, items: &[ValueRef<'_>]) -> Option<OwnedValue> {
        self.place.read(OwnedValue::build(|out| out.array(items.iter().copied())).get())
    }

    fn read_at(&self, items: &[ValueRef<'_>], at: usize) -> Option<OwnedValue> {
        let read = self.read(items)?;
        let read = read.get().array().filter(|read| read.len() == items.len())?;
        Some(read.get(at)?.into())
    }

    fn length_with_a_repeat(&self) -> Option<usize> {
        let read = self.read(&[self.items, &self.items[..1]].concat())?;
        Some(read.get().items().count())
    }

    fn has_own_order(&self) -> bool {
        *self.has_own_order.get_or_init(|| self.items.len() > 1 && self.moves_items())
    }

    fn moves_items(&self) -> bool {
        let mut shown = self.items.to_vec();
        // The more items, the less likely an order is kept by chance.
        let trials = 4 * ORDER_TRIALS / shown.len() / shown.len();
        for _ in 0..trials.max(2) {
            shown.reverse();
            let Some(read) = self.read(&shown) else { return false };
            let moved = |(at, read): (usize, ValueRef<'_>)| {
                shown.get(at).is_some_and(|was| !alike(*was, read))
                    && shown.iter().any(|other| alike(*other, read))
            };
            if read.get().items().enumerate().any(moved) {
                return true;
            }
        }
        false
    }
}
