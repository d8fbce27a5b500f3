//! The one queue of writes that could not run at once.
//!
//! Tasks run one at a time, in the order in which they were pushed. There is one exception: while
//! a hook is too far behind, writes are held for it, and the tasks of hooks pass those, because the
//! hook cannot catch up without them.
//!
//! Invariant: whenever a task could run, a thread is serving the queue. That thread runs nothing
//! that may wait for the queue. A task that cannot block keeps its [`Place`] instead, and serving
//! goes on when it lets go.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::runtime::sync::{AtomicUsize, Condvar, Mutex, MutexGuard};
use crate::runtime::{Instant, after, now, spawn};

/// How long anybody waits for something that makes no progress.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);
/// With this many bytes of detached writes waiting, the next one waits for room.
pub(super) const DETACHED_BYTES: usize = 64 << 20;
/// How much more is taken from callers that cannot wait.
const RESERVE_BYTES: usize = 16 << 20;

/// Whoever must keep up with the writes.
pub(super) trait Backpressure: Send + Sync + 'static {
    /// When it last made progress, if it is too far behind. Once it no longer is, it must call
    /// [`WriteQueue::resume`].
    fn full_since(&self) -> Option<Instant>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// It is held while a hook is too far behind.
    Write,
    /// It commits nothing, and only keeps its place behind the writes.
    Marker,
    /// It passes whatever is held.
    FromHook,
}

/// What a detached write does when the queue is full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WhenFull {
    Wait,
    /// The queue may be waiting for the caller.
    UseReserve,
}

type Task = Box<dyn FnOnce(Place) + Send>;

struct Entry {
    /// It rises through the line.
    number: u64,
    task: Task,
    kind: Kind,
    /// Zero for as long as somebody waits for it.
    bytes: usize,
    since: Instant,
}

#[derive(Default)]
struct Line {
    /// Those that came to the front while there was no room, and those behind them.
    held: VecDeque<Entry>,
    /// All of these were pushed after all that are held.
    waiting: VecDeque<Entry>,
    pushed: u64,
    is_served: bool,
    /// Whether a task has returned with its place, and nobody is serving meanwhile.
    is_place_kept: bool,
    is_alarm_set: bool,
    /// While it is above zero, nothing is held.
    flushes: usize,
    bytes: usize,
    /// Since when a detached write has been waiting for room without any task finishing.
    stalled_since: Option<Instant>,
}

pub(super) struct WriteQueue {
    line: Mutex<Line>,
    has_moved: Condvar,
    /// The tasks that have not finished. It changes only with `line` locked.
    len: AtomicUsize,
    backpressure: Arc<dyn Backpressure>,
}

/// The front of the queue. Dropping it says that the task's effect is visible.
pub(super) struct Place {
    queue: Arc<WriteQueue>,
    bytes: usize,
    is_refused: bool,
}

/// Held by whoever waits for a task. If it is dropped before the task begins, the task counts as
/// detached, or is withdrawn if there is no room for that.
pub(super) struct Ticket {
    queue: Arc<WriteQueue>,
    number: u64,
    bytes: usize,
}

/// While it lives, no write is held.
pub(super) struct Flush<'q>(&'q WriteQueue);

struct Ready {
    task: Task,
    place: Place,
}

impl WriteQueue {
    pub fn new(backpressure: Arc<dyn Backpressure>) -> Arc<Self> {
        Arc::new(Self {
            line: Mutex::default(),
            has_moved: Condvar::new(),
            len: AtomicUsize::new(0),
            backpressure,
        })
    }

    /// Whether a task of this kind would run at once, so that its caller may as well run it.
    #[inline]
    pub fn is_clear_for(&self, kind: Kind) -> bool {
        // Pairs with the release in `Place::drop`: whoever reads zero sees what the tasks did.
        self.len.load(Acquire) == 0
            && (kind != Kind::Write || self.backpressure.full_since().is_none())
    }

    /// For a small task, of which there cannot be many.
    pub fn push(self: &Arc<Self>, kind: Kind, task: impl FnOnce(Place) + Send + 'static) {
        self.add(self.line.lock(), kind, 0, Box::new(task));
    }

    /// For a task that holds `bytes` and that somebody waits for.
    pub fn push_awaited(
        self: &Arc<Self>,
        kind: Kind,
        bytes: usize,
        task: impl FnOnce(Place) + Send + 'static,
    ) -> Ticket {
        let number = self.add(self.line.lock(), kind, 0, Box::new(task));
        Ticket { queue: Arc::clone(self), number, bytes }
    }

    /// For a task that holds `bytes` and that nobody waits for.
    pub fn push_detached(
        self: &Arc<Self>,
        kind: Kind,
        bytes: usize,
        when_full: WhenFull,
        task: impl FnOnce(Place) + Send + 'static,
    ) -> Result<()> {
        let mut line = self.line.lock();
        let limit = match when_full {
            WhenFull::Wait => DETACHED_BYTES,
            WhenFull::UseReserve => DETACHED_BYTES + RESERVE_BYTES,
        };
        while line.bytes >= limit {
            let deadline = *line.stalled_since.get_or_insert_with(now) + PATIENCE;
            if when_full == WhenFull::UseReserve || now() >= deadline {
                let message = format!(
                    "{} MiB of detached writes are waiting and cannot move; this one was not made",
                    limit >> 20
                );
                return Err(Error::new(ErrorKind::Busy, message));
            }
            self.has_moved.wait_until(&mut line, deadline);
        }
        self.add(line, kind, bytes, Box::new(task));
        Ok(())
    }

    /// Blocks until everything that was pushed before has finished.
    pub fn wait_for_earlier(self: &Arc<Self>) {
        if self.is_clear_for(Kind::Marker) {
            return;
        }
        let reached = Arc::new((Mutex::new(false), Condvar::new()));
        let signal = Arc::clone(&reached);
        self.push(Kind::Marker, move |place| {
            drop(place);
            *signal.0.lock() = true;
            signal.1.notify_all();
        });
        let mut is_reached = reached.0.lock();
        while !*is_reached {
            reached.1.wait(&mut is_reached);
        }
    }

    pub fn flush(self: &Arc<Self>) -> Flush<'_> {
        let mut line = self.line.lock();
        line.flushes += 1;
        self.serve_if_ready(line);
        Flush(self)
    }

    /// Looks at the held writes again.
    pub fn resume(self: &Arc<Self>) {
        self.serve_if_ready(self.line.lock());
    }

    /// Gives the task's number.
    fn add(
        self: &Arc<Self>,
        mut line: MutexGuard<'_, Line>,
        kind: Kind,
        bytes: usize,
        task: Task,
    ) -> u64 {
        // Whoever must come after this task is ordered after this call by other means.
        self.len.fetch_add(1, Relaxed);
        line.bytes += bytes;
        line.pushed += 1;
        let number = line.pushed;
        line.waiting.push_back(Entry { number, task, kind, bytes, since: now() });
        self.serve_if_ready(line);
        number
    }

    fn serve_if_ready(self: &Arc<Self>, mut line: MutexGuard<'_, Line>) {
        if line.is_served {
            return;
        }
        let Some(first) = self.take_ready(&mut line) else { return };
        line.is_served = true;
        drop(line);
        let queue = Arc::clone(self);
        spawn(move || queue.serve(Some(first)));
    }

    fn serve(self: &Arc<Self>, mut next: Option<Ready>) {
        while let Some(Ready { task, place }) = next {
            // A task that panics drops its reply, which tells whoever waits for it.
            let _ = catch_unwind(AssertUnwindSafe(|| task(place)));
            next = self.next_to_serve();
        }
    }

    fn next_to_serve(self: &Arc<Self>) -> Option<Ready> {
        let mut line = self.line.lock();
        debug_assert!(line.is_served);
        if self.len.load(Relaxed) > line.held.len() + line.waiting.len() {
            line.is_place_kept = true;
            return None;
        }
        let next = self.take_ready(&mut line);
        if next.is_none() {
            line.is_served = false;
            if line.held.is_empty() {
                line.held.shrink_to(4);
            }
            line.waiting.shrink_to(4);
        }
        next
    }

    /// The rule of order. Backpressure is read with `line` locked, so no `resume` can be missed.
    fn take_ready(self: &Arc<Self>, line: &mut Line) -> Option<Ready> {
        let full_since = if line.flushes == 0 { self.backpressure.full_since() } else { None };
        let held_until = |entry: &Entry| {
            let full_since = full_since.filter(|_| entry.kind == Kind::Write)?;
            Some(full_since.max(entry.since) + PATIENCE)
        };
        loop {
            let deadline = line.held.front().and_then(held_until);
            if deadline.is_none_or(|deadline| now() >= deadline)
                && let Some(entry) = line.held.pop_front()
            {
                return Some(self.ready(entry, deadline));
            }
            let Some(entry) = line.waiting.pop_front() else {
                if let Some(deadline) = deadline {
                    self.set_alarm(line, deadline);
                }
                return None;
            };
            let is_free = line.held.is_empty() && held_until(&entry).is_none();
            if is_free || entry.kind == Kind::FromHook {
                return Some(self.ready(entry, None));
            }
            line.held.push_back(entry);
        }
    }

    fn ready(self: &Arc<Self>, entry: Entry, missed_deadline: Option<Instant>) -> Ready {
        let is_refused = missed_deadline.is_some();
        let place = Place { queue: Arc::clone(self), bytes: entry.bytes, is_refused };
        Ready { task: entry.task, place }
    }

    /// One alarm is enough, because the deadline of the first held write never moves closer.
    fn set_alarm(self: &Arc<Self>, line: &mut Line, deadline: Instant) {
        if std::mem::replace(&mut line.is_alarm_set, true) {
            return;
        }
        let queue = Arc::downgrade(self);
        after(deadline, move || {
            let Some(queue) = queue.upgrade() else { return };
            let mut line = queue.line.lock();
            line.is_alarm_set = false;
            queue.serve_if_ready(line);
        });
    }
}

impl Place {
    /// Fails if the write was held for a hook that then got stuck.
    pub fn check(&self) -> Result<()> {
        if !self.is_refused {
            return Ok(());
        }
        let message = format!(
            "an `on_commit` hook is too far behind and has been stuck for {PATIENCE:?}; nothing was written"
        );
        Err(Error::new(ErrorKind::Busy, message))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut line = self.queue.line.lock();
        line.bytes -= self.bytes;
        self.queue.len.fetch_sub(1, Release);
        if line.stalled_since.take().is_some() {
            self.queue.has_moved.notify_all();
        }
        if std::mem::take(&mut line.is_place_kept) {
            drop(line);
            let queue = Arc::clone(&self.queue);
            spawn(move || queue.serve(queue.next_to_serve()));
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut guard = self.queue.line.lock();
        let line = &mut *guard;
        let is_held = line.held.back().is_some_and(|last| self.number <= last.number);
        let entries = if is_held { &mut line.held } else { &mut line.waiting };
        let Ok(at) = entries.binary_search_by_key(&self.number, |entry| entry.number) else {
            return;
        };
        if line.bytes < DETACHED_BYTES {
            entries[at].bytes = self.bytes;
            line.bytes += self.bytes;
            return;
        }
        let _dropped_outside_the_lock = entries.remove(at);
        self.queue.len.fetch_sub(1, Release);
        self.queue.serve_if_ready(guard);
    }
}

impl Drop for Flush<'_> {
    fn drop(&mut self) {
        self.0.line.lock().flushes -= 1;
    }
}
