//! Bringing contents to the terms of an entry, whose writer may have lifted other rows than we have.

use crate::commit::{Name, VALUES};
use crate::document::OwnedValue;
use crate::storage::file::journal::{Edit, Entry};
use crate::tables::nested::{is_marker, lift, lower, lower_where, mend_marker, path_in, read_rows};
use crate::tables::{Contents, Form, Rows, member, member_value};

/// Our keyed collections that are values for the time of one entry, as they were to its writer.
pub(in crate::storage::file) type Unkeyed = Vec<(Name, Rows)>;

/// Where the edit's collection lies, if it is lifted.
pub(in crate::storage::file) fn path_of(edit: &Edit) -> Option<Vec<String>> {
    Some(path_in(edit.lifted_from()?, &edit.collection))
}

/// The edit's collection without any rows.
pub(in crate::storage::file) fn empty_rows(edit: &Edit) -> Rows {
    let mut rows = Rows::with_id_field(&edit.id_field);
    rows.form = edit.form;
    rows
}

fn value_key(edit: &Edit) -> Option<&str> {
    (edit.collection == VALUES).then(|| edit.id().as_str()).flatten()
}

fn lifted_out_of(edit: &Edit) -> &[String] {
    edit.nest.as_ref().map_or(&[], |nest| &nest.lifted)
}

pub(in crate::storage::file) fn prepare(
    contents: &mut Contents,
    entry: &Entry,
    unkeyed: &mut Unkeyed,
) {
    let mut previous = None;
    for edit in &entry.edits {
        if let Some(key) = value_key(edit) {
            if edit.action.target().is_some() {
                unkey(contents, key, unkeyed);
            }
            prepare_value(contents, key, lifted_out_of(edit));
        } else if previous.replace(&edit.collection) != Some(&edit.collection) {
            prepare_rows(contents, edit, entry, unkeyed);
        }
    }
}

/// Has just these collections lifted out of a top-level value.
fn prepare_value(contents: &mut Contents, key: &str, lifted: &[String]) {
    lower_where(contents, |name, path| path[0] == key && !lifted.iter().any(|kept| kept == name));
    for name in lifted {
        if !contents.contains_key(name.as_str()) {
            lift(contents, &path_in(key, name), &Rows::default(), None);
        }
    }
}

/// Gives the edit's rows a table, if they lie in a value.
fn prepare_rows(contents: &mut Contents, edit: &Edit, entry: &Entry, unkeyed: &mut Unkeyed) {
    let name = &edit.collection;
    let fits = |rows: &Rows| (rows.form, &rows.id_field) == (edit.form, &edit.id_field);
    if contents.get(name).is_some_and(|rows| !rows.is_nested() || fits(rows))
        || entry.created.iter().any(|created| created.name == *name)
    {
        return;
    }
    let path = path_of(edit).unwrap_or_else(|| vec![name.to_string()]);
    unkey(contents, &path[0], unkeyed);
    lower_where(contents, |_, outer| path.starts_with(outer));
    lift(contents, &path, &empty_rows(edit), Some(&edit.id_field));
    // A list that has become an object, or the other way round, has no place for the edit.
    if contents.get(name).is_some_and(|rows| (rows.form == Form::List) != (edit.form == Form::List))
    {
        lower(contents, name);
    }
}

fn unkey(contents: &mut Contents, key: &str, unkeyed: &mut Unkeyed) {
    let is_keyed = |rows: &Rows| rows.form != Form::List && !rows.alone && !rows.is_nested();
    if contents.get(key).is_some_and(is_keyed)
        && let Some((name, rows)) = contents.remove_entry(key)
    {
        let value = OwnedValue::build(|out| rows.write(out));
        let doc = member(OwnedValue::string(key).get(), value.get());
        contents.entry(VALUES.into()).or_default().store(doc);
        unkeyed.push((name, rows));
    }
}

/// After the entry was applied, as far as it could be.
pub(in crate::storage::file) fn tidy(
    contents: &mut Contents,
    entry: &Entry,
    unkeyed: &mut Unkeyed,
) {
    for edit in &entry.edits {
        for (key, name) in
            lifted_out_of(edit).iter().filter_map(|name| Some((value_key(edit)?, name)))
        {
            mend_marker(contents, &path_in(key, name));
        }
    }
    // A collection that was dropped may have been a lifted one here.
    for name in &entry.dropped {
        if !contents.contains_key(name) && stored(contents, name).is_some_and(is_marker) {
            remove_value(contents, name);
        }
    }
    for (name, was) in unkeyed.drain(..) {
        lower_where(contents, |_, path| path[0] == name);
        let object = stored(contents, &name).filter(|value| value.is_object());
        if let Some(mut rows) = object.and_then(|object| read_rows(object, &[], &was, None)) {
            rows.nesting = None;
            remove_value(contents, &name);
            contents.insert(name, rows);
        }
    }
}

fn stored<'c>(contents: &'c Contents, key: &str) -> Option<crate::document::ValueRef<'c>> {
    Some(member_value(&contents.get(VALUES)?.get(OwnedValue::string(key).get())?.doc))
}

fn remove_value(contents: &mut Contents, key: &str) {
    if let Some(values) = contents.get_mut(VALUES) {
        values.remove(OwnedValue::string(key).get());
    }
}
