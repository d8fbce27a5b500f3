//! The stream of commits whose position lasts.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::channel::oneshot;
use futures::future::{BoxFuture, poll_fn, select};
use futures::{FutureExt, Stream};
use parking_lot::Mutex;

use super::Changes;
use super::delivery::{Delivery, Event, Receipt};
use super::narrowing::Narrowing;
use crate::commit::{ChangeKind, CollectionChange, Commit, Name};
use crate::database::Collection;
use crate::database::engine::Handle;
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::query::Filter;
use crate::runtime::{self, Instant, offload};
use crate::storage::{Bookmark, FeedReader, Fidelity, Place, Steps, Taken};

/// Each read waits for the disk, and being woken by each commit would slow its writer down. So
/// while commits keep coming, they are read in batches.
const BUSY_PAUSE: Duration = Duration::from_millis(4);
/// For what this database does not publish, such as a new file in a folder.
const IDLE_PAUSE: Duration = Duration::from_millis(500);

/// How long `recv_waiting` goes on with commits that came after those that were waiting.
const OVERTIME: Duration = Duration::from_secs(1);

/// A [`Stream`] of commits that misses none, even while no process runs it. It comes from
/// [`Database::consumer`](crate::Database::consumer), holds its name and keeps the database open
/// until it is dropped, and ends when the database closes.
///
/// What is not [acknowledged](Self::ack) is delivered again, under the same ids, to whoever holds
/// the name next. Edits to the file that no process saw come as their net difference.
///
/// ```
/// use rilldb::{Database, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("shop.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// drop(db.consumer("mailer").await?); // A new name starts at the present.
/// db.collection("orders").insert(json!({"id": 7, "paid": true})).await?;
///
/// let mut mailer = db.consumer("mailer").await?.collection("orders").matching(json!({"paid": true}))?;
/// let delivery = mailer.recv().await.expect("the database is open")?;
/// assert_eq!(delivery.commit().changes()[0].id(), 7.into());
/// mailer.ack(&delivery).await?;
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
///
/// # Falling behind
///
/// It never holds up a writer. Beyond [`max_backlog`](Self::max_backlog), or if the journal is
/// lost, it gets one [net difference](Delivery::is_net) in place of the commits.
///
/// # Errors
///
/// An error skips nothing: the next call tries again.
#[must_use = "dropping it frees its name"]
pub struct Consumer {
    reader: Arc<Mutex<Box<dyn FeedReader>>>,
    bookmark: Arc<dyn Bookmark>,
    identity: u64,
    collection: Option<Name>,
    narrowing: Narrowing,
    /// Read, and not yet delivered.
    unread: VecDeque<Arc<Receipt>>,
    received: u64,
    /// The last step that was delivered, and how far the acknowledgements go.
    delivered: u64,
    acknowledged: Extent,
    /// The last step since then that was narrowed away. It is acknowledged with all before it.
    passed: Option<Arc<Receipt>>,
    position: String,
    is_new: bool,
    /// The last event that an earlier holder acknowledged, of a step that comes again.
    done_through: Option<String>,
    activity: Activity,
    /// Rings for each commit, while there is nothing to read.
    bell: Option<Changes>,
    /// When `recv_waiting` is to give `None` rather than read again.
    enough_at: Option<Instant>,
    /// Last, so that the name is free before the database closes.
    handle: Arc<Handle>,
}

/// A step, and how many of its events.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Extent {
    step: u64,
    events: usize,
}

impl Extent {
    fn whole(step: u64) -> Self {
        Self { step, events: usize::MAX }
    }
}

enum Activity {
    None,
    Pausing(Mutex<BoxFuture<'static, ()>>),
    /// It gives `None` if it only acknowledged.
    Working(Mutex<BoxFuture<'static, Result<Option<Steps>>>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Until {
    CaughtUp,
    Closed,
}

pub(super) fn pause(duration: Duration) -> BoxFuture<'static, ()> {
    let (ring, rung) = oneshot::channel::<()>();
    runtime::after(runtime::now() + duration, move || drop(ring));
    rung.map(drop).boxed()
}

impl Consumer {
    pub(super) fn new(handle: &Arc<Handle>, taken: Taken) -> Self {
        Self {
            reader: Arc::new(Mutex::new(taken.reader)),
            bookmark: taken.bookmark,
            identity: uuid::Uuid::new_v4().as_u64_pair().1,
            collection: None,
            narrowing: Narrowing::default(),
            unread: VecDeque::new(),
            received: 0,
            delivered: 0,
            acknowledged: Extent::whole(0),
            passed: None,
            position: taken.position,
            is_new: taken.is_new,
            done_through: taken.event,
            activity: Activity::None,
            bell: None,
            enough_at: None,
            handle: Arc::clone(handle),
        }
    }

    /// Keeps the changes to one collection, which a JSON Pointer may name. Narrow a consumer before
    /// reading from it. What it narrows away counts as acknowledged.
    pub fn collection(mut self, name: &str) -> Self {
        self.collection = Some(Collection::new(&self.handle, name).name().into());
        self
    }

    /// Keeps the changes whose document passes the filter, before or after.
    pub fn matching(mut self, filter: impl Into<Filter>) -> Result<Self> {
        self.narrowing.add_filter(filter.into()).map(|()| self)
    }

    /// Keeps the changes of these kinds. A consumer is never told of a mere move.
    pub fn kinds(mut self, kinds: impl IntoIterator<Item = ChangeKind>) -> Self {
        self.narrowing.kinds = Some(kinds.into_iter().collect());
        self
    }

    /// Sets how many bytes of history are kept for this name, from now on: 64 MiB at first. On
    /// MongoDB the server's oplog decides.
    pub fn max_backlog(self, bytes: u64) -> Result<Self> {
        self.bookmark.set_limit(bytes).map(|()| self)
    }

    /// Whether the name was unknown, so that it starts at the present.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// The [id](Delivery::id) of the last commit that was acknowledged, or one for the start.
    pub fn position(&self) -> &str {
        &self.position
    }

    /// Waits for the next commit; `None` once the database is closed. Cancel safe.
    pub async fn recv(&mut self) -> Option<Result<Delivery>> {
        poll_fn(|context| self.poll_delivery(context, Until::Closed)).await
    }

    /// The next commit that is waiting; `None` if there is none. Beside writers that never pause,
    /// that also comes soon after all that was waiting at the first call. Cancel safe.
    pub async fn recv_waiting(&mut self) -> Result<Option<Delivery>> {
        match poll_fn(|context| self.poll_delivery(context, Until::CaughtUp)).await {
            None if self.handle.0.is_closed() => {
                Err(Error::new(ErrorKind::Closed, "the database is closed"))
            }
            next => next.transpose(),
        }
    }

    /// The next commit if it has been read already, with which to fill a batch.
    pub fn try_recv(&mut self) -> Option<Delivery> {
        self.next_unread().ok()?
    }

    /// Says that this delivery is done with, and all before it. That survives `kill -9`. After a
    /// power cut, some may come again.
    pub async fn ack(&mut self, delivery: &Delivery) -> Result<()> {
        let receipt = &delivery.receipt;
        self.acknowledge(receipt, Extent::whole(receipt.count), &receipt.step.to, None).await
    }

    /// As [`ack`](Self::ack), up to one event of a delivery. If that comes again, it has only the rest.
    pub async fn ack_event(&mut self, event: &Event) -> Result<()> {
        let receipt = &event.receipt;
        if event.is_last {
            let extent = Extent::whole(receipt.count);
            return self.acknowledge(receipt, extent, &receipt.step.to, None).await;
        }
        let extent = Extent { step: receipt.count, events: event.index + 1 };
        self.acknowledge(receipt, extent, &receipt.step.from, Some(event.id())).await
    }

    async fn acknowledge(
        &mut self,
        receipt: &Receipt,
        extent: Extent,
        place: &Place,
        event: Option<String>,
    ) -> Result<()> {
        if receipt.consumer != self.identity {
            return Err(Error::query("only the consumer that got a delivery can acknowledge it"));
        }
        if extent <= self.acknowledged {
            return Ok(());
        }
        let is_whole = event.is_none();
        if self.bookmark.is_remote() {
            let (bookmark, place) = (Arc::clone(&self.bookmark), place.clone());
            offload(move || bookmark.set(&place, event.as_deref())).await?;
        } else {
            self.bookmark.set(place, event.as_deref())?;
        }
        self.acknowledged = extent;
        if is_whole {
            self.position.clone_from(&receipt.step.id);
        }
        Ok(())
    }

    fn next_unread(&mut self) -> Result<Option<Delivery>> {
        while let Some(receipt) = self.unread.front().cloned() {
            let delivery = catch_panic(|| Ok(self.wanted_part(&receipt)))?;
            self.unread.pop_front();
            if delivery.is_some() {
                (self.delivered, self.passed) = (receipt.count, None);
                return Ok(delivery);
            }
            self.passed = Some(receipt);
        }
        Ok(None)
    }

    fn wanted_part(&self, receipt: &Arc<Receipt>) -> Option<Delivery> {
        let (name, whole) = (self.collection.as_deref(), &receipt.step.commit);
        let mut events = receipt.events(name);
        let all = events.len();
        if let Some(done) = self.done_through.as_ref().filter(|id| id.starts_with(&receipt.step.id))
        {
            let count = events.iter().position(|event| event.id() == *done).map_or(0, |at| at + 1);
            events.drain(..count);
        }
        events.retain(|event| self.narrowing.wants(&event.change));
        let count = events.len();
        for (index, event) in events.iter_mut().enumerate() {
            (event.index, event.is_last) = (index, index + 1 == count);
        }
        // With no event, it may still have changed a value.
        let is_whole = count == all && !whole.all_changes().is_empty();
        if is_whole && name.is_none() && self.narrowing.wants_all() {
            return Some(Delivery { receipt: Arc::clone(receipt), commit: whole.clone(), events });
        }
        let is_wanted = |change: &&CollectionChange| {
            self.narrowing.wants_all() && name.is_none_or(|name| change.concerns(name))
        };
        let collections: Vec<_> = whole.collections().iter().filter(is_wanted).cloned().collect();
        if count == 0 && collections.is_empty() && receipt.step.fidelity == Fidelity::Exact {
            return None;
        }
        let changes = events.iter().map(|event| event.change.clone()).collect();
        let tag = whole.tag().map(Into::into);
        let commit = Commit::new(whole.seq(), whole.origin(), tag, changes, collections);
        Some(Delivery { receipt: Arc::clone(receipt), commit, events })
    }

    fn poll_delivery(
        &mut self,
        context: &mut Context<'_>,
        until: Until,
    ) -> Poll<Option<Result<Delivery>>> {
        while !self.handle.0.is_closed() {
            if let Some(next) = self.next_unread().transpose() {
                return Poll::Ready(Some(next));
            }
            if let Activity::Working(work) = &mut self.activity {
                let outcome = ready!(work.get_mut().poll_unpin(context));
                self.activity = Activity::None;
                match outcome {
                    Ok(Some(steps)) => self.take(steps),
                    Ok(None) => {}
                    Err(_) if self.handle.0.is_closed() => {}
                    Err(error) => {
                        self.activity = Activity::Pausing(Mutex::new(pause(IDLE_PAUSE)));
                        return Poll::Ready(Some(Err(error)));
                    }
                }
            } else if self.acknowledged >= Extent::whole(self.delivered)
                && let Some(passed) = self.passed.take()
            {
                self.start_passing(passed);
            } else if until == Until::CaughtUp
                && self.enough_at.take_if(|at| *at <= runtime::now()).is_some()
            {
                self.activity = Activity::None;
                break;
            } else {
                if let Activity::Pausing(pause) = &mut self.activity {
                    ready!(pause.get_mut().poll_unpin(context));
                }
                let (reader, focus) = (Arc::clone(&self.reader), self.collection.clone());
                let work = offload(move || reader.lock().read(focus.as_ref()).map(Some));
                self.activity = Activity::Working(Mutex::new(work.boxed()));
            }
            self.enough_at.take_if(|_| until == Until::Closed);
        }
        Poll::Ready(None)
    }

    fn start_passing(&mut self, passed: Arc<Receipt>) {
        self.position.clone_from(&passed.step.id);
        // A step that leads nowhere must not wipe out what is known of the next.
        if passed.step.from == passed.step.to {
            return;
        }
        let bookmark = Arc::clone(&self.bookmark);
        let rest = match std::mem::replace(&mut self.activity, Activity::None) {
            Activity::Pausing(_) => BUSY_PAUSE,
            _ => Duration::ZERO,
        };
        let work = async move {
            offload(move || bookmark.set(&passed.step.to, None)).await?;
            pause(rest).await;
            Ok(None)
        };
        self.activity = Activity::Working(Mutex::new(work.boxed()));
    }

    /// Also decides when to read again.
    fn take(&mut self, Steps { steps, is_caught_up, is_all }: Steps) {
        if steps.is_empty() {
            self.enough_at = Some(runtime::now());
        } else if is_caught_up {
            self.enough_at.get_or_insert(runtime::now() + OVERTIME);
        }
        let bell = self.bell.take();
        if !steps.is_empty() {
            if is_all {
                self.activity = Activity::Pausing(Mutex::new(pause(BUSY_PAUSE)));
            }
            for step in steps {
                self.received += 1;
                let (consumer, count) = (self.identity, self.received);
                self.unread.push_back(Arc::new(Receipt { consumer, count, step }));
            }
        } else if let Some(mut bell) = bell {
            // It was there before the read, so it has heard whatever that missed.
            let rung = async move { drop(bell.recv().await) }.boxed();
            self.activity =
                Activity::Pausing(Mutex::new(select(rung, pause(IDLE_PAUSE)).map(drop).boxed()));
        } else {
            self.bell = Some(Changes::new(&self.handle.0.bus, None));
        }
    }
}

impl Stream for Consumer {
    type Item = Result<Delivery>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_delivery(context, Until::Closed)
    }
}

impl fmt::Debug for Consumer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consumer").field("position", &self.position).finish_non_exhaustive()
    }
}
