//! Running a write: on the caller's thread when nothing is in the way, and otherwise on the
//! writer thread, so that no executor waits for a lock or a disk.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use futures::channel::oneshot;

use super::Engine;
use super::hooks::in_hook;
use super::turn::{Holding, Inside};
use super::worker::{answered, guarded, offload};
use crate::database::write::Transaction;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::{Label, Turn};
use crate::store::Draft;

/// A write, which can be staged again if it loses a race on a server.
pub(in crate::database) type Job<R> = Box<dyn Fn(&mut Transaction) -> Result<R> + Send>;

const MAX_ATTEMPTS: u32 = 200;
/// It doubles each time, so that even a slow executor gets its turn.
const FIRST_OFFER: Duration = Duration::from_millis(50);

/// The turn, which the writer thread holds for us until we submit a draft or drop this.
struct Loan {
    submit: mpsc::Sender<(Draft, Label)>,
    outcome: oneshot::Receiver<Result<()>>,
}

impl Engine {
    #[inline]
    fn check_writable(&self) -> Result<()> {
        if self.closed.load(Acquire) {
            Err(Error::new(ErrorKind::Closed, "the database is closed"))
        } else if self.config.settings.read_only {
            Err(Error::new(ErrorKind::ReadOnly, "the database was opened read-only"))
        } else {
            Ok(())
        }
    }

    /// The turn with the backend begun, unless that means waiting, or overtaking a queued write.
    #[inline]
    fn try_begin(&self) -> Result<Option<Holding<'_>>> {
        self.check_writable()?;
        let may_go = in_hook() || (self.queued_writes.load(Acquire) == 0 && !self.hooks.is_full());
        let Some(mut turn) = may_go.then(|| self.try_hold()).flatten() else { return Ok(None) };
        self.check_writable()?;
        let Some(backend) = &self.backend else { return Ok(Some(turn)) };
        turn.begun = backend.begin(&mut turn, false)?;
        Ok(turn.begun.then_some(turn))
    }

    fn begin(&self) -> Result<Holding<'_>> {
        self.backend.iter().for_each(|backend| backend.wait_for_room());
        let mut turn = self.hold();
        self.check_writable()?;
        if let Some(backend) = &self.backend {
            turn.begun = backend.begin(&mut turn, true)?;
        }
        Ok(turn)
    }

    #[inline]
    fn stage<R>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Transaction) -> Result<R>,
    ) -> Result<(R, Draft)> {
        let mut transaction = Transaction::new(Arc::clone(self));
        let result = work(&mut transaction)?;
        Ok((result, transaction.finish()?))
    }

    /// The whole write, on a thread that may block.
    pub(in crate::database) fn write_blocking<R>(
        self: &Arc<Self>,
        job: &dyn Fn(&mut Transaction) -> Result<R>,
        label: &Label,
    ) -> Result<R> {
        let mut attempt = 0;
        loop {
            let turn = self.begin()?;
            let (result, draft) = guarded(|| self.stage(job))?;
            match turn.commit(draft, label) {
                Err(error) if error.kind() == ErrorKind::Conflict && attempt < MAX_ATTEMPTS => {
                    attempt += 1
                }
                outcome => return outcome.map(|()| result),
            }
            std::thread::sleep(Duration::from_micros(
                u64::from(attempt.min(20)) * (uuid::Uuid::new_v4().as_u128() % 1000) as u64,
            ));
        }
    }

    /// Puts a task in line behind the writes that are waiting. A hook's own writes skip the line,
    /// which may be waiting for that hook.
    fn queue<R: Send + 'static>(
        self: &Arc<Self>,
        task: impl FnOnce(&Arc<Self>) -> Result<R> + Send + 'static,
        done: impl FnOnce(Result<R>) + Send + 'static,
    ) {
        let engine = Arc::clone(self);
        self.queued_writes.fetch_add(1, AcqRel);
        let from_hook = in_hook();
        let run = move || {
            let room = if from_hook { Ok(()) } else { engine.hooks.wait_for_room() };
            let result = room.and_then(|()| guarded(|| task(&engine)));
            engine.queued_writes.fetch_sub(1, AcqRel);
            done(result);
        };
        if from_hook { self.hooks.writer.push(run) } else { self.writer.push(run) }
    }

    #[inline]
    pub(in crate::database) async fn write<R: Send + 'static>(
        self: &Arc<Self>,
        job: Job<R>,
        label: Label,
    ) -> Result<R> {
        self.refuse_inside("write")?;
        let attempt = self.try_begin()?.map(|turn| {
            let (result, draft) = guarded(|| self.stage(&job))?;
            turn.commit(draft, &label).map(|()| result)
        });
        let result = match attempt {
            Some(result) => result,
            // A wake-up callback on the writer thread cannot wait for that thread.
            None if self.writer.is_this_thread() => self.write_blocking(&job, &label),
            None => {
                let (reply, answer) = oneshot::channel();
                self.queue(
                    move |engine| engine.write_blocking(&job, &label),
                    move |result| drop(reply.send(result)),
                );
                answered(answer).await
            }
        }?;
        self.synced().await.map(|()| result)
    }

    pub(in crate::database) fn detach<R>(
        self: &Arc<Self>,
        write: impl FnOnce(&Arc<Self>) -> Result<R> + Send + 'static,
    ) {
        let bus = Arc::clone(&self.bus);
        let task = move |engine: &Arc<Self>| {
            write(engine)?;
            engine
                .backend
                .iter()
                .filter(|backend| backend.needs_sync())
                .try_for_each(|backend| backend.sync())
        };
        self.queue(task, move |result| {
            result.err().into_iter().for_each(|error| {
                bus.notify(Notice::from_error(
                    NoticeKind::WriteFailed,
                    error.within("a detached write failed"),
                ))
            });
        });
    }

    pub(in crate::database) async fn transaction<R>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Transaction) -> Result<R>,
    ) -> Result<R> {
        self.refuse_inside("start a transaction")?;
        let mut label = Label { indivisible: true, ..Label::of(crate::commit::Origin::Local) };
        let mut work = Some(work);
        let mut stage = |label: &mut Label| {
            self.stage(|transaction| {
                let result = work.take().map_or_else(
                    || Err(Error::new(ErrorKind::Conflict, "a transaction runs only once")),
                    |work| work(transaction),
                );
                label.tag = transaction.tag.take();
                result
            })
        };
        let attempt = {
            let turn =
                if self.writer.is_this_thread() { Some(self.begin()?) } else { self.try_begin()? };
            turn.map(|turn| {
                stage(&mut label)
                    .and_then(|(result, draft)| turn.commit(draft, &label).map(|()| result))
            })
        };
        let result = match attempt {
            Some(result) => result?,
            None => {
                let loan = self.borrow_turn().await?;
                let result = {
                    let _inside = Inside::enter(self);
                    let (result, draft) = stage(&mut label)?;
                    let _ = loan.submit.send((draft, label));
                    result
                };
                answered(loan.outcome).await?;
                result
            }
        };
        self.synced().await.map(|()| result)
    }

    /// Has the writer thread wait for the turn and lend it to us. If we are not polled in time, it
    /// takes the offer back, since our thread may itself be waiting for the turn.
    async fn borrow_turn(self: &Arc<Self>) -> Result<Loan> {
        let mut patience = FIRST_OFFER;
        loop {
            let ((lend, lent), (submit, submitted), (reply, outcome)) =
                (oneshot::channel(), mpsc::channel(), oneshot::channel());
            // Whoever sets it first decides: we by accepting, or the writer by withdrawing.
            let is_decided = Arc::new(AtomicBool::new(false));
            let was_accepted = Arc::clone(&is_decided);
            let task = move |engine: &Arc<Self>| {
                let turn = engine.begin()?;
                let _ = lend.send(());
                let staged = match submitted.recv_timeout(patience) {
                    Err(RecvTimeoutError::Timeout) if was_accepted.swap(true, AcqRel) => {
                        submitted.recv().ok()
                    }
                    staged => staged.ok(),
                };
                staged.map_or(Ok(()), |(draft, label)| turn.commit(draft, &label))
            };
            self.queue(task, move |result| drop(reply.send(result)));
            if lent.await.is_ok() && !is_decided.swap(true, AcqRel) {
                return Ok(Loan { submit, outcome });
            }
            answered(outcome).await?;
            patience = patience.saturating_mul(2);
        }
    }

    #[inline]
    async fn synced(&self) -> Result<()> {
        let Some(backend) = self.backend.as_ref().filter(|backend| backend.needs_sync()).cloned()
        else {
            return Ok(());
        };
        self.syncer.run(move || backend.sync()).await
    }

    /// Waits, on a thread that may block, for the writes that were detached before now.
    pub(super) fn drain_writes(&self) {
        if self.queued_writes.load(Acquire) > 0 {
            let _ = crate::database::block_on(self.writer.run(|| Ok(())));
            let _ = crate::database::block_on(self.hooks.writer.run(|| Ok(())));
        }
    }

    /// Runs slow work off the caller's thread, after the writes that were detached before now.
    pub(in crate::database) async fn in_background<R: Send + 'static>(
        self: &Arc<Self>,
        what: &str,
        work: impl FnOnce(&Arc<Self>) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        self.refuse_inside(what)?;
        let (engine, in_line) = (Arc::clone(self), !self.writer.is_this_thread() && !in_hook());
        offload(move || {
            if in_line {
                engine.drain_writes();
            }
            work(&engine)
        })
        .await
    }
}

impl Holding<'_> {
    /// Stores the draft, and only then publishes it.
    #[inline]
    fn commit(mut self, mut draft: Draft, label: &Label) -> Result<()> {
        if !draft.is_visible() {
            return Ok(());
        }
        let _span = tracing::trace_span!("commit", changes = draft.changes.len()).entered();
        if let Some(backend) = &self.engine.backend {
            let state = self.state();
            draft = backend.respell(&state, draft)?;
            if !draft.is_visible() {
                return Ok(());
            }
            backend.append(&state, &draft, label)?;
        }
        self.publish(draft, label.clone());
        Ok(())
    }
}
