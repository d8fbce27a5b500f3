//! Keeping nested rows and what encloses them in step within a transaction, under the models of both.

use std::sync::Arc;

use super::paths::PathEdit;
use super::target::Scope;
use super::transaction::RawTransaction;
use crate::commit::{Name, VALUES};
use crate::database::engine::is_unnamed;
use crate::document::{Document, MAX_DEPTH, OwnedValue, ValueRef};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::tables::nested::{self, Lifting};
use crate::tables::{Draft, Form, Rows, Table, changes_between, member_value};

/// How often the hooks of nested rows and of the document around them may answer one another.
const MAX_ROUNDS: usize = 32;

/// How rows take a change that came through what encloses them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PlaceSync {
    /// As writes, with hooks and cascades.
    AsWrites,
    /// As they are, if they keep the rules.
    AsIs,
    /// Not yet: it is under way further up the stack.
    Later,
}

impl RawTransaction {
    /// Makes sure that the rows which a name leads to have a table.
    pub(super) fn name_place(&mut self, name: &Name) -> Result<()> {
        let state = self.stage.tables();
        let is_waiting = state.places.is_lifting_due() && state.table(name).rows.is_mirror();
        if is_waiting || is_unnamed(state, name) { self.name_place_now(name) } else { Ok(()) }
    }

    pub(super) fn name_place_now(&mut self, name: &Name) -> Result<()> {
        let member = self.engine.path_to(self.stage.tables(), name).swap_remove(0);
        let lifting =
            if self.has_changed(&member) { Lifting::Nowhere } else { Lifting::In(&member) };
        let named = self.engine.name_place(name, lifting)?;
        self.stage.add_named_places(&named);
        self.sync_places()
    }

    /// Whether anything is staged in a top-level value.
    fn has_changed(&mut self, member: &str) -> bool {
        let (now, was) = (Arc::clone(self.stage.state()), self.stage.origin());
        let key = OwnedValue::string(member);
        let [before, after] = [was, &now].map(|state| state.table(VALUES).rows.get(key.get()));
        let is_same = match (before, after) {
            (Some(before), Some(after)) => before.doc.is(&after.doc),
            (before, after) => before.is_none() && after.is_none(),
        };
        let mut inside = now.places.iter().filter(|(_, path)| path[0] == member);
        !is_same || inside.any(|(name, _)| !Arc::ptr_eq(was.table(name), now.table(name)))
    }

    /// Makes an empty collection, and its missing parents, where a pointer leads nowhere.
    pub(super) fn make_place(&mut self, name: &Name, path: &[String]) -> Result<()> {
        let refuse = |cause: &str| {
            let message = format!("`{name}` is no collection: {cause}");
            Err(Error::new(ErrorKind::Duplicate, message))
        };
        if let Some(value) = self.read_path(path).filter(|value| !value.get().is_null()) {
            let found = value.get().described();
            return refuse(&format!("it holds {found}, but no array or object of just objects"));
        }
        let is_keyed = self.engine.config.settings.keyed.contains(name);
        let empty = OwnedValue::build(|out| if is_keyed { out.object([]) } else { out.array([]) });
        self.edit_path(path, &PathEdit::Set(empty))?;
        if self.stage.state().table(name).exists { Ok(()) } else { refuse("no rows can be there") }
    }

    /// Runs `work` as one step, in which nested rows take changes as they are.
    pub(super) fn step_as_is(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.sync_places()?;
        let usual = self.place_sync;
        if usual != PlaceSync::Later {
            self.place_sync = PlaceSync::AsIs;
        }
        let outcome = self.step(work);
        self.place_sync = usual;
        outcome
    }

    #[inline]
    pub(in crate::database) fn sync_places(&mut self) -> Result<()> {
        if !self.stage.places_need_sync || self.place_sync == PlaceSync::Later {
            return Ok(());
        }
        let place_sync = std::mem::replace(&mut self.place_sync, PlaceSync::Later);
        let outcome = self.sync_in_rounds(place_sync);
        self.place_sync = place_sync;
        outcome
    }

    fn sync_in_rounds(&mut self, place_sync: PlaceSync) -> Result<()> {
        for _ in 0..MAX_ROUNDS {
            if !std::mem::take(&mut self.stage.places_need_sync) {
                return Ok(());
            }
            let before = Arc::clone(self.stage.state());
            for (name, path) in before.places.iter() {
                self.write_to_host(name, path, place_sync)?;
            }
            // What a hook wrote to a mirror must reach its host before that is read.
            let now = self.stage.state();
            let was_written_to = |(name, table): (&Name, &Arc<Table>)| {
                table.rows.is_ahead_of_host() && !table.rows.is(&before.table(name).rows)
            };
            if !now.tables.iter().any(was_written_to) {
                self.follow_hosts(place_sync)?;
            }
        }
        let message = "the hooks of nested rows and of the document around them never come to rest";
        Err(Error::new(ErrorKind::Limit, message))
    }

    /// If a mirror was written to, updates the document that holds its rows.
    fn write_to_host(&mut self, name: &Name, path: &[String], place_sync: PlaceSync) -> Result<()> {
        let state = Arc::clone(self.stage.state());
        let Some(rows) = state.rows(name).filter(|rows| rows.is_ahead_of_host()) else {
            return Ok(());
        };
        let Some(host) = nested::locate(&state.contents(), path) else { return Ok(()) };
        let new = host.holding(rows, &state.table(&host.collection).rows.id_field);
        let target = self.target(&host.collection).revealed();
        if host.collection == VALUES {
            self.set_value(new.id_value(), Some(member_value(&new)))?;
        } else if place_sync == PlaceSync::AsWrites {
            self.update_row(&target, host.row, new.clone())?;
        } else {
            self.check_document(&target, &new)?;
            self.update_row(&target.without_model(), host.row, new.clone())?;
        }
        // Unless a hook had its own ideas, the rows need not be read back.
        let state = Arc::clone(self.stage.state());
        let is_as_written = |host: &nested::Host| {
            let written = nested::value_at(new.root(), &host.inner);
            host.value().map(ValueRef::bytes) == written.map(ValueRef::bytes)
        };
        if let Some(host) = nested::locate(&state.contents(), path).filter(is_as_written)
            && state.table(name).rows.is(rows)
        {
            let mut table = Table::clone(state.table(name));
            table.rows.note_host(host);
            self.stage.replace(name, table);
        }
        Ok(())
    }

    /// Gives each nested table the rows that its place has now.
    fn follow_hosts(&mut self, place_sync: PlaceSync) -> Result<()> {
        let now = Arc::clone(self.stage.state());
        let tables =
            Draft::swapping(&now, &now.arranged(self.stage.origin(), Lifting::Anywhere)).tables;
        let mut ruled = Vec::new();
        for (name, before, after) in &tables {
            let has_rules = self.target(name).rules().is_some()
                || (!self.unruled && self.engine.references_to(name).next().is_some());
            if place_sync == PlaceSync::AsWrites && has_rules && !before.rows.is(&after.rows) {
                ruled.push((name, before, after));
            } else {
                self.stage.replace(name, Table::clone(after));
                self.check_arrivals(name, &before.rows, after)?;
            }
        }
        for (name, before, after) in ruled {
            self.follow_by_writes(name, before, after)?;
        }
        Ok(())
    }

    fn check_arrivals(&mut self, name: &Name, before: &Rows, after: &Table) -> Result<()> {
        let target = self.target(name);
        let is_ruled = !self.unruled && !self.engine.config.models.is_empty();
        if name == VALUES || !(is_ruled || after.has_unique_index()) {
            return Ok(());
        }
        for change in changes_between(name, before, &after.rows) {
            self.linked.extend(is_ruled.then(|| (name.clone(), change.id())));
            let Some(doc) = change.after() else { continue };
            if let Some(error) = after.clash(doc) {
                return Err(error.within(format_args!("collection `{name}`")));
            }
            if target.rules().is_some() {
                self.check_document(&target, doc)?;
            }
        }
        Ok(())
    }

    /// Turns `before` into `after` by ordinary writes, so that the model has its say.
    fn follow_by_writes(&mut self, name: &Name, before: &Table, after: &Table) -> Result<()> {
        let (old, new) = (&before.rows, &after.rows);
        if !after.exists {
            let path = self.engine.path_to(self.stage.tables(), name);
            let host = nested::locate(&self.stage.state().contents(), &path);
            if host.is_some_and(|host| host.value().is_some_and(|value| !value.is_null())) {
                let message = format!("`{name}` has a model, so it must hold just objects");
                return Err(Error::new(ErrorKind::Validation, message));
            }
        }
        let goes_on = after.exists && (old.form, &old.id_field) == (new.form, &new.id_field);
        if !goes_on {
            self.remove(&self.target(name).revealed(), &Node::ALWAYS, Scope::All)?;
        }
        if !after.exists {
            self.set_rows(name, None);
            return Ok(());
        }
        let mut rows = if goes_on { old.clone() } else { new.emptied() };
        rows.nesting = new.nesting.clone();
        self.set_rows(name, Some(rows));
        self.set_documents(name, OwnedValue::build(|out| new.write(out)).get())?;
        let mut rows = self.stage.state().table(name).rows.clone();
        rows.space_as(new);
        self.set_rows(name, Some(rows));
        Ok(())
    }

    /// Moves rows between two names of which at least one is nested.
    pub(super) fn rename_nested(&mut self, from: &Name, to: &Name, rows: &Rows) -> Result<()> {
        self.check_room(&format!("a collection `{to}`"))?;
        let [source, goal] = [from, to].map(|name| self.engine.path_to(self.stage.tables(), name));
        if self.read_path(&goal).is_some() {
            return Err(Error::new(ErrorKind::Duplicate, format!("`{to}` already holds a value")));
        }
        let value = OwnedValue::build(|out| rows.write(out));
        self.step_as_is(|transaction| {
            if rows.is_nested() {
                transaction.edit_path(&source, &PathEdit::Delete)?;
            } else {
                transaction.linked.extend(rows.docs().map(|doc| (from.clone(), doc.id())));
                transaction.set_rows(from, None);
            }
            transaction.edit_path(&goal, &PathEdit::Set(value)).map(drop)
        })
    }
}

/// A lifted row must also fit within the levels that its path leaves.
#[inline]
pub(super) fn check_depth(rows: &Rows, doc: &Document) -> Result<()> {
    fn exceeds(value: ValueRef<'_>, room: usize) -> bool {
        let mut inner = value.items().chain(value.fields().map(|(_, inner)| inner));
        (value.is_array() || value.is_object())
            && (room == 0 || inner.any(|inner| exceeds(inner, room - 1)))
    }
    let Some(path) = rows.lifted_from() else { return Ok(()) };
    let room = MAX_DEPTH.saturating_sub(path.len() + 1);
    // Each level takes three bytes or more.
    if doc.size() > 3 * room && exceeds(doc.root(), room) {
        let message = format!("values are nested more than {MAX_DEPTH} deep");
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(())
}

/// Two objects that differ only in the order of their keys are equal, so a save would not see it.
pub(super) fn check_movable(name: &Name, rows: &Rows) -> Result<()> {
    if rows.is_nested() && rows.form != Form::List {
        let message =
            format!("the rows of `{name}` are the fields of an object, and cannot be moved");
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok(())
}
