//! Taking in what other processes have journalled. It needs no lock of theirs.

use std::sync::Arc;
use std::time::Duration;

use super::{Replica, Role};
use crate::commit::Name;
use crate::error::Result;
use crate::storage::backend::WriteGuard;
use crate::storage::displaced::Displaced;
use crate::storage::file::journal::{Base, Break, Detail, Entry, Item, Record};
use crate::storage::file::reconcile::Replay;
use crate::storage::file::source::MISSING;
use crate::tables::Draft;

impl Replica {
    /// Reads the new records and publishes their commits.
    pub fn catch_up(&mut self, write: &mut dyn WriteGuard) -> Result<()> {
        let detail =
            if self.files.is_empty() { Detail::UnsavedCommits } else { Detail::EveryCommit };
        let mut news = Vec::new();
        let read = self.journal.read_news(detail, &mut news);
        let is_news = !news.is_empty();
        for item in news {
            match item {
                Item::Record(Record::Commit(entry)) => self.follow_commit(write, entry),
                Item::Record(record) => self.follow(record),
                Item::Break(cause) => self.start_over(cause),
                Item::Damage => self.notices.damaged_journal(&self.context, self.journal.number()),
            }
        }
        self.merge_if_due(write);
        if is_news {
            if !self.has_edits_to_declare() {
                self.told = None;
            }
            self.publish_status();
            // Their writer may die before it saves them.
            if self.is_writer() && self.has_unsaved() && self.context.saves_in_background() {
                self.context.schedule.note_write(0);
            }
        }
        self.notices.send(write);
        read
    }

    fn follow_commit(&mut self, write: &mut dyn WriteGuard, entry: Arc<Entry>) {
        let part = entry.part(self.context.places.filing, |name| self.files.contains_key(name));
        let applied = part.as_ref().and_then(|part| self.publish_commit(write, part));
        // As it was applied, it names our rows.
        let is_whole = part.is_some_and(|part| Arc::ptr_eq(&part, &entry));
        self.recorded.apply(Record::Commit(applied.filter(|_| is_whole).unwrap_or(entry)));
    }

    /// Applies another process's commit as it was made, or else leaves it to a merge.
    fn publish_commit(&mut self, write: &mut dyn WriteGuard, entry: &Entry) -> Option<Arc<Entry>> {
        self.is_merge_due |= !self.local.is_empty()
            || !self.files.values().all(|file| file.standing().fits_entries());
        if self.is_merge_due {
            return None;
        }
        let state = write.state();
        let mut replay = Replay::new(state.contents(), self.usual_rule());
        let applied = replay.apply(entry);
        let (contents, conflicts) = replay.finish();
        if !conflicts.is_empty() {
            self.is_merge_due = true;
            return None;
        }
        write.publish(Draft::replacing(&state, &contents, &entry.renames()), entry.label.clone());
        applied.map(Entry::compacted)
    }

    /// For a record, other than a commit, of whose effect the loaded files do not know yet.
    pub(super) fn follow(&mut self, record: Record) {
        match &record {
            Record::Rebase { bases, entries, .. } => {
                self.is_merge_due |= entries.is_some() && !self.files.is_empty();
                bases.iter().for_each(|base| self.follow_rebase(base));
            }
            Record::Grown(base) => {
                if let Some(file) = self.files.get_mut(&*base.file) {
                    file.follow_growth(base);
                }
            }
            Record::Saved(_) => return self.follow_save(record),
            Record::Abandoned => {
                for file in self.files.values_mut() {
                    self.is_merge_due |= file.forget_unrecorded_save();
                }
            }
            _ => {}
        }
        self.recorded.apply(record);
    }

    fn follow_rebase(&mut self, base: &Base) {
        let is_writer = self.is_writer();
        let Some(file) = self.files.get_mut(&*base.file) else { return };
        file.follow_rebase(base);
        if !file.standing().must_read() {
            return;
        }
        self.is_merge_due = true;
        // That process never saw the file that was deleted, so only we can keep what it held.
        if base.hash == MISSING && is_writer && !self.context.places.is_folder() {
            for (name, rows) in file.saved_contents() {
                self.to_displace
                    .extend(rows.docs().map(|doc| Displaced::new(name, "removed", doc)));
            }
        }
    }

    fn follow_save(&mut self, saved: Record) {
        let Some(saving) = self.recorded.saving().cloned() else { return };
        let covered = self.recorded.apply(saved);
        let name = Name::from(&saving.to.file);
        if let Some((file, base)) = self.files.get_mut(&name).zip(self.recorded.base(&name)) {
            self.is_merge_due |= file.follow_save(&saving, base, &covered);
            // Appended rows now stand before those of an earlier commit that had to wait.
            let last = covered.last().map_or(0, |entry| entry.number);
            let mut overtaken =
                self.recorded.unsaved().iter().take_while(|entry| entry.number < last);
            self.is_merge_due |= saving.is_append()
                && overtaken.any(|entry| entry.edits.iter().any(|edit| edit.places_a_row()));
            self.context.schedule.note_saved(saving.bytes_written(), Duration::ZERO);
        }
        self.note_covered(&covered);
    }

    fn start_over(&mut self, cause: Break) {
        let unsaved = self.recorded.start_over();
        if cause != Break::Shortened {
            self.own = Default::default();
        }
        // Their writer may have gone, and then only we can keep them.
        if cause == Break::Diverged && !unsaved.is_empty() && !self.context.settings.read_only {
            self.role = Role::Writer;
        }
        if self.is_writer() {
            self.is_checking_replacement |= cause != Break::Shortened && !self.files.is_empty();
            match cause {
                Break::Shortened => {}
                // Any of them may be in that copy too, and those that are not will be displaced.
                Break::Diverged => self.local.retain(|entry| entry.number == 0),
                Break::Lost => drop(self.local.splice(..0, unsaved)),
            }
        }
        self.is_merge_due = !self.files.is_empty();
        self.files.values_mut().for_each(|file| file.follow_break());
    }
}
