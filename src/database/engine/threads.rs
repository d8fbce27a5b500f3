//! How the engine waits where it has threads: the one that serves the queue blocks. These futures
//! are therefore ready when first polled. `event_loop.rs` has the same names for the browser.

use std::sync::Arc;

use futures::channel::oneshot;

use super::Engine;
pub(super) use super::loan::{Borrower, Lender, loan};
use super::queue::Kind;
use super::role::{Role, reentrant};
use super::write_lock::EngineGuard;
use crate::error::{Result, catch_panic};
use crate::live::Wakeups;
use crate::runtime::{self, Instant};
use crate::storage::Label;
use crate::tables::Draft;

/// A write that has caught up with all others, and keeps them out.
pub(super) struct Begun<'e>(EngineGuard<'e>);

impl Begun<'_> {
    pub async fn commit(self, draft: Draft, label: &Label, wakeups: &mut Wakeups) -> Result<()> {
        self.0.commit(draft, label, wakeups)
    }
}

pub(super) async fn wait_for_borrower<T>(lender: Lender<T>, deadline: Instant) -> Option<T> {
    lender.wait(deadline)
}

impl Engine {
    pub(super) async fn begin(&self) -> Result<Begun<'_>> {
        // Only where no thread could be started does the queue run on its caller's.
        if self.is_in(Role::Writing) || self.is_in(Role::Publishing) {
            return Err(reentrant("write"));
        }
        if let Some(backend) = &self.backend {
            backend.wait_for_room();
        }
        let mut guard = self.write_lock();
        self.check_writable()?;
        guard.begin()?;
        Ok(Begun(guard))
    }

    /// Runs `work` once the writes that were started before now are done. Later ones go on.
    pub(super) fn after_earlier_writes<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<R> + Send + 'static,
        reply: oneshot::Sender<Result<R>>,
    ) {
        let engine = Arc::clone(self);
        let run = move || drop(reply.send(catch_panic(|| work(&engine))));
        if self.queue.is_clear_for(Kind::Marker) {
            return runtime::spawn(run);
        }
        self.queue.push(self.queued_as(Kind::Marker), |place| {
            drop(place);
            runtime::spawn(run);
        });
    }

    pub(super) async fn wait_for_earlier_writes(&self) {
        self.queue.wait_for_earlier();
    }

    /// Waits until the hooks have finished commit `seq`. False if one is stuck.
    pub(super) async fn wait_for_hooks(&self, seq: u64) -> bool {
        self.hooks.wait_until_past(seq)
    }

    /// The lifecycle does its own waiting.
    pub(super) async fn prepare_to_close(&self) {}
}
