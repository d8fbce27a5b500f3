//! What an empty collection goes by: the rows that it had, or else the other collections.

use super::transaction::Transaction;
use crate::commit::{Name, is_hidden};
use crate::database::engine::Engine;
use crate::query::Node;
use crate::storage::DataFiles;
use crate::tables::{Form, Rows, Table};

/// How many of a folder's files are read in search of one with ids.
const MOST_READ: usize = 3;

impl Engine {
    /// `None` unless the data is in files.
    #[inline]
    pub(in crate::database) fn data_files(&self) -> Option<&dyn DataFiles> {
        self.backend.as_ref()?.data_files()
    }
}

impl Transaction {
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
        let splits = &self.engine.config.settings.splits;
        if splits.contains_key(name) || self.engine.lazy().is_some_and(|lazy| lazy.is_remote()) {
            return None;
        }
        let mut unread = self.engine.members().unwrap_or_default();
        unread.retain(|other| other != name && !splits.contains_key(other));
        let mut unread = unread.iter().take(MOST_READ);
        loop {
            if let Some(rows) = self.loaded_sibling(name) {
                return Some(rows);
            }
            // A broken file is no reason to refuse a write to another.
            let _ = self.load(unread.next()?, &Node::ALWAYS);
        }
    }

    fn loaded_sibling(&mut self, name: &Name) -> Option<Rows> {
        let (config, state) = (&self.engine.config, self.stage.state());
        let is_list = state.table(name).rows.form == Form::List;
        // What a program asks for one collection is not the file's habit.
        let is_by_habit = |other: &Name| {
            let has_ids = config.models.get(other).is_some_and(|model| model.rules.ids.is_some());
            !has_ids && config.settings.id_field_of(other) == config.settings.id_field_of(name)
        };
        let mut siblings = Vec::new();
        for (other, table) in &state.tables {
            let rows = &table.rows;
            let has_ids = table.exists && rows.len() > rows.census.temporary;
            if has_ids
                && !is_hidden(other)
                && (rows.form == Form::List) == is_list
                && is_by_habit(other)
            {
                siblings.push(rows);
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
