//! Telling the journal of the edits that we have read, after setting aside what they destroyed.

use foldhash::HashSet;

use super::Replica;
use crate::commit::Name;
use crate::error::Result;
use crate::storage::displaced::Displaced;
use crate::storage::file::data_file::{DataFile, Losses, Standing};
use crate::storage::file::displaced;
use crate::storage::file::journal::{Base, Entry, Record};
use crate::storage::file::locks::JournalGuard;
use crate::storage::file::reconcile::{Loss, Merged, count_taken_back, losses_in_history};
use crate::tables::Rows;

/// What edits have destroyed, as far as it is not in `displaced.jsonl` yet.
struct Destroyed {
    versions: Vec<Displaced>,
    /// How many of them were recent writes that an edit took back while nobody kept account.
    taken_back: usize,
}

impl Replica {
    #[inline]
    pub fn has_edits_to_declare(&self) -> bool {
        !self.to_displace.is_empty()
            || self.files.values().any(|file| file.standing().must_declare())
    }

    #[inline]
    pub(super) fn declare_edits(&mut self, lock: &JournalGuard) -> Result<()> {
        if !self.has_edits_to_declare() {
            return Ok(());
        }
        let merged = self.is_ahead().then(|| self.merge(None));
        self.declare(lock, merged.as_ref())
    }

    /// Journals the commits that so far were only in memory.
    pub fn record_local(&mut self, lock: &JournalGuard) -> Result<()> {
        let local = std::mem::take(&mut self.local);
        for (done, entry) in local.iter().enumerate() {
            if let Err(error) = self.record_commit(lock, Entry::clone(entry)) {
                self.local = local[done..].to_vec();
                return Err(error);
            }
        }
        Ok(())
    }

    /// `merged` is what the files and the entries come to, if any file is ahead.
    pub(super) fn declare(&mut self, lock: &JournalGuard, merged: Option<&Merged>) -> Result<()> {
        let Destroyed { versions, taken_back } = self.destroyed(merged)?;
        displaced::append(&self.context, lock, &versions)?;
        self.to_displace = Vec::new();
        self.notices.taken_back(&self.context, taken_back);

        let edited = self.edits_to_tell(merged);
        let (mut grown, mut bases) = (Vec::new(), Vec::new());
        for (name, file) in self.files.iter_mut().filter(|(_, file)| file.standing().must_declare())
        {
            let covers = self.recorded.base(name).map_or(0, |base| base.covers);
            let list = if file.standing() == Standing::Grown { &mut grown } else { &mut bases };
            list.push(base_of(name, file, covers));
        }
        for base in grown {
            self.record_bases(lock, Record::Grown(base))?;
        }
        if !bases.is_empty() {
            let entries = merged
                .and_then(|merged| merged.journalled.clone())
                .filter(|_| !self.recorded.unsaved().is_empty());
            let displaced = versions.iter().map(Displaced::fingerprint).collect();
            self.record_bases(lock, Record::Rebase { bases, entries, displaced })?;
            self.notices.forget_conflicts();
        }
        self.count_unsaved();
        edited.map_or(Ok(()), |record| self.record(lock, record))
    }

    fn record_bases(&mut self, lock: &JournalGuard, record: Record) -> Result<()> {
        self.append(lock, &record)?;
        for base in record.bases() {
            if let Some(file) = self.files.get_mut(&*base.file) {
                file.note_declared();
            }
        }
        self.recorded.apply(record);
        Ok(())
    }

    fn destroyed(&self, merged: Option<&Merged>) -> Result<Destroyed> {
        let mut versions: Vec<_> = merged.into_iter().flat_map(Merged::losers).collect();
        versions.extend_from_slice(&self.to_displace);
        let is_unaccounted = |name: &Name| {
            self.files
                .get(name)
                .is_some_and(|file| file.standing() == Standing::Ahead(Losses::Unknown))
        };
        let mut taken_back = 0;
        if let Some(merged) = merged.filter(|_| self.files.keys().any(is_unaccounted)) {
            let history = self.journal.history()?;
            let filing = self.context.places.filing;
            let losses = losses_in_history(&history, &merged.contents, |edit| {
                is_unaccounted(&edit.file(filing))
            });
            versions.extend(losses.iter().filter_map(Loss::displaced));
            // An unsaved write that loses is a conflict, and has its own notice.
            let first_unsaved =
                self.recorded.unsaved().first().map_or(u64::MAX, |entry| entry.number);
            let saved = history
                .iter()
                .flat_map(Record::entries)
                .filter(|entry| entry.number < first_unsaved);
            taken_back = count_taken_back(&losses, saved);
        }
        let mut seen = HashSet::default();
        versions.retain(|version| seen.insert(version.fingerprint()));
        Ok(Destroyed { versions, taken_back })
    }

    /// Those in the file, and those that the next write will put there.
    pub fn displaced(&mut self) -> Result<Vec<Displaced>> {
        let merged = self.is_ahead().then(|| self.merge(None));
        Ok([displaced::read(&self.context)?, self.destroyed(merged.as_ref())?.versions].concat())
    }
}

fn base_of(name: &Name, file: &mut DataFile, covers: u64) -> Base {
    let base = Base { shared: true, ..Base::of(name, file.version(), covers) };
    if file.is_as_read() {
        return base;
    }
    let empty = file.saved_contents().values().all(Rows::is_empty);
    Base { hash: file.saved().hash, size: None, empty, ..base }
}
