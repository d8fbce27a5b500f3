//! `on_commit` hooks: the commits that wait for each, and holding writes back for one that lags.

use std::panic::AssertUnwindSafe;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

use futures::FutureExt;
use parking_lot::{Condvar, Mutex};

use super::Engine;
use super::backlog::{Backlog, Weighing};
use super::bus::Bus;
use super::queue::{Backpressure, PATIENCE, WriteQueue};
use super::role::{RoleGuard, in_role};
use crate::commit::Commit;
use crate::error::{Error, ErrorKind, Result, panic_error};
use crate::live::{Failures, Wakeups};
use crate::notice::{Notice, NoticeKind};
use crate::runtime::{Instant, Lane, Task, now, spawn_on_callers_runtime};

/// How far a hook is behind. The commit that it is working on counts, but not its bytes.
struct Lag {
    commits: usize,
    bytes: usize,
}

/// From here on, writes are held.
const FULL: Lag = Lag { commits: 1024, bytes: 32 << 20 };
/// Commits that cannot wait (the hook's own, the file's, other processes') end the hook here.
const OVERFLOW: Lag = Lag { commits: 65_536, bytes: 256 << 20 };

/// The commits of one hook.
struct HookQueue {
    state: Mutex<State>,
    has_progressed: Condvar,
    writes: Weak<WriteQueue>,
}

struct State {
    /// The number of the commit that the hook is working on.
    current: Option<u64>,
    waiting: Backlog,
    /// While it is full: when it became so, or last finished a commit.
    full_since: Option<Instant>,
    task: Option<Waker>,
    is_ended: bool,
}

impl State {
    fn has_reached(&self, lag: Lag) -> bool {
        self.waiting.len() + usize::from(self.current.is_some()) >= lag.commits
            || self.waiting.bytes() >= lag.bytes
    }

    fn first_unfinished(&self) -> Option<u64> {
        self.current.or_else(|| self.waiting.iter().next().map(Commit::seq))
    }
}

impl HookQueue {
    /// Ends the work on the last commit, and waits for the next. `None` after the last one.
    async fn next(&self) -> Option<Commit> {
        let next = |context: &mut std::task::Context<'_>| {
            self.advance(|state| {
                let next = state.waiting.pop();
                state.current = next.as_ref().map(Commit::seq);
                if next.is_some() || state.is_ended {
                    return Poll::Ready(next);
                }
                state.task = Some(context.waker().clone());
                Poll::Pending
            })
        };
        std::future::poll_fn(next).await
    }

    /// Forgets what is waiting. A call that is under way goes on, but nobody waits for it.
    fn cancel(&self) {
        let (_forgotten, task) = self.advance(|state| {
            state.is_ended = true;
            state.current = None;
            (state.waiting.take(), state.task.take())
        });
        if let Some(task) = task {
            task.wake();
        }
    }

    /// Shortens the queue, and tells those who wait for that.
    fn advance<R>(&self, shorten: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let result = shorten(&mut state);
        let was_full = state.full_since.is_some();
        state.full_since = state.has_reached(FULL).then(now);
        let has_made_room = was_full && state.full_since.is_none();
        drop(state);
        self.has_progressed.notify_all();
        if has_made_room && let Some(writes) = self.writes.upgrade() {
            writes.resume();
        }
        result
    }

    fn offer(&self, commit: &Commit, wakeups: &mut Wakeups) -> Result<()> {
        let mut state = self.state.lock();
        if state.has_reached(OVERFLOW) {
            let Lag { commits, bytes } = OVERFLOW;
            let lag = match state.waiting.bytes() >= bytes {
                true => format!("{} MiB", bytes >> 20),
                false => format!("{commits} commits"),
            };
            let message = format!("an `on_commit` hook fell {lag} behind");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        if !state.is_ended {
            state.waiting.push(commit.clone());
            if state.has_reached(FULL) {
                state.full_since.get_or_insert_with(now);
            }
            wakeups.add_task(state.task.take());
        }
        Ok(())
    }

    /// False if the hook made no progress for too long.
    fn wait_until_past(&self, seq: u64) -> bool {
        let mut state = self.state.lock();
        while state.first_unfinished().is_some_and(|first| first <= seq) {
            if self.has_progressed.wait_for(&mut state, PATIENCE).timed_out() {
                return false;
            }
        }
        true
    }
}

pub(super) struct Hooks {
    queues: Mutex<Vec<Arc<HookQueue>>>,
    /// The length of `queues`, so that a database without hooks takes no lock for them.
    count: AtomicUsize,
    writes_started: AtomicUsize,
    weighing: Weighing,
}

impl Hooks {
    pub fn new(weighing: Weighing) -> Self {
        Self { queues: Mutex::default(), count: 0.into(), writes_started: 0.into(), weighing }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count.load(Acquire) == 0
    }

    fn edit(&self, change: impl FnOnce(&mut Vec<Arc<HookQueue>>)) {
        let mut queues = self.queues.lock();
        change(&mut queues);
        self.count.store(queues.len(), Release);
    }

    #[inline]
    pub fn feed(&self, commit: &Commit, bus: &Bus, wakeups: &mut Wakeups) {
        if self.is_empty() {
            return;
        }
        let mut overflowed = Vec::new();
        for queue in self.queues.lock().iter() {
            if let Err(error) = queue.offer(commit, wakeups) {
                overflowed.push((Arc::clone(queue), error));
            }
        }
        for (queue, error) in overflowed {
            self.remove(&queue);
            bus.subscription_failed(error);
        }
    }

    fn remove(&self, queue: &Arc<HookQueue>) {
        self.edit(|queues| queues.retain(|other| !Arc::ptr_eq(other, queue)));
        queue.cancel();
    }

    pub fn note_write(&self) {
        self.writes_started.fetch_add(1, Relaxed);
    }

    /// How often hooks have turned to the write queue. It is read after waiting for them, which
    /// orders it.
    pub fn writes_started(&self) -> usize {
        self.writes_started.load(Relaxed)
    }

    /// Waits until the hooks have finished commit `seq`. False if one is stuck.
    pub fn wait_until_past(&self, seq: u64) -> bool {
        let queues = self.queues.lock().clone();
        let stuck = queues.iter().filter(|queue| !queue.wait_until_past(seq));
        stuck.count() == 0
    }

    /// The earliest commit that some hook has yet to finish.
    #[cfg(all(target_family = "wasm", target_os = "unknown"))]
    pub fn first_unfinished(&self) -> Option<u64> {
        self.queues.lock().iter().filter_map(|queue| queue.state.lock().first_unfinished()).min()
    }

    /// Each hook still gets the commits that it has waiting.
    pub fn close(&self, wakeups: &mut Wakeups) {
        self.edit(|queues| {
            for queue in queues.drain(..) {
                let mut state = queue.state.lock();
                state.is_ended = true;
                wakeups.add_task(state.task.take());
            }
        });
    }
}

impl Backpressure for Hooks {
    #[inline]
    fn full_since(&self) -> Option<Instant> {
        if self.is_empty() {
            return None;
        }
        self.queues.lock().iter().filter_map(|queue| queue.state.lock().full_since).min()
    }
}

/// Ends a hook when dropped. Its task holds one too, so that writes are not held for a hook whose
/// runtime has shut down.
struct Registration {
    hooks: Arc<Hooks>,
    queue: Arc<HookQueue>,
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.hooks.remove(&self.queue);
    }
}

/// Keeps a hook running.
pub(in crate::database) struct RunningHook {
    _registration: Registration,
    /// `None` on the caller's runtime.
    _task: Option<Task>,
}

impl Engine {
    pub(in crate::database) fn start_hook<F>(
        &self,
        hook: impl FnMut(Commit) -> F + Send + 'static,
    ) -> Result<RunningHook>
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        let state = State {
            current: None,
            waiting: Backlog::new(self.hooks.weighing),
            full_since: None,
            task: None,
            is_ended: false,
        };
        let queue = Arc::new(HookQueue {
            state: Mutex::new(state),
            has_progressed: Condvar::new(),
            writes: Arc::downgrade(&self.queue),
        });
        self.hooks.edit(|queues| queues.push(Arc::clone(&queue)));
        self.bus.numbers.note_told();
        let register = || Registration { hooks: Arc::clone(&self.hooks), queue: queue.clone() };
        let future = in_role(RoleGuard::hook, run(hook, register(), Arc::clone(&self.bus)));
        let task = match spawn_on_callers_runtime(Box::pin(future)) {
            // A lane of its own, so that one which blocks holds up no other callback.
            Some(future) => Some(Task::start(&Lane::default(), future)?),
            None => None,
        };
        Ok(RunningHook { _registration: register(), _task: task })
    }
}

async fn run<F: Future<Output = Result<()>>>(
    mut hook: impl FnMut(Commit) -> F,
    registration: Registration,
    bus: Arc<Bus>,
) {
    while let Some(commit) = registration.queue.next().await {
        let seq = commit.seq();
        match AssertUnwindSafe(async { hook(commit).await }).catch_unwind().await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => {
                let error =
                    error.within(format_args!("an `on_commit` hook failed on commit {seq}"));
                bus.notify(Notice::from_error(NoticeKind::SubscriberFailed, error));
            }
            Err(panic) => return bus.subscription_failed(panic_error(&*panic)),
        }
        tokio::task::consume_budget().await;
    }
}
