//! The data, from what the files hold and the entries that are not in them.

use std::sync::Arc;

use super::replay::{Conflict, Replay, Rule};
use crate::commit::Name;
use crate::storage::displaced::Displaced;
use crate::storage::file::journal::Entry;
use crate::storage::file::names::Filing;
use crate::storage::settings::OnConflict;
use crate::tables::Contents;

pub(in crate::storage::file) struct Merge<'m> {
    /// What the loaded files hold.
    pub saved: Contents,
    /// What they held before an edit, if we know. With it, patches stand for exact versions.
    pub before_edit: Option<Contents>,
    pub journalled: &'m [Arc<Entry>],
    /// With no edit, what does not fit can only be another process's commit, which is always applied.
    pub journalled_rule: Rule,
    /// Our own commits that the journal lacks. They come last, and may lose to anything before them.
    pub local: &'m [Arc<Entry>],
    pub on_conflict: OnConflict,
    pub filing: Filing,
    /// Whether a file is loaded, and lacks the entry of this number.
    pub lacks: &'m dyn Fn(&Name, u64) -> bool,
}

pub(in crate::storage::file) struct Merged {
    pub contents: Contents,
    /// The entries as they turned out; `None` if they are as they were.
    pub journalled: Option<Vec<Arc<Entry>>>,
    pub local: Option<Vec<Arc<Entry>>>,
    pub conflicts: Vec<Conflict>,
}

impl Merged {
    /// For contents that were reached without replaying anything.
    pub fn unchanged_entries(contents: Contents) -> Self {
        Self { contents, journalled: None, local: None, conflicts: Vec::new() }
    }

    pub fn losers(&self) -> impl Iterator<Item = Displaced> {
        let loser = |conflict: &Conflict| {
            let mut version =
                Displaced::new(&conflict.collection, "conflict", conflict.loser.as_ref()?);
            version.is_pieced = conflict.is_guess;
            Some(version)
        };
        self.conflicts.iter().filter_map(loser)
    }
}

impl Merge<'_> {
    pub fn run(mut self) -> Merged {
        let has_patches = self.journalled.iter().chain(self.local).any(|entry| entry.has_patches());
        let before_edit = self.before_edit.take().filter(|_| has_patches);
        let mut unedited = before_edit.map(|contents| Replay::new(contents, Rule::Force));

        let mut replay = Replay::new(std::mem::take(&mut self.saved), self.journalled_rule);
        let journalled = self.replay(&mut replay, &mut unedited, self.journalled);
        let (contents, mut conflicts) = replay.finish();

        let mut replay = Replay::new(contents, Rule::Merge(self.on_conflict));
        let local = self.replay(&mut replay, &mut unedited, self.local);
        let (contents, more) = replay.finish();
        conflicts.extend(more);
        Merged { contents, journalled: Some(journalled), local: Some(local), conflicts }
    }

    fn replay(
        &self,
        replay: &mut Replay,
        unedited: &mut Option<Replay>,
        entries: &[Arc<Entry>],
    ) -> Vec<Arc<Entry>> {
        let mut kept = Vec::with_capacity(entries.len());
        for entry in entries {
            let is_due = |file: &Name| (self.lacks)(file, entry.number);
            if let Some(part) = entry.part(self.filing, is_due) {
                let applied = match unedited {
                    Some(unedited) => replay.apply(&unedited.expand(&part)),
                    None => replay.apply(&part),
                };
                kept.extend(applied.map(Entry::compacted));
            }
            kept.extend(entry.part(self.filing, |file| !is_due(file)));
        }
        kept
    }
}
