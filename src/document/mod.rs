//! Documents, the values inside them, their ids, and the one ordering of values.

mod big;
mod builder;
mod bytes;
mod date;
mod de;
mod decimal;
mod doc;
mod fields;
mod foreign;
mod id;
mod iso;
mod json5;
mod key;
mod limits;
mod merge;
mod number;
mod order;
mod parse;
mod path;
mod pointer;
mod print;
mod ser;
mod shape;
mod slice;
mod transcode;
mod value;
mod wrapped;
mod write_back;

pub use doc::Document;
pub use id::Id;
pub use pointer::{pointer_keys, pointer_step};
pub use slice::ValueSlice;
pub use value::ValueRef;

pub(crate) use big::{BigInteger, INTEGER_KEY};
pub(crate) use builder::{Builder, OwnedValue};
pub(crate) use bytes::{common_end, common_start};
pub(crate) use date::{LOWEST_EPOCH_MILLIS, millis};
pub(crate) use decimal::Decimal;
pub(crate) use doc::{BATCH, STANDARD_ID_FIELDS};
pub(crate) use fields::{FieldIndex, FieldPair};
pub(crate) use iso::{IsoTime, iso_day};
pub(crate) use key::{Key, KeyBuf, Rank};
pub(crate) use merge::merge_three;
pub(crate) use number::Number;
pub(crate) use parse::{Parser, SyntaxError};
pub(crate) use path::{Path, Segment, split_path};
pub(crate) use print::print_string;
pub(crate) use value::{Array, Object, View};
pub(crate) use wrapped::Wrapping;
pub(crate) use write_back::{Reread, Versions, aliased_id_key, reread, write_back};

/// How deeply arrays and objects may nest, the document itself included.
pub(crate) const MAX_DEPTH: usize = 100;

#[cfg(test)]
mod tests;
