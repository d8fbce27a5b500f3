//! When a subscriber's pending changes become a batch. Time is an argument here, so that tests
//! control the clock.

use std::time::Duration;

use crate::runtime::Instant;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    pub window: Duration,
    pub batch_size: usize,
}

impl Default for Pace {
    #[inline]
    fn default() -> Self {
        Self { window: Duration::from_millis(16), batch_size: usize::MAX }
    }
}

/// A window that no clock overflows on, and that never ends in practice.
const FOREVER: Duration = Duration::from_secs(30 * 365 * 86_400);

#[derive(Debug, Default)]
pub(super) struct Gate {
    /// The end of the window that the last release began. Later changes never move it, so steady
    /// writes cannot starve the reader.
    quiet_from: Option<Instant>,
    holding: bool,
    open: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Release,
    /// Hold the changes, and call `on_time` at this moment.
    HoldUntil(Instant),
    Nothing,
}

impl Gate {
    /// Something visible changed; `pending` rows now differ from what the reader has.
    #[inline]
    pub fn on_change(
        &mut self,
        pace: Pace,
        pending: usize,
        now: impl FnOnce() -> Instant,
    ) -> Verdict {
        if pace.window.is_zero() {
            self.open = true;
            return Verdict::Release;
        }
        if self.open {
            return Verdict::Nothing;
        }
        let now = now();
        match self.quiet_from.filter(|end| now < *end && pending < pace.batch_size) {
            None => self.release(pace, now),
            Some(_) if self.holding => Verdict::Nothing,
            Some(end) => {
                self.holding = true;
                Verdict::HoldUntil(end)
            }
        }
    }

    #[inline]
    pub fn on_time(&mut self, pace: Pace, now: impl FnOnce() -> Instant) -> Verdict {
        match self.holding.then(now) {
            Some(now) if self.quiet_from.is_none_or(|end| now >= end) => self.release(pace, now),
            _ => Verdict::Nothing,
        }
    }

    fn release(&mut self, pace: Pace, now: Instant) -> Verdict {
        *self =
            Self { quiet_from: Some(now + pace.window.min(FOREVER)), holding: false, open: true };
        Verdict::Release
    }

    /// Releases out of turn, without starting a window.
    pub fn force(&mut self) {
        (self.open, self.holding) = (true, false);
    }

    pub fn is_open(&self) -> bool {
        self.open
    }

    /// The reader took the batch.
    pub fn shut(&mut self) {
        (self.open, self.holding) = (false, false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays changes at the given milliseconds to a reader that takes each batch at once, with a
    /// punctual timer. Gives the time and the size of each batch.
    fn batches(window: u64, batch_size: usize, changes: &[u64]) -> Vec<(u64, usize)> {
        let (start, pace) =
            (Instant::now(), Pace { window: Duration::from_millis(window), batch_size });
        let (mut gate, mut timers, mut pending, mut batches) =
            (Gate::default(), Vec::new(), 0, Vec::new());
        for millis in 0..1000 {
            let now = start + Duration::from_millis(millis);
            let due = timers.contains(&now).then_some(false);
            for is_change in
                due.into_iter().chain(changes.iter().filter(|at| **at == millis).map(|_| true))
            {
                pending += usize::from(is_change);
                match if is_change {
                    gate.on_change(pace, pending, || now)
                } else {
                    gate.on_time(pace, || now)
                } {
                    Verdict::Release => {
                        batches.push((millis, std::mem::take(&mut pending)));
                        gate.shut();
                    }
                    Verdict::HoldUntil(moment) => timers.push(moment),
                    Verdict::Nothing => {}
                }
            }
        }
        batches
    }

    #[test]
    fn a_change_after_a_quiet_spell_is_ready_at_once_and_its_followers_gather() {
        assert_eq!(batches(16, usize::MAX, &[5, 6, 7, 20, 100]), [(5, 1), (21, 3), (100, 1)]);
    }

    #[test]
    fn steady_writes_never_hold_a_batch_longer_than_the_window() {
        let batches = batches(16, usize::MAX, &(0..500).collect::<Vec<_>>());
        assert!(batches.windows(2).all(|pair| pair[1].0 - pair[0].0 == 16));
        assert_eq!(batches.iter().map(|(_, size)| size).sum::<usize>(), 500);
    }

    #[test]
    fn a_full_batch_goes_early_and_the_rest_waits_for_the_next_window() {
        assert_eq!(batches(100, 3, &[0, 1, 2, 3, 4]), [(0, 1), (3, 3), (103, 1)]);
    }

    #[test]
    fn a_zero_window_holds_nothing() {
        assert_eq!(batches(0, usize::MAX, &[1, 1, 2]), [(1, 1), (1, 1), (2, 1)]);
    }
}
