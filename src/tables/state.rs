//! Every table, as of one commit.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use super::rows::Rows;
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
}

impl State {
    #[inline]
    fn absent(lazy: bool, name: &str) -> &'static Arc<Table> {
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

    pub fn contents(&self) -> Contents {
        let existing = self.tables.iter().filter(|(_, table)| table.exists);
        existing.map(|(name, table)| (name.clone(), table.rows.clone())).collect()
    }
}
