//! What can be known about a sequence number that somebody brings back.
//!
//! Numbers start again each time a database is opened, so one may stand for another run's commit.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// A number reaches its holder through a lock, after the stores here, so they need no ordering.
pub(in crate::database) struct Numbers {
    run_id: u64,
    latest: AtomicU64,
    has_earlier_run: AtomicBool,
    has_told_any: AtomicBool,
}

impl Default for Numbers {
    fn default() -> Self {
        // JavaScript can hold 53 bits.
        let run_id = uuid::Uuid::new_v4().as_u64_pair().1 & ((1 << 53) - 1);
        Self { run_id, latest: 0.into(), has_earlier_run: false.into(), has_told_any: false.into() }
    }
}

impl Numbers {
    pub fn run_id(&self) -> u64 {
        self.run_id
    }

    /// Called before the state with this number can be seen.
    #[inline]
    pub fn reach(&self, seq: u64) {
        self.latest.store(seq, Relaxed);
    }

    pub fn note_earlier_run(&self) {
        self.has_earlier_run.store(true, Relaxed);
    }

    #[inline]
    pub fn note_told(&self) {
        if !self.has_told_any.load(Relaxed) {
            self.has_told_any.store(true, Relaxed);
        }
    }

    /// Whether the number cannot be meant for this run.
    pub fn is_foreign(&self, seq: u64) -> bool {
        let latest = self.latest.load(Relaxed);
        if !self.has_earlier_run.load(Relaxed) {
            // The next number is how a writer leaves out the commit that it is about to make.
            return seq > latest + 1;
        }
        seq > latest || (seq > 0 && !self.has_told_any.load(Relaxed))
    }
}
