//! YAML to JSON text and back, keeping the order of keys.

use std::fmt;
use std::path::Path;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use crate::document::{Builder, MAX_DEPTH, Number, Parser};
use crate::error::{Error, ErrorKind, Location, Result};
use crate::storage::codec::Codec;
use crate::storage::text::{Encoding, decode, locate};

/// Documents lie two levels down in a database.
const DEPTH: usize = MAX_DEPTH + 2;

pub(crate) struct Yaml;

/// Copies whatever the deserializer finds into a builder.
struct Copy<'b>(&'b mut Builder);

impl<'de> DeserializeSeed<'de> for Copy<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(
        self,
        deserializer: D,
    ) -> std::result::Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident($($value:ident: $kind:ty)?) => $write:ident($($argument:expr)?);)*) => {$(
        fn $method<E: de::Error>(self $(, $value: $kind)?) -> std::result::Result<(), E> {
            self.0.$write($($argument)?);
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for Copy<'_> {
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
        visit_u64(value: u64) => number(i64::try_from(value).map_or(Number::UInt(value), Number::Int));
        visit_f64(value: f64) => number(Number::from_float(value).ok_or_else(|| E::custom("NaN and the infinities cannot be stored"))?);
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> std::result::Result<(), A::Error> {
        self.0.open();
        while items.next_element_seed(Copy(self.0))?.is_some() {}
        self.0.close_array();
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> std::result::Result<(), A::Error> {
        self.0.open();
        while let Some(key) = fields.next_key::<String>()? {
            self.0.key(&key);
            fields.next_value_seed(Copy(self.0))?;
        }
        self.0.close_object();
        Ok(())
    }
}

/// YAML 1.2's rules: `no` and `007` are text. The limits grow with the text, so that they stop
/// aliases that multiply, and nothing else.
fn options(len: usize) -> serde_saphyr::Options {
    let mut options = serde_saphyr::Options::default();
    let mut budget = serde_saphyr::Budget::default();
    (budget.max_events, budget.max_nodes, budget.max_depth) =
        (budget.max_events + 4 * len, budget.max_nodes + 2 * len, DEPTH);
    budget.max_total_scalar_bytes += 4 * len;
    (
        options.budget,
        options.strict_booleans,
        options.leading_zero_numbers_as_strings,
        options.with_snippet,
    ) = (Some(budget), true, true, false);
    options
}

/// The parser's message, less its advice on calling the parser.
fn for_people(message: String) -> String {
    if message.contains("from_str_multiple") {
        return "a database is one YAML document; `import` reads a stream of several".to_owned();
    }
    match message.split_once("set DuplicateKeyPolicy") {
        Some((cause, _)) => cause.trim_end_matches([' ', ',', ';']).to_owned(),
        None => message,
    }
}

impl Codec for Yaml {
    /// An error's location has no path; the caller knows it.
    fn decode(&self, file: &[u8]) -> Result<String> {
        let decoded = decode(file);
        // A save writes UTF-8, which would make a wrong guess at a code page permanent.
        let is_guess = decoded.encoding == Encoding::Windows1252;
        let guessed_at = is_guess.then(|| decoded.text.find(|c: char| !c.is_ascii())).flatten();
        if let Some(offset) = decoded.damaged_at.or(guessed_at) {
            let cause = "these bytes are not Unicode text, as YAML must be; save the file as UTF-8";
            let place = locate(Path::new(""), &decoded.text, offset);
            return Err(Error::new(ErrorKind::InvalidFile, cause).at(place));
        }
        if decoded
            .text
            .lines()
            .all(|line| matches!(line.trim(), "" | "---") || line.trim_start().starts_with('#'))
        {
            return Ok(String::new());
        }
        let mut out = Builder::default();
        let read = serde_saphyr::with_deserializer_from_str_with_options(
            &decoded.text,
            options(file.len()),
            |deserializer| Copy(&mut out).deserialize(deserializer),
        );
        read.map(|()| out.value().to_string()).map_err(|cause| {
            let error = Error::new(ErrorKind::InvalidFile, for_people(cause.to_string()));
            match cause.location() {
                Some(at) => error.at(Location::new("", at.line() as usize, at.column() as usize)),
                None => error,
            }
        })
    }

    fn encode(&self, json: &str) -> Result<Vec<u8>> {
        let (mut out, mut parser) = (Builder::default(), Parser::new(json));
        parser.max_depth = DEPTH;
        parser.whole(&mut out).map_err(|error| Error::document(error.message))?;
        serde_saphyr::to_string(&out.value())
            .map(String::into_bytes)
            .map_err(|error| Error::document(format!("cannot write YAML: {error}")))
    }
}
