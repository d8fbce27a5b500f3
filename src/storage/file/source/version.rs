//! What a data file's bytes hold: read whole, or continued by the lines that were added.

use std::cell::OnceCell;
use std::sync::{Arc, OnceLock};

use super::Source;
use super::prefix::Prefix;
use super::sample::{Hash, MISSING};
use crate::document::Id;
use crate::error::{Error, ErrorKind, Location, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::envelope::{Envelope, Opened};
use crate::storage::settings::{Layout, Settings};
use crate::storage::text::{
    Encoding, Ending, LinesSummary, Parsed, Reader, Role, line_end, locate,
};
use crate::tables::Contents;

const NOT_TEXT: &str = "these bytes are not text in the file's encoding";

pub(in crate::storage::file) struct Version {
    pub hash: Hash,
    pub contents: Contents,
    pub envelope: Envelope,
    /// Whether the text had no value at all.
    pub is_blank: bool,
    /// Whether a corrupt line has bytes that are no text.
    pub is_damaged: bool,
    /// The size of the file, and that of its JSON text.
    pub size: u64,
    pub text_len: usize,
    /// For the lines layout.
    pub lines: Option<LinesSummary>,
    /// For lines that are stored as plain text.
    pub log: Option<Log>,
    /// The text as it was last read whole. Lines that came since have no place in it.
    parsed: Arc<Parsed>,
    parsed_hash: Hash,
    /// A YAML file's JSON text, once a document was located in it. Others tend to follow.
    converted: OnceLock<String>,
}

/// What it takes to read or write more at the end of a file.
pub(in crate::storage::file) struct Log {
    pub prefix: Prefix,
    /// Where the next line to read starts: at a torn one, or else at the end.
    pub resume_at: u64,
    line_ends: usize,
}

impl Log {
    /// For a file that reads `bytes` from `start` on, with so many line ends before `resume_at`.
    fn new(prefix: Prefix, bytes: &[u8], start: u64, ending: Ending, line_ends: usize) -> Self {
        let resume_at = match ending {
            Ending::Torn => {
                start + memchr::memrchr2(b'\n', b'\r', bytes).map_or(0, |end| end as u64 + 1)
            }
            _ => prefix.len(),
        };
        Self { prefix, resume_at, line_ends }
    }

    /// Where to start reading for [`Source::read_tail`].
    pub fn tail_start(&self) -> u64 {
        self.resume_at.min(self.prefix.last_part_start())
    }
}

impl Version {
    pub fn layout(&self) -> Option<Layout> {
        self.parsed.layout()
    }

    /// Whether any first part of the text would be valid too, so that a half-written file shows
    /// only by what it lacks.
    pub fn has_no_closing_bracket(&self) -> bool {
        self.lines.is_some() || self.envelope.is_converted()
    }

    pub fn has_corrupt_lines(&self) -> bool {
        self.lines.as_ref().is_some_and(LinesSummary::has_corrupt_lines)
    }

    pub fn has_void_lines(&self) -> bool {
        self.has_corrupt_lines() || self.lines.as_ref().is_some_and(|lines| lines.has_hidden)
    }

    /// Its lines, if more can be written after them.
    pub fn appendable(&self) -> Option<&LinesSummary> {
        let lines = self.lines.as_ref().filter(|_| self.log.is_some())?;
        matches!(lines.ending, Ending::Terminated | Ending::Unterminated).then_some(lines)
    }

    /// Its log, if lines that are added can be read on their own.
    pub fn tailable(&self) -> Option<&Log> {
        self.log.as_ref().filter(|_| self.envelope.encoding.unmarked() == Encoding::Utf8)
    }
}

/// What the text that is being read must hold.
#[derive(Clone, Copy)]
pub(super) enum Expect<'c> {
    /// Anything. Its documents continue these.
    Successor(&'c Contents),
    Exactly(&'c Contents),
}

impl Source {
    pub(super) fn open<'b>(
        &self,
        bytes: &'b [u8],
        previous: Option<&Version>,
        settings: &Settings,
    ) -> Result<Opened<'b>> {
        match previous {
            Some(previous) => previous.envelope.open(&self.shown, bytes, settings),
            None => Envelope::for_path(&self.path, settings)?.open(&self.shown, bytes, settings),
        }
    }

    /// Reads a version whose documents continue those of `ancestor`.
    pub fn read(
        &self,
        bytes: &[u8],
        hash: Hash,
        previous: Option<&Version>,
        ancestor: &Contents,
        settings: &Settings,
    ) -> Result<(Version, Vec<Notice>)> {
        self.read_expecting(bytes, hash, previous, Expect::Successor(ancestor), settings)
    }

    /// The version of a file that does not exist. The layout and the envelope are `like`'s if given.
    pub fn missing(&self, like: Option<&Version>, settings: &Settings) -> Result<Version> {
        Ok(self.read(&[], MISSING, like, &Contents::new(), settings)?.0)
    }

    pub(super) fn read_expecting(
        &self,
        bytes: &[u8],
        hash: Hash,
        previous: Option<&Version>,
        expect: Expect<'_>,
        settings: &Settings,
    ) -> Result<(Version, Vec<Notice>)> {
        let opened = self.open(bytes, previous, settings)?;
        let (Expect::Successor(ancestor) | Expect::Exactly(ancestor)) = expect;
        let previous = previous.filter(|_| hash != MISSING || self.naming.role == Role::Whole);
        let reader = Reader {
            path: &self.shown,
            text: &opened.text,
            naming: &self.naming,
            settings,
            previous: previous.map(|version| &*version.parsed),
            expected: matches!(expect, Expect::Successor(_)).then_some(ancestor),
        };
        let report = Report { source: self, opened: &opened, line_ends: OnceCell::new() };
        let mut scanned = reader.scan().map_err(|error| report.explain(error))?;
        if let Expect::Exactly(contents) = expect
            && let Some(name) = scanned.differs_from(contents)
        {
            return Err(self.would_not_read_back(&name));
        }
        let mistakes = std::mem::take(&mut scanned.mistakes);
        let (parsed, remarks) =
            scanned.align(ancestor, settings, &self.naming, |at| report.line_of(at));
        if let Some(offset) = opened.damaged_at
            && !parsed.corrupt_lines().iter().any(|line| line.contains(&offset))
        {
            return Err(reader.error(offset, NOT_TEXT));
        }
        let lines = parsed.lines_summary().cloned();
        let is_plain = opened.envelope.is_plain() && settings.cipher.is_none() && hash != MISSING;
        let log = lines.as_ref().filter(|_| is_plain).map(|lines| {
            let line_ends = memchr::memchr_iter(b'\n', bytes).count();
            Log::new(Prefix::of(bytes), bytes, 0, lines.ending, line_ends)
        });
        let version = Version {
            hash,
            contents: parsed.contents.clone(),
            envelope: opened.envelope.clone(),
            is_blank: reader.is_blank(),
            is_damaged: opened.damaged_at.is_some(),
            size: bytes.len() as u64,
            text_len: opened.text.len(),
            lines,
            log,
            parsed: Arc::new(parsed),
            parsed_hash: hash,
            converted: OnceLock::new(),
        };
        Ok((version, report.notices(remarks, mistakes)))
    }

    pub(super) fn would_not_read_back(&self, collection: &str) -> Error {
        let message = format!(
            "{}: `{}` would not read back as it was written, so the file was left as it is",
            self.shown.display(),
            collection.trim_start_matches('\0')
        );
        Error::new(ErrorKind::Unsupported, message)
    }

    /// Continues `previous` with a file that reads `bytes` from its log's `tail_start` on. `None` if
    /// it is not merely longer, or if it takes the whole text to tell what the new lines mean.
    pub fn read_tail(
        &self,
        bytes: &[u8],
        previous: &Version,
        ancestor: &Contents,
        settings: &Settings,
    ) -> Option<(Version, Vec<Notice>)> {
        let log = previous.tailable()?;
        let start = log.tail_start();
        let added = log.prefix.rest_of(bytes, start)?.len();
        let new_lines = &bytes[(log.resume_at - start) as usize..];
        let text = match std::str::from_utf8(new_lines) {
            Ok(text) => text,
            // A writer's buffer may end inside a character.
            Err(error) if error.error_len().is_none() => new_lines.utf8_chunks().next()?.valid(),
            Err(_) => return None,
        };
        let name = &self.naming.name;
        let is_as_read = |(other, rows): (_, &crate::tables::Rows)| {
            other == name || previous.contents.get(other).is_some_and(|read| read.is(rows))
        };
        if ancestor.len() != previous.contents.len() || !ancestor.iter().all(is_as_read) {
            return None;
        }
        let reader = Reader {
            path: &self.shown,
            text,
            naming: &self.naming,
            settings,
            previous: None,
            expected: None,
        };
        let tail = reader.tail(
            previous.lines.as_ref()?,
            previous.contents.get(name)?,
            ancestor.get(name)?,
        )?;
        if text.len() < new_lines.len() && tail.summary.ending != Ending::Torn {
            return None;
        }
        let notice = |(offset, message): (usize, String)| {
            let at = locate(&self.shown, text, offset);
            let at = Location::new(&self.shown, log.line_ends + at.line(), at.column());
            Notice::new(NoticeKind::Warning, message).at(at)
        };
        let notices = tail.remarks.into_iter().map(notice).collect();
        let line_ends = log.line_ends + memchr::memchr_iter(b'\n', new_lines).count();
        let prefix = log.prefix.extended(bytes, start);
        let mut contents = previous.contents.clone();
        contents.insert(name.clone(), tail.rows);
        let version = Version {
            hash: prefix.hash(),
            contents,
            envelope: previous.envelope.clone(),
            is_blank: false,
            is_damaged: previous.is_damaged,
            size: prefix.len(),
            text_len: previous.text_len + added,
            log: Some(Log::new(prefix, new_lines, log.resume_at, tail.summary.ending, line_ends)),
            lines: Some(tail.summary),
            parsed: Arc::clone(&previous.parsed),
            parsed_hash: previous.parsed_hash,
            converted: OnceLock::new(),
        };
        Some((version, notices))
    }

    /// Where everything stands in the version's `bytes`.
    pub(super) fn outline(
        &self,
        version: &Version,
        bytes: &[u8],
        settings: &Settings,
    ) -> Result<Arc<Parsed>> {
        if version.parsed_hash == version.hash {
            return Ok(Arc::clone(&version.parsed));
        }
        Ok(self.read(bytes, version.hash, Some(version), &version.contents, settings)?.0.parsed)
    }

    /// Where a document stands, if the file is still this version.
    pub fn locate(
        &self,
        version: &Version,
        collection: &str,
        id: &Id,
        settings: &Settings,
    ) -> Option<Location> {
        let sample = self.sample(settings).ok()?;
        if sample.hash != version.hash || version.envelope.codec.is_some() {
            return None;
        }
        let parsed = self.outline(version, &sample.bytes, settings).ok()?;
        let find = |text: &str| {
            let id_field = settings.id_field_of(collection);
            let nested =
                || parsed.nested_offset_of(text, self.naming.role, (collection, id), id_field);
            Some(locate(&self.shown, text, parsed.offset_of(collection, id).or_else(nested)?))
        };
        if let Some(text) = version.converted.get() {
            return find(text);
        }
        let text = self.open(&sample.bytes, Some(version), settings).ok()?.text;
        let location = find(&text)?;
        if version.envelope.is_yaml {
            version.converted.get_or_init(|| text.into_owned());
        }
        Some(location)
    }
}

/// Turns offsets in a text into what a person can act on.
struct Report<'r> {
    source: &'r Source,
    opened: &'r Opened<'r>,
    line_ends: OnceCell<Vec<usize>>,
}

impl Report<'_> {
    fn line_of(&self, offset: usize) -> usize {
        let text = &self.opened.text;
        let find = || memchr::memchr_iter(line_end(text), text.as_bytes()).collect();
        1 + self.line_ends.get_or_init(find).partition_point(|end| *end < offset)
    }

    fn location(&self, offset: usize) -> Location {
        let before = &self.opened.text[..offset];
        let start = before.rfind(['\n', '\r']).map_or(0, |end| end + 1);
        Location::new(&self.source.shown, self.line_of(offset), 1 + before[start..].chars().count())
    }

    fn explain(&self, error: Error) -> Error {
        // A codec's JSON has lines of its own, which would only mislead.
        if self.opened.envelope.codec.is_some() {
            return Error::new(error.kind(), error.message()).within(self.source.shown.display());
        }
        match self.opened.damaged_at {
            Some(offset) => Error::new(ErrorKind::InvalidFile, NOT_TEXT).at(self.location(offset)),
            None => error,
        }
    }

    fn remark(&self, offset: usize, mut message: String) -> Notice {
        if self.opened.envelope.codec.is_some() {
            return Notice::new(
                NoticeKind::Warning,
                format!("{}: {message}", self.source.shown.display()),
            );
        }
        // The parser saw only the NUL that stands for such bytes.
        if self.opened.damaged_at.is_some()
            && self.opened.text[offset..].starts_with('\0')
            && let Some((_, outcome)) = message.rsplit_once("; ")
        {
            message = format!("{NOT_TEXT}; {outcome}");
        }
        Notice::new(NoticeKind::Warning, message).at(self.location(offset))
    }

    fn notices(
        &self,
        remarks: Vec<(usize, String)>,
        mistakes: Vec<(usize, String)>,
    ) -> Vec<Notice> {
        let mut notices: Vec<_> =
            remarks.into_iter().map(|(at, message)| self.remark(at, message)).collect();
        for (offset, message) in mistakes {
            notices.push(Notice::new(NoticeKind::InvalidFile, message).at(self.location(offset)));
        }
        if self.opened.envelope.encoding == Encoding::Windows1252 {
            let first = self.opened.text.find(|c: char| !c.is_ascii()).unwrap_or(0);
            let message = "this is not UTF-8, so the file is read, and saved, as Windows-1252";
            notices.push(Notice::new(NoticeKind::Warning, message).at(self.location(first)));
        }
        notices
    }
}
