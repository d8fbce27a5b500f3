//! Keys that start with `$` and yet are fields, as other stores name their bookkeeping.

use crate::document::STANDARD_ID_FIELDS;

const WELL_KNOWN: [&str; 3] = ["$loki", "$ref", "$schema"];

/// Whether the name alone tells that a path is no operator. It takes in few names, so that a
/// misspelt operator stays an error.
pub(super) fn is_field_name(path: &str) -> bool {
    let head = path.split('.').next().unwrap_or(path);
    !head.starts_with('$')
        || STANDARD_ID_FIELDS.contains(&head)
        || WELL_KNOWN.contains(&head)
        || head.ends_with("At")
        || head.ends_with("Id")
}
