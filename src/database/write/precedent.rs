//! What an empty collection goes by: the rows that it had, or else the other collections.

use std::borrow::Cow;

use super::bookkeeping::has_value;
use super::identity::is_tiny_db;
use super::paths::PathEdit;
use super::transaction::RawTransaction;
use crate::commit::{Name, VALUES, is_hidden};
use crate::database::engine::Config;
use crate::document::{OwnedValue, ValueRef};
use crate::error::Result;
use crate::tables::nested::read_rows;
use crate::tables::{Form, META_KEY, Rows, Table, member_value};

fn has_ids(rows: &Rows) -> bool {
    rows.len() > rows.census.temporary
}

/// What a program asks for `other` alone is not the file's habit, and no example for `name`.
fn shows_habit(config: &Config, other: &Name, name: &Name) -> bool {
    let has_own_ids = config.models.get(other).is_some_and(|model| model.rules.ids.is_some());
    !has_own_ids && config.settings.id_field_of(other) == config.settings.id_field_of(name)
}

impl RawTransaction {
    /// Gives a collection that another process emptied the id field and the last row that it had.
    pub(super) fn recall_last_row(&mut self, name: &Name) {
        let existed = self.stage.origin().rows(name).is_some();
        let files = self.engine.data_files().filter(|_| existed);
        let Some((id_field, doc)) = files.and_then(|files| files.last_removed(name)) else {
            return;
        };
        let mut table = Table::clone(self.stage.state().table(name));
        if self.engine.config.settings.id_field_of(name).is_none() && table.rows.form == Form::List
        {
            table.rows.id_field = id_field;
        }
        table.rows.census.highest = table.rows.census.highest.max(doc.id_value().whole());
        table.rows.last_removed = Some(doc);
        self.stage.replace(name, table);
    }

    /// The rows of another collection, which has the id field that most of them have.
    pub(super) fn sibling(&mut self, name: &Name) -> Option<Rows> {
        let is_split = self.engine.config.settings.splits.contains_key(name);
        if is_split || self.engine.lazy().is_some_and(|lazy| lazy.is_remote()) {
            return None;
        }
        let found = self.nested_sibling(name).or_else(|| self.loaded_sibling(name));
        found.or_else(|| self.unloaded_sibling(name))
    }

    /// The first rows of another file in the folder.
    fn unloaded_sibling(&mut self, name: &Name) -> Option<Rows> {
        if self.stage.state().table(name).rows.form != Form::List {
            return None;
        }
        let config = &self.engine.config;
        let id_field = config.settings.id_field_of(name);
        let mut others = self.engine.data_files()?.first_rows().into_iter();
        others.find_map(|(other, docs)| {
            let docs = docs.into_iter().map(Cow::Owned).collect();
            let rows = Rows::default().aligned(docs, id_field).rows;
            (other != *name && has_ids(&rows) && shows_habit(config, &other, name)).then_some(rows)
        })
    }

    /// Nested rows go by those beside them, which have a table only if somebody has named them.
    fn nested_sibling(&mut self, name: &Name) -> Option<Rows> {
        let state = self.stage.state().clone();
        let own = state.rows(name).filter(|rows| rows.is_nested())?;
        let id_field = self.engine.config.settings.id_field_of(name).map(Name::from);
        let as_sibling = |value: ValueRef<'_>| {
            let rows = read_rows(value, &[], &Rows::default(), id_field.as_deref())?;
            let is_alike = (rows.form == Form::List) == (own.form == Form::List);
            (is_alike && has_ids(&rows)).then_some(rows)
        };
        match self.engine.path_to(&state, name).split_last()? {
            (_, []) => {
                let mut values = state
                    .table(VALUES)
                    .rows
                    .docs()
                    .filter(|doc| doc.id_value().as_str() != Some(META_KEY));
                values.find_map(|doc| as_sibling(member_value(doc)))
            }
            (_, holder) => {
                self.read_path(holder)?.get().fields().find_map(|(_, value)| as_sibling(value))
            }
        }
    }

    /// In TinyDB's file, makes a new collection an object, as its tables are. Gives whether it did.
    pub(super) fn create_tiny_db_table(&mut self, name: &Name) -> Result<bool> {
        let first = Name::from("_default");
        if self.engine.data_files().is_none() || !has_value(self.stage.origin(), &first) {
            return Ok(false);
        }
        self.name_place(&first)?;
        let state = self.stage.state();
        if has_value(state, name) || !is_tiny_db(&first, &state.table(&first).rows) {
            return Ok(false);
        }
        self.edit_path(
            &[name.to_string()],
            &PathEdit::Set(OwnedValue::build(|out| out.object([]))),
        )?;
        self.name_place_now(name)?;
        Ok(self.stage.state().table(name).exists)
    }

    fn loaded_sibling(&mut self, name: &Name) -> Option<Rows> {
        let (config, state) = (&self.engine.config, self.stage.state());
        let is_list = state.table(name).rows.form == Form::List;
        let mut siblings = Vec::new();
        for (other, table) in state.tables.iter().filter(|(other, _)| !is_hidden(other)) {
            let is_alike = (table.rows.form == Form::List) == is_list;
            if is_alike && has_ids(&table.rows) && shows_habit(config, other, name) {
                siblings.push(&table.rows);
            }
        }
        let mut users = foldhash::HashMap::<&str, usize>::default();
        for rows in &siblings {
            *users.entry(&rows.id_field).or_default() += 1;
        }
        siblings
            .iter()
            .rev()
            .max_by_key(|rows| users[&*rows.id_field])
            .map(|rows| Rows::clone(rows))
    }
}
