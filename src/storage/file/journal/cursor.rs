//! Reading on from any record that is still kept: through the segments, and then the journal.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::file::{Journal, Mode, Open, Position, Unread};
use super::line::{self, Header, decode};
use super::record::Record;
use super::segment::Segment;
use crate::error::{Error, Result};
use crate::storage::file::context::Context;
use crate::storage::os::read_range;

const CHUNK: u64 = 1 << 20;

/// A record. Its checksum tells it from one that got the same number after a power cut, or in a
/// restored journal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) struct Mark {
    /// The hash of the header's.
    pub lineage: u64,
    pub number: u64,
    pub checksum: u64,
}

impl Header {
    pub(super) fn lineage_hash(&self) -> u64 {
        xxh3_64(self.lineage.as_bytes())
    }
}

impl Journal {
    /// That of the last record read or written.
    pub fn mark(&self) -> Option<Mark> {
        let open = self.open.as_ref()?;
        let checksum = open.position.checksum()?;
        Some(Mark { lineage: open.header.lineage_hash(), number: self.number, checksum })
    }
}

pub(in crate::storage::file) struct Stretch {
    pub records: Vec<(Mark, Record)>,
    pub bytes: u64,
    pub next: Next,
}

/// What follows a stretch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Next {
    More,
    Nothing,
    /// The next record is gone, or the last one is not the one that we read.
    Gap,
}

impl Stretch {
    fn empty(next: Next) -> Self {
        Self { records: Vec::new(), bytes: 0, next }
    }
}

pub(in crate::storage::file) struct Cursor {
    /// Open once we have got to it. Its number is that of the last line passed in that file.
    journal: Journal,
    mode: Mode,
    at: Mark,
}

impl Cursor {
    /// It needs no right to write.
    pub fn after(context: &Arc<Context>, at: Mark) -> Self {
        Self { journal: Journal::new(Arc::clone(context)), mode: Mode::Reading, at }
    }

    /// One that gives a commit only once no power cut can take it back.
    pub fn syncing(self) -> Self {
        // Windows syncs only through a handle that may write.
        Self { mode: Mode::Appending, ..self }
    }

    /// The last record that it gave.
    pub fn at(&self) -> Mark {
        self.at
    }

    /// After an error, or at a gap, it stays where it was. A gap comes without records.
    pub fn read(&mut self) -> Result<Stretch> {
        let read = if self.journal.open.is_some() { self.read_journal() } else { self.locate() };
        if !read.as_ref().is_ok_and(|stretch| stretch.next != Next::Gap) {
            self.journal.open = None;
        }
        let mut stretch = read?;
        if let Some((last, _)) = stretch.records.last() {
            self.at = *last;
            if stretch.next == Next::Gap {
                stretch.next = Next::More;
            }
        }
        Ok(stretch)
    }

    /// Passes every record from here to `each`, and gives whether they reach the present.
    pub fn read_all(mut self, mut each: impl FnMut(Record)) -> Result<bool> {
        loop {
            let stretch = self.read()?;
            stretch.records.into_iter().for_each(|(_, record)| each(record));
            if stretch.next != Next::More {
                return Ok(stretch.next == Next::Nothing);
            }
        }
    }

    fn locate(&mut self) -> Result<Stretch> {
        let context = Arc::clone(&self.journal.context);
        // The journal first: whatever it has dropped by then is in a segment.
        let open = Open::new(&context, self.mode)?;
        if let Some(lines) = Segment::read_after(&context, self.at)? {
            let (stretch, _) = self.take(&lines, &mut 0)?;
            let next = if stretch.records.is_empty() { Next::Gap } else { Next::More };
            return Ok(Stretch { next, ..stretch });
        }
        self.journal.open = open.filter(|open| open.header.lineage_hash() == self.at.lineage);
        self.journal.number = 0;
        Ok(Stretch::empty(if self.journal.open.is_some() { Next::More } else { Next::Gap }))
    }

    fn read_journal(&mut self) -> Result<Stretch> {
        // Asked first, so that a file which has been replaced is read to its very end.
        let is_replaced = self.journal.unread()? == Unread::AnotherFile;
        let open = self.journal.opened()?;
        let offset = open.position.offset;
        let is_intact = !is_replaced || open.position.is_in(&open.handle.file);
        let (lines, is_all) = if is_intact { self.chunk(open)? } else { (Vec::new(), true) };

        let mut passed = self.journal.number;
        let (mut stretch, taken) = self.take(&lines, &mut passed)?;
        self.journal.number = passed;
        if let Some(open) = self.journal.open.as_mut().filter(|_| taken > 0) {
            open.position = Position::after_last_line(&lines[..taken], offset);
        }
        let has_changes = stretch.records.iter().any(|(_, record)| record.change().is_some());
        if has_changes && self.mode == Mode::Appending {
            self.journal.unsynced().sync(&self.journal.context)?;
        }
        if stretch.next == Next::Gap || (taken > 0 && !is_all) {
            return Ok(stretch);
        }
        if is_replaced {
            self.journal.open = None;
        } else {
            stretch.next = if passed < self.at.number { Next::Gap } else { Next::Nothing };
        }
        Ok(stretch)
    }

    /// At least one whole line if there is one, and whether that is all of the file.
    fn chunk(&self, open: &Open) -> Result<(Vec<u8>, bool)> {
        let failed = |error| Error::io("read", &self.journal.context.places.journal, error);
        let (file, start) = (&open.handle.file, open.position.offset);
        let end = file.metadata().map_err(failed)?.len();
        let mut size = CHUNK;
        loop {
            let bytes = read_range(file, start..end.min(start + size)).map_err(failed)?;
            let is_all = start + size >= end;
            if is_all || memchr::memchr(b'\n', &bytes).is_some() {
                return Ok((bytes, is_all));
            }
            size *= 4;
        }
    }

    /// The records after ours, and how many bytes that went through. `passed` is the number of the
    /// line before.
    fn take(&self, lines: &[u8], passed: &mut u64) -> Result<(Stretch, usize)> {
        let (mut stretch, mut taken) = (Stretch::empty(Next::More), 0);
        let mut last = self.at.number;
        for text in line::split(lines) {
            let Some((number, payload)) = line::parse(text) else { break };
            let mark = Mark { number, checksum: line::checksum(text).unwrap_or(0), ..self.at };
            let record = || decode(&self.journal.context, number, payload);
            // A checkpoint repeats the number of a record, which may itself be gone.
            let is_checkpoint = |record: &Record| matches!(record, Record::Checkpoint { .. });
            if number > last {
                let record = record()?;
                let ends_history = matches!(record, Record::Consumers(false));
                if number > last + 1 || is_checkpoint(&record) || ends_history {
                    stretch.next = Next::Gap;
                    break;
                }
                last = number;
                stretch.bytes += text.len() as u64;
                stretch.records.push((mark, record));
            } else if number == self.at.number
                && *passed < number
                && mark != self.at
                && !is_checkpoint(&record()?)
            {
                stretch.next = Next::Gap;
                break;
            }
            *passed = number;
            taken += text.len();
        }
        Ok((stretch, taken))
    }
}
