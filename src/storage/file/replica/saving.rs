//! The steps of a save that need the replica. Writers wait only for these.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Replica, Role, share_of, whole_file};
use crate::commit::Name;
use crate::error::{ErrorKind, Result};
use crate::notice::NoticeKind;
use crate::storage::backend::WriteGuard;
use crate::storage::displaced::Displaced;
use crate::storage::file::data_file::{DataFile, Health, Outdated, Seen, Standing};
use crate::storage::file::displaced;
use crate::storage::file::journal::{
    Base, Entry, Epoch, Record, Saving, Shortening, Successor, Unsynced,
};
use crate::storage::file::locks::{JournalGuard, SaveGuard};
use crate::storage::file::source::{Hash, MISSING, Sample, Source, Version};
use crate::storage::file::ways::{self, Recovered};
use crate::storage::os;
use crate::tables::Contents;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Purpose {
    /// Nobody asked: writes have paused, or the database is closing.
    Routine,
    /// It also writes a deleted file again.
    Requested,
    /// It also drops void lines, and shortens the journal.
    Compaction,
}

/// A data file and what it is to hold, as of one record.
pub(in crate::storage::file) struct Plan {
    pub name: Name,
    pub source: Arc<Source>,
    pub version: Arc<Version>,
    pub seen: Seen,
    pub health: Health,
    /// Whether the version is the text that the entries build on.
    pub is_as_read: bool,
    pub base: Base,
    pub was_last_written_by_another: bool,
    /// The unsaved entries that concern it.
    pub entries: Vec<Arc<Entry>>,
    pub contents: Contents,
    pub number: u64,
    pub epoch: Epoch,
}

impl Plan {
    pub fn is_missing(&self) -> bool {
        self.health.problem().is_some_and(|problem| problem.kind() == ErrorKind::NotFound)
    }
}

impl Replica {
    /// Whether the journal has work for a saver, and its writers are all gone.
    pub fn has_orphaned_commits(&self) -> bool {
        let has_work = !self.recorded.unsaved().is_empty() || self.has_unfinished_save();
        has_work && !self.context.settings.read_only && !self.context.locks.is_writer_alive()
    }

    /// The files that a save must write; `None` if it has nothing to do at all.
    pub fn work_for(&self, purpose: Purpose) -> Option<BTreeSet<Name>> {
        let is_ours = self.is_writer() || !self.local.is_empty();
        if purpose == Purpose::Routine && !is_ours && !self.has_orphaned_commits() {
            return None;
        }
        let is_deleted = |file: &DataFile| {
            !self.context.places.is_folder()
                && file.saved().hash != MISSING
                && !os::exists(&file.source().path)
        };
        let is_due = |file: &DataFile| match purpose {
            Purpose::Routine => false,
            Purpose::Requested => is_deleted(file),
            Purpose::Compaction => is_deleted(file) || file.version().has_void_lines(),
        };
        let mut names = self.unsaved_files();
        names.extend(
            self.files.iter().filter(|(_, file)| is_due(file)).map(|(name, _)| name.clone()),
        );
        let has_work = !names.is_empty()
            || !self.to_displace.is_empty()
            || self.is_checking_replacement
            || self.has_unfinished_save()
            || (purpose == Purpose::Compaction && self.journal.exists());
        has_work.then_some(names)
    }

    /// Afterwards every commit of ours is in the journal.
    pub fn plan_save(&mut self, write: &mut dyn WriteGuard, name: &Name) -> Result<Option<Plan>> {
        let filing = self.context.places.filing;
        if self.context.places.is_folder() {
            self.load_member(write, name)?;
        }
        let lock = self.get_ready(write)?;
        self.record_local(&lock)?;
        drop(lock);
        self.role = Role::Writer;
        let Some((file, base)) = self.files.get(name).zip(self.recorded.base(name)) else {
            return Ok(None);
        };
        debug_assert_eq!(file.standing(), Standing::InStep);
        let concerns = |entry: &Arc<Entry>| entry.part(filing, |other| other == name);
        // Only a log is saved by its entries, and for any other file one tells enough.
        let enough = if file.version().log.is_some() { usize::MAX } else { 1 };
        Ok(Some(Plan {
            name: name.clone(),
            source: Arc::clone(file.source()),
            version: Arc::clone(file.version()),
            seen: file.seen(),
            health: file.health().clone(),
            is_as_read: file.is_as_read(),
            base: base.clone(),
            was_last_written_by_another: self.recorded.was_last_written_by_another(name),
            entries: self.recorded.unsaved().iter().filter_map(concerns).take(enough).collect(),
            contents: share_of(filing, name, &write.state().contents()),
            number: self.journal.number(),
            epoch: self.recorded.epoch(),
        }))
    }

    /// Records that a save is about to touch its file, after keeping the lines that it drops.
    /// `None` if the journal has moved on since the plan.
    pub fn announce(
        &mut self,
        lock: &JournalGuard,
        plan: &Plan,
        saving: Saving,
        dropped: &[Displaced],
    ) -> Result<Option<Unsynced>> {
        if self.recorded.epoch() != plan.epoch {
            return Ok(None);
        }
        debug_assert!(!self.has_unfinished_save(), "one save at a time");
        displaced::append(&self.context, lock, dropped)?;
        self.record(lock, Record::Saving(saving))?;
        Ok(Some(self.journal.unsynced()))
    }

    /// Records how the announced save ended, and takes that in as any other process does.
    pub fn conclude(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: &JournalGuard,
        outcome: Record,
    ) -> Result<()> {
        // A journal that has taken the place of ours knows of no such save.
        if self.has_unfinished_save() {
            self.append(lock, &outcome)?;
            self.follow(outcome);
            self.merge_if_due(write);
            self.publish_status();
        }
        Ok(())
    }

    /// As `conclude`, for a text that we have written whole and so need not read. Unless
    /// `is_as_planned`, reading it back gave other ids, as when a pasted row's original was removed.
    pub fn conclude_with_text(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: &JournalGuard,
        plan: &Plan,
        (version, seen): (Version, Seen),
        is_as_planned: bool,
    ) -> Result<Option<Outdated>> {
        if self.recorded.saving().is_none_or(|saving| saving.to.hash != version.hash) {
            return Ok(None);
        }
        // The announcement was the one step that we expected.
        self.is_merge_due |= !is_as_planned || self.recorded.epoch() != plan.epoch.next();
        self.append(lock, &Record::Saved(None))?;
        let covered = self.recorded.apply(Record::Saved(None));
        self.note_covered(&covered);
        self.rewritten.insert(plan.name.clone());
        let outdated = self.files.get_mut(&plan.name).map(|file| {
            file.note_seen(seen);
            if file.note_good().is_some() {
                self.notices.add(
                    NoticeKind::Recovered,
                    &plan.source.shown,
                    "the file was written again",
                );
            }
            file.take(version, Standing::InStep, None)
        });
        self.merge_if_due(write);
        self.publish_status();
        self.notices.send(write);
        Ok(outdated)
    }

    /// Finishes or undoes a save that never recorded its outcome.
    pub fn recover_save(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: &JournalGuard,
        save: &SaveGuard<'_>,
    ) -> Result<()> {
        let Some(saving) = self.recorded.saving() else { return Ok(()) };
        let source =
            self.context.places.source(&Name::from(&saving.to.file), &self.context.settings)?;
        let Recovered { is_saved, leftovers } =
            ways::recover(&self.context, save, saving, &source)?;
        for text in leftovers {
            self.salvage(write, lock, &source, text.hash, &text, "a save and an edit crossed")?;
        }
        self.conclude(write, lock, if is_saved { Record::Saved(None) } else { Record::Abandoned })
    }

    /// Keeps a text that can no longer be merged, and says why.
    pub fn salvage(
        &mut self,
        write: &dyn WriteGuard,
        lock: &JournalGuard,
        source: &Source,
        label: Hash,
        text: &Sample,
        cause: &str,
    ) -> Result<()> {
        if !text.bytes.is_empty() {
            let kept = displaced::salvage(
                &self.context,
                lock,
                source,
                label,
                text,
                &write.state().contents(),
            )?;
            let message = format_args!(
                "{cause}; the text that is not in the file is kept as {}",
                kept.display()
            );
            self.notices.add(NoticeKind::Conflict, &source.shown, message);
            self.notices.send(write);
        }
        Ok(())
    }

    pub fn plan_shortening(&mut self, purpose: Purpose) -> Option<Shortening> {
        let whole = whole_file(&self.context, &self.files).cloned();
        self.journal.plan_shortening(&self.recorded, whole, purpose == Purpose::Compaction)
    }

    pub fn finish_shortening(&mut self, lock: &JournalGuard, shorter: Successor) -> Result<()> {
        self.journal.prepare(lock)?;
        self.journal.hand_over(lock, shorter)
    }
}
