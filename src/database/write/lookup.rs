//! The database read as one JSON value, by JSON Pointer.

use super::target::Target;
use crate::commit::{Name, Row, VALUES, is_hidden};
use crate::document::{Builder, Document, Id, OwnedValue, Segment, ValueRef};
use crate::tables::{Form, META_KEY, Rows, State, member_value, root_key};

/// An array position. `-` is one past the end, and `-1` the last.
pub(super) fn position(token: &str, len: usize) -> Option<usize> {
    match token.strip_prefix('-') {
        Some("") => Some(len),
        Some(back) => len.checked_sub(Segment::new(back).position().filter(|back| *back > 0)?),
        None => Segment::new(token).position(),
    }
}

pub(super) fn child<'v>(value: ValueRef<'v>, token: &str) -> Option<ValueRef<'v>> {
    match value.array() {
        Some(array) => array.get(position(token, array.len())?),
        None => value.field(token),
    }
}

pub(super) fn row_at<'r>(rows: &'r Rows, token: &str) -> Option<&'r Row> {
    match rows.form {
        Form::List => rows.nth(position(token, rows.len())?),
        Form::Keyed { .. } => {
            rows.get(Id::from(token).get()).or_else(|| rows.get(Id::integer(token)?.get()))
        }
    }
}

/// The document as the file has it, less hidden fields.
pub(super) fn as_written(target: &Target, rows: &Rows, doc: &Document) -> Document {
    target
        .concealed(doc)
        .without(|field| rows.form == Form::Keyed { implicit: true } && field == rows.id_field)
}

fn write_collection(target: &Target, rows: &Rows, out: &mut Builder) {
    out.open();
    for doc in rows.docs() {
        if rows.form != Form::List {
            out.key(&doc.id().to_string());
        }
        out.copy(as_written(target, rows, doc).root());
    }
    if rows.form == Form::List { out.close_array() } else { out.close_object() }
}

pub(super) fn stored_value<'s>(state: &'s State, key: ValueRef<'_>) -> Option<&'s Row> {
    state.table(VALUES).rows.get(key)
}

fn read_member(
    target_of: &dyn Fn(&str) -> Target,
    state: &State,
    name: &str,
    tokens: &[String],
) -> Option<OwnedValue> {
    let descend = |value, tokens: &[String]| {
        tokens.iter().try_fold(value, |value, token| child(value, token)).map(OwnedValue::from)
    };
    let Some(rows) = state.rows(name).filter(|_| !is_hidden(name)) else {
        return descend(
            member_value(&stored_value(state, OwnedValue::string(name).get())?.doc),
            tokens,
        );
    };
    let target = target_of(name);
    match tokens {
        [] => Some(OwnedValue::build(|out| write_collection(&target, rows, out))),
        [first, rest @ ..] => {
            let doc = as_written(&target, rows, &row_at(rows, first)?.doc);
            rest.iter()
                .try_fold(doc.root(), |value, token| child(value, token))
                .map(OwnedValue::from)
        }
    }
}

/// The top-level keys, without our own.
pub(super) fn member_names(state: &State) -> Vec<Name> {
    let collections = state
        .tables
        .iter()
        .filter(|(name, table)| table.exists && !is_hidden(name))
        .map(|(name, _)| name.clone());
    let values =
        state.table(VALUES).rows.docs().filter_map(|doc| doc.id_value().as_str().map(Name::from));
    collections.chain(values).filter(|name| name != META_KEY).collect()
}

/// `target_of` says which fields of a collection are hidden.
pub(in crate::database) fn read_path(
    target_of: &dyn Fn(&str) -> Target,
    state: &State,
    tokens: &[String],
) -> Option<OwnedValue> {
    if let Some(only) = state.only_collection() {
        return read_member(target_of, state, only, tokens);
    }
    if let Some(root) = stored_value(state, root_key().get()) {
        return tokens
            .iter()
            .try_fold(member_value(&root.doc), |value, token| child(value, token))
            .map(OwnedValue::from);
    }
    match tokens {
        [name, rest @ ..] => read_member(target_of, state, name, rest),
        [] => {
            let members: Vec<_> = member_names(state)
                .into_iter()
                .filter_map(|name| Some((read_member(target_of, state, &name, &[])?, name)))
                .collect();
            Some(OwnedValue::build(|out| {
                out.object(members.iter().map(|(value, name)| (&**name, value.get())))
            }))
        }
    }
}
