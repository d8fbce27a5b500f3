//! Where a subscriber's changes wait. The writer and the reader share only this.
//!
//! Invariant: a reader sees the end only after everything that was delivered before it, and one
//! that found nothing is woken when there is something.

use std::sync::{Arc, Weak};
use std::task::Waker;

use super::delta::{Delta, Net, News, Whole};
use super::pace::{Gate, Pace, Verdict};
use super::wakeups::Wakeups;
use crate::error::{Error, catch_panic};
use crate::runtime::sync::Mutex;
use crate::runtime::{after, now, spawn};

pub(super) type WakeFn = Arc<dyn Fn() + Send + Sync>;

/// Told why a subscription ended early.
pub(crate) trait Failures: Send + Sync {
    fn subscription_failed(&self, error: Error);
}

pub(crate) struct Mailbox {
    inner: Mutex<Inner>,
    failures: Weak<dyn Failures>,
}

#[derive(Default)]
struct Inner {
    /// What `net` applies to, if not to the rows that the reader has.
    whole: Option<Whole>,
    net: Net,
    seq: u64,
    pace: Pace,
    gate: Gate,
    task: Option<Waker>,
    callback: Option<WakeFn>,
    calling: Calling,
    ended: bool,
    error: Option<Error>,
}

impl Inner {
    fn hand_over(&mut self, news: &mut News) {
        self.gate.shut();
        news.whole = self.whole.take();
        self.net.drain_into(&mut news.deltas);
    }
}

/// The callback has one call under way at most. So one that writes does not recurse, and one that
/// blocks holds one thread.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Calling {
    #[default]
    Idle,
    Running,
    RunningAndDueAgain,
}

/// What a reader finds.
pub(super) enum Taken {
    Deltas { seq: u64 },
    Nothing,
    Ended,
}

/// A mailbox equals only itself.
impl PartialEq for Mailbox {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Mailbox {}

impl std::hash::Hash for Mailbox {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}

impl Mailbox {
    pub fn new(pace: Pace, failures: Weak<dyn Failures>) -> Arc<Self> {
        Arc::new(Self { inner: Mutex::new(Inner { pace, ..Inner::default() }), failures })
    }

    #[inline]
    fn act(self: &Arc<Self>, inner: &mut Inner, verdict: Verdict, wakeups: &mut Wakeups) {
        match verdict {
            Verdict::Release => {
                wakeups.add_task(inner.task.take());
                if inner.callback.is_some() {
                    wakeups.add_callback_of(self);
                }
            }
            Verdict::HoldUntil(moment) => {
                let mailbox = Arc::downgrade(self);
                after(moment, move || {
                    if let Some(mailbox) = mailbox.upgrade() {
                        mailbox.on_time(&mut Wakeups::default());
                    }
                });
            }
            Verdict::Nothing => {}
        }
    }

    fn on_time(self: &Arc<Self>, wakeups: &mut Wakeups) {
        let inner = &mut *self.inner.lock();
        let verdict = inner.gate.on_time(inner.pace, now);
        self.act(inner, verdict, wakeups);
    }

    /// Runs the callback, with no lock held. If it panics, the subscription ends.
    pub(super) fn call_back(self: Arc<Self>) {
        let Some(callback) = self.begin_call() else { return };
        let outcome = catch_panic(|| {
            callback();
            Ok(())
        });
        let mut inner = self.inner.lock();
        let calling = std::mem::take(&mut inner.calling);
        let failed = inner.callback.take_if(|_| outcome.is_err());
        drop(inner);
        drop(failed);
        if let Err(error) = outcome {
            self.end(Some(error), &mut Wakeups::default());
        } else if calling == Calling::RunningAndDueAgain {
            // Not here, or steady writes by others could keep this thread for ever.
            spawn(move || self.call_back());
        }
    }

    fn begin_call(&self) -> Option<WakeFn> {
        let mut inner = self.inner.lock();
        if inner.calling != Calling::Idle {
            inner.calling = Calling::RunningAndDueAgain;
            return None;
        }
        let callback = inner.callback.clone()?;
        inner.calling = Calling::Running;
        Some(callback)
    }

    /// Adds one commit's deltas. Those that show nothing wait for the next that do.
    #[inline]
    pub(super) fn deliver(
        self: &Arc<Self>,
        deltas: impl IntoIterator<Item = Delta>,
        seq: u64,
        shows: bool,
        wakeups: &mut Wakeups,
    ) {
        self.receive(seq, shows, wakeups, |inner| {
            deltas.into_iter().for_each(|delta| inner.net.push(delta));
            inner.net.len()
        });
    }

    /// Puts a commit's result in place of whatever is pending.
    pub(super) fn deliver_whole(
        self: &Arc<Self>,
        rows: Whole,
        seq: u64,
        shows: bool,
        wakeups: &mut Wakeups,
    ) {
        self.receive(seq, shows, wakeups, |inner| {
            let pending = rows.len();
            inner.whole = Some(rows);
            inner.net = Net::default();
            pending
        });
    }

    /// `store` takes a commit in, and gives how many rows are then pending.
    #[inline]
    fn receive(
        self: &Arc<Self>,
        seq: u64,
        shows: bool,
        wakeups: &mut Wakeups,
        store: impl FnOnce(&mut Inner) -> usize,
    ) {
        let inner = &mut *self.inner.lock();
        if inner.ended {
            return;
        }
        let pending = store(inner);
        inner.seq = seq;
        if shows {
            let verdict = inner.gate.on_change(inner.pace, pending, now);
            self.act(inner, verdict, wakeups);
        }
    }

    /// The reader is gone, and must not be woken again.
    pub fn abandon(&self) {
        let old =
            std::mem::replace(&mut *self.inner.lock(), Inner { ended: true, ..Inner::default() });
        drop(old);
    }

    /// Makes what is pending ready at once.
    pub(super) fn release(self: &Arc<Self>, wakeups: &mut Wakeups) {
        let inner = &mut *self.inner.lock();
        inner.gate.force();
        self.act(inner, Verdict::Release, wakeups);
    }

    /// What is pending can still be taken, and then the stream ends.
    pub(super) fn end(self: &Arc<Self>, error: Option<Error>, wakeups: &mut Wakeups) {
        let mut inner = self.inner.lock();
        if std::mem::replace(&mut inner.ended, true) {
            return;
        }
        inner.error.clone_from(&error);
        inner.gate.force();
        self.act(&mut inner, Verdict::Release, wakeups);
        drop(inner);
        if let Some((failures, error)) = self.failures.upgrade().zip(error) {
            failures.subscription_failed(error);
        }
    }

    /// Moves a ready batch into `news`. If there is none, `waker` is woken when there is.
    pub(super) fn take(&self, news: &mut News, waker: Option<&Waker>) -> Taken {
        let inner = &mut *self.inner.lock();
        inner.gate.on_time(inner.pace, now);
        if inner.gate.is_open() {
            inner.hand_over(news);
            return Taken::Deltas { seq: inner.seq };
        }
        if inner.ended {
            debug_assert_eq!(inner.net.len(), 0, "the end must not overtake a change");
            return Taken::Ended;
        }
        if let Some(waker) = waker {
            inner.task = Some(waker.clone());
        }
        Taken::Nothing
    }

    /// Moves whatever is pending into `news`, ready or not.
    pub(super) fn take_pending(&self, news: &mut News) {
        let inner = &mut *self.inner.lock();
        inner.gate.on_time(inner.pace, now);
        inner.hand_over(news);
    }

    /// Sets the callback, and calls it if something is ready here or, says `ready`, elsewhere.
    pub(super) fn wake_with(self: &Arc<Self>, callback: WakeFn, ready: bool) {
        let mut inner = self.inner.lock();
        let previous = inner.callback.replace(callback);
        let ready = ready || inner.gate.is_open();
        drop(inner);
        drop(previous);
        if ready {
            Arc::clone(self).call_back();
        }
    }

    /// Hands the waiting task and the callback to the mailbox that replaces this one, and wakes them.
    pub(super) fn pass_on_to(&self, next: &Arc<Mailbox>) {
        let (task, callback) = {
            let mut inner = self.inner.lock();
            (inner.task.take(), inner.callback.take())
        };
        if let Some(task) = task {
            task.wake();
        }
        if let Some(callback) = callback {
            next.wake_with(callback, true);
        }
    }

    pub(super) fn pace(&self) -> Pace {
        self.inner.lock().pace
    }

    pub(super) fn set_pace(&self, pace: Pace) {
        self.inner.lock().pace = pace;
    }

    pub(super) fn error(&self) -> Option<Error> {
        self.inner.lock().error.clone()
    }
}
