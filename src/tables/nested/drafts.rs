//! Drafts between two states that have nested tables.
//!
//! A place is *apart* in a commit if it is lifted both before and after, and then its rows' changes
//! stand for themselves. For any other, what counts is the change to the enclosing document, with
//! the rows in it. Their own changes merely repeat that, for those who follow the place.

use std::sync::Arc;

use super::arrange::Lifting;
use super::lift::lower_where;
use super::places::Places;
use crate::commit::{Change, CollectionChange, Name, Nest, Standing, VALUES};
use crate::document::{Id, ValueRef};
use crate::tables::{Contents, Draft, Rows, State, Table, changes_between};

fn is_apart(name: &str, old: &State, new: &State) -> bool {
    let (before, after) = (&old.table(name).rows, &new.table(name).rows);
    before.lifted_from().is_some() && before.is_nested_as(after) && before.form == after.form
}

/// One of the two states, with only those nested tables that are apart.
fn stored_side(side: &State, old: &State, new: &State) -> State {
    let mut contents = side.contents();
    lower_where(&mut contents, |name, _| !is_apart(name, old, new));
    side.without(|name, rows| rows.is_nested() && !is_apart(name, old, new)).holding(&contents)
}

/// The collection and the id of the document around nested rows, and the keys from there.
fn host_of(rows: &Rows) -> Option<(Name, Id, Vec<String>)> {
    if let Some(source) = rows.source() {
        let host = &source.host;
        return Some((host.collection.clone(), host.row.doc.id(), host.inner.clone()));
    }
    let (member, rest) = rows.lifted_from()?.split_first()?;
    Some((VALUES.into(), member.into(), [&["value".to_owned()], rest].concat()))
}

fn nest_of(change: &mut Change) -> &mut Nest {
    Arc::make_mut(change.nest.get_or_insert_default())
}

impl Draft {
    /// Whether it may call for changes to nested tables, or has any beyond lifted rows'.
    #[inline]
    pub fn is_linked(&self, state: &State) -> bool {
        if state.places.is_empty() {
            return self.places.is_some();
        }
        let is_reshaped = |(name, before, after): &(Name, Arc<Table>, Arc<Table>)| {
            !before.rows.is_nested_as(&after.rows)
                || (name != VALUES && state.is_linked(name, ValueRef::NULL))
        };
        self.places.is_some()
            || self.tables.iter().any(is_reshaped)
            || self
                .changes
                .iter()
                .any(|change| state.is_linked(&change.collection, change.id_value()))
    }

    pub fn renames(&self) -> Vec<(Name, Name)> {
        let pair = |change: &CollectionChange| match change {
            CollectionChange::Renamed { from, to } => Some((from.into(), to.into())),
            _ => None,
        };
        self.collections.iter().filter_map(pair).collect()
    }

    /// Swaps the tables and the places of `old` for those of `new`, and is no commit.
    pub fn swapping(old: &State, new: &State) -> Self {
        let changed =
            new.tables.iter().filter(|(name, table)| !Arc::ptr_eq(old.table(name), table));
        let tables = changed
            .map(|(name, table)| (name.clone(), Arc::clone(old.table(name)), Arc::clone(table)));
        Self { tables: tables.collect(), places: Some(Arc::clone(&new.places)), ..Self::default() }
    }

    /// The same commit, in which the tables of `places` follow what encloses them.
    pub fn with_places(&self, old: &State, places: Arc<Places>) -> Self {
        let mut new = old.clone();
        new.apply(self);
        new.places = Arc::clone(&places);
        let base = State { places, ..old.clone() }.arranged(&new, Lifting::Anywhere);
        let new = new.arranged(&base, Lifting::Anywhere);
        Self::across_places(old, &base, &new, &self.renames())
    }

    /// As [`Draft::replacing`]. Rows that another process has lifted stay so, since more of its
    /// changes to them are likely to follow.
    pub(in crate::tables) fn replacing_nested(
        old: &State,
        mut contents: Contents,
        renames: &[(Name, Name)],
    ) -> Self {
        let mut base = old.clone();
        for (name, rows) in contents.iter().filter(|_| old.places.policy.may_lift) {
            if let Some(path) = rows.lifted_from().filter(|_| old.places.path(name).is_none()) {
                Arc::make_mut(&mut base.places).add(name, path);
            }
        }
        let base = base.holding(&base.lifted(old.contents(), old, Lifting::Anywhere));
        // Rows that were lifted on their own have other temporary ids and order keys than ours.
        let strangers: Vec<Name> = (contents.iter())
            .filter(|(name, rows)| !rows.is_nested_as(&base.table(name).rows))
            .map(|(name, _)| name.clone())
            .collect();
        lower_where(&mut contents, |name, _| strangers.contains(name));
        let new = base.holding(&base.lifted(contents, &base, Lifting::Anywhere));
        let mut draft = Self::across_places(old, &base, &new, renames);
        draft.places.take_if(|places| Arc::ptr_eq(places, &old.places));
        draft
    }

    /// From `old` to `new`. `base` has the data of the one and the places of the other.
    fn across_places(old: &State, base: &State, new: &State, renames: &[(Name, Name)]) -> Self {
        let (_, stored) = Self::stored_between(base, new, renames);
        let mut draft = Self { collections: stored.collections, ..Self::swapping(old, new) };
        let is_repeated = |name: &str| {
            let is_nested = base.table(name).rows.is_nested() || new.table(name).rows.is_nested();
            is_nested && !is_apart(name, base, new)
        };
        for mut change in stored.changes.into_list() {
            if is_repeated(&change.collection) {
                nest_of(&mut change).standing = Standing::Unseen;
                draft.unseen.push(change);
            } else {
                draft.changes.push(change);
            }
        }
        let repeat = Arc::new(Nest { standing: Standing::Repeat, ..Nest::default() });
        for (name, _) in new.places.iter().filter(|(name, _)| is_repeated(name)) {
            for change in changes_between(name, &base.table(name).rows, &new.table(name).rows) {
                draft.changes.push(Change { nest: Some(Arc::clone(&repeat)), ..change });
            }
        }
        draft
    }

    /// What a storage is to be given for this draft: the state before it, and the draft itself.
    pub fn for_storage(&self, old: &State) -> (State, Self) {
        let mut new = old.clone();
        new.apply(self);
        Self::stored_between(old, &new, &self.renames())
    }

    fn stored_between(old: &State, new: &State, renames: &[(Name, Name)]) -> (State, Self) {
        let before = stored_side(old, old, new);
        let mut draft = Self::between(&before, &stored_side(new, old, new), renames);
        draft.tables.retain(|(_, before, after)| before.exists || after.exists);
        for (name, _) in new.places.iter() {
            let rows = &new.table(name).rows;
            let is_apart = is_apart(name, old, new);
            if !is_apart && rows.is(&old.table(name).rows) {
                continue;
            }
            let Some((collection, id, inner)) = host_of(rows) else { continue };
            let is_host = |change: &&mut Change| {
                change.collection == collection && change.id_value() == id.get()
            };
            match draft.changes.iter_mut().find(is_host) {
                Some(host) if is_apart => nest_of(host).lifted.push(name.to_string()),
                Some(host) => nest_of(host).lists.push(inner),
                None => {}
            }
        }
        (before, draft)
    }

    /// Takes over the tables of a storage's version of this draft.
    pub fn take_tables(&mut self, stored: &Self) {
        for (name, _, table) in &mut self.tables {
            let respelled =
                stored.tables.iter().find(|(other, _, after)| other == name && after.exists);
            if let Some((.., after)) = respelled.filter(|(.., after)| !after.rows.is(&table.rows)) {
                *table = Arc::new(table.with_rows(Some(after.rows.clone())));
            }
        }
    }

    /// The changes that stand for themselves.
    pub fn stored_changes(&self) -> impl Iterator<Item = &Change> {
        self.changes.iter().filter(|change| !change.is_repeat()).chain(&self.unseen)
    }
}
