//! A wall clock and timers that move when a test says so.

use std::time::Duration;

use parking_lot::Mutex;

use crate::live::Clock;

pub struct FakeClock(Mutex<State>);

struct State {
    wall: i64,
    timers: Vec<Timer>,
}

struct Timer {
    millis_left: i64,
    action: Box<dyn FnOnce() + Send>,
}

impl FakeClock {
    pub fn at(wall: i64) -> Self {
        Self(Mutex::new(State { wall, timers: Vec::new() }))
    }

    /// Time passes for the wall clock and the timers alike, and each timer ends punctually.
    pub fn pass(&self, mut millis: i64) {
        while millis > 0 {
            let mut state = self.0.lock();
            let step = state.timers.iter().map(|timer| timer.millis_left).fold(millis, i64::min);
            millis -= step;
            state.wall += step;
            state.timers.iter_mut().for_each(|timer| timer.millis_left -= step);
            let due: Vec<_> = state.timers.extract_if(.., |timer| timer.millis_left == 0).collect();
            drop(state);
            due.into_iter().for_each(|timer| (timer.action)());
        }
    }

    /// The wall clock moves and the timers do not: it was set, or the machine slept.
    pub fn jump(&self, millis: i64) {
        self.0.lock().wall += millis;
    }

    pub fn timers(&self) -> usize {
        self.0.lock().timers.len()
    }
}

impl Clock for FakeClock {
    fn now(&self) -> i64 {
        self.0.lock().wall
    }

    fn after(&self, wait: Duration, action: Box<dyn FnOnce() + Send>) {
        self.0.lock().timers.push(Timer { millis_left: wait.as_millis() as i64, action });
    }
}
