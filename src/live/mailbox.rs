//! Where a subscriber's changes wait. The writer and the reader share only this.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Instant;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::delta::{Delta, Net};
use super::pace::{Gate, Pace, Verdict};
use super::timer;
use super::view::panic_error;
use crate::error::Error;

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
    net: Net,
    seq: u64,
    pace: Pace,
    gate: Gate,
    task: Option<Waker>,
    callback: Option<WakeFn>,
    ended: bool,
    error: Option<Error>,
}

/// What a reader finds.
pub(super) enum Taken {
    Deltas { seq: u64 },
    Nothing,
    Ended,
}

/// Readers to wake, which is put off until no lock of ours is held.
#[derive(Default)]
#[must_use]
pub(crate) struct Wakeups(SmallVec<[Wakeup; 2]>);

enum Wakeup {
    Task(Waker),
    Callback(WakeFn, Arc<Mailbox>),
}

impl Wakeups {
    #[inline]
    pub fn fire(self) {
        for wakeup in self.0 {
            match wakeup {
                Wakeup::Task(waker) => waker.wake(),
                Wakeup::Callback(callback, mailbox) => {
                    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| callback())) {
                        mailbox.inner.lock().callback = None;
                        let mut wakeups = Wakeups::default();
                        mailbox.end(Some(panic_error(&*panic)), &mut wakeups);
                        wakeups.fire();
                    }
                }
            }
        }
    }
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
                if let Some(task) = inner.task.take() {
                    wakeups.0.push(Wakeup::Task(task));
                }
                if let Some(callback) = &inner.callback {
                    wakeups.0.push(Wakeup::Callback(Arc::clone(callback), Arc::clone(self)));
                }
            }
            Verdict::HoldUntil(moment) => {
                let mailbox = Arc::downgrade(self);
                timer::after(moment, move || {
                    mailbox.upgrade().into_iter().for_each(|mailbox| mailbox.on_time())
                });
            }
            Verdict::Nothing => {}
        }
    }

    fn on_time(self: &Arc<Self>) {
        let mut wakeups = Wakeups::default();
        let mut inner = self.inner.lock();
        let pace = inner.pace;
        let verdict = inner.gate.on_time(pace, Instant::now);
        self.act(&mut inner, verdict, &mut wakeups);
        drop(inner);
        wakeups.fire();
    }

    /// Adds one commit's deltas. Those that show nothing wait for the next that do.
    #[inline]
    pub(super) fn deliver(
        self: &Arc<Self>,
        deltas: &[Delta],
        seq: u64,
        shows: bool,
        wakeups: &mut Wakeups,
    ) {
        let inner = &mut *self.inner.lock();
        if inner.ended {
            return;
        }
        deltas.iter().for_each(|delta| inner.net.push(delta.clone()));
        inner.seq = seq;
        if shows {
            let verdict = inner.gate.on_change(inner.pace, inner.net.len(), Instant::now);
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
        drop(inner);
        if let Some((failures, error)) = self.failures.upgrade().zip(error) {
            failures.subscription_failed(error);
        }
        self.release(wakeups);
    }

    /// Moves a ready batch, or with `force` whatever is pending, into `deltas`. If there is none,
    /// `waker` is woken when there is.
    #[inline]
    pub(super) fn take(
        &self,
        deltas: &mut Vec<Delta>,
        force: bool,
        waker: Option<&Waker>,
    ) -> Taken {
        let inner = &mut *self.inner.lock();
        inner.gate.on_time(inner.pace, Instant::now);
        if force || inner.gate.is_open() {
            inner.gate.shut();
            inner.net.drain_into(deltas);
            return Taken::Deltas { seq: inner.seq };
        }
        if inner.ended {
            return Taken::Ended;
        }
        if let Some(waker) = waker {
            inner.task = Some(waker.clone());
        }
        Taken::Nothing
    }

    /// Sets the callback, and calls it if something is ready here or, says `ready`, elsewhere.
    pub(super) fn wake_with(self: &Arc<Self>, callback: WakeFn, ready: bool) {
        let mut inner = self.inner.lock();
        let previous = inner.callback.replace(Arc::clone(&callback));
        let ready = ready || inner.gate.is_open();
        drop(inner);
        drop(previous);
        Wakeups(ready.then(|| Wakeup::Callback(callback, Arc::clone(self))).into_iter().collect())
            .fire();
    }

    /// Hands the waiting task and the callback to the mailbox that replaces this one, and wakes them.
    pub(super) fn pass_on_to(&self, next: &Arc<Mailbox>) {
        let (task, callback) = {
            let mut inner = self.inner.lock();
            (inner.task.take(), inner.callback.take())
        };
        task.into_iter().for_each(Waker::wake);
        callback.into_iter().for_each(|callback| next.wake_with(callback, true));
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
