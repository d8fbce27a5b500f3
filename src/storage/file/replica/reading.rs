//! The two ends of reading a file again. Between them a [`ReadJob`] runs, which needs no lock.

use std::sync::Arc;
use std::time::Duration;

use super::Replica;
use super::merging::Candidate;
use crate::commit::{Change, Name, Origin};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::{Breach, Label, WriteGuard};
use crate::storage::file::data_file::{DataFile, Losses, Seen, Standing};
use crate::storage::file::displaced;
use crate::storage::file::edit::{
    Depth, Facts, Finding, Input, NewText, Outcome, ReadJob, Reading, Verdict, classify,
    what_to_read,
};
use crate::storage::file::locks::JournalGuard;
use crate::storage::file::reconcile::{Merged, apply_directly};
use crate::storage::file::source::{Sample, Version};
use crate::storage::file::ways::{self, Unfinished};
use crate::storage::os::Stamp;
use crate::tables::Draft;

/// How soon to look again at a file that is being saved.
const DURING_SAVE: Duration = Duration::from_millis(10);

pub(in crate::storage::file) enum Freshness {
    Fresh,
    /// Look again after this long.
    Later(Duration),
    Broken(Error),
}

pub(in crate::storage::file) enum Begun {
    Answered(Freshness),
    Read(Box<ReadJob>, Input),
}

impl Replica {
    /// All news must have been read.
    pub fn begin_read(&mut self, name: &Name, depth: Depth) -> Result<Begun> {
        self.follow_to_other_file(name)?;
        let Some(file) = self.files.get(name) else { return Ok(Begun::Answered(Freshness::Fresh)) };
        let job = |save| {
            let (base, epoch) = (self.recorded.base(name), self.recorded.epoch());
            Box::new(ReadJob::new(name, file, base, epoch, save))
        };
        let Some(saving) = self.recorded.saving().filter(|saving| saving.to.file == *name) else {
            let stamp = Stamp::at(&file.source().path);
            let is_emptied_log = file.version().log.is_some()
                && file.version().size > 0
                && matches!(stamp, Ok(Some(stamp)) if stamp.len == 0);
            if is_emptied_log && self.only_inserts_wait_for(name) == Some(true) {
                let mut job = job(None);
                job.has_lines_waiting = true;
                return Ok(Begun::Read(job, Input::Whole));
            }
            let input = stamp.map_or(Some(Input::Whole), |stamp| what_to_read(file, stamp, depth));
            let known =
                || file.health().problem().cloned().map_or(Freshness::Fresh, Freshness::Broken);
            return Ok(input
                .map_or_else(|| Begun::Answered(known()), |input| Begun::Read(job(None), input)));
        };
        if !self.context.locks.is_saver_alive() {
            let Unfinished { text, is_saved } =
                ways::inspect(&self.context, saving, file.source())?;
            return Ok(Begun::Read(
                job(is_saved.then(|| saving.clone())),
                text.map_or(Input::Whole, Input::Given),
            ));
        }
        Ok(match saving.is_append() && file.standing() == Standing::Behind {
            true => Begun::Read(job(None), Input::TailToBase),
            false => Begun::Answered(Freshness::Later(DURING_SAVE)),
        })
    }

    /// For a text that stood in the file for a moment, and that a newer one may have replaced.
    pub fn begin_read_of(&self, name: &Name, text: Sample) -> Begun {
        let Some(file) = self.files.get(name) else { return Begun::Answered(Freshness::Fresh) };
        let job = ReadJob::new(name, file, self.recorded.base(name), self.recorded.epoch(), None);
        Begun::Read(Box::new(job), Input::Given(text))
    }

    /// All three steps, while writers wait.
    pub(super) fn read_now(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: &JournalGuard,
        name: &Name,
    ) -> Result<Freshness> {
        Ok(match self.begin_read(name, Depth::Tail)? {
            Begun::Answered(freshness) => freshness,
            Begun::Read(job, input) => {
                self.finish_read(write, Some(lock), &mut job.run(&self.context, input))
            }
        })
    }

    /// All news must have been read. With the lock, a writer declares an edit at once.
    pub fn finish_read(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: Option<&JournalGuard>,
        reading: &mut Reading,
    ) -> Freshness {
        let freshness = self.judge(write, lock, reading);
        self.publish_status();
        self.notices.send(write);
        freshness
    }

    fn judge(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: Option<&JournalGuard>,
        reading: &mut Reading,
    ) -> Freshness {
        let outcome = std::mem::replace(&mut reading.outcome, Outcome::Undecided);
        let job = &reading.job;
        let is_current = |file: &DataFile| Arc::ptr_eq(file.version(), &job.version);
        if self.recorded.epoch() != job.epoch || !self.files.get(&job.name).is_some_and(is_current)
        {
            return Freshness::Later(Duration::ZERO);
        }
        let error = match outcome {
            Outcome::Undecided => return Freshness::Later(DURING_SAVE),
            Outcome::Known => return self.note_good(reading),
            Outcome::Unusable(error) => error,
            Outcome::New(new) => {
                let standing =
                    Standing::of(new.text, self.recorded.base(&job.name), self.losses(&job.name));
                if standing.must_read() {
                    return Freshness::Later(Duration::ZERO);
                }
                if let Verdict::Wait(wait) = self.doubt(reading, new.finding) {
                    return Freshness::Later(wait);
                }
                match self.adopt(write, lock, job, *new, standing) {
                    Ok(()) => return self.note_good(reading),
                    Err(error) => error,
                }
            }
        };
        self.note_unusable(write, reading, error)
    }

    /// Whether we will have account of all that edits to the file have destroyed.
    fn losses(&self, name: &Name) -> Losses {
        let has_gap = self
            .files
            .get(name)
            .is_some_and(|file| file.standing() == Standing::Ahead(Losses::Unknown));
        if self.is_writer() && !has_gap { Losses::Noted } else { Losses::Unknown }
    }

    /// Marks the file as suspect unless it is to be believed.
    fn doubt(&mut self, reading: &Reading, finding: Finding) -> Verdict {
        let Some(file) = self.files.get_mut(&reading.job.name) else { return Verdict::Believe };
        let doubt = file.health().doubt_of(reading.hash);
        // A file that was just truncated may still show its old time.
        let age = reading.seen.stamp().filter(|stamp| stamp.len > 0).and_then(|stamp| stamp.age());
        let unchanged_for = age.unwrap_or_default().max(doubt.since.elapsed());
        let verdict = classify(Facts {
            finding,
            writer: reading.writer,
            unchanged_for,
            doubted_for: doubt.began.elapsed(),
        });
        if verdict != Verdict::Believe {
            file.note_seen(reading.seen);
            file.note_suspect(doubt);
        }
        verdict
    }

    fn note_good(&mut self, reading: &Reading) -> Freshness {
        let Some(file) = self.files.get_mut(&reading.job.name) else { return Freshness::Fresh };
        file.note_seen(reading.seen);
        if file.note_good().is_some() {
            self.notices.add(
                NoticeKind::Recovered,
                &reading.job.source.shown,
                "the file is valid again",
            );
            self.context.schedule.retry_now(crate::storage::file::schedule::Setback::Failed);
        }
        Freshness::Fresh
    }

    fn note_unusable(
        &mut self,
        write: &mut dyn WriteGuard,
        reading: &Reading,
        error: Error,
    ) -> Freshness {
        let name = &reading.job.name;
        let known = self.files.get(name).and_then(|file| file.health().problem().cloned());
        let problem = match known {
            Some(known) if known.to_string().starts_with(&error.to_string()) => known,
            known => {
                if let Verdict::Wait(wait) = self.doubt(reading, Finding::Unusable) {
                    return Freshness::Later(wait);
                }
                if known.is_none() {
                    self.keep_last_good(name);
                }
                let outcome = match error.kind() {
                    ErrorKind::NotFound => {
                        "; keeping its last contents, which the next write saves again"
                    }
                    _ => "; keeping the last valid contents until the file is fixed",
                };
                let source = &reading.job.source;
                let mut told = error.clone().followed_by(outcome);
                let last_good = self.files.get(name).map(DataFile::version);
                if !last_good.is_some_and(|good| displaced::looks_like_typo(source, good, &error)) {
                    told = displaced::with_way_back(&self.context, source, told);
                }
                self.notices.extend([Notice::from_error(NoticeKind::InvalidFile, told)]);
                displaced::with_way_back(&self.context, source, error)
            }
        };
        if let Some(file) = self.files.get_mut(name) {
            file.note_seen(reading.seen);
            file.note_broken(problem.clone());
        }
        self.go_on_without_reading(write, name);
        Freshness::Broken(problem)
    }

    /// If the text that the journal builds on cannot be read, our last good one stands in for it.
    pub(super) fn go_on_without_reading(&mut self, write: &mut dyn WriteGuard, name: &Name) {
        if let Some(file) = self.files.get_mut(name).filter(|file| file.standing().must_read()) {
            file.stand_in_for(self.recorded.base(name));
            self.merge_and_publish(write);
        }
    }

    /// An audit has found the whole of a log to be this version, while it had this stamp.
    pub fn note_audited(&mut self, name: &Name, version: &Arc<Version>, stamp: Stamp) {
        if let Some(file) = self.files.get_mut(name)
            && Arc::ptr_eq(file.version(), version)
            && file.seen() == Seen::Unproven(Some(stamp))
        {
            file.note_seen(Seen::Proven(Some(stamp)));
        }
    }

    /// The data with a new text in the file.
    fn merge_text(
        &mut self,
        write: &dyn WriteGuard,
        job: &ReadJob,
        new: &NewText,
        standing: Standing,
    ) -> Merged {
        let is_data_current = |file: &DataFile| {
            let has_read_enough =
                file.standing().fits_entries() || file.standing() == Standing::Behind;
            has_read_enough && file.unrecorded_save() == job.unrecorded_save.as_ref()
        };
        let changes = new.changes.as_ref().filter(|_| {
            !self.is_merge_due
                && self.has_unsaved()
                && self.files.get(&job.name).is_some_and(is_data_current)
        });
        let text = &new.version.contents;
        let direct = changes.and_then(|changes| {
            apply_directly(write.state().contents(), text, changes, self.unsaved())
        });
        direct.map(Merged::unchanged_entries).unwrap_or_else(|| {
            let unrecorded_save = job.unrecorded_save.as_ref();
            self.merge(Some(Candidate {
                name: &job.name,
                contents: text,
                standing,
                unrecorded_save,
            }))
        })
    }

    /// Makes the text the file's and publishes what that changes, unless it breaks a rule.
    fn adopt(
        &mut self,
        write: &mut dyn WriteGuard,
        lock: Option<&JournalGuard>,
        job: &ReadJob,
        new: NewText,
        standing: Standing,
    ) -> Result<()> {
        if standing.must_declare() {
            self.remember_told(write);
        }
        let merged = self.merge_text(write, job, &new, standing);
        let draft = Draft::replacing(&write.state(), &merged.contents, &[]);
        if let Some(Breach { collection, id, error }) =
            new.is_edit.then(|| write.breach(&draft)).flatten()
        {
            return Err(
                match job.source.locate(&new.version, &collection, &id, &self.context.settings) {
                    Some(location) => error.at(location),
                    None => error.within(job.source.shown.display()),
                },
            );
        }
        let Some(file) = self.files.get_mut(&job.name) else { return Ok(()) };
        let is_from_outside = new.is_edit || file.standing().must_read();
        // New lines destroy nothing, though the draft may also carry other processes' commits.
        let only_adds = |changes: &Vec<Change>| {
            changes.iter().all(|change| change.before.is_none() || change.kind.is_none())
        };
        let may_destroy =
            new.is_edit && !(new.text.extends_base && new.changes.as_ref().is_some_and(only_adds));
        if new.is_edit && !new.text.extends_base {
            self.context.schedule.note_edit();
        }
        if standing.is_ahead() && file.standing() == Standing::InStep && self.recorded.has_patches()
        {
            let before = file.saved_contents().clone();
            file.note_before_edit(file.saved().hash, before);
        }
        file.take(new.version, standing, job.unrecorded_save.clone());
        self.notices.extend(match new.depth {
            Depth::Whole => file.new_remarks(new.remarks),
            Depth::Tail => file.further_remarks(new.remarks),
        });
        self.note_conflicts(&merged);
        if self.is_writer() && (may_destroy || self.is_checking_replacement) {
            self.note_losses(&draft);
        }
        // Mere growth can wait for a write. If this fails, no write goes through until it works.
        if let Some(lock) =
            lock.filter(|_| self.is_writer() && (self.is_ahead() || !self.to_displace.is_empty()))
        {
            let _ = self.declare(lock, Some(&merged));
        }
        self.take_entries(merged);
        self.is_merge_due = false;

        let changed = draft.changes.iter().filter(|change| change.kind.is_some()).count();
        match new.depth {
            _ if !is_from_outside || !draft.is_visible() => {}
            Depth::Whole => self.notices.reloaded(&job.source.shown, changed),
            Depth::Tail => self.notices.grown(&job.source.shown, changed),
        }
        write.publish(
            draft,
            Label::of(if is_from_outside { Origin::File } else { Origin::Process }),
        );
        Ok(())
    }
}
