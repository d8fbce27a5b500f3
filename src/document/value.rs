//! The binary form of a value, and borrowed access to it.
//!
//! A value is its payload followed by one tag byte. Its length is known from outside, so scalars
//! carry none. A container is its items, then the end offset of each (last item first), then a
//! shape number or an item count, then the tag. With the table at the back a value is built in
//! one pass, and any item is reached without visiting the others. An object without a shape holds
//! its keys as further items after the values.
//!
//! The form never leaves the process, because shape numbers are local to it.

use std::fmt;
use std::ops::Range;

use serde_json::Value;

use super::big::BigInteger;
use super::bytes::{common_end, common_start};
use super::number::Number;
use super::path::split_path;
use super::shape::{self, Shape};
use crate::compact_sort::CompactSort;

pub(super) mod tag {
    pub const NULL: u8 = 0;
    pub const FALSE: u8 = 1;
    pub const TRUE: u8 = 2;
    pub const INT: u8 = 3;
    pub const UINT: u8 = 4;
    pub const FLOAT: u8 = 5;
    pub const STRING: u8 = 6;
    /// Appears only as an id, never inside a document.
    pub const TEMPORARY: u8 = 7;
    pub const BIG_INTEGER: u8 = 8;
    /// A container's two low bits are the base-2 logarithm of its offsets' width.
    pub const WIDTH: u8 = 3;
    pub const ARRAY: u8 = 12;
    pub const SHAPED: u8 = 16;
    pub const KEYED: u8 = 20;
}

/// A JSON value borrowed from a [`Document`](crate::Document).
///
/// ```
/// use rilldb::{Document, json};
///
/// let doc = Document::try_from(json!({"owner": {"name": "Ann"}, "tags": ["a", "b"]}))?;
/// assert_eq!(doc.get("owner.name").and_then(|name| name.as_str()), Some("Ann"));
/// assert_eq!(doc.get("tags").map(|tags| tags.items().count()), Some(2));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct ValueRef<'a>(pub(super) &'a [u8]);

/// A value taken apart one level. Strings are UTF-8, left as bytes to spare checking them.
#[derive(Clone, Copy)]
pub(crate) enum View<'a> {
    Null,
    Bool(bool),
    Number(Number),
    BigInteger(BigInteger<'a>),
    String(&'a [u8]),
    Array(Array<'a>),
    Object(Object<'a>),
}

/// The items of a container.
#[derive(Clone, Copy)]
struct Items<'a> {
    /// The container without its tag and its count or shape number.
    bytes: &'a [u8],
    log_width: u8,
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn last_offset(bytes: &[u8], log_width: u8) -> usize {
    match (log_width, bytes) {
        (0, [.., a]) => usize::from(*a),
        (1, [.., a, b]) => usize::from(u16::from_le_bytes([*a, *b])),
        (_, [.., a, b, c, d]) => u32::from_le_bytes([*a, *b, *c, *d]) as usize,
        _ => 0,
    }
}

impl<'a> Items<'a> {
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn counted(payload: &'a [u8], tag: u8) -> (Self, usize) {
        let log_width = tag & tag::WIDTH;
        let bytes = &payload[..payload.len() - (1 << log_width)];
        (Self { bytes, log_width }, last_offset(payload, log_width))
    }

    #[inline(always)]
    fn end_of(self, index: usize) -> usize {
        last_offset(&self.bytes[..self.bytes.len() - (index << self.log_width)], self.log_width)
    }

    #[inline(always)]
    fn start_of(self, index: usize) -> usize {
        if index == 0 { 0 } else { self.end_of(index - 1) }
    }

    #[inline(always)]
    fn get(self, index: usize) -> &'a [u8] {
        &self.bytes[self.start_of(index)..self.end_of(index)]
    }

    /// Where each of the first `len` items ends, if an offset has `WIDTH` bytes.
    #[inline(always)]
    fn ends<const WIDTH: usize>(self, len: usize) -> impl DoubleEndedIterator<Item = usize> {
        let (table, _) = self.bytes[self.bytes.len() - len * WIDTH..].as_chunks::<WIDTH>();
        table.iter().rev().map(|end| last_offset(end, WIDTH.ilog2() as u8))
    }

    /// How many of the first `len` items are the same in both, from the first on.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn same_at_start<const WIDTH: usize>(self, other: Items<'_>, len: usize) -> usize {
        let agreed = common_start(self.bytes, other.bytes);
        let ends = self.ends::<WIDTH>(len).zip(other.ends::<WIDTH>(len));
        ends.take_while(|(ours, theirs)| ours == theirs && *ours <= agreed).count()
    }

    /// As [`same_at_start`](Self::same_at_start), from the last back to the second.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn same_at_end<const WIDTH: usize>(self, other: Items<'_>, len: usize) -> usize {
        let mut ends = self.ends::<WIDTH>(len).rev().zip(other.ends::<WIDTH>(len).rev());
        let Some((our_end, their_end)) = ends.next() else { return 0 };
        let agreed = common_end(&self.bytes[..our_end], &other.bytes[..their_end]);
        let rests = ends.map(|(ours, theirs)| (our_end - ours, their_end - theirs));
        rests.take_while(|(ours, theirs)| ours == theirs && *ours <= agreed).count()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Array<'a> {
    items: Items<'a>,
    len: usize,
}

impl<'a> Array<'a> {
    pub fn len(self) -> usize {
        self.len
    }

    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<ValueRef<'a>> {
        (index < self.len).then(|| ValueRef(self.items.get(index)))
    }

    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = ValueRef<'a>> + ExactSizeIterator + Clone {
        (0..self.len).map(move |index| ValueRef(self.items.get(index)))
    }
}

/// An object's fields, in the order they were written. Keys are distinct.
#[derive(Clone, Copy)]
pub(crate) struct Object<'a> {
    items: Items<'a>,
    keys: Keys,
}

#[derive(Clone, Copy)]
enum Keys {
    Shared(u16),
    Inline(u32),
}

impl<'a> Object<'a> {
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(super) fn shape_number(self) -> Option<u16> {
        match self.keys {
            Keys::Shared(number) => Some(number),
            Keys::Inline(_) => None,
        }
    }

    /// Whether both are known, without looking at them, to have the same keys in the same order.
    #[inline]
    pub fn shares_keys_with(self, other: Object<'_>) -> bool {
        self.shape_number().is_some() && self.shape_number() == other.shape_number()
    }

    /// Whether both have the same keys in the same order.
    #[inline]
    pub fn has_keys_of(self, other: Object<'_>) -> bool {
        self.shares_keys_with(other)
            || (self.len() == other.len()
                && (0..self.len()).all(|slot| self.key_bytes(slot) == other.key_bytes(slot)))
    }

    /// From the first slot that may differ on. The others have the same values, byte for byte. Both
    /// must have the same keys.
    pub fn slots_from_first_difference(self, other: Object<'_>) -> Range<usize> {
        let (ours, theirs, len) = (self.items, other.items, self.len());
        let first = match (ours.log_width, theirs.log_width) {
            (0, 0) => ours.same_at_start::<1>(theirs, len),
            (1, 1) => ours.same_at_start::<2>(theirs, len),
            (2, 2) => ours.same_at_start::<4>(theirs, len),
            _ => 0,
        };
        first..len
    }

    /// As [`slots_from_first_difference`](Self::slots_from_first_difference), up to the last that may.
    pub fn differing_slots(self, other: Object<'_>) -> Range<usize> {
        let Range { start, end: len } = self.slots_from_first_difference(other);
        let (ours, theirs) = (self.items, other.items);
        let same = match (ours.log_width, theirs.log_width) {
            (0, 0) => ours.same_at_end::<1>(theirs, len),
            (1, 1) => ours.same_at_end::<2>(theirs, len),
            (2, 2) => ours.same_at_end::<4>(theirs, len),
            _ => 0,
        };
        start..start.max(len - same)
    }

    #[inline]
    pub fn values(self) -> impl Iterator<Item = ValueRef<'a>> {
        let mut start = 0;
        (0..self.len()).map(move |slot| {
            let end = self.items.end_of(slot);
            ValueRef(&self.items.bytes[std::mem::replace(&mut start, end)..end])
        })
    }

    /// The bytes of neighbouring values, and where each ends in them.
    #[inline]
    pub(super) fn stretch(self, slots: Range<usize>) -> (&'a [u8], impl Iterator<Item = usize>) {
        let (start, end) = (self.items.start_of(slots.start), self.items.start_of(slots.end));
        (&self.items.bytes[start..end], slots.map(move |slot| self.items.end_of(slot) - start))
    }

    #[inline]
    fn shape_and_len(self) -> (Option<&'static Shape>, usize) {
        match self.keys {
            Keys::Shared(number) => {
                let shape = shape::get(number);
                (Some(shape), shape.keys.len())
            }
            Keys::Inline(len) => (None, len as usize),
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.shape_and_len().1
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The value of field number `slot`, which must exist.
    #[inline(always)]
    pub fn value_at(self, slot: usize) -> ValueRef<'a> {
        ValueRef(self.items.get(slot))
    }

    #[inline]
    pub fn slot_of(self, key: &str) -> Option<usize> {
        match self.shape_and_len() {
            (Some(shape), _) => shape.keys.iter().position(|known| **known == *key),
            (None, len) => (0..len).find(|slot| self.items.get(len + slot) == key.as_bytes()),
        }
    }

    #[inline]
    pub fn get(self, key: &str) -> Option<ValueRef<'a>> {
        self.slot_of(key).map(|slot| self.value_at(slot))
    }

    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = (&'a str, ValueRef<'a>)> + Clone {
        (0..self.len()).map(move |slot| (self.key_at(slot), self.value_at(slot)))
    }

    #[inline]
    fn key_bytes(self, slot: usize) -> &'a [u8] {
        match self.shape_and_len() {
            (Some(shape), _) => shape.keys[slot].as_bytes(),
            (None, len) => self.items.get(len + slot),
        }
    }

    #[inline]
    pub fn key_at(self, slot: usize) -> &'a str {
        match self.shape_and_len() {
            (Some(shape), _) => &shape.keys[slot],
            (None, len) => text(self.items.get(len + slot)),
        }
    }

    pub fn sorted(self) -> Vec<(&'a str, ValueRef<'a>)> {
        let mut fields: Vec<_> = self.iter().collect();
        fields.compact_sort_by_key(|(key, _)| *key);
        fields
    }
}

/// Every string was checked on its way in, so the fallback is never taken.
#[inline]
pub(super) fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap_or_default()
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn signed(payload: &[u8]) -> i64 {
    match *payload {
        [a] => i64::from(a as i8),
        [a, b] => i64::from(i16::from_le_bytes([a, b])),
        [a, b, c, d] => i64::from(i32::from_le_bytes([a, b, c, d])),
        _ => unsigned(payload) as i64,
    }
}

#[inline(always)]
fn unsigned(payload: &[u8]) -> u64 {
    payload.first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

impl<'a> ValueRef<'a> {
    pub(crate) const NULL: ValueRef<'static> = ValueRef(&[tag::NULL]);

    #[inline(always)]
    fn split(self) -> (u8, &'a [u8]) {
        self.0.split_last().map_or((tag::NULL, &[]), |(tag, payload)| (*tag, payload))
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(crate) fn view(self) -> View<'a> {
        match self.split() {
            (tag::FALSE, _) => View::Bool(false),
            (tag::TRUE, _) => View::Bool(true),
            (tag::INT, payload) => View::Number(Number::Int(signed(payload))),
            (tag::UINT, payload) => View::Number(Number::UInt(unsigned(payload))),
            (tag::FLOAT, payload) => View::Number(Number::Float(f64::from_bits(unsigned(payload)))),
            (tag::BIG_INTEGER, payload) => View::BigInteger(BigInteger(payload)),
            (tag::STRING, payload) => View::String(payload),
            (tag::NULL | tag::TEMPORARY, _) => View::Null,
            _ => match (self.array(), self.object()) {
                (Some(array), _) => View::Array(array),
                (_, Some(object)) => View::Object(object),
                _ => View::Null,
            },
        }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(crate) fn array(self) -> Option<Array<'a>> {
        let (tag, payload) = self.split();
        (tag & !tag::WIDTH == tag::ARRAY).then(|| {
            let (items, len) = Items::counted(payload, tag);
            Array { items, len }
        })
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(crate) fn object(self) -> Option<Object<'a>> {
        match self.0 {
            [bytes @ .., a, b, tag] if tag & !tag::WIDTH == tag::SHAPED => Some(Object {
                items: Items { bytes, log_width: tag & tag::WIDTH },
                keys: Keys::Shared(u16::from_le_bytes([*a, *b])),
            }),
            [payload @ .., tag] if tag & !tag::WIDTH == tag::KEYED => {
                let (items, count) = Items::counted(payload, *tag);
                Some(Object { items, keys: Keys::Inline((count / 2) as u32) })
            }
            _ => None,
        }
    }

    /// The value of field number `slot`, if this is an object of that shape.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(super) fn field_in_shape(self, shape: u16, slot: usize) -> Option<Self> {
        let [bytes @ .., a, b, tag] = self.0 else { return None };
        // Each width is compiled apart.
        match (u16::from_le_bytes([*a, *b]) == shape).then_some(tag.wrapping_sub(tag::SHAPED))? {
            0 => Some(Self(Items { bytes, log_width: 0 }.get(slot))),
            1 => Some(Self(Items { bytes, log_width: 1 }.get(slot))),
            2 => Some(Self(Items { bytes, log_width: 2 }.get(slot))),
            _ => None,
        }
    }

    /// `None` for an integer beyond 64 bits too.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(crate) fn number(self) -> Option<Number> {
        match self.split() {
            (tag::INT, payload) => Some(Number::Int(signed(payload))),
            (tag::UINT, payload) => Some(Number::UInt(unsigned(payload))),
            (tag::FLOAT, payload) => Some(Number::Float(f64::from_bits(unsigned(payload)))),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn big_integer(self) -> Option<BigInteger<'a>> {
        let (tag, payload) = self.split();
        (tag == tag::BIG_INTEGER).then_some(BigInteger(payload))
    }

    #[inline]
    pub(crate) fn is_number(self) -> bool {
        matches!(self.split().0, tag::INT | tag::UINT | tag::FLOAT | tag::BIG_INTEGER)
    }

    /// The value, if it is an integer that fits, or a whole float below 2⁶⁴.
    pub(crate) fn whole(self) -> Option<i128> {
        match self.number() {
            Some(number) => number.whole(),
            None => self.big_integer()?.digits().parse().ok(),
        }
    }

    /// The digits of an integer of any size, or of a whole float.
    pub(crate) fn integer_digits(self) -> Option<String> {
        match self.view() {
            View::BigInteger(big) => Some(big.digits().to_owned()),
            View::Number(Number::Float(float)) => {
                // The sum turns -0 into 0.
                (float.fract() == 0.0).then(|| format!("{:.0}", float + 0.0))
            }
            View::Number(_) => Some(self.to_string()),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn string_bytes(self) -> Option<&'a [u8]> {
        let (tag, payload) = self.split();
        (tag == tag::STRING).then_some(payload)
    }

    /// The number of a temporary id.
    #[inline]
    pub(crate) fn temporary(self) -> Option<u64> {
        let (tag, payload) = self.split();
        (tag == tag::TEMPORARY).then(|| unsigned(payload))
    }

    /// Equal bytes mean equal values, though not the reverse.
    #[inline(always)]
    pub(crate) fn bytes(self) -> &'a [u8] {
        self.0
    }

    /// The kind of value with its article, for messages.
    pub(crate) fn described(self) -> &'static str {
        match self.view() {
            View::Null => "null",
            View::Bool(_) => "a boolean",
            View::Number(_) | View::BigInteger(_) => "a number",
            View::String(_) => "a string",
            View::Array(_) => "an array",
            View::Object(_) => "an object",
        }
    }

    /// Whether this is `null`.
    #[inline]
    pub fn is_null(self) -> bool {
        self.split().0 == tag::NULL
    }

    /// Whether this is an array.
    #[inline]
    pub fn is_array(self) -> bool {
        self.split().0 & !tag::WIDTH == tag::ARRAY
    }

    /// Whether this is an object.
    #[inline]
    pub fn is_object(self) -> bool {
        self.split().0 >= tag::SHAPED
    }

    /// The boolean, if this is one.
    #[inline]
    pub fn as_bool(self) -> Option<bool> {
        let (tag, _) = self.split();
        matches!(tag, tag::FALSE | tag::TRUE).then_some(tag == tag::TRUE)
    }

    /// The number, if it is whole and fits. `2.0` gives 2.
    #[inline]
    pub fn as_i64(self) -> Option<i64> {
        self.number()?.whole()?.try_into().ok()
    }

    /// The number, if it is whole and fits. `2.0` gives 2.
    #[inline]
    pub fn as_u64(self) -> Option<u64> {
        self.number()?.whole()?.try_into().ok()
    }

    /// The number, rounded if it is an integer beyond 2⁵³, and infinite beyond the range of `f64`.
    /// To get every digit, print it, or [`deserialize`](Self::deserialize) an `i128` or a `u128`.
    #[inline]
    pub fn as_f64(self) -> Option<f64> {
        match self.number() {
            Some(number) => Some(number.to_f64()),
            None => self.big_integer().map(BigInteger::to_f64),
        }
    }

    /// The string, if this is one.
    #[inline]
    pub fn as_str(self) -> Option<&'a str> {
        self.string_bytes().map(text)
    }

    /// The items of an array; nothing for any other value.
    pub fn items(self) -> impl Iterator<Item = ValueRef<'a>> {
        self.array().into_iter().flat_map(Array::iter)
    }

    /// The keys and values of an object, in stored order; nothing for any other value.
    pub fn fields(self) -> impl Iterator<Item = (&'a str, ValueRef<'a>)> {
        self.object().into_iter().flat_map(Object::iter)
    }

    /// The value under exactly this key, which may contain dots.
    pub fn field(self, key: &str) -> Option<ValueRef<'a>> {
        self.object()?.get(key)
    }

    /// The value at a dotted path such as `owner.name` or `tags.0`. `\.` is a dot within a key.
    pub fn get(self, path: &str) -> Option<ValueRef<'a>> {
        split_path(path).try_fold(self, |value, step| match value.array() {
            Some(array) => array.get(step.parse().ok()?),
            None => value.field(&step),
        })
    }

    /// A copy as a [`Value`]. See [`Document::to_value`](crate::Document::to_value) for integers
    /// beyond 64 bits.
    pub fn to_value(self) -> Value {
        serde_json::to_value(self).unwrap_or_default()
    }
}

/// Compact JSON; `{:#}` indents it.
impl fmt::Display for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let json = if f.alternate() {
            serde_json::to_string_pretty(self)
        } else {
            serde_json::to_string(self)
        };
        f.write_str(&json.map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
