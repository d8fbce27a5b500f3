//! Rings when the wall clock leaves the time over which the live results hold.
//!
//! A timer stands still while the machine sleeps, and knows nothing of a clock that is set. So no
//! wait is long, and a timer that ends only compares the clock with the span and starts another.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::runtime::{ALL_TIME, Moment, after, now, wall_moment};

/// In milliseconds: how late a sleep or a jump of the clock may be noticed.
const LONGEST_WAIT: i64 = 2000;
/// Rows that reach their edge within this time of each other go in one step. It is the usual
/// debounce, which would gather them anyway.
const SHORTEST_WAIT: i64 = 16;

/// The wall clock and the timers, which a test replaces.
pub(crate) trait Clock: Send + Sync {
    fn now(&self) -> Moment;
    fn after(&self, wait: Duration, action: Box<dyn FnOnce() + Send>);
}

pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Moment {
        wall_moment()
    }

    fn after(&self, wait: Duration, action: Box<dyn FnOnce() + Send>) {
        after(now() + wait, action);
    }
}

pub(crate) struct Alarm {
    clock: Arc<dyn Clock>,
    /// It must be brief, and lead to a call of `set`.
    ring: Box<dyn Fn() + Send + Sync>,
    setting: Mutex<Setting>,
}

#[derive(Default)]
struct Setting {
    /// `None` while no result depends on the time.
    span: Option<Range<Moment>>,
    /// When the latest timer should end. Earlier ones cannot be stopped, and are ignored.
    timer_ends: Option<Moment>,
    timers_started: u64,
}

impl Alarm {
    pub fn new(clock: Arc<dyn Clock>, ring: impl Fn() + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { clock, ring: Box::new(ring), setting: Mutex::default() })
    }

    pub fn now(&self) -> Moment {
        self.clock.now()
    }

    pub fn set(self: &Arc<Self>, span: Option<Range<Moment>>) {
        let mut setting = self.setting.lock();
        setting.span = span.filter(|span| *span != ALL_TIME);
        self.start_timer(&mut setting);
    }

    fn start_timer(self: &Arc<Self>, setting: &mut Setting) {
        let Some(span) = &setting.span else { return };
        let now = self.now();
        let wait = span.end.saturating_sub(now).clamp(SHORTEST_WAIT, LONGEST_WAIT);
        if setting.timer_ends.is_some_and(|end| end <= now + wait) {
            return;
        }
        setting.timer_ends = Some(now + wait);
        setting.timers_started += 1;
        let timer = setting.timers_started;
        let alarm = Arc::downgrade(self);
        let on_time = move || {
            if let Some(alarm) = alarm.upgrade() {
                alarm.on_time(timer);
            }
        };
        self.clock.after(Duration::from_millis(wait.unsigned_abs()), Box::new(on_time));
    }

    fn on_time(self: &Arc<Self>, timer: u64) {
        let mut setting = self.setting.lock();
        if timer != setting.timers_started {
            return;
        }
        setting.timer_ends = None;
        if setting.span.as_ref().is_some_and(|span| !span.contains(&self.now())) {
            drop(setting);
            (self.ring)();
        } else {
            self.start_timer(&mut setting);
        }
    }
}
