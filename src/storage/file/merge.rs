//! Working the state out from the sheets and the unsaved entries, and telling the journal of it.

use std::sync::Arc;

use foldhash::HashSet;

use super::displaced::{self, absent_from, remembered};
use super::entry::Entry;
use super::journal::Journal;
use super::record::{Base, Record, RecordedLayout};
use super::replay::{Conflict, Replay};
use super::{FileStore, Shared};
use crate::commit::{Change, INDEXES, Name, Origin, VALUES};
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::{Label, Turn};
use crate::storage::displaced::{Displaced, fingerprint};
use crate::storage::settings::OnConflict;
use crate::store::{Contents, Draft};

pub(super) struct Merged {
    pub contents: Contents,
    /// The journal's entries and our own, as they turned out; `None` if they are as they were.
    entries: Option<[Vec<Arc<Entry>>; 2]>,
    conflicts: Vec<Conflict>,
}

impl Merged {
    fn losers(&self) -> impl Iterator<Item = Displaced> {
        self.conflicts.iter().filter_map(|conflict| {
            Some(Displaced::new(&conflict.collection, "conflict", conflict.loser.as_ref()?))
        })
    }
}

impl FileStore {
    /// What the loaded sheets come to, with `candidate` in place of one of them.
    pub(super) fn merged(
        &self,
        shared: &mut Shared,
        candidate: Option<(&Name, &Contents)>,
    ) -> Merged {
        let (places, mut contents) = (&self.context.places, Contents::new());
        for (name, sheet) in &mut shared.sheets {
            let floor = candidate
                .filter(|(candidate, _)| *candidate == name)
                .map_or_else(|| sheet.fold(), |(_, contents)| contents);
            for (collection, rows) in floor {
                if places.is_folder && collection == VALUES {
                    rows.docs().for_each(|doc| {
                        contents.entry(collection.clone()).or_default().store(doc.clone())
                    });
                } else {
                    contents.insert(collection.clone(), rows.clone());
                }
            }
        }
        let is_edited = candidate.is_some()
            || shared.sheets.iter().any(|(name, sheet)| shared.is_ahead(name, sheet));
        let mut conflicts = Vec::new();
        // With no edit, what does not fit can only be another process's commit, which is always applied.
        let stages = [(&shared.ledger.unsaved, is_edited), (&shared.local, true)];
        let entries = stages.map(|(entries, may_lose)| {
            let mut replay = Replay::new(
                std::mem::take(&mut contents),
                if may_lose { self.context.settings.on_conflict } else { OnConflict::ProgramWins },
            );
            let mut kept = Vec::with_capacity(entries.len());
            for entry in entries {
                let is_due = |name: &Name| {
                    shared.sheets.get(name).is_some_and(|sheet| {
                        entry.number == 0 || entry.number > sheet.presumed_saved
                    })
                };
                kept.extend(entry.part(places, is_due).and_then(|part| replay.apply(&part)));
                kept.extend(entry.part(places, |name| !is_due(name)));
            }
            let found;
            (contents, found) = replay.finish();
            conflicts.extend(found.into_iter().filter(|_| may_lose));
            kept
        });
        Merged { contents, entries: Some(entries), conflicts }
    }

    /// The state with an edit's changes, if they only update and remove documents that no unsaved
    /// entry touches. Then nothing need be replayed, and writers hardly wait.
    pub(super) fn merged_quickly(
        &self,
        shared: &Shared,
        turn: &dyn Turn,
        changes: &[Change],
    ) -> Option<Merged> {
        let unsaved = || shared.ledger.unsaved.iter().chain(&shared.local);
        let is_simple = |change: &Change| change.after.is_none() || change.in_place().is_some();
        if changes.len() > 1024 || !changes.iter().all(is_simple) {
            return None;
        }
        let edited: HashSet<_> =
            changes.iter().map(|change| (&*change.collection, change.id_value())).collect();
        let touches = |entry: &Arc<Entry>| {
            entry.is_foreign
                || !entry.dropped.is_empty()
                || entry.edits.iter().any(|edit| {
                    edit.any_version()
                        .is_some_and(|doc| edited.contains(&(&*edit.collection, doc.id_value())))
                })
        };
        if !edited.is_empty() && unsaved().any(touches) {
            return None;
        }
        let mut contents = turn.state().contents();
        for change in changes {
            let rows = contents
                .get_mut(&change.collection)
                .filter(|rows| rows.get(change.id_value()).is_some())?;
            match change.after() {
                Some(doc) => rows.store(doc.clone()),
                None => drop(rows.remove(change.id_value())),
            }
        }
        Some(Merged { contents, entries: None, conflicts: Vec::new() })
    }

    /// Brings the state into line with the sheets and entries as they are.
    pub(super) fn merge_anew(&self, shared: &mut Shared, turn: &mut dyn Turn) {
        let merged = self.merged(shared, None);
        let draft = Draft::replacing(&turn.state(), &merged.contents, &[]);
        self.accept(shared, turn, merged);
        turn.publish(draft, Label::of(Origin::Process));
    }

    /// Takes note of a merge whose contents are about to be the state.
    pub(super) fn accept(&self, shared: &mut Shared, turn: &dyn Turn, merged: Merged) {
        shared.needs_merge = false;
        self.report(shared, turn, &merged);
        let is_ahead = shared.sheets.iter().any(|(name, sheet)| shared.is_ahead(name, sheet));
        if !shared.local.is_empty() {
            shared.owed.extend(merged.losers());
        }
        if let Some([unsaved, local]) = merged.entries {
            shared.local = local;
            // They are the journal's to change, but now they name our rows.
            if !is_ahead && unsaved.len() == shared.ledger.unsaved.len() {
                shared.ledger.unsaved = unsaved;
            }
        }
    }

    fn report(&self, shared: &mut Shared, turn: &dyn Turn, merged: &Merged) {
        let winner = match self.context.settings.on_conflict {
            OnConflict::FileWins => "the file's version stays",
            OnConflict::ProgramWins => "the program's version stays",
        };
        let is_new = |conflict: &&Conflict| {
            shared.reported.insert(fingerprint(
                &conflict.collection,
                conflict.loser.as_ref().map_or(conflict.id.get(), |doc| doc.root()),
            ))
        };
        let fresh: Vec<_> = merged.conflicts.iter().filter(is_new).collect();
        for (position, Conflict { collection, id, loser, cause }) in
            fresh.iter().take(100).enumerate()
        {
            let subject = if collection == VALUES {
                format!("the value {id:?}")
            } else {
                format!("document {id:?} of `{collection}`")
            };
            let kept =
                if loser.is_some() { ", and the other is kept in displaced.jsonl" } else { "" };
            let more = if position == 99 {
                format!(" ({} conflicts in all)", fresh.len())
            } else {
                String::new()
            };
            let notice = Notice::new(
                NoticeKind::Conflict,
                format!(
                    "{}: conflict over {subject}: {cause}; {winner}{kept}{more}",
                    self.context.places.shown.display()
                ),
            );
            turn.notify(if collection == VALUES {
                notice
            } else {
                notice.about(collection, id.clone())
            });
        }
    }

    /// Notes the versions that a draft removes or overwrites, once we are a writer.
    pub(super) fn witness(&self, shared: &mut Shared, name: &Name, draft: &Draft) {
        if !shared.has_written {
            shared.sheets.get_mut(name).into_iter().for_each(|sheet| sheet.is_unwitnessed = true);
            return;
        }
        let lost = draft
            .changes
            .iter()
            .filter(|change| change.collection != INDEXES && change.before() != change.after());
        shared.owed.extend(lost.filter_map(|change| {
            Some(Displaced::new(
                &change.collection,
                if change.after.is_some() { "overwritten" } else { "removed" },
                change.before()?,
            ))
        }));
    }

    /// The loaded sheets for which the journal has no base, or another.
    fn undeclared<'s>(
        &self,
        shared: &'s Shared,
    ) -> impl Iterator<Item = (&'s Name, &'s super::Sheet)> {
        shared.sheets.iter().filter(|(name, sheet)| {
            !sheet.is_stale
                && shared.ledger.bases.get(*name).is_none_or(|base| base.hash != sheet.floor_hash)
        })
    }

    #[inline]
    pub(super) fn has_something_to_declare(&self, shared: &Shared) -> bool {
        !shared.owed.is_empty()
            || !shared.local.is_empty()
            || self.undeclared(shared).next().is_some()
    }

    /// The lock must be held. Records the edits that we have read, and our commits that are not yet in the journal.
    pub(super) fn declare_if_needed(&self, shared: &mut Shared) -> Result<()> {
        if !self.has_something_to_declare(shared) {
            return Ok(());
        }
        let merged = shared
            .sheets
            .iter()
            .any(|(name, sheet)| shared.is_ahead(name, sheet))
            .then(|| self.merged(shared, None));
        self.declare(shared, merged.as_ref())?;
        let mut local = std::mem::take(&mut shared.local).into_iter();
        while let Some(entry) = local.next() {
            let numbered = Entry { number: shared.journal.number + 1, ..Entry::clone(&entry) };
            if let Err(error) = shared.record(&self.context, Record::Commit(Arc::new(numbered))) {
                shared.local = std::iter::once(entry).chain(local).collect();
                return Err(error);
            }
            shared.has_written = true;
        }
        Ok(())
    }

    /// The versions that edits have destroyed, as far as they are not in `displaced.jsonl` yet.
    fn newly_displaced(&self, shared: &Shared, merged: Option<&Merged>) -> Result<Vec<Displaced>> {
        let mut versions: Vec<Displaced> = merged
            .into_iter()
            .flat_map(Merged::losers)
            .chain(shared.owed.iter().cloned())
            .collect();
        let is_unwitnessed = |name: &Name| {
            shared
                .sheets
                .get(name)
                .is_some_and(|sheet| sheet.is_unwitnessed && shared.is_ahead(name, sheet))
        };
        if let Some(merged) = merged.filter(|_| shared.sheets.keys().any(is_unwitnessed)) {
            let history = Journal::history(&self.context)?;
            let written = remembered(&history).into_iter().filter(|(name, doc)| {
                *name != INDEXES
                    && is_unwitnessed(&self.context.places.sheet_of(name, doc.id_value()))
            });
            versions.extend(absent_from(&merged.contents, written));
        }
        let mut seen = HashSet::default();
        versions.retain(|version| seen.insert(version.fingerprint()));
        Ok(versions)
    }

    /// The lock must be held. First sets aside what was lost, and then moves the journal's base.
    pub(super) fn declare(&self, shared: &mut Shared, merged: Option<&Merged>) -> Result<()> {
        let versions = self.newly_displaced(shared, merged)?;
        displaced::append(&self.context, &versions)?;
        shared.owed = Vec::new();
        let base = |(name, sheet): (&Name, &super::Sheet)| Base {
            sheet: name.to_string(),
            hash: sheet.floor_hash,
            covers: shared.ledger.bases.get(name).map_or(0, |base| base.covers),
            empty: sheet.floor.values().all(|rows| rows.is_empty()),
            layout: RecordedLayout::of(sheet.version.parsed.layout()),
        };
        let bases: Vec<_> = self.undeclared(shared).map(base).collect();
        if !bases.is_empty() {
            let entries = merged
                .and_then(|merged| merged.entries.as_ref())
                .filter(|_| !shared.ledger.unsaved.is_empty())
                .map(|[unsaved, _]| unsaved.clone());
            shared.record(
                &self.context,
                Record::Rebase {
                    bases,
                    entries,
                    displaced: versions.iter().map(Displaced::fingerprint).collect(),
                },
            )?;
            shared.sheets.values_mut().for_each(|sheet| sheet.is_unwitnessed = false);
            shared.reported.clear();
        }
        Ok(())
    }

    /// Those in the file, and those that the next write will put there.
    pub(super) fn all_displaced(&self) -> Result<Vec<Displaced>> {
        let shared = &mut *self.shared.lock();
        let merged = shared
            .sheets
            .iter()
            .any(|(name, sheet)| shared.is_ahead(name, sheet))
            .then(|| self.merged(shared, None));
        Ok([displaced::read(&self.context)?, self.newly_displaced(shared, merged.as_ref())?]
            .concat())
    }
}
