//! Reading a data file for the first time.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::Replica;
use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::WriteGuard;
use crate::storage::file::data_file::{DataFile, Losses, Seen, Standing, Text};
use crate::storage::file::displaced::with_way_back;
use crate::storage::file::edit::{SETTLE, extends};
use crate::storage::file::journal::Saving;
use crate::storage::file::places::resolve;
use crate::storage::file::reconcile::{Loss, losses_in};
use crate::storage::file::source::{MISSING, Sample, Source, Version};
use crate::storage::file::ways::{self, Unfinished};
use crate::storage::os::{Holder, Stamp, Writing};
use crate::tables::nested::lowered;
use crate::tables::{Contents, changes_between};

/// How long we wait for a save or a rewrite that is under way, before we take it to be stuck.
const PATIENCE: Duration = Duration::from_secs(5);

/// A file's text as of the journal's last record.
struct FirstSample {
    sample: Sample,
    unrecorded_save: Option<Saving>,
}

impl Replica {
    /// Loads a file, with any that it shares an unsaved transaction with, and gives what all loaded
    /// files now come to.
    pub fn load(&mut self, write: &mut dyn WriteGuard, name: &Name) -> Result<Contents> {
        let filing = self.context.places.filing;
        let mut wanted = BTreeSet::from([name.clone()]);
        let mut restored = Vec::new();
        while let Some(name) = wanted.pop_first() {
            if self.files.contains_key(&name) {
                continue;
            }
            let mut file = self.read_first(write, &name)?;
            self.recall_base(&name, &mut file);
            if matches!(file.standing(), Standing::Grown | Standing::Ahead(_)) {
                let transactions =
                    self.recorded.unsaved().iter().filter(|entry| entry.label.indivisible);
                for entry in
                    transactions.filter(|entry| entry.files(filing).any(|other| other == name))
                {
                    wanted.extend(entry.files(filing));
                }
            }
            if self.is_journal_restored(&file) {
                restored.push(name.clone());
            }
            self.files.insert(name, file);
        }
        let merged = self.merge(None);
        let contents = lowered(merged.contents.clone());
        restored.iter().for_each(|name| self.keep_what_is_overwritten(name, &contents));
        self.note_conflicts(&merged);
        self.take_entries(merged);
        self.publish_status();
        self.notices.send(write);
        Ok(contents)
    }

    /// Whether a journal with unsaved commits was put here after the file was last written. Its
    /// commits may then have been saved long ago, and undone since.
    fn is_journal_restored(&self, file: &DataFile) -> bool {
        let is_restored = |ours: Stamp| {
            let places = [&self.context.places.journal, &self.context.places.hidden];
            let mut stamps = places.into_iter().filter_map(|path| Stamp::at(path).ok().flatten());
            stamps.any(|stamp| stamp.was_restored_after(&ours))
        };
        matches!(file.standing(), Standing::Grown | Standing::Ahead(_))
            && file.unrecorded_save().is_none()
            && self.has_orphaned_commits()
            && file.seen().stamp().is_some_and(is_restored)
    }

    fn keep_what_is_overwritten(&mut self, name: &Name, merged: &Contents) {
        let Some(file) = self.files.get(name) else { return };
        let mut changed = 0;
        for (collection, rows) in &file.version().contents {
            let now = merged.get(collection).cloned().unwrap_or_default();
            let losses = losses_in(&changes_between(collection, rows, &now));
            self.to_displace.extend(losses.iter().filter_map(Loss::displaced));
            changed += losses.len();
        }
        self.notices.replaced_journal(&self.context, changed);
    }

    fn read_first(&mut self, write: &mut dyn WriteGuard, name: &Name) -> Result<DataFile> {
        let began = Instant::now();
        let mut source = self.context.places.source(name, &self.context.settings)?;
        loop {
            let first = self.sample_between_saves(write, name, &source)?;
            source.naming.remembered = self.recorded.layout_of(name, first.sample.hash);
            let has_lost_its_data = first.unrecorded_save.is_none()
                && self
                    .recorded
                    .base(name)
                    .is_some_and(|base| !base.empty && base.hash != first.sample.hash);
            let read = self.parse_first(name, &source, &first.sample, has_lost_its_data);

            // An editor may be in the middle of saving.
            let is_doubtful =
                read.as_ref().is_err_and(|error| error.kind() == ErrorKind::InvalidFile)
                    || (first.sample.hash == MISSING && has_lost_its_data);
            let is_recent =
                first.sample.stamp.is_none_or(|stamp| stamp.age().is_some_and(|age| age < SETTLE));
            if is_doubtful && is_recent && began.elapsed() < SETTLE {
                std::thread::sleep(Duration::from_millis(20));
                continue;
            }
            let (version, remarks) = read.map_err(|error| match error.kind() {
                ErrorKind::InvalidFile => with_way_back(&self.context, &source, error),
                _ => error,
            })?;
            let FirstSample { sample, unrecorded_save } = first;
            let base = self.recorded.base(name);
            let text = Text {
                hash: version.hash,
                size: version.size,
                extends_base: extends(&version, &sample.bytes, base),
            };
            let standing = Standing::of(text, base, Losses::Unknown);
            if let Some(holder) = self.rewriter(&source, &version, standing, &sample) {
                // A writer would make every process believe the half that is there.
                if began.elapsed() < PATIENCE && !self.context.settings.read_only {
                    std::thread::sleep(Duration::from_millis(100));
                    continue;
                }
                let message =
                    format_args!("{holder} is writing it anew, so rows may be missing yet");
                self.notices.add(NoticeKind::Warning, &source.shown, message);
            } else if version.is_blank && has_lost_its_data && sample.hash != MISSING {
                let message =
                    "the file is empty, though it held data; it is taken for a rotated log";
                let remark =
                    Error::new(ErrorKind::InvalidFile, message).within(source.shown.display());
                let remark = with_way_back(&self.context, &source, remark);
                self.notices.extend([Notice::from_error(NoticeKind::Warning, remark)]);
            }
            let seen = Seen::of(&sample);
            let mut file = DataFile::new(source, version, standing, seen, unrecorded_save);
            self.notices.extend(file.new_remarks(remarks));
            return Ok(file);
        }
    }

    /// The program that may be halfway through a text that cannot show whether it is whole.
    fn rewriter(
        &self,
        source: &Source,
        version: &Version,
        standing: Standing,
        sample: &Sample,
    ) -> Option<Holder> {
        let is_fresh = sample.stamp.and_then(|stamp| stamp.age()).is_some_and(|age| age < PATIENCE);
        (standing.is_ahead() && is_fresh && version.has_no_closing_bracket())
            .then(|| self.context.disk().holder(&resolve(&source.path)))?
            .filter(|holder| holder.writing == Writing::Anywhere)
    }

    fn sample_between_saves(
        &mut self,
        write: &mut dyn WriteGuard,
        name: &Name,
        source: &Source,
    ) -> Result<FirstSample> {
        let began = Instant::now();
        loop {
            self.catch_up(write)?;
            let epoch = self.recorded.epoch();
            let saving = self.recorded.saving().filter(|saving| saving.to.file == *name).cloned();
            let Unfinished { text, is_saved } = match &saving {
                None => Unfinished { text: None, is_saved: false },
                Some(_) if self.context.locks.is_saver_alive() && began.elapsed() < PATIENCE => {
                    std::thread::sleep(Duration::from_millis(2));
                    continue;
                }
                Some(saving) => ways::inspect(&self.context, saving, source)?,
            };
            let sample = match text {
                Some(text) => Sample { is_settled: false, ..text },
                None => source.sample(&self.context.settings)?,
            };
            let declared = self.recorded.base(name).and_then(|base| base.size);
            self.catch_up(write)?;
            // Another process may have read further in a growing log than we have, and built on that.
            let size = self.recorded.base(name).and_then(|base| base.size);
            let has_read_enough = size == declared || size <= Some(sample.bytes.len() as u64);
            if self.recorded.epoch() == epoch && has_read_enough {
                return Ok(FirstSample { sample, unrecorded_save: saving.filter(|_| is_saved) });
            }
        }
    }

    fn parse_first(
        &self,
        name: &Name,
        source: &Source,
        sample: &Sample,
        has_lost_its_data: bool,
    ) -> Result<(Version, Vec<Notice>)> {
        let (version, remarks) = source.read(
            &sample.bytes,
            sample.hash,
            None,
            &Contents::new(),
            &self.context.settings,
        )?;
        let has_a_logger = || {
            let holder = self.context.disk().holder(&resolve(&source.path));
            holder.is_some_and(|holder| holder.writing == Writing::AtTheEnd)
        };
        let is_rotated_log = || {
            version.log.is_some()
                && (self.only_inserts_wait_for(name) != Some(false) || has_a_logger())
        };
        if version.is_blank && has_lost_its_data && sample.hash != MISSING && !is_rotated_log() {
            let cause =
                "the file is empty, though it held data; restore it, or delete it to start afresh";
            return Err(Error::new(ErrorKind::InvalidFile, cause).within(source.shown.display()));
        }
        Ok((version, remarks))
    }

    /// Whether neither the files nor the journal hold anything.
    pub fn is_new(&self) -> bool {
        !self.has_unsaved() && self.files.values().all(|file| file.saved().hash == MISSING)
    }
}
