//! Values as bytes that compare as the values do, for indexes, sorting and grouping.
//!
//! No value's bytes are a prefix of another's, so keys concatenate into compound keys, and
//! inverting a value's bytes reverses its order. Equal values give equal bytes in any process.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use super::big::BigInteger;
use super::builder::OwnedValue;
use super::decimal::Decimal;
use super::number::Number;
use super::value::{ValueRef, View};
use super::wrapped::Amount;

/// The types of values, lowest first. Each is the first byte of its values' keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub(crate) enum Rank {
    /// Where an empty array sorts: before `null`.
    Nothing = 0x10,
    Null = 0x20,
    /// Only a wrapped number can be NaN. As in MongoDB, it sorts lowest and is in no range.
    NotANumber = 0x28,
    Number = 0x30,
    String = 0x40,
    Object = 0x50,
    Array = 0x60,
    Bool = 0x70,
    Date = 0x80,
}

const END: u8 = 0;

/// From here on, every float is whole.
const WHOLE_FLOATS: f64 = (1_u64 << 53) as f64;

const ON_STACK: usize = 48;

/// A key being written.
#[derive(Clone, Debug)]
pub(crate) struct KeyBuf {
    len: usize,
    /// Holds the key while it fits, and `long` does after that.
    short: [u8; ON_STACK],
    long: Vec<u8>,
}

impl Default for KeyBuf {
    #[inline]
    fn default() -> Self {
        Self { len: 0, short: [0; ON_STACK], long: Vec::new() }
    }
}

impl KeyBuf {
    #[inline]
    pub fn of(value: ValueRef<'_>) -> Self {
        let mut key = Self::default();
        key.push(value);
        key
    }

    #[inline]
    pub fn push(&mut self, value: ValueRef<'_>) {
        match (value.number(), value.string_bytes()) {
            (Some(number), _) => self.push_number(number, false),
            (_, Some(text)) => self.push_string(text),
            _ => self.push_with(value, &|text, key| key.push_string(text)),
        }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn push_number(&mut self, number: Number, descending: bool) {
        let (near, lost) = number.rounded();
        // The odd steps are for the decimals between two integers.
        self.push_rounded(near, 2 * lost, descending);
    }

    /// The integer sorts by its nearest float. Unless it equals that, it goes beyond the 64-bit
    /// integers on its side of the float, and its length and digits decide among its like.
    #[cold]
    fn push_big_integer(&mut self, big: BigInteger<'_>) {
        let (near, side) = big.rounded();
        self.push_rounded(near, side as i16 * i16::MAX, false);
        if side.is_ne() {
            self.push_digits(big.digits(), 0);
        }
    }

    /// Orders numbers of one sign that lie between the same two neighbours. The last `places` of
    /// the digits are after the point.
    fn push_digits(&mut self, digits: &str, places: i64) {
        let magnitude = digits.trim_start_matches('-');
        let before_the_point = magnitude.len() as i64 - places;
        let start = self.len;
        self.extend(&(before_the_point as u64 ^ 1 << 63).to_be_bytes());
        self.extend(magnitude.trim_end_matches('0').as_bytes());
        self.extend(&[END]);
        if digits.starts_with('-') {
            self.invert_from(start);
        }
    }

    fn push_wrapped(&mut self, amount: Amount<'_>) {
        match amount {
            Amount::Plain(number) => self.push_number(number, false),
            Amount::Decimal(text) => self.push_decimal(&Decimal::parse(text).unwrap_or_default()),
            Amount::NotFinite(float) if float.is_nan() => self.push_rank(Rank::NotANumber),
            Amount::NotFinite(infinity) => self.push_rounded(infinity, 0, false),
        }
    }

    /// A decimal that equals no plain number goes just beside the closest one.
    #[cold]
    fn push_decimal(&mut self, decimal: &Decimal) {
        if let Some(plain) = OwnedValue::equal_to(decimal) {
            return self.push(plain.get());
        }
        let whole = Decimal::of_integer(decimal.truncated());
        match Number::from_digits(&whole.to_string()) {
            Some(integer) if integer.to_f64().abs() >= WHOLE_FLOATS => {
                let (near, lost) = integer.rounded();
                self.push_rounded(near, 2 * lost + decimal.compare(&whole) as i16, false);
            }
            integer => {
                let near = decimal.nearest_float().clamp(f64::MIN, f64::MAX) + 0.0;
                let side = decimal.compare(&Decimal::of_float(near)) as i16;
                let steps = if integer.is_some() { 1 } else { i16::MAX };
                self.push_rounded(near, side * steps, false);
            }
        }
        self.push_digits(&decimal.digits.to_string(), decimal.places);
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn push_rounded(&mut self, near: f64, lost: i16, descending: bool) {
        let bits = near.to_bits();
        let ordered = if near < 0.0 { !bits } else { bits | 1 << 63 };
        let flip = u64::from(descending).wrapping_neg();
        let mut bytes = [Rank::Number as u8 ^ flip as u8; 11];
        bytes[1..9].copy_from_slice(&(ordered ^ flip).to_be_bytes());
        bytes[9..].copy_from_slice(&(lost as u16 ^ 1 << 15 ^ flip as u16).to_be_bytes());
        self.extend(&bytes);
    }

    /// As `push`, but each string, at any depth, is written by `strings`, which must call
    /// `push_string` once. This is how case folding and collation enter.
    pub fn push_with(&mut self, value: ValueRef<'_>, strings: &dyn Fn(&[u8], &mut KeyBuf)) {
        match value.view() {
            View::Null => self.push_rank(Rank::Null),
            View::Bool(value) => self.extend(&[Rank::Bool as u8, value.into()]),
            View::Number(number) => self.push_number(number, false),
            View::BigInteger(big) => self.push_big_integer(big),
            View::String(text) => strings(text, self),
            View::Array(array) => {
                self.push_rank(Rank::Array);
                array.iter().for_each(|item| self.push_with(item, strings));
                self.extend(&[END]);
            }
            View::Object(object) => {
                if let Some(millis) = value.as_date_millis() {
                    self.push_rank(Rank::Date);
                    return self.extend(&(millis as u64 ^ 1 << 63).to_be_bytes());
                }
                if let Some(amount) = value.wrapped_amount() {
                    return self.push_wrapped(amount);
                }
                self.push_rank(Rank::Object);
                // MongoDB compares a field by its value's type, then its name, then its value.
                for (name, item) in object.sorted() {
                    self.push_rank(item.rank());
                    self.push_string(name.as_bytes());
                    self.push_with(item, strings);
                }
                self.extend(&[END]);
            }
        }
    }

    /// Alone, a rank is a whole key for `Nothing` and `Null`, and a prefix for the other types.
    #[inline]
    pub fn push_rank(&mut self, rank: Rank) {
        self.extend(&[rank as u8]);
    }

    #[inline]
    pub fn push_string(&mut self, text: &[u8]) {
        self.push_string_prefix(text);
        self.extend(&[END]);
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
                _ => self.extend(&[byte]),
            }
        }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn extend(&mut self, bytes: &[u8]) {
        let end = self.len + bytes.len();
        match self.short.get_mut(self.len..end) {
            Some(room) => room.copy_from_slice(bytes),
            None => self.extend_long(bytes),
        }
        self.len = end;
    }

    #[inline(never)]
    fn extend_long(&mut self, bytes: &[u8]) {
        if let Some(start) = self.short.get(..self.len) {
            start.clone_into(&mut self.long);
        }
        self.long.extend_from_slice(bytes);
    }

    /// Makes what was written from `start` on sort in descending order.
    #[inline]
    pub fn invert_from(&mut self, start: usize) {
        let bytes = self.short.get_mut(..self.len).unwrap_or(&mut self.long);
        bytes[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }

    /// Appends another value's key.
    #[inline]
    pub fn append(&mut self, part: &[u8], descending: bool) {
        let start = self.len;
        self.extend(part);
        if descending {
            self.invert_from(start);
        }
    }

    /// This key followed by another value's.
    #[inline]
    pub fn joined(&self, part: &[u8], descending: bool) -> Self {
        let mut key = self.clone();
        key.append(part, descending);
        key
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        if self.len > ON_STACK {
            self.short.copy_from_slice(&self.long[..ON_STACK]);
            self.long.truncate(len);
        }
        self.len = self.len.min(len);
    }

    /// Turns a prefix into the lowest key above everything that starts with it.
    #[inline]
    pub fn step_past(&mut self) {
        let raised = self.iter().rposition(|byte| *byte < u8::MAX).map(|at| (at, self[at] + 1));
        let (at, byte) = raised.unwrap_or((0, u8::MAX));
        self.truncate(at);
        self.extend(&[byte]);
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn to_key(&self) -> Key {
        if self.len > INLINE {
            return Key(Repr::Long((**self).into()));
        }
        // Whole words, since a copy of unknown length is a call.
        let (words, _) = self.short.as_chunks::<8>();
        let word = |at: usize| {
            let unused = 8 * (8 * at + 8).saturating_sub(self.len) as u32;
            u64::from_le_bytes(words[at]) & u64::MAX.checked_shr(unused).unwrap_or(0)
        };
        let mut short = [0; INLINE + 1];
        short[..8].copy_from_slice(&word(0).to_le_bytes());
        short[8..16].copy_from_slice(&word(1).to_le_bytes());
        short[16..].copy_from_slice(&(word(2) | (self.len as u64) << 48).to_le_bytes()[..7]);
        Key(Repr::Short(short))
    }
}

impl Deref for KeyBuf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.short.get(..self.len).unwrap_or(&self.long)
    }
}

const INLINE: usize = 22;

/// A finished key. Most need no allocation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Key(Repr);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Repr {
    /// The bytes, padded with zeros, and then their number: two such compare as the keys do.
    Short([u8; INLINE + 1]),
    Long(Arc<[u8]>),
}

/// A short key as two numbers, the second overlapping the first.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn words(bytes: &[u8; INLINE + 1]) -> (u128, u64) {
    (
        bytes.first_chunk().map_or(0, |head| u128::from_be_bytes(*head)),
        bytes.last_chunk().map_or(0, |tail| u64::from_be_bytes(*tail)),
    )
}

impl Key {
    pub const EMPTY: Key = Key(Repr::Short([0; INLINE + 1]));

    #[inline]
    pub fn of(value: ValueRef<'_>) -> Self {
        KeyBuf::of(value).to_key()
    }

    /// The test `(key, tie) < (self, own_tie)`, prepared for the many uses of a search.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn preceded_by(&self, own_tie: u64) -> impl Fn(&Key, u64) -> bool + Copy {
        let wide =
            |(head, tail): (u128, u64), tie: u64| (head, u128::from(tail) << 64 | u128::from(tie));
        let own = match &self.0 {
            // The first byte must leave room for a carry.
            Repr::Short(bytes) if bytes[0] < u8::MAX => Some(wide(words(bytes), own_tie)),
            _ => None,
        };
        #[cfg_attr(not(target_family = "wasm"), inline(always))]
        move |key: &Key, tie: u64| match (&key.0, own) {
            (Repr::Short(bytes), Some((own_head, own_rest))) => {
                let (head, rest) = wide(words(bytes), tie);
                let (first, own_first) = ((head >> 64) as u64, (own_head >> 64) as u64);
                if first != own_first {
                    return first < own_first;
                }
                // Without the hint, every probe would work out both answers.
                std::hint::cold_path();
                head < own_head + u128::from(rest < own_rest)
            }
            _ => key.compare_bytes(self).then(tie.cmp(&own_tie)).is_lt(),
        }
    }

    #[cold]
    #[inline(never)]
    fn compare_bytes(&self, other: &Self) -> Ordering {
        (**self).cmp(&**other)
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
        let mut short = [0; INLINE + 1];
        short[..bytes.len()].copy_from_slice(bytes);
        short[INLINE] = bytes.len() as u8;
        Self(Repr::Short(short))
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Repr::Short(bytes) => &bytes[..usize::from(bytes[INLINE])],
            Repr::Long(bytes) => bytes,
        }
    }
}

impl Ord for Key {
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn cmp(&self, other: &Self) -> Ordering {
        match (&self.0, &other.0) {
            (Repr::Short(a), Repr::Short(b)) => words(a).cmp(&words(b)),
            _ => self.compare_bytes(other),
        }
    }
}

impl PartialOrd for Key {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    #[inline(always)]
    fn lt(&self, other: &Self) -> bool {
        other.preceded_by(0)(self, 0)
    }
}

impl Hash for Key {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self);
    }
}
