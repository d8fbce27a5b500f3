//! An entry's edits. Those of a bulk update are not listed until somebody asks for them, which
//! mostly nobody does before they are saved.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use super::entry::{Action, Edit, Known, LARGE, Place};
use crate::commit::{Change, ChangeList, ChangeSet, Name};
use crate::tables::{Form, Rows};

pub(super) type EditList = SmallVec<[Edit; 1]>;

#[derive(Clone, Debug)]
pub(in crate::storage::file) enum Edits {
    Listed(EditList),
    Updates(Arc<Updates>),
}

/// Updates in place, of small top-level documents with ids, in one collection; at least one.
#[derive(Debug)]
pub(in crate::storage::file) struct Updates {
    pub changes: Arc<ChangeList>,
    id_field: Name,
    form: Form,
    /// Of both versions of every document.
    pub bytes: usize,
    /// Of those that grew.
    pub growth: usize,
    listed: OnceLock<EditList>,
}

impl Updates {
    /// `None` unless the changes to these rows are such.
    pub(super) fn of(changes: &ChangeSet, rows: &Rows) -> Option<Self> {
        let ChangeSet::Bulk(changes) = changes else { return None };
        let (mut bytes, mut growth) = (0, 0);
        for change in changes.iter() {
            let (before, after) = (change.before()?.size(), change.after()?.size());
            if before.max(after) > LARGE {
                return None;
            }
            bytes += before + after;
            growth += after.saturating_sub(before);
        }
        (rows.census.temporary == 0).then(|| Self {
            changes: Arc::clone(changes),
            id_field: rows.id_field.clone(),
            form: rows.form,
            bytes,
            growth,
            listed: OnceLock::new(),
        })
    }

    /// Each of the others is to the same collection, and so to the same file.
    pub fn first(&self) -> Option<Edit> {
        self.edit(self.changes.first()?)
    }

    fn edit(&self, change: &Change) -> Option<Edit> {
        let before = Known { doc: change.before()?.clone(), rank: 0, is_summary: false };
        Some(Edit {
            collection: change.collection.clone(),
            id_field: self.id_field.clone(),
            action: Action::Replace(before, change.after()?.clone()),
            place: Place::Usual,
            form: self.form,
            nest: None,
        })
    }

    fn listed(&self) -> &EditList {
        let list = || self.changes.iter().filter_map(|change| self.edit(change)).collect();
        self.listed.get_or_init(list)
    }
}

impl Edits {
    /// Without listing them.
    #[inline]
    pub fn count(&self) -> usize {
        match self {
            Self::Listed(edits) => edits.len(),
            Self::Updates(updates) => updates.changes.len(),
        }
    }
}

impl Default for Edits {
    fn default() -> Self {
        Self::Listed(EditList::new())
    }
}

impl FromIterator<Edit> for Edits {
    fn from_iter<I: IntoIterator<Item = Edit>>(edits: I) -> Self {
        Self::Listed(edits.into_iter().collect())
    }
}

impl Deref for Edits {
    type Target = EditList;

    #[inline]
    fn deref(&self) -> &EditList {
        match self {
            Self::Listed(edits) => edits,
            Self::Updates(updates) => updates.listed(),
        }
    }
}

impl DerefMut for Edits {
    fn deref_mut(&mut self) -> &mut EditList {
        if let Self::Updates(updates) = self {
            *self = Self::Listed(updates.listed().clone());
        }
        let Self::Listed(edits) = self else { unreachable!("they were just listed") };
        edits
    }
}

impl<'e> IntoIterator for &'e Edits {
    type Item = &'e Edit;
    type IntoIter = std::slice::Iter<'e, Edit>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
