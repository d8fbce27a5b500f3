//! A client's JSON, read without loss: serde_json's own `Value` parser rounds large integers.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::{Document, ValueRef};

/// Any JSON value, with every digit and its keys in order.
pub(crate) struct Exact(Document);

impl Exact {
    /// The error is the cause alone.
    pub fn parse(text: &str) -> Result<Self, String> {
        Self::new(serde_json::from_str(text).map_err(|error| error.to_string())?)
    }

    pub fn new(json: &RawValue) -> Result<Self, String> {
        let wrapped = format!(r#"{{"":{json}}}"#);
        wrapped.parse().map(Self).map_err(|error| error.to_string())
    }

    pub fn get(&self) -> ValueRef<'_> {
        self.0.root().field("").expect("`new` wrote this field")
    }

    /// The form that filters, joins and the like take.
    pub fn to_value(&self) -> Value {
        self.get().to_value()
    }
}

/// For `deserialize_with`, on an optional field.
pub(crate) fn optional<'de, D: Deserializer<'de>, T: From<Value>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    let Some(json) = Option::<&RawValue>::deserialize(from)? else { return Ok(None) };
    Ok(Some(Exact::new(json).map_err(D::Error::custom)?.to_value().into()))
}
