//! A page or a worker: one thread, which runs an event loop and must never block.

use std::time::{Duration, SystemTime};

use futures::future::BoxFuture;
use gloo_timers::future::TimeoutFuture;
use wasm_bindgen_futures::spawn_local;
pub(crate) use web_time::Instant;

use crate::error::Result;

pub(crate) const HAS_THREADS: bool = false;

pub(crate) mod sync {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};

    pub(crate) use parking_lot::{Mutex, MutexGuard};

    /// No other thread could end a wait, so the engine never begins one.
    pub(crate) struct Condvar;

    impl Condvar {
        pub fn new() -> Self {
            Self
        }

        pub fn notify_all(&self) {}

        pub fn wait<T>(&self, _: &mut MutexGuard<'_, T>) {
            unreachable!("a browser cannot block");
        }

        pub fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, _: super::Instant) {
            self.wait(guard);
        }
    }
}

pub(crate) fn wall_clock() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(js_sys::Date::now() as u64)
}

/// Runs `work` soon, when nothing else is running.
pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) {
    drive(async move { work() });
}

/// Runs work of our own that may have to wait. It starts when nothing else is running.
pub(crate) fn drive(work: impl Future<Output = ()> + 'static) {
    spawn_local(work);
}

pub(crate) fn after(moment: Instant, action: impl FnOnce() + Send + 'static) {
    drive(async move {
        sleep_until(moment).await;
        action();
    });
}

/// It always lets the event loop turn, even for no time.
pub(crate) async fn sleep(duration: Duration) {
    // `setTimeout` takes a longer delay for none.
    let millis = duration.as_micros().div_ceil(1000).min(i32::MAX as u128);
    TimeoutFuture::new(millis as u32).await;
}

pub(crate) async fn sleep_until(moment: Instant) {
    // The clock is coarsened, so a timer may seem early.
    while Instant::now() < moment {
        sleep(moment.saturating_duration_since(Instant::now())).await;
    }
}

/// The event loop is everybody's runtime.
pub(crate) fn spawn_on_callers_runtime(
    future: BoxFuture<'static, ()>,
) -> Option<BoxFuture<'static, ()>> {
    drive(future);
    None
}

pub(super) struct CallbackScope;

impl CallbackScope {
    pub fn new() -> Result<Self> {
        Ok(Self)
    }

    pub fn run(&self, work: impl FnOnce()) {
        work();
    }
}
