//! Threads for what must not block an executor.

use std::cell::Cell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use parking_lot::{Condvar, Mutex};

use crate::error::{Error, ErrorKind, Result};
use crate::live::panic_error;

type Task = Box<dyn FnOnce() + Send>;

const IDLE_LIFETIME: Duration = Duration::from_secs(2);

thread_local! {
    /// The address of the queue that this thread serves.
    static SERVING: Cell<usize> = const { Cell::new(0) };
}

/// Runs tasks in order on one thread, which exists only while there is work.
pub(super) struct Worker(Arc<Queue>);

struct Queue {
    name: &'static str,
    /// The tasks, and whether a thread is serving them.
    tasks: Mutex<(VecDeque<Task>, bool)>,
    arrived: Condvar,
}

impl Worker {
    pub fn new(name: &'static str) -> Self {
        Self(Arc::new(Queue { name, tasks: Mutex::default(), arrived: Condvar::new() }))
    }

    pub fn is_this_thread(&self) -> bool {
        SERVING.get() == Arc::as_ptr(&self.0).addr()
    }

    pub fn push(&self, task: impl FnOnce() + Send + 'static) {
        let mut tasks = self.0.tasks.lock();
        tasks.0.push_back(Box::new(task));
        if std::mem::replace(&mut tasks.1, true) {
            self.0.arrived.notify_one();
            return;
        }
        drop(tasks);
        let queue = Arc::clone(&self.0);
        if std::thread::Builder::new()
            .name(self.0.name.to_owned())
            .spawn(move || queue.serve(IDLE_LIFETIME))
            .is_err()
        {
            // Blocking the caller is better than losing its write.
            self.0.serve(Duration::ZERO);
        }
    }

    pub fn run<R: Send + 'static, F: FnOnce() -> Result<R> + Send + 'static>(
        &self,
        task: F,
    ) -> impl Future<Output = Result<R>> + use<R, F> {
        let (reply, answer) = oneshot::channel();
        self.push(move || drop(reply.send(guarded(task))));
        answered(answer)
    }
}

impl Queue {
    fn serve(self: &Arc<Self>, patience: Duration) {
        let outer = SERVING.replace(Arc::as_ptr(self).addr());
        let mut tasks = self.tasks.lock();
        loop {
            if let Some(task) = tasks.0.pop_front() {
                // A task that panics drops its reply, which tells whoever waits for it.
                parking_lot::MutexGuard::unlocked(&mut tasks, || {
                    drop(catch_unwind(AssertUnwindSafe(task)))
                });
            } else if self.arrived.wait_for(&mut tasks, patience).timed_out() && tasks.0.is_empty()
            {
                *tasks = (VecDeque::new(), false);
                return SERVING.set(outer);
            }
        }
    }
}

/// Turns a panic, which can only be a user's closure's, into an error.
#[inline]
pub(super) fn guarded<R>(task: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(task)).unwrap_or_else(|panic| Err(panic_error(&*panic)))
}

pub(super) async fn answered<R>(answer: oneshot::Receiver<Result<R>>) -> Result<R> {
    answer.await.unwrap_or_else(|_| {
        Err(Error::new(ErrorKind::OutcomeUnknown, "a background task ended without an answer"))
    })
}

/// Runs a slow task on a thread of its own. It goes on if the future is dropped.
pub(in crate::database) async fn offload<R: Send + 'static>(
    task: impl FnOnce() -> Result<R> + Send + 'static,
) -> Result<R> {
    let (reply, answer) = oneshot::channel();
    std::thread::Builder::new()
        .name("rilldb-io".to_owned())
        .spawn(move || drop(reply.send(guarded(task))))?;
    answered(answer).await
}
