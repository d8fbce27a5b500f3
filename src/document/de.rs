//! From our form straight into any `Deserialize` type.

use std::cmp::Ordering;

use serde::de::value::{
    BorrowedStrDeserializer, Error as DeError, MapAccessDeserializer, MapDeserializer,
    SeqDeserializer,
};
use serde::de::{Deserialize, Deserializer, Error as _, IntoDeserializer, Unexpected, Visitor};
use serde::forward_to_deserialize_any;

use super::big::{BigInteger, INTEGER_KEY};
use super::foreign::{
    NUMBER_TEXT, RAW_TEXT, is_same_type, refuses_128_bits, value_holds_any_integer,
};
use super::number::Number;
use super::value::{Object, ValueRef, View, text};
use crate::error::{Error, ErrorKind};

impl<'a> ValueRef<'a> {
    /// Reads the value as a `T`, which may borrow strings from it. The error names the field.
    pub fn deserialize<T: Deserialize<'a>>(self) -> crate::error::Result<T> {
        T::deserialize(Reader::<AS_STORED>(self)).or_else(|_| {
            // Tracking the path is slow, so only a second attempt does it.
            serde_path_to_error::deserialize(Reader::<BY_VALUE>(self)).map_err(|error| {
                let mismatch = Error::new(ErrorKind::TypeMismatch, error.inner().to_string());
                match error.path().iter().len() {
                    0 => mismatch,
                    _ => mismatch.within(format_args!("field `{}`", error.path())),
                }
            })
        })
    }

    /// For our own records, which need neither a second attempt nor the code of one.
    pub(crate) fn read_as<T: Deserialize<'a>>(self) -> Option<T> {
        T::deserialize(Reader::<AS_STORED>(self)).ok()
    }
}

/// Under `flatten`, `untagged` and `tag`, serde takes a number before it knows which type wants
/// it, and never converts a float to an integer. `NUMBERS` says what it gets there.
#[derive(Clone, Copy)]
struct Reader<'a, const NUMBERS: u8>(ValueRef<'a>);

const AS_STORED: u8 = 0;
/// `2.0` as an integer, and an integer beyond 64 bits as a float if that is exactly the same.
const BY_VALUE: u8 = 1;

/// An object's key, which a map may want as a number or a boolean.
struct KeyReader<'a>(&'a str);

impl<'a, const NUMBERS: u8> IntoDeserializer<'a, DeError> for Reader<'a, NUMBERS> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'a> IntoDeserializer<'a, DeError> for KeyReader<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'a, const NUMBERS: u8> Reader<'a, NUMBERS> {
    fn entries(
        object: Object<'a>,
    ) -> MapDeserializer<'a, impl Iterator<Item = (KeyReader<'a>, Self)>, DeError> {
        MapDeserializer::new(object.iter().map(|(key, value)| (KeyReader(key), Self(value))))
    }

    /// `2.0` is the integer 2 here, as everywhere else.
    fn integer<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        if let Some(value) = self.0.as_i64() {
            return visitor.visit_i64(value);
        }
        if let Some(value) = self.0.as_u64() {
            return visitor.visit_u64(value);
        }
        match self.0.view() {
            View::BigInteger(big) => visit_128_bits(big.digits(), visitor),
            View::Number(Number::Float(value)) if value.fract() == 0.0 && value.abs() < 1e39 => {
                visit_128_bits(&format!("{value:.0}"), visitor)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn float<V: Visitor<'a>>(self, limit: f64, visitor: V) -> Result<V::Value, DeError> {
        match self.0.view() {
            View::Number(Number::Float(value)) => visitor.visit_f64(value),
            View::BigInteger(big) if big.to_f64().abs() <= limit => visitor.visit_f64(big.to_f64()),
            View::BigInteger(big) => Err(out_of_range(big.digits(), &visitor)),
            _ => self.deserialize_any(visitor),
        }
    }

    /// For a visitor that did not say what it wants. No digit is lost.
    #[cold]
    fn big_integer<V: Visitor<'a>>(big: BigInteger<'a>, visitor: V) -> Result<V::Value, DeError> {
        let digits = big.digits();
        let is_limited = refuses_128_bits::<V::Value>();
        if !is_limited && (digits.parse::<u128>().is_ok() || digits.parse::<i128>().is_ok()) {
            return visit_128_bits(digits, visitor);
        }
        if NUMBERS == BY_VALUE
            && let (float, Ordering::Equal) = big.rounded()
        {
            return visitor.visit_f64(float);
        }
        let key = if is_limited && value_holds_any_integer() { NUMBER_TEXT } else { INTEGER_KEY };
        visit_entry(key, digits, visitor)
    }
}

fn visit_128_bits<'a, V: Visitor<'a>>(digits: &str, visitor: V) -> Result<V::Value, DeError> {
    match (digits.parse(), digits.parse()) {
        (Ok(value), _) => visitor.visit_u128(value),
        (_, Ok(value)) => visitor.visit_i128(value),
        _ => Err(out_of_range(digits, &visitor)),
    }
}

fn out_of_range(digits: &str, wanted: &dyn serde::de::Expected) -> DeError {
    let found = format!("an integer of {} digits", digits.trim_start_matches('-').len());
    DeError::invalid_value(Unexpected::Other(&found), wanted)
}

fn visit_entry<'a, V: Visitor<'a>>(key: &str, text: &str, visitor: V) -> Result<V::Value, DeError> {
    visitor.visit_map(MapDeserializer::new(std::iter::once((key, text))))
}

macro_rules! integers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
            self.integer(visitor)
        }
    )*};
}

impl<'a, const NUMBERS: u8> Deserializer<'a> for Reader<'a, NUMBERS> {
    type Error = DeError;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        match self.0.view() {
            View::Null => visitor.visit_unit(),
            View::Bool(value) => visitor.visit_bool(value),
            View::Number(Number::Int(value @ 0..)) => visitor.visit_u64(value as u64),
            View::Number(Number::Int(value)) => visitor.visit_i64(value),
            View::Number(Number::UInt(value)) => visitor.visit_u64(value),
            View::Number(Number::Float(value)) if NUMBERS == BY_VALUE => {
                match (self.0.as_u64(), self.0.as_i64()) {
                    (Some(whole), _) => visitor.visit_u64(whole),
                    (_, Some(whole)) => visitor.visit_i64(whole),
                    _ => visitor.visit_f64(value),
                }
            }
            View::Number(Number::Float(value)) => visitor.visit_f64(value),
            View::BigInteger(big) => Self::big_integer(big, visitor),
            View::String(bytes) => visitor.visit_borrowed_str(text(bytes)),
            View::Array(array) => {
                SeqDeserializer::new(array.iter().map(Self)).deserialize_any(visitor)
            }
            View::Object(object) => Self::entries(object).deserialize_any(visitor),
        }
    }

    integers!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    integers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);

    fn deserialize_f32<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        self.float(f32::MAX.into(), visitor)
    }

    fn deserialize_f64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        self.float(f64::MAX, visitor)
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        match self.0.big_integer() {
            // A map with just this entry is stored as the integer.
            Some(big) => visit_entry(INTEGER_KEY, big.digits(), visitor),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DeError> {
        // Or the integer's stand-in would pass for any struct whose fields are all optional.
        if self.0.big_integer().is_some() && !fields.contains(&INTEGER_KEY) {
            return Err(DeError::invalid_type(Unexpected::Other("an integer"), &visitor));
        }
        self.deserialize_map(visitor)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, DeError> {
        if name != RAW_TEXT {
            return visitor.visit_newtype_struct(self);
        }
        // A `Transcoder`, which reads an `Id` or a `Document`, needs no text to be exact.
        if is_same_type::<V::Value, ()>() {
            return visitor.visit_newtype_struct(Reader::<AS_STORED>(self.0));
        }
        visit_entry(RAW_TEXT, &self.0.to_string(), visitor)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DeError> {
        match self.0.view() {
            View::String(bytes) => visitor.visit_enum(BorrowedStrDeserializer::new(text(bytes))),
            View::Object(object) if object.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(Self::entries(object)))
            }
            _ => Err(DeError::custom(format_args!(
                "expected a variant's name or an object with one key, found {}",
                self.0.described()
            ))),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        visitor.visit_unit()
    }

    forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool char str string bytes byte_buf unit unit_struct seq tuple tuple_struct identifier
    }
}

macro_rules! parsed_keys {
    ($($method:ident $visit:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
            match self.0.parse() {
                Ok(value) => visitor.$visit(value),
                Err(_) => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'a> Deserializer<'a> for KeyReader<'a> {
    type Error = DeError;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        visitor.visit_borrowed_str(self.0)
    }

    parsed_keys!(deserialize_i8 visit_i8 deserialize_i16 visit_i16 deserialize_i32 visit_i32 deserialize_i64 visit_i64);
    parsed_keys!(deserialize_u8 visit_u8 deserialize_u16 visit_u16 deserialize_u32 visit_u32 deserialize_u64 visit_u64);
    parsed_keys!(deserialize_i128 visit_i128 deserialize_u128 visit_u128 deserialize_bool visit_bool);
    parsed_keys!(deserialize_f32 visit_f32 deserialize_f64 visit_f64);

    /// `None` cannot be written as a key.
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, DeError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DeError> {
        visitor.visit_enum(BorrowedStrDeserializer::new(self.0))
    }

    forward_to_deserialize_any! {
        <W: Visitor<'a>>
        char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}
