//! Where the protocol's work runs: on the caller's tokio runtime if there is one, else on our own
//! threads, and in a browser on the event loop.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::{Either, select};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::runtime;

/// Runs work that may both block and wait, in one of `places`. Once started, it goes on if the
/// future is dropped. It gives `None` if it panicked or its runtime has stopped.
pub(super) async fn offload<R: Send + 'static>(
    places: &Arc<Semaphore>,
    work: impl AsyncFnOnce() -> R + Send + 'static,
) -> Option<R> {
    let (mut reply, answer) = oneshot::channel();
    let start_in = move |place: OwnedSemaphorePermit, reply: oneshot::Sender<R>| {
        start(async move || {
            let result = work().await;
            drop(place);
            drop(reply.send(result));
        });
    };
    if let Ok(place) = Arc::clone(places).try_acquire_owned() {
        start_in(place, reply);
    } else {
        // A place goes to the first in line even if nobody polls it, so a stalled client must not
        // be the one to wait.
        let free_place = Arc::clone(places).acquire_owned().boxed();
        spawn(async move {
            let place = match select(free_place, reply.cancellation()).await {
                Either::Left((Ok(place), _)) => place,
                _ => return,
            };
            start_in(place, reply);
        });
    }
    answer.await.ok()
}

/// Runs work that only waits, and goes on with it if the future is dropped.
pub(super) async fn detach<R: Send + 'static>(
    work: impl Future<Output = R> + Send + 'static,
) -> Option<R> {
    let (reply, answer) = oneshot::channel();
    spawn(async move { drop(reply.send(work.await)) });
    answer.await.ok()
}

/// It takes none of tokio's blocking threads, which could then all be waiting for work that needs
/// one.
fn spawn(task: impl Future<Output = ()> + Send + 'static) {
    if let Some(task) = runtime::spawn_on_callers_runtime(task.boxed()) {
        start(async move || task.await);
    }
}

pub(super) async fn sleep(duration: Duration) {
    let (ring, rung) = oneshot::channel();
    runtime::after(runtime::now() + duration, move || _ = ring.send(()));
    _ = rung.await;
}

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
fn start(work: impl AsyncFnOnce() + Send + 'static) {
    let run = move || crate::block_on(work());
    match tokio::runtime::Handle::try_current() {
        Ok(callers) => drop(callers.spawn_blocking(run)),
        Err(_) => runtime::spawn(run),
    }
}

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
fn start(work: impl AsyncFnOnce() + Send + 'static) {
    runtime::drive(async move { work().await });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block_on;

    #[test]
    fn a_caller_that_has_stalled_or_left_keeps_no_place() {
        let places = Arc::new(Semaphore::new(1));
        let taken = Arc::clone(&places).try_acquire_owned();
        let (ran, has_run) = oneshot::channel();
        let mut stalled = offload(&places, async move || ran.send(())).boxed();
        assert!(stalled.as_mut().now_or_never().is_none());

        let (never, outcome) = oneshot::channel();
        assert!(offload(&places, async move || never.send(())).now_or_never().is_none());
        assert!(block_on(outcome).is_err(), "work that was still waiting is dropped");

        drop(taken);
        block_on(has_run).unwrap();
        assert_eq!(block_on(offload(&places, async || 7)), Some(7));
    }
}
