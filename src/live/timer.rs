//! Timers that work under any executor or none, on one thread for the whole process.

use std::sync::LazyLock;
use std::time::Instant;

use futures::channel::oneshot;
use tokio::runtime::{Builder, Handle};

use crate::error::{Error, Result};

/// Starts a single-threaded runtime on a thread of its own. It ends when the sender is dropped.
pub(crate) fn spawn_runtime(name: &str) -> Result<(Handle, oneshot::Sender<()>)> {
    let (stop, stopped) = oneshot::channel::<()>();
    let (started, handle) = std::sync::mpsc::channel();
    // Built over there, because a runtime may not be dropped inside the caller's.
    std::thread::Builder::new().name(name.to_owned()).spawn(move || {
        match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                let _ = started.send(Ok(runtime.handle().clone()));
                let _ = runtime.block_on(stopped);
            }
            Err(error) => drop(started.send(Err(error))),
        }
    })?;
    Ok((handle.recv().map_err(Error::custom)??, stop))
}

/// Runs `action`, which must be brief, on the timer thread. Where no thread can be started the
/// action is dropped, and debounced batches wait for the next poll or change.
pub(crate) fn after(moment: Instant, action: impl FnOnce() + Send + 'static) {
    static TIMERS: LazyLock<Option<(Handle, oneshot::Sender<()>)>> =
        LazyLock::new(|| spawn_runtime("rilldb-timer").ok());
    if let Some((runtime, _)) = &*TIMERS {
        runtime.spawn(async move {
            tokio::time::sleep_until(moment.into()).await;
            action();
        });
    }
}
