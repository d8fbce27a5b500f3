//! Everything that the engine asks of the platform: threads, the clock and timers.

pub(crate) use std::time::Instant;

#[inline]
pub(crate) fn now() -> Instant {
    Instant::now()
}
