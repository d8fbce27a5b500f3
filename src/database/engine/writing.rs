//! Running a write. With nothing queued and nothing to wait for, its caller does. Otherwise it
//! takes its place in the queue, so that no executor waits for a lock, a disk or a network.

use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;

use super::Engine;
use super::queue::{Kind, Place, Ticket, WhenFull};
use super::role::{Role, has_any_role, in_role, is_in_hook};
use super::waiting::{Borrower, loan, wait_for_borrower};
use super::write_lock::EngineGuard;
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::live::Wakeups;
use crate::notice::{Notice, NoticeKind};
use crate::runtime::{self, HAS_THREADS, Pending, answered, catch_panic_in, drive};
use crate::storage::Label;
use crate::tables::Draft;

/// A write, which can be staged again if it loses a race on a server.
pub(in crate::database) trait Job {
    type Output;

    /// About how many bytes it holds.
    fn size(&self) -> usize {
        0
    }

    /// Does what it can on a snapshot, without the write lock. It may be called several times.
    fn look_ahead(&mut self, _engine: &Engine) -> Result<()> {
        Ok(())
    }

    /// Works out its changes to the present state, under the write lock.
    fn stage(&mut self, engine: &Arc<Engine>) -> Result<(Self::Output, Draft)>;
}

/// What a transaction wrote.
pub(in crate::database) struct Staged {
    pub draft: Draft,
    pub label: Label,
}

const MAX_ATTEMPTS: u32 = 200;
/// A write that is too slow ever to win gives up after this long.
const MAX_RETRYING: Duration = Duration::from_secs(30);
/// How long a transaction has to take up the write lock. It doubles each time, so that even a slow
/// executor gets it in the end.
const FIRST_OFFER: Duration = Duration::from_millis(50);
/// What a queued write holds besides its documents.
const TASK_BYTES: usize = 512;

/// A transaction's hold on the write lock.
pub(in crate::database) struct Borrowed {
    borrower: Borrower<Staged>,
    write: Queued<()>,
}

/// A write in the queue that somebody is waiting for.
struct Queued<R> {
    answer: oneshot::Receiver<Result<R>>,
    _ticket: Ticket,
}

impl<R> Queued<R> {
    async fn outcome(self) -> Result<R> {
        answered(self.answer).await
    }
}

impl Engine {
    /// Runs the write on this thread. `None` if it would have to wait, and is to be queued.
    #[inline]
    pub(in crate::database) fn write_now<J: Job>(
        self: &Arc<Self>,
        job: &mut J,
        label: &Label,
    ) -> Result<Option<J::Output>> {
        self.refuse_inside("write")?;
        self.check_writable()?;
        job.look_ahead(self)?;
        let Some(guard) = self.try_begin()? else { return Ok(None) };
        let (output, draft) = catch_panic(|| job.stage(self))?;
        guard.commit_here(draft, label)?;
        Ok(Some(output))
    }

    /// For a write that could not run [now](Self::write_now).
    pub(in crate::database) async fn write_in_turn<J>(
        self: &Arc<Self>,
        job: J,
        label: Label,
    ) -> Result<J::Output>
    where
        J: Job<Output: Send> + Send + 'static,
    {
        let bytes = job.size();
        let write = async move |engine: &Arc<Self>, wakeups: &mut Wakeups| {
            engine.write_retrying(job, &label, wakeups).await
        };
        self.enqueue(bytes, write).outcome().await
    }

    /// Runs `stage` on this thread and commits what it gives, unless that means waiting first.
    pub(in crate::database) fn try_transaction(
        self: &Arc<Self>,
        stage: &mut dyn FnMut() -> Result<Staged>,
    ) -> Result<Option<Pending<'_, ()>>> {
        self.refuse_inside("start a transaction")?;
        let Some(guard) = self.try_begin()? else { return Ok(None) };
        let staged = stage()?;
        guard.commit_here(staged.draft, &staged.label)?;
        Ok(Some(Box::pin(self.synced())))
    }

    /// For a transaction that has to wait.
    pub(in crate::database) fn wait_for_turn(self: &Arc<Self>) -> Pending<'_, Borrowed> {
        Box::pin(self.borrow_write_lock())
    }

    /// Runs `stage` on this thread, and has the lender of the write lock commit what it gives.
    pub(in crate::database) fn transaction_in_turn(
        &self,
        Borrowed { borrower, write }: Borrowed,
        stage: &mut dyn FnMut() -> Result<Staged>,
    ) -> Result<Pending<'_, ()>> {
        let _role = self.enter(Role::Writing);
        borrower.submit(stage()?);
        Ok(Box::pin(async move {
            write.outcome().await?;
            self.synced().await
        }))
    }

    /// Queues `write`, which holds about `bytes`. If it fails or there is no room, a notice says so.
    pub(in crate::database) fn detach(
        self: &Arc<Self>,
        bytes: usize,
        write: impl AsyncFnOnce(&Arc<Self>) -> Result<()> + Send + 'static,
    ) {
        let engine = Arc::clone(self);
        let run = async move |place: Place| {
            let write_and_sync = async {
                write(&engine).await?;
                let backend = engine.backend.as_ref().filter(|backend| backend.needs_sync());
                backend.map_or(Ok(()), |backend| backend.sync())
            };
            if let Err(error) = engine.serve(&place, write_and_sync).await {
                engine.report_detached(error);
            }
        };
        let task = move |place| drive(run(place));
        let may_block = HAS_THREADS && !self.is_inside() && !is_in_hook();
        let when_full = if may_block { WhenFull::Wait } else { WhenFull::UseReserve };
        let bytes = bytes + TASK_BYTES;
        if let Err(error) =
            self.queue.push_detached(self.queued_as(Kind::Write), bytes, when_full, task)
        {
            self.report_detached(error);
        }
    }

    /// Runs slow work elsewhere, once the writes that were started before now are done.
    pub(in crate::database) async fn in_background<R: Send + 'static>(
        self: &Arc<Self>,
        what: &str,
        work: impl FnOnce(&Arc<Self>) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        self.refuse_inside(what)?;
        let (reply, answer) = oneshot::channel();
        self.after_earlier_writes(work, reply);
        answered(answer).await
    }

    /// The whole write, for work that [`drive`] runs and that is at the front of the queue, or has
    /// no place in its order.
    pub(in crate::database) async fn write_at_front<J: Job>(
        self: &Arc<Self>,
        job: J,
        label: &Label,
    ) -> Result<J::Output> {
        self.write_retrying(job, label, &mut Wakeups::default()).await
    }

    async fn write_retrying<J: Job>(
        self: &Arc<Self>,
        mut job: J,
        label: &Label,
        wakeups: &mut Wakeups,
    ) -> Result<J::Output> {
        let (mut attempt, mut deadline) = (0, None);
        loop {
            job.look_ahead(self)?;
            let begun = self.begin().await?;
            let (output, draft) = catch_panic(|| job.stage(self))?;
            match begun.commit(draft, label, wakeups).await {
                Err(error) if error.kind() == ErrorKind::Conflict && attempt < MAX_ATTEMPTS => {
                    if runtime::now() > *deadline.get_or_insert(runtime::now() + MAX_RETRYING) {
                        return Err(error);
                    }
                }
                outcome => return outcome.map(|()| output),
            }
            attempt += 1;
            let jitter = Duration::from_micros((uuid::Uuid::new_v4().as_u128() % 1000) as u64);
            runtime::sleep(jitter * attempt.min(20)).await;
        }
    }

    /// The write lock with the backend begun, unless that means waiting, or passing a queued write.
    #[inline]
    fn try_begin(&self) -> Result<Option<EngineGuard<'_>>> {
        if !self.queue.is_clear_for(self.queued_as(Kind::Write)) {
            return Ok(None);
        }
        let Some(mut guard) = self.try_write_lock() else { return Ok(None) };
        self.check_writable()?;
        Ok(guard.try_begin()?.then_some(guard))
    }

    #[inline]
    pub(super) fn check_writable(&self) -> Result<()> {
        if self.is_closed() {
            Err(Error::new(ErrorKind::Closed, "the database is closed"))
        } else if self.config.settings.read_only {
            Err(Error::new(ErrorKind::ReadOnly, "the database was opened read-only"))
        } else {
            Ok(())
        }
    }

    /// Queues a write that somebody waits for.
    fn enqueue<R: Send + 'static>(
        self: &Arc<Self>,
        bytes: usize,
        write: impl AsyncFnOnce(&Arc<Self>, &mut Wakeups) -> Result<R> + Send + 'static,
    ) -> Queued<R> {
        let engine = Arc::clone(self);
        let (reply, answer) = oneshot::channel();
        // As on the fast path, a write returns after its wake-up callbacks have run. But they may
        // wait for a caller that has a role, and then that must not wait for them.
        let may_wait_for_callbacks = !has_any_role();
        let run = async move |place: Place| {
            let mut wakeups = Wakeups::default();
            let outcome = engine.serve(&place, write(&engine, &mut wakeups)).await;
            drop(place);
            let send = move || drop(reply.send(outcome));
            if may_wait_for_callbacks { wakeups.fire_elsewhere_then(send) } else { send() }
        };
        let task = move |place| drive(run(place));
        let kind = self.queued_as(Kind::Write);
        Queued { answer, _ticket: self.queue.push_awaited(kind, bytes + TASK_BYTES, task) }
    }

    /// Runs a task at the front of the queue. What it captured is dropped within the role, since
    /// that may be the database's last handle.
    pub(super) async fn serve<R>(
        &self,
        place: &Place,
        task: impl Future<Output = Result<R>>,
    ) -> Result<R> {
        let checked = async move {
            place.check()?;
            task.await
        };
        in_role(|| self.enter(Role::Serving), catch_panic_in(checked)).await
    }

    /// Has the queue's thread wait for the write lock and lend it to us. If we are not polled in
    /// time it takes the offer back, since our thread may itself be waiting for a later write.
    async fn borrow_write_lock(self: &Arc<Self>) -> Result<Borrowed> {
        let mut patience = FIRST_OFFER;
        loop {
            let (lender, borrower) = loan::<Staged>();
            let (offer, offered) = oneshot::channel();
            let write = self.enqueue(0, async move |engine, wakeups| {
                let begun = engine.begin().await?;
                let _ = offer.send(());
                match wait_for_borrower(lender, runtime::now() + patience).await {
                    Some(staged) => begun.commit(staged.draft, &staged.label, wakeups).await,
                    None => Ok(()),
                }
            });
            if offered.await.is_ok() && borrower.accept() {
                return Ok(Borrowed { borrower, write });
            }
            write.outcome().await?;
            patience = patience.saturating_mul(2);
        }
    }

    #[inline]
    pub(in crate::database) fn needs_sync(&self) -> bool {
        self.backend.as_ref().is_some_and(|backend| backend.needs_sync())
    }

    /// Writes that wait together share one sync.
    pub(in crate::database) async fn synced(&self) -> Result<()> {
        let backend = self.backend.as_ref().filter(|backend| backend.needs_sync());
        let Some(backend) = backend.cloned() else { return Ok(()) };
        self.syncs.run(move || backend.sync()).await
    }

    /// The kind that a task of this thread has in the queue.
    #[inline]
    pub(super) fn queued_as(&self, kind: Kind) -> Kind {
        if self.hooks.is_empty() || !is_in_hook() {
            return kind;
        }
        self.hooks.note_write();
        Kind::FromHook
    }

    fn report_detached(&self, error: Error) {
        let error = error.within("a detached write failed");
        self.bus.notify(Notice::from_error(NoticeKind::WriteFailed, error));
    }
}
