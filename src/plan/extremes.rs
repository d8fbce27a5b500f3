//! The lowest and the highest value of one field of a group.

use std::cmp::Ordering;

use super::samples::{Sample, Samples};
use crate::document::OwnedValue;
use crate::query::End;

/// Whether rows may leave a result again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Upkeep {
    Once,
    Live,
}

#[derive(Default)]
pub(super) struct Extremes {
    lowest: Option<Extreme>,
    highest: Option<Extreme>,
    /// For a live result, so that the next value is at hand when an extreme leaves.
    all: Samples,
}

/// Of equal values that are spelled differently, the one with the lowest `turn` is shown.
struct Extreme {
    value: Sample,
    turn: u64,
}

/// Replaces `extreme` if `value` lies further in this direction.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn challenge(extreme: &mut Option<Extreme>, direction: Ordering, value: &Sample, turn: u64) {
    let wins = extreme.as_ref().is_none_or(|held| match value.compare(&held.value) {
        Ordering::Equal => turn < held.turn,
        order => order == direction,
    });
    if wins {
        *extreme = Some(Extreme { value: value.clone(), turn });
    }
}

/// Replaces `extreme` unless it still equals the value at that end.
fn follow(extreme: &mut Option<Extreme>, end: Option<&Sample>) {
    if !extreme.as_ref().zip(end).is_some_and(|(held, end)| held.value.compare(end).is_eq()) {
        *extreme = end.map(|value| Extreme { value: value.clone(), turn: 0 });
    }
}

impl Extremes {
    #[inline]
    pub fn add(&mut self, value: Sample, turn: u64, upkeep: Upkeep) {
        challenge(&mut self.lowest, Ordering::Less, &value, turn);
        challenge(&mut self.highest, Ordering::Greater, &value, turn);
        if upkeep == Upkeep::Live {
            self.all.add(value);
        }
    }

    pub fn remove(&mut self, value: &Sample) {
        self.all.remove(value);
        let left = self.all.sorted();
        follow(&mut self.lowest, left.nth(0));
        follow(&mut self.highest, left.last());
    }

    pub fn merge(&mut self, other: Self) {
        if let Some(Extreme { value, turn }) = other.lowest {
            challenge(&mut self.lowest, Ordering::Less, &value, turn);
        }
        if let Some(Extreme { value, turn }) = other.highest {
            challenge(&mut self.highest, Ordering::Greater, &value, turn);
        }
        self.all.merge(other.all);
    }

    pub fn at(&self, end: End) -> Option<OwnedValue> {
        let extreme = match end {
            End::Lowest => &self.lowest,
            End::Highest => &self.highest,
        };
        extreme.as_ref().map(|extreme| extreme.value.to_value())
    }
}
