//! Keys that start with `$` and yet are fields, as other stores name their bookkeeping.

use crate::document::STANDARD_ID_FIELDS;

/// Beside the id fields: those of 0db and bad.db, LokiJS, and JSON Schema.
const KNOWN: [&str; 5] = ["$createdAt", "$updatedAt", "$loki", "$ref", "$schema"];

/// Whether the name alone tells that a path is no operator. Any other `$` name may be a misspelt
/// one, so a filter takes it for a field only where it is given a field's operators.
pub(super) fn is_field_name(path: &str) -> bool {
    let head = path.split('.').next().unwrap_or(path);
    !head.starts_with('$') || STANDARD_ID_FIELDS.contains(&head) || KNOWN.contains(&head)
}
