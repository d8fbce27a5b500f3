//! What a view that reads the clock knows of time, beyond what its steps do.

use std::collections::BTreeMap;

use super::operators::Interest;
use crate::plan::{Watch, moment_of, watch_for};
use crate::runtime::{Moment, NEVER, Present};

pub(super) struct Timing {
    /// The time at which the view was last worked on.
    pub as_of: Moment,
    /// The latest edge that a row has passed. What has passed is forgotten, so the view cannot
    /// follow a clock that goes back beyond this.
    pub holds_since: Moment,
    /// When joined rows go out of date, and how many of the view's joins wait for each moment.
    rejoins: BTreeMap<Moment, usize>,
}

impl Timing {
    pub fn new(present: &Present) -> Self {
        Self { as_of: present.now(), holds_since: present.holds_since(), rejoins: BTreeMap::new() }
    }

    pub fn next_rejoin(&self) -> Moment {
        self.rejoins.first_key_value().map_or(NEVER, |(moment, _)| *moment)
    }

    pub fn due_rejoins(&self, now: Moment) -> impl Iterator<Item = Watch> {
        self.rejoins.range(..=now).map(|(moment, _)| watch_for(*moment))
    }

    /// Notes work that was done at `present`. It takes the moments out of `interest`, and leaves the
    /// keys for the router.
    pub fn note(&mut self, present: &Present, interest: &mut Interest) {
        self.as_of = present.now();
        self.holds_since = self.holds_since.max(present.holds_since());
        interest.retain(|(watch, is_wanted)| {
            let Some(moment) = moment_of(watch) else { return true };
            let count = self.rejoins.entry(moment).or_default();
            *count = if *is_wanted { *count + 1 } else { count.saturating_sub(1) };
            if *count == 0 {
                self.rejoins.remove(&moment);
            }
            false
        });
    }
}
