//! Taking in what other processes have journalled, and getting ready to add to it.

use std::sync::Arc;
use std::time::Duration;

use super::entry::Entry;
use super::record::Record;
use super::refresh::{Freshness, Turns};
use super::replay::{Replay, force};
use super::sample::MISSING;
use super::{FileStore, Shared, Sheet};
use crate::commit::Name;
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::Turn;
use crate::storage::disk::Stamp;
use crate::storage::displaced::Displaced;
use crate::storage::settings::{OnConflict, Watch};
use crate::store::Draft;

/// More news than this is not read on a caller's thread.
const BRIEF_NEWS: u64 = 64 << 10;
/// A file up to this size is checked for an edit before each write, so that a write that follows
/// an edit builds on it. Reading a larger one would hold writes up; there, the merge sorts it out.
const SMALL_FILE: usize = 1 << 20;

impl Sheet {
    /// What the text of `floor_hash` holds.
    pub(super) fn fold(&mut self) -> &crate::store::Contents {
        if !self.absorbed.is_empty() {
            self.floor =
                force(std::mem::take(&mut self.floor), &std::mem::take(&mut self.absorbed));
        }
        &self.floor
    }
}

impl Shared {
    /// Whether we have read an edit of the sheet that the journal does not know of.
    #[inline]
    pub(super) fn is_ahead(&self, name: &Name, sheet: &Sheet) -> bool {
        !sheet.is_stale
            && self.ledger.bases.get(name).is_some_and(|base| base.hash != sheet.floor_hash)
    }

    /// Whether another process's commit can simply be applied to the state.
    fn is_in_step(&self) -> bool {
        !self.needs_merge
            && self.local.is_empty()
            && !self.sheets.iter().any(|(name, sheet)| sheet.is_stale || self.is_ahead(name, sheet))
    }
}

impl FileStore {
    /// Reads the new records and publishes their commits. It needs no lock.
    #[inline]
    pub(super) fn catch_up(&self, shared: &mut Shared, turn: &mut dyn Turn) -> Result<()> {
        let lineage = shared.journal.lineage();
        let news = shared.journal.read_news(&self.context, !shared.sheets.is_empty())?;
        if news.is_damaged && shared.reported.insert(shared.journal.number) {
            let message = format!(
                "{}: a record is damaged; it and any after it are not applied, and the next write keeps them in a file beside it",
                self.context.places.journal.display()
            );
            turn.notify(Notice::new(NoticeKind::Warning, message));
        }
        if news.from_scratch {
            let old = std::mem::take(&mut shared.ledger);
            shared.ledger.epoch = old.epoch + 1;
            // A journal that was deleted takes nothing with it that a writer still has.
            if lineage != shared.journal.lineage() && shared.has_written {
                shared.local.splice(..0, old.unsaved);
            }
            shared.needs_merge = !shared.sheets.is_empty();
            shared.sheets.values_mut().for_each(|sheet| sheet.is_stale = true);
        }
        let is_news = news.from_scratch || !news.records.is_empty();
        for record in news.records {
            match record {
                Record::Commit(entry) => self.apply_commit(shared, turn, entry),
                record => self.apply_mark(shared, record),
            }
        }
        if shared.needs_merge && !shared.sheets.values().any(|sheet| sheet.is_stale) {
            self.merge_anew(shared, turn);
        }
        if is_news {
            self.update_status(shared);
            if shared.has_written
                && !self.context.is_manual()
                && shared.ledger.unsaved.len() + shared.local.len() > 0
            {
                // Their writer may die before it saves them.
                self.saver.note_write();
            }
        }
        Ok(())
    }

    fn apply_commit(&self, shared: &mut Shared, turn: &mut dyn Turn, mut entry: Arc<Entry>) {
        if let Some(part) =
            entry.part(&self.context.places, |sheet| shared.sheets.contains_key(sheet))
        {
            if shared.is_in_step() {
                let state = turn.state();
                let mut replay = Replay::new(state.contents(), OnConflict::ProgramWins);
                let applied = replay.apply(&part);
                turn.publish(
                    Draft::replacing(&state, &replay.contents, &part.renames()),
                    entry.label.clone(),
                );
                entry = applied.filter(|_| Arc::ptr_eq(&part, &entry)).unwrap_or(entry);
            } else {
                shared.needs_merge = true;
            }
        }
        shared.ledger.apply(Record::Commit(entry), &self.context.places);
    }

    /// For a record of another process, or one that a recovery wrote on its behalf.
    pub(super) fn apply_mark(&self, shared: &mut Shared, record: Record) {
        let saved = shared
            .ledger
            .saving
            .as_ref()
            .filter(|_| matches!(record, Record::Saved | Record::Abandoned))
            .map(|saving| Name::from(&saving.to.sheet));
        let previous =
            saved.as_ref().and_then(|name| shared.ledger.bases.get(name)).map(|base| base.hash);
        let rebased: Vec<Name> = match &record {
            Record::Rebase { bases, entries, .. } => {
                shared.needs_merge |= entries.is_some() && !shared.sheets.is_empty();
                bases.iter().map(|base| Name::from(&base.sheet)).collect()
            }
            _ => Vec::new(),
        };
        let covered = shared.ledger.apply(record, &self.context.places);
        let Shared { sheets, ledger, owed, has_written, needs_merge, .. } = shared;
        if let Some((sheet, base)) =
            saved.and_then(|name| sheets.get_mut(&name).zip(ledger.bases.get(&name)))
        {
            *needs_merge |= std::mem::take(&mut sheet.presumed_saved) > 0;
            if sheet.floor_hash != base.hash || sheet.is_stale {
                sheet.is_stale |= Some(sheet.floor_hash) != previous;
                sheet.floor_hash = if sheet.is_stale { sheet.floor_hash } else { base.hash };
                sheet.absorbed.extend(covered);
            } else {
                // The text stayed as it was, so whatever we made of those entries must go.
                *needs_merge |= !covered.is_empty();
            }
            if sheet.absorbed.len() > 10_000 {
                sheet.fold();
            }
        }
        for name in rebased {
            let Some((sheet, base)) = sheets.get_mut(&name).zip(ledger.bases.get(&name)) else {
                continue;
            };
            (sheet.is_stale, sheet.is_unwitnessed) = (sheet.floor_hash != base.hash, false);
            *needs_merge |= sheet.is_stale;
            // That process never saw the file that was deleted, so only we can keep what it held.
            if sheet.is_stale
                && base.hash == MISSING
                && *has_written
                && !self.context.places.is_folder
            {
                owed.extend(sheet.fold().iter().flat_map(|(name, rows)| {
                    rows.docs().map(move |doc| Displaced::new(name, "removed", doc))
                }));
            }
        }
    }

    /// Takes the journal's lock and catches up. Unless `may_wait`, gives false if that is slow.
    #[inline]
    pub(super) fn lock_and_catch_up(
        &self,
        shared: &mut Shared,
        turn: &mut dyn Turn,
        may_wait: bool,
    ) -> Result<bool> {
        loop {
            if !shared.journal.lock(&self.context, may_wait)? {
                return Ok(false);
            }
            match shared.journal.unread(&self.context)? {
                0 if shared.journal.open.is_some() && !shared.needs_merge => return Ok(true),
                unread if unread > BRIEF_NEWS && !may_wait => return Ok(false),
                0 | u64::MAX if !shared.journal.renew_lock_if_stale(&self.context) => {}
                _ => return self.catch_up(shared, turn).map(|()| true),
            }
        }
    }

    /// Runs `work` within the turn and under the journal's lock, with all news read.
    pub(super) fn locked<R>(
        &self,
        turn: &mut dyn Turn,
        work: impl FnOnce(&mut Shared, &mut dyn Turn) -> Result<R>,
    ) -> Result<R> {
        let shared = &mut *self.shared.lock();
        let was_locked = shared.journal.is_locked();
        let result = self.lock_and_catch_up(shared, turn, true).and_then(|_| work(shared, turn));
        if !was_locked {
            shared.journal.unlock();
        }
        self.update_status(shared);
        result
    }

    /// Afterwards the lock is held, and the journal agrees with our state.
    #[inline]
    pub(super) fn get_ready(&self, turn: &mut dyn Turn, may_wait: bool) -> Result<bool> {
        let (context, mut attempts) = (&self.context, 0);
        loop {
            let mut shared = self.shared.lock();
            if !self.lock_and_catch_up(&mut shared, turn, may_wait)? {
                return Ok(false);
            }
            let is_saving = shared.ledger.saving.is_some();
            let looks_edited = |sheet: &Sheet| {
                let is_worth_a_look = attempts == 0
                    && !is_saving
                    && !context.places.is_folder
                    && context.settings.watch != Watch::Off
                    && sheet.version.len <= SMALL_FILE;
                is_worth_a_look
                    && Stamp::at(&sheet.source.path).is_ok_and(|stamp| stamp != sheet.seen.0)
            };
            let outdated: Vec<Name> = shared
                .sheets
                .iter()
                .filter(|(_, sheet)| sheet.is_stale || looks_edited(sheet))
                .map(|(name, _)| name.clone())
                .collect();
            let orphan = if is_saving { self.try_lock_saving() } else { None };
            if outdated.is_empty() && orphan.is_none() {
                if !may_wait {
                    return Ok(shared.journal.is_ready_to_append()
                        && !self.has_something_to_declare(&shared));
                }
                shared.journal.prepare_to_append(context)?;
                return self.declare_if_needed(&mut shared).map(|()| true);
            }
            if !may_wait {
                return Ok(false);
            }
            if orphan.is_some() {
                self.recover_save(&mut shared, turn)?;
                continue;
            }
            drop(shared);
            attempts += 1;
            for name in &outdated {
                let freshness = self.refresh(&mut Turns::Held(turn), name)?;
                let mut shared = self.shared.lock();
                if !shared.sheets.get(name).is_some_and(|sheet| sheet.is_stale) {
                    continue;
                }
                // A save that is under way needs the lock to finish.
                if matches!(freshness, Freshness::Later(_)) && attempts < 1000 {
                    shared.journal.unlock();
                    drop(shared);
                    std::thread::sleep(Duration::from_millis(2));
                } else {
                    self.go_on_without_reading(&mut shared, turn, name);
                }
            }
        }
    }

    /// The text that the journal builds on is gone, and the file is broken. Our last good text
    /// stands in for it, so that writes can go on.
    pub(super) fn go_on_without_reading(
        &self,
        shared: &mut Shared,
        turn: &mut dyn Turn,
        name: &Name,
    ) {
        if let Some(sheet) = shared.sheets.get_mut(name).filter(|sheet| sheet.is_stale) {
            sheet.is_stale = false;
            sheet.floor_hash =
                shared.ledger.bases.get(name).map_or(sheet.floor_hash, |base| base.hash);
            self.merge_anew(shared, turn);
        }
    }
}
