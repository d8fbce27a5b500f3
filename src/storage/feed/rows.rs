//! What became of rows, between two versions of the data that need have no history in common.

use std::borrow::Cow;
use std::collections::BTreeSet;

use crate::commit::{Change, ChangeKind, ChangeList, Name, VALUES, is_hidden};
use crate::document::Document;
use crate::storage::settings::Settings;
use crate::tables::nested::{Certainty, find_in_value, name_of, rows_of};
use crate::tables::{Contents, META_KEY, Rows, changes_between, member_value};

/// `new`, with the temporary ids of `old` if rows seem to have gone for want of them.
pub(in crate::storage) fn related(old: &Rows, new: &Rows) -> Rows {
    let has_gone = |change: &Change| {
        change.after.is_none() && change.before().is_some_and(Document::has_temporary_id)
    };
    if old.census.temporary == 0
        || new.census.temporary == 0
        || !changes_between(&Name::default(), old, new).iter().any(has_gone)
    {
        return new.clone();
    }
    let mut old = old.clone();
    if old.census.temporary == old.len() {
        old.id_field = new.id_field.clone();
    }
    let docs = new.docs().cloned().map(Cow::Owned).collect();
    let mut rows = old.aligned(docs, Some(&new.id_field)).rows;
    (rows.form, rows.alone) = (new.form, new.alone);
    rows
}

/// The data on both sides of a step. Of rows inside a value or a document, a storage may know only
/// that the enclosing one changed.
pub(in crate::storage) struct Sides<'s> {
    pub before: &'s Contents,
    pub after: &'s Contents,
    pub settings: &'s Settings,
}

impl Sides<'_> {
    /// Works out anew the changes to the rows at `focus`, or without one to all that the changed
    /// values hold. Gives those names.
    pub fn add_nested(&self, changes: &mut ChangeList, focus: Option<&Name>) -> BTreeSet<Name> {
        let places = focus.map_or_else(|| places_in(changes), |name| [name.clone()].into());
        changes.retain(|change| !places.contains(&change.collection));
        for name in &places {
            let id_field = self.settings.id_field_of(name);
            let old = rows_of(self.before, name, &Rows::default(), id_field).unwrap_or_default();
            let new = rows_of(self.after, name, &old, id_field).unwrap_or_default();
            let is_event = |change: &Change| change.kind.is_some_and(|it| it != ChangeKind::Move);
            changes.extend(
                changes_between(name, &old, &related(&old, &new)).into_iter().filter(is_event),
            );
        }
        places
    }
}

fn places_in(changes: &[Change]) -> BTreeSet<Name> {
    let mut places = BTreeSet::new();
    for change in changes.iter().filter(|change| change.collection == VALUES) {
        let is_data = |key: &&str| !key.is_empty() && !is_hidden(key) && *key != META_KEY;
        let Some(key) = change.id_value().as_str().filter(is_data) else { continue };
        let path = [key.to_owned()];
        let values = change.before().into_iter().chain(change.after()).map(member_value);
        let found = values.flat_map(|value| find_in_value(value, &path));
        places.extend(
            found.filter(|it| it.certainty == Certainty::Likely).map(|it| name_of(&it.path)),
        );
        // Whatever they look like, these were written as collections.
        for inner in change.nest.iter().flat_map(|nest| &nest.lists) {
            places.insert(name_of(&[&path[..], inner.get(1..).unwrap_or_default()].concat()));
        }
        if changes.iter().any(|other| other.collection == key) {
            places.insert(key.into());
        }
    }
    places
}
