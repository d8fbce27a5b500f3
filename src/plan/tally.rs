//! Sorting rows into groups for a first result, on one thread or as one of two.
//!
//! It goes by how a key is spelled, which takes no work to find out. So one group may have several
//! parts, from other spellings or the other thread, which are merged afterwards.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smallvec::SmallVec;

use super::extremes::Upkeep;
use super::summary::Summary;
use crate::budget::Meter;
use crate::commit::Row;
use crate::compact_sort::QuickSort;
use crate::document::ValueRef;
use crate::query::Grouping;
use crate::tables::Fold;

pub(super) struct Tally<'a> {
    /// A copy, since the memos of its paths are slow to share between threads.
    grouping: Grouping,
    upkeep: Upkeep,
    meter: &'a Meter,
    parts: Vec<Part<'a>>,
    /// Positions in `parts`.
    by_spelling: HashTable<usize>,
    hasher: RandomState,
}

pub(super) struct Part<'a> {
    spelling: SmallVec<[u8; 16]>,
    /// Its spelling of the key becomes the group's id.
    pub first_member: ValueRef<'a>,
    first_turn: u64,
    pub summary: Summary,
}

#[inline]
fn hash(hasher: &RandomState, spelling: &[u8]) -> u64 {
    let mut state = hasher.build_hasher();
    state.write(spelling);
    state.finish()
}

impl<'a> Tally<'a> {
    pub fn new(grouping: &Grouping, upkeep: Upkeep, meter: &'a Meter) -> Self {
        Self {
            grouping: grouping.clone(),
            upkeep,
            meter,
            parts: Vec::new(),
            by_spelling: HashTable::new(),
            hasher: RandomState::default(),
        }
    }

    /// `turn` orders the members.
    #[inline]
    pub fn add_member(&mut self, member: ValueRef<'a>, turn: u64) {
        let at = match self.grouping.sole_key() {
            Some(path) => self.find(path.get_often(member).unwrap_or(ValueRef::NULL).bytes()),
            None => self.find(&self.grouping.key_of(member)),
        };
        let part = &mut self.parts[at];
        if turn <= part.first_turn {
            (part.first_member, part.first_turn) = (member, turn);
        }
        part.summary.add(&self.grouping, member, turn, self.upkeep, self.meter);
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn find(&mut self, spelling: &[u8]) -> usize {
        let is_it = |at: &usize| *self.parts[*at].spelling == *spelling;
        match self.by_spelling.find(hash(&self.hasher, spelling), is_it) {
            Some(at) => *at,
            None => self.add_part(spelling),
        }
    }

    fn add_part(&mut self, spelling: &[u8]) -> usize {
        let at = self.parts.len();
        self.parts.push(Part {
            spelling: SmallVec::from_slice(spelling),
            first_member: ValueRef::NULL,
            first_turn: u64::MAX,
            summary: Summary::new(&self.grouping),
        });
        let hash_at = |at: &usize| hash(&self.hasher, &self.parts[*at].spelling);
        self.by_spelling.insert_unique(hash_at(&at), at, hash_at);
        at
    }

    /// In the order of their first members.
    pub fn into_parts(mut self) -> Vec<Part<'a>> {
        self.parts.quick_sort_by_key(|part| part.first_turn);
        self.parts
    }
}

impl<'a> Fold<'a> for Tally<'a> {
    #[inline]
    fn add(&mut self, row: &'a Row) {
        self.add_member(row.doc.root(), row.order);
    }

    fn merged(mut self, other: Self) -> Self {
        self.parts.extend(other.parts);
        self
    }
}
