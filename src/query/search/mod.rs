//! Searching a document's strings for the beginnings of words, and scoring what is found.

mod fold;
mod scope;
mod score;
mod unicode;
mod words;

use smallvec::{SmallVec, smallvec};
use smol_str::SmolStr;

pub(crate) use fold::Folder;
pub(crate) use scope::Scope;
pub(crate) use score::{Emphasis, Fit, Tally};
pub(crate) use words::{Word, each_word};

use super::reads::Reads;
use crate::budget::Effort;
use crate::document::{Path, ValueRef, split_path};
use crate::error::{Error, ErrorKind, Result};

/// In a search, and in all searches of one JSON filter.
pub(super) const MAX_WORDS: usize = 256;
const MAX_TEXT_BYTES: usize = 32 << 10;
const MAX_FIELDS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Search {
    /// Distinct.
    pub words: Vec<Word>,
    pub scope: Scope,
}

pub(super) fn too_many_words() -> Error {
    Error::new(ErrorKind::Limit, format!("`$search` takes up to {MAX_WORDS} words in a filter"))
}

impl Search {
    pub(super) fn new(text: &str, scope: Scope) -> Result<Self> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(Error::new(ErrorKind::Limit, "`$search` takes up to 32 KiB of text"));
        }
        let mut words: Vec<Word> = Vec::new();
        each_word(Folder::default().fold(text.as_bytes()), &mut |word| {
            if words.len() <= MAX_WORDS && words.iter().all(|known| known.bytes() != word) {
                words.push(Word::new(word));
            }
        });
        if words.len() > MAX_WORDS {
            return Err(too_many_words());
        }
        Ok(Self { words, scope })
    }

    pub(super) fn in_fields(text: &str, fields: &[&str]) -> Result<Self> {
        if !(1..=MAX_FIELDS).contains(&fields.len()) {
            return Err(Error::query(format!(
                "`$search` needs 1 to {MAX_FIELDS} `fields`; leave them out to search every string"
            )));
        }
        if let Some(field) = fields.iter().find(|field| split_path(field).any(|key| key.is_empty()))
        {
            return Err(Error::query(format!(
                "`$search`: a field name is missing in `{field:.80}`"
            )));
        }
        let paths = fields.iter().map(|field| Path::parse(field)).collect::<Result<Vec<_>>>()?;
        Self::new(text, Scope::fields(paths))
    }

    /// The same search, blind to some top-level fields.
    pub fn without(&self, fields: &[SmolStr]) -> Self {
        Self { words: self.words.clone(), scope: self.scope.without(fields) }
    }

    pub(super) fn add_reads(&self, reads: &mut Reads) {
        self.scope.add_reads(reads);
    }

    /// The answer means nothing if the effort is over.
    pub fn matches(&self, root: ValueRef<'_>, effort: &Effort<'_>) -> bool {
        let mut missing: SmallVec<[&Word; 8]> = self.words.iter().collect();
        let mut folder = Folder::default();
        missing.is_empty()
            || self.scope.any_string(root, &mut |text| {
                let folded = folder.fold(text);
                missing.retain(|word| effort.allows(folded.len()) && !word.is_in(folded));
                missing.is_empty()
            })
    }

    /// Higher is better. A word that the document lacks adds nothing.
    pub fn score(&self, root: ValueRef<'_>) -> u32 {
        let mut tallies: SmallVec<[Tally; 8]> = smallvec![Tally::default(); self.words.len()];
        let mut folder = Folder::default();
        self.scope.any_string(root, &mut |text| {
            let folded = folder.fold(text);
            let emphasis = Emphasis::in_string(folded);
            for (word, tally) in self.words.iter().zip(&mut tallies) {
                word.any_met(folded, |length| {
                    tally.add(Fit::of(word.bytes().len(), length), emphasis);
                    false
                });
            }
            false
        });
        tallies.iter().map(|tally| tally.score()).sum()
    }
}
