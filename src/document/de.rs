//! From our form straight into any `Deserialize` type.

use serde::de::value::{
    BorrowedStrDeserializer, Error as DeError, MapAccessDeserializer, MapDeserializer,
    SeqDeserializer,
};
use serde::de::{Deserialize, Deserializer, Error as _, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::number::Number;
use super::value::{Object, ValueRef, View, text};
use crate::error::{Error, ErrorKind};

impl<'a> ValueRef<'a> {
    /// Reads the value as a `T`, which may borrow strings from it. The error names the field.
    pub fn deserialize<T: Deserialize<'a>>(self) -> crate::error::Result<T> {
        T::deserialize(Reader(self)).map_err(|error| {
            let mismatch = Error::new(ErrorKind::TypeMismatch, error.to_string());
            // Tracking the path is slow, so only a second attempt does it.
            match serde_path_to_error::deserialize::<_, T>(Reader(self)) {
                Err(again) if again.path().iter().len() > 0 => {
                    mismatch.within(format_args!("field `{}`", again.path()))
                }
                _ => mismatch,
            }
        })
    }
}

#[derive(Clone, Copy)]
struct Reader<'a>(ValueRef<'a>);

/// An object's key, which a map may want as a number or a boolean.
struct KeyReader<'a>(&'a str);

macro_rules! own_deserializer {
    ($($reader:ident)*) => {$(
        impl<'a> IntoDeserializer<'a, DeError> for $reader<'a> {
            type Deserializer = Self;

            fn into_deserializer(self) -> Self {
                self
            }
        }
    )*};
}
own_deserializer!(Reader KeyReader);

fn entries(
    object: Object<'_>,
) -> MapDeserializer<'_, impl Iterator<Item = (KeyReader<'_>, Reader<'_>)>, DeError> {
    MapDeserializer::new(object.iter().map(|(key, value)| (KeyReader(key), Reader(value))))
}

/// `2.0` is the integer 2 here, as everywhere else.
macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
            match self.0.as_i64() {
                Some(value) => visitor.visit_i64(value),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'a> Deserializer<'a> for Reader<'a> {
    type Error = DeError;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        match self.0.view() {
            View::Null => visitor.visit_unit(),
            View::Bool(value) => visitor.visit_bool(value),
            View::Number(Number::Int(value @ 0..)) => visitor.visit_u64(value as u64),
            View::Number(Number::Int(value)) => visitor.visit_i64(value),
            View::Number(Number::UInt(value)) => visitor.visit_u64(value),
            View::Number(Number::Float(value)) => visitor.visit_f64(value),
            View::String(bytes) => visitor.visit_borrowed_str(text(bytes)),
            View::Array(array) => {
                SeqDeserializer::new(array.iter().map(Reader)).deserialize_any(visitor)
            }
            View::Object(object) => entries(object).deserialize_any(visitor),
        }
    }

    whole_numbers!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    whole_numbers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, DeError> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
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
        match self.0.view() {
            View::String(bytes) => visitor.visit_enum(BorrowedStrDeserializer::new(text(bytes))),
            View::Object(object) if object.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(entries(object)))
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
        bool f32 f64 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier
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
        char str string bytes byte_buf option unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}
