//! Carrying an edit over to the data without replaying the unsaved entries, so that writers hardly
//! wait, and a growing log costs no more while many commits are waiting for it.

use std::sync::Arc;

use foldhash::HashSet;

use crate::commit::{Change, Name, VALUES};
use crate::document::Id;
use crate::storage::file::journal::{Action, Edit, Entry, Place};
use crate::tables::{Contents, Form, Rows};

/// Beyond this many changes, replaying is no slower.
const FEW: usize = 4096;

/// `data`, which is the old text with `unsaved` on top, as it is with `text` instead. `changes` lead
/// from the one text to the other. `None` if they meet an entry, and it takes a merge to tell.
pub(in crate::storage::file) fn apply_directly<'e>(
    mut data: Contents,
    text: &Contents,
    changes: &[Change],
    unsaved: impl Iterator<Item = &'e Arc<Entry>> + Clone,
) -> Option<Contents> {
    if changes.is_empty() {
        return Some(data);
    }
    if changes.len() > FEW || changes.iter().any(|change| change.moved) {
        return None;
    }
    let changes_a_value = changes.iter().any(|change| change.collection == VALUES);
    if changes_a_value && data.values().any(Rows::is_nested) {
        return None;
    }
    // Its writer may have had as a collection what we have as a value, or the other way round.
    let is_in_other_terms = |edit: &Edit| match edit.id().as_str() {
        Some(key) if edit.collection == VALUES => data.contains_key(key),
        _ => edit.lifted_from().is_some() || (changes_a_value && edit.form != Form::List),
    };
    let has_inserts = changes.iter().any(|change| change.before.is_none());
    let edited: HashSet<_> =
        changes.iter().map(|change| (&*change.collection, change.id_value())).collect();
    let is_in_the_way = |entry: &Arc<Entry>| {
        entry.is_foreign
            || !entry.dropped.is_empty()
            || entry.edits.iter().any(|edit| {
                edited.contains(&(&*edit.collection, edit.id()))
                    || is_in_other_terms(edit)
                    || (has_inserts && !matches!(edit.place, Place::Usual))
            })
    };
    if unsaved.clone().any(is_in_the_way) {
        return None;
    }
    for changes in changes.chunk_by(|a, b| a.collection == b.collection) {
        let name = &changes[0].collection;
        let rows = data.get_mut(name)?;
        let end = if has_inserts { first_unsaved_row(rows, name, unsaved.clone()) } else { None };
        // From the back, so that the row that each new one goes before is there.
        for change in changes.iter().rev() {
            match (&change.before, &change.after) {
                (None, Some(row)) => {
                    let next =
                        text.get(name)?.iter_from(row.order + 1).next().map(|next| next.doc.id());
                    let is_next_touched =
                        next.as_ref().is_some_and(|next| !is_before(rows, next, end.as_ref()));
                    if is_next_touched {
                        return None;
                    }
                    rows.place(vec![row.doc.clone()], next.as_ref().or(end.as_ref()).map(Id::get));
                }
                (_, after) => {
                    rows.get(change.id_value())?;
                    match after {
                        Some(row) => rows.store(row.doc.clone()),
                        None => drop(rows.remove(change.id_value())),
                    }
                }
            }
        }
    }
    Some(data)
}

/// The rows that the entries inserted stand after all of the text's.
fn first_unsaved_row<'e>(
    rows: &Rows,
    name: &Name,
    unsaved: impl Iterator<Item = &'e Arc<Entry>>,
) -> Option<Id> {
    let edits = unsaved.flat_map(|entry| &entry.edits);
    let inserts =
        edits.filter(|edit| edit.collection == *name && matches!(edit.action, Action::Insert(_)));
    inserts
        .filter_map(|edit| rows.get(edit.id()))
        .min_by_key(|row| row.order)
        .map(|row| row.doc.id())
}

/// Whether the row is there, and stands before `end`.
fn is_before(rows: &Rows, id: &Id, end: Option<&Id>) -> bool {
    let order = |id: &Id| rows.get(id.get()).map(|row| row.order);
    order(id).is_some_and(|row| end.and_then(order).is_none_or(|end| row < end))
}
