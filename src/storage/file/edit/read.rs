//! Reading a data file again: only its new lines where that will do, and otherwise all of it.

use std::sync::Arc;
use std::time::Duration;

use super::classify::{Finding, Writer};
use crate::commit::{Change, Name};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notice;
use crate::storage::file::context::Context;
use crate::storage::file::data_file::{DataFile, Health, Saved, Seen, Standing, Text};
use crate::storage::file::journal::{Base, Epoch, Saving};
use crate::storage::file::places::resolve;
use crate::storage::file::source::{Hash, MISSING, Sample, Source, Version, hash_of};
use crate::storage::os::{self, Identity, Stamp, Writing, read_range};
use crate::tables::{Contents, Rows, changes_between};

/// How much a caller wants to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Depth {
    /// A log's new lines will do. An audit checks the rest.
    Tail,
    Whole,
}

pub(in crate::storage::file) enum Input {
    /// A log's new lines, and if they do not tell, the whole file.
    Tail,
    /// Only the lines up to the base. What follows them may be half a save.
    TailToBase,
    Whole,
    /// A text that stands for the file.
    Given(Sample),
}

/// `None` if the file, which has this stamp now, need not be read.
pub(in crate::storage::file) fn what_to_read(
    file: &DataFile,
    stamp: Option<Stamp>,
    depth: Depth,
) -> Option<Input> {
    let is_at_rest = !file.standing().must_read() && !matches!(file.health(), Health::Suspect(..));
    if is_at_rest && file.seen() == Seen::Proven(stamp) {
        return None;
    }
    let is_same_log = depth == Depth::Tail
        && matches!(file.health(), Health::Good)
        && file.standing() != Standing::Stale
        && file.unrecorded_save().is_none()
        && file.version().tailable().is_some()
        && stamp.zip(file.seen().stamp()).is_some_and(|(now, seen)| now.identity == seen.identity);
    if !is_same_log {
        return Some(Input::Whole);
    }
    let is_unchanged = file.is_as_read()
        && file.seen().stamp() == stamp
        && stamp.is_some_and(|stamp| stamp.len == file.version().size);
    (!is_unchanged).then_some(Input::Tail)
}

/// What we knew of a file when we began to read it. Reading happens outside every lock, and its
/// result counts only if the epoch and the version are still these.
pub(in crate::storage::file) struct ReadJob {
    pub name: Name,
    pub source: Arc<Source>,
    pub version: Arc<Version>,
    pub epoch: Epoch,
    /// The save whose entries the input has, though the journal does not say so.
    pub unrecorded_save: Option<Saving>,
    /// Whether it is a log, and all that is unsaved would be appended to it.
    pub has_lines_waiting: bool,
    identity: Option<Identity>,
    saved: Saved,
    standing: Standing,
    base: Option<Base>,
    /// The hash of the one text that would be no edit.
    expected: Hash,
    /// Whether the same hash again would mean that there is nothing to do.
    is_as_read: bool,
}

pub(in crate::storage::file) struct Reading {
    pub job: ReadJob,
    /// Any value for a file that could not be read.
    pub hash: Hash,
    pub seen: Seen,
    pub outcome: Outcome,
    pub writer: Writer,
    /// Freeing a large file's bytes takes a while, so it waits until the change is published.
    pub _sample: Option<Sample>,
}

pub(in crate::storage::file) enum Outcome {
    /// The text that we have already.
    Known,
    New(Box<NewText>),
    Unusable(Error),
    /// It cannot be told while a save is under way.
    Undecided,
}

pub(in crate::storage::file) struct NewText {
    pub version: Version,
    pub text: Text,
    pub is_edit: bool,
    pub finding: Finding,
    pub depth: Depth,
    pub remarks: Vec<Notice>,
    /// From the saved contents; `None` if collections came or went.
    pub changes: Option<Vec<Change>>,
}

impl ReadJob {
    pub fn new(
        name: &Name,
        file: &DataFile,
        base: Option<&Base>,
        epoch: Epoch,
        unrecorded_save: Option<Saving>,
    ) -> Self {
        Self {
            name: name.clone(),
            source: Arc::clone(file.source()),
            version: Arc::clone(file.version()),
            epoch,
            has_lines_waiting: false,
            identity: file.identity(),
            saved: file.saved().clone(),
            standing: file.standing(),
            base: base.cloned(),
            expected: base
                .filter(|_| file.standing().must_read())
                .map_or(file.saved().hash, |base| base.hash),
            is_as_read: file.is_as_read() && file.unrecorded_save() == unrecorded_save.as_ref(),
            unrecorded_save,
        }
    }

    pub fn run(mut self, context: &Context, input: Input) -> Reading {
        if matches!(input, Input::Tail | Input::TailToBase)
            && let Some((stamp, new)) = self.read_tail(context, &input)
        {
            return self.into_reading(
                new.text.hash,
                Seen::Unproven(Some(stamp)),
                Outcome::New(Box::new(new)),
            );
        }
        let sample = match input {
            Input::TailToBase => {
                return self.into_reading(MISSING, Seen::Unproven(None), Outcome::Undecided);
            }
            Input::Given(sample) => Ok(Sample { is_settled: false, ..sample }),
            Input::Tail | Input::Whole => self.source.sample(&context.settings),
        };
        match sample {
            Ok(sample) => self.read_whole(context, sample),
            Err(error) => {
                self.into_reading(MISSING, Seen::Unproven(None), Outcome::Unusable(error))
            }
        }
    }

    fn into_reading(self, hash: Hash, seen: Seen, outcome: Outcome) -> Reading {
        Reading { job: self, hash, seen, outcome, writer: Writer::Nobody, _sample: None }
    }

    fn read_tail(&mut self, context: &Context, input: &Input) -> Option<(Stamp, NewText)> {
        let version = Arc::clone(&self.version);
        let log = version.tailable()?;
        let mut file = os::open(&self.source.path).ok()?;
        let mut stamp = Stamp::of(&file).ok()?;
        if stamp.len == version.size
            && stamp.age().is_some_and(|age| age < Duration::from_millis(20))
        {
            // A write moves the time before the size.
            drop(file);
            std::thread::sleep(Duration::from_millis(2));
            file = os::open(&self.source.path).ok()?;
            stamp = Stamp::of(&file).ok()?;
        }
        let base = self.base.as_ref().and_then(|base| Some((base.hash, base.size?)));
        let end = if matches!(input, Input::TailToBase) { base?.1 } else { stamp.len };
        if end <= version.size || end > context.settings.max_file {
            return None;
        }
        let bytes = read_range(&file, log.tail_start()..end).ok()?;
        drop(file);
        let added = log.prefix.rest_of(&bytes, log.tail_start())?;
        let extends_base = match base.filter(|(_, size)| *size > version.size) {
            Some((hash, size)) => {
                let to_base = added.get(..usize::try_from(size - version.size).ok()?)?;
                (log.prefix.hash_with(to_base) == hash).then_some(true)?
            }
            None if self.is_as_read => matches!(self.standing, Standing::InStep | Standing::Grown),
            None => return None,
        };
        let ancestor = self.saved.contents();
        let (version, remarks) =
            self.source.read_tail(&bytes, &version, ancestor, &context.settings)?;
        let text = Text { hash: version.hash, size: version.size, extends_base };
        let changes = changes_from(ancestor, &version.contents);
        let is_edit = version.hash != self.expected;
        Some((
            stamp,
            NewText {
                version,
                text,
                is_edit,
                finding: Finding::Sound,
                depth: Depth::Tail,
                remarks,
                changes,
            },
        ))
    }

    fn read_whole(mut self, context: &Context, sample: Sample) -> Reading {
        let seen = Seen::of(&sample);
        if self.is_as_read && sample.hash == self.version.hash {
            return self.into_reading(sample.hash, seen, Outcome::Known);
        }
        let parsed = self.parse(context, &sample);
        let is_sound = parsed.as_ref().is_ok_and(|new| new.finding == Finding::Sound);
        let writer = if is_sound { Writer::Nobody } else { self.writer(context) };
        // An empty log has been rotated if it is another file, or if somebody goes on adding to it.
        let is_rotated = sample.stamp.is_some_and(|now| {
            writer == Writer::Logger
                || self.has_lines_waiting
                || self.identity.is_some_and(|was| was != now.identity)
        });
        let outcome = match parsed {
            Ok(new) if new.finding != Finding::Unusable => Outcome::New(Box::new(new)),
            Ok(new) if is_rotated && new.version.log.is_some() => {
                Outcome::New(Box::new(NewText { finding: Finding::Restarted, ..new }))
            }
            Ok(_) if sample.hash == MISSING => {
                Outcome::Unusable(self.error(ErrorKind::NotFound, "the file is missing"))
            }
            Ok(_) => Outcome::Unusable(self.error(ErrorKind::InvalidFile, "the file is empty")),
            Err(error) => Outcome::Unusable(error),
        };
        Reading { job: self, hash: sample.hash, seen, outcome, writer, _sample: Some(sample) }
    }

    fn parse(&mut self, context: &Context, sample: &Sample) -> Result<NewText> {
        let file = self.source.shown.display();
        let _span = tracing::debug_span!("reload", %file, bytes = sample.bytes.len()).entered();
        let is_edit = sample.hash != self.expected;
        let ancestor = self.saved.contents();
        let (version, remarks) = self.source.read(
            &sample.bytes,
            sample.hash,
            Some(&self.version),
            ancestor,
            &context.settings,
        )?;
        let places = &context.places;
        let finding = match sample.hash {
            _ if !is_edit => Finding::Sound,
            MISSING if places.is_folder() && places.path.is_dir() => Finding::Removed,
            MISSING => Finding::Unusable,
            _ if version.is_blank
                && self.version.contents.values().any(|rows| !rows.is_empty()) =>
            {
                Finding::Unusable
            }
            _ => check_end(&self.version, ancestor, &version),
        };
        // New lines can remove the last row or rename it, though nothing was cut off.
        let has_only_grown = || {
            self.is_as_read
                && version.log.is_some()
                && starts_with(&sample.bytes, self.version.size, self.version.hash)
        };
        let is_doubtful = matches!(finding, Finding::Shortened | Finding::Restarted);
        let finding = if is_doubtful && has_only_grown() { Finding::Sound } else { finding };
        let extends_base = extends(&version, &sample.bytes, self.base.as_ref());
        let text = Text { hash: version.hash, size: version.size, extends_base };
        let changes = changes_from(ancestor, &version.contents);
        Ok(NewText { version, text, is_edit, finding, depth: Depth::Whole, remarks, changes })
    }

    fn writer(&self, context: &Context) -> Writer {
        let real = resolve(&self.source.path);
        let holder = context.disk().holder(&real);
        match holder.as_ref().map(|holder| holder.writing) {
            Some(_) if holder.is_some_and(|holder| holder.is_unknown()) => Writer::Unseen,
            Some(Writing::AtTheEnd) => Writer::Logger,
            Some(Writing::Anywhere) => Writer::Rewriter,
            None if context.open_writes.contains(&real) => Writer::Unseen,
            None => Writer::Nobody,
        }
    }

    fn error(&self, kind: ErrorKind, cause: &str) -> Error {
        Error::new(kind, cause).within(self.source.shown.display())
    }
}

/// Whether the version, which has these bytes, is a log that starts with the base.
pub(in crate::storage::file) fn extends(
    version: &Version,
    bytes: &[u8],
    base: Option<&Base>,
) -> bool {
    let has_base = |base: &Base| {
        base.hash == version.hash
            || base.size.is_some_and(|size| starts_with(bytes, size, base.hash))
    };
    version.log.is_some() && base.is_some_and(has_base)
}

fn starts_with(bytes: &[u8], size: u64, hash: Hash) -> bool {
    let start = usize::try_from(size).ok().and_then(|size| bytes.get(..size));
    start.is_some_and(|start| hash_of(start) == hash)
}

/// Whether a valid text may be only the first part of what its writer means.
fn check_end(previous: &Version, ancestor: &Contents, version: &Version) -> Finding {
    if !version.has_no_closing_bracket() {
        return Finding::Sound;
    }
    if version.envelope.is_converted() && version.text_len < previous.text_len {
        return Finding::Shortened;
    }
    let has = |contents: &Contents, name: &Name, doc: &crate::document::Document| {
        contents.get(name).is_some_and(|rows| rows.get(doc.id_value()).is_some())
    };
    let lacks_its_last = |(name, old): (&Name, &Rows)| {
        old.nth(old.len().wrapping_sub(1))
            .is_some_and(|last| !has(&version.contents, name, &last.doc))
    };
    if !ancestor.iter().any(lacks_its_last) {
        return Finding::Sound;
    }
    let rows =
        || version.contents.iter().flat_map(|(name, rows)| rows.docs().map(move |doc| (name, doc)));
    let known = rows().filter(|(name, doc)| has(ancestor, name, doc)).count();
    if known * 2 >= rows().count() { Finding::Shortened } else { Finding::Restarted }
}

fn changes_from(old: &Contents, new: &Contents) -> Option<Vec<Change>> {
    if old.len() != new.len() {
        return None;
    }
    let mut changes = Vec::new();
    for (name, rows) in new {
        let is_alike = |old: &&Rows| {
            (old.form, old.alone, &old.id_field) == (rows.form, rows.alone, &rows.id_field)
        };
        changes.extend(changes_between(name, old.get(name).filter(is_alike)?, rows));
    }
    Some(changes)
}
