//! Finding the rows that are not simply a top-level array, as a database does.

use super::source::{Contents, Source, Table};
use crate::document::{Document, OwnedValue, ValueRef};
use crate::tables::nested::{
    Certainty, Found, certainty, find_in_value, name_of, path_of, read_rows, value_at,
};
use crate::tables::{META_KEY, Rows};

/// The rows of an array with holes, or of an object of objects, whose keys become their ids.
pub(super) fn table(name: Option<&str>, value: ValueRef<'_>, source: &mut Source) -> Option<Table> {
    let rows = read_rows(value, &[], &Rows::default(), None)?;
    let holes = rows.holes().count();
    if holes > 0 {
        let place = name.map(|name| format!(" of `{name}`")).unwrap_or_default();
        source.warn(format_args!("left out {holes} `null` among the documents{place}"));
    }
    let docs = rows.docs().map(|doc| Document::loose(doc.root())).collect();
    Some(Table { name: name.map(str::to_owned), docs, lines: Vec::new() })
}

/// The rows that the chosen collection's name leads to. In a document, only a pointer does that.
pub(super) fn chosen(root: ValueRef<'_>, is_document: bool, source: &mut Source) -> Option<Table> {
    let name = source.collection.clone()?;
    let value = match root.field(&name) {
        Some(value) => Some(value).filter(|value| value.is_object() && !is_document)?,
        None if name.starts_with('/') => value_at(root, &path_of(&name))?,
        None if is_document => return None,
        None => value_at(root, &meant_by(&name, root)?)?,
    };
    table(Some(&name), value, source)
}

/// The one place that ends in this key; or the only place, if the top level has just empty lists.
fn meant_by(name: &str, root: ValueRef<'_>) -> Option<Vec<String>> {
    let mut places = find_in_value(root, &[]);
    places.retain(|place| place.certainty == Certainty::Likely);
    let ends_in_it = |place: &Found| place.path.last().is_some_and(|key| key == name);
    let has_empty_list =
        root.fields().any(|(_, value)| value.array().is_some_and(|it| it.is_empty()));
    if places.iter().any(ends_in_it) || !has_empty_list {
        places.retain(ends_in_it);
    }
    let only = places.pop().filter(|_| places.is_empty())?;
    (only.path.len() > 1).then_some(only.path)
}

/// For an object without an id or a list: the rows in it, and the values beside them. `None` if it
/// is to be one document.
pub(super) fn found(root: ValueRef<'_>, source: &mut Source) -> Option<Contents> {
    let remedy = "to import it as one document, give the format JSON Lines";
    if certainty(root) == Some(Certainty::Likely) {
        source.warn(format_args!("each top-level key is taken for a document's id; {remedy}"));
        return table(None, root, source).map(Contents::from);
    }
    let places = find_in_value(root, &[]);
    let is_likely = |place: &&Found| place.certainty == Certainty::Likely;
    let likely: Vec<_> = places.iter().filter(is_likely).map(|place| &place.path[..]).collect();
    if likely.is_empty() {
        return None;
    }
    let mut contents = Contents::default();
    for path in &likely {
        contents.tables.push(table(Some(&name_of(path)), value_at(root, path)?, source)?);
    }
    add_values(root, &[], &likely, &mut contents.values);
    Some(contents)
}

/// Says so if what becomes one document may have been meant as a database.
pub(super) fn warn_of_rows(root: ValueRef<'_>, source: &mut Source) {
    let is_telling = |place: &Found| {
        let is_bare = root.fields().all(|(_, value)| value.is_object());
        !place.path.is_empty() && (place.certainty == Certainty::Likely || is_bare)
    };
    let inner = root.fields().flat_map(|(key, value)| find_in_value(value, &[key.to_owned()]));
    let name = match inner.into_iter().find(is_telling) {
        Some(place) => name_of(&place.path),
        None => return,
    };
    source.warn(format_args!(
        "the whole file is one document; for the rows in it, choose a collection such as `{name}`"
    ));
}

/// Adds all that lies outside the `places`.
fn add_values(
    value: ValueRef<'_>,
    path: &[String],
    places: &[&[String]],
    values: &mut Vec<(Vec<String>, OwnedValue)>,
) {
    if !places.iter().any(|place| place.starts_with(path)) {
        values.push((path.to_vec(), value.into()));
    } else if !places.contains(&path) {
        for (key, inner) in value.fields().filter(|(key, _)| !path.is_empty() || *key != META_KEY) {
            add_values(inner, &[path, &[key.to_owned()]].concat(), places, values);
        }
    }
}
