//! Which of the standard fields holds a collection's ids.

use std::borrow::Cow;

use super::rows::Rows;
use crate::document::{Document, Id, STANDARD_ID_FIELDS};

/// How many of the first documents that have an id decide.
pub(crate) const ID_FIELD_VOTERS: usize = 32;

impl Rows {
    /// The field that most of them have, so that a row pasted from elsewhere switches nothing. A
    /// tie goes to the one that comes first in the file, and then in [`STANDARD_ID_FIELDS`]. With
    /// no ids at all, the present one stays.
    pub(super) fn id_field_among(&self, docs: &[Cow<'_, Document>]) -> &str {
        let has = |doc: &Document, field: &str| doc.root().field(field).is_some_and(Id::accepts);
        // A row is under a temporary id if it has none, or repeats one.
        let has_any = |doc: &&Cow<'_, Document>| match doc {
            Cow::Owned(doc) if doc.has_temporary_id() => false,
            Cow::Borrowed(doc) if doc.has_temporary_id() && self.census.temporary == self.len() => {
                false
            }
            _ => STANDARD_ID_FIELDS.iter().any(|field| has(doc, field)),
        };
        let voters: Vec<_> = docs.iter().filter(has_any).take(ID_FIELD_VOTERS).collect();
        let standing = |field: &&'static str| {
            let first = voters.iter().position(|doc| has(doc, field))?;
            let votes = voters.iter().filter(|doc| has(doc, field)).count();
            Some((votes, std::cmp::Reverse(first)))
        };
        let used = STANDARD_ID_FIELDS.into_iter().rev().filter(|field| standing(field).is_some());
        used.max_by_key(standing).unwrap_or(&self.id_field)
    }
}
