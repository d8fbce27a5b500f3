//! The handle of a subscription.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use futures::Stream;

use super::Decode;
use super::batch::Batch;
use super::raw::RawLive;
use super::shown::Shown;
use crate::document::Id;
use crate::error::{Error, Result};
use crate::live::mailbox::Mailbox;

/// A query's result, kept current: a [`Stream`] of [`Batch`]es. Drop it to unsubscribe.
///
/// 1. The first batch is ready at once and is one [`Diff::Reset`](crate::Diff::Reset). No commit falls between it and
///    the next.
/// 2. After each batch, [`rows`](Self::rows) is what `all()` would give at [`Batch::seq`]. A
///    transaction is never split. Ties, and unsorted rows, are in file order.
/// 3. One changed row gives at most two diffs. A change that alters no visible row gives no batch.
/// 4. Batches are paced by [`Cursor::debounce`](crate::Cursor::debounce).
/// 5. A reader that stalls slows no writer and loses nothing: its changes coalesce, in memory
///    bounded by the size of the result.
///
/// ```
/// use rilldb::{Database, Diff, block_on, json};
///
/// let todos = Database::memory().collection("todos");
/// let mut open = todos.find(json!({"done": false})).sort("-priority").limit(20).live()?;
/// assert!(matches!(open.try_recv().unwrap().diffs(), [Diff::Reset { .. }]));
///
/// block_on(todos.insert(json!({"title": "Tidy", "done": false, "priority": 2})))?;
/// assert!(matches!(block_on(open.recv()).unwrap().diffs(), [Diff::Insert { index: 0, .. }]));
/// assert_eq!(open.rows().len(), 1);
/// # Ok::<(), rilldb::Error>(())
/// ```
///
/// # Time
///
/// With `$now` in the query, rows also enter and leave as the clock moves. Such a batch has no
/// commit of its own, and repeats the last `seq`.
///
/// # Ending
///
/// After the database closes, or a closure in the query panics, what was pending is still
/// delivered, and then the stream ends. While it lives, it keeps the database open.
#[must_use = "dropping it unsubscribes"]
pub struct Live<T = crate::document::Document> {
    pub(crate) raw: RawLive,
    started: bool,
    pub(super) shown: Shown<T>,
}

impl<T> Live<T> {
    pub(crate) fn new(raw: RawLive, decode: Decode<T>) -> Self {
        Self { raw, started: false, shown: Shown::new(decode) }
    }

    pub(super) fn is_fed_by(&self, feed: *const ()) -> bool {
        self.raw.is_fed_by(feed)
    }

    /// Changes `skip` and `limit`, for scrolling. The next batch is ready at once, and has diffs
    /// only for the rows that leave and enter. However far it goes, the collection is scanned only
    /// a few times in all, unless another subscriber shares the query.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let items = Database::memory().collection("items");
    /// items.insert_many((0..100).map(|id| json!({"id": id}))).await?;
    /// let mut visible = items.find(json!({})).limit(10).live()?;
    /// visible.recv().await;
    /// visible.set_window(1, 10)?;
    /// assert_eq!(visible.try_recv().unwrap().diffs().len(), 2);
    /// assert_eq!(visible.rows()[0]["id"], 1);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn set_window(&mut self, skip: usize, limit: usize) -> Result<()> {
        self.raw.set_window(skip, limit)
    }

    /// The result as of the last batch taken; empty before the first.
    #[inline]
    pub fn rows(&self) -> &[T] {
        &self.shown.rows
    }

    /// The id of the row at `index`, even if `T` or a projection leaves it out, or it is temporary.
    pub fn id_at(&self, index: usize) -> Option<Id> {
        self.shown.id_at(index)
    }

    /// Calls `wake` whenever a batch becomes ready, and now if one is: the place to request a
    /// repaint. It runs on the writer's thread or on one of ours, with no lock of ours held, and
    /// should be brief, but may use the database in any way. Calls never overlap: a batch that
    /// becomes ready during one causes another after it. It replaces an earlier one.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// let mut live = Database::memory().collection("todos").find(json!({})).live()?;
    /// let (repaint, requests) = std::sync::mpsc::channel();
    /// live.wake_with(move || repaint.send(()).unwrap());
    /// requests.recv().unwrap();
    /// assert!(live.try_recv().is_some());
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn wake_with(&mut self, wake: impl Fn() + Send + Sync + 'static) {
        self.raw.mailbox.wake_with(Arc::new(wake), self.raw.is_fresh());
    }

    pub(super) fn mailbox(&self) -> &Arc<Mailbox> {
        &self.raw.mailbox
    }

    /// Why the subscription ended, if it failed. A notice says the same.
    pub fn error(&self) -> Option<Error> {
        self.raw.mailbox.error()
    }

    pub(crate) fn fail(&self, error: Error) {
        self.raw.fail(error);
    }

    /// Takes what is pending, whatever the debounce says, for `settle`.
    pub(super) fn seize(&mut self) {
        self.raw.seize();
    }
}

impl<T: Clone> Live<T> {
    /// Waits for the next batch; `None` once the subscription has ended and is drained.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// let mut live = db.collection("todos").find(json!({})).live()?;
    /// db.collection("todos").insert(json!({"title": "Tidy"})).await?;
    /// db.close().await?;
    /// while let Some(batch) = live.recv().await {
    ///     println!("at commit {}: {:?}", batch.seq(), live.rows());
    /// }
    /// assert_eq!(live.rows().len(), 1);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Cancel safety
    ///
    /// A batch is taken only as the future completes, so none is lost in `select!`.
    pub async fn recv(&mut self) -> Option<Batch<T>> {
        std::future::poll_fn(|context| self.poll_batch(Some(context.waker()))).await
    }

    /// The next batch, if one is ready.
    #[inline]
    pub fn try_recv(&mut self) -> Option<Batch<T>> {
        if let Poll::Ready(batch) = self.poll_batch(None) { batch } else { None }
    }

    pub(super) fn poll_batch(&mut self, waker: Option<&Waker>) -> Poll<Option<Batch<T>>> {
        while let Some(seq) = ready!(self.raw.poll(waker)) {
            if let Some(batch) = self.settle(seq) {
                return Poll::Ready(Some(batch));
            }
        }
        Poll::Ready(None)
    }

    /// Turns the fresh rows and the deltas at hand into a batch, unless they come to nothing.
    #[inline(never)] // So that an application links to our copy for documents, and compiles none.
    pub(super) fn settle(&mut self, seq: u64) -> Option<Batch<T>> {
        let mut batch = Batch::new(seq);
        if std::mem::replace(&mut self.started, true) {
            self.shown.apply(self.raw.news(), &mut batch);
        } else {
            self.shown.load(self.raw.news(), &mut batch);
        }
        (!batch.diffs.is_empty() || !batch.errors.is_empty()).then_some(batch)
    }
}

impl<T> Unpin for Live<T> {}

impl<T: Clone> Stream for Live<T> {
    type Item = Batch<T>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Batch<T>>> {
        self.get_mut().poll_batch(Some(context.waker()))
    }
}

impl<T> Drop for Live<T> {
    fn drop(&mut self) {
        self.raw.unsubscribe();
    }
}

impl<T> fmt::Debug for Live<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").field("rows", &self.rows().len()).finish_non_exhaustive()
    }
}
