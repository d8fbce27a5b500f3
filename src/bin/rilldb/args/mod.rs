//! Arguments that several commands share.

mod format;
mod open;
pub mod passphrase;
mod query;
mod source;

pub use format::{FormatName, delimiter};
pub use open::{Access, OpenFlags, is_folder, is_same, is_url};
pub use query::Query;
pub use source::{Source, Target};

use rilldb::{Document, Filter, Value};

/// Parses an argument that is a JSON object, keeping the order of its keys.
pub fn document(text: &str) -> Result<Document, String> {
    text.parse().map_err(|error| match text.trim_start().starts_with(['{', '\'']) {
        true if !text.contains('"') => format!("{error}; did the shell take the quotes away?"),
        _ => format!("{error}"),
    })
}

/// Parses an argument that is a JSON object.
pub fn object(text: &str) -> Result<Value, String> {
    document(text).map(|doc| doc.to_value())
}

/// The filter that was given, or one that every document passes.
pub fn filter(given: Option<&Value>) -> Filter {
    given.map_or_else(Filter::all, Filter::from)
}

/// The JSON Pointer to a top-level key.
pub fn pointer(key: &str) -> String {
    format!("/{}", key.replace('~', "~0").replace('/', "~1"))
}
