//! Values as bytes that compare as the values do, for indexes, sorting and grouping.
//!
//! No value's bytes are a prefix of another's, so keys concatenate into compound keys, and
//! inverting a value's bytes reverses its order. Equal values give equal bytes in any process.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use smallvec::SmallVec;

use super::value::{ValueRef, View};

/// The types of values, lowest first. Each is the first byte of its values' keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub(crate) enum Rank {
    /// Where an empty array sorts: before `null`.
    Nothing = 0x10,
    Null = 0x20,
    Number = 0x30,
    String = 0x40,
    Object = 0x50,
    Array = 0x60,
    Bool = 0x70,
    Date = 0x80,
}

const END: u8 = 0;

/// A key being written.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeyBuf(SmallVec<[u8; 64]>);

impl KeyBuf {
    #[inline]
    pub fn of(value: ValueRef<'_>) -> Self {
        let mut key = Self::default();
        key.push(value);
        key
    }

    #[inline]
    pub fn push(&mut self, value: ValueRef<'_>) {
        match value.string_bytes() {
            Some(text) => self.push_string(text),
            None => self.push_with(value, &|text, key| key.push_string(text)),
        }
    }

    /// As `push`, but each string, at any depth, is written by `strings`, which must call
    /// `push_string` once. This is how case folding and collation enter.
    pub fn push_with(&mut self, value: ValueRef<'_>, strings: &dyn Fn(&[u8], &mut KeyBuf)) {
        match value.view() {
            View::Null => self.push_rank(Rank::Null),
            View::Bool(value) => self.extend(&[Rank::Bool as u8, value.into()]),
            View::Number(number) => {
                let (near, lost) = number.rounded();
                let bits = near.to_bits();
                let ordered = if near < 0.0 { !bits } else { bits | 1 << 63 };
                let mut bytes = [Rank::Number as u8; 11];
                bytes[1..9].copy_from_slice(&ordered.to_be_bytes());
                bytes[9..].copy_from_slice(&(lost as u16 ^ 1 << 15).to_be_bytes());
                self.extend(&bytes);
            }
            View::String(text) => strings(text, self),
            View::Array(array) => {
                self.push_rank(Rank::Array);
                array.iter().for_each(|item| self.push_with(item, strings));
                self.0.push(END);
            }
            View::Object(object) => {
                if let Some(millis) = value.as_date_millis() {
                    self.push_rank(Rank::Date);
                    return self.extend(&(millis as u64 ^ 1 << 63).to_be_bytes());
                }
                self.push_rank(Rank::Object);
                // MongoDB compares a field by its value's type, then its name, then its value.
                for (name, item) in object.sorted() {
                    self.push_rank(item.rank());
                    self.push_string(name.as_bytes());
                    self.push_with(item, strings);
                }
                self.0.push(END);
            }
        }
    }

    /// Alone, a rank is a whole key for `Nothing` and `Null`, and a prefix for the other types.
    #[inline]
    pub fn push_rank(&mut self, rank: Rank) {
        self.0.push(rank as u8);
    }

    #[inline]
    pub fn push_string(&mut self, text: &[u8]) {
        self.push_string_prefix(text);
        self.0.push(END);
    }

    /// What the keys of all strings that start with `text` start with.
    #[inline]
    pub fn push_string_prefix(&mut self, text: &[u8]) {
        self.push_rank(Rank::String);
        if text.iter().all(|byte| *byte > 1) {
            return self.extend(text);
        }
        for &byte in text {
            match byte {
                0 | 1 => self.extend(&[1, byte + 1]),
                _ => self.0.push(byte),
            }
        }
    }

    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    /// Makes what was written from `start` on sort in descending order.
    #[inline]
    pub fn invert_from(&mut self, start: usize) {
        self.0[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }

    /// This key followed by another value's.
    #[inline]
    pub fn joined(&self, part: &[u8], descending: bool) -> Self {
        let mut key = Self(SmallVec::from_slice(self));
        key.extend(part);
        if descending {
            key.invert_from(self.len());
        }
        key
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }

    /// Turns a prefix into the lowest key above everything that starts with it.
    pub fn step_past(&mut self) {
        while self.0.last() == Some(&u8::MAX) {
            self.0.pop();
        }
        match self.0.last_mut() {
            Some(last) => *last += 1,
            None => self.0.push(u8::MAX),
        }
    }

    #[inline]
    pub fn to_key(&self) -> Key {
        Key::from(&**self)
    }
}

impl Deref for KeyBuf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

const INLINE: usize = 22;

/// A finished key. Most need no allocation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Key(Repr);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Repr {
    /// Padded with zeros.
    Short([u8; INLINE], u8),
    Long(Arc<[u8]>),
}

impl Key {
    pub const EMPTY: Key = Key(Repr::Short([0; INLINE], 0));

    #[inline]
    pub fn of(value: ValueRef<'_>) -> Self {
        KeyBuf::of(value).to_key()
    }

    /// The milliseconds, if this is the key of a date.
    pub fn date_millis(&self, descending: bool) -> Option<i64> {
        let key = KeyBuf::default().joined(self, descending);
        let millis = key.strip_prefix(&[Rank::Date as u8])?.try_into().ok()?;
        Some((u64::from_be_bytes(millis) ^ 1 << 63) as i64)
    }
}

impl From<&[u8]> for Key {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        if bytes.len() > INLINE {
            return Self(Repr::Long(bytes.into()));
        }
        let mut short = [0; INLINE];
        short[..bytes.len()].copy_from_slice(bytes);
        Self(Repr::Short(short, bytes.len() as u8))
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Repr::Short(bytes, len) => &bytes[..usize::from(*len)],
            Repr::Long(bytes) => bytes,
        }
    }
}

impl Ord for Key {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        let (Repr::Short(a, len_a), Repr::Short(b, len_b)) = (&self.0, &other.0) else {
            return (**self).cmp(&**other);
        };
        let head =
            |bytes: &[u8; INLINE]| bytes.first_chunk().map(|head| u128::from_be_bytes(*head));
        let tail = |bytes: &[u8; INLINE]| bytes.last_chunk().map(|tail| u64::from_be_bytes(*tail));
        (head(a), tail(a), len_a).cmp(&(head(b), tail(b), len_b))
    }
}

impl PartialOrd for Key {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Key {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self);
    }
}
