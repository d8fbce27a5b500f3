//! Putting a new file in the journal's place: a shorter one, or a copy in today's format.

use std::fs::File;
use std::sync::Arc;

use super::file::{Handle, Journal, Mode, Open, Position};
use super::line::{self, Header};
use super::record::Record;
use super::state::JournalState;
use super::succession;
use crate::commit::Name;
use crate::error::{Error, Result};
use crate::storage::file::context::Context;
use crate::storage::file::locks::{JournalGuard, SaveGuard};
use crate::storage::os::read_range;

/// How much of what is saved stays, so that a later writer can tell what an edit has undone.
const KEPT: u64 = 1 << 20;

/// What a shorter journal is made from. Most of the work happens while writers go on.
pub(in crate::storage::file) struct Shortening {
    old: Arc<Handle>,
    header: Header,
    end: u64,
    number: u64,
    checkpoint: Record,
    whole: Option<Name>,
}

/// A file that stands for the journal up to an offset.
pub(in crate::storage::file) struct Successor {
    name: &'static str,
    file: File,
    follows: Header,
    up_to: u64,
    position: Position,
}

impl Successor {
    /// `lines` must be whole ones.
    fn write(
        context: &Context,
        name: &'static str,
        follows: &Header,
        up_to: u64,
        lines: &[u8],
    ) -> Result<Self> {
        let text = [&follows.next().line(), lines].concat();
        let file = context.hidden.write_new(name, &text)?;
        Ok(Self {
            name,
            file,
            follows: follows.clone(),
            up_to,
            position: Position::after_last_line(&text, 0),
        })
    }
}

impl Shortening {
    pub fn lineage(&self) -> u64 {
        self.header.lineage_hash()
    }

    /// All of the journal that is to be shortened.
    pub fn text(&self, context: &Context) -> Result<Vec<u8>> {
        read_range(&self.old.file, 0..self.end)
            .map_err(|error| Error::io("read", &context.places.journal, error))
    }

    /// `None` if it would save little, because most of the journal is unsaved.
    pub fn write(self, context: &Context, _: &SaveGuard<'_>) -> Result<Option<Successor>> {
        let tail = read_range(&self.old.file, self.end.saturating_sub(KEPT)..self.end)
            .map_err(|error| Error::io("shorten", &context.places.journal, error))?;
        // The first line is a part of one, or the header.
        let mut lines =
            tail[memchr::memchr(b'\n', &tail).map_or(tail.len(), |end| end + 1)..].to_vec();
        let kept = lines.len();
        let cipher = context.settings.cipher.as_deref();
        line::write(self.number, &self.checkpoint, self.whole.as_ref(), None, cipher, &mut lines)?;
        if (lines.len() - kept) as u64 > self.end / 2 {
            return Ok(None);
        }
        Successor::write(context, "journal.short", &self.header, self.end, &lines).map(Some)
    }
}

impl Journal {
    /// `None` while the journal is short enough. With `eagerly`, that is much shorter.
    pub fn plan_shortening(
        &mut self,
        state: &JournalState,
        whole: Option<Name>,
        eagerly: bool,
    ) -> Option<Shortening> {
        let open = self.open.as_ref()?;
        let end = open.position.offset;
        if end <= if eagerly { KEPT } else { self.shorten_from.max(2 * KEPT) } {
            return None;
        }
        let checkpoint = state.checkpoint()?;
        self.shorten_from = end * 2;
        let (old, header) = (Arc::clone(&open.handle), open.header.clone());
        Some(Shortening { old, header, end, number: self.number, checkpoint, whole })
    }

    /// Copies every record into a new file: for an old format, and after a failed sync.
    pub(super) fn rewrite(&mut self, lock: &JournalGuard) -> Result<()> {
        let open = self.opened()?;
        let end = open.position.offset;
        let text = read_range(&open.handle.file, 0..end)
            .map_err(|error| Error::io("read", &self.context.places.journal, error))?;
        let lines = &text[memchr::memchr(b'\n', &text).map_or(text.len(), |end| end + 1)..];
        let successor = Successor::write(&self.context, "journal.new", &open.header, end, lines)?;
        self.hand_over(lock, successor)
    }

    /// Adds the records that have come since the successor was written, and puts it in place.
    pub fn hand_over(&mut self, lock: &JournalGuard, successor: Successor) -> Result<()> {
        let Successor { name, file, follows, up_to, mut position } = successor;
        if self.opened()?.header != follows {
            return self.context.hidden.remove(name);
        }
        if !follows.is_old_format() {
            self.append_as_is(lock, &Record::Continued, None, None)?;
        }
        let (hidden, old) = (&self.context.hidden, self.opened()?);
        let path = hidden.path(name);
        let failed = |error| Error::io("write", &path, error);
        let rest = read_range(&old.handle.file, up_to..old.position.offset).map_err(failed)?;
        if !rest.is_empty() {
            hidden.disk.append(&file, &path, &rest).map_err(failed)?;
            hidden.disk.sync(&file, &path).map_err(failed)?;
            position = Position::after_last_line(&rest, position.offset);
        }
        drop(file);
        succession::install(&self.context, lock, name)?;
        let new =
            Open::new(&self.context, Mode::Appending)?.ok_or_else(|| self.changed_under_us())?;
        self.open = Some(Open { position, ..new });
        self.shorten_from = position.offset * 2;
        hidden.sync()
    }
}
