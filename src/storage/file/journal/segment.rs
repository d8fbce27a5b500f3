//! Lines that the journal has dropped and that a consumer still needs, in files that never change.

use std::io::Read;

use super::cursor::Mark;
use super::line;
use crate::compact_sort::CompactSort;
use crate::error::{Error, Result};
use crate::storage::file::context::Context;
use crate::storage::file::locks::SaveGuard;
use crate::storage::os::{self, unless_missing};

const PREFIX: &str = "history-";
const DRAFT: &str = "history.new";
const SIZE: usize = 4 << 20;

/// All of this is in its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::storage::file) struct Segment {
    pub lineage: u64,
    pub first: u64,
    pub last: u64,
    pub bytes: u64,
}

impl Segment {
    fn name(&self) -> String {
        format!("{PREFIX}{:x}-{}-{}-{}", self.lineage, self.first, self.last, self.bytes)
    }

    fn named(name: &str) -> Option<Self> {
        let mut parts = name.strip_prefix(PREFIX)?.split('-');
        let lineage = u64::from_str_radix(parts.next()?, 16).ok()?;
        let mut number = || parts.next()?.parse().ok();
        Some(Self { lineage, first: number()?, last: number()?, bytes: number()? })
    }

    /// In order.
    pub fn list(context: &Context) -> Vec<Self> {
        let names = context.hidden.names_with(PREFIX);
        let mut all: Vec<_> = names.iter().filter_map(|name| Self::named(name)).collect();
        all.compact_sort();
        all
    }

    /// The lines of the one that has the record after `mark`.
    pub(super) fn read_after(context: &Context, mark: Mark) -> Result<Option<Vec<u8>>> {
        let has_it = |segment: &Self| {
            segment.lineage == mark.lineage
                && (segment.first..=segment.last).contains(&(mark.number + 1))
        };
        let Some(segment) = Self::list(context).into_iter().find(has_it) else { return Ok(None) };
        let (path, mut lines) = (context.hidden.path(&segment.name()), Vec::new());
        let read =
            unless_missing(os::open(&path).and_then(|mut file| file.read_to_end(&mut lines)));
        Ok(read.map_err(|error| Error::io("read", &path, error))?.map(|_| lines))
    }

    /// Divides a journal's text, less the records up to `after`.
    pub fn cut(text: &[u8], lineage: u64, after: u64) -> Vec<(Self, &[u8])> {
        let mut pieces: Vec<(Self, &[u8])> = Vec::new();
        let (mut start, mut end) = (0, 0);
        for line in line::split(text) {
            end += line.len();
            let Some(number) = line::number(line).filter(|number| *number > after) else {
                continue;
            };
            match pieces.last_mut() {
                Some((piece, lines)) if lines.len() < SIZE || piece.last == number => {
                    *lines = &text[start..end];
                    (piece.last, piece.bytes) = (number, lines.len() as u64);
                }
                _ => {
                    start = end - line.len();
                    let bytes = line.len() as u64;
                    pieces.push((Self { lineage, first: number, last: number, bytes }, line));
                }
            }
        }
        pieces
    }

    /// Its name is not on the disk until the folder is synced.
    pub fn write(&self, context: &Context, _: &SaveGuard<'_>, lines: &[u8]) -> Result<()> {
        context.hidden.write_new(DRAFT, lines)?;
        context.hidden.rename(DRAFT, &self.name())
    }

    pub fn remove(&self, context: &Context, _: &SaveGuard<'_>) -> Result<()> {
        context.hidden.remove(&self.name())
    }
}
