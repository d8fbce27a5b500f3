//! One version of a data file: reading it, and making the next.

use std::path::PathBuf;

use super::sample::{Hash, MISSING, Sample, hash_of};
use crate::document::Id;
use crate::error::{Error, ErrorKind, Location, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::envelope::{Envelope, Opened};
use crate::storage::settings::{Layout, Settings};
use crate::storage::text::{Encoding, Naming, Parsed, Reader, Role, line_end, locate, render};
use crate::store::Contents;

const NOT_TEXT: &str = "these bytes are not text in the file's encoding";

/// Where a sheet is, and what its name says.
#[derive(Debug)]
pub(super) struct Source {
    pub path: PathBuf,
    pub shown: PathBuf,
    pub naming: Naming,
}

#[derive(Debug)]
pub(super) struct Version {
    pub hash: Hash,
    pub parsed: Parsed,
    pub envelope: Envelope,
    /// Whether the text had no value at all.
    pub is_blank: bool,
    /// The size of the JSON text.
    pub len: usize,
}

/// What is to be in the file next.
pub(super) struct Rendered {
    /// `None` if the file is to go.
    pub bytes: Option<Vec<u8>>,
    pub version: Version,
    /// The text of the corrupt lines that it leaves out.
    pub dropped_lines: Vec<String>,
}

impl Source {
    pub fn sample(&self, settings: &Settings) -> Result<Sample> {
        Sample::at(&self.path, settings.max_file)
            .map_err(|error| error.within(format_args!("{}: cannot read", self.shown.display())))
    }

    fn open<'b>(
        &self,
        bytes: &'b [u8],
        previous: Option<&Version>,
        settings: &Settings,
    ) -> Result<Opened<'b>> {
        previous
            .map_or_else(
                || Envelope::for_path(&self.path, settings),
                |previous| Ok(previous.envelope.clone()),
            )?
            .open(&self.shown, bytes, settings)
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
        self.read_as(bytes, hash, previous, ancestor, false, settings)
    }

    /// With `is_exact`, the text must hold just what `ancestor` does.
    fn read_as(
        &self,
        bytes: &[u8],
        hash: Hash,
        previous: Option<&Version>,
        ancestor: &Contents,
        is_exact: bool,
        settings: &Settings,
    ) -> Result<(Version, Vec<Notice>)> {
        let Opened { text, envelope, damaged_at } = self.open(bytes, previous, settings)?;
        let hints = previous
            .filter(|_| hash != MISSING || self.naming.role == Role::Whole)
            .map(|version| &version.parsed);
        let expected = (!is_exact).then_some(ancestor);
        let reader = Reader {
            path: &self.shown,
            text: &text,
            naming: &self.naming,
            settings,
            previous: hints,
            expected,
        };
        let damage = |offset| reader.error(offset, NOT_TEXT);
        // A codec's JSON has lines of its own, which would only mislead.
        let unplaced = |error: Error| {
            if envelope.codec.is_some() {
                Error::new(error.kind(), error.message()).within(self.shown.display())
            } else {
                error
            }
        };
        let mut scanned =
            reader.scan().map_err(|error| damaged_at.map_or(error, damage)).map_err(unplaced)?;
        if let Some(name) = is_exact.then(|| scanned.differs_from(ancestor)).flatten() {
            let message = format!(
                "{}: `{}` would not read back as it was written, so the file was left as it is",
                self.shown.display(),
                name.trim_start_matches('\0')
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let lines = std::cell::OnceCell::new();
        let line_of = |offset: usize| {
            let ends = || memchr::memchr_iter(line_end(&text), text.as_bytes()).collect::<Vec<_>>();
            1 + lines.get_or_init(ends).partition_point(|end| *end < offset)
        };
        let mistakes = std::mem::take(&mut scanned.mistakes);
        let (parsed, remarks) = scanned.align(ancestor, settings, &self.naming, line_of);
        if let Some(offset) =
            damaged_at.filter(|at| !parsed.corrupt_lines().iter().any(|line| line.contains(at)))
        {
            return Err(damage(offset));
        }
        let at_line = |offset: usize| {
            let start = text[..offset].rfind(['\n', '\r']).map_or(0, |at| at + 1);
            Location::new(&self.shown, line_of(offset), 1 + text[start..offset].chars().count())
        };
        let remark = |(offset, message): (usize, String)| match envelope.codec {
            Some(_) => {
                Notice::new(NoticeKind::Warning, format!("{}: {message}", self.shown.display()))
            }
            None => {
                // The parser saw only the NUL that stands for them.
                let is_damage = damaged_at.is_some() && text[offset..].starts_with('\0');
                let message = match message.rsplit_once("; ").filter(|_| is_damage) {
                    Some((_, outcome)) => format!("{NOT_TEXT}; {outcome}"),
                    None => message,
                };
                Notice::new(NoticeKind::Warning, message).at(at_line(offset))
            }
        };
        let mut notices: Vec<_> = remarks.into_iter().map(remark).collect();
        notices.extend(mistakes.into_iter().map(|(offset, message)| {
            Notice::new(NoticeKind::InvalidFile, message).at(at_line(offset))
        }));
        if envelope.encoding == Encoding::Windows1252 {
            let first = text.find(|c: char| !c.is_ascii()).unwrap_or(0);
            notices.push(
                Notice::new(
                    NoticeKind::Warning,
                    "this is not UTF-8, so the file is read, and saved, as Windows-1252",
                )
                .at(at_line(first)),
            );
        }
        Ok((
            Version { hash, parsed, is_blank: reader.is_blank(), envelope, len: text.len() },
            notices,
        ))
    }

    /// The file that holds `contents`, made from the `bytes` of `old`. It is read back before it
    /// is given out, so a fault in rendering, or in a codec, can fail a save but not spoil a file.
    pub fn render(
        &self,
        old: &Version,
        bytes: &[u8],
        contents: &Contents,
        tidy: bool,
        settings: &Settings,
    ) -> Result<Rendered> {
        if self.naming.role == Role::Member
            && contents.values().all(|rows| rows.is_empty())
            && !contents.contains_key(&self.naming.name)
        {
            let (version, _) = self.read(&[], MISSING, Some(old), &Contents::new(), settings)?;
            return Ok(Rendered { bytes: None, version, dropped_lines: Vec::new() });
        }
        let text = self.open(bytes, Some(old), settings)?.text;
        let dropped_lines = old
            .parsed
            .corrupt_lines()
            .iter()
            .map(|line| text[line.clone()].replace('\0', "\u{fffd}"))
            .collect();
        let new_text = render(&text, &old.parsed, contents, &self.naming, settings, tidy);
        drop(text);
        let bytes = old
            .envelope
            .close(new_text, settings)
            .map_err(|error| error.within(self.shown.display()))?;
        let (version, _) =
            self.read_as(&bytes, hash_of(&bytes), Some(old), contents, true, settings)?;
        Ok(Rendered { bytes: Some(bytes), version, dropped_lines })
    }

    /// As `render`, with no text to start from. The layout and the envelope are `like`'s if given.
    pub fn render_afresh(
        &self,
        like: Option<&Version>,
        contents: &Contents,
        settings: &Settings,
    ) -> Result<Rendered> {
        let (blank, _) = self.read(&[], MISSING, like, &Contents::new(), settings)?;
        self.render(&blank, &[], contents, false, settings)
    }

    /// Where a document stands, if the file is still this version.
    pub fn locate(
        &self,
        version: &Version,
        collection: &str,
        id: &Id,
        settings: &Settings,
    ) -> Option<Location> {
        let sample = self
            .sample(settings)
            .ok()
            .filter(|sample| sample.hash == version.hash && version.envelope.codec.is_none())?;
        Some(locate(
            &self.shown,
            &self.open(&sample.bytes, Some(version), settings).ok()?.text,
            version.parsed.offset_of(collection, id)?,
        ))
    }
}

impl Version {
    /// Whether any first part of the text would be valid too, so that a half-written file shows
    /// only by what it lacks.
    pub fn has_no_closing_bracket(&self) -> bool {
        self.parsed.layout() == Some(Layout::Lines) || self.envelope.codec.is_some()
    }
}
