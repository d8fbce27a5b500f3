//! Key lists shared by every object that has them, so that documents do not repeat their keys.
//!
//! The table is global and never shrinks, so it is guarded three ways: a list enters only when
//! it is seen a second time, long lists never do, and the total is capped. An object that gets
//! no shape carries its own keys, which is slower and otherwise the same.

use std::hash::BuildHasher;
use std::sync::{LazyLock, OnceLock};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use parking_lot::Mutex;

use super::print::Label;

/// Ends each key in a signature. UTF-8 never contains it.
pub(super) const SEPARATOR: u8 = 0xFF;

pub(super) const MAX_KEYS: usize = 256;
const MAX_SIGNATURE: usize = 4096;
const MAX_TABLE_BYTES: usize = 8 << 20;
const PAGE: usize = 256;

pub(super) struct Shape {
    signature: Box<[u8]>,
    pub keys: Box<[Box<str>]>,
    pub labels: Box<[Label]>,
    /// That of the keys as JSON, each with its colon.
    pub text_len: usize,
}

type Page = Box<[OnceLock<Shape>; PAGE]>;
static PAGES: [OnceLock<Page>; PAGE] = [const { OnceLock::new() }; PAGE];

/// The shape that [`Cache::number_for`] gave this number to.
#[inline]
pub(super) fn get(number: u16) -> &'static Shape {
    let [low, high] = number.to_le_bytes();
    let (page, low) = (&PAGES[usize::from(high)], usize::from(low));
    // It is always there, but `get` is inlined and `wait` is not.
    page.get().and_then(|page| page[low].get()).unwrap_or_else(|| page.wait()[low].wait())
}

pub(super) fn keys_of(signature: &[u8]) -> impl Iterator<Item = &[u8]> {
    signature.split_inclusive(|byte| *byte == SEPARATOR).map(|key| &key[..key.len() - 1])
}

pub(super) fn has_repeats(signature: &[u8]) -> bool {
    let mut seen = foldhash::HashSet::default();
    seen.reserve(memchr::memchr_iter(SEPARATOR, signature).count());
    !keys_of(signature).all(|key| seen.insert(key))
}

struct Registry {
    numbers: HashTable<(u64, u16)>,
    seen_once: [u64; 1024],
    bytes: usize,
}

static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
static REGISTRY: Mutex<Registry> =
    Mutex::new(Registry { numbers: HashTable::new(), seen_once: [0; 1024], bytes: 0 });

impl Registry {
    fn number_for(&mut self, hash: u64, signature: &[u8]) -> Option<u16> {
        let known = self.numbers.find(hash, |(_, number)| *get(*number).signature == *signature);
        if let Some((_, number)) = known {
            return Some(*number);
        }
        let seen = &mut self.seen_once[hash as usize % 1024];
        if std::mem::replace(seen, hash) != hash
            || self.bytes > MAX_TABLE_BYTES
            || has_repeats(signature)
        {
            return None;
        }
        let number = u16::try_from(self.numbers.len()).ok()?;
        let keys: Box<[Box<str>]> =
            keys_of(signature).map(|key| String::from_utf8_lossy(key).into()).collect();
        let labels: Box<[Label]> =
            keys.iter().enumerate().map(|(slot, key)| Label::new(slot, key)).collect();
        let text_len = labels.iter().map(Label::key_len).sum();
        self.bytes += 3 * signature.len() + 112 * keys.len() + size_of::<Shape>();
        let [low, high] = number.to_le_bytes();
        let page =
            PAGES[usize::from(high)].get_or_init(|| Box::new([const { OnceLock::new() }; PAGE]));
        page[usize::from(low)].get_or_init(|| Shape {
            signature: signature.into(),
            keys,
            labels,
            text_len,
        });
        self.numbers.insert_unique(hash, (hash, number), |(hash, _)| *hash);
        Some(number)
    }
}

/// The shapes that one builder met lately, which spares it the registry's lock.
pub(super) struct Cache([Option<u16>; 128]);

impl Default for Cache {
    fn default() -> Self {
        Self([None; 128])
    }
}

impl Cache {
    #[inline]
    pub fn number_for(&mut self, signature: &[u8], keys: usize) -> Option<u16> {
        if keys > MAX_KEYS || signature.len() > MAX_SIGNATURE {
            return None;
        }
        let hash = HASHER.hash_one(signature);
        let cached = &mut self.0[(hash >> 32) as usize % 128];
        if !cached.is_some_and(|number| *get(number).signature == *signature) {
            *cached = Some(REGISTRY.lock().number_for(hash, signature)?);
        }
        *cached
    }
}

#[cfg(test)]
pub(super) fn count() -> usize {
    REGISTRY.lock().numbers.len()
}
