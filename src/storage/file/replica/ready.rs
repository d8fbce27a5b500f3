//! Getting ready to append: afterwards the journal is locked, and agrees with the data.

use std::sync::Arc;
use std::time::Duration;

use super::{Freshness, Replica};
use crate::commit::Name;
use crate::error::Result;
use crate::storage::backend::WriteGuard;
use crate::storage::file::data_file::DataFile;
use crate::storage::file::journal::Unread;
use crate::storage::file::locks::JournalGuard;
use crate::storage::os::Stamp;
use crate::storage::settings::Watch;

/// More news than this is not read on a caller's thread.
const BRIEF_NEWS: u64 = 64 << 10;
/// A file up to this size is checked for an edit before each write, so that a write that follows
/// an edit builds on it. Reading a larger one would hold writes up; there, the merge sorts it out.
const SMALL_FILE: usize = 1 << 20;
/// How often, and how far apart, we try to read the text that the journal builds on.
const ATTEMPTS: u32 = 1000;
const PAUSE: Duration = Duration::from_millis(2);

impl Replica {
    /// `None` rather than wait for a lock or do anything slow.
    #[inline]
    pub fn try_get_ready(&mut self, write: &mut dyn WriteGuard) -> Result<Option<JournalGuard>> {
        let Some(lock) = self.context.locks.try_journal()? else { return Ok(None) };
        match self.journal.unread()? {
            Unread::Nothing if !self.is_merge_due => {}
            Unread::Nothing | Unread::Bytes(..=BRIEF_NEWS) => self.catch_up(write)?,
            Unread::Bytes(_) | Unread::AnotherFile => return Ok(None),
        }
        let is_ready = self.journal.is_prepared()
            && self.local.is_empty()
            && !self.has_edits_to_declare()
            && !self
                .files
                .values()
                .any(|file| file.standing().must_read() || self.looks_edited(file))
            && (self.recorded.saving().is_none() || self.context.locks.is_saver_alive());
        Ok(is_ready.then_some(lock))
    }

    pub fn get_ready(&mut self, write: &mut dyn WriteGuard) -> Result<JournalGuard> {
        let mut attempt = 0;
        loop {
            let lock = self.lock_journal(write)?;
            self.recover_orphaned_save(write, &lock)?;
            if self.read_outdated_files(write, &lock, attempt)? {
                self.journal.prepare(&lock)?;
                self.declare_edits(&lock)?;
                self.notices.send(write);
                return Ok(lock);
            }
            // A save that is under way needs the lock to finish.
            drop(lock);
            std::thread::sleep(PAUSE);
            attempt += 1;
        }
    }

    /// With all news read.
    pub fn lock_journal(&mut self, write: &mut dyn WriteGuard) -> Result<JournalGuard> {
        let lock = self.context.locks.journal()?;
        if self.context.locks.is_unsupported() {
            self.notices.missing_locks(&self.context);
        }
        self.catch_up(write)?;
        Ok(lock)
    }

    pub fn has_unfinished_save(&self) -> bool {
        self.recorded.saving().is_some()
    }

    pub fn recover_orphaned_save(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: &JournalGuard,
    ) -> Result<()> {
        let context = Arc::clone(&self.context);
        match self.has_unfinished_save().then(|| context.locks.try_save()).flatten() {
            Some(save) => self.recover_save(write, lock, &save),
            None => Ok(()),
        }
    }

    #[inline]
    fn looks_edited(&self, file: &DataFile) -> bool {
        let is_worth_a_look = file.version().text_len <= SMALL_FILE
            && !self.context.places.is_folder()
            && self.context.settings.watch != Watch::Off
            && !self.has_unfinished_save();
        let seen = file.seen().stamp();
        is_worth_a_look && Stamp::again(&file.source().path, seen).is_ok_and(|stamp| stamp != seen)
    }

    /// Gives whether every file is now fit to build on.
    fn read_outdated_files(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: &JournalGuard,
        attempt: u32,
    ) -> Result<bool> {
        let is_outdated = |file: &DataFile| {
            file.standing().must_read() || (attempt == 0 && self.looks_edited(file))
        };
        let outdated: Vec<Name> = self
            .files
            .iter()
            .filter(|(_, file)| is_outdated(file))
            .map(|(name, _)| name.clone())
            .collect();
        for name in &outdated {
            let freshness = self.read_now(write, lock, name)?;
            if !matches!(freshness, Freshness::Later(_)) || attempt >= ATTEMPTS {
                self.go_on_without_reading(write, name);
            }
        }
        Ok(!self.must_read())
    }
}
