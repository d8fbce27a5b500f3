//! The steps from open to closed.
//!
//! Invariant: a write that was started before `close` is saved, one that is not saved has failed,
//! and all who close get the outcome of the one save that ended it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::queue::WriteQueue;
use crate::error::Result;
use crate::runtime::sync::{AtomicBool, Mutex};

/// What is being closed.
pub(super) trait Closable {
    /// Runs `work` while no write is halfway.
    fn between_writes(&self, work: impl FnOnce());

    fn save(&self) -> Result<()>;

    /// Whether a failed save should leave it open, for another try.
    fn stays_open_unsaved(&self) -> bool;

    /// Stops background work and ends every stream.
    fn stop(&self, saved: &Result<()>);
}

#[derive(Default)]
pub(super) struct Lifecycle {
    /// It is set under the write lock, and a write reads it there, so it needs no ordering.
    is_closed: AtomicBool,
    /// Locked for the whole of a close, and `Some` after the one that succeeded in closing.
    outcome: Mutex<Option<Result<()>>>,
}

impl Lifecycle {
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }

    /// For whoever cannot block in `close`, and so empties the queue first.
    #[cfg(all(target_family = "wasm", target_os = "unknown"))]
    pub fn refuse_writes(&self) {
        self.is_closed.store(true, Relaxed);
    }

    /// This blocks, so neither the queue's thread nor a holder of the write lock may call it.
    pub fn close(&self, queue: &Arc<WriteQueue>, database: &impl Closable) -> Result<()> {
        let mut outcome = self.outcome.lock();
        if let Some(outcome) = &*outcome {
            return outcome.clone();
        }
        let _flush = queue.flush();
        queue.wait_for_earlier();
        database.between_writes(|| self.is_closed.store(true, Relaxed));
        let saved = database.save();
        if saved.is_err() && database.stays_open_unsaved() {
            self.is_closed.store(false, Relaxed);
            return saved;
        }
        // Detached writes that came too late fail now, while notices are still delivered.
        queue.wait_for_earlier();
        database.stop(&saved);
        outcome.insert(saved).clone()
    }
}
