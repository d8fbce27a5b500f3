//! Sharing a pass over many rows with a second thread.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Starting a thread costs about as much as testing a few thousand rows.
const WORTH_A_THREAD: usize = 32_768;

#[inline(always)]
pub(super) fn is_worth_a_thread(rows: usize) -> bool {
    crate::runtime::HAS_THREADS && rows >= WORTH_A_THREAD
}

/// The numbers below `len`, handed out in small ranges, so that neither thread waits for one that
/// started late.
pub(super) struct Shares {
    next: AtomicUsize,
    len: usize,
    size: usize,
}

impl Shares {
    pub fn new(len: usize, size: usize) -> Self {
        Self { next: AtomicUsize::new(0), len, size }
    }

    pub fn take(&self) -> Option<Range<usize>> {
        let start = self.next.fetch_add(self.size, Relaxed);
        (start < self.len).then(|| start..self.len.min(start + self.size))
    }
}

/// Runs `work` here and, if one can be had, on a second thread.
pub(super) fn on_two_threads<R: Send>(
    work: impl Fn() -> R + Sync,
    merge: impl FnOnce(R, R) -> R,
) -> R {
    std::thread::scope(|scope| {
        let helper = std::thread::Builder::new().spawn_scoped(scope, &work);
        let ours = work();
        let Ok(helper) = helper else { return ours };
        merge(ours, helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
