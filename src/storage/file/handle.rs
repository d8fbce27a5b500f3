//! Reaching the replica from outside the engine's write lock, as watching and saving do.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::context::Context;
use super::edit::{Depth, Outcome, SETTLE_CUT};
use super::locks::JournalGuard;
use super::replica::{Begun, Freshness, Replica};
use super::source::Sample;
use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::backend::{Host, WriteGuard};

/// Longer than any one text is doubted.
const PATIENCE: Duration = SETTLE_CUT.saturating_mul(12);

/// What the backend and its background tasks share.
pub(super) struct Shared {
    pub context: Arc<Context>,
    /// Changed only under the engine's write lock, but for notes on what was seen.
    pub replica: Mutex<Replica>,
}

impl Shared {
    /// A folder's collections and values: those of its files, with what unsaved commits made of them.
    pub fn members(&self, files: Vec<(Name, PathBuf)>) -> BTreeSet<Name> {
        let mut names = files.into_iter().map(|(name, _)| name).collect();
        if self.context.status.unsaved.load(Relaxed) > 0 {
            self.replica.lock().add_unsaved_members(&mut names);
        }
        names
    }
}

#[derive(Clone, Copy)]
pub(super) struct Handle<'h> {
    pub shared: &'h Shared,
    pub host: &'h dyn Host,
}

impl<'h> Handle<'h> {
    pub fn context(self) -> &'h Context {
        &self.shared.context
    }

    pub fn with_replica<R>(
        self,
        work: impl FnOnce(&mut Replica, &mut dyn WriteGuard) -> Result<R>,
    ) -> Result<R> {
        self.host.with_write_lock(|write| work(&mut self.shared.replica.lock(), write))
    }

    /// With all news read.
    pub fn with_journal<R>(
        self,
        work: impl FnOnce(&mut Replica, &mut dyn WriteGuard, &JournalGuard) -> Result<R>,
    ) -> Result<R> {
        self.with_replica(|replica, write| {
            let lock = replica.lock_journal(write)?;
            work(replica, write, &lock)
        })
    }

    /// Reads a file again if it may have changed. Writers wait only for the merge.
    pub fn refresh(self, name: &Name, depth: Depth) -> Result<Freshness> {
        let begun = self.with_replica(|replica, write| {
            replica.catch_up(write)?;
            if replica.is_writer()
                && replica.has_unfinished_save()
                && !self.context().locks.is_saver_alive()
            {
                let lock = replica.lock_journal(write)?;
                replica.recover_orphaned_save(write, &lock)?;
            }
            replica.begin_read(name, depth)
        })?;
        self.read(begun)
    }

    /// Merges a text that stood in the file for a moment.
    pub fn merge_text(self, name: &Name, text: Sample) -> Result<Freshness> {
        let begun = self.shared.replica.lock().begin_read_of(name, text);
        self.read(begun)
    }

    fn read(self, begun: Begun) -> Result<Freshness> {
        let mut reading = match begun {
            Begun::Answered(freshness) => return Ok(freshness),
            Begun::Read(job, input) => job.run(self.context(), input),
        };
        self.with_replica(|replica, write| {
            let may_declare = replica.is_writer()
                && !self.context().is_manual()
                && matches!(reading.outcome, Outcome::New(_));
            // A writer that cannot get at the journal still follows the file, as a reader does.
            let lock = may_declare.then(|| replica.lock_journal(write).ok()).flatten();
            if lock.is_none() {
                replica.catch_up(write)?;
            }
            Ok(replica.finish_read(write, lock.as_ref(), &mut reading))
        })
    }

    /// Waits out the states that an editor's save passes through.
    pub fn refresh_patiently(self, name: &Name, depth: Depth) -> Result<()> {
        let began = Instant::now();
        loop {
            let attempt = Instant::now();
            match self.refresh(name, depth)? {
                Freshness::Fresh => return Ok(()),
                Freshness::Broken(error) => return Err(error),
                Freshness::Later(_) if began.elapsed() > PATIENCE => {
                    return Err(self.keeps_changing());
                }
                Freshness::Later(wait) => {
                    std::thread::sleep(wait.min(attempt.elapsed().max(Duration::from_millis(10))))
                }
            }
        }
    }

    pub fn keeps_changing(self) -> Error {
        let message = "another program keeps writing to the file";
        Error::new(ErrorKind::Conflict, message).within(self.context().places.shown.display())
    }
}
