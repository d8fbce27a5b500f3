//! What names a document within its collection.

use std::cmp::Ordering;
use std::fmt;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use super::big::BigInteger;
use super::builder::OwnedValue;
use super::number::Number;
use super::value::{ValueRef, tag};

/// The key of the object that stands for a temporary id in JSON.
pub(super) const TEMPORARY_KEY: &str = "$temporary";

/// A document's id: usually a string or an integer. `1` and `"1"` are different ids.
///
/// A row that has no id in the file, or repeats an earlier row's, gets a *temporary* id. It is
/// never written to the file and means nothing to another process. In JSON it is
/// `{"$temporary": n}`, which converts back.
///
/// An integer id may have any size. Beyond 64 bits it converts from `i128` and `u128`, and from
/// JSON text by `serde_json::from_str::<Id>`.
///
/// ```
/// use rilldb::Id;
///
/// assert_eq!(Id::from(7).as_i64(), Some(7));
/// assert_ne!(Id::from(7), Id::from("7"));
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Id(OwnedValue);

/// A float this large may be an integer that somebody rounded, and would pass for its neighbour.
fn is_exact(value: ValueRef<'_>) -> bool {
    match value.number() {
        Some(Number::Float(float)) => float.abs() < i64::MAX as f64,
        Some(_) => true,
        None => value.fields().map(|(_, field)| field).chain(value.items()).all(is_exact),
    }
}

impl Id {
    pub(crate) fn fresh_temporary() -> Self {
        // From a random start, so that an id that a client kept across a restart names no row.
        // 52 bits leave it exact in JavaScript.
        static NEXT: LazyLock<AtomicU64> =
            LazyLock::new(|| AtomicU64::new(uuid::Uuid::new_v4().as_u128() as u64 % (1 << 52)));
        Self::temporary(NEXT.fetch_add(1, Relaxed))
    }

    fn temporary(number: u64) -> Self {
        Self(OwnedValue::scalar(&number.to_le_bytes(), tag::TEMPORARY))
    }

    /// Whether a field with this value can serve as a stored document's id.
    #[inline]
    pub(crate) fn accepts(value: ValueRef<'_>) -> bool {
        value.string_bytes().is_some()
            || !value.is_null()
                && !value.is_array()
                && value.field(TEMPORARY_KEY).is_none()
                && is_exact(value)
    }

    /// The integer, of any size, whose digits are exactly this text.
    pub(crate) fn integer(text: &str) -> Option<Self> {
        let is_integer = text.parse::<i128>().is_ok_and(|number| number.to_string() == text)
            || BigInteger::parse(text).is_some();
        is_integer.then(|| Self(OwnedValue::integer(text)))
    }

    pub(crate) fn may_be_rounded(&self) -> bool {
        !is_exact(self.get())
    }

    #[inline]
    pub(crate) fn get(&self) -> ValueRef<'_> {
        self.0.get()
    }

    /// Whether the id was made up for a row that has none of its own.
    pub fn is_temporary(&self) -> bool {
        self.get().temporary().is_some()
    }

    /// The id, if it is a string.
    pub fn as_str(&self) -> Option<&str> {
        self.get().as_str()
    }

    /// The id, if it is an integer that fits.
    pub fn as_i64(&self) -> Option<i64> {
        self.get().as_i64()
    }

    /// The id as JSON, which converts back. An integer beyond 64 bits is `{"$integer": "…"}`; see
    /// [`Document::to_value`](crate::Document::to_value).
    pub fn to_value(&self) -> Value {
        self.get().to_value()
    }
}

impl From<ValueRef<'_>> for Id {
    #[inline]
    fn from(value: ValueRef<'_>) -> Self {
        match value.field(TEMPORARY_KEY).and_then(ValueRef::as_u64) {
            Some(number) => Self::temporary(number),
            None => Self(value.into()),
        }
    }
}

/// A value that cannot be stored gives `null`, which is no document's id.
impl From<&Value> for Id {
    fn from(value: &Value) -> Self {
        OwnedValue::from_serialize(value)
            .map_or_else(|_| ValueRef::NULL.into(), |value| value.get().into())
    }
}

impl From<Value> for Id {
    fn from(value: Value) -> Self {
        Self::from(&value)
    }
}

impl From<&Id> for Id {
    fn from(id: &Id) -> Self {
        id.clone()
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        Self(OwnedValue::string(text))
    }
}

impl From<&String> for Id {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for Id {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

macro_rules! from_integer {
    ($($integer:ty)*) => {$(
        impl From<$integer> for Id {
            fn from(value: $integer) -> Self {
                Self(OwnedValue::from_i128(value.into()))
            }
        }
    )*};
}
from_integer!(i32 i64 i128 u32 u64);

impl From<u128> for Id {
    fn from(value: u128) -> Self {
        Self(OwnedValue::integer(itoa::Buffer::new().format(value)))
    }
}

impl From<usize> for Id {
    fn from(value: usize) -> Self {
        (value as u64).into()
    }
}

impl From<Id> for Value {
    fn from(id: Id) -> Self {
        id.to_value()
    }
}

/// The order of values in a sort, with temporary ids first.
impl Ord for Id {
    fn cmp(&self, other: &Self) -> Ordering {
        if self == other {
            return Ordering::Equal;
        }
        let (a, b) = (self.get(), other.get());
        // Two spellings of one date are different ids.
        let by_text = || a.to_string().cmp(&b.to_string());
        a.compare(b).then(a.temporary().cmp(&b.temporary())).then_with(by_text)
    }
}

impl PartialOrd for Id {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.get().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        OwnedValue::from_deserializer(deserializer).map(|value| value.get().into())
    }
}

/// A string without its quotes; anything else as JSON.
impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_str() {
            Some(text) => f.pad(text),
            None => f.pad(&self.get().to_string()),
        }
    }
}

/// JSON.
impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.get())
    }
}
