//! The queues of `on_commit` hooks, and the thread that callbacks run on.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::{Poll, Waker};
use std::time::Duration;

use futures::channel::oneshot;
use parking_lot::{Condvar, Mutex};
use tokio::runtime;

use super::bus::Bus;
use super::worker::Worker;
use crate::commit::Commit;
use crate::error::{Error, ErrorKind, Result};
use crate::live::{Failures, spawn_runtime};

/// With this many commits waiting for a hook, writes wait too.
const FULL: usize = 1024;
/// Commits that cannot wait (the hook's own, the file's, other processes') end the hook here.
const OVERFLOW: usize = 65_536;
/// How long anybody waits for a hook that makes no progress.
const PATIENCE: Duration = Duration::from_secs(5);

thread_local! {
    static IN_HOOK: Cell<bool> = const { Cell::new(false) };
}

#[inline]
pub(super) fn in_hook() -> bool {
    IN_HOOK.get()
}

/// Polls `future` with its writes marked as a hook's.
pub(in crate::database) async fn as_hook<F: Future>(future: F) -> F::Output {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IN_HOOK.set(self.0);
        }
    }
    let mut future = std::pin::pin!(future);
    std::future::poll_fn(|context| {
        let _restore = Restore(IN_HOOK.replace(true));
        future.as_mut().poll(context)
    })
    .await
}

#[derive(Default)]
pub(in crate::database) struct HookQueue {
    backlog: Mutex<Backlog>,
    progress: Condvar,
}

#[derive(Default)]
struct Backlog {
    /// The first stays here while the hook works on it.
    commits: VecDeque<Commit>,
    task: Option<Waker>,
    ended: bool,
}

impl HookQueue {
    pub async fn next(&self) -> Option<Commit> {
        std::future::poll_fn(|context| {
            let mut backlog = self.backlog.lock();
            if backlog.commits.is_empty() && !backlog.ended {
                backlog.task = Some(context.waker().clone());
                return Poll::Pending;
            }
            Poll::Ready(backlog.commits.front().cloned())
        })
        .await
    }

    pub fn done(&self) {
        self.backlog.lock().commits.pop_front();
        self.progress.notify_all();
    }

    pub fn end(&self) {
        let old = std::mem::replace(
            &mut *self.backlog.lock(),
            Backlog { ended: true, ..Backlog::default() },
        );
        self.progress.notify_all();
        old.task.into_iter().for_each(Waker::wake);
    }

    /// False if the hook made no progress for too long.
    fn wait_until_below(&self, limit: usize) -> bool {
        let mut backlog = self.backlog.lock();
        while backlog.commits.len() >= limit {
            if self.progress.wait_for(&mut backlog, PATIENCE).timed_out() {
                return false;
            }
        }
        true
    }
}

pub(in crate::database) struct Hooks {
    queues: Mutex<Vec<Arc<HookQueue>>>,
    /// The length of `queues`, so that a database without hooks takes no lock for them.
    count: AtomicUsize,
    runtime: Mutex<Option<(runtime::Handle, oneshot::Sender<()>)>>,
    pub(super) writer: Worker,
}

impl Default for Hooks {
    fn default() -> Self {
        Self {
            queues: Mutex::default(),
            count: AtomicUsize::new(0),
            runtime: Mutex::default(),
            writer: Worker::new("rilldb-hook-writer"),
        }
    }
}

impl Hooks {
    pub fn add(&self) -> Arc<HookQueue> {
        let (queue, mut queues) = (Arc::default(), self.queues.lock());
        queues.push(Arc::clone(&queue));
        self.count.store(queues.len(), Release);
        queue
    }

    /// The runtime of this database's callback thread.
    pub fn runtime(&self) -> Result<runtime::Handle> {
        let mut runtime = self.runtime.lock();
        let started = runtime.take().map_or_else(|| spawn_runtime("rilldb-callbacks"), Ok)?;
        Ok(runtime.insert(started).0.clone())
    }

    #[inline]
    pub(super) fn feed(&self, commit: &Commit, bus: &Bus) {
        if self.count.load(Acquire) == 0 {
            return;
        }
        let mut queues = self.queues.lock();
        queues.retain(|queue| {
            let mut backlog = queue.backlog.lock();
            if backlog.commits.len() >= OVERFLOW {
                drop(backlog);
                queue.end();
                bus.subscription_failed(Error::new(
                    ErrorKind::Limit,
                    format!("an `on_commit` hook fell {OVERFLOW} commits behind"),
                ));
                return false;
            }
            if !backlog.ended {
                backlog.commits.push_back(commit.clone());
                backlog.task.take().into_iter().for_each(Waker::wake);
            }
            !backlog.ended
        });
        self.count.store(queues.len(), Release);
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.count.load(Acquire) > 0
            && self.queues.lock().iter().any(|queue| queue.backlog.lock().commits.len() >= FULL)
    }

    pub(super) fn wait_for_room(&self) -> Result<()> {
        let queues = self.queues.lock().clone();
        if queues.iter().all(|queue| queue.wait_until_below(FULL)) {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Busy,
            format!(
                "an `on_commit` hook is {FULL} commits behind and has been stuck for {PATIENCE:?}; nothing was written"
            ),
        ))
    }

    /// Lets the hooks finish what they have, unless one is stuck.
    pub(super) fn drain(&self) {
        let queues = self.queues.lock().clone();
        for queue in queues {
            queue.wait_until_below(1);
        }
    }

    /// Each hook still gets the commits that it has waiting.
    pub(super) fn close(&self) {
        for queue in self.queues.lock().drain(..) {
            let mut backlog = queue.backlog.lock();
            backlog.ended = true;
            backlog.task.take().into_iter().for_each(Waker::wake);
        }
    }
}
