//! Sets that nearly always have one member, which then needs no allocation.

use std::hash::Hash;

use foldhash::HashSet;

#[derive(Default)]
pub(super) enum SmallSet<T> {
    #[default]
    Empty,
    One(T),
    Many(Box<HashSet<T>>),
}

impl<T: Hash + Eq> SmallSet<T> {
    pub fn len(&self) -> usize {
        match self {
            Self::Empty => 0,
            Self::One(_) => 1,
            Self::Many(members) => members.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Empty)
    }

    pub fn insert(&mut self, member: T) {
        *self = match std::mem::take(self) {
            Self::One(first) if first != member => {
                Self::Many(Box::new([first, member].into_iter().collect()))
            }
            Self::Empty | Self::One(_) => Self::One(member),
            Self::Many(mut members) => {
                members.insert(member);
                Self::Many(members)
            }
        }
    }

    /// Gives memory back as it goes.
    pub fn remove(&mut self, member: &T) {
        let is_emptied = match self {
            Self::Empty => false,
            Self::One(only) => only == member,
            Self::Many(members) => {
                members.remove(member);
                if members.len() * 4 < members.capacity() {
                    members.shrink_to_fit();
                }
                members.is_empty()
            }
        };
        if is_emptied {
            *self = Self::Empty;
        }
    }

    pub fn set(&mut self, member: T, present: bool) {
        if present { self.insert(member) } else { self.remove(&member) }
    }

    #[inline]
    pub fn each(&self, mut visit: impl FnMut(&T)) {
        match self {
            Self::Empty => {}
            Self::One(only) => visit(only),
            Self::Many(members) => members.iter().for_each(visit),
        }
    }
}

/// A set for each key, of which none is empty.
pub(super) struct Buckets<K, V>(foldhash::HashMap<K, SmallSet<V>>);

impl<K, V> Default for Buckets<K, V> {
    fn default() -> Self {
        Self(foldhash::HashMap::default())
    }
}

impl<K: Hash + Eq, V: Hash + Eq> Buckets<K, V> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.0.keys()
    }

    /// Gives whether the key came or went by it.
    pub fn set(&mut self, key: K, value: V, present: bool) -> bool {
        if present {
            let bucket = self.0.entry(key).or_default();
            let is_new = bucket.is_empty();
            bucket.insert(value);
            return is_new;
        }
        let Some(bucket) = self.0.get_mut(&key) else { return false };
        bucket.remove(&value);
        let is_gone = bucket.is_empty();
        if is_gone {
            self.0.remove(&key);
            shrink(&mut self.0);
        }
        is_gone
    }

    pub fn count(&self, key: &K) -> usize {
        self.0.get(key).map_or(0, SmallSet::len)
    }

    #[inline]
    pub fn each<Q: Hash + Eq + ?Sized>(&self, key: &Q, visit: impl FnMut(&V))
    where
        K: std::borrow::Borrow<Q>,
    {
        if let Some(bucket) = self.0.get(key) {
            bucket.each(visit);
        }
    }
}

pub(super) fn shrink<K: Hash + Eq, V>(map: &mut foldhash::HashMap<K, V>) {
    // A small map that keeps emptying and filling is better left alone.
    if map.len() * 4 + 8 < map.capacity() {
        map.shrink_to_fit();
    }
}
