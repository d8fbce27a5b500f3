//! Recording what an edit did to the data, while there are consumers.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Replica, share_of};
use crate::commit::{Name, Origin, VALUES};
use crate::error::Result;
use crate::storage::backend::{Label, WriteGuard};
use crate::storage::file::data_file::Standing;
use crate::storage::file::history::{Member, Shadow};
use crate::storage::file::journal::{Cursor, Entry, Mark, Record};
use crate::storage::file::locks::JournalGuard;
use crate::storage::file::reconcile::Merged;
use crate::tables::Contents;

/// The data as the records up to a mark tell it.
#[derive(Clone)]
pub(in crate::storage::file) struct Told {
    pub shadow: Shadow,
    pub mark: Mark,
    /// The files that it knows, if not all.
    pub files: Option<BTreeSet<Name>>,
}

impl Told {
    fn knows(&self, file: &Name) -> bool {
        self.files.as_ref().is_none_or(|files| files.contains(file))
    }
}

impl Replica {
    pub fn has_consumers(&self) -> bool {
        self.recorded.has_consumers()
    }

    pub fn mark(&self) -> Option<Mark> {
        self.journal.mark()
    }

    /// Whether a folder has a member that only unsaved commits have made, and that is not loaded.
    pub fn has_unloaded_commits(&self) -> bool {
        let mut members = BTreeSet::new();
        self.add_unsaved_members(&mut members);
        members.iter().any(|name| !self.files.contains_key(name))
    }

    pub fn record_consumers(&mut self, lock: &JournalGuard, are_there: bool) -> Result<()> {
        self.record(lock, Record::Consumers(are_there))
    }

    /// Before an edit is taken in. It spares reading a snapshot when the edit is declared.
    pub(super) fn remember_told(&mut self, write: &dyn WriteGuard) {
        let is_as_told = self.recorded.has_consumers()
            && !self.recorded.awaits_edited()
            && !self.is_merge_due
            && self.local.is_empty()
            && self.files.values().all(|file| file.standing() == Standing::InStep);
        if let Some(mark) = self.mark().filter(|_| is_as_told && !self.context.settings.read_only) {
            let files = Some(self.files.keys().cloned().collect());
            self.told = Some(Told { shadow: Shadow(write.state().contents()), mark, files });
        }
    }

    /// The record of what the edits that are about to be declared did. Without one, each consumer
    /// finds that out for itself, so no trouble with their files keeps anybody from writing.
    pub(super) fn edits_to_tell(&mut self, merged: Option<&Merged>) -> Option<Record> {
        let remembered = self.told.take();
        if !self.has_consumers() {
            return None;
        }
        let files_that = |test: fn(Standing) -> bool| -> Vec<Name> {
            let files = self.files.iter().filter(|(_, file)| test(file.standing()));
            files.map(|(name, _)| name.clone()).collect()
        };
        // The records know nothing of a file that has no base.
        let new = files_that(|standing| standing == Standing::Unrecorded);
        let edited = files_that(|standing| standing == Standing::Grown || standing.is_ahead());
        if new.is_empty() && edited.is_empty() {
            return None;
        }
        let remembered = remembered.filter(|told| edited.iter().all(|name| told.knows(name)));
        let mut told = match remembered.and_then(|told| self.brought_up_to_date(told)) {
            Some(told) => told,
            None if edited.is_empty() => {
                Told { shadow: Shadow::default(), mark: self.mark()?, files: Some(BTreeSet::new()) }
            }
            None => self.told_by_a_snapshot()?,
        };
        if let Some(files) = &mut told.files {
            files.extend(new);
        }
        let data = match merged.filter(|_| self.local.is_empty()) {
            Some(merged) => merged.contents.clone(),
            None => self.journalled_contents(),
        };
        Some(Record::Edited(self.untold(&told, &data)))
    }

    /// Records whatever the data has that the records do not tell. Gives the last record's number
    /// and the data, if that is now just what they tell.
    pub fn audit(
        &mut self,
        write: &mut dyn WriteGuard,
        told: Told,
    ) -> Result<Option<(u64, Shadow)>> {
        self.told = Some(told.clone());
        let lock = self.get_ready(write)?;
        self.told = None;
        self.record_local(&lock)?;
        let Some(told) = self.brought_up_to_date(told).filter(|_| self.has_consumers()) else {
            return Ok(None);
        };
        let data = write.state().contents();
        let entry = self.untold(&told, &data);
        if !entry.is_empty() || self.recorded.awaits_edited() {
            self.record(&lock, Record::Edited(entry))?;
        }
        let is_whole =
            told.shadow.files(self.context.places.filing).all(|name| self.is_sound(&name))
                && self.files.keys().all(|name| self.is_sound(name));
        Ok(is_whole.then_some((self.journal.number(), Shadow(data))))
    }

    /// What we hold of a broken file may be older than what another process read of it.
    fn is_sound(&self, name: &Name) -> bool {
        self.files.get(name).is_some_and(|file| file.health().problem().is_none())
    }

    fn journalled_contents(&mut self) -> Contents {
        let local = std::mem::take(&mut self.local);
        let contents = self.merge(None).contents;
        self.local = local;
        contents
    }

    fn brought_up_to_date(&self, mut told: Told) -> Option<Told> {
        let last = self.mark()?;
        if told.mark != last {
            let apply = |record: Record| drop(record.change().map(|it| told.shadow.apply(it)));
            Cursor::after(&self.context, told.mark).read_all(apply).ok()?.then_some(())?;
        }
        Some(Told { mark: last, ..told })
    }

    /// If the newest does not lead to the present, no older one does.
    fn told_by_a_snapshot(&mut self) -> Option<Told> {
        let (members, lineage) = (Member::all(&self.context), self.mark()?.lineage);
        let snapshots = members.iter().map(Member::newest).filter(|it| it.mark.lineage == lineage);
        let newest = snapshots.max_by_key(|snapshot| snapshot.mark.number)?;
        let mark = Some(newest.mark).filter(|mark| self.stranded != Some(*mark))?;
        let shadow = newest.read(&self.context).ok();
        let told =
            shadow.and_then(|shadow| self.brought_up_to_date(Told { shadow, mark, files: None }));
        self.stranded = told.is_none().then_some(mark);
        told
    }

    /// From what was told to the data, in the files of which both are known.
    fn untold(&self, told: &Told, data: &Contents) -> Arc<Entry> {
        let known = |contents: &Contents| {
            let mut part = Contents::new();
            for name in self.files.keys().filter(|name| told.knows(name) && self.is_sound(name)) {
                for (collection, rows) in share_of(self.context.places.filing, name, contents) {
                    match part.get_mut(&collection).filter(|_| collection == VALUES) {
                        Some(values) => rows.docs().for_each(|doc| values.store(doc.clone())),
                        None => drop(part.insert(collection, rows)),
                    }
                }
            }
            part
        };
        let (before, draft) = Shadow(known(&told.shadow.0)).difference(&known(data));
        Entry::new(&before, &draft, &Label::of(Origin::File)).compacted()
    }
}
