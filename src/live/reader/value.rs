//! A single live value, derived from a live cursor.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures::Stream;

use super::batch::Batch;
use super::live::Live;
use crate::error::{Error, panic_error};
use crate::live::mailbox::Mailbox;

/// One value that stays current: a count, a first row, a document, a reduction, a setting.
///
/// It keeps the promises of [`Live`]. The first `recv` gives the value at once.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let todos = Database::memory().collection("todos");
/// let mut open = todos.find(json!({"done": false})).live_count()?;
/// assert_eq!(open.try_recv(), Some(0));
///
/// block_on(todos.insert(json!({"done": false})))?;
/// assert_eq!(block_on(open.recv()), Some(1));
/// assert_eq!(*open.get(), 1);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[must_use = "dropping it unsubscribes"]
pub struct LiveValue<V> {
    source: Box<dyn Source<V>>,
    value: V,
    undelivered: bool,
}

/// A `Live` of some row type, and the rule that updates the value from its batches.
trait Source<V>: Send {
    fn poll(&mut self, value: &mut V, waker: Option<&Waker>) -> Poll<bool>;
    fn seize(&mut self);
    fn settle(&mut self, value: &mut V, seq: u64) -> bool;
    fn mailbox(&self) -> &Arc<Mailbox>;
    fn errors(&self) -> &[Error];
    fn is_fed_by(&self, feed: *const ()) -> bool;
}

struct Derived<T, F> {
    live: Live<T>,
    update: F,
    errors: Vec<Error>,
    broken: bool,
}

impl<T: Clone, F> Derived<T, F> {
    fn absorb<V>(&mut self, value: &mut V, batch: Option<Batch<T>>) -> bool
    where
        F: FnMut(&mut V, &Batch<T>, &[T]),
    {
        let Some(batch) = batch.filter(|_| !self.broken) else { return false };
        if let Err(panic) =
            catch_unwind(AssertUnwindSafe(|| (self.update)(value, &batch, self.live.rows())))
        {
            self.broken = true;
            self.live.fail(panic_error(&*panic));
        }
        self.errors = batch.errors;
        !self.broken
    }
}

impl<V, T: Clone + Send, F: FnMut(&mut V, &Batch<T>, &[T]) + Send> Source<V> for Derived<T, F> {
    fn poll(&mut self, value: &mut V, waker: Option<&Waker>) -> Poll<bool> {
        self.live.poll_batch(waker).map(|batch| self.absorb(value, batch))
    }

    fn seize(&mut self) {
        self.live.seize();
    }

    fn settle(&mut self, value: &mut V, seq: u64) -> bool {
        let batch = self.live.settle(seq);
        self.absorb(value, batch)
    }

    fn mailbox(&self) -> &Arc<Mailbox> {
        self.live.mailbox()
    }

    fn errors(&self) -> &[Error] {
        &self.errors
    }

    fn is_fed_by(&self, feed: *const ()) -> bool {
        self.live.is_fed_by(feed)
    }
}

impl<V> LiveValue<V> {
    pub(crate) fn derive<T: Clone + Send + 'static>(
        live: Live<T>,
        mut value: V,
        update: impl FnMut(&mut V, &Batch<T>, &[T]) + Send + 'static,
    ) -> Self {
        let mut source = Box::new(Derived { live, update, errors: Vec::new(), broken: false });
        let undelivered = source.poll(&mut value, None) == Poll::Ready(true);
        Self { source, value, undelivered }
    }

    /// The value as last received, or as it was at the start.
    pub fn get(&self) -> &V {
        &self.value
    }

    /// As [`Live::wake_with`].
    pub fn wake_with(&mut self, wake: impl Fn() + Send + Sync + 'static) {
        self.source.mailbox().wake_with(Arc::new(wake), self.undelivered);
    }

    /// As [`Batch::errors`], for the value last received.
    pub fn errors(&self) -> &[Error] {
        self.source.errors()
    }

    /// As [`Live::error`].
    pub fn error(&self) -> Option<Error> {
        self.source.mailbox().error()
    }

    pub(super) fn is_fed_by(&self, feed: *const ()) -> bool {
        self.source.is_fed_by(feed)
    }

    pub(super) fn seize(&mut self) {
        self.source.seize();
    }
}

impl<V: Clone> LiveValue<V> {
    /// Waits for the next value; `None` once the subscription has ended. Cancel safe.
    pub async fn recv(&mut self) -> Option<V> {
        std::future::poll_fn(|context| self.poll_value(Some(context.waker()))).await
    }

    /// The next value, if one is ready.
    pub fn try_recv(&mut self) -> Option<V> {
        if let Poll::Ready(value) = self.poll_value(None) { value } else { None }
    }

    fn poll_value(&mut self, waker: Option<&Waker>) -> Poll<Option<V>> {
        let changed = if std::mem::take(&mut self.undelivered) {
            Poll::Ready(true)
        } else {
            self.source.poll(&mut self.value, waker)
        };
        changed.map(|changed| changed.then(|| self.value.clone()))
    }

    pub(super) fn settle(&mut self, seq: u64) -> Option<V> {
        (self.source.settle(&mut self.value, seq) | std::mem::take(&mut self.undelivered))
            .then(|| self.value.clone())
    }
}

impl<V> Unpin for LiveValue<V> {}

impl<V: Clone> Stream for LiveValue<V> {
    type Item = V;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<V>> {
        self.get_mut().poll_value(Some(context.waker()))
    }
}

impl<V: fmt::Debug> fmt::Debug for LiveValue<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LiveValue").field(&self.value).finish()
    }
}
