//! One live cursor for all the clients that follow the same query, so that each of its frames is
//! worked out and encoded once.
//!
//! Whichever client is ready takes the next batch, and puts its frame in every inbox. One that
//! stops emptying its inbox gets a bookmark in place of more frames, and later the net change since
//! then. So it slows nobody, and its memory is bounded by the result.
//!
//! The order of the locks is the list of channels, a channel's source, an inbox.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures::StreamExt;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::failure::{Failure, Outcome};
use super::frame::{Frame, Json};
use super::service::Service;
use super::tasks;
use crate::live::{Bookmark, RowIds, Topic};
use crate::runtime::{Instant, after, now};
use crate::{Batch, Database, Document, Live, LiveValue};

/// Above this many rows, taking a batch may be too much work for an async worker.
const LARGE_RESULT: usize = 2000;
/// An inbox takes frames until they hold one diff for this many rows. Finding a net change reads
/// every row, so a large result is spared that for a client that is merely a few frames behind.
const ROWS_PER_WAITING_DIFF: usize = 8;
/// A frame for a crowd is followed by a rest, so that sending it leaves time for the writes. This is
/// for each copy of a diff, and comes to some 20 MB a second.
const REST_PER_DIFF: Duration = Duration::from_micros(4);
const LONGEST_REST: Duration = Duration::from_millis(250);
/// A shorter rest is not worth a timer.
const SHORTEST_REST: Duration = Duration::from_millis(10);

type Name = (Topic, RowIds);

/// The channels that a new client may join.
#[derive(Debug, Default)]
pub(super) struct Channels(Mutex<HashMap<Name, Weak<Channel>>>);

struct Channel {
    source: Mutex<Source>,
    bell: Arc<Bell>,
    debounce: Duration,
    listing: Option<(Arc<Channels>, Name)>,
}

/// A waker that remembers being woken, so that the cursor can be polled from any thread.
#[derive(Default)]
struct Bell {
    has_rung: AtomicBool,
    clients: Notify,
}

enum Cursor {
    Rows {
        live: Live,
        ids: RowIds,
    },
    /// Its frames are too small to be worth sharing, so it has one client.
    Count(LiveValue<usize>),
}

struct Source {
    cursor: Cursor,
    inboxes: Vec<Weak<Mutex<Inbox>>>,
    /// How many frames there have been, and the commit of the last.
    published: u64,
    seq: u64,
    /// The net change up to the last frame, by [`Gap::after`].
    bridges: HashMap<u64, Option<Arc<Frame>>>,
}

/// Whether a frame came when the debounce allowed, or because one client could not wait.
#[derive(Clone, Copy, PartialEq)]
enum Timing {
    Due,
    Early,
}

/// The frames that a client has missed.
#[derive(Clone)]
struct Gap {
    after: u64,
    rows: Bookmark,
}

struct Inbox {
    /// A frame waits here until it is sent, so that `Tap::drain` cannot overtake it.
    frames: VecDeque<(Arc<Frame>, Timing)>,
    diffs: usize,
    /// It follows the frames.
    gap: Option<Gap>,
    last_sent: Instant,
    failure: Option<Failure>,
}

/// What a client is to do next.
enum Step {
    Send(Arc<Frame>),
    Sleep(Duration),
    Refill,
    Wait,
}

/// One client's place in a channel.
#[derive(Clone)]
pub(crate) struct Tap {
    channel: Arc<Channel>,
    inbox: Arc<Mutex<Inbox>>,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.ring();
    }
}

impl Bell {
    fn ring(&self) {
        self.has_rung.store(true, SeqCst);
        self.clients.notify_waiters();
    }

    /// The clients look into their inboxes at once.
    fn ring_after(self: &Arc<Self>, rest: Duration) {
        if rest < SHORTEST_REST {
            return self.ring();
        }
        self.clients.notify_waiters();
        let bell = Arc::clone(self);
        after(now() + rest, move || bell.ring());
    }
}

impl Inbox {
    fn push(&mut self, frame: Arc<Frame>, timing: Timing) {
        self.diffs += frame.weight();
        self.frames.push_back((frame, timing));
    }

    fn pop(&mut self) -> Option<Arc<Frame>> {
        let (frame, _) = self.frames.pop_front()?;
        self.diffs -= frame.weight();
        self.last_sent = now();
        Some(frame)
    }
}

impl Source {
    fn rows(&self) -> usize {
        match &self.cursor {
            Cursor::Rows { live, .. } => live.rows().len(),
            Cursor::Count(_) => 0,
        }
    }

    /// Where a client stands that misses the next frame.
    fn gap(&self) -> Option<Gap> {
        let Cursor::Rows { live, .. } = &self.cursor else { return None };
        Some(Gap { after: self.published, rows: live.bookmark() })
    }

    fn publish(&mut self, frame: Frame, gap: Option<Gap>, timing: Timing) {
        self.published += 1;
        self.seq = frame.seq();
        self.bridges.clear();
        let room = self.rows() / ROWS_PER_WAITING_DIFF;
        let frame = Arc::new(frame);
        self.inboxes.retain(|inbox| inbox.strong_count() > 0);
        for inbox in self.inboxes.iter().filter_map(Weak::upgrade) {
            let mut inbox = inbox.lock();
            if inbox.gap.is_some() {
                continue;
            }
            match &gap {
                Some(gap) if inbox.diffs > room => inbox.gap = Some(gap.clone()),
                _ => inbox.push(Arc::clone(&frame), timing),
            }
        }
    }

    /// Publishes the batch that is due. If there is none, the bell rings when there may be.
    fn advance(&mut self, bell: &Arc<Bell>) -> Outcome<()> {
        if !bell.has_rung.swap(false, SeqCst) {
            return Ok(());
        }
        let waker = Waker::from(Arc::clone(bell));
        let context = &mut Context::from_waker(&waker);
        let gap = self.gap();
        let polled: Poll<Outcome<Frame>> = match &mut self.cursor {
            Cursor::Rows { live, ids } => live.poll_next_unpin(context).map(|batch| {
                Ok(Frame::of_batch(batch.ok_or_else(|| Failure::ended(live.error()))?, *ids))
            }),
            Cursor::Count(live) => live
                .poll_next_unpin(context)
                .map(|count| Ok(Frame::Count(count.ok_or_else(|| Failure::ended(live.error()))?))),
        };
        let Poll::Ready(frame) = polled else { return Ok(()) };
        // The cursor keeps our waker only when it has nothing, so either way it is asked again.
        let frame = frame.inspect_err(|_| bell.ring())?;
        let rest = self.rest_after(&frame);
        self.publish(frame, gap, Timing::Due);
        bell.ring_after(rest);
        Ok(())
    }

    fn rest_after(&self, frame: &Frame) -> Duration {
        let copies = self.inboxes.len().saturating_sub(1).saturating_mul(frame.weight());
        REST_PER_DIFF.saturating_mul(copies.try_into().unwrap_or(u32::MAX)).min(LONGEST_REST)
    }

    /// Publishes what is pending, whatever the debounce says. It blocks.
    fn hurry(&mut self, db: &Database) -> Outcome<()> {
        let gap = self.gap();
        let frame = match &mut self.cursor {
            Cursor::Rows { live, ids } => {
                db.read_together(live)?.map(|batch| Frame::of_batch(batch, *ids))
            }
            Cursor::Count(live) => db.read_together(live)?.map(Frame::Count),
        };
        if let Some(frame) = frame {
            self.publish(frame, gap, Timing::Early);
        }
        Ok(())
    }

    /// Gives a client that has missed frames their net change, if there is any.
    fn bridge_gap(&mut self, inbox: &Mutex<Inbox>) {
        let Cursor::Rows { live, ids } = &self.cursor else { return };
        let Some(gap) = inbox.lock().gap.clone() else { return };
        let bridge = self.bridges.entry(gap.after).or_insert_with(|| {
            let batch = live.batch_since(&gap.rows, self.seq)?;
            Some(Arc::new(Frame::of_batch(batch, *ids)))
        });
        let mut inbox = inbox.lock();
        inbox.gap = None;
        if let Some(frame) = bridge {
            inbox.push(Arc::clone(frame), Timing::Due);
        }
    }
}

impl Channel {
    fn new(cursor: Cursor, listing: Option<(Arc<Channels>, Name)>) -> Arc<Self> {
        let source =
            Source { cursor, inboxes: Vec::new(), published: 0, seq: 0, bridges: HashMap::new() };
        let bell = Arc::new(Bell { has_rung: AtomicBool::new(true), clients: Notify::new() });
        let debounce = listing.as_ref().map_or(Duration::ZERO, |(_, (topic, _))| topic.debounce);
        Arc::new(Self { source: Mutex::new(source), bell, debounce, listing })
    }

    /// `first` brings the client up to the source's last frame.
    fn add_client(
        self: &Arc<Self>,
        source: &mut Source,
        first: impl IntoIterator<Item = Frame>,
    ) -> Tap {
        let mut inbox =
            Inbox { frames: VecDeque::new(), diffs: 0, gap: None, last_sent: now(), failure: None };
        for frame in first {
            inbox.push(Arc::new(frame), Timing::Due);
        }
        let inbox = Arc::new(Mutex::new(inbox));
        source.inboxes.retain(|inbox| inbox.strong_count() > 0);
        source.inboxes.push(Arc::downgrade(&inbox));
        Tap { channel: Arc::clone(self), inbox }
    }

    /// Takes over from `own`, once both are at the same commit. `None` if this channel has failed,
    /// which is no reason for the new client to.
    fn join(
        self: &Arc<Self>,
        db: &Database,
        own: &mut Live,
        first: &mut Vec<Batch<Document>>,
    ) -> Outcome<Option<Tap>> {
        let mut source = self.source.lock();
        let gap = source.gap();
        let Cursor::Rows { live, ids } = &mut source.cursor else { return Ok(None) };
        let ids = *ids;
        let (pending, own_pending) = db.read_together((&mut *live, own))?;
        let has_failed = live.error().is_some();
        first.extend(own_pending);
        if let Some(batch) = pending {
            source.publish(Frame::of_batch(batch, ids), gap, Timing::Early);
            self.bell.clients.notify_waiters();
        }
        if has_failed {
            return Ok(None);
        }
        Ok(Some(
            self.add_client(&mut source, first.drain(..).map(|batch| Frame::of_batch(batch, ids))),
        ))
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        let Some((channels, name)) = &self.listing else { return };
        let mut channels = channels.0.lock();
        if channels.get(name).is_some_and(|listed| listed.strong_count() == 0) {
            channels.remove(name);
        }
    }
}

impl Tap {
    /// Follows `live`, or in its place an equal cursor that others follow. It blocks.
    pub(super) fn of_rows(service: &Service, mut live: Live, ids: RowIds) -> Outcome<Self> {
        let name = (live.topic(), ids);
        let mut first = Vec::from_iter(live.try_recv());
        let mut failed = None;
        loop {
            let mut channels = service.channels.0.lock();
            let listed = channels.get(&name).filter(|listed| {
                failed.as_ref().is_none_or(|failed: &Weak<Channel>| !failed.ptr_eq(listed))
            });
            let Some(channel) = listed.and_then(Weak::upgrade) else {
                let listing = (Arc::clone(&service.channels), name.clone());
                let channel = Channel::new(Cursor::Rows { live, ids }, Some(listing));
                let first = first.into_iter().map(|batch| Frame::of_batch(batch, ids));
                let tap = channel.add_client(&mut channel.source.lock(), first);
                channels.insert(name, Arc::downgrade(&channel));
                return Ok(tap);
            };
            drop(channels);
            if let Some(tap) = channel.join(&service.db, &mut live, &mut first)? {
                return Ok(tap);
            }
            failed = Some(Arc::downgrade(&channel));
        }
    }

    pub(super) fn of_count(mut live: LiveValue<usize>) -> Self {
        let first = live.try_recv().map(Frame::Count);
        let channel = Channel::new(Cursor::Count(live), None);
        channel.add_client(&mut channel.source.lock(), first)
    }

    /// The frames that bring the client up to the latest commit, without waiting for the debounce.
    /// `next` then leaves them out. It blocks.
    pub fn drain(&self, db: &Database) -> Outcome<Vec<Json>> {
        let mut source = self.channel.source.lock();
        source.hurry(db)?;
        source.bridge_gap(&self.inbox);
        drop(source);
        self.channel.bell.clients.notify_waiters();
        let mut inbox = self.inbox.lock();
        Ok(std::iter::from_fn(|| inbox.pop()).map(Frame::into_json).collect())
    }

    /// Makes `next` give this error.
    pub fn fail(&self, failure: Failure) {
        self.inbox.lock().failure = Some(failure);
        self.channel.bell.clients.notify_waiters();
    }

    pub(super) async fn next(&self, service: &Arc<Service>) -> Outcome<Json> {
        loop {
            let change = self.channel.bell.clients.notified();
            match self.next_step()? {
                Step::Send(frame) => return Ok(frame.into_json()),
                Step::Sleep(time) => tasks::sleep(time).await,
                Step::Wait => change.await,
                Step::Refill if self.refill_if_quick()? => {}
                Step::Refill => {
                    let tap = self.clone();
                    service.offload(move |_| tap.refill(&mut tap.channel.source.lock())).await?;
                }
            }
        }
    }

    fn next_step(&self) -> Outcome<Step> {
        let mut inbox = self.inbox.lock();
        if let Some(failure) = &inbox.failure {
            return Err(failure.clone());
        }
        if let Some((_, Timing::Early)) = inbox.frames.front() {
            let left = self.channel.debounce.saturating_sub(now() - inbox.last_sent);
            if !left.is_zero() {
                return Ok(Step::Sleep(left));
            }
        }
        Ok(match inbox.pop() {
            Some(frame) => Step::Send(frame),
            None if inbox.gap.is_some() || self.channel.bell.has_rung.load(SeqCst) => Step::Refill,
            None => Step::Wait,
        })
    }

    /// False if an async worker would have to wait or work for long.
    fn refill_if_quick(&self) -> Outcome<bool> {
        match self.channel.source.try_lock() {
            Some(mut source) if source.rows() <= LARGE_RESULT => {
                self.refill(&mut source).map(|()| true)
            }
            _ => Ok(false),
        }
    }

    /// The cursor is asked only for an empty inbox, so that its end overtakes no frame.
    fn refill(&self, source: &mut Source) -> Outcome<()> {
        source.bridge_gap(&self.inbox);
        let is_empty = self.inbox.lock().frames.is_empty();
        if is_empty { source.advance(&self.channel.bell) } else { Ok(()) }
    }
}
