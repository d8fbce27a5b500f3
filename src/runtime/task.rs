//! A future that holds a thread only while it is being polled, and may block that thread.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Wake, Waker};

use futures::future::BoxFuture;
use parking_lot::Mutex;

use super::lane::Lane;
use super::platform::CallbackScope;
use crate::error::Result;

/// The future lives until it ends or is aborted, or until this and all its wakers are dropped.
pub(crate) struct Task(Arc<Shared>);

struct Shared {
    /// `None` while it is being polled, and once it has ended.
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    lane: Lane,
    scope: CallbackScope,
    is_scheduled: AtomicBool,
    is_aborted: AtomicBool,
}

impl Task {
    /// Polls `future` in `lane`, with what its timers and sockets need in scope.
    pub fn start(lane: &Lane, future: impl Future<Output = ()> + Send + 'static) -> Result<Self> {
        let shared = Arc::new(Shared {
            future: Mutex::new(Some(Box::pin(future))),
            lane: lane.clone(),
            scope: CallbackScope::new()?,
            is_scheduled: AtomicBool::new(false),
            is_aborted: AtomicBool::new(false),
        });
        shared.wake_by_ref();
        Ok(Self(shared))
    }

    /// Drops the future in place of its next poll.
    pub fn abort(self) {
        self.0.is_aborted.store(true, SeqCst);
        self.0.wake();
    }
}

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        if !self.is_scheduled.swap(true, SeqCst) {
            self.lane.clone().push(move || self.scope.run(|| self.poll()));
        }
    }
}

impl Shared {
    /// The lane keeps two polls from overlapping.
    fn poll(self: &Arc<Self>) {
        self.is_scheduled.store(false, SeqCst);
        let Some(mut future) = self.future.lock().take() else { return };
        if self.is_aborted.load(SeqCst) {
            return;
        }
        let waker = Waker::from(Arc::clone(self));
        if future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending() {
            *self.future.lock() = Some(future);
        }
    }
}
