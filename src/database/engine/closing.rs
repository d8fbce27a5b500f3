//! Saving and shutting down.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::hooks::in_hook;
use super::{Engine, Handle};
use crate::error::Result;
use crate::live::Wakeups;
use crate::notice::{Notice, NoticeKind};

impl Engine {
    pub(in crate::database) fn is_closed(&self) -> bool {
        self.closed.load(Acquire)
    }

    pub(in crate::database) async fn close(self: &Arc<Self>) -> Result<()> {
        let wait_for_hooks = !in_hook();
        self.in_background("close the database", move |engine| {
            if wait_for_hooks {
                engine.hooks.drain();
                engine.drain_writes();
            }
            engine.shut_down(true)
        })
        .await
    }

    fn shut_down(&self, on_request: bool) -> Result<()> {
        // Whoever closes second waits for the first one's save, and gets its outcome.
        let mut outcome = self.closing.lock();
        // Within the turn, so that no write is halfway.
        let turn = self.hold();
        if self.closed.swap(true, AcqRel) {
            return outcome.clone();
        }
        drop(turn);
        let mut saved = Ok(());
        if let Some(backend) = &self.backend {
            if backend.has_written() && (on_request || !backend.saves_manually()) {
                saved = backend.save(self);
            }
            // With no journal behind them, the commits exist only here. Leave a way to try again.
            if saved.is_err() && on_request && backend.saves_manually() {
                self.closed.store(false, Release);
                return saved;
            }
            backend.stop();
        }
        outcome.clone_from(&saved);
        drop(outcome);
        if let (Err(error), false) = (&saved, on_request) {
            self.bus.notify(Notice::from_error(NoticeKind::SaveFailed, error.clone()));
        }
        let mut wakeups = Wakeups::default();
        self.router.lock().close(&mut wakeups);
        self.hooks.close();
        self.bus.close();
        wakeups.fire();
        saved
    }
}

impl Drop for Handle {
    /// Blocks until the file is saved, because the program may be about to exit.
    fn drop(&mut self) {
        let engine = Arc::clone(&self.0);
        // On a thread of ours we could be inside the very work that shutting down waits for.
        let is_ours = std::thread::current().name().is_some_and(|name| name.starts_with("rilldb-"));
        let detour = is_ours || engine.is_inside();
        let finish = move || {
            engine.drain_writes();
            let _ = engine.shut_down(false);
        };
        match (self.0.is_closed(), detour) {
            (true, _) => {}
            (false, true) => {
                drop(std::thread::Builder::new().name("rilldb-io".to_owned()).spawn(finish))
            }
            (false, false) => finish(),
        }
    }
}
