//! Working the data out anew, and taking account of what that loses.

use super::Replica;
use crate::commit::{Name, Origin, VALUES};
use crate::storage::backend::{Label, WriteGuard};
use crate::storage::file::data_file::{DataFile, Standing};
use crate::storage::file::reconcile::{Loss, Merge, Merged, Rule, count_taken_back, losses_in};
use crate::tables::{Contents, Draft};

/// A text that may become a file's.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'c> {
    pub name: &'c Name,
    pub contents: &'c Contents,
    pub standing: Standing,
    pub unrecorded_save: Option<&'c crate::storage::file::journal::Saving>,
}

impl Replica {
    /// What the loaded files hold, with these contents in place of some.
    fn saved_contents(&mut self, others: &[(&Name, &Contents)]) -> Contents {
        let mut all = Contents::new();
        for (name, file) in &mut self.files {
            let contents = match others.iter().find(|(other, _)| *other == name) {
                Some((_, contents)) => contents,
                None => file.saved_contents(),
            };
            for (collection, rows) in contents {
                if self.context.places.is_folder() && collection == VALUES {
                    let values = all.entry(collection.clone()).or_default();
                    rows.docs().for_each(|doc| values.store(doc.clone()));
                } else {
                    all.insert(collection.clone(), rows.clone());
                }
            }
        }
        all
    }

    /// What the unsaved entries were made for, if an edit has replaced that and we still know it.
    fn before_edit(&mut self, candidate: Option<Candidate<'_>>) -> Option<Contents> {
        let has_the_base = candidate
            .and_then(|candidate| self.files.get(candidate.name))
            .is_some_and(|file| file.standing().fits_entries());
        let recall = |(name, file): (&Name, &DataFile)| {
            Some((name.clone(), file.before_edit(self.recorded.base(name)?)?.clone()))
        };
        // Our local entries were restated for the edit when it came.
        let recalled: Vec<_> =
            self.files.iter().filter(|_| self.local.is_empty()).filter_map(recall).collect();
        let recalled: Vec<_> = recalled.iter().map(|(name, contents)| (name, contents)).collect();
        (has_the_base || !recalled.is_empty()).then(|| self.saved_contents(&recalled))
    }

    /// For the journal's entries while we know of no edit. While a file is broken, a process that
    /// missed its last good text goes on with an older one, and then entries need not fit. Forcing
    /// such a transaction would show half of it.
    pub(super) fn usual_rule(&self) -> Rule {
        if self.files.values().any(|file| file.health().problem().is_some()) {
            return Rule::Merge(self.context.settings.on_conflict);
        }
        Rule::Force
    }

    pub(super) fn merge(&mut self, candidate: Option<Candidate<'_>>) -> Merged {
        let saved = self.saved_contents(candidate.map(|new| (new.name, new.contents)).as_slice());
        let before_edit = self.before_edit(candidate);

        let state_of = |name: &Name| match candidate {
            Some(candidate) if candidate.name == name => {
                Some((candidate.standing, candidate.unrecorded_save))
            }
            _ => self.files.get(name).map(|file| (file.standing(), file.unrecorded_save())),
        };
        let mut standings = self.files.keys().filter_map(state_of);
        let is_edited =
            standings.any(|(standing, _)| matches!(standing, Standing::Grown | Standing::Ahead(_)));
        let lacks = |name: &Name, number: u64| {
            state_of(name).is_some_and(|(_, save)| {
                number == 0 || save.is_none_or(|save| !save.covers(number))
            })
        };
        let on_conflict = self.context.settings.on_conflict;
        let merge = Merge {
            saved,
            before_edit,
            journalled: self.recorded.unsaved(),
            journalled_rule: if is_edited { Rule::Merge(on_conflict) } else { self.usual_rule() },
            local: &self.local,
            on_conflict,
            filing: self.context.places.filing,
            lacks: &lacks,
        };
        merge.run()
    }

    #[inline]
    pub(super) fn merge_if_due(&mut self, write: &mut dyn WriteGuard) {
        if self.is_merge_due && !self.must_read() {
            self.merge_and_publish(write);
        }
    }

    pub(super) fn merge_and_publish(&mut self, write: &mut dyn WriteGuard) {
        let merged = self.merge(None);
        let draft = Draft::replacing(&write.state(), &merged.contents, &[]);
        if self.is_checking_replacement {
            self.note_losses(&draft);
        }
        self.note_conflicts(&merged);
        self.take_entries(merged);
        self.is_merge_due = false;
        write.publish(draft, Label::of(Origin::Process));
        self.notices.send(write);
    }

    /// For a merge whose contents are about to be the data.
    pub(super) fn note_conflicts(&mut self, merged: &Merged) {
        if merged.conflicts.is_empty() {
            return;
        }
        self.files.values_mut().for_each(|file| file.note_conflict());
        self.notices.conflicts(&self.context, &merged.conflicts);
        // Declaring an edit finds the journal's losers again, but ours are about to be forgotten.
        if !self.local.is_empty() || (self.is_writer() && !self.is_ahead()) {
            self.to_displace.extend(merged.losers());
        }
    }

    pub(super) fn take_entries(&mut self, merged: Merged) {
        if let Some(local) = merged.local {
            self.local = local;
        }
        // They are the journal's to change, but now they name our rows.
        if let Some(entries) = merged.journalled
            && !self.is_ahead()
            && (merged.conflicts.is_empty() || self.usual_rule() == Rule::Force)
            && entries.len() == self.recorded.unsaved().len()
        {
            self.recorded.restate(entries);
        }
    }

    /// Keeps the versions that a draft from outside removes or overwrites.
    pub(super) fn note_losses(&mut self, draft: &Draft) {
        debug_assert!(self.is_writer());
        let losses = losses_in(draft.stored_changes());
        let before = self.to_displace.len();
        self.to_displace.extend(losses.iter().filter_map(Loss::displaced));
        if self.is_checking_replacement {
            self.notices.replaced_journal(&self.context, self.to_displace.len() - before);
            self.is_checking_replacement = self.must_read();
        } else if !self.recently_saved.entries.is_empty() {
            self.notices.taken_back(
                &self.context,
                count_taken_back(&losses, self.recently_saved.entries.iter()),
            );
        }
    }
}
