//! The moment that `$now` stands for in one piece of work, and for how long its answers hold.
//!
//! Work learns the time only by asking whether some moment has been reached. So it would go exactly
//! the same way at any time between the latest moment that had been, and the earliest that had not.

use std::ops::Range;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use super::wall_clock;
use crate::document::millis;

/// Milliseconds since 1970, by the wall clock.
pub(crate) type Moment = i64;

pub(crate) const NEVER: Moment = Moment::MAX;
pub(crate) const ALL_TIME: Range<Moment> = Moment::MIN..NEVER;
const UNREAD: Moment = Moment::MIN;

pub(crate) fn wall_moment() -> Moment {
    millis(wall_clock())
}

/// Unless it is set, it reads the clock when it is first asked. The atomics are for a scan that two
/// threads share, which publishes nothing through them.
pub(crate) struct Present {
    now: AtomicI64,
    latest_reached: AtomicI64,
    earliest_ahead: AtomicI64,
}

impl Default for Present {
    #[inline]
    fn default() -> Self {
        Self::at(UNREAD)
    }
}

impl Present {
    #[inline]
    pub fn at(now: Moment) -> Self {
        Self {
            now: now.into(),
            latest_reached: ALL_TIME.start.into(),
            earliest_ahead: NEVER.into(),
        }
    }

    pub fn now(&self) -> Moment {
        if self.now.load(Relaxed) == UNREAD {
            let _ = self.now.compare_exchange(UNREAD, wall_moment(), Relaxed, Relaxed);
        }
        self.now.load(Relaxed)
    }

    pub fn has_reached(&self, moment: Moment) -> bool {
        let is_reached = self.now() >= moment;
        if is_reached && moment > self.latest_reached.load(Relaxed) {
            self.latest_reached.fetch_max(moment, Relaxed);
        } else if !is_reached && moment < self.earliest_ahead.load(Relaxed) {
            self.earliest_ahead.fetch_min(moment, Relaxed);
        }
        is_reached
    }

    /// If the clock goes back beyond this, something that was worked out may be wrong.
    pub fn holds_since(&self) -> Moment {
        self.latest_reached.load(Relaxed)
    }

    /// Runs `work`, and also gives the first moment at which it might go another way. That is the
    /// caller's to keep: it does not count for a call around this one.
    #[inline]
    pub fn with_expiry<R>(&self, work: impl FnOnce() -> R) -> (R, Moment) {
        let outer = self.earliest_ahead.load(Relaxed);
        self.earliest_ahead.store(NEVER, Relaxed);
        let result = work();
        let expiry = self.earliest_ahead.load(Relaxed);
        self.earliest_ahead.store(outer, Relaxed);
        (result, expiry)
    }

    /// Runs `work` as it would have run at another time.
    pub fn as_of<R>(&self, then: Moment, work: impl FnOnce() -> R) -> R {
        let now = self.now();
        self.now.store(then, Relaxed);
        let result = work();
        self.now.store(now, Relaxed);
        result
    }
}
