//! `doc["name"]`. Indexing must give a reference, so this is a `ValueRef` in the shape of a slice.

use std::fmt;
use std::ops::Index;

use ref_cast::{RefCastCustom, ref_cast_custom};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use super::builder::OwnedValue;
use super::doc::Document;
use super::value::ValueRef;
use crate::error::Result;

/// What `doc["name"]` gives: a part of a [`Document`], or `null` if there is none.
///
/// A key that no field has is tried as a dotted path. Like `str`, it has no size of its own, so
/// it takes a `&` to print it or keep it in a variable.
///
/// ```
/// use rilldb::{Document, json};
///
/// let doc = Document::try_from(json!({"name": "Ann", "age": 31, "pets": [{"kind": "cat"}]}))?;
/// assert!(doc["name"] == "Ann" && doc["age"] == 31);
/// assert_eq!(doc["pets"][0]["kind"].as_str(), Some("cat"));
/// assert!(doc["email"].is_null());
/// assert_eq!(format!("{}", &doc["pets"]), r#"[{"kind":"cat"}]"#);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(RefCastCustom)]
#[repr(transparent)]
pub struct ValueSlice([u8]);

macro_rules! readers {
    ($($method:ident -> $output:ty;)*) => {$(
        #[doc = concat!("As [`ValueRef::", stringify!($method), "`].")]
        pub fn $method(&self) -> $output {
            self.value().$method()
        }
    )*};
}

impl ValueSlice {
    #[ref_cast_custom]
    fn from_bytes(bytes: &[u8]) -> &Self;

    fn or_null(value: Option<ValueRef<'_>>) -> &Self {
        Self::from_bytes(value.unwrap_or(ValueRef::NULL).0)
    }

    fn value(&self) -> ValueRef<'_> {
        ValueRef(&self.0)
    }

    readers! {
        is_null -> bool;
        is_array -> bool;
        is_object -> bool;
        as_bool -> Option<bool>;
        as_i64 -> Option<i64>;
        as_u64 -> Option<u64>;
        as_f64 -> Option<f64>;
        as_str -> Option<&str>;
        items -> impl Iterator<Item = ValueRef<'_>>;
        fields -> impl Iterator<Item = (&str, ValueRef<'_>)>;
        to_value -> Value;
    }

    /// As [`ValueRef::deserialize`].
    pub fn deserialize<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        self.value().deserialize()
    }

    fn equals(&self, other: &(impl Serialize + ?Sized)) -> bool {
        OwnedValue::from_serialize(other).is_ok_and(|other| self.value() == other.get())
    }
}

impl Index<&str> for Document {
    type Output = ValueSlice;

    fn index(&self, key: &str) -> &ValueSlice {
        &ValueSlice::from_bytes(self.root().0)[key]
    }
}

impl Index<&str> for ValueSlice {
    type Output = Self;

    fn index(&self, key: &str) -> &Self {
        Self::or_null(self.value().field(key).or_else(|| self.value().get(key)))
    }
}

impl Index<usize> for ValueSlice {
    type Output = Self;

    fn index(&self, position: usize) -> &Self {
        Self::or_null(self.value().array().and_then(|array| array.get(position)))
    }
}

/// As documents are compared: `1` equals `1.0`, and the order of keys does not count.
impl PartialEq for ValueSlice {
    fn eq(&self, other: &Self) -> bool {
        self.value() == other.value()
    }
}

impl Eq for ValueSlice {}

/// It is also compared behind a reference, which is how a variable holds it.
macro_rules! compared_with {
    ($($other:ty),*) => {$(
        impl PartialEq<$other> for ValueSlice {
            fn eq(&self, other: &$other) -> bool {
                self.equals(other)
            }
        }

        impl PartialEq<$other> for &ValueSlice {
            fn eq(&self, other: &$other) -> bool {
                self.equals(other)
            }
        }
    )*};
}
compared_with!(str, String, Value, bool, i8, i16, i32, i64, u8, u16, u32, u64, usize, f32, f64);

impl PartialEq<&str> for ValueSlice {
    fn eq(&self, other: &&str) -> bool {
        self.equals(*other)
    }
}

impl Serialize for ValueSlice {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.value().serialize(serializer)
    }
}

/// Compact JSON; `{:#}` indents it.
impl fmt::Display for ValueSlice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl fmt::Debug for ValueSlice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}
