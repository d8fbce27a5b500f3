//! The journal's file, and how far we have read it.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use super::line::{self, CHECKSUM, Header};
use super::succession;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::file::context::Context;
use crate::storage::os::{Identity, Stamp, fill_from, identity_and_len, read_range};

pub(in crate::storage::file) struct Journal {
    pub(super) context: Arc<Context>,
    pub(super) open: Option<Open>,
    /// That of the last record read or written.
    pub(super) number: u64,
    /// The lineage of a journal that we followed until it was deleted.
    pub(super) lost_lineage: Option<String>,
    /// Below this size, shortening was not worth it.
    pub(super) shorten_from: u64,
    pub(super) buffer: Vec<u8>,
}

pub(super) struct Open {
    pub handle: Arc<Handle>,
    pub identity: Identity,
    pub header: Header,
    pub mode: Mode,
    pub position: Position,
    pub end: End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Reading,
    Appending,
}

/// What follows the last record that we have read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Clean,
    /// Something that is no record.
    Torn,
    /// Nothing, and that record says that another file takes over.
    Continued,
}

/// The end of the last whole line that we have read, and how that line began.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    pub offset: u64,
    line_start: u64,
    line_head: [u8; CHECKSUM],
}

impl Position {
    #[inline]
    pub fn after(line: &[u8], line_start: u64) -> Self {
        let line_head = line.first_chunk().copied().unwrap_or_default();
        Self::of_line(line_start..line_start + line.len() as u64, line_head)
    }

    #[inline]
    pub fn of_line(line: std::ops::Range<u64>, line_head: [u8; CHECKSUM]) -> Self {
        Self { offset: line.end, line_start: line.start, line_head }
    }

    /// For whole lines that start at `offset`.
    pub fn after_last_line(lines: &[u8], offset: u64) -> Self {
        let before_end = &lines[..lines.len().saturating_sub(1)];
        let start = memchr::memrchr(b'\n', before_end).map_or(0, |end| end + 1);
        Self::after(&lines[start..], offset + start as u64)
    }

    /// `None` after the header.
    pub fn checksum(&self) -> Option<u64> {
        line::checksum(&self.line_head)
    }

    /// Whether the file has that line in that place. A copy over ours keeps the inode, and may
    /// keep the size.
    #[inline]
    pub fn is_in(&self, file: &File) -> bool {
        let mut head = [0; CHECKSUM];
        self.line_start == 0
            || (fill_from(file, self.line_start, &mut head).is_ok_and(|len| len == CHECKSUM)
                && head == self.line_head)
    }
}

/// An open file, and how much of it is known to be on the disk.
pub(super) struct Handle {
    pub file: File,
    /// The number of the last record that is; `None` until even its name is. It is held while
    /// syncing, since of two syncs at once only one would be told of a failure.
    synced: Mutex<Option<u64>>,
    /// The system may have dropped what it could not write, and would not say so again.
    has_failed: AtomicBool,
}

impl Handle {
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Relaxed)
    }
}

/// The records so far, to be synced without holding any lock.
pub(in crate::storage::file) struct Unsynced(Option<(Arc<Handle>, u64)>);

impl Unsynced {
    pub fn sync(self, context: &Context) -> Result<()> {
        let Some((handle, number)) = self.0 else { return Ok(()) };
        let path = &context.places.journal;
        let mut synced = handle.synced.lock();
        if synced.is_some_and(|synced| synced >= number) {
            return Ok(());
        }
        if handle.has_failed() {
            let message = "an earlier sync failed, so this write may not be on the disk";
            return Err(Error::new(ErrorKind::Io, message).within(path.display()));
        }
        if let Err(error) = context.disk().sync(&handle.file, path) {
            handle.has_failed.store(true, Relaxed);
            return Err(Error::io("sync", path, error));
        }
        if synced.is_none() {
            context.hidden.sync()?;
        }
        *synced = Some(number);
        Ok(())
    }
}

/// What there is to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Unread {
    Nothing,
    Bytes(u64),
    /// The file was made, deleted, replaced or overwritten.
    AnotherFile,
}

impl Open {
    /// At the start of its records.
    pub fn new(context: &Context, mode: Mode) -> Result<Option<Self>> {
        let path = &context.places.journal;
        let failed = |error| Error::io("open", path, error);
        let opened =
            succession::open(context, File::options().read(true).append(mode == Mode::Appending));
        let Some(file) = opened.map_err(failed)? else { return Ok(None) };
        let start = read_range(&file, 0..4096).map_err(failed)?;
        let line = start.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
        Ok(Some(Self {
            header: Header::read(line, path)?,
            identity: Stamp::of(&file).map_err(failed)?.identity,
            handle: Arc::new(Handle { file, synced: Mutex::new(None), has_failed: false.into() }),
            mode,
            position: Position::after(line, 0),
            end: End::Clean,
        }))
    }
}

impl Journal {
    pub fn new(context: Arc<Context>) -> Self {
        Self {
            context,
            open: None,
            number: 0,
            lost_lineage: None,
            shorten_from: 0,
            buffer: Vec::new(),
        }
    }

    /// That of the last record read or written.
    #[inline]
    pub fn number(&self) -> u64 {
        self.number
    }

    pub fn exists(&self) -> bool {
        self.open.is_some()
    }

    pub fn unsynced(&self) -> Unsynced {
        Unsynced(self.open.as_ref().map(|open| (Arc::clone(&open.handle), self.number)))
    }

    #[inline]
    pub fn unread(&self) -> Result<Unread> {
        let path = &self.context.places.journal;
        let found = identity_and_len(path);
        let Some(open) = &self.open else {
            // Somebody who may not enter the hidden folder still reads the data.
            let exists =
                found.is_ok_and(|found| found.is_some() || succession::is_under_way(&self.context));
            return Ok(if exists { Unread::AnotherFile } else { Unread::Nothing });
        };
        let Some((identity, len)) = found.map_err(|error| Error::io("read", path, error))? else {
            return Ok(Unread::AnotherFile);
        };
        // On FAT, Windows may give the next journal the same id, and some shares give none.
        let has_our_header = || {
            Open::new(&self.context, Mode::Reading)
                .is_ok_and(|found| found.is_some_and(|found| found.header == open.header))
        };
        let is_ours = identity == open.identity
            && open.position.is_in(&open.handle.file)
            && (cfg!(unix) || has_our_header());
        Ok(match len.checked_sub(open.position.offset).filter(|_| is_ours) {
            Some(0) => Unread::Nothing,
            Some(bytes) => Unread::Bytes(bytes),
            None => Unread::AnotherFile,
        })
    }
}
