//! From an id to its slot. Sharded, so that a write after a snapshot copies a small part.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use foldhash::quality::RandomState;
use hashbrown::HashTable;

use super::slab::Slot;
use crate::document::ValueRef;

const SHARDS: usize = 256;

/// The hash is kept so that growing never visits the documents.
type Shard = HashTable<(u32, Slot)>;

#[derive(Clone, Debug)]
pub(super) struct IdMap([Option<Arc<Shard>>; SHARDS]);

impl Default for IdMap {
    fn default() -> Self {
        Self([const { None }; SHARDS])
    }
}

#[derive(Clone, Copy)]
pub(super) struct IdHash {
    shard: u8,
    short: u32,
}

impl IdHash {
    #[inline]
    pub fn of(id: ValueRef<'_>) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        let hash = HASHER.hash_one(id);
        Self { shard: (hash >> 56) as u8, short: hash as u32 }
    }
}

#[inline]
fn widen(short: u32) -> u64 {
    u64::from(short) << 32 | u64::from(short)
}

impl IdMap {
    pub fn with_capacity(ids: usize) -> Self {
        let per_shard = ids / SHARDS;
        Self(std::array::from_fn(|_| {
            (per_shard > 0).then(|| Arc::new(Shard::with_capacity(per_shard)))
        }))
    }

    #[inline]
    pub fn find(&self, hash: IdHash, is_it: impl Fn(Slot) -> bool) -> Option<Slot> {
        let shard = self.0[usize::from(hash.shard)].as_ref()?;
        shard
            .find(widen(hash.short), |(short, slot)| *short == hash.short && is_it(*slot))
            .map(|(_, slot)| *slot)
    }

    #[inline]
    fn shard_mut(&mut self, hash: IdHash) -> &mut Shard {
        Arc::make_mut(self.0[usize::from(hash.shard)].get_or_insert_default())
    }

    #[inline]
    pub fn insert(&mut self, hash: IdHash, slot: Slot) {
        self.shard_mut(hash)
            .insert_unique(widen(hash.short), (hash.short, slot), |(short, _)| widen(*short));
    }

    pub fn remove(&mut self, hash: IdHash, slot: Slot) {
        if let Ok(entry) =
            self.shard_mut(hash).find_entry(widen(hash.short), |entry| entry.1 == slot)
        {
            entry.remove();
        }
    }
}
