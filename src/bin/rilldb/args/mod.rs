//! Arguments that several commands share.

mod collation;
mod fields;
mod format;
mod models;
mod open;
pub mod passphrase;
mod query;
mod source;
mod spellings;

pub use collation::Collate;
pub use format::{FormatName, delimiter};
pub use open::{Access, OpenFlags, is_folder, is_missing, is_same, is_url};
pub use query::Query;
pub use source::{Holding, Source, Target, holding};
pub use spellings::size;

use rilldb::{Collection, Document, Filter, Value};

use crate::failure::Outcome;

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

/// `--filter` and `--search` together, as far as they were given.
pub fn filter_and_search(given: Option<&Value>, search: Option<&str>) -> Filter {
    match (given.map(Filter::from), search.map(Filter::search)) {
        (Some(given), Some(search)) => given.and(search),
        (Some(one), None) | (None, Some(one)) => one,
        (None, None) => Filter::all(),
    }
}

/// As [`filter_and_search`], for a collection. It tells of unknown fields.
pub fn filter(
    collection: &Collection,
    given: Option<&Value>,
    search: Option<&str>,
) -> Outcome<Filter> {
    let filter = filter_and_search(given, search);
    let Some(given) = given else { return Ok(filter) };
    // A mistake in the filter comes before any note on its fields.
    collection.find(filter.clone()).explain()?;
    fields::Fields::of(collection).check_filter("--filter", given)?;
    Ok(filter)
}

/// Parses the `--search` of a write. One without words would take every document.
pub fn words(text: &str) -> Result<String, String> {
    match Filter::search(text).matches(&document("{}")?) {
        Ok(false) => Ok(text.to_owned()),
        Ok(true) => {
            Err("it has no words, so it matches everything; to mean that, give --filter {}".into())
        }
        Err(error) => Err(error.to_string()),
    }
}
