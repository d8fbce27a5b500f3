//! Finding the places that hold rows, for those who do not know their names. Any object of objects
//! can be read as rows, but most are wrappings or settings, so this has to judge.

use super::lift::is_marker;
use super::path::name_of;
use super::rows::holds_rows;
use crate::commit::{VALUES, is_hidden};
use crate::document::{Document, FieldIndex, ValueRef};
use crate::error::Result;
use crate::tables::{Form, META_KEY, State, member, member_value};

/// An object with more objects in it than this is a table, whatever they look like. A list with
/// more is no store's list of its tables.
const MANY: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Certainty {
    /// It is empty, or might as well be settings.
    Possible,
    Likely,
}

#[derive(Debug)]
pub(crate) struct Found {
    pub path: Vec<String>,
    pub count: usize,
    pub certainty: Certainty,
}

fn is_scalar(value: ValueRef<'_>) -> bool {
    !value.is_array() && !value.is_plain_object() && !is_marker(value)
}

/// As in `7`, `u17` or `-Nx3kQ9aBc`.
fn looks_like_an_id(key: &str) -> bool {
    key.contains(|c: char| c.is_ascii_digit()) || key.starts_with('-')
}

/// How likely the value is meant as rows; `None` if it cannot be read so.
pub(crate) fn certainty(value: ValueRef<'_>) -> Option<Certainty> {
    if !holds_rows(value) || !value.fields().all(|(_, row)| row.is_plain_object()) {
        return None;
    }
    let rows: Vec<_> = value.fields().take(MANY + 1).collect();
    let has_scalars = |row: ValueRef<'_>| row.fields().any(|(_, value)| is_scalar(value));
    let are_numbered = rows.iter().all(|(key, _)| looks_like_an_id(key))
        && rows.iter().any(|(_, row)| has_scalars(*row));
    let are_alike = rows.windows(2).any(|pair| {
        let next = FieldIndex::new(pair[1].1);
        pair[0].1.fields().any(|(key, value)| is_scalar(value) && next.get(key).is_some())
    });
    let is_likely =
        value.items().any(ValueRef::is_object) || rows.len() > MANY || are_numbered || are_alike;
    Some(if is_likely { Certainty::Likely } else { Certainty::Possible })
}

/// The outermost places in `value`, which lies at `path`.
pub(crate) fn find_in_value(value: ValueRef<'_>, path: &[String]) -> Vec<Found> {
    find(value, path, &|_| None)
}

/// `lifted` gives the places that a marker stands for.
fn find(
    value: ValueRef<'_>,
    path: &[String],
    lifted: &dyn Fn(&[String]) -> Option<Vec<Found>>,
) -> Vec<Found> {
    if is_marker(value) {
        return lifted(path).unwrap_or_default();
    }
    let certainty = certainty(value);
    let mut found = Vec::new();
    if certainty != Some(Certainty::Likely) {
        for (key, inner) in value.fields().filter(|(_, inner)| !is_scalar(*inner)) {
            found.extend(find(inner, &[path, &[key.to_owned()]].concat(), lifted));
        }
    }
    if let Some(certainty) = certainty.filter(|_| found.is_empty()) {
        let count = value.fields().count() + value.items().filter(|row| row.is_object()).count();
        found.push(Found { path: path.to_vec(), count, certainty });
    }
    found
}

/// The places that are no top-level collection, among what is loaded.
pub(crate) fn find_in_state(state: &State) -> Vec<Found> {
    let lifted = |path: &[String]| {
        let rows = state.rows(&name_of(path))?;
        if rows.len() > MANY || (rows.form == Form::List && !rows.is_empty()) {
            let certainty = Certainty::Likely;
            return Some(vec![Found { path: path.to_vec(), count: rows.len(), certainty }]);
        }
        let whole = crate::document::OwnedValue::build(|out| rows.write(out));
        Some(find_in_value(whole.get(), path))
    };
    let mut found = Vec::new();
    for doc in state.table(VALUES).rows.docs() {
        match doc.id_value().as_str() {
            Some(key) if key.is_empty() || is_hidden(key) || key == META_KEY => {}
            Some(key) => found.extend(find(member_value(doc), &[key.to_owned()], &lifted)),
            None => {}
        }
    }
    for (name, rows) in state.collections().filter(|(_, rows)| !rows.alone && rows.len() <= MANY) {
        for (at, table) in rows.docs().enumerate().filter(|(_, doc)| describes_a_table(doc)) {
            for (key, list) in table.root().fields().filter(|(_, list)| list.is_array()) {
                let path = [name.to_string(), at.to_string(), key.to_owned()];
                let likely = |place: &Found| place.certainty == Certainty::Likely;
                found.extend(find_in_value(list, &path).into_iter().filter(likely));
            }
        }
    }
    found
}

/// As LokiJS and others write them: `{"name": "users", "data": [...]}`.
fn describes_a_table(doc: &Document) -> bool {
    doc.has_temporary_id() && doc.root().field("name").is_some_and(|name| name.as_str().is_some())
}

/// Holds a top-level value to the size limit of a document. Where it has rows, each is one.
pub(crate) fn check_value_size(value: ValueRef<'_>, limit: usize) -> Result<()> {
    let whole = member(ValueRef::NULL, value).check_size(limit);
    if whole.is_ok() || !has_rows(value) {
        return whole;
    }
    let mut parts = value.items().chain(value.fields().map(|(_, inner)| inner));
    parts.try_for_each(|part| match value.is_array() {
        true if part.is_object() => Document::loose(part).check_size(limit),
        _ => check_value_size(part, limit),
    })
}

fn has_rows(value: ValueRef<'_>) -> bool {
    let is_filled = value.items().next().is_some() || value.fields().next().is_some();
    (is_filled && holds_rows(value)) || value.fields().any(|(_, inner)| has_rows(inner))
}
