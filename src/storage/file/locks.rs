//! The locks that processes share, as guards.
//!
//! They are taken in this order, and a function that needs one takes its guard:
//!
//! 1. [`SaveGuard`], for the data files. It is held throughout a save.
//! 2. The engine's write lock.
//! 3. The replica's mutex.
//! 4. [`JournalGuard`], for appending to the journal and to `displaced.jsonl`.
//!
//! Two steps go against that, and neither can wait for long. A save lock is *tried* under the
//! others, to learn whether a saver has died. And a write keeps its `JournalGuard` while it lets go
//! of the replica, for which only a holder of the write lock would then want the journal.
//! The mutexes in the schedule, the status and the hints are leaves.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};

use super::hidden::HiddenFolder;
use crate::error::{Error, Result};
use crate::storage::os::{LockMode, Locking, Stamp, unlock};

const JOURNAL: &str = "lock";
const SAVE: &str = "save.lock";
const WRITERS: &str = "writers.lock";

pub(super) struct Locks {
    hidden: Arc<HiddenFolder>,
    /// The journal's lock file while it is not locked. Each write takes it, so it stays open.
    idle: Arc<Mutex<Option<File>>>,
    /// Keeps our own threads apart even where the file system has no locks.
    saving: Mutex<()>,
    is_unsupported: AtomicBool,
}

pub(super) struct JournalGuard {
    file: Option<File>,
    idle: Arc<Mutex<Option<File>>>,
}

impl Drop for JournalGuard {
    #[inline]
    fn drop(&mut self) {
        // If unlocking fails, closing lets go as well.
        *self.idle.lock() = self.file.take().filter(|file| unlock(file).is_ok());
    }
}

/// Unlocks its file when it is dropped.
pub(super) struct FileGuard(File);

impl Drop for FileGuard {
    fn drop(&mut self) {
        let _ = unlock(&self.0);
    }
}

pub(super) struct SaveGuard<'l> {
    _file: FileGuard,
    _ours: MutexGuard<'l, ()>,
}

impl Locks {
    pub fn new(hidden: Arc<HiddenFolder>) -> Self {
        Self {
            hidden,
            idle: Arc::default(),
            saving: Mutex::default(),
            is_unsupported: false.into(),
        }
    }

    /// Whether the file system has turned out to have no locks, so that each counts as taken.
    pub fn is_unsupported(&self) -> bool {
        self.is_unsupported.load(Relaxed)
    }

    #[inline]
    fn take(&self, file: &File, mode: LockMode) -> Result<Locking> {
        let folder = self.hidden.folder();
        let locking = self
            .hidden
            .disk
            .lock(file, folder, mode)
            .map_err(|error| Error::io("lock", folder, error))?;
        if locking == Locking::Unsupported {
            self.is_unsupported.store(true, Relaxed);
        }
        Ok(locking)
    }

    /// Makes the hidden folder if need be.
    pub fn journal(&self) -> Result<JournalGuard> {
        loop {
            let idle = self.idle.lock().take();
            let file = idle.map_or_else(|| self.hidden.open(JOURNAL), Ok)?;
            self.take(&file, LockMode::Wait)?;
            // The lock of a folder that was deleted or replaced keeps nobody out.
            let current = Stamp::at(&self.hidden.path(JOURNAL))?.map(|stamp| stamp.identity);
            if current == Some(Stamp::of(&file)?.identity) {
                return Ok(JournalGuard { file: Some(file), idle: Arc::clone(&self.idle) });
            }
        }
    }

    /// `None` rather than wait or open a file. The caller must check that the journal is still the
    /// one that it last locked with [`Self::journal`].
    #[inline]
    pub fn try_journal(&self) -> Result<Option<JournalGuard>> {
        let mut idle = self.idle.lock();
        let Some(file) = idle.as_ref() else { return Ok(None) };
        if self.take(file, LockMode::Try)? == Locking::Busy {
            return Ok(None);
        }
        Ok(Some(JournalGuard { file: idle.take(), idle: Arc::clone(&self.idle) }))
    }

    pub fn save(&self) -> Result<SaveGuard<'_>> {
        let ours = self.saving.lock();
        let file = self.hidden.open(SAVE)?;
        self.take(&file, LockMode::Wait)?;
        Ok(SaveGuard { _file: FileGuard(file), _ours: ours })
    }

    /// `None` while a saver is alive.
    pub fn try_save(&self) -> Option<SaveGuard<'_>> {
        let ours = self.saving.try_lock()?;
        let file = self.open_quickly(SAVE)?;
        let is_free = self.take(&file, LockMode::Try).ok()? != Locking::Busy;
        is_free.then(|| SaveGuard { _file: FileGuard(file), _ours: ours })
    }

    /// It needs no right to write.
    pub fn is_saver_alive(&self) -> bool {
        self.saving.is_locked()
            || File::open(self.hidden.path(SAVE))
                .is_ok_and(|file| self.is_busy(file, LockMode::TryShared))
    }

    /// Tells other processes that we will save our own commits. Without it they would, which is harmless.
    pub fn claim_commits(&self) -> Option<FileGuard> {
        // iOS kills an app that is suspended with a lock in a container that it shares.
        if cfg!(all(target_vendor = "apple", not(target_os = "macos"))) {
            return None;
        }
        let file = self.open_quickly(WRITERS)?;
        (self.take(&file, LockMode::TryShared).ok()? != Locking::Busy).then(|| FileGuard(file))
    }

    /// Whether a running process has claimed its commits.
    pub fn is_writer_alive(&self) -> bool {
        self.open_existing(WRITERS).is_some_and(|file| self.is_busy(file, LockMode::Try))
    }

    fn is_busy(&self, file: File, mode: LockMode) -> bool {
        let probe = FileGuard(file);
        self.take(&probe.0, mode).is_ok_and(|locking| locking == Locking::Busy)
    }

    fn open_existing(&self, name: &str) -> Option<File> {
        File::options().read(true).write(true).open(self.hidden.path(name)).ok()
    }

    /// Spares looking at the data files for their permissions, if it exists.
    fn open_quickly(&self, name: &str) -> Option<File> {
        self.open_existing(name).or_else(|| self.hidden.open(name).ok())
    }
}
