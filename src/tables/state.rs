//! Every table, as of one commit.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use super::nested::Places;
use super::rows::Rows;
use super::stage::Draft;
use super::table::{Coverage, Table};
use crate::commit::{Name, is_hidden};

/// The collections that exist, without indexes: what a storage deals in.
pub(crate) type Contents = BTreeMap<Name, Rows>;

#[derive(Clone, Debug, Default)]
pub(crate) struct State {
    pub seq: u64,
    pub tables: BTreeMap<Name, Arc<Table>>,
    /// Whether a collection that has no table may yet exist in storage.
    pub lazy: bool,
    pub places: Arc<Places>,
}

impl State {
    #[inline]
    pub(super) fn absent(lazy: bool, name: &str) -> &'static Arc<Table> {
        static ABSENT: LazyLock<[Arc<Table>; 2]> = LazyLock::new(|| {
            [Coverage::Everything, Coverage::Nothing]
                .map(|coverage| Arc::new(Table { coverage, ..Table::default() }))
        });
        &ABSENT[usize::from(lazy && !is_hidden(name))]
    }

    /// An empty table if there is none.
    #[inline]
    pub fn table(&self, name: &str) -> &Arc<Table> {
        self.tables.get(name).unwrap_or_else(|| Self::absent(self.lazy, name))
    }

    #[inline]
    pub fn table_mut(&mut self, name: &Name) -> &mut Table {
        let absent = Self::absent(self.lazy, name);
        Arc::make_mut(self.tables.entry(name.clone()).or_insert_with(|| Arc::clone(absent)))
    }

    /// `None` if the collection does not exist.
    pub fn rows(&self, name: &str) -> Option<&Rows> {
        self.tables.get(name).filter(|table| table.exists).map(|table| &table.rows)
    }

    /// The collection that is the whole file, if there is one.
    pub fn only_collection(&self) -> Option<&Name> {
        self.tables.iter().find(|(_, table)| table.exists && table.rows.alone).map(|(name, _)| name)
    }

    /// `None` unless it is a collection at the top level.
    pub fn collection(&self, name: &str) -> Option<&Rows> {
        self.rows(name).filter(|rows| !rows.is_nested() && !is_hidden(name))
    }

    /// Those at the top level.
    pub fn collections(&self) -> impl Iterator<Item = (&Name, &Rows)> {
        self.tables.keys().filter_map(|name| Some((name, self.collection(name)?)))
    }

    /// Without mirrors, which only repeat a part of it.
    pub fn contents(&self) -> Contents {
        let stored =
            self.tables.iter().filter(|(_, table)| table.exists && !table.rows.is_mirror());
        // Collecting would sort them again.
        let mut contents = Contents::new();
        contents.extend(stored.map(|(name, table)| (name.clone(), table.rows.clone())));
        contents
    }

    /// Becomes the state that the draft leads to, but for its `seq`.
    #[inline]
    pub fn apply(&mut self, draft: &Draft) {
        if draft.tables.is_empty() {
            for change in &draft.changes {
                let table = self.table_mut(&change.collection);
                table.apply(change.before.as_ref(), change.after.as_ref());
            }
        }
        for (name, before, after) in &draft.tables {
            // An automatic index, or a join's, may have come or gone since the draft's snapshot.
            let now = self.table(name);
            let after = if Arc::ptr_eq(now, before) {
                Arc::clone(after)
            } else {
                Arc::new(now.with_rows(after.exists.then(|| after.rows.clone())))
            };
            self.tables.insert(name.clone(), after);
        }
        if let Some(places) = &draft.places {
            self.places = Arc::clone(places);
        }
    }
}
