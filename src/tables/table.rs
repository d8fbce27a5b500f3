//! A collection's rows with its indexes.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::index::Entries;
use super::rows::Rows;
use crate::commit::Row;
use crate::document::{Document, Key, Path};
use crate::error::Error;
use crate::query::{Node, Span};

/// How much of a collection is in memory.
#[derive(Clone, Debug, Default)]
pub(crate) enum Coverage {
    #[default]
    Everything,
    Nothing,
    /// The documents that have one of these keys at the path.
    Parts(Path, Arc<BTreeSet<Key>>),
}

impl Coverage {
    /// The only keys at `path` that a document matching the filter can have, if it says so.
    pub fn keys_fixed_by(filter: &Node, path: &Path) -> Option<Vec<Key>> {
        let terms = filter.terms().filter(|term| term.path == path && term.collation().is_plain());
        terms.filter_map(|term| term.spans()).find_map(|spans| {
            spans
                .into_iter()
                .map(|span| if let Span::Point(key) = span { Some(key) } else { None })
                .collect()
        })
    }

    #[inline]
    pub fn covers(&self, filter: &Node) -> bool {
        match self {
            Self::Everything => true,
            Self::Nothing => false,
            Self::Parts(path, loaded) => Self::keys_fixed_by(filter, path)
                .is_some_and(|keys| keys.iter().all(|key| loaded.contains(key))),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    pub rows: Rows,
    pub indexes: Vec<Entries>,
    /// A table may be there only to hold indexes for a collection that does not exist yet.
    pub exists: bool,
    pub coverage: Coverage,
}

impl Table {
    /// `before` must be the row that is there now.
    pub fn apply(&mut self, before: Option<&Row>, after: Option<&Row>) {
        let slot = match (before, after) {
            (_, Some(row)) => Some(self.rows.put(row.clone())),
            (Some(row), None) => self.rows.remove(row.doc.id_value()),
            (None, None) => None,
        };
        if let Some(slot) = slot {
            self.indexes.iter_mut().for_each(|index| index.change(&self.rows, slot, before, after));
        }
    }

    /// The table with other rows, or with none if the collection is gone.
    pub fn with_rows(&self, rows: Option<Rows>) -> Self {
        // The form of nested rows says nothing of a collection that may come to have their name.
        let none = || if self.rows.is_nested() { Rows::default() } else { self.rows.emptied() };
        let mut table =
            Self { exists: rows.is_some(), rows: rows.unwrap_or_else(none), ..self.clone() };
        table.indexes.iter_mut().for_each(|index| index.follow(&self.rows, &table.rows));
        table
    }

    #[inline]
    pub fn has_unique_index(&self) -> bool {
        self.indexes.iter().any(|index| index.spec.unique)
    }

    /// The error for `doc`, if it shares a unique key with another document.
    pub fn clash(&self, doc: &Document) -> Option<Error> {
        self.indexes
            .iter()
            .filter(|index| index.spec.unique)
            .find_map(|index| index.clash(&self.rows, doc))
    }
}
