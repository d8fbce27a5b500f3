//! An id, wherever a filter is asked for.

use super::Filter;
use crate::document::Id;
use crate::error::Error;

/// The document with this id. Text that looks like a JSON object is refused, since it was surely meant to
/// be [parsed](str::parse); [`Filter::id`] takes any text.
impl From<&str> for Filter {
    fn from(id: &str) -> Self {
        if id.trim_start().starts_with('{') && (id.contains(':') || id.trim() == "{}") {
            return Self::new(Err(Error::query(format!(
                "text stands for an id, but `{id:.80}` looks like a filter; use `json!`, `.parse::<Filter>()` or `Filter::id`"
            ))));
        }
        Self::id(id)
    }
}

impl From<&String> for Filter {
    fn from(id: &String) -> Self {
        id.as_str().into()
    }
}

impl From<String> for Filter {
    fn from(id: String) -> Self {
        id.as_str().into()
    }
}

macro_rules! from_integer {
    ($($integer:ty)*) => {$(
        impl From<$integer> for Filter {
            fn from(id: $integer) -> Self {
                Id::from(id).into()
            }
        }
    )*};
}
from_integer!(i32 i64 i128 u32 u64 u128 usize);
