//! Moving rows out of a top-level value into a table, and back.

use super::mirror::locate;
use super::path::{name_of, path_of, value_at, with_value};
use super::rows::read_rows;
use crate::commit::{Name, VALUES};
use crate::document::{Builder, Document, OwnedValue, ValueRef};
use crate::tables::{Contents, Form, META_KEY, Rows, member, member_value, root_key};

/// What stands in for lifted rows. The tables say what is lifted, so a user's string of the same
/// text is safe; but a version of the value that is set aside shows where its rows were.
const LIST_MARKER: &str = "$rilldb:rows";
const KEYED_MARKER: &str = "$rilldb:keyed-rows";

pub(crate) fn is_marker(value: ValueRef<'_>) -> bool {
    matches!(value.as_str(), Some(LIST_MARKER | KEYED_MARKER))
}

pub(super) fn stored<'c>(contents: &'c Contents, key: &str) -> Option<&'c Document> {
    Some(&contents.get(VALUES)?.get(OwnedValue::string(key).get())?.doc)
}

/// The value at the path, if only object keys lead there. Positions would not do: an edit shifts
/// them, and a journalled row would land in a stranger's list.
fn under_keys<'c>(contents: &'c Contents, path: &[String]) -> Option<ValueRef<'c>> {
    let (key, rest) = path.split_first()?;
    rest.iter().try_fold(member_value(stored(contents, key)?), |value, key| value.field(key))
}

fn put(contents: &mut Contents, path: &[String], write: impl Fn(&mut Builder)) {
    let Some((key, rest)) = path.split_first() else { return };
    let old = stored(contents, key).map_or(ValueRef::NULL, member_value);
    let doc = member(OwnedValue::string(key).get(), with_value(old, rest, write).get());
    contents.entry(VALUES.into()).or_default().store(doc);
}

pub(super) fn has_marker(contents: &Contents, path: &[String]) -> bool {
    under_keys(contents, path).is_some_and(is_marker)
}

/// Gives the rows at the path a table, as the next version of `like`, if they can be lifted.
pub(crate) fn lift(contents: &mut Contents, path: &[String], like: &Rows, id_field: Option<&str>) {
    let Some(value) = under_keys(contents, path).filter(|_| path[0] != META_KEY) else { return };
    if value.is_object() {
        let is_row = |item: ValueRef<'_>| item.is_object() || item.as_str() == Some(KEYED_MARKER);
        if !value.fields().all(|(_, item)| is_row(item)) {
            return;
        }
        lower_where(contents, |_, inner| inner.starts_with(path));
    }
    let rows = under_keys(contents, path).and_then(|value| read_rows(value, path, like, id_field));
    if let Some(rows) = rows {
        let marker = if rows.form == Form::List { LIST_MARKER } else { KEYED_MARKER };
        put(contents, path, |out| out.string(marker));
        contents.insert(name_of(path), rows);
    }
}

/// Puts a lifted table's rows back.
pub(crate) fn lower(contents: &mut Contents, name: &str) {
    let Some(rows) = contents.get(name).cloned() else { return };
    if let Some(path) = rows.lifted_from() {
        contents.remove(name);
        put(contents, path, |out| rows.write(out));
    }
}

/// Lowers the lifted tables whose name and path pass the test.
pub(crate) fn lower_where(contents: &mut Contents, test: impl Fn(&Name, &[String]) -> bool) {
    let passing =
        contents.iter().filter(|(name, rows)| rows.lifted_from().is_some_and(|at| test(name, at)));
    for name in passing.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
        lower(contents, &name);
    }
}

/// The contents as a text holds them.
pub(crate) fn lowered(mut contents: Contents) -> Contents {
    lower_where(&mut contents, |_, _| true);
    contents
}

/// The value at `path`, with the rows of those `tables` that were lifted out of it.
pub(crate) fn filled<'r>(
    value: ValueRef<'_>,
    path: &[String],
    tables: impl Iterator<Item = &'r Rows>,
) -> OwnedValue {
    let mut whole = None::<OwnedValue>;
    for rows in tables {
        let value = whole.as_ref().map_or(value, OwnedValue::get);
        if let Some(inner) = rows.lifted_from().and_then(|at| at.strip_prefix(path))
            && value_at(value, inner).is_some_and(is_marker)
        {
            whole = Some(with_value(value, inner, |out| rows.write(out)));
        }
    }
    whole.unwrap_or_else(|| value.into())
}

/// An old version of a value, with each marker replaced by what `present` has there, or by no rows.
pub(crate) fn unmarked(old: ValueRef<'_>, present: Option<ValueRef<'_>>) -> OwnedValue {
    fn write(old: ValueRef<'_>, present: Option<ValueRef<'_>>, out: &mut Builder) {
        match (old.as_str(), present) {
            (Some(LIST_MARKER | KEYED_MARKER), Some(present)) => out.copy(present),
            (Some(LIST_MARKER), None) => out.array([]),
            (Some(KEYED_MARKER), None) => out.object([]),
            _ if old.is_object() => {
                let present = crate::document::FieldIndex::new(present.unwrap_or(ValueRef::NULL));
                out.open();
                for (key, value) in old.fields() {
                    out.key(key);
                    write(value, present.get(key), out);
                }
                out.close_object();
            }
            _ => out.copy(old),
        }
    }
    OwnedValue::build(|out| write(old, present, out))
}

/// A merge may bring back a marker whose rows are gone.
pub(crate) fn mend_marker(contents: &mut Contents, path: &[String]) {
    let marker = under_keys(contents, path).filter(|value| is_marker(*value));
    if let Some(marker) = marker.filter(|_| !contents.contains_key(&name_of(path))) {
        let empty = unmarked(marker, None);
        put(contents, path, |out| out.copy(empty.get()));
    }
}

/// Whether the path leads nowhere yet, and only objects are on the way.
pub(crate) fn can_make(contents: &Contents, path: &[String]) -> bool {
    let is_single = contents.values().any(|rows| rows.alone)
        || contents.get(VALUES).is_some_and(|values| values.get(root_key().get()).is_some());
    let is_free = |depth: usize| {
        under_keys(contents, &path[..depth])
            .is_none_or(|value| value.is_null() || (depth < path.len() && value.is_object()))
    };
    !is_single
        && path.first().is_some_and(|key| !contents.contains_key(key.as_str()))
        && (1..=path.len()).all(is_free)
}

/// Makes an empty lifted table in the form of `like`, and the parents that it needs.
pub(crate) fn make(contents: &mut Contents, path: &[String], like: &Rows) {
    put(contents, path, |out| if like.form == Form::List { out.array([]) } else { out.object([]) });
    lift(contents, path, like, Some(&like.id_field));
}

/// The rows of any name, wherever the contents have them. Unless they are a table already, they
/// are the next version of `like`.
pub(crate) fn rows_of(
    contents: &Contents,
    name: &str,
    like: &Rows,
    id_field: Option<&str>,
) -> Option<Rows> {
    if let Some(rows) = contents.get(name) {
        return Some(rows.clone());
    }
    let path = if stored(contents, name).is_some() { vec![name.to_owned()] } else { path_of(name) };
    let host = locate(contents, &path)?;
    read_rows(filled(host.value()?, &path, contents.values()).get(), &path, like, id_field)
}
