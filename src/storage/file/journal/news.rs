//! Reading what other processes have written, and telling a journal's successor from a stranger.

use std::sync::Arc;

use super::file::{End, Journal, Mode, Open, Position, Unread};
use super::line::{self, CHECKSUM, decode};
use super::record::Record;
use super::state::JournalState;
use crate::error::{Error, Result};
use crate::storage::file::context::Context;
use crate::storage::os::read_from;

pub(in crate::storage::file) enum Item {
    Record(Record),
    /// The records that follow start from the beginning.
    Break(Break),
    /// A line that is complete but no record. It is left out, with all that follow.
    Damage,
}

/// Why we could not go on from where we were.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Break {
    /// The journal was shortened past our place. What we miss is in the data files.
    Shortened,
    /// Another copy of it came, from a backup or another machine, which may lack commits of ours.
    Diverged,
    /// It is gone, and any that is there now knows none of our commits.
    Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Detail {
    EveryCommit,
    /// Commits that are already saved may be left out.
    UnsavedCommits,
}

impl Journal {
    /// After an error, what is in `news` has been read all the same.
    pub fn read_news(&mut self, detail: Detail, news: &mut Vec<Item>) -> Result<()> {
        match self.unread()? {
            Unread::Nothing => Ok(()),
            Unread::Bytes(_) => match self.read_records(detail, news)? {
                None => Ok(()),
                Some(_) => self.start_over(Break::Diverged, detail, news),
            },
            Unread::AnotherFile => self.change_files(detail, news),
        }
    }

    fn change_files(&mut self, detail: Detail, news: &mut Vec<Item>) -> Result<()> {
        let next = Open::new(&self.context, Mode::Reading)?;
        if next.is_none() {
            self.context.hidden.check_home()?;
        }
        // The old file may have records that its successor has already dropped.
        if self.open.as_ref().is_some_and(|old| old.position.is_in(&old.handle.file)) {
            self.read_records(detail, news)?;
        }
        self.shorten_from = 0;
        let old = std::mem::replace(&mut self.open, next);
        let cause = match (old, &mut self.open) {
            (None, None) => return Ok(()),
            (None, Some(next)) if self.lost_lineage.as_ref() == Some(&next.header.lineage) => {
                Break::Diverged
            }
            (None, Some(next)) if next.header.generation == 1 => {
                return self.read_records(detail, news).map(drop);
            }
            (None, Some(_)) => Break::Shortened,
            (Some(old), Some(next)) if old.header.lineage == next.header.lineage => {
                match self.go_on_from(&old, detail, news)? {
                    Some(cause) => cause,
                    None => return Ok(()),
                }
            }
            (Some(old), _) => {
                self.lost_lineage = Some(old.header.lineage);
                Break::Lost
            }
        };
        self.start_over(cause, detail, news)
    }

    fn start_over(&mut self, cause: Break, detail: Detail, news: &mut Vec<Item>) -> Result<()> {
        news.push(Item::Break(cause));
        self.number = 0;
        self.open = None;
        self.open = Open::new(&self.context, Mode::Reading)?;
        self.read_records(detail, news).map(drop)
    }

    /// Reads on in the open file, which has the lineage of `old`, unless there is a break.
    fn go_on_from(
        &mut self,
        old: &Open,
        detail: Detail,
        news: &mut Vec<Item>,
    ) -> Result<Option<Break>> {
        let Some(next) = &mut self.open else { return Ok(Some(Break::Lost)) };
        let is_long_enough = next.handle.file.metadata()?.len() >= old.position.offset;
        if next.header == old.header && is_long_enough && old.position.is_in(&next.handle.file) {
            next.position = old.position;
            return self.read_records(detail, news);
        }
        // Format 1 did not say when it was to be continued.
        let was_continued = old.end == End::Continued || old.header.is_old_format();
        if was_continued && next.header.generation > old.header.generation {
            return self.read_records(detail, news);
        }
        Ok(Some(Break::Diverged))
    }

    /// Adds the records after `self.number`, or none if some in between are gone.
    fn read_records(&mut self, detail: Detail, news: &mut Vec<Item>) -> Result<Option<Break>> {
        let Some(open) = &mut self.open else { return Ok(None) };
        let path = &self.context.places.journal;
        let bytes = read_from(&open.handle.file, open.position.offset)
            .map_err(|error| Error::io("read", path, error))?;
        let saved =
            if detail == Detail::EveryCommit { 0 } else { last_saved(&bytes, &self.context) };
        let is_from_start = self.number == 0;
        let (mut position, mut number) = (open.position, self.number);
        let mut end = if open.end == End::Torn { End::Clean } else { open.end };
        let mut items = Vec::new();
        for text in bytes.split_inclusive(|byte| *byte == b'\n') {
            let Some((this, payload)) = line::parse(text) else {
                end = End::Torn;
                // A long line that was finished as we read may show its end, and not yet its checksum.
                let has_changed = || {
                    text.len() > CHECKSUM
                        && !Position::after(text, position.offset).is_in(&open.handle.file)
                };
                items.extend((text.ends_with(b"\n") && !has_changed()).then_some(Item::Damage));
                break;
            };
            position = Position::after(text, position.offset);
            if this <= number && !is_from_start {
                continue;
            }
            end = End::Clean;
            if this <= saved && payload.starts_with("{\"commit\"") {
                number = this;
                continue;
            }
            let record = decode(&self.context, this, payload)?;
            if !is_from_start && (this > number + 1 || matches!(record, Record::Checkpoint { .. }))
            {
                return Ok(Some(Break::Shortened));
            }
            if matches!(record, Record::Continued) {
                end = End::Continued;
            }
            number = this;
            items.push(Item::Record(record));
        }
        (open.position, open.end, self.number) = (position, end, number);
        news.append(&mut items);
        Ok(None)
    }

    /// Every record that the file holds, for looking back.
    pub fn history(&self) -> Result<Vec<Record>> {
        let mut news = Vec::new();
        Self::new(Arc::clone(&self.context)).read_news(Detail::EveryCommit, &mut news)?;
        let record = |item| if let Item::Record(record) = item { Some(record) } else { None };
        Ok(news.into_iter().filter_map(record).collect())
    }
}

/// The number up to which a single file holds the commits, as far as plain records say so.
fn last_saved(bytes: &[u8], context: &Context) -> u64 {
    let mut state = JournalState::new(context.places.filing);
    for (_, payload) in bytes.split_inclusive(|byte| *byte == b'\n').map_while(line::parse) {
        if payload.starts_with("{\"sav")
            && let Some(record) = Record::read(payload, &context.stem)
        {
            state.apply(record);
        }
    }
    state.base("").map_or(0, |base| base.covers)
}
