//! The steps that every way of saving takes, under the save lock.

use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::displaced::Displaced;
use crate::storage::file::context::Context;
use crate::storage::file::edit::Depth;
use crate::storage::file::handle::Handle;
use crate::storage::file::journal::{Record, Saving};
use crate::storage::file::locks::SaveGuard;
use crate::storage::file::replica::{Plan, Purpose};
use crate::storage::file::ways::{ASIDE, LINKED, STAGED, STAGED_OLD};
use crate::storage::os::{Holder, is_in_use};

pub(super) struct Session<'s> {
    pub handle: Handle<'s>,
    pub lock: SaveGuard<'s>,
    pub purpose: Purpose,
}

/// How one attempt at a file ended.
pub(super) enum Attempt {
    Saved,
    /// It made headway, or something that is no edit came in between.
    Again,
    /// Somebody wrote to the file meanwhile.
    Overtaken,
    /// The file cannot be replaced.
    Refused,
    Held(Holder),
}

/// An attempt, and how many bytes it wrote.
pub(super) type Outcome = (Attempt, u64);

impl<'s> Session<'s> {
    pub fn context(&self) -> &'s Context {
        self.handle.context()
    }

    /// Settles any save that was announced and not concluded: a dead process's, or our own failure.
    pub fn recover(&self) -> Result<()> {
        self.handle.with_replica(|replica, write| {
            replica.catch_up(write)?;
            if !replica.has_unfinished_save() {
                return Ok(());
            }
            let lock = replica.lock_journal(write)?;
            replica.recover_save(write, &lock, &self.lock)
        })
    }

    /// Takes in what is in the file. One that is missing can be written again, but not a broken one.
    pub fn refresh(&self, name: &Name, depth: Depth) -> Result<()> {
        match self.handle.refresh_patiently(name, depth) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(error.followed_by("; nothing is saved until it is fixed"))
            }
            _ => Ok(()),
        }
    }

    /// What is staged is the evidence of the last save, until its outcome is surely on the disk.
    fn sync_outcome(&self) -> Result<()> {
        let replica = self.handle.shared.replica.lock();
        if replica.has_unfinished_save() {
            return Err(Error::new(ErrorKind::Io, "an earlier save is unfinished"));
        }
        let unsynced = replica.unsynced();
        drop(replica);
        unsynced.sync(self.context())
    }

    /// Also makes it safe to stage anew.
    pub fn clear_staged(&self) -> Result<()> {
        self.sync_outcome()?;
        let hidden = &self.context().hidden;
        for name in
            [STAGED, STAGED_OLD, ASIDE].into_iter().filter(|name| hidden.path(name).exists())
        {
            hidden.remove(name)?;
        }
        let _ = hidden.disk.remove_once(&hidden.path(LINKED));
        Ok(())
    }

    /// Puts what is staged on the disk, and then the announcement. After a power cut, a new text
    /// that the journal does not know of would pass for an edit. False if the plan is out of date.
    pub fn announce(&self, plan: &Plan, saving: Saving, dropped: &[Displaced]) -> Result<bool> {
        self.context().hidden.sync()?;
        match self
            .handle
            .with_journal(|replica, _, lock| replica.announce(lock, plan, saving, dropped))?
        {
            Some(unsynced) => unsynced.sync(self.context()).map(|()| true),
            None => Ok(false),
        }
    }

    pub fn conclude(&self, outcome: Record) -> Result<()> {
        self.handle.with_journal(|replica, write, lock| replica.conclude(write, lock, outcome))
    }
}

/// Names the file in an error from a way.
pub(super) fn failed(plan: &Plan, error: impl Into<Error>) -> Error {
    let mut error = error.into();
    if error.downcast_ref().is_some_and(is_in_use) {
        error = error.into_kind(ErrorKind::Busy).within("another program has it open");
    }
    error.within(format_args!("{}: cannot save", plan.source.shown.display()))
}
