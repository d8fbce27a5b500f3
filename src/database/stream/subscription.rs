//! Callbacks that run until their guard is dropped.

use std::fmt;
use std::sync::Arc;

use futures::future::BoxFuture;

use crate::commit::Commit;
use crate::database::engine::Handle;
use crate::error::Result;

type Hook = Box<dyn FnMut(Commit) -> BoxFuture<'static, Result<()>> + Send>;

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
#[must_use = "dropping it unsubscribes, and so does `let _ =`; keep it, as in `let _subscription = …`"]
pub struct Subscription(Option<Box<dyn FnOnce() + Send + Sync>>);

impl Subscription {
    pub(in crate::database) fn new(cancel: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(cancel)))
    }

    pub(in crate::database) fn on_commit(handle: &Arc<Handle>, hook: Hook) -> Result<Self> {
        let hook = handle.0.start_hook(hook)?;
        let handle = Arc::clone(handle);
        Ok(Self::new(move || {
            drop(hook);
            drop(handle);
        }))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        if let Some(cancel) = self.0.take() {
            cancel();
        }
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
