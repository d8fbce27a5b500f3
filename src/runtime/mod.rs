//! Everything that the engine asks of the platform: the clock, timers, and somewhere to run work.
//!
//! The rooms above reach the platform in no other way. `native` and `browser` have the same names.
//! All databases of a process share what is here, and an idle one holds no thread.

mod lane;
mod pieces;
#[cfg_attr(all(target_family = "wasm", target_os = "unknown"), path = "browser.rs")]
#[cfg_attr(not(all(target_family = "wasm", target_os = "unknown")), path = "native/mod.rs")]
mod platform;
mod present;
mod task;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;

use futures::FutureExt;
use futures::channel::oneshot;

use crate::error::{Error, ErrorKind, Result, panic_error};

pub(crate) use lane::Lane;
pub(crate) use pieces::{WORTH_DISCARDING, discard, in_pieces, on_two_threads};
pub(crate) use platform::*;
pub(crate) use present::{ALL_TIME, Moment, NEVER, Present, wall_moment};
pub(crate) use task::Task;

/// What a public `async fn` awaits. The state machine of an `async fn` is compiled in the crate that
/// polls it, with all that it awaits. Behind this box, that stops.
pub(crate) type Pending<'a, R> = Pin<Box<dyn Future<Output = Result<R>> + Send + Sync + 'a>>;

type Work = Box<dyn FnOnce() + Send>;

/// Work that panics drops its reply, which tells whoever waits for it.
fn run(work: Work) {
    let _ = catch_unwind(AssertUnwindSafe(work));
}

#[inline]
pub(crate) fn now() -> Instant {
    Instant::now()
}

/// Runs slow work elsewhere. It goes on if the future is dropped.
pub(crate) async fn offload<R: Send + 'static>(
    work: impl FnOnce() -> Result<R> + Send + 'static,
) -> Result<R> {
    offload_waiting(async move || work()).await
}

/// As [`offload`], for work that waits in the way that [`drive`] allows. It starts at once.
pub(crate) fn offload_waiting<R: Send + 'static>(
    work: impl AsyncFnOnce() -> Result<R> + Send + 'static,
) -> Pending<'static, R> {
    let (reply, answer) = oneshot::channel();
    spawn(move || drive(async move { drop(reply.send(catch_panic_in(work()).await)) }));
    Box::pin(answered(answer))
}

pub(crate) async fn catch_panic_in<R>(work: impl Future<Output = Result<R>>) -> Result<R> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|panic| Err(panic_error(&*panic)))
}

pub(crate) async fn answered<R>(answer: oneshot::Receiver<Result<R>>) -> Result<R> {
    answer.await.unwrap_or_else(|_| {
        Err(Error::new(ErrorKind::OutcomeUnknown, "a background task ended without an answer"))
    })
}
