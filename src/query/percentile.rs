//! Which of a group's numbers a percentile is.

use crate::error::{Error, Result};

const STEPS_A_PERCENT: u64 = 1_000_000_000_000;

/// In whole steps, since with floats 99.9% of 1,000 would round up to all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Percent(u64);

impl Percent {
    pub(super) fn new(p: f64) -> Result<Self> {
        if !(0.0..=100.0).contains(&p) {
            return Err(Error::query(format!("`p` needs a number from 0 to 100, found {p:?}")));
        }
        Ok(Self((p * STEPS_A_PERCENT as f64).round() as u64))
    }

    /// The nearest rank among `count` numbers, counted from 0.
    pub fn rank_among(self, count: usize) -> usize {
        let rank = (u128::from(self.0) * count as u128).div_ceil(100 * u128::from(STEPS_A_PERCENT));
        (rank as usize).saturating_sub(1)
    }
}
