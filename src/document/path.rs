//! Field paths, compiled so that following one costs no comparison of keys.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use smallvec::SmallVec;
use smol_str::SmolStr;

use super::MAX_DEPTH;
use super::value::{Object, ValueRef};
use crate::error::{Error, Result};

/// One step of a path: a key, which may also be read as an array position.
#[derive(Debug)]
pub(crate) struct Segment {
    name: SmolStr,
    /// The last shape met (high half) and what the key is in it (low half: 0 for nothing met
    /// yet, `ABSENT`, or the slot plus 2).
    memo: AtomicU32,
}

const ABSENT: u32 = 1;

impl Segment {
    #[inline]
    pub fn new(name: &str) -> Self {
        Self { name: SmolStr::new(name), memo: AtomicU32::new(0) }
    }

    #[inline]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The array position that the name spells, without sign or leading zeros.
    #[inline]
    pub fn position(&self) -> Option<usize> {
        match self.name.as_bytes() {
            [b'0'] | [b'1'..=b'9', ..] => self.name.parse().ok(),
            _ => None,
        }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn slot_in(&self, object: Object<'_>) -> Option<usize> {
        let memo = self.memo.load(Relaxed);
        if object.shape_number() == Some((memo >> 16) as u16) && memo & 0xFFFF != 0 {
            return (memo as usize & 0xFFFF).checked_sub(2);
        }
        self.search(object)
    }

    fn search(&self, object: Object<'_>) -> Option<usize> {
        let slot = object.slot_of(&self.name);
        if let Some(shape) = object.shape_number() {
            let found = slot.map_or(ABSENT, |slot| slot as u32 + 2);
            self.memo.store(u32::from(shape) << 16 | found, Relaxed);
        }
        slot
    }

    #[inline(always)]
    pub fn field_of<'a>(&self, object: Object<'a>) -> Option<ValueRef<'a>> {
        self.slot_in(object).map(|slot| object.value_at(slot))
    }

    /// The field, if `value` has it and is of the shape that was last met.
    #[inline(always)]
    pub fn known_field_of<'a>(&self, value: ValueRef<'a>) -> Option<ValueRef<'a>> {
        let memo = self.memo.load(Relaxed);
        value.field_in_shape((memo >> 16) as u16, (memo as usize & 0xFFFF).checked_sub(2)?)
    }

    /// The object's field of this name, or the array's item at this position.
    pub fn child_of<'a>(&self, value: ValueRef<'a>) -> Option<ValueRef<'a>> {
        match value.object() {
            Some(object) => self.field_of(object),
            None => value.array()?.get(self.position()?),
        }
    }
}

impl Clone for Segment {
    fn clone(&self) -> Self {
        Self { name: self.name.clone(), memo: AtomicU32::new(self.memo.load(Relaxed)) }
    }
}

impl PartialEq for Segment {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Segment {}

impl Hash for Segment {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// The keys of a dotted path. Before a dot, each pair of backslashes stands for one, and one that
/// is left over makes the dot part of the key. Any other backslash is itself.
pub(crate) fn split_path(dotted: &str) -> impl Iterator<Item = Cow<'_, str>> {
    let mut pieces = dotted.split('.').peekable();
    std::iter::from_fn(move || {
        let mut piece = pieces.next()?;
        let mut key = Cow::Borrowed("");
        while piece.ends_with('\\') && pieces.peek().is_some() {
            let backslashes = piece.len() - piece.trim_end_matches('\\').len();
            key += &piece[..piece.len() - backslashes.div_ceil(2)];
            if backslashes.is_multiple_of(2) {
                return Some(key);
            }
            key += ".";
            piece = pieces.next()?;
        }
        key += piece;
        Some(key)
    })
}

/// At least one segment, and at most `MAX_DEPTH`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Path(SmallVec<[Segment; 1]>);

impl Path {
    /// Splits as [`split_path`] does.
    #[inline]
    pub fn parse(dotted: &str) -> Result<Self> {
        if !dotted.bytes().any(|byte| byte == b'.') {
            return Ok(Self::key(dotted));
        }
        Self::from_keys(split_path(dotted))
    }

    /// A top-level key, taken literally.
    #[inline]
    pub fn key(key: &str) -> Self {
        Self(SmallVec::from_buf([Segment::new(key)]))
    }

    /// Keys taken literally.
    pub fn from_keys(keys: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let segments: SmallVec<_> =
            keys.into_iter().take(MAX_DEPTH + 1).map(|key| Segment::new(key.as_ref())).collect();
        match segments.len() {
            0 => Err(Error::query("a path needs at least one key")),
            1..=MAX_DEPTH => Ok(Self(segments)),
            _ => Err(Error::query(format!(
                "the path that starts with `{}` has more than {MAX_DEPTH} parts",
                segments[0].name()
            ))),
        }
    }

    #[inline]
    pub fn segments(&self) -> &[Segment] {
        &self.0
    }

    /// The top-level key.
    #[inline]
    pub fn head(&self) -> &str {
        self.0[0].name()
    }

    /// Whether the path is this one top-level key.
    #[inline]
    pub fn is_key(&self, key: &str) -> bool {
        self.0.len() == 1 && self.head() == key
    }

    /// The value, if the path is one key and [`Segment::known_field_of`] finds it.
    #[inline(always)]
    pub fn known<'a>(&self, root: ValueRef<'a>) -> Option<ValueRef<'a>> {
        let [only] = &self.0[..] else { return None };
        only.known_field_of(root)
    }

    /// As [`get`](Self::get), for a loop over many documents.
    #[inline(always)]
    pub fn get_often<'a>(&self, root: ValueRef<'a>) -> Option<ValueRef<'a>> {
        self.known(root).or_else(|| self.get(root))
    }

    /// The one value at the path. Arrays are entered by position only.
    #[inline]
    pub fn get<'a>(&self, root: ValueRef<'a>) -> Option<ValueRef<'a>> {
        self.0.iter().try_fold(root, |value, segment| segment.child_of(value))
    }
}

/// The text that parses to the path.
impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        let add_dot = |text: &mut String, dot: &str| {
            let backslashes = text.len() - text.trim_end_matches('\\').len();
            text.extend(std::iter::repeat_n('\\', backslashes));
            text.push_str(dot);
        };
        for (depth, segment) in self.0.iter().enumerate() {
            if depth > 0 {
                add_dot(&mut text, ".");
            }
            for letter in segment.name().chars() {
                if letter == '.' { add_dot(&mut text, "\\.") } else { text.push(letter) }
            }
        }
        f.write_str(&text)
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{self}`")
    }
}
