//! A document: one shared allocation that holds an object and says what its id is.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use super::builder::{Builder, OwnedValue};
use super::id::Id;
use super::order::same_fields;
use super::value::{ValueRef, tag};
use crate::error::{Error, Result};

/// The names that are taken for an id field, most preferred first.
pub(crate) const STANDARD_ID_FIELDS: [&str; 4] = ["_id", "id", "$id", "$idbID"];

/// How many documents are worth [touching](Document::touch) in a row.
pub(crate) const BATCH: usize = 32;

// The first byte is the slot of the id field, or one of these.
/// A temporary id follows.
const TEMPORARY: u8 = 253;
const TEMPORARY_LEN: usize = 9;
/// A four-byte length and an id follow.
const EXPLICIT: u8 = 254;
const NO_ID: u8 = 255;

/// An immutable JSON object in a compact form. Cloning it copies a pointer.
///
/// Two documents are equal when their fields are, in any order; `1` equals `1.0`.
///
/// ```
/// use rilldb::{Document, json};
///
/// let doc = Document::try_from(json!({"_id": 7, "owner": {"name": "Ann"}}))?;
/// assert_eq!(doc.id(), 7.into());
/// assert_eq!(doc.get("owner.name").and_then(|name| name.as_str()), Some("Ann"));
/// assert_eq!(doc.to_string(), r#"{"_id":7,"owner":{"name":"Ann"}}"#);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone)]
pub struct Document(Arc<[u8]>);

impl Document {
    fn assemble(header: &[u8], id: &[u8], object: ValueRef<'_>) -> Self {
        // An unoptimised build takes far longer over the zeros below than over a second copy.
        if cfg!(debug_assertions) && object.0.len() > 64 << 10 {
            return Self([header, id, object.0].concat().into());
        }
        let start = header.len() + id.len();
        let mut bytes: Arc<[u8]> = std::iter::repeat_n(0, start + object.0.len()).collect();
        if let Some(bytes) = Arc::get_mut(&mut bytes) {
            bytes[..header.len()].copy_from_slice(header);
            bytes[header.len()..start].copy_from_slice(id);
            bytes[start..].copy_from_slice(object.0);
        }
        Self(bytes)
    }

    /// `object` must be an object. `id` need not be among its fields.
    pub(crate) fn with_id(object: ValueRef<'_>, id: ValueRef<'_>) -> Self {
        if id.0.last() == Some(&tag::TEMPORARY) {
            return Self::assemble(&[TEMPORARY], id.0, object);
        }
        let [a, b, c, d] = (id.0.len() as u32).to_le_bytes();
        Self::assemble(&[EXPLICIT, a, b, c, d], id.0, object)
    }

    /// The document whose id is the value of `field`, if that can be an id.
    pub(crate) fn with_id_field(object: ValueRef<'_>, field: &str) -> Option<Self> {
        let fields = object.object()?;
        let slot = fields.slot_of(field)?;
        let id = fields.value_at(slot);
        Id::accepts(id).then(|| match u8::try_from(slot) {
            Ok(slot @ ..TEMPORARY) => Self::assemble(&[slot], &[], object),
            _ => Self::with_id(object, id),
        })
    }

    pub(crate) fn with_temporary_id(object: ValueRef<'_>) -> Self {
        Self::with_id(object, Id::fresh_temporary().get())
    }

    /// A document of no collection yet. Its id is the first standard id field that it has.
    #[inline]
    pub(crate) fn loose(object: ValueRef<'_>) -> Self {
        let named = STANDARD_ID_FIELDS.iter().find_map(|field| Self::with_id_field(object, field));
        named.unwrap_or_else(|| Self::assemble(&[NO_ID], &[], object))
    }

    /// Other contents under this document's id.
    pub(crate) fn with_contents(&self, object: ValueRef<'_>) -> Self {
        let (slot, id) = (self.0[0], self.id_value());
        let in_place = |fields: super::Object<'_>| {
            usize::from(slot) < fields.len() && fields.value_at(slot.into()).0 == id.0
        };
        if slot < TEMPORARY && object.object().is_some_and(in_place) {
            return Self::assemble(&[slot], &[], object);
        }
        Self::with_id(object, id)
    }

    /// The same document without some top-level fields.
    pub(crate) fn without(&self, unwanted: impl Fn(&str) -> bool) -> Self {
        if !self.root().fields().any(|(key, _)| unwanted(key)) {
            return self.clone();
        }
        Builder::with(|out| {
            out.object(self.root().fields().filter(|(key, _)| !unwanted(key)));
            self.with_contents(out.value())
        })
    }

    /// The same document with a top-level field set, in its old place or at the end.
    pub(crate) fn with_field(&self, key: &str, value: ValueRef<'_>) -> Self {
        Builder::with(|out| {
            let added = self.root().field(key).is_none().then_some((key, value));
            out.object(
                self.root()
                    .fields()
                    .map(|(name, old)| (name, if name == key { value } else { old }))
                    .chain(added),
            );
            self.with_contents(out.value())
        })
    }

    /// `object` under `id`, which is stored in `field`: in its old place, or else first.
    pub(crate) fn with_new_id(object: ValueRef<'_>, field: &str, id: ValueRef<'_>) -> Self {
        Builder::with(|out| {
            let added = object.field(field).is_none().then_some((field, id));
            out.object(added.into_iter().chain(
                object.fields().map(|(name, old)| (name, if name == field { id } else { old })),
            ));
            Self::with_id_field(out.value(), field)
                .unwrap_or_else(|| Self::with_id(out.value(), id))
        })
    }

    #[inline(never)] // So that an application links to our copy for `Value`, and compiles none.
    pub(crate) fn from_serialize(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        Builder::with(|builder| {
            builder.serialize(value).and_then(|()| Self::of_object(builder.value()))
        })
    }

    fn of_object(value: ValueRef<'_>) -> Result<Self> {
        if !value.is_object() {
            return Err(Error::document(format!(
                "a document must be a JSON object, but this is {}",
                value.described()
            )));
        }
        Ok(Self::loose(value))
    }

    /// Starts to bring the document into the cache. Several such reads in a row overlap.
    #[inline(always)]
    pub(crate) fn touch(&self) {
        std::hint::black_box(self.0.first().zip(self.0.last()).map(|(a, b)| a ^ b));
    }

    /// As [`touch`](Self::touch), for the whole of a small document. Where documents lie one after
    /// another, that makes one steady read of them, which memory serves fastest.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(crate) fn touch_widely(&self) {
        const LINE: usize = 64;
        let Some(last) = self.0.len().checked_sub(1) else { return };
        let before = |lines: usize| self.0[last.saturating_sub(lines * LINE)];
        std::hint::black_box(self.0[0] ^ before(2) ^ before(1) ^ before(0));
    }

    /// As [`touch`](Self::touch), for one that is about to be cloned or dropped.
    #[inline(always)]
    pub(crate) fn touch_count(&self) {
        std::hint::black_box(Arc::strong_count(&self.0));
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn header_len(&self) -> usize {
        match *self.0 {
            [..TEMPORARY, ..] => 1,
            [TEMPORARY, ..] => 1 + TEMPORARY_LEN,
            [EXPLICIT, a, b, c, d, ..] => 5 + u32::from_le_bytes([a, b, c, d]) as usize,
            _ => 1,
        }
    }

    /// The id without a copy; `null` for a loose document that has none.
    #[inline]
    pub(crate) fn id_value(&self) -> ValueRef<'_> {
        match self.0[0] {
            NO_ID => ValueRef::NULL,
            TEMPORARY => ValueRef(&self.0[1..self.header_len()]),
            EXPLICIT => ValueRef(&self.0[5..self.header_len()]),
            slot => {
                self.root().object().map_or(ValueRef::NULL, |fields| fields.value_at(slot.into()))
            }
        }
    }

    #[inline]
    pub(crate) fn has_temporary_id(&self) -> bool {
        self.0[0] == TEMPORARY
    }

    /// Whether both are the same allocation.
    #[inline]
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The size in memory, which is close to that of minified JSON without its keys.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.0.len()
    }

    /// The id, even if a projection left its field out or the id is temporary. It is `null` for a
    /// document that was never stored and has no id field.
    pub fn id(&self) -> Id {
        self.id_value().into()
    }

    /// The whole document as a borrowed value, to list its fields or reach keys that contain dots.
    #[inline(always)]
    pub fn root(&self) -> ValueRef<'_> {
        ValueRef(&self.0[self.header_len()..])
    }

    /// The value at a dotted path such as `owner.name` or `tags.0`.
    ///
    /// ```
    /// # use rilldb::{Document, json};
    /// let doc = Document::try_from(json!({"tags": ["db", "rust"]}))?;
    /// assert_eq!(doc.get("tags.1").and_then(|tag| tag.as_str()), Some("rust"));
    /// assert!(doc.get("owner.name").is_none());
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// For `null` in place of `None`, index the document: `doc["owner"]["name"]`.
    pub fn get(&self, path: &str) -> Option<ValueRef<'_>> {
        self.root().get(path)
    }

    /// A copy as a [`Value`].
    ///
    /// A `Value`'s numbers end at 64 bits. A larger integer is never rounded: it becomes
    /// `{"$integer": "…"}`, which is that integer again in a document, a filter, an update or an
    /// id. To print plain digits, print or serialize the document itself.
    ///
    /// ```
    /// use rilldb::{Document, json};
    ///
    /// let doc: Document = r#"{"sim":89000000000000000721}"#.parse()?;
    /// assert_eq!(doc.to_value(), json!({"sim": {"$integer": "89000000000000000721"}}));
    /// assert_eq!(Document::try_from(doc.to_value())?.to_string(), r#"{"sim":89000000000000000721}"#);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn to_value(&self) -> Value {
        self.root().to_value()
    }

    /// Reads the document as a `T`, which may borrow strings from it. The error names the id and
    /// the field.
    ///
    /// ```
    /// # use rilldb::{Document, json};
    /// #[derive(serde::Deserialize)]
    /// struct User<'a> {
    ///     name: &'a str,
    /// }
    ///
    /// let doc = Document::try_from(json!({"name": "Ann", "age": 31}))?;
    /// assert_eq!(doc.deserialize::<User>()?.name, "Ann");
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn deserialize<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        self.root()
            .deserialize()
            .map_err(|error| error.within(format_args!("document {}", self.id_value())))
    }
}

impl TryFrom<Value> for Document {
    type Error = Error;

    fn try_from(value: Value) -> Result<Self> {
        Self::from_serialize(&value)
    }
}

/// Parses a JSON object, keeping the order of its keys and integers of any size, which a [`Value`]
/// does not.
impl std::str::FromStr for Document {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Builder::with(|builder| {
            super::Parser::new(text).whole(builder).map_err(|error| {
                let column = text[..error.offset].chars().count() + 1;
                Error::document(format!("invalid JSON at character {column}: {}", error.message))
            })?;
            Self::of_object(builder.value())
        })
    }
}

impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        if self.is(other) {
            return true;
        }
        match self.root().object().zip(other.root().object()) {
            Some((ours, theirs)) => same_fields(ours, theirs),
            None => self.root() == other.root(),
        }
    }
}

impl Eq for Document {}

impl PartialEq<Value> for Document {
    fn eq(&self, other: &Value) -> bool {
        Self::from_serialize(other).is_ok_and(|other| *self == other)
    }
}

impl Serialize for Document {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.root().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Self::of_object(OwnedValue::from_deserializer(deserializer)?.get())
            .map_err(serde::de::Error::custom)
    }
}

/// Compact JSON; `{:#}` indents it.
impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root().fmt(f)
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
