//! The database read as one JSON value, by JSON Pointer.

use super::target::Target;
use crate::commit::{Name, Row, VALUES};
use crate::document::{Document, OwnedValue, Segment, ValueRef};
use crate::tables::nested::{filled, path_of, with_value};
use crate::tables::{Form, META_KEY, Rows, State, member_value, root_key};

/// An array position. `-` is one past the end, and `-1` the last.
pub(super) fn position(token: &str, len: usize) -> Option<usize> {
    match token.strip_prefix('-') {
        Some("") => Some(len),
        Some(back) => len.checked_sub(Segment::new(back).position().filter(|back| *back > 0)?),
        None => Segment::new(token).position(),
    }
}

fn descend<'v>(value: ValueRef<'v>, tokens: &[String]) -> Option<ValueRef<'v>> {
    tokens.iter().try_fold(value, |value, token| match value.array() {
        Some(array) => array.get(position(token, array.len())?),
        None => value.field(token),
    })
}

pub(super) fn row_at<'r>(rows: &'r Rows, token: &str) -> Option<&'r Row> {
    if rows.form == Form::List && token.starts_with('-') {
        return rows.at_key(&position(token, rows.len() + rows.holes().count())?.to_string());
    }
    rows.at_key(token)
}

pub(super) fn stored_value<'s>(state: &'s State, key: ValueRef<'_>) -> Option<&'s Row> {
    state.table(VALUES).rows.get(key)
}

/// The lifted tables that the path leads to, into or through, each with its own path.
pub(super) fn lifted_along<'s>(
    state: &'s State,
    tokens: &'s [String],
) -> impl Iterator<Item = (&'s Name, &'s [String], &'s Rows)> {
    state.places.iter().filter_map(move |(name, path)| {
        let is_along = path.starts_with(tokens) || tokens.starts_with(path);
        let rows = is_along.then(|| state.rows(name)).flatten()?;
        Some((name, rows.lifted_from()?, rows))
    })
}

/// What the tokens lead to among the rows, as the file has it, less hidden fields.
fn read_rows(target: Option<&Target>, rows: &Rows, tokens: &[String]) -> Option<OwnedValue> {
    let shown = |doc: &Document| target.map_or_else(|| doc.clone(), |target| target.concealed(doc));
    let Some((first, rest)) = tokens.split_first() else {
        return Some(OwnedValue::build(|out| rows.write_shown(shown, out)));
    };
    let Some(row) = row_at(rows, first) else {
        let at = position(first, rows.len() + rows.holes().count())?;
        return (rest.is_empty() && rows.holes().any(|hole| hole == at))
            .then(|| ValueRef::NULL.into());
    };
    descend(rows.as_written(&shown(&row.doc)).root(), rest).map(OwnedValue::from)
}

/// `tokens` start with a top-level key.
fn read_member(hiding: &[Target], state: &State, tokens: &[String]) -> Option<OwnedValue> {
    let (name, rest) = tokens.split_first()?;
    if let Some(rows) = state.collection(name) {
        return read_rows(hiding.iter().find(|target| target.name == name), rows, rest);
    }
    if let Some((_, path, rows)) =
        lifted_along(state, tokens).find(|(_, at, _)| tokens.starts_with(at))
    {
        return read_rows(None, rows, &tokens[path.len()..]);
    }
    let value =
        descend(member_value(&stored_value(state, OwnedValue::string(name).get())?.doc), rest)?;
    Some(filled(value, tokens, lifted_along(state, tokens).map(|(.., rows)| rows)))
}

/// The top-level keys, without our own.
pub(super) fn member_names(state: &State) -> Vec<Name> {
    let collections = state.collections().map(|(name, _)| name.clone());
    let values =
        state.table(VALUES).rows.docs().filter_map(|doc| doc.id_value().as_str().map(Name::from));
    collections.chain(values).filter(|name| name != META_KEY).collect()
}

fn read_stored(hiding: &[Target], state: &State, tokens: &[String]) -> Option<OwnedValue> {
    if let Some(only) = state.only_collection() {
        let target = hiding.iter().find(|target| target.name == *only);
        return read_rows(target, &state.table(only).rows, tokens);
    }
    if let Some(root) = stored_value(state, root_key().get()) {
        return descend(member_value(&root.doc), tokens).map(OwnedValue::from);
    }
    if !tokens.is_empty() {
        return read_member(hiding, state, tokens);
    }
    let members: Vec<_> = member_names(state)
        .into_iter()
        .filter_map(|name| Some((read_member(hiding, state, &[name.to_string()])?, name)))
        .collect();
    Some(OwnedValue::build(|out| {
        out.object(members.iter().map(|(value, name)| (&**name, value.get())))
    }))
}

/// What was read at `tokens`, less the fields that are hidden in the rows at `path`.
fn conceal(
    value: OwnedValue,
    tokens: &[String],
    path: &[String],
    target: &Target,
) -> Option<OwnedValue> {
    // A position from the end may be any.
    let may_match = |(token, key): (&String, &String)| {
        token == key || (token.starts_with('-') && Segment::new(key).position().is_some())
    };
    let Some(rules) = target.hiding().filter(|_| tokens.iter().zip(path).all(may_match)) else {
        return Some(value);
    };
    let shown = |row: ValueRef<'_>, out: &mut crate::document::Builder| match row.is_object() {
        true => out.object(row.fields().filter(|(field, _)| !rules.hides(field))),
        false => out.copy(row),
    };
    match tokens.get(path.len()..).unwrap_or_default() {
        [_, field, ..] => Some(value).filter(|_| !rules.hides(field)),
        [_] => Some(OwnedValue::build(|out| shown(value.get(), out))),
        [] => {
            let inner = &path[tokens.len()..];
            let rows =
                descend(value.get(), inner).filter(|rows| rows.is_array() || rows.is_object());
            let Some(rows) = rows else { return Some(value) };
            Some(with_value(value.get(), inner, |out| {
                out.open();
                rows.items().for_each(|row| shown(row, out));
                for (key, row) in rows.fields() {
                    out.key(key);
                    shown(row, out);
                }
                if rows.is_array() { out.close_array() } else { out.close_object() }
            }))
        }
    }
}

/// `hiding` are the collections that have hidden fields.
pub(in crate::database) fn read_path(
    hiding: &[Target],
    state: &State,
    tokens: &[String],
) -> Option<OwnedValue> {
    let mut value = read_stored(hiding, state, tokens)?;
    for target in hiding.iter().filter(|target| state.collection(&target.name).is_none()) {
        let path = state.places.path(&target.name).map(<[String]>::to_vec);
        let path = path.unwrap_or_else(|| path_of(&target.name));
        value = conceal(value, tokens, &path, target)?;
    }
    Some(value)
}
