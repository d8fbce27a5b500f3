//! Between the folder's view, in which each part is a collection, and the engine's.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::names::{key_of, keyless_part, part_of};
use crate::commit::{Change, Name};
use crate::document::{Document, Key, Path};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::Settings;
use crate::storage::drafts::{renames, set_rows, state_after};
use crate::tables::{Coverage, Draft, Rows, State, Table, changes_between};

/// A part whose documents are in the engine's table.
pub(super) struct Shown {
    pub table: Arc<Table>,
    /// The key that it was asked for by.
    pub key: Option<Key>,
}

/// Invariant: between turns, the engine's table of a split collection is the union of `shown`.
#[derive(Default)]
pub(super) struct Union {
    /// The parts that the folder has loaded.
    pub parts: BTreeMap<Name, Arc<Table>>,
    pub shown: BTreeMap<Name, Shown>,
    /// Collections that have been loaded whole, so that a query may be waiting for a new part.
    pub open_ended: BTreeSet<Name>,
    /// What has been said about parts that could not be taken in.
    pub reported: BTreeSet<String>,
}

impl Union {
    /// The state as the folder sees it.
    pub fn inner(&self, outer: &State, settings: &Settings) -> State {
        let mut inner = outer.clone();
        inner.tables.retain(|name, _| !settings.splits.contains_key(name));
        inner.tables.extend(self.parts.clone());
        inner
    }

    fn shown_of<'u>(&'u self, whole: &'u str) -> impl Iterator<Item = (&'u Name, &'u Shown)> {
        let prefix = format!("{whole}@");
        let from = self.shown.range(Name::from(&prefix)..);
        from.take_while(move |(name, _)| name.starts_with(&prefix))
            .filter(|(name, _)| !name[whole.len() + 1..].contains('@'))
    }

    /// The keys whose documents are all in the engine's table.
    pub fn coverage(&self, whole: &str, field: &str) -> Coverage {
        let keys = self.shown_of(whole).filter_map(|(_, Shown { table, key })| {
            key.clone().or_else(|| Some(Key::of(key_of(table.rows.docs().next()?, field))))
        });
        Coverage::Parts(Path::key(field), Arc::new(keys.collect()))
    }

    /// The engine's state that stands for `inner`.
    pub fn outer(&self, outer: &State, inner: &State, settings: &Settings) -> State {
        let mut next = outer.clone();
        for (name, table) in
            inner.tables.iter().filter(|(name, _)| settings.whole_of(name).is_none())
        {
            let old = outer.table(name);
            if !Arc::ptr_eq(old, table) {
                set_rows(&mut next, name, table.exists.then(|| table.rows.clone()));
            }
        }
        for (whole, field) in &settings.splits {
            let parts = || {
                self.shown_of(whole).map(|(name, shown)| (name, &shown.table, inner.table(name)))
            };
            let changed: Vec<_> = parts().filter(|(_, old, new)| !Arc::ptr_eq(old, new)).collect();
            if changed.is_empty() {
                continue;
            }
            let table = outer.table(whole);
            let mut rows = table.rows.clone();
            rows.id_field = settings.id_field_of(whole).unwrap_or_default().into();
            changed.iter().for_each(|(name, old, new)| {
                follow(&mut rows, whole, field, name, &old.rows, &new.rows, inner)
            });
            // With only some parts in sight, there is no telling that the last one has gone.
            let is_partial = !matches!(table.coverage, Coverage::Everything);
            let exists = parts().any(|(.., new)| new.exists) || (is_partial && table.exists);
            set_rows(&mut next, whole, exists.then_some(rows));
        }
        next
    }

    /// Notes that the engine now has the parts as they are in `inner`.
    pub fn note_in_step(&mut self, inner: &State) {
        self.shown.iter_mut().for_each(|(name, shown)| shown.table = Arc::clone(inner.table(name)));
    }

    /// The folder's state after a draft of the engine's.
    pub fn inner_after(
        &self,
        before: &State,
        draft: &Draft,
        settings: &Settings,
    ) -> Result<(State, Draft)> {
        let (inner, after) = (self.inner(before, settings), state_after(before, draft));
        let mut next = self.inner(&after, settings);
        for (whole, field) in &settings.splits {
            let (old, new) = (before.table(whole), after.table(whole));
            if !new.exists && old.exists {
                self.shown_of(whole).for_each(|(name, _)| set_rows(&mut next, name, None));
                continue;
            }
            let id_field = settings.id_field_of(whole).unwrap_or_default();
            let rows_of = |name: &Name| {
                inner.rows(name).cloned().unwrap_or_else(|| Rows::with_id_field(id_field))
            };
            let (mut parts, mut reordered) = (BTreeMap::<Name, Rows>::new(), BTreeSet::new());
            for change in draft
                .changes
                .iter()
                .filter(|change| change.collection == *whole && change.kind.is_some())
            {
                let from = change.before().map(|doc| part_of(whole, field, doc)).transpose()?;
                let to = change.after().map(|doc| part_of(whole, field, doc)).transpose()?;
                if let Some(from) = from.as_ref().filter(|_| from != to) {
                    parts
                        .entry(from.clone())
                        .or_insert_with(|| rows_of(from))
                        .remove(change.id_value());
                }
                let Some((to, row)) = to.zip(change.after.as_ref()) else { continue };
                parts.entry(to.clone()).or_insert_with(|| rows_of(&to)).store(row.doc.clone());
                if change.moved || (from.as_ref() != Some(&to) && row.order < old.rows.next_order())
                {
                    reordered.insert(to);
                }
            }
            if new.exists && !old.exists && parts.is_empty() {
                parts.insert(keyless_part(whole), Rows::with_id_field(id_field));
            }
            for (name, mut rows) in parts {
                if reordered.contains(&name) {
                    let mut docs: Vec<_> = rows.docs().map(Cow::Borrowed).collect();
                    docs.sort_by_cached_key(|doc| {
                        new.rows.get(doc.id_value()).map(|row| row.order)
                    });
                    rows = rows.aligned(docs, Some(id_field)).rows;
                }
                set_rows(&mut next, &name, Some(rows));
            }
        }
        let draft = Draft::between(&inner, &next, &renames(draft));
        Ok((inner, draft))
    }
}

/// Takes the change of one part into the union.
fn follow(
    union: &mut Rows,
    whole: &str,
    field: &str,
    name: &Name,
    old: &Rows,
    new: &Rows,
    inner: &State,
) {
    if old.is_empty() {
        return new.docs().for_each(|doc| union.store(doc.clone()));
    }
    let changes = changes_between(name, old, new);
    for change in &changes {
        match change.after() {
            Some(doc) => union.store(doc.clone()),
            // Unless it has gone to a part that was followed first.
            None if union
                .get(change.id_value())
                .is_some_and(|row| is_in(&row.doc, whole, field, inner)) => {}
            None => drop(union.remove(change.id_value())),
        }
    }
    let is_placed = |change: &Change| {
        change.moved
            || (change.before.is_none()
                && change.after.as_ref().is_some_and(|row| row.order < old.next_order()))
    };
    if changes.iter().any(is_placed) {
        union.place(new.docs().cloned().collect(), None);
    }
}

/// Whether the part for the document's key has its id.
fn is_in(doc: &Document, whole: &str, field: &str, inner: &State) -> bool {
    part_of(whole, field, doc)
        .is_ok_and(|part| inner.table(&part).rows.get(doc.id_value()).is_some())
}

/// Refuses a document that somebody put in the wrong file, or in two.
pub(super) fn check_fit(
    doc: &Document,
    part: &Name,
    outer: &State,
    inner: &State,
    settings: &Settings,
) -> Result<()> {
    let Some(whole) = settings.whole_of(part) else { return Ok(()) };
    let (field, id) = (&settings.splits[whole], doc.id_value());
    let invalid = |message| Err(Error::new(ErrorKind::InvalidFile, message));
    let home =
        part_of(whole, field, doc).map_err(|error| error.into_kind(ErrorKind::InvalidFile))?;
    if home != *part {
        return invalid(format!(
            "document {id} is in `{part}`, but by its `{field}` belongs in `{home}`"
        ));
    }
    let twin = outer.table(whole).rows.get(id).filter(|row| is_in(&row.doc, whole, field, inner));
    match twin.map(|row| part_of(whole, field, &row.doc)).transpose()? {
        Some(other) if other != *part => {
            invalid(format!("both `{other}` and `{part}` have a document {id}"))
        }
        _ => Ok(()),
    }
}
