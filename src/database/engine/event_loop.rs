//! How the engine waits in a browser, where nothing may block. `threads.rs` has the same names.
//!
//! Invariant: no lock is held across an `await`. A write keeps others out by keeping its place at
//! the front of the queue.

#![warn(dead_code, unused_imports)]

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use futures::future::{Either, select};

use super::Engine;
use super::queue::{Kind, PATIENCE};
use crate::error::{Error, ErrorKind, Result};
use crate::live::Wakeups;
use crate::runtime::{Instant, drive, now, sleep, sleep_until};
use crate::storage::{IndexedDb, Label, Writer};
use crate::tables::Draft;

/// How often a close looks whether the hooks have finished.
const HOOK_CHECKS: Duration = Duration::from_millis(4);

/// A write that has caught up with all others, and keeps them out.
pub(super) struct Begun<'e> {
    engine: &'e Engine,
    /// The commit that it builds on.
    seq: u64,
    writer: Option<Writer<'e>>,
}

impl Begun<'_> {
    pub async fn commit(
        self,
        mut draft: Draft,
        label: &Label,
        wakeups: &mut Wakeups,
    ) -> Result<()> {
        let Self { engine, seq, mut writer } = self;
        engine.add_places(&mut draft);
        if let Some(writer) = writer.as_mut().filter(|_| draft.is_visible()) {
            if draft.places.is_some() {
                let (before, stored) = draft.for_storage(&engine.snapshot());
                writer.append(&before, &stored, label).await?;
            } else {
                writer.append(&engine.snapshot().stored(), &draft, label).await?;
            }
        }
        // Places may have been named while that was awaited.
        let draft =
            Draft { places: draft.places.map(|_| engine.snapshot().places.clone()), ..draft };
        {
            let mut guard = engine.write_lock();
            guard.begin()?;
            // A custom storage may have been loaded again since a transaction ran.
            if engine.snapshot().seq != seq {
                return Err(Error::new(ErrorKind::Conflict, "somebody else wrote first"));
            }
            guard.commit(draft, label, wakeups)?;
        }
        if let Some(writer) = writer {
            writer.finish().await;
        }
        Ok(())
    }
}

pub(super) struct Borrower<T>(oneshot::Sender<T>);

/// A borrower accepts and submits in one go, so a channel is all that a loan takes.
pub(super) fn loan<T>() -> (oneshot::Receiver<T>, Borrower<T>) {
    let (borrower, lender) = oneshot::channel();
    (lender, Borrower(borrower))
}

impl<T> Borrower<T> {
    /// False if the offer was taken back.
    pub fn accept(&self) -> bool {
        !self.0.is_canceled()
    }

    pub fn submit(self, submission: T) {
        let _ = self.0.send(submission);
    }
}

pub(super) async fn wait_for_borrower<T>(
    lender: oneshot::Receiver<T>,
    deadline: Instant,
) -> Option<T> {
    match select(lender, pin!(sleep_until(deadline))).await {
        Either::Left((submission, _)) => submission.ok(),
        Either::Right(_) => None,
    }
}

impl Engine {
    fn indexed_db(&self) -> Option<&IndexedDb> {
        self.backend.as_ref()?.as_indexed_db()
    }

    pub(super) async fn begin(&self) -> Result<Begun<'_>> {
        self.check_writable()?;
        let writer = match self.indexed_db() {
            Some(indexed_db) => Some(indexed_db.writer().await?),
            None => None,
        };
        self.write_lock().begin()?;
        Ok(Begun { engine: self, seq: self.snapshot().seq, writer })
    }

    /// Runs `work` between two writes, so that none is stored past a new unique index.
    pub(super) fn after_earlier_writes<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<R> + Send + 'static,
        reply: oneshot::Sender<Result<R>>,
    ) {
        let engine = Arc::clone(self);
        self.queue.push(self.queued_as(Kind::Marker), |place| {
            drive(async move {
                let mut outcome = work(&engine);
                if let Some(indexed_db) = engine.indexed_db() {
                    outcome = indexed_db.do_chore().await.and(outcome);
                }
                drop(place);
                let _ = reply.send(outcome);
            });
        });
    }

    pub(super) async fn wait_for_earlier_writes(&self) {
        let (reach, reached) = oneshot::channel();
        self.queue.push(Kind::Marker, |place| {
            drop(place);
            let _ = reach.send(());
        });
        let _ = reached.await;
    }

    /// Waits until the hooks have finished commit `seq`. False if one is stuck.
    pub(super) async fn wait_for_hooks(&self, seq: u64) -> bool {
        let mut unfinished = self.hooks.first_unfinished();
        let mut deadline = now() + PATIENCE;
        while unfinished.is_some_and(|first| first <= seq) {
            if now() >= deadline {
                return false;
            }
            sleep(HOOK_CHECKS).await;
            if std::mem::replace(&mut unfinished, self.hooks.first_unfinished()) != unfinished {
                deadline = now() + PATIENCE;
            }
        }
        true
    }

    /// Empties the queue, so that the lifecycle has nothing to block for.
    pub(super) async fn prepare_to_close(self: &Arc<Self>) {
        let _flush = self.queue.flush();
        let (close, closed) = oneshot::channel();
        let engine = Arc::clone(self);
        self.queue.push(Kind::Marker, move |_place| {
            engine.lifecycle.refuse_writes();
            let _ = close.send(());
        });
        let _ = closed.await;
        while !self.queue.is_clear_for(Kind::Marker) {
            self.wait_for_earlier_writes().await;
        }
    }
}
