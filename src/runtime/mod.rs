//! Everything that the engine asks of the platform: threads, the clock and timers.
//!
//! All databases of a process share what is here, and an idle one holds no thread. The engine and
//! live queries start background work and read the time only through here, so for them a target
//! without threads needs only another `pool`, `timer` and clock.

mod lane;
mod pool;
mod task;
mod timer;

pub(crate) use std::thread::sleep;
pub(crate) use std::time::Instant;
use std::time::SystemTime;

use futures::channel::oneshot;

use crate::error::{Error, ErrorKind, Result, catch_panic};

pub(crate) use lane::Lane;
pub(crate) use pool::spawn;
pub(crate) use task::Task;
pub(crate) use timer::after;

/// What the code that `.ci/loom` checks is built from. That crate puts its own in their place.
pub(crate) mod sync {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};

    pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
}

#[inline]
pub(crate) fn now() -> Instant {
    Instant::now()
}

pub(crate) fn wall_clock() -> SystemTime {
    SystemTime::now()
}

/// Runs slow work on another thread. It goes on if the future is dropped.
pub(crate) async fn offload<R: Send + 'static>(
    work: impl FnOnce() -> Result<R> + Send + 'static,
) -> Result<R> {
    let (reply, answer) = oneshot::channel();
    spawn(move || drop(reply.send(catch_panic(work))));
    answered(answer).await
}

pub(crate) async fn answered<R>(answer: oneshot::Receiver<Result<R>>) -> Result<R> {
    answer.await.unwrap_or_else(|_| {
        Err(Error::new(ErrorKind::OutcomeUnknown, "a background task ended without an answer"))
    })
}
