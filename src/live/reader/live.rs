//! The handle of a subscription.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures::Stream;

use super::Decode;
use super::batch::{Batch, Diff};
use super::shown::Shown;
use crate::budget::Budget;
use crate::document::Id;
use crate::error::{Error, Result};
use crate::live::delta::{Delta, trim};
use crate::live::mailbox::{Mailbox, Taken};
use crate::live::pace::Pace;
use crate::live::router::ViewId;
use crate::live::view::Subject;
use crate::live::wakeups::Wakeups;
use crate::runtime::Moment;
use crate::tables::Ranked;

/// A subscription's start.
pub(crate) struct Snapshot {
    pub view: ViewId,
    pub mailbox: Arc<Mailbox>,
    pub rows: Vec<Ranked>,
    pub seq: u64,
    /// The time that the rows are for, if they depend on it.
    pub now: Moment,
}

/// The database, as a subscriber sees it. Holding it keeps the database open.
pub(crate) trait Feed: Send + Sync {
    fn subscribe(
        &self,
        subject: &Arc<Subject>,
        pace: Pace,
        budget: Option<&Budget>,
    ) -> Result<Snapshot>;
    /// False if the view cannot simply be moved there.
    fn slide(&self, view: ViewId, subject: &Arc<Subject>) -> Result<bool>;
    fn unsubscribe(&self, view: ViewId, mailbox: Arc<Mailbox>);
}

/// A query's result, kept current: a [`Stream`] of [`Batch`]es. Drop it to unsubscribe.
///
/// 1. The first batch is ready at once and is one [`Diff::Reset`]. No commit falls between it and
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
    feed: Arc<dyn Feed>,
    subject: Arc<Subject>,
    view: ViewId,
    mailbox: Arc<Mailbox>,
    /// The rows at subscription and their commit, until they are delivered.
    fresh: Option<(Vec<Ranked>, u64)>,
    started: bool,
    shown: Shown<T>,
    deltas: Vec<Delta>,
}

impl<T> Live<T> {
    pub(crate) fn start(
        feed: Arc<dyn Feed>,
        subject: Subject,
        pace: Pace,
        decode: Decode<T>,
    ) -> Result<Self> {
        Self::start_within(feed, subject, pace, decode, None)
    }

    /// The budget is for the first result alone.
    pub(crate) fn start_within(
        feed: Arc<dyn Feed>,
        subject: Subject,
        pace: Pace,
        decode: Decode<T>,
        budget: Option<&Budget>,
    ) -> Result<Self> {
        let subject = Arc::new(subject);
        let Snapshot { view, mailbox, rows, seq, .. } = feed.subscribe(&subject, pace, budget)?;
        Ok(Self {
            feed,
            subject,
            view,
            mailbox,
            fresh: Some((rows, seq)),
            started: false,
            shown: Shown::new(decode),
            deltas: Vec::new(),
        })
    }

    pub(crate) fn is_fed_by(&self, feed: *const ()) -> bool {
        std::ptr::addr_eq(Arc::as_ptr(&self.feed), feed)
    }

    /// Switches to another subject, keeping the rows to diff against.
    pub(crate) fn switch(
        &mut self,
        subject: Subject,
        pace: Pace,
        budget: Option<&Budget>,
    ) -> Result<()> {
        let subject = Arc::new(subject);
        if self.fresh.is_none() && self.feed.slide(self.view, &subject)? {
            self.mailbox.set_pace(pace);
        } else {
            let Snapshot { view, mailbox, rows, seq, .. } =
                self.feed.subscribe(&subject, pace, budget)?;
            let old = std::mem::replace(&mut self.mailbox, mailbox);
            self.fresh = Some((rows, seq));
            old.pass_on_to(&self.mailbox);
            self.feed.unsubscribe(std::mem::replace(&mut self.view, view), old);
        }
        self.subject = subject;
        Ok(())
    }

    /// Changes `skip` and `limit`, for scrolling. The next batch is ready at once, and has diffs
    /// only for the rows that leave and enter. The query is not run again, unless another
    /// subscriber shares it.
    pub fn set_window(&mut self, skip: usize, limit: usize) -> Result<()> {
        let Subject::Rows(plan) = &*self.subject else { return Ok(()) };
        self.switch(Subject::Rows(plan.with_window(skip, limit)), self.mailbox.pace(), None)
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
    pub fn wake_with(&mut self, wake: impl Fn() + Send + Sync + 'static) {
        self.mailbox.wake_with(Arc::new(wake), self.fresh.is_some());
    }

    pub(super) fn mailbox(&self) -> &Arc<Mailbox> {
        &self.mailbox
    }

    /// Why the subscription ended, if it failed. A notice says the same.
    pub fn error(&self) -> Option<Error> {
        self.mailbox.error()
    }

    pub(crate) fn fail(&self, error: Error) {
        let mut wakeups = Wakeups::default();
        self.mailbox.end(Some(error), &mut wakeups);
        wakeups.fire_here();
    }

    /// Takes what is pending, whatever the debounce says, for `settle`.
    pub(super) fn seize(&mut self) {
        self.mailbox.take_pending(&mut self.deltas);
    }
}

impl<T: Clone> Live<T> {
    /// Waits for the next batch; `None` once the subscription has ended and is drained.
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

    #[inline]
    pub(super) fn poll_batch(&mut self, waker: Option<&Waker>) -> Poll<Option<Batch<T>>> {
        loop {
            let seq = match &self.fresh {
                Some((_, seq)) => *seq,
                None => match self.mailbox.take(&mut self.deltas, waker) {
                    Taken::Deltas { seq } => seq,
                    Taken::Nothing => return Poll::Pending,
                    Taken::Ended => return Poll::Ready(None),
                },
            };
            if let Some(batch) = self.settle(seq) {
                return Poll::Ready(Some(batch));
            }
        }
    }

    /// Turns the fresh rows and the deltas at hand into a batch, unless they come to nothing.
    #[inline]
    pub(super) fn settle(&mut self, seq: u64) -> Option<Batch<T>> {
        let mut batch = Batch::new(seq);
        if let Some((rows, _)) = self.fresh.take() {
            let rows = brought_up_to_date(rows, &mut self.deltas);
            if !std::mem::replace(&mut self.started, true) {
                self.shown.load(rows, &mut batch);
                batch.diffs.push(Diff::Reset { rows: self.shown.rows.clone() });
                return Some(batch);
            }
            self.deltas = self.shown.deltas_to(rows);
        }
        self.shown.apply(&mut self.deltas, &mut batch);
        trim(&mut self.deltas);
        (!batch.diffs.is_empty() || !batch.errors.is_empty()).then_some(batch)
    }
}

fn brought_up_to_date(mut rows: Vec<Ranked>, deltas: &mut Vec<Delta>) -> Vec<Ranked> {
    if !deltas.is_empty() {
        let changed: foldhash::HashSet<_> = deltas.iter().map(Delta::id).collect();
        rows.retain(|row| !changed.contains(&row.doc.id_value()));
        rows.extend(deltas.drain(..).filter_map(|delta| delta.after));
        rows.sort_by(Ranked::compare);
    }
    rows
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
        self.feed.unsubscribe(self.view, Arc::clone(&self.mailbox));
    }
}

impl<T> fmt::Debug for Live<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").field("rows", &self.rows().len()).finish_non_exhaustive()
    }
}
