//! Telling that a file still starts with the bytes that we read, without keeping them.
//!
//! Their last part is compared at each look, which catches truncation and any edit that changes a
//! length. An [`Audit`] reads the rest a slice at a time.

use std::fs::File;
use std::io;
use std::sync::Arc;

use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::sample::Hash;
use crate::storage::os::read_range;

/// A text up to this size is compared whole at each look.
const SMALL: u64 = 32 << 10;
const LAST_PART: u64 = 1 << 10;
/// The hash so far is noted at these intervals, so that an audit need not reach the end to fail.
const MARK_EVERY: u64 = 1 << 20;

#[derive(Clone)]
pub(in crate::storage::file) struct Prefix {
    len: u64,
    hasher: Box<Xxh3Default>,
    marks: Arc<Vec<Hash>>,
    last_part: Hash,
    /// The hash of the bytes that were read in one piece, before any were added.
    origin: Hash,
}

impl Prefix {
    pub fn of(bytes: &[u8]) -> Self {
        let empty =
            Self { len: 0, hasher: Box::default(), marks: Arc::default(), last_part: 0, origin: 0 };
        let prefix = empty.extended(bytes, 0);
        Self { origin: prefix.hash(), ..prefix }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// As [`hash_of`](super::hash_of) the bytes.
    pub fn hash(&self) -> Hash {
        self.hasher.digest().max(1)
    }

    /// The hash of the bytes with `more` after them.
    pub fn hash_with(&self, more: &[u8]) -> Hash {
        let mut hasher = self.hasher.clone();
        hasher.update(more);
        hasher.digest().max(1)
    }

    /// Where a look must start to read.
    pub fn last_part_start(&self) -> u64 {
        if self.len <= SMALL { 0 } else { self.len - LAST_PART }
    }

    /// What follows our bytes in a file that reads `bytes` from `start` on; `None` if they differ.
    pub fn rest_of<'b>(&self, bytes: &'b [u8], start: u64) -> Option<&'b [u8]> {
        let (known, rest) = bytes.split_at_checked(usize::try_from(self.len - start).ok()?)?;
        let last_part = &known[(self.last_part_start() - start) as usize..];
        (xxh3_64(last_part) == self.last_part).then_some(rest)
    }

    /// With the rest of a file that `rest_of` has accepted.
    pub fn extended(&self, bytes: &[u8], start: u64) -> Self {
        debug_assert!(start <= self.last_part_start());
        let mut longer = self.clone();
        let mut rest = &bytes[(self.len - start) as usize..];
        while !rest.is_empty() {
            let (piece, later) = rest.split_at(rest.len().min(to_next_mark(longer.len) as usize));
            longer.hasher.update(piece);
            longer.len += piece.len() as u64;
            if longer.len.is_multiple_of(MARK_EVERY) {
                let hash = longer.hash();
                Arc::make_mut(&mut longer.marks).push(hash);
            }
            rest = later;
        }
        longer.last_part = xxh3_64(&bytes[(longer.last_part_start() - start) as usize..]);
        longer
    }

    /// The hash of our first `len` bytes, where we know it.
    fn hash_at(&self, len: u64) -> Option<Hash> {
        if len == self.len {
            return Some(self.hash());
        }
        let mark = (len / MARK_EVERY).checked_sub(1).filter(|_| len.is_multiple_of(MARK_EVERY))?;
        self.marks.get(mark as usize).copied()
    }
}

fn to_next_mark(offset: u64) -> u64 {
    MARK_EVERY - offset % MARK_EVERY
}

/// One pass over a file, to compare it with a prefix that may grow meanwhile.
pub(in crate::storage::file) struct Audit {
    origin: Hash,
    at: u64,
    hasher: Box<Xxh3Default>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage::file) enum Progress {
    Unfinished,
    Same,
    Differs,
}

impl Audit {
    pub fn new(prefix: &Prefix) -> Self {
        Self { origin: prefix.origin, at: 0, hasher: Box::default() }
    }

    pub fn is_of(&self, prefix: &Prefix) -> bool {
        self.origin == prefix.origin && self.at <= prefix.len
    }

    /// Reads as many bytes as `budget` has, and takes them from it.
    pub fn advance(
        &mut self,
        file: &File,
        prefix: &Prefix,
        budget: &mut u64,
    ) -> io::Result<Progress> {
        while self.at < prefix.len {
            let wanted = to_next_mark(self.at).min(prefix.len - self.at).min(*budget);
            if wanted == 0 {
                return Ok(Progress::Unfinished);
            }
            self.hasher.update(&read_range(file, self.at..self.at + wanted)?);
            self.at += wanted;
            *budget -= wanted;
            if prefix.hash_at(self.at).is_some_and(|hash| hash != self.hasher.digest().max(1)) {
                return Ok(Progress::Differs);
            }
        }
        Ok(Progress::Same)
    }
}
