//! A transaction's private view: a snapshot plus its own writes.
//!
//! Most writes change one document. That change is only held, and later applied to the shared
//! table in place. A private copy of a table is made when a second step has to see the first.

use std::sync::Arc;

use super::diff::changes_between;
use super::nested::Places;
use super::rows::Rows;
use super::state::{Contents, State};
use super::table::Table;
use crate::commit::{
    Change, ChangeList, ChangeSet, CollectionChange, Name, Row, VALUES, is_hidden,
};
use crate::document::ValueRef;
use crate::error::Result;

/// A commit that is not yet stored or published.
#[derive(Default)]
pub(crate) struct Draft {
    pub changes: ChangeSet,
    pub collections: Vec<CollectionChange>,
    /// Each touched table as it was and as it will be. Empty if the one change is yet to be applied.
    pub tables: Vec<(Name, Arc<Table>, Arc<Table>)>,
    /// The named places after it, if it was worked out with regard to them.
    pub places: Option<Arc<Places>>,
    /// Changes that readers must not be told, since the same rows go on as nested ones.
    pub unseen: Vec<Change>,
}

impl Draft {
    /// From `old` to the tables of `new`. A pair in `renames` counts if the first name is gone
    /// and the second is new.
    pub fn between(old: &State, new: &State, renames: &[(Name, Name)]) -> Self {
        Self::knowing(old, new, renames, None)
    }

    fn knowing(
        old: &State,
        new: &State,
        renames: &[(Name, Name)],
        mut bulk: Option<Box<Bulk>>,
    ) -> Self {
        let mut draft = Self::default();
        for (name, table) in &new.tables {
            let before = old.table(name);
            if Arc::ptr_eq(before, table) {
                continue;
            }
            let changes = match bulk.take_if(|bulk| bulk.leads(name, before, table)) {
                Some(bulk) => ChangeSet::Bulk(bulk.changes),
                None => ChangeSet::Listed(changes_between(name, &before.rows, &table.rows).into()),
            };
            if draft.changes.is_empty() {
                draft.changes = changes;
            } else if !changes.is_empty() {
                draft.changes.extend(changes.into_list());
            }
            draft.collections.extend(match (before.exists, table.exists) {
                _ if is_hidden(name) => None,
                (false, true) => Some(CollectionChange::Created { name: name.to_string() }),
                (true, false) => Some(CollectionChange::Dropped { name: name.to_string() }),
                _ => None,
            });
            draft.tables.push((name.clone(), Arc::clone(before), Arc::clone(table)));
        }
        for (from, to) in renames {
            let halves = [
                CollectionChange::Dropped { name: from.to_string() },
                CollectionChange::Created { name: to.to_string() },
            ];
            if halves.iter().all(|half| draft.collections.contains(half)) {
                draft.collections.retain(|change| !halves.contains(change));
                draft
                    .collections
                    .push(CollectionChange::Renamed { from: from.to_string(), to: to.to_string() });
            }
        }
        draft
    }

    /// From `old` to a state that holds exactly `contents`.
    pub fn replacing(old: &State, contents: &Contents, renames: &[(Name, Name)]) -> Self {
        if !old.places.is_empty() || contents.values().any(Rows::is_nested) {
            return Self::replacing_nested(old, contents.clone(), renames);
        }
        Self::between(old, &old.holding(contents), renames)
    }

    /// Whether anybody outside could tell that it happened.
    #[inline]
    pub fn is_visible(&self) -> bool {
        self.changes.iter().any(|change| change.kind.is_some()) || !self.collections.is_empty()
    }

    /// The table as it will be, unless the change is yet to be applied.
    pub fn table_after(&self, name: &str) -> Option<&Table> {
        self.tables.iter().find(|(touched, ..)| touched == name).map(|(.., after)| &**after)
    }
}

/// Many changes that were made together, which spares finding them again by comparing.
struct Bulk {
    collection: Name,
    from: Arc<Table>,
    to: Arc<Table>,
    changes: Arc<ChangeList>,
}

impl Bulk {
    fn leads(&self, collection: &Name, from: &Arc<Table>, to: &Arc<Table>) -> bool {
        self.collection == *collection && Arc::ptr_eq(&self.from, from) && Arc::ptr_eq(&self.to, to)
    }
}

enum Undo {
    Change(Change),
    Table(Name, Arc<Table>),
}

pub(crate) struct Stage {
    origin: Arc<State>,
    /// `None` until there is a private table.
    working: Option<Arc<State>>,
    held: Option<Change>,
    bulk: Option<Box<Bulk>>,
    /// What was applied to `working`, so that a failed step can be taken back.
    log: Vec<Undo>,
    renames: Vec<(Name, Name)>,
    /// Whether nested tables and what encloses them may have come to differ.
    pub places_need_sync: bool,
}

impl Stage {
    #[inline]
    pub fn new(origin: Arc<State>) -> Self {
        let (log, renames) = Default::default();
        Self {
            origin,
            working: None,
            held: None,
            bulk: None,
            log,
            renames,
            places_need_sync: false,
        }
    }

    /// As [`state`](Self::state), but perhaps without the last change to a row, which spares a copy.
    #[inline]
    pub fn tables(&self) -> &State {
        self.working.as_ref().unwrap_or(&self.origin)
    }

    fn working(&mut self) -> &mut State {
        Arc::make_mut(self.working.get_or_insert_with(|| Arc::clone(&self.origin)))
    }

    fn apply(&mut self, change: Change) {
        self.working()
            .table_mut(&change.collection)
            .apply(change.before.as_ref(), change.after.as_ref());
        self.log.push(Undo::Change(change));
    }

    /// The state without anything that was staged.
    #[inline]
    pub fn origin(&self) -> &State {
        &self.origin
    }

    /// Visits the collections that may differ from the origin's.
    #[inline]
    pub fn each_touched(&self, mut visit: impl FnMut(&Name)) {
        if let Some(working) = &self.working {
            for (name, table) in &working.tables {
                if !Arc::ptr_eq(table, self.origin.table(name)) {
                    visit(name);
                }
            }
        }
        if let Some(change) = &self.held {
            visit(&change.collection);
        }
    }

    /// Everything staged so far.
    #[inline]
    pub fn state(&mut self) -> &Arc<State> {
        if let Some(change) = self.held.take() {
            self.apply(change);
        }
        self.working.as_ref().unwrap_or(&self.origin)
    }

    /// `before` must be the row that is there now, in a table that exists.
    pub fn put(&mut self, collection: &Name, before: Option<Row>, after: Option<Row>) {
        let mut change = Change::new(collection.clone(), before, after);
        let state = self.tables();
        if !state.places.is_empty() {
            let nesting = state.table(collection).rows.nesting.as_ref();
            change.nest = nesting.map(|nesting| Arc::clone(&nesting.nest));
            self.places_need_sync |= state.is_linked(collection, change.id_value());
        }
        if self.working.is_none() && self.held.is_none() {
            self.held = Some(change);
        } else {
            self.state();
            self.apply(change);
        }
    }

    /// As [`put`](Self::put) for each of these changes, which it gives back. They must be in file
    /// order, and all removals or all updates in place. It checks unique indexes itself, and after
    /// an error has staged nothing.
    pub fn put_all(&mut self, name: &Name, mut changes: Vec<Change>) -> Result<ChangeSet> {
        if changes.is_empty() {
            return Ok(ChangeSet::default());
        }
        let from = Arc::clone(self.state().table(name));
        let mut rows = from.rows.clone();
        rows.apply_all(&changes);
        let table = from.with_rows(Some(rows));
        if table.has_unique_index()
            && let Some(error) = changes.iter().find_map(|change| table.clash(change.after()?))
        {
            return Err(error.within(format_args!("collection `{name}`")));
        }
        self.replace(name, table);
        changes.shrink_to_fit();
        // In a commit, changes to such rows have more to say.
        if from.rows.is_nested() || is_hidden(name) {
            return Ok(ChangeSet::Listed(changes.into()));
        }
        let changes = Arc::new(ChangeList::from(changes));
        let (collection, to) = (name.clone(), Arc::clone(self.tables().table(name)));
        self.bulk = Some(Box::new(Bulk { collection, from, to, changes: Arc::clone(&changes) }));
        Ok(ChangeSet::Bulk(changes))
    }

    /// Replaces a whole table.
    pub fn replace(&mut self, name: &Name, table: Table) {
        let old = Arc::clone(self.state().table(name));
        self.log.push(Undo::Table(name.clone(), old));
        self.places_need_sync |= self.tables().is_linked(name, ValueRef::NULL);
        self.working().tables.insert(name.clone(), Arc::new(table));
    }

    /// Takes in the places that were named since the snapshot, and the tables that they have now.
    pub fn add_named_places(&mut self, named: &State) {
        for (name, _) in named.places.iter() {
            let staged = Arc::clone(self.state().table(name));
            let (known, now) = (self.origin.table(name), named.table(name));
            let is_new = !self.origin.tables.contains_key(name) && named.tables.contains_key(name);
            // One that we have changed stays ours, and follows its place in its own time.
            let is_untouched = Arc::ptr_eq(&staged, known);
            if is_untouched && (is_new || !known.rows.is_nested_as(&now.rows)) {
                self.add_loaded(name, Arc::clone(now));
            }
        }
        if !self.origin.table(VALUES).rows.is(&named.table(VALUES).rows) {
            self.add_loaded(&VALUES.into(), Arc::clone(named.table(VALUES)));
        }
        Arc::make_mut(&mut self.origin).places = Arc::clone(&named.places);
        if self.working.is_some() {
            self.working().places = Arc::clone(&named.places);
            self.places_need_sync = true;
        }
    }

    pub fn note_rename(&mut self, from: &Name, to: &Name) {
        self.renames.push((from.clone(), to.clone()));
    }

    /// Takes in a table of which more was loaded since the snapshot, with our writes on top.
    pub fn add_loaded(&mut self, name: &Name, loaded: Arc<Table>) {
        let (known, present) =
            (Arc::clone(self.origin.table(name)), Arc::clone(self.state().table(name)));
        Arc::make_mut(&mut self.origin).tables.insert(name.clone(), Arc::clone(&loaded));
        if self.working.is_none() {
            return;
        }
        let rebased = |table: &Table| {
            let (ours, is_created) =
                (changes_between(name, &known.rows, &table.rows), table.exists && !loaded.exists);
            let mut rows = if is_created { table.rows.emptied() } else { loaded.rows.clone() };
            for change in &ours {
                match change.after() {
                    Some(doc) => rows.store(doc.clone()),
                    None => drop(rows.remove(change.id_value())),
                }
            }
            if ours.is_empty() && !is_created {
                Arc::clone(&loaded)
            } else {
                Arc::new(loaded.with_rows(Some(rows)))
            }
        };
        // A roll-back to a table without what was loaded would pass for its removal.
        for undo in &mut self.log {
            if let Undo::Table(of, table) = undo
                && of == name
            {
                *table = rebased(table);
            }
        }
        self.working().tables.insert(name.clone(), rebased(&present));
    }

    /// A point to come back to.
    #[inline]
    pub fn mark(&self) -> usize {
        self.log.len() + usize::from(self.held.is_some())
    }

    /// Lets go of the versions that only a roll-back needs. No earlier mark may be used again.
    #[inline]
    pub fn forget_marks(&mut self) {
        self.log.clear();
    }

    pub fn roll_back(&mut self, mark: usize) {
        if self.mark() > mark {
            self.held = None;
            self.places_need_sync = !self.origin.places.is_empty();
        }
        for undo in self.log.split_off(mark.min(self.log.len())).into_iter().rev() {
            match undo {
                Undo::Table(name, table) => drop(self.working().tables.insert(name, table)),
                Undo::Change(change) => {
                    let table = self.working().table_mut(&change.collection);
                    let present = table.rows.get(change.id_value()).cloned();
                    table.apply(present.as_ref(), change.before.as_ref());
                }
            }
        }
    }

    /// Checks unique indexes for what was staged since `mark`. Waiting until the end of a step
    /// lets it shift or swap keys.
    pub fn check_unique(&mut self, mark: usize) -> Result<()> {
        if let Some(change) = &self.held {
            let clash =
                change.after().and_then(|doc| self.origin.table(&change.collection).clash(doc));
            return clash.map_or(Ok(()), |error| {
                Err(error.within(format_args!("collection `{}`", change.collection)))
            });
        }
        let state = self.working.as_ref().unwrap_or(&self.origin);
        for undo in self.log.get(mark..).unwrap_or_default() {
            let Undo::Change(change) = undo else { continue };
            let table = state.table(&change.collection);
            let present =
                table.has_unique_index().then(|| table.rows.get(change.id_value())).flatten();
            if let Some(error) = present.and_then(|row| table.clash(&row.doc)) {
                return Err(error.within(format_args!("collection `{}`", change.collection)));
            }
        }
        Ok(())
    }

    /// Lets go of the snapshot, so that a held change can be applied without copying.
    #[inline]
    pub fn finish(self) -> Draft {
        match self.working {
            Some(working) => Draft::knowing(&self.origin, &working, &self.renames, self.bulk),
            None => {
                Draft { changes: self.held.map(Into::into).unwrap_or_default(), ..Draft::default() }
            }
        }
    }
}
