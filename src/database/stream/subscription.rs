//! Callbacks that run until their guard is dropped.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;

use crate::commit::Commit;
use crate::database::engine::{Handle, HookQueue, as_hook};
use crate::error::Result;
use crate::live::{Failures, panic_error};
use crate::notice::{Notice, NoticeKind};

/// Keeps an [`observe`](crate::Cursor::observe) callback or an
/// [`on_commit`](crate::Database::on_commit) hook running, and the database open. Dropping it
/// unsubscribes; a call that is under way is not interrupted.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let todos = Database::memory().collection("todos");
/// let (send, lengths) = std::sync::mpsc::channel();
/// let subscription = todos.find(json!({})).observe(move |_, rows| {
///     let _ = send.send(rows.len());
/// })?;
/// assert_eq!(lengths.recv(), Ok(0));
/// block_on(todos.insert(json!({"title": "Tidy"})))?;
/// assert_eq!(lengths.recv(), Ok(1));
/// drop(subscription);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[must_use = "dropping it unsubscribes"]
pub struct Subscription(Option<Box<dyn FnOnce() + Send + Sync>>);

/// Ends the queue even if the runtime drops the hook's task, so that writers do not wait for it.
struct EndOnDrop(Arc<HookQueue>);

impl Drop for EndOnDrop {
    fn drop(&mut self) {
        self.0.end();
    }
}

impl Subscription {
    pub(in crate::database) fn new(cancel: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(cancel)))
    }

    pub(in crate::database) fn on_commit<F>(
        handle: &Arc<Handle>,
        mut hook: impl FnMut(Commit) -> F + Send + 'static,
    ) -> Result<Self>
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        let engine = &handle.0;
        let runtime = tokio::runtime::Handle::try_current().or_else(|_| engine.hooks.runtime())?;
        let (queue, bus) = (engine.hooks.add(), Arc::clone(&engine.bus));
        let task_queue = EndOnDrop(Arc::clone(&queue));
        runtime.spawn(as_hook(async move {
            let queue = task_queue;
            while let Some(commit) = queue.0.next().await {
                let seq = commit.seq();
                match AssertUnwindSafe(async { hook(commit).await }).catch_unwind().await {
                    Ok(Ok(())) => {}
                    Ok(Err(error)) => bus.notify(Notice::from_error(
                        NoticeKind::SubscriberFailed,
                        error.within(format_args!("an `on_commit` hook failed on commit {seq}")),
                    )),
                    Err(panic) => return bus.subscription_failed(panic_error(&*panic)),
                }
                queue.0.done();
                tokio::task::consume_budget().await;
            }
        }));
        let handle = Arc::clone(handle);
        Ok(Self::new(move || {
            queue.end();
            drop(handle);
        }))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|cancel| cancel());
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
