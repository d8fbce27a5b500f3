//! The change of one row of a result, and the sum of many.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::document::ValueRef;
use crate::tables::{Ranked, SortedList};

/// Below this many rows, a result is never reset, and always changes by deltas.
pub(super) const LARGE: usize = 1000;

/// A result as it is, in place of the deltas that lead to it. Clones share their rows.
pub(super) type Whole = SortedList<Ranked>;

/// What a reader has yet to take in: perhaps a result, and then deltas.
#[derive(Default)]
pub(super) struct News {
    pub whole: Option<Whole>,
    pub deltas: Vec<Delta>,
}

impl News {
    /// The most rows that it brings.
    pub fn len(&self) -> usize {
        self.whole.as_ref().map_or(0, Whole::len) + self.deltas.len()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Delta {
    pub before: Option<Ranked>,
    pub after: Option<Ranked>,
}

impl Delta {
    #[inline]
    pub fn id(&self) -> ValueRef<'_> {
        self.after
            .as_ref()
            .or(self.before.as_ref())
            .map_or(ValueRef::NULL, |row| row.doc.id_value())
    }

    /// Whether the row shows the same, though its place may have changed.
    #[inline]
    pub fn looks_the_same(&self) -> bool {
        self.before.as_ref().map(|row| &row.doc) == self.after.as_ref().map(|row| &row.doc)
    }

    #[inline]
    pub fn is_nothing(&self) -> bool {
        !self.moves() && self.looks_the_same()
    }

    /// Whether the row stays in the result under another key.
    #[inline]
    pub fn moves(&self) -> bool {
        self.before.as_ref().zip(self.after.as_ref()).is_some_and(|(a, b)| !a.has_place_of(b))
    }
}

impl Ranked {
    /// Whether it is the same row, in the same place and with the same contents.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.doc, &other.doc);
        self.has_place_of(other)
            && (ours.is(theirs) || (ours == theirs && ours.id_value() == theirs.id_value()))
    }
}

/// The deltas from one result to another.
pub(super) fn deltas_between(
    old: impl IntoIterator<Item = Ranked>,
    new: impl IntoIterator<Item = Ranked>,
) -> Vec<Delta> {
    let (mut old, mut new) = (old.into_iter().peekable(), new.into_iter().peekable());
    while old.peek().zip(new.peek()).is_some_and(|(old, new)| old.is_same_as(new)) {
        old.next();
        new.next();
    }
    let (mut net, mut deltas) = (Net::default(), Vec::new());
    old.for_each(|row| net.leave(row));
    new.for_each(|row| net.enter(row));
    net.drain_into(&mut deltas);
    deltas.retain(|delta| !delta.is_nothing());
    deltas
}

/// With fewer deltas than this, a search beats a hash table.
const FEW: usize = 8;

/// Deltas with at most one for each row: its first `before` and its last `after`. A row that came
/// and went leaves nothing, so the size is bounded by the results before and after.
#[derive(Debug, Default)]
pub(super) struct Net {
    deltas: Vec<Delta>,
    /// Positions in `deltas`; empty while there are few.
    index: HashTable<usize>,
    hasher: RandomState,
}

impl Net {
    pub fn len(&self) -> usize {
        self.deltas.len()
    }

    #[inline]
    pub fn leave(&mut self, row: Ranked) {
        self.push(Delta { before: Some(row), after: None });
    }

    #[inline]
    pub fn enter(&mut self, row: Ranked) {
        self.push(Delta { before: None, after: Some(row) });
    }

    pub fn push(&mut self, delta: Delta) {
        let Self { deltas, index, hasher } = self;
        let hash_at = |deltas: &[Delta], at: usize| hasher.hash_one(deltas[at].id());
        if index.is_empty() && deltas.len() >= FEW {
            (0..deltas.len()).for_each(|at| {
                index.insert_unique(hash_at(deltas, at), at, |at| hash_at(deltas, *at));
            });
        }
        let id = delta.id();
        let hash = (!index.is_empty()).then(|| hasher.hash_one(id));
        let found = match hash {
            Some(hash) => index.find(hash, |at| deltas[*at].id() == id).copied(),
            None => deltas.iter().position(|known| known.id() == id),
        };
        match (found, hash) {
            (Some(at), _) if deltas[at].before.is_some() || delta.after.is_some() => {
                deltas[at].after = delta.after
            }
            (Some(at), hash) => {
                let last = deltas.len() - 1;
                if let Some(Ok(entry)) =
                    hash.map(|hash| index.find_entry(hash, |known| *known == at))
                {
                    entry.remove();
                    if let Some(moved) =
                        index.find_mut(hash_at(deltas, last), |known| *known == last)
                    {
                        *moved = at;
                    }
                }
                deltas.swap_remove(at);
            }
            (None, hash) => {
                deltas.push(delta);
                if let Some(hash) = hash {
                    index.insert_unique(hash, deltas.len() - 1, |at| hash_at(deltas, *at));
                }
            }
        }
    }

    /// Moves the deltas into `out`, which must be empty, and takes over its allocation.
    #[inline]
    pub fn drain_into(&mut self, out: &mut Vec<Delta>) {
        std::mem::swap(&mut self.deltas, out);
        trim(&mut self.deltas);
        if self.index.capacity() > 0 {
            self.index = HashTable::new();
        }
    }
}

/// Empties a buffer for reuse, unless one bulk write made it large.
#[inline]
pub(super) fn trim<T>(buffer: &mut Vec<T>) {
    buffer.clear();
    if buffer.capacity() > 64 {
        *buffer = Vec::new();
    }
}
