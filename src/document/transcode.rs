//! From any `Deserializer` into our form, keeping the order of keys and every digit of an integer.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::MAX_DEPTH;
use super::builder::{Builder, OwnedValue};
use super::foreign::{RAW_TEXT, names_json_text};
use super::number::Number;
use super::parse::Parser;

impl OwnedValue {
    /// serde_json would round an integer beyond 64 bits, so it is asked for the text. Other
    /// deserializers take that request for a newtype.
    pub(super) fn from_deserializer<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let read: Self = Builder::with(|out| {
            from.deserialize_newtype_struct(RAW_TEXT, Transcoder::new(out, MAX_DEPTH + 1))?;
            Ok(out.value().into())
        })?;
        if !read.get().is_object() && !read.get().is_array() {
            return Ok(read);
        }
        // This pass reads `$integer` objects, the reason for the spare level above.
        Self::from_serialize(&read.get()).map_err(Error::custom)
    }
}

/// Copies whatever a deserializer finds into a builder.
pub(crate) struct Transcoder<'b> {
    out: &'b mut Builder,
    max_depth: usize,
}

impl<'b> Transcoder<'b> {
    pub fn new(out: &'b mut Builder, max_depth: usize) -> Self {
        Self { out, max_depth }
    }

    fn inner(&mut self) -> Transcoder<'_> {
        Transcoder::new(self.out, self.max_depth)
    }

    fn open<E: Error>(&mut self) -> Result<(), E> {
        if self.out.depth() >= self.max_depth {
            return Err(E::custom(format_args!("values are nested more than {MAX_DEPTH} deep")));
        }
        self.out.open();
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Transcoder<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        from.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident($($value:ident: $kind:ty)?) => $write:ident($($argument:expr)?);)*) => {$(
        fn $method<E: Error>(self $(, $value: $kind)?) -> Result<(), E> {
            self.out.$write($($argument)?);
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for Transcoder<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON can hold")
    }

    scalars! {
        visit_unit() => null();
        visit_none() => null();
        visit_bool(value: bool) => bool(value);
        visit_str(value: &str) => string(value);
        visit_i64(value: i64) => number(Number::Int(value));
        visit_u64(value: u64) => number(Number::from_u64(value));
        visit_i128(value: i128) => integer(itoa::Buffer::new().format(value));
        visit_u128(value: u128) => integer(itoa::Buffer::new().format(value));
        visit_f64(value: f64) => number(Number::from_float(value).ok_or_else(|| E::custom("NaN and the infinities cannot be stored"))?);
    }

    fn visit_some<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        self.deserialize(from)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        self.deserialize(from)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        self.open()?;
        while items.next_element_seed(self.inner())?.is_some() {}
        self.out.close_array();
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<(), A::Error> {
        let mut next = fields.next_key::<String>()?;
        if next.as_deref().is_some_and(names_json_text) {
            let text: String = fields.next_value()?;
            let mut parser = Parser::new(&text);
            parser.max_depth = self.max_depth;
            return parser.whole(self.out).map_err(|error| Error::custom(error.message));
        }
        self.open()?;
        while let Some(key) = next {
            self.out.key(&key);
            fields.next_value_seed(self.inner())?;
            next = fields.next_key()?;
        }
        self.out.close_object();
        Ok(())
    }
}
