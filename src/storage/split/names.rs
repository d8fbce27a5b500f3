//! The names of the parts: `collection@key`.
//!
//! Different keys give different names, also on a file system that ignores case or normalises
//! Unicode. A string is kept as it is where it is lower-case ASCII; `A` is written `+a`, and any
//! other byte as `~` and two hex digits. Other keys are `=` and their JSON.

use crate::commit::Name;
use crate::document::{Document, Path, ValueRef};
use crate::error::{Error, Result};
use crate::query::{Node, Span};

/// `None` for a value that cannot be a key.
pub(super) fn part_for(whole: &str, key: ValueRef<'_>) -> Option<Name> {
    let mut name = format!("{whole}@");
    let key = key.unwrapped();
    let key = key.get();
    match (key.as_str(), key.integer_digits()) {
        (Some(text), _) => text.bytes().take(MAX_KEY + 1).for_each(|byte| match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.' => name.push(byte.into()),
            b'A'..=b'Z' => name.extend(['+', byte.to_ascii_lowercase().into()]),
            _ => name += &format!("~{byte:02x}"),
        }),
        (_, Some(digits)) => name += &format!("={digits}"),
        _ if key.is_null() || key.as_bool().is_some() => name += &format!("={key}"),
        _ => return None,
    }
    (name.len() <= whole.len() + 1 + MAX_KEY).then(|| name.into())
}

/// Leaves room in a file name for the collection's.
const MAX_KEY: usize = 150;

/// The part for documents without a key. An empty collection is this part, empty.
pub(super) fn keyless_part(whole: &str) -> Name {
    format!("{whole}@=null").into()
}

pub(super) fn key_of<'d>(doc: &'d Document, field: &str) -> ValueRef<'d> {
    doc.root().field(field).unwrap_or(ValueRef::NULL)
}

pub(super) fn part_of(whole: &str, field: &str, doc: &Document) -> Result<Name> {
    part_for(whole, key_of(doc, field)).ok_or_else(|| {
        Error::document(format!(
            "collection `{whole}` is split by `{field}`, which must be an integer, a boolean, null or a string that takes at most {MAX_KEY} bytes in a file name, not {:.40}",
            key_of(doc, field).to_string()
        ))
    })
}

/// The values behind [`Coverage::keys_fixed_by`](crate::tables::Coverage::keys_fixed_by).
pub(super) fn values_fixed_by<'f>(filter: &'f Node, path: &Path) -> Option<Vec<ValueRef<'f>>> {
    let is_point = |span: &Span| matches!(span, Span::Point(_));
    let mut terms = filter.terms().filter(|term| term.path == path && term.collation().is_plain());
    let term = terms.find(|term| term.spans().is_some_and(|spans| spans.iter().all(is_point)))?;
    term.choices().map(Iterator::collect).or_else(|| Some(vec![term.value()?]))
}
