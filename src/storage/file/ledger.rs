//! What the journal's records come to: for each sheet a base text, and the entries on top of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::entry::Entry;
use super::places::Places;
use super::record::{Base, Record, RecordedLayout, Saving};
use super::sample::{Hash, MISSING};
use crate::commit::Name;
use crate::storage::settings::Layout;

#[derive(Default)]
pub(super) struct Ledger {
    pub bases: BTreeMap<Name, Base>,
    /// The sheets whose base text another program wrote.
    pub edited: BTreeSet<Name>,
    /// Without the parts that a save has covered.
    pub unsaved: Vec<Arc<Entry>>,
    /// A save whose outcome is not recorded yet.
    pub saving: Option<Saving>,
    /// Counts the records other than commits. While it stands still, no process has replaced a
    /// data file or declared one edited.
    pub epoch: u64,
}

impl Ledger {
    /// Gives the entries that a save has just covered.
    #[inline]
    pub fn apply(&mut self, record: Record, places: &Places) -> Vec<Arc<Entry>> {
        let bases = match record {
            Record::Commit(entry) => {
                self.unsaved.push(entry);
                return Vec::new();
            }
            Record::Rebase { bases, entries, .. } => {
                entries.into_iter().for_each(|entries| self.unsaved = entries);
                self.edited.extend(bases.iter().map(|base| Name::from(&base.sheet)));
                bases
            }
            Record::Checkpoint(bases) => bases,
            Record::Saving(saving) => {
                self.saving = Some(saving);
                Vec::new()
            }
            Record::Saved => {
                let saved = self.saving.take().map(|saving| saving.to);
                saved.iter().for_each(|base| _ = self.edited.remove(&*base.sheet));
                saved.into_iter().collect()
            }
            Record::Abandoned => {
                self.saving = None;
                Vec::new()
            }
        };
        self.epoch += 1;
        let mut covered = Vec::new();
        for base in bases {
            let sheet = Name::from(&base.sheet);
            let reach = self.unsaved.partition_point(|entry| entry.number <= base.covers);
            let mut remaining = Vec::new();
            for entry in self.unsaved.drain(..reach) {
                if places.is_folder {
                    covered.extend(entry.part(places, |other| *other == sheet));
                    remaining.extend(entry.part(places, |other| *other != sheet));
                } else {
                    covered.push(entry);
                }
            }
            self.unsaved.splice(..0, remaining);
            self.bases.insert(sheet, base);
        }
        self.unsaved.shrink_to(2 * self.unsaved.len() + 64);
        covered
    }

    /// The layout in which a writer had the text of this hash.
    pub fn layout_of(&self, sheet: &Name, hash: Hash) -> Option<Layout> {
        let arriving = self.saving.iter().map(|saving| &saving.to).filter(|to| to.sheet == *sheet);
        let base = arriving.chain(self.bases.get(sheet)).find(|base| base.hash == hash)?;
        base.layout.filter(|_| hash != MISSING).map(RecordedLayout::get)
    }

    /// The sheets that have unsaved entries.
    pub fn dirty_sheets(&self, places: &Places) -> BTreeSet<Name> {
        self.unsaved
            .iter()
            .take(if places.is_folder { usize::MAX } else { 1 })
            .flat_map(|entry| entry.sheets(places))
            .collect()
    }
}
