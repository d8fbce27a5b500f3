//! Telling when a client reads its frames more slowly than they come.
//!
//! The buffers between us hold seconds of frames before a write blocks, and all of them would be
//! stale when read. So a ping now and then follows the frames. While its pong is late no more are
//! sent, and the changes coalesce.

use std::time::Duration;

use tokio::time::Instant;

/// How many frames go between pings while the pongs are prompt. After a late one, each has a ping.
const FRAMES_PER_PING: u32 = 16;
/// A pong is late once it has taken this much longer than the client's quickest.
const TOLERANCE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Lag {
    since_ping: u32,
    pinged: Option<Instant>,
    /// `None` until the first pong, so that a client which sends none is never held back.
    quickest: Option<Duration>,
    was_late: bool,
}

impl Lag {
    /// Notes a frame, and gives whether a ping is to follow it.
    pub fn note_frame(&mut self, now: Instant) -> bool {
        if self.pinged.is_some() {
            return false;
        }
        self.since_ping += 1;
        if self.since_ping < FRAMES_PER_PING && !self.was_late {
            return false;
        }
        self.since_ping = 0;
        self.pinged = Some(now);
        true
    }

    pub fn note_pong(&mut self, now: Instant) {
        self.was_late = self.is_behind(now);
        if let Some(pinged) = self.pinged.take() {
            let took = now - pinged;
            self.quickest = Some(self.quickest.map_or(took, |quickest| quickest.min(took)));
        }
    }

    pub fn is_behind(&self, now: Instant) -> bool {
        let waiting = self.pinged.zip(self.quickest);
        waiting.is_some_and(|(pinged, quickest)| now - pinged > quickest + TOLERANCE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_is_behind_when_its_pong_is_late_by_its_own_measure() {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        let mut lag = Lag::default();
        let frames_to_ping = |lag: &mut Lag, now| (1..).find(|_| lag.note_frame(now));

        assert_eq!(frames_to_ping(&mut lag, at(0)), Some(16));
        assert!(!lag.is_behind(at(10_000)), "it may never answer");
        lag.note_pong(at(200));

        assert_eq!(frames_to_ping(&mut lag, at(1000)), Some(16));
        assert!(!lag.is_behind(at(1240)), "it is merely far away");
        assert!(lag.is_behind(at(1260)));
        lag.note_pong(at(1400));
        assert!(!lag.is_behind(at(1400)));

        assert_eq!(frames_to_ping(&mut lag, at(2000)), Some(1));
        lag.note_pong(at(2200));
        assert_eq!(frames_to_ping(&mut lag, at(3000)), Some(16));
    }
}
