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
    /// How many ranges on from one the next is, going round.
    stride: usize,
}

impl Shares {
    pub fn new(len: usize, size: usize) -> Self {
        Self { next: AtomicUsize::new(0), len, size, stride: 1 }
    }

    /// Hands them out so that the first few already lie all over.
    pub fn scattered(self) -> Self {
        let count = self.count();
        // Near the golden section, which spreads most evenly. It must reach every range.
        let stride = (count * 5 / 8..count).find(|stride| are_coprime(*stride, count));
        Self { stride: stride.unwrap_or(1), ..self }
    }

    fn count(&self) -> usize {
        self.len.div_ceil(self.size)
    }

    pub fn take(&self) -> Option<Range<usize>> {
        let turn = Some(self.next.fetch_add(1, Relaxed)).filter(|turn| *turn < self.count())?;
        let start = (turn as u64 * self.stride as u64 % self.count() as u64) as usize * self.size;
        Some(start..self.len.min(start + self.size))
    }
}

fn are_coprime(a: usize, b: usize) -> bool {
    if b == 0 { a == 1 } else { are_coprime(b, a % b) }
}
