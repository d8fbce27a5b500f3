//! Adding records. Every step needs the journal's lock, and all news read.

use super::file::{End, Journal, Mode, Open, Position};
use super::json::WholeFile;
use super::line::{self, Header};
use super::record::Record;
use super::succession;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::file::locks::JournalGuard;
use crate::storage::os::{Stamp, read_from};

impl Open {
    /// By their identities now, since on FAT a rename changes them.
    fn is_same_file(&self, other: &Self) -> bool {
        Stamp::of(&other.handle.file).is_ok_and(|stamp| stamp.identity == self.identity)
    }

    /// Whether records may go into this file, rather than into a copy of it.
    #[inline]
    fn is_sound(&self) -> bool {
        !self.header.is_old_format() && !self.handle.has_failed()
    }
}

impl Journal {
    /// Whether [`Self::prepare`] has nothing to do.
    #[inline]
    pub fn is_prepared(&self) -> bool {
        self.open.as_ref().is_some_and(|open| {
            open.mode == Mode::Appending && open.end != End::Torn && open.is_sound()
        })
    }

    /// Makes the file, cuts off what a crash left at its end, and brings it to today's format.
    pub fn prepare(&mut self, lock: &JournalGuard) -> Result<()> {
        if !self.is_prepared() {
            succession::finish_or_forget(&self.context, lock)?;
        }
        if self.open.is_none() {
            self.create(lock)?;
        }
        self.open_for_appending(lock)?;
        self.cut_torn_end(lock)?;
        if !self.opened()?.is_sound() {
            self.rewrite(lock)?;
        }
        debug_assert!(self.is_prepared());
        Ok(())
    }

    pub(super) fn opened(&self) -> Result<&Open> {
        self.open.as_ref().ok_or_else(|| self.changed_under_us())
    }

    pub(super) fn changed_under_us(&self) -> Error {
        let message = "it was replaced or deleted during a write";
        Error::new(ErrorKind::Io, message).within(self.context.places.journal.display())
    }

    fn create(&mut self, _: &JournalGuard) -> Result<()> {
        const DRAFT: &str = "journal.new";
        let (hidden, path) = (&self.context.hidden, &self.context.places.journal);
        hidden.write_new(DRAFT, &Header::new().line())?;
        let renamed = hidden.disk.rename_if_free(&hidden.path(DRAFT), path);
        renamed.map_err(|error| Error::io("create", path, error))?;
        hidden.sync()?;
        self.open = Open::new(&self.context, Mode::Appending)?;
        Ok(())
    }

    fn open_for_appending(&mut self, _: &JournalGuard) -> Result<()> {
        let old = self.opened()?;
        if old.mode == Mode::Appending {
            return Ok(());
        }
        let same = Open::new(&self.context, Mode::Appending)?.filter(|new| new.is_same_file(old));
        let same = same.ok_or_else(|| self.changed_under_us())?;
        self.open = Some(Open { position: old.position, end: old.end, ..same });
        Ok(())
    }

    fn cut_torn_end(&mut self, _: &JournalGuard) -> Result<()> {
        let Some(open) = self.open.as_mut().filter(|open| open.end == End::Torn) else {
            return Ok(());
        };
        let (hidden, path) = (&self.context.hidden, &self.context.places.journal);
        let failed = |error| Error::io("repair", path, error);
        let rest = read_from(&open.handle.file, open.position.offset).map_err(failed)?;
        if rest.contains(&b'\n') {
            hidden.replace(&format!("journal-damaged-after-{}", self.number), &rest)?;
        }
        hidden.disk.truncate(path, open.position.offset).map_err(failed)?;
        open.end = End::Clean;
        Ok(())
    }

    /// After a failure, readers see a torn line at most. A salt makes its checksum unlike any other.
    #[inline]
    pub fn append(
        &mut self,
        lock: &JournalGuard,
        record: &Record,
        whole: WholeFile<'_>,
        salt: Option<u64>,
    ) -> Result<()> {
        if !self.is_prepared() {
            self.prepare(lock)?;
        }
        self.append_as_is(lock, record, whole, salt)
    }

    #[inline]
    pub(super) fn append_as_is(
        &mut self,
        _: &JournalGuard,
        record: &Record,
        whole: WholeFile<'_>,
        salt: Option<u64>,
    ) -> Result<()> {
        let appended = match self.append_in_pieces(self.opened()?, record, whole, salt) {
            Some(appended) => appended,
            None => self.append_at_once(record, whole, salt)?,
        };
        let Some(open) = &mut self.open else { return Err(self.changed_under_us()) };
        match appended {
            Ok(position) => open.position = position,
            Err(error) => {
                let path = &self.context.places.journal;
                if self.context.disk().truncate(path, open.position.offset).is_err() {
                    open.end = End::Torn;
                }
                return Err(Error::io("append to the journal", path, error));
            }
        }
        open.end = End::Clean;
        self.number += 1;
        Ok(())
    }

    /// After the outer error, nothing was written.
    #[inline]
    fn append_at_once(
        &mut self,
        record: &Record,
        whole: WholeFile<'_>,
        salt: Option<u64>,
    ) -> Result<std::io::Result<Position>> {
        let Some(open) = &self.open else { return Err(self.changed_under_us()) };
        let (path, cipher) =
            (&self.context.places.journal, self.context.settings.cipher.as_deref());
        self.buffer.clear();
        line::write(self.number + 1, record, whole, salt, cipher, &mut self.buffer)?;
        let appended = self.context.disk().append(&open.handle.file, path, &self.buffer);
        let position = Position::after(&self.buffer, open.position.offset);
        self.buffer.clear();
        self.buffer.shrink_to(1 << 16);
        Ok(appended.map(|()| position))
    }
}
