//! Waiting for a future without a runtime.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs a future on this thread until it is done: for code that has no async runtime.
///
/// It may be called from a callback or inside another `block_on`. Inside an async task it blocks
/// that task's thread, so there, use `.await`.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let id = block_on(Database::memory().collection("todos").insert(json!({"_id": 1})))?;
/// assert_eq!(id, 1.into());
/// # Ok::<(), rilldb::Error>(())
/// ```
pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    thread_local! {
        static WAKER: Waker = Arc::new(Unpark(thread::current())).into();
    }
    // Inside a tokio task, a spent budget would put off our wake-up for ever.
    let mut future = pin!(tokio::task::unconstrained(future.into_future()));
    let mut run = |waker: &Waker| {
        let mut parked = false;
        loop {
            if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(waker)) {
                // We may have used up a wake-up that was meant for an outer `block_on`.
                if parked {
                    waker.wake_by_ref();
                }
                return output;
            }
            parked = true;
            thread::park();
        }
    };
    WAKER.try_with(&mut run).unwrap_or_else(|_| run(&Arc::new(Unpark(thread::current())).into()))
}
