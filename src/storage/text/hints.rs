//! Recognises the documents of the previous text, so that a reload parses only what changed.

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::outline::{Item, Parsed};
use crate::document::Document;

/// After this many new documents in a row, we look for our place in the whole previous text.
const LOST_AFTER: usize = 8;

#[derive(Default)]
pub(super) struct Hints<'h> {
    items: &'h [Item],
    docs: Vec<&'h Document>,
    /// The rank that we expect next.
    next: usize,
    misses: usize,
    by_hash: Option<HashMap<u64, usize>>,
}

impl<'h> Hints<'h> {
    pub fn new(previous: Option<&'h Parsed>, collection: &str) -> Self {
        match previous.and_then(|parsed| parsed.collection(collection)) {
            Some((_, items, rows)) => {
                Self { items, docs: rows.docs().collect(), ..Self::default() }
            }
            None => Self::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// The document whose text stands at `at`, if it is one of the next few.
    #[inline]
    pub fn recognise(&mut self, text: &str, at: usize) -> Option<(Item, &'h Document)> {
        let reach = if self.misses < LOST_AFTER { self.misses + 2 } else { 1 };
        let stands_here = |item: &Item| {
            text.as_bytes()
                .get(at..at + item.len)
                .is_some_and(|bytes| bytes.last() == Some(&b'}') && xxh3_64(bytes) == item.hash)
        };
        let rank =
            self.next + self.items.get(self.next..)?.iter().take(reach).position(stands_here)?;
        (self.next, self.misses) = (rank + 1, 0);
        Some((Item { start: at, ..self.items[rank] }, self.docs[rank]))
    }

    /// Told of a document that had to be parsed.
    #[inline]
    pub fn missed(&mut self, item: &Item) {
        self.misses += 1;
        if self.misses >= LOST_AFTER && !self.items.is_empty() {
            let by_hash = self.by_hash.get_or_insert_with(|| {
                self.items.iter().enumerate().map(|(rank, item)| (item.hash, rank)).collect()
            });
            self.next = by_hash.get(&item.hash).map_or(self.next, |rank| rank + 1);
        }
    }
}
