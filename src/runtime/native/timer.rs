//! Timers that work under any executor or none, on one thread for the whole process.

use std::sync::OnceLock;

use tokio::runtime::{Builder, Handle};

use super::Instant;
use crate::error::{Error, Result};

/// A single-threaded runtime on a thread of its own, which starts when it is first needed.
struct Background {
    name: &'static str,
    handle: OnceLock<Result<Handle>>,
}

impl Background {
    const fn named(name: &'static str) -> Self {
        Self { name, handle: OnceLock::new() }
    }

    fn handle(&self) -> &Result<Handle> {
        self.handle.get_or_init(|| {
            let (started, handle) = std::sync::mpsc::channel();
            // Built over there, because a runtime may not be dropped inside the caller's.
            let run = move || match Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    let _ = started.send(Ok(runtime.handle().clone()));
                    runtime.block_on(std::future::pending())
                }
                Err(error) => drop(started.send(Err(error))),
            };
            std::thread::Builder::new().name(self.name.to_owned()).spawn(run)?;
            Ok(handle.recv().map_err(Error::custom)??)
        })
    }
}

/// Runs `action`, which must be brief, on the timer thread. Where no thread can be started the
/// action is dropped, and debounced batches wait for the next poll or change.
pub(crate) fn after(moment: Instant, action: impl FnOnce() + Send + 'static) {
    static TIMERS: Background = Background::named("rilldb-timer");
    if let Ok(runtime) = TIMERS.handle() {
        runtime.spawn(async move {
            tokio::time::sleep_until(moment.into()).await;
            action();
        });
    }
}

/// It is not the timers' own, so that nothing a callback spawns can delay them.
pub(super) fn runtime_for_callbacks() -> Result<Handle> {
    static CALLBACKS: Background = Background::named("rilldb-callbacks");
    CALLBACKS.handle().clone()
}
