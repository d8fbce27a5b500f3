//! Any JSON value with its keys in order, and integers of any size. A `serde_json::Value` would
//! sort the first, and print the second as objects.

use std::fmt;

use rilldb::{Id, Value, json};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Clone, Debug, PartialEq)]
pub enum Json {
    Scalar(Value),
    /// Beyond 64 bits.
    Integer(Id),
    Array(Vec<Json>),
    Object(Vec<(String, Json)>),
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Scalar(value) => value.serialize(serializer),
            Self::Integer(integer) => integer.serialize(serializer),
            Self::Array(items) => items.serialize(serializer),
            Self::Object(fields) => {
                serializer.collect_map(fields.iter().map(|(key, value)| (key, value)))
            }
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

macro_rules! scalars {
    ($($method:ident $kind:ty;)*) => {$(
        fn $method<E>(self, value: $kind) -> Result<Json, E> {
            Ok(Json::Scalar(value.into()))
        }
    )*};
}

impl<'de> Visitor<'de> for AnyValue {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    scalars!(visit_bool bool; visit_i64 i64; visit_u64 u64; visit_f64 f64; visit_str &str;);

    fn visit_i128<E>(self, value: i128) -> Result<Json, E> {
        Ok(Json::Integer(value.into()))
    }

    fn visit_u128<E>(self, value: u128) -> Result<Json, E> {
        Ok(Json::Integer(value.into()))
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Scalar(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Json::Array)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Json, A::Error> {
        let fields: Vec<(String, Json)> =
            std::iter::from_fn(|| fields.next_entry().transpose()).collect::<Result<_, _>>()?;
        // This is how an integer beyond 128 bits arrives.
        if let [(key, Json::Scalar(Value::String(digits)))] = &fields[..]
            && key == "$integer"
            && let integer = Id::from(json!({key: digits}))
            && integer.to_string() == *digits
        {
            return Ok(Json::Integer(integer));
        }
        Ok(Json::Object(fields))
    }
}
