//! The journal file: a header line, then one checksummed, numbered record a line.
//!
//! Anybody may read it at any time, and stops at the first line that is not whole. Only the
//! holder of the lock appends, cuts off a torn end, or replaces the file with a shorter one.

use std::fs::{File, TryLockError};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::Context;
use super::record::{Names, Record};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::cipher::Cipher;
use crate::storage::disk::{Stamp, identity_and_len, read_from, unless_missing};

const FORMAT: u32 = 1;
const CHECKSUM: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Header {
    rilldb: u32,
    /// Stays the same when the journal is shortened, and so says whether numbers can be compared.
    #[serde(default)]
    lineage: String,
    #[serde(default)]
    generation: u64,
}

impl Header {
    pub fn next(&self) -> Self {
        Self { generation: self.generation + 1, ..self.clone() }
    }

    pub fn line(&self) -> Vec<u8> {
        format!("{}\n", serde_json::to_string(self).unwrap_or_default()).into_bytes()
    }
}

pub(super) struct Open {
    pub file: Arc<File>,
    identity: (u64, u64),
    pub header: Header,
    /// The end of the last whole record that we have read.
    pub offset: u64,
}

#[derive(Default)]
pub(super) struct Journal {
    pub open: Option<Open>,
    /// That of the last record read or written.
    pub number: u64,
    lock: Option<File>,
    is_locked: bool,
    can_append: bool,
    /// Whether something that is no record follows `offset`.
    has_torn_end: bool,
    buffer: Vec<u8>,
}

/// What others have written since we last looked.
#[derive(Default)]
pub(super) struct News {
    pub records: Vec<Record>,
    /// Whether the records start from the beginning, because we could not go on from where we were.
    pub from_scratch: bool,
    /// Whether a line is complete but no record. It is left out, with all that follow.
    pub is_damaged: bool,
}

/// The number and the payload of a line that is whole.
pub(super) fn parse_line(line: &[u8]) -> Option<(u64, &str)> {
    let (checksum, rest) =
        std::str::from_utf8(line.strip_suffix(b"\n")?).ok()?.split_at_checked(CHECKSUM)?;
    let (number, payload) = rest.strip_prefix(' ')?.split_once(' ')?;
    (u64::from_str_radix(checksum, 16).ok()? == xxh3_64(rest.as_bytes()))
        .then_some((number.parse().ok()?, payload))
}

/// Appends the record's line to `out`.
#[inline]
pub(super) fn write_line(
    context: &Context,
    number: u64,
    record: &Record,
    is_alone: bool,
    out: &mut Vec<u8>,
) -> Result<()> {
    let start = out.len();
    out.extend_from_slice(&[b' '; CHECKSUM + 1]);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.push(b' ');
    let payload = out.len();
    record.write(Names { stem: &context.stem, is_alone }, out);
    seal(context, out, payload)?;
    let checksum = xxh3_64(&out[start + CHECKSUM..]);
    out[start..start + CHECKSUM].copy_from_slice(checksum.to_be_bytes().map(hex).as_flattened());
    out.push(b'\n');
    Ok(())
}

#[inline]
fn hex(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

/// With a cipher, replaces the JSON from `start` on with its ciphertext in hexadecimal.
pub(super) fn seal(context: &Context, line: &mut Vec<u8>, start: usize) -> Result<()> {
    if let Some(cipher) = &context.settings.cipher {
        let sealed = cipher.seal(&line.split_off(start))?;
        line.extend(sealed.into_iter().flat_map(hex));
    }
    Ok(())
}

pub(super) fn unseal(context: &Context, payload: &str) -> Result<String> {
    let from_hex = || {
        payload
            .as_bytes()
            .chunks(2)
            .map(|pair| u8::from_str_radix(std::str::from_utf8(pair).ok()?, 16).ok())
            .collect::<Option<Vec<u8>>>()
    };
    let sealed = from_hex();
    let bytes = Cipher::open(
        context.settings.cipher.as_deref(),
        sealed.as_deref().unwrap_or(payload.as_bytes()),
    )?;
    Ok(String::from_utf8(bytes.into_owned()).unwrap_or_default())
}

/// The number up to which a single file holds the commits, as far as plain records say so.
fn last_saved(bytes: &[u8], context: &Context) -> u64 {
    let mut ledger = super::ledger::Ledger::default();
    let lines = bytes.split_inclusive(|byte| *byte == b'\n').map_while(parse_line);
    for record in lines
        .filter(|(_, payload)| payload.starts_with("{\"sav"))
        .filter_map(|(_, payload)| Record::read(payload, &context.stem))
    {
        ledger.apply(record, &context.places);
    }
    ledger.bases.get("").map_or(0, |base| base.covers)
}

impl Journal {
    /// Creates the hidden folder if need be. Unless `may_wait`, gives false rather than do that
    /// or wait for another process.
    #[inline]
    pub fn lock(&mut self, context: &Context, may_wait: bool) -> Result<bool> {
        if self.is_locked {
            return Ok(true);
        }
        let lock = match self.lock.take() {
            Some(lock) => self.lock.insert(lock),
            None if may_wait => self.lock.insert(context.open_own("lock")?),
            None => return Ok(false),
        };
        let locked =
            if may_wait { lock.lock().map_err(TryLockError::Error) } else { lock.try_lock() };
        self.is_locked = match locked {
            Ok(()) => true,
            Err(TryLockError::WouldBlock) => false,
            Err(TryLockError::Error(error)) => {
                return Err(Error::io("lock", &context.places.hidden, error));
            }
        };
        Ok(self.is_locked)
    }

    #[inline]
    pub fn unlock(&mut self) {
        if std::mem::take(&mut self.is_locked)
            && self.lock.as_ref().is_some_and(|lock| lock.unlock().is_err())
        {
            // Closing it lets go as well.
            self.lock = None;
        }
    }

    pub fn lineage(&self) -> Option<String> {
        self.open.as_ref().map(|open| open.header.lineage.clone())
    }

    /// We have replaced the file with one of this length that ends with the same record.
    pub fn go_on_in_shortened(&mut self, context: &Context, len: u64) -> Result<()> {
        self.open = Self::open(context, true)?.map(|open| Open { offset: len, ..open });
        (self.can_append, self.has_torn_end) = (self.open.is_some(), false);
        Ok(())
    }

    pub fn is_locked(&self) -> bool {
        self.is_locked
    }

    /// False if the hidden folder was deleted, so that our lock keeps nobody out.
    pub fn renew_lock_if_stale(&mut self, context: &Context) -> bool {
        let held = self
            .lock
            .as_ref()
            .and_then(|lock| lock.metadata().ok())
            .map(|found| Stamp::of(&found).identity);
        let is_sound = held
            == Stamp::at(&context.places.hidden.join("lock"))
                .ok()
                .flatten()
                .map(|stamp| stamp.identity);
        if !is_sound {
            (self.lock, self.is_locked) = (None, false);
        }
        is_sound
    }

    /// How many bytes there are to read: `u64::MAX` if the file was replaced, made or deleted.
    #[inline]
    pub fn unread(&self, context: &Context) -> Result<u64> {
        let path = &context.places.journal;
        let found = identity_and_len(path).or_else(|error| {
            if self.open.is_none() && !self.is_locked {
                Ok(None)
            } else {
                Err(Error::io("read", path, error))
            }
        })?;
        Ok(match (found, &self.open) {
            (None, None) => 0,
            // Without inode numbers, only the header tells one journal from the next.
            (Some((identity, len)), Some(open))
                if identity == open.identity
                    && (cfg!(unix) || self.is_same_generation(context)) =>
            {
                len.checked_sub(open.offset).unwrap_or(u64::MAX)
            }
            _ => u64::MAX,
        })
    }

    fn is_same_generation(&self, context: &Context) -> bool {
        Self::open(context, false).is_ok_and(|found| {
            found.map(|open| open.header) == self.open.as_ref().map(|open| open.header.clone())
        })
    }

    fn open(context: &Context, for_appending: bool) -> Result<Option<Open>> {
        let path = &context.places.journal;
        let failed = |error| Error::io("open", path, error);
        let Some(file) =
            unless_missing(File::options().read(true).append(for_appending).open(path))
                .map_err(failed)?
        else {
            return Ok(None);
        };
        let mut line = Vec::new();
        std::io::BufRead::read_until(
            &mut std::io::BufReader::new(std::io::Read::take(&file, 4096)),
            b'\n',
            &mut line,
        )
        .map_err(failed)?;
        // Before anything else in the header, which a later format may have changed.
        let format = serde_json::from_slice::<serde_json::Value>(&line)
            .map_or(None, |header| header["rilldb"].as_u64());
        if let Some(format) = format.filter(|format| *format > FORMAT.into()) {
            let message = format!(
                "{}: it is in format {format}, and this rilldb reads up to format {FORMAT}; use a newer one",
                path.display()
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let header: Header = serde_json::from_slice(&line).map_err(|_| {
            Error::new(
                ErrorKind::InvalidFile,
                format!(
                    "{}: this is not a journal; if the data file is complete, move the folder away",
                    path.display()
                ),
            )
        })?;
        let identity = Stamp::of(&file.metadata().map_err(failed)?).identity;
        Ok(Some(Open { file: Arc::new(file), identity, header, offset: line.len() as u64 }))
    }

    /// Unless `with_saved`, commits that are already saved may be left out.
    pub fn read_news(&mut self, context: &Context, with_saved: bool) -> Result<News> {
        let (mut news, unread) = (News::default(), self.unread(context)?);
        if unread == 0 {
            return Ok(news);
        }
        let next = if unread == u64::MAX { Some(Self::open(context, false)?) } else { None };
        // The old file may have records that its successor has already dropped.
        self.read_records(context, with_saved, &mut news)?;
        if let Some(next) = next {
            let follows = next.as_ref().zip(self.open.as_ref()).is_some_and(|(next, old)| {
                next.header.lineage == old.header.lineage
                    && next.header.generation > old.header.generation
            });
            let is_first = self.open.is_none()
                && next.as_ref().is_some_and(|next| next.header.generation == 1);
            (self.open, self.can_append, self.has_torn_end) = (next, false, false);
            let start = self.open.as_ref().map_or(0, |open| open.offset);
            if !(follows || is_first) || !self.read_records(context, with_saved, &mut news)? {
                (self.number, news) = (0, News { from_scratch: true, ..News::default() });
                self.open.iter_mut().for_each(|open| open.offset = start);
                self.read_records(context, with_saved, &mut news)?;
            }
        }
        Ok(news)
    }

    /// Adds the records after `self.number`. False if some in between are gone.
    fn read_records(
        &mut self,
        context: &Context,
        with_saved: bool,
        news: &mut News,
    ) -> Result<bool> {
        let Some(open) = &mut self.open else { return Ok(true) };
        let path = &context.places.journal;
        let bytes =
            read_from(&open.file, open.offset).map_err(|error| Error::io("read", path, error))?;
        let (mut offset, mut number) = (open.offset, self.number);
        let (is_fresh, mut records) = (number == 0, Vec::new());
        let saved = if with_saved { 0 } else { last_saved(&bytes, context) };
        self.has_torn_end = false;
        for line in bytes.split_inclusive(|byte| *byte == b'\n') {
            let Some((this, payload)) = parse_line(line) else {
                (self.has_torn_end, news.is_damaged) = (true, line.ends_with(b"\n"));
                break;
            };
            offset += line.len() as u64;
            if this <= number && !is_fresh {
                continue;
            }
            if this <= saved && payload.starts_with("{\"commit\"") {
                number = this;
                continue;
            }
            let unreadable = || {
                Error::new(
                    ErrorKind::InvalidFile,
                    format!("{}: record {this} is of no known kind", path.display()),
                )
            };
            let record = Record::read(
                &unseal(context, payload).map_err(|error| error.within(path.display()))?,
                &context.stem,
            )
            .ok_or_else(unreadable)?;
            if !is_fresh && (this > number + 1 || matches!(record, Record::Checkpoint(_))) {
                return Ok(false);
            }
            number = this;
            records.push(record);
        }
        (open.offset, self.number) = (offset, number);
        news.records.append(&mut records);
        Ok(true)
    }

    /// Every record that the file holds, for looking back.
    pub fn history(context: &Context) -> Result<Vec<Record>> {
        Ok(Self::default().read_news(context, true)?.records)
    }

    #[inline]
    pub fn is_ready_to_append(&self) -> bool {
        self.can_append && !self.has_torn_end
    }

    /// Creates the file, or cuts off what a crash left at its end. The lock must be held, and all news read.
    pub fn prepare_to_append(&mut self, context: &Context) -> Result<()> {
        let (path, disk) = (&context.places.journal, &context.settings.disk);
        if self.open.is_none() {
            let header = Header {
                rilldb: FORMAT,
                lineage: uuid::Uuid::new_v4().simple().to_string(),
                generation: 1,
            };
            context.replace_own("journal", &header.line())?;
        }
        if !self.can_append {
            let offset = self.open.as_ref().map(|open| open.offset);
            self.open = Self::open(context, true)?
                .map(|open| Open { offset: offset.unwrap_or(open.offset), ..open });
            self.can_append = self.open.is_some();
        }
        if let Some(open) = self.open.as_ref().filter(|_| self.has_torn_end) {
            let rest = read_from(&open.file, open.offset)
                .map_err(|error| Error::io("read", path, error))?;
            if rest.contains(&b'\n') {
                context.replace_own(&format!("journal-damaged-after-{}", self.number), &rest)?;
            }
            disk.truncate(path, open.offset).map_err(|error| Error::io("repair", path, error))?;
            self.has_torn_end = false;
        }
        Ok(())
    }

    /// Gives the record's number. After a failure, readers see a torn line at most.
    #[inline]
    pub fn append(&mut self, context: &Context, record: &Record, is_alone: bool) -> Result<u64> {
        if !self.is_ready_to_append() {
            self.prepare_to_append(context)?;
        }
        let path = &context.places.journal;
        let open = self
            .open
            .as_mut()
            .ok_or_else(|| Error::io("open", path, std::io::ErrorKind::NotFound.into()))?;
        self.buffer.clear();
        self.buffer.shrink_to(1 << 16);
        write_line(context, self.number + 1, record, is_alone, &mut self.buffer)?;
        if let Err(error) = context.settings.disk.append(&open.file, path, &self.buffer) {
            self.has_torn_end = context.settings.disk.truncate(path, open.offset).is_err();
            return Err(Error::io("append to the journal", path, error));
        }
        open.offset += self.buffer.len() as u64;
        self.number += 1;
        Ok(self.number)
    }
}
