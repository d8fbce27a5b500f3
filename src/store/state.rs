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
    /// An empty table if there is none.
    #[inline]
    pub fn table(&self, name: &str) -> &Arc<Table> {
        static ABSENT: LazyLock<[Arc<Table>; 2]> = LazyLock::new(|| {
            [Coverage::Everything, Coverage::Nothing]
                .map(|coverage| Arc::new(Table { coverage, ..Table::default() }))
        });
        self.tables.get(name).unwrap_or_else(|| &ABSENT[usize::from(self.lazy && !is_hidden(name))])
    }

    #[inline]
    pub fn table_mut(&mut self, name: &Name) -> &mut Table {
        let absent = (!self.tables.contains_key(name)).then(|| Arc::clone(self.table(name)));
        Arc::make_mut(self.tables.entry(name.clone()).or_insert_with(|| absent.unwrap_or_default()))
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
