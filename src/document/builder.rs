//! Writes values in the form that `value.rs` describes.

use std::cell::Cell;
use std::fmt;

use foldhash::{HashMap, HashMapExt};
use serde::Serialize;
use smallvec::SmallVec;

use super::big::{BigInteger, INTEGER_KEY};
use super::number::Number;
use super::shape::{self, SEPARATOR};
use super::value::{Object, ValueRef, View, tag};
use crate::error::Result;

/// A value outside any document, such as a filter's operand. It is compared and hashed as
/// [`ValueRef`] is.
pub(crate) struct OwnedValue(SmallVec<[u8; INLINE]>);

const INLINE: usize = 24;

impl OwnedValue {
    #[inline]
    pub fn get(&self) -> ValueRef<'_> {
        ValueRef(&self.0)
    }

    pub fn from_serialize(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        Builder::with(|builder| builder.serialize(value).map(|()| builder.value().into()))
    }

    /// Short cuts for what most operands are.
    #[inline]
    pub fn from_json(json: &serde_json::Value) -> Result<Self> {
        match (json.as_str(), json.as_i64()) {
            (Some(text), _) => Ok(Self::string(text)),
            (_, Some(integer)) => Ok(Self::number(Number::Int(integer))),
            _ => Self::from_serialize(json),
        }
    }

    /// `write` must write exactly one value.
    pub fn build(write: impl FnOnce(&mut Builder)) -> Self {
        Builder::with(|builder| {
            write(builder);
            builder.value().into()
        })
    }

    #[inline]
    pub(super) fn scalar(payload: &[u8], tag: u8) -> Self {
        if payload.len() >= INLINE {
            return Self(SmallVec::from_vec([payload, &[tag]].concat()));
        }
        let mut bytes = [tag; INLINE];
        bytes[..payload.len()].copy_from_slice(payload);
        Self(SmallVec::from_buf_and_len(bytes, payload.len() + 1))
    }

    #[inline]
    pub fn string(text: &str) -> Self {
        Self::scalar(text.as_bytes(), tag::STRING)
    }

    #[inline]
    pub fn number(number: Number) -> Self {
        let (payload, len, tag) = encode_number(number);
        // All eight bytes, since a copy of unknown length is a call.
        let mut bytes = [0; INLINE];
        bytes[..8].copy_from_slice(&payload);
        bytes[len] = tag;
        Self(SmallVec::from_buf_and_len(bytes, len + 1))
    }

    /// As [`Builder::integer`].
    pub fn integer(digits: &str) -> Self {
        match Number::from_digits(digits) {
            Some(number) => Self::number(number),
            None => Self::scalar(digits.as_bytes(), tag::BIG_INTEGER),
        }
    }

    #[inline]
    pub fn from_i128(value: i128) -> Self {
        match Number::from_integer(value) {
            Some(number) => Self::number(number),
            None => Self::integer(itoa::Buffer::new().format(value)),
        }
    }
}

impl From<ValueRef<'_>> for OwnedValue {
    #[inline]
    fn from(value: ValueRef<'_>) -> Self {
        Self(SmallVec::from_slice(value.0))
    }
}

impl Clone for OwnedValue {
    #[inline]
    fn clone(&self) -> Self {
        self.get().into()
    }
}

impl PartialEq for OwnedValue {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl Eq for OwnedValue {}

impl std::hash::Hash for OwnedValue {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.get().hash(state);
    }
}

impl fmt::Debug for OwnedValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn encode_number(number: Number) -> ([u8; 8], usize, u8) {
    match number {
        Number::Int(value) => {
            let len = match value {
                -0x80..0x80 => 1,
                -0x8000..0x8000 => 2,
                -0x8000_0000..0x8000_0000 => 4,
                _ => 8,
            };
            (value.to_le_bytes(), len, tag::INT)
        }
        Number::UInt(value) => (value.to_le_bytes(), 8, tag::UINT),
        Number::Float(value) => (value.to_le_bytes(), 8, tag::FLOAT),
    }
}

/// Where an open container starts in each of the builder's buffers.
#[derive(Clone, Copy, Default)]
struct Frame {
    bytes: usize,
    ends: usize,
    keys: usize,
}

/// Builds one value: `open`, then items (each after a `key`, in an object), then a `close_…`.
#[derive(Default)]
pub(crate) struct Builder {
    pub(super) bytes: Vec<u8>,
    /// Where each finished item of the open containers ends.
    ends: Vec<usize>,
    keys: Vec<u8>,
    frames: Vec<Frame>,
    shapes: shape::Cache,
}

thread_local! {
    static SPARE: Cell<Option<Box<Builder>>> = const { Cell::new(None) };
}

/// A builder that grew past this is freed rather than kept for the next use.
const SPARE_CAPACITY: usize = 64 << 10;

impl Builder {
    /// Lends an empty builder whose buffers are already allocated. Calls may nest.
    #[inline]
    pub fn with<R>(work: impl FnOnce(&mut Builder) -> R) -> R {
        let mut builder = Self::take_spare();
        let result = work(&mut builder);
        builder.keep_as_spare();
        result
    }

    fn take_spare() -> Box<Self> {
        let mut builder = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        builder.clear();
        builder
    }

    fn keep_as_spare(self: Box<Self>) {
        if self.bytes.capacity() <= SPARE_CAPACITY {
            // Fails only while the thread is ending.
            let _ = SPARE.try_with(|spare| spare.set(Some(self)));
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
        self.keys.clear();
        self.frames.clear();
    }

    /// Makes room for a changed copy of a value, so that a large one is not moved as it grows.
    #[inline]
    pub fn reserve_for(&mut self, old: Option<ValueRef<'_>>) {
        self.bytes.reserve(old.map_or(0, |old| old.0.len() + old.0.len() / 32));
    }

    /// The finished value.
    #[inline]
    pub fn value(&self) -> ValueRef<'_> {
        ValueRef(&self.bytes)
    }

    /// How many containers are open.
    #[inline]
    pub fn depth(&self) -> usize {
        self.frames.len()
    }

    #[inline(always)]
    fn end(&mut self, tag: u8) {
        self.bytes.push(tag);
        self.ends.push(self.bytes.len());
    }

    #[inline]
    pub fn null(&mut self) {
        self.end(tag::NULL);
    }

    #[inline]
    pub fn bool(&mut self, value: bool) {
        self.end(if value { tag::TRUE } else { tag::FALSE });
    }

    #[inline]
    pub fn number(&mut self, number: Number) {
        let (bytes, len, tag) = encode_number(number);
        let end = self.bytes.len() + len;
        self.bytes.extend_from_slice(&bytes);
        self.bytes.truncate(end);
        self.end(tag);
    }

    /// An integer of any size. `digits` must be spelled as in JSON.
    pub fn integer(&mut self, digits: &str) {
        if let Some(number) = Number::from_digits(digits) {
            return self.number(number);
        }
        self.bytes.extend_from_slice(digits.as_bytes());
        self.end(tag::BIG_INTEGER);
    }

    #[inline]
    pub fn string(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
        self.end(tag::STRING);
    }

    /// Copies a value that is already in our form.
    #[inline]
    pub fn copy(&mut self, value: ValueRef<'_>) {
        self.bytes.extend_from_slice(value.0);
        self.ends.push(self.bytes.len());
    }

    /// Copies neighbouring values of an object, without their keys.
    #[inline]
    pub fn copy_values(&mut self, object: Object<'_>, slots: std::ops::Range<usize>) {
        let ((bytes, ends), start) = (object.stretch(slots), self.bytes.len());
        self.bytes.extend_from_slice(bytes);
        self.ends.extend(ends.map(|end| start + end));
    }

    #[inline]
    pub fn open(&mut self) {
        self.frames.push(Frame {
            bytes: self.bytes.len(),
            ends: self.ends.len(),
            keys: self.keys.len(),
        });
    }

    #[inline]
    pub fn key(&mut self, key: &str) {
        self.keys.extend_from_slice(key.as_bytes());
        self.keys.push(SEPARATOR);
    }

    /// Takes back the item that was just written from `start` on, and makes it a key. The error
    /// says what it was instead of a string, number or boolean.
    pub(super) fn last_item_to_key(
        &mut self,
        start: usize,
    ) -> std::result::Result<(), &'static str> {
        let item = ValueRef(&self.bytes[start..]);
        match item.view() {
            View::String(text) => self.keys.extend_from_slice(text),
            View::Number(_) | View::BigInteger(_) | View::Bool(_) => {
                self.keys.extend(item.to_string().bytes())
            }
            _ => return Err(item.described()),
        }
        self.keys.push(SEPARATOR);
        self.bytes.truncate(start);
        self.ends.pop();
        Ok(())
    }

    /// A key and a copied value.
    #[inline]
    pub fn field(&mut self, key: &str, value: ValueRef<'_>) {
        self.key(key);
        self.copy(value);
    }

    /// A whole object of copied values.
    pub fn object<'v>(&mut self, fields: impl IntoIterator<Item = (&'v str, ValueRef<'v>)>) {
        self.open();
        fields.into_iter().for_each(|(key, value)| self.field(key, value));
        self.close_object();
    }

    /// A whole array of copied values.
    pub fn array<'v>(&mut self, items: impl IntoIterator<Item = ValueRef<'v>>) {
        self.open();
        items.into_iter().for_each(|item| self.copy(item));
        self.close_array();
    }

    pub fn close_array(&mut self) {
        let frame = self.frames.pop().unwrap_or_default();
        self.close(frame, tag::ARRAY, None);
    }

    /// A repeated key keeps its first place and its last value, as in JavaScript.
    pub fn close_object(&mut self) {
        let frame = self.frames.pop().unwrap_or_default();
        match self.shapes.number_for(&self.keys[frame.keys..], self.ends.len() - frame.ends) {
            Some(number) => self.close(frame, tag::SHAPED, Some(number)),
            None => self.close_without_shape(frame),
        }
        self.keys.truncate(frame.keys);
    }

    /// If the open object is `{"$integer": "…"}`, writes that integer in its place.
    #[inline]
    pub(super) fn close_as_integer(&mut self) -> bool {
        let Some(&frame) = self.frames.last() else { return false };
        if self.keys[frame.keys..].strip_suffix(&[SEPARATOR]) != Some(INTEGER_KEY.as_bytes()) {
            return false;
        }
        if ValueRef(&self.bytes[frame.bytes..]).as_str().and_then(BigInteger::parse).is_none() {
            return false;
        }
        self.frames.pop();
        self.keys.truncate(frame.keys);
        // The string's bytes are the integer's, but for the tag.
        self.bytes.pop();
        self.bytes.push(tag::BIG_INTEGER);
        true
    }

    /// Closes an object whose values were written without keys, one for each field of `like`.
    #[inline]
    pub fn close_object_like(&mut self, like: Object<'_>) {
        if let Some(number) = like.shape_number() {
            let frame = self.frames.pop().unwrap_or_default();
            return self.close(frame, tag::SHAPED, Some(number));
        }
        // One this large never gets a shape, and its keys are known to be distinct.
        if like.len() > shape::MAX_KEYS {
            let frame = self.frames.pop().unwrap_or_default();
            // They are stored as further items after its values.
            self.copy_values(like, like.len()..2 * like.len());
            return self.close(frame, tag::KEYED, None);
        }
        like.iter().for_each(|(key, _)| self.key(key));
        self.close_object();
    }

    #[cold]
    fn close_without_shape(&mut self, frame: Frame) {
        let signature = self.keys.split_off(frame.keys);
        let mut keys: Vec<&[u8]> = shape::keys_of(&signature).collect();
        if shape::has_repeats(&signature) {
            keys = self.drop_repeats(frame, &keys);
        }
        for key in keys {
            self.copy(ValueRef(key));
        }
        self.close(frame, tag::KEYED, None);
    }

    fn drop_repeats<'k>(&mut self, frame: Frame, keys: &[&'k [u8]]) -> Vec<&'k [u8]> {
        let (bytes, ends) = (self.bytes.split_off(frame.bytes), self.ends.split_off(frame.ends));
        let mut last = HashMap::with_capacity(keys.len());
        let mut start = 0;
        for (key, end) in keys.iter().zip(ends) {
            last.insert(*key, &bytes[start..end - frame.bytes]);
            start = end - frame.bytes;
        }
        let firsts = keys.iter().filter_map(|key| Some((*key, last.remove(key)?)));
        firsts
            .map(|(key, value)| {
                self.copy(ValueRef(value));
                key
            })
            .collect()
    }

    #[inline]
    fn close(&mut self, frame: Frame, tag: u8, shape: Option<u16>) {
        let ends = &self.ends[frame.ends..];
        let count = shape.is_none().then_some(ends.len());
        let offsets = ends.iter().rev().map(|end| end - frame.bytes).chain(count);
        let log_width = match (self.bytes.len() - frame.bytes).max(ends.len()) {
            ..0x100 => {
                self.bytes.extend(offsets.map(|offset| offset as u8));
                0
            }
            0x100..0x1_0000 => {
                self.bytes.extend(offsets.flat_map(|offset| (offset as u16).to_le_bytes()));
                1
            }
            _ => {
                self.bytes.extend(offsets.flat_map(|offset| (offset as u32).to_le_bytes()));
                2
            }
        };
        if let Some(number) = shape {
            self.bytes.extend_from_slice(&number.to_le_bytes());
        }
        self.ends.truncate(frame.ends);
        self.end(tag | log_width);
    }
}
