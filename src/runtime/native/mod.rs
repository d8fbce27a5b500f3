//! A platform with threads, which may block.

mod pool;
mod timer;

pub(crate) use std::time::Instant;
use std::time::{Duration, SystemTime};

use futures::FutureExt;
use futures::future::BoxFuture;

pub(crate) use pool::spawn;
pub(crate) use timer::after;

use crate::error::Result;

pub(crate) const HAS_THREADS: bool = true;

/// What the code that `.ci/loom` checks is built from. That crate puts its own in their place.
pub(crate) mod sync {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};

    pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
}

pub(crate) fn wall_clock() -> SystemTime {
    SystemTime::now()
}

/// Runs work of our own that is a future only because a browser cannot block. Here it waits by
/// blocking, so it is done when this returns.
pub(crate) fn drive(work: impl Future<Output = ()> + 'static) {
    work.now_or_never().expect("where there are threads, our own work is never pending");
}

/// Only for work that [`drive`] runs.
pub(crate) async fn sleep(duration: Duration) {
    std::thread::sleep(duration);
}

/// Starts the future on the caller's tokio runtime, or gives it back if there is none.
pub(crate) fn spawn_on_callers_runtime(
    future: BoxFuture<'static, ()>,
) -> Option<BoxFuture<'static, ()>> {
    let Ok(runtime) = tokio::runtime::Handle::try_current() else { return Some(future) };
    runtime.spawn(future);
    None
}

/// A tokio runtime, for the timers and sockets in an application's callbacks.
pub(super) struct CallbackScope(tokio::runtime::Handle);

impl CallbackScope {
    pub fn new() -> Result<Self> {
        timer::runtime_for_callbacks().map(Self)
    }

    pub fn run(&self, work: impl FnOnce()) {
        let _in_scope = self.0.enter();
        work();
    }
}
