//! Saving and shutting down.

use std::sync::Arc;

use super::lifecycle::Closable;
use super::role::{Role, is_in_hook};
use super::{Engine, Handle};
use crate::error::Result;
use crate::live::Wakeups;
use crate::notice::{Notice, NoticeKind};
use crate::runtime;
use crate::storage::Backend;

/// How many times over the hooks may answer their own commits while a close waits for them.
const HOOK_ROUNDS: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    Request,
    LastHandleDropped,
}

struct Closing<'e> {
    engine: &'e Engine,
    cause: Cause,
}

impl Engine {
    #[inline]
    pub(in crate::database) fn is_closed(&self) -> bool {
        self.lifecycle.is_closed()
    }

    pub(in crate::database) async fn close(self: &Arc<Self>) -> Result<()> {
        self.refuse_inside("close the database")?;
        if let Some(backend) = &self.backend {
            backend.expect_close();
        }
        let engine = Arc::clone(self);
        let waits_for_hooks = !is_in_hook() && !self.is_closed();
        let close = async move || {
            if waits_for_hooks {
                engine.let_hooks_finish().await;
            }
            engine.shut_down(Cause::Request).await
        };
        runtime::offload_waiting(close).await
    }

    /// Waits until the hooks have seen the writes so far and what they wrote in answer, but not
    /// for one that is stuck, nor for other writers to stop.
    async fn let_hooks_finish(&self) {
        for _ in 0..HOOK_ROUNDS {
            let answers = self.hooks.writes_started();
            self.wait_for_earlier_writes().await;
            let seq = self.snapshot().seq;
            let has_finished = self.wait_for_hooks(seq).await;
            if !has_finished || self.hooks.writes_started() == answers {
                return;
            }
        }
    }

    async fn shut_down(self: &Arc<Self>, cause: Cause) -> Result<()> {
        self.prepare_to_close().await;
        let _role = self.enter(Role::Serving);
        self.lifecycle.close(&self.queue, &Closing { engine: self, cause })
    }
}

impl Closing<'_> {
    fn backend(&self) -> Option<&dyn Backend> {
        self.engine.backend.as_deref()
    }

    fn saves_manually(&self) -> bool {
        self.backend().is_some_and(Backend::saves_manually)
    }
}

impl Closable for Closing<'_> {
    fn between_writes(&self, work: impl FnOnce()) {
        let _guard = self.engine.write_lock();
        work();
    }

    fn save(&self) -> Result<()> {
        let is_wanted = self.cause == Cause::Request || !self.saves_manually();
        match self.backend() {
            Some(backend) if is_wanted => backend.save_on_close(self.engine),
            _ => Ok(()),
        }
    }

    /// With no journal behind them, the commits exist only here.
    fn stays_open_unsaved(&self) -> bool {
        self.cause == Cause::Request && self.saves_manually()
    }

    fn stop(&self, saved: &Result<()>) {
        let engine = self.engine;
        if let Some(backend) = self.backend() {
            backend.stop();
        }
        if let (Err(error), Cause::LastHandleDropped) = (saved, self.cause) {
            engine.bus.notify(Notice::from_error(NoticeKind::SaveFailed, error.clone()));
        }
        let mut wakeups = Wakeups::default();
        engine.router().close(&mut wakeups);
        engine.hooks.close(&mut wakeups);
        engine.bus.close(&mut wakeups);
    }
}

impl Drop for Handle {
    /// Where it can, it blocks until the file is saved, because the program may be about to exit.
    fn drop(&mut self) {
        let engine = Arc::clone(&self.0);
        // A failure has gone out as a notice.
        let close = move || {
            runtime::drive(async move { drop(engine.shut_down(Cause::LastHandleDropped).await) })
        };
        if self.0.is_inside() { runtime::spawn(close) } else { close() }
    }
}
