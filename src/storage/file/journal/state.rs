//! What the journal's records come to: for each data file a base text, and the entries on top.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::entry::Entry;
use super::record::{Base, Record, RecordedLayout, Saving};
use crate::commit::Name;
use crate::storage::file::names::Filing;
use crate::storage::file::source::{Hash, MISSING};
use crate::storage::settings::Layout;

pub(in crate::storage::file) struct JournalState {
    filing: Filing,
    bases: BTreeMap<Name, Base>,
    /// The files that another program has written to since the last save.
    edited: BTreeSet<Name>,
    /// In order, and without the parts that a save has covered.
    unsaved: Vec<Arc<Entry>>,
    /// A save whose outcome is not recorded yet.
    saving: Option<Saving>,
    epoch: Epoch,
    has_consumers: bool,
    /// Whether a base has an edit in it, and no record has said yet what that did.
    awaits_edited: bool,
}

/// While it stands still, no process has written to a data file or declared one edited, so a text
/// that was read meanwhile is not an old one that could pass for a new edit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::storage::file) struct Epoch(u64);

impl Epoch {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl JournalState {
    pub fn new(filing: Filing) -> Self {
        let (bases, edited, unsaved, saving, epoch) = Default::default();
        Self {
            filing,
            bases,
            edited,
            unsaved,
            saving,
            epoch,
            has_consumers: false,
            awaits_edited: false,
        }
    }

    /// Forgets all records, and gives the entries that were unsaved.
    pub fn start_over(&mut self) -> Vec<Arc<Entry>> {
        let fresh = Self { epoch: self.epoch.next(), ..Self::new(self.filing) };
        std::mem::replace(self, fresh).unsaved
    }

    /// Gives the entries that a save has just covered.
    #[inline]
    pub fn apply(&mut self, record: Record) -> Vec<Arc<Entry>> {
        match record {
            Record::Commit(entry) => self.unsaved.push(entry),
            Record::Continued | Record::Note => {}
            Record::Consumers(are_there) => {
                (self.has_consumers, self.awaits_edited) = (are_there, false);
            }
            Record::Edited(_) => self.awaits_edited = false,
            Record::Grown(base) => {
                self.awaits_edited = true;
                self.edited.insert(Name::from(&base.file));
                self.bases.insert(Name::from(&base.file), base);
            }
            record => {
                self.epoch = self.epoch.next();
                return self.apply_new_epoch(record);
            }
        }
        Vec::new()
    }

    fn apply_new_epoch(&mut self, record: Record) -> Vec<Arc<Entry>> {
        if let Record::Rebase { bases, .. } = &record {
            self.edited.extend(bases.iter().map(|base| Name::from(&base.file)));
            self.awaits_edited = true;
        }
        if let Record::Checkpoint { has_consumers, .. } = record {
            self.has_consumers = has_consumers;
        }
        match record {
            Record::Rebase { bases, entries, .. } | Record::Checkpoint { bases, entries, .. } => {
                if let Some(entries) = entries {
                    self.unsaved = entries;
                }
                for base in bases {
                    self.remove_covered(&base.file, |number| number <= base.covers);
                    self.bases.insert(Name::from(&base.file), base);
                }
            }
            Record::Saving(saving) => self.saving = Some(saving),
            Record::Saved(outcome) => {
                let Some(saving) = self.saving.take() else { return Vec::new() };
                // Another program's lines have come in with ours.
                self.awaits_edited |= outcome.is_some();
                let covered = self.remove_covered(&saving.to.file, |number| saving.covers(number));
                self.edited.remove(&*saving.to.file);
                self.bases.insert(Name::from(&saving.to.file), outcome.unwrap_or(saving.to));
                return covered;
            }
            _ => self.saving = None,
        }
        Vec::new()
    }

    fn remove_covered(&mut self, file: &str, covers: impl Fn(u64) -> bool) -> Vec<Arc<Entry>> {
        let (filing, mut covered) = (self.filing, Vec::new());
        self.unsaved.retain_mut(|entry| {
            if !covers(entry.number) {
                return true;
            }
            if filing == Filing::OneFile {
                covered.push(Arc::clone(entry));
                return false;
            }
            covered.extend(entry.part(filing, |other| other == file));
            let Some(rest) = entry.part(filing, |other| other != file) else { return false };
            *entry = rest;
            true
        });
        self.unsaved.shrink_to(2 * self.unsaved.len() + 64);
        covered
    }

    /// Takes the same entries in terms of our own rows.
    pub fn restate(&mut self, entries: Vec<Arc<Entry>>) {
        debug_assert!(entries.len() == self.unsaved.len(), "only a record adds or removes entries");
        self.unsaved = entries;
    }

    #[inline]
    pub fn base(&self, file: &str) -> Option<&Base> {
        self.bases.get(file)
    }

    #[inline]
    pub fn unsaved(&self) -> &[Arc<Entry>] {
        &self.unsaved
    }

    pub fn has_patches(&self) -> bool {
        self.unsaved().iter().any(|entry| entry.has_patches())
    }

    #[inline]
    pub fn saving(&self) -> Option<&Saving> {
        self.saving.as_ref()
    }

    #[inline]
    pub fn has_consumers(&self) -> bool {
        self.has_consumers
    }

    pub fn awaits_edited(&self) -> bool {
        self.awaits_edited
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn was_last_written_by_another(&self, file: &str) -> bool {
        self.edited.contains(file)
    }

    /// The layout in which a writer had the text of this hash.
    pub fn layout_of(&self, file: &Name, hash: Hash) -> Option<Layout> {
        let arriving = self.saving.iter().map(|saving| &saving.to).filter(|to| to.file == *file);
        let base = arriving.chain(self.bases.get(file)).find(|base| base.hash == hash)?;
        base.layout.filter(|_| hash != MISSING).map(RecordedLayout::get)
    }

    /// The files that have unsaved entries.
    pub fn unsaved_files(&self) -> BTreeSet<Name> {
        let enough = if self.filing == Filing::OneFile { 1 } else { usize::MAX };
        self.unsaved.iter().take(enough).flat_map(|entry| entry.files(self.filing)).collect()
    }

    /// The one record that leads to this state. `None` during a save.
    pub fn checkpoint(&self) -> Option<Record> {
        let bases = self.bases.values().cloned().collect();
        self.saving.is_none().then(|| Record::Checkpoint {
            bases,
            entries: Some(self.unsaved.clone()),
            has_consumers: self.has_consumers,
        })
    }
}
