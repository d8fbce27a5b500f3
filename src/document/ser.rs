//! From any `Serialize` type into our form, and from our form to any `Serializer`.
//! The data model is serde_json's, except that NaN and the infinities are refused, and that
//! `{"$integer": "…"}` stands for an integer beyond 64 bits where no number can hold it.

use std::fmt::Display;

use serde::ser::{self, Serialize, SerializeMap, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use super::MAX_DEPTH;
use super::big::{BigInteger, INTEGER_KEY};
use super::builder::Builder;
use super::foreign::{is_same_type, names_json_text, value_holds_any_integer};
use super::id::TEMPORARY_KEY;
use super::number::Number;
use super::parse::Parser;
use super::value::{ValueRef, View, text};
use crate::error::{Error, ErrorKind};

impl Serialize for ValueRef<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.view() {
            View::Null => match self.temporary() {
                Some(number) => serializer.collect_map([(TEMPORARY_KEY, number)]),
                None => serializer.serialize_unit(),
            },
            View::Bool(value) => serializer.serialize_bool(value),
            View::Number(Number::Int(value)) => serializer.serialize_i64(value),
            View::Number(Number::UInt(value)) => serializer.serialize_u64(value),
            View::Number(Number::Float(value)) => serializer.serialize_f64(value),
            View::BigInteger(big) => big.serialize(serializer),
            View::String(bytes) => serializer.serialize_str(text(bytes)),
            View::Array(array) => serializer.collect_seq(array.iter()),
            View::Object(object) => serializer.collect_map(object.iter()),
        }
    }
}

/// In the plainest form that the serializer takes without rounding or failing.
impl Serialize for BigInteger<'_> {
    #[cold]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let digits = self.digits();
        if !is_same_type::<S::Ok, Value>() || value_holds_any_integer() {
            if let Ok(integer) = digits.parse() {
                return serializer.serialize_u128(integer);
            }
            if let Ok(integer) = digits.parse() {
                return serializer.serialize_i128(integer);
            }
            if is_same_type::<S::Error, serde_json::Error>() {
                let raw: &RawValue = serde_json::from_str(digits).map_err(ser::Error::custom)?;
                return raw.serialize(serializer);
            }
        }
        serializer.collect_map([(INTEGER_KEY, digits)])
    }
}

impl Builder {
    /// Writes one value. After an error the builder must be cleared.
    pub fn serialize(&mut self, value: &(impl Serialize + ?Sized)) -> crate::error::Result<()> {
        value.serialize(Writer::new(self)).map_err(|Refusal(error)| {
            // Tracking the path is slow, so only a second attempt does it.
            match serde_path_to_error::serialize(value, Writer::new(&mut Builder::default())) {
                Err(again) if error.kind() != ErrorKind::Limit && again.path().iter().len() > 0 => {
                    error.within(format_args!("field `{}`", again.path()))
                }
                _ => error,
            }
        })
    }
}

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Refusal(Error);

impl ser::Error for Refusal {
    fn custom<T: Display>(message: T) -> Self {
        Self(Error::document(message.to_string()))
    }
}

type Done = Result<(), Refusal>;

/// Offsets are 32 bits wide.
const MAX_BYTES: usize = 1 << 31;

#[cold]
fn too_deep() -> Refusal {
    Refusal(Error::new(ErrorKind::Limit, format!("values are nested more than {MAX_DEPTH} deep")))
}

struct Writer<'b> {
    out: &'b mut Builder,
    role: Role,
}

/// What a string becomes. Anything else is written as a value, and may be made a key afterwards.
#[derive(Clone, Copy)]
enum Role {
    Value,
    Key,
}

struct Container<'b> {
    out: &'b mut Builder,
    /// Inside the one-field object that names an enum's variant.
    in_variant: bool,
    holds_json_text: bool,
}

impl<'b> Writer<'b> {
    #[inline]
    fn new(out: &'b mut Builder) -> Self {
        Self { out, role: Role::Value }
    }

    #[inline]
    fn open(self) -> Result<Container<'b>, Refusal> {
        if self.out.depth() >= MAX_DEPTH {
            return Err(too_deep());
        }
        self.out.open();
        Ok(Container { out: self.out, in_variant: false, holds_json_text: false })
    }

    fn open_variant(self, variant: &str) -> Result<Container<'b>, Refusal> {
        let outer = self.open()?;
        outer.out.key(variant);
        Ok(Container { in_variant: true, ..Writer::new(outer.out).open()? })
    }

    #[inline]
    fn number(self, number: Option<Number>, shown: impl Display) -> Done {
        let refuse =
            || ser::Error::custom(format_args!("{shown} cannot be stored as a JSON number"));
        self.out.number(number.ok_or_else(refuse)?);
        Ok(())
    }
}

impl Container<'_> {
    #[inline]
    fn close(self, close: fn(&mut Builder)) -> Done {
        if self.out.bytes.len() >= MAX_BYTES {
            return Err(Refusal(Error::new(ErrorKind::Limit, "a value is larger than 2 GiB")));
        }
        if !self.holds_json_text {
            close(self.out);
        }
        if self.in_variant {
            self.out.close_object();
        }
        Ok(())
    }

    #[inline]
    fn item(&mut self, value: &(impl Serialize + ?Sized)) -> Done {
        value.serialize(Writer::new(self.out))
    }

    #[inline]
    fn named_item(&mut self, key: &str, value: &(impl Serialize + ?Sized)) -> Done {
        if self.holds_json_text {
            // `Builder::serialize` would wrap the type once more at each level, and a recursive
            // type without end.
            let mut json = Builder::default();
            value.serialize(Writer::new(&mut json))?;
            let parsed = Parser::new(json.value().as_str().unwrap_or_default()).whole(self.out);
            return parsed.map_err(|error| ser::Error::custom(error.message));
        }
        self.out.key(key);
        self.item(value)
    }
}

macro_rules! integers {
    ($($method:ident $integer:ty)*) => {$(
        #[inline]
        fn $method(self, value: $integer) -> Done {
            self.number(Number::from_integer(value.into()), value)
        }
    )*};
}

impl<'b> Serializer for Writer<'b> {
    type Ok = ();
    type Error = Refusal;
    type SerializeSeq = Container<'b>;
    type SerializeTuple = Container<'b>;
    type SerializeTupleStruct = Container<'b>;
    type SerializeTupleVariant = Container<'b>;
    type SerializeMap = Container<'b>;
    type SerializeStruct = Container<'b>;
    type SerializeStructVariant = Container<'b>;

    integers!(serialize_i8 i8 serialize_i16 i16 serialize_i32 i32 serialize_i64 i64);
    integers!(serialize_u8 u8 serialize_u16 u16 serialize_u32 u32 serialize_u64 u64);

    fn serialize_i128(self, value: i128) -> Done {
        self.out.integer(itoa::Buffer::new().format(value));
        Ok(())
    }

    fn serialize_u128(self, value: u128) -> Done {
        self.out.integer(itoa::Buffer::new().format(value));
        Ok(())
    }

    /// By way of its shortest spelling, so that `0.1_f32` is stored as `0.1`.
    fn serialize_f32(self, value: f32) -> Done {
        self.number(value.to_string().parse().ok().and_then(Number::from_float), value)
    }

    fn serialize_f64(self, value: f64) -> Done {
        self.number(Number::from_float(value), value)
    }

    fn serialize_bool(self, value: bool) -> Done {
        self.out.bool(value);
        Ok(())
    }

    fn serialize_char(self, value: char) -> Done {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Done {
        match self.role {
            Role::Value => self.out.string(value),
            Role::Key => self.out.key(value),
        }
        Ok(())
    }

    fn serialize_bytes(self, value: &[u8]) -> Done {
        self.collect_seq(value)
    }

    fn serialize_none(self) -> Done {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Done {
        self.out.null();
        Ok(())
    }

    fn serialize_unit_struct(self, _: &'static str) -> Done {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Done {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Done {
        let mut object = self.open()?;
        object.named_item(variant, value)?;
        object.close(Builder::close_object)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Container<'b>, Refusal> {
        self.open()
    }

    fn serialize_tuple(self, _: usize) -> Result<Container<'b>, Refusal> {
        self.open()
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Container<'b>, Refusal> {
        self.open()
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Container<'b>, Refusal> {
        self.open_variant(variant)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Container<'b>, Refusal> {
        // One level more, since the map may turn out to be an integer. Its end tells.
        if self.out.depth() > MAX_DEPTH {
            return Err(too_deep());
        }
        self.out.open();
        Ok(Container { out: self.out, in_variant: false, holds_json_text: false })
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Container<'b>, Refusal> {
        if names_json_text(name) {
            return Ok(Container { out: self.out, in_variant: false, holds_json_text: true });
        }
        self.open()
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Container<'b>, Refusal> {
        self.open_variant(variant)
    }
}

macro_rules! sequences {
    ($($kind:ident $method:ident)*) => {$(
        impl ser::$kind for Container<'_> {
            type Ok = ();
            type Error = Refusal;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
                self.item(value)
            }

            fn end(self) -> Done {
                self.close(Builder::close_array)
            }
        }
    )*};
}
sequences!(SerializeSeq serialize_element SerializeTuple serialize_element);
sequences!(SerializeTupleStruct serialize_field SerializeTupleVariant serialize_field);

macro_rules! structs {
    ($($kind:ident)*) => {$(
        impl ser::$kind for Container<'_> {
            type Ok = ();
            type Error = Refusal;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Done {
                self.named_item(key, value)
            }

            fn end(self) -> Done {
                self.close(Builder::close_object)
            }
        }
    )*};
}
structs!(SerializeStruct SerializeStructVariant);

impl SerializeMap for Container<'_> {
    type Ok = ();
    type Error = Refusal;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done {
        let start = self.out.bytes.len();
        key.serialize(Writer { out: self.out, role: Role::Key })?;
        if self.out.bytes.len() == start {
            return Ok(());
        }
        self.out.last_item_to_key(start).map_err(|found| {
            ser::Error::custom(format_args!(
                "a key must be a string or a number, but this is {found}"
            ))
        })
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        self.item(value)
    }

    fn end(self) -> Done {
        if self.out.close_as_integer() {
            return Ok(());
        }
        if self.out.depth() > MAX_DEPTH {
            return Err(too_deep());
        }
        self.close(Builder::close_object)
    }
}
