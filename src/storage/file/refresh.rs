//! Reading a data file again, because it may have changed.
//!
//! Reading and parsing happen outside every lock. The result counts only if no process has saved
//! or declared an edit in the meantime; otherwise it could be an old text taken for a new edit.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::replay::force;
use super::sample::{Hash, MISSING, Sample};
use super::swap::Evidence;
use super::version::{Source, Version};
use super::{FileStore, Shared, Sheet};
use crate::commit::{Change, Name, Origin};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::{Breach, Host, Label, Turn};
use crate::storage::disk::Stamp;
use crate::store::{Contents, Draft, changes_between};

/// How long a file must stay invalid or missing before anybody is told: an editor's save passes
/// through such states.
pub(super) const SETTLE: Duration = Duration::from_millis(200);
/// The same for a text that is valid but may lack its end, and for a folder's file that is gone.
pub(super) const SETTLE_TRUNCATED: Duration = Duration::from_millis(500);
/// How many times as long we wait while some program has the file open for writing.
const WHILE_OPEN: u32 = 10;

/// The way to the turn, which the caller may have already.
pub(super) enum Turns<'t> {
    Host(&'t dyn Host),
    Held(&'t mut dyn Turn),
}

impl Turns<'_> {
    pub fn run<R>(&mut self, work: impl FnOnce(&mut dyn Turn) -> Result<R>) -> Result<R> {
        match self {
            Self::Host(host) => host.with_turn(work),
            Self::Held(turn) => work(*turn),
        }
    }
}

pub(super) enum Freshness {
    Fresh,
    /// Look again after this long.
    Later(Duration),
    Broken(Error),
}

/// What we knew of a sheet when we began to read it.
struct Start {
    source: Arc<Source>,
    version: Arc<Version>,
    epoch: u64,
    presumed_saved: u64,
}

struct Reading {
    version: Version,
    remarks: Vec<Notice>,
    /// From what the journal's base text holds; `None` if collections came or went.
    changes: Option<Vec<Change>>,
    may_be_truncated: bool,
}

impl FileStore {
    /// Waits out the states that an editor's save passes through.
    pub(super) fn refresh_patiently(&self, turns: &mut Turns<'_>, name: &Name) -> Result<()> {
        let deadline = Instant::now() + SETTLE_TRUNCATED * (WHILE_OPEN + 2);
        loop {
            match self.refresh(turns, name)? {
                Freshness::Fresh => return Ok(()),
                Freshness::Broken(error) => return Err(error),
                Freshness::Later(_) if Instant::now() > deadline => {
                    return Err(self.keeps_changing());
                }
                Freshness::Later(wait) => std::thread::sleep(wait.min(Duration::from_millis(10))),
            }
        }
    }

    pub(super) fn keeps_changing(&self) -> Error {
        Error::new(
            ErrorKind::Conflict,
            format!(
                "{}: another program keeps writing to the file",
                self.context.places.shown.display()
            ),
        )
    }

    /// The file to read, unless a save is about to replace it. After a saver's death, what it left
    /// says which file that is, and which entries are in it.
    pub(super) fn sample_around_saves(
        &self,
        shared: &Shared,
        name: &Name,
        source: &Source,
        is_out_of_patience: bool,
    ) -> Result<Option<(Option<Sample>, u64)>> {
        let Some(saving) = shared.ledger.saving.as_ref().filter(|saving| saving.to.sheet == *name)
        else {
            return Ok(Some((None, 0)));
        };
        if self.is_saver_alive() && !is_out_of_patience {
            return Ok(None);
        }
        Ok(Some(match self.evidence(saving, source)? {
            Evidence::Done => (None, saving.to.covers),
            Evidence::SwappedOutAnEdit(edit) => (Some(edit), 0),
            Evidence::NotDone | Evidence::OvertakenEdit(_) => (None, 0),
        }))
    }

    pub(super) fn refresh(&self, turns: &mut Turns<'_>, name: &Name) -> Result<Freshness> {
        let begun = turns.run(|turn| {
            let is_writer = {
                let shared = &mut *self.shared.lock();
                self.catch_up(shared, turn)?;
                self.follow_to_other_file(shared, name)?;
                shared.has_written && shared.ledger.saving.is_some()
            };
            if let Some(_saving) = is_writer.then(|| self.try_lock_saving()).flatten() {
                self.locked(turn, |shared, turn| self.recover_save(shared, turn))?;
            }
            let shared = &*self.shared.lock();
            let Some(sheet) = shared.sheets.get(name) else { return Ok(Err(Freshness::Fresh)) };
            let Some((sample, presumed_saved)) =
                self.sample_around_saves(shared, name, &sheet.source, false)?
            else {
                return Ok(Err(Freshness::Later(Duration::from_millis(20))));
            };
            let is_known =
                sheet.seen.1 && !sheet.is_stale && sheet.suspect.is_none() && sample.is_none();
            if is_known && Stamp::at(&sheet.source.path).is_ok_and(|stamp| stamp == sheet.seen.0) {
                return Ok(Err(sheet.problem.clone().map_or(Freshness::Fresh, Freshness::Broken)));
            }
            Ok(Ok((
                Start {
                    source: Arc::clone(&sheet.source),
                    version: Arc::clone(&sheet.version),
                    epoch: shared.ledger.epoch,
                    presumed_saved,
                },
                sample,
            )))
        })?;
        match begun {
            Ok((start, sample)) => {
                let sample = sample.map_or_else(|| start.source.sample(&self.context.settings), Ok);
                self.take_in(turns, name, start, sample)
            }
            Err(freshness) => Ok(freshness),
        }
    }

    /// Merges a text that stood in the file for a moment, and that a newer one may have replaced.
    pub(super) fn absorb(
        &self,
        turns: &mut Turns<'_>,
        name: &Name,
        sample: Sample,
    ) -> Result<Freshness> {
        let start = {
            let shared = self.shared.lock();
            shared.sheets.get(name).map(|sheet| Start {
                source: Arc::clone(&sheet.source),
                version: Arc::clone(&sheet.version),
                epoch: shared.ledger.epoch,
                presumed_saved: 0,
            })
        };
        start.map_or(Ok(Freshness::Fresh), |start| {
            self.take_in(turns, name, start, Ok(Sample { is_settled: false, ..sample }))
        })
    }

    fn take_in(
        &self,
        turns: &mut Turns<'_>,
        name: &Name,
        start: Start,
        sample: Result<Sample>,
    ) -> Result<Freshness> {
        let (hash, seen) = sample
            .as_ref()
            .map_or((1, (None, false)), |sample| (sample.hash, (sample.stamp, sample.is_settled)));
        let (floor, absorbed, is_same) = {
            let shared = self.shared.lock();
            let Some(sheet) = shared.sheets.get(name) else { return Ok(Freshness::Fresh) };
            let is_same = hash == sheet.version.hash
                && hash == sheet.floor_hash
                && !sheet.is_stale
                && start.presumed_saved == sheet.presumed_saved;
            (sheet.floor.clone(), sheet.absorbed.clone(), is_same && sample.is_ok())
        };
        // The sample is freed last, since for a large file that takes a while.
        let reading = (!is_same).then(|| {
            self.parse(&start, sample.as_ref().map_err(Error::clone)?, &force(floor, &absorbed))
        });

        turns.run(|turn| {
            let is_writer = self.shared.lock().has_written
                && !self.context.is_manual()
                && matches!(reading, Some(Ok(_)));
            let mut reading = Some(reading);
            let mut settle = |shared: &mut Shared, turn: &mut dyn Turn| {
                let is_current = shared.ledger.epoch == start.epoch
                    && shared
                        .sheets
                        .get(name)
                        .is_some_and(|sheet| Arc::ptr_eq(&sheet.version, &start.version));
                let freshness = match reading.take() {
                    Some(reading) if is_current => {
                        self.settle(shared, turn, name, &start, (hash, seen), reading)
                    }
                    _ => Freshness::Later(Duration::ZERO),
                };
                self.update_status(shared);
                Ok(freshness)
            };
            // A writer that cannot get at the journal still follows the file, as a reader does.
            if let Some(freshness) =
                is_writer.then(|| self.locked(turn, &mut settle).ok()).flatten()
            {
                return Ok(freshness);
            }
            let shared = &mut *self.shared.lock();
            self.catch_up(shared, turn)?;
            settle(shared, turn)
        })
    }

    fn parse(&self, start: &Start, sample: &Sample, ancestor: &Contents) -> Result<Reading> {
        let _span = tracing::debug_span!("reload", file = %start.source.shown.display(), bytes = sample.bytes.len()).entered();
        let (version, remarks) = start.source.read(
            &sample.bytes,
            sample.hash,
            Some(&start.version),
            ancestor,
            &self.context.settings,
        )?;
        let contents = &version.parsed.contents;
        let is_alike = |(name, rows): (&Name, &crate::store::Rows)| {
            ancestor.get(name).is_some_and(|old| {
                (old.form, old.alone, &old.id_field) == (rows.form, rows.alone, &rows.id_field)
            })
        };
        let changes =
            (contents.len() == ancestor.len() && contents.iter().all(is_alike)).then(|| {
                contents
                    .iter()
                    .flat_map(|(name, rows)| changes_between(name, &ancestor[name], rows))
                    .collect()
            });
        let lacks_its_last = |(name, old): (&Name, &crate::store::Rows)| {
            old.nth(old.len().wrapping_sub(1)).is_some_and(|last| {
                contents.get(name).is_none_or(|rows| rows.get(last.doc.id_value()).is_none())
            })
        };
        let has_shrunk = version.envelope.codec.is_some() && version.len < start.version.len;
        let may_be_truncated =
            version.has_no_closing_bracket() && (has_shrunk || ancestor.iter().any(lacks_its_last));
        Ok(Reading { version, remarks, changes, may_be_truncated })
    }

    /// Decides what a reading means. `None` is the text that we have already.
    fn settle(
        &self,
        shared: &mut Shared,
        turn: &mut dyn Turn,
        name: &Name,
        start: &Start,
        (hash, seen): (Hash, (Option<Stamp>, bool)),
        reading: Option<Result<Reading>>,
    ) -> Freshness {
        let (source, places) = (&start.source, &self.context.places);
        let base = shared.ledger.bases.get(name).map(|base| base.hash);
        let Some(sheet) = shared.sheets.get_mut(name) else { return Freshness::Fresh };
        let is_edit = hash != base.unwrap_or(sheet.floor_hash);
        sheet.seen = seen;
        let since = sheet
            .suspect
            .take()
            .filter(|(suspect, _)| *suspect == hash)
            .map_or_else(Instant::now, |(_, since)| since);
        // A file that was just truncated may still show its old time.
        let age = seen
            .0
            .filter(|stamp| stamp.len > 0)
            .and_then(|stamp| stamp.modified?.elapsed().ok())
            .unwrap_or_default()
            .max(since.elapsed());
        let patience = if self.watcher.is_being_written(&source.path) { WHILE_OPEN } else { 1 };
        let mut wait_for = |settle: Duration| {
            let remaining = (settle * patience)
                .checked_sub(age)
                .map(|remaining| Freshness::Later(remaining.min(settle)));
            sheet.suspect = remaining.as_ref().map(|_| (hash, since));
            remaining
        };
        let broken =
            |kind, cause: &str| Error::new(kind, format!("{}: {cause}", source.shown.display()));
        let held_something = start.version.parsed.contents.values().any(|rows| !rows.is_empty());
        let outcome = match reading {
            None => Ok(()),
            Some(Ok(_))
                if is_edit && hash == MISSING && !(places.is_folder && places.path.is_dir()) =>
            {
                Err(broken(ErrorKind::NotFound, "the file is missing"))
            }
            Some(Ok(reading))
                if is_edit && hash != MISSING && reading.version.is_blank && held_something =>
            {
                Err(broken(ErrorKind::InvalidFile, "the file is empty"))
            }
            Some(Ok(reading)) => match (is_edit && (reading.may_be_truncated || hash == MISSING))
                .then(|| wait_for(SETTLE_TRUNCATED))
                .flatten()
            {
                Some(later) => return later,
                None => self.adopt(shared, turn, name, start, reading, is_edit),
            },
            Some(Err(error)) => Err(error),
        };

        let Some(sheet) = shared.sheets.get_mut(name) else { return Freshness::Fresh };
        let Err(error) = outcome else {
            if sheet.problem.take().is_some() {
                turn.notify(Notice::new(
                    NoticeKind::Recovered,
                    format!("{}: the file is valid again", source.shown.display()),
                ));
                self.saver.retry_now();
            }
            return Freshness::Fresh;
        };
        let is_repeat =
            sheet.problem.as_ref().is_some_and(|known| known.to_string() == error.to_string());
        if let Some(remaining) = (SETTLE * patience).checked_sub(age).filter(|_| !is_repeat) {
            sheet.suspect = Some((hash, since));
            return Freshness::Later(remaining.min(SETTLE));
        }
        if !is_repeat {
            let remedy = if error.kind() == ErrorKind::NotFound {
                "; keeping its last contents, which the next save writes again"
            } else {
                "; keeping the last valid contents until the file is fixed"
            };
            turn.notify(Notice::from_error(
                NoticeKind::InvalidFile,
                error.clone().followed_by(remedy),
            ));
        }
        sheet.problem = Some(error.clone());
        self.go_on_without_reading(shared, turn, name);
        Freshness::Broken(error)
    }

    /// Makes the reading the sheet's text and publishes what that changes, unless it breaks a rule.
    fn adopt(
        &self,
        shared: &mut Shared,
        turn: &mut dyn Turn,
        name: &Name,
        start: &Start,
        reading: Reading,
        is_edit: bool,
    ) -> Result<()> {
        let Reading { version, remarks, changes, .. } = reading;
        let Some(sheet) = shared.sheets.get(name) else { return Ok(()) };
        let is_in_step = !shared.needs_merge
            && !sheet.is_stale
            && !shared.is_ahead(name, sheet)
            && start.presumed_saved == sheet.presumed_saved;
        let is_idle = shared.ledger.unsaved.is_empty() && shared.local.is_empty();
        let quick = changes
            .filter(|_| is_in_step && !is_idle)
            .and_then(|changes| self.merged_quickly(shared, turn, &changes));
        shared
            .sheets
            .get_mut(name)
            .into_iter()
            .for_each(|sheet| sheet.presumed_saved = start.presumed_saved);
        let merged =
            quick.unwrap_or_else(|| self.merged(shared, Some((name, &version.parsed.contents))));
        let draft = Draft::replacing(&turn.state(), &merged.contents, &[]);
        if let Some(Breach { collection, id, error }) = turn.breach(&draft).filter(|_| is_edit) {
            return Err(
                match start.source.locate(&version, &collection, &id, &self.context.settings) {
                    Some(location) => error.at(location),
                    None => error.within(start.source.shown.display()),
                },
            );
        }

        let Some(sheet) = shared.sheets.get_mut(name) else { return Ok(()) };
        let was_stale = std::mem::take(&mut sheet.is_stale);
        (sheet.floor, sheet.absorbed, sheet.floor_hash) =
            (version.parsed.contents.clone(), Vec::new(), version.hash);
        sheet.version = Arc::new(version);
        sheet.remark(remarks, turn);
        if is_edit {
            self.witness(shared, name, &draft);
        }
        let (changed, is_visible) = (
            draft.changes.iter().filter(|change| change.kind.is_some()).count(),
            draft.is_visible(),
        );
        // If this fails, we stay ahead of the journal, and no write goes through until it works.
        let declared = (is_edit && shared.journal.is_locked() && shared.has_written)
            .then(|| self.declare(shared, Some(&merged)));
        self.accept(shared, turn, merged);
        if matches!(declared, Some(Ok(()))) {
            shared.reported.clear();
        }
        turn.publish(
            draft,
            Label::of(if is_edit || was_stale { Origin::File } else { Origin::Process }),
        );
        if is_visible && (is_edit || was_stale) {
            turn.notify(Notice::new(
                NoticeKind::Reloaded,
                format!(
                    "{}: reloaded, with {changed} change{}",
                    start.source.shown.display(),
                    if changed == 1 { "" } else { "s" }
                ),
            ));
        }
        Ok(())
    }
}

impl Sheet {
    /// Raises the notices whose kind the previous text did not have.
    pub(super) fn remark(&mut self, notices: Vec<Notice>, turn: &dyn Turn) {
        let kind = |notice: &Notice| notice.to_string().replace(|c: char| c.is_ascii_digit(), "");
        let known =
            std::mem::replace(&mut self.remarks, notices.iter().take(100).map(kind).collect());
        notices
            .into_iter()
            .filter(|notice| !known.contains(&kind(notice)))
            .for_each(|notice| turn.notify(notice));
    }
}
