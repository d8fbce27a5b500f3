//! A commit as the journal keeps it: in terms that mean the same in every process.

use std::sync::Arc;

use foldhash::HashSet;
use smallvec::SmallVec;

use crate::commit::{CollectionChange, Name, is_hidden};
use crate::document::Document;
use crate::storage::Settings;
use crate::storage::backend::Label;
use crate::store::{Draft, Form, Rows, State};

#[derive(Clone, Debug)]
pub(super) struct Entry {
    /// The number of the record that first held it. A save covers entries up to a number.
    pub number: u64,
    pub label: Label,
    pub created: Vec<Created>,
    pub dropped: Vec<Name>,
    pub edits: SmallVec<[Edit; 1]>,
    /// Read from the journal and not yet applied, so its temporary ids name none of our rows.
    pub is_foreign: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Created {
    pub name: Name,
    pub form: Form,
    pub alone: bool,
}

/// A stored document. One without an id of its own is named by its contents and its rank.
#[derive(Clone, Debug)]
pub(super) struct Known {
    pub doc: Document,
    pub rank: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Edit {
    pub collection: Name,
    pub id_field: Name,
    pub before: Option<Known>,
    pub after: Option<Document>,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub(super) enum Place {
    /// Where it was; for a new document, at the end.
    Usual,
    End,
    /// Before a document that the same commit does not place.
    Before(Known),
}

impl Known {
    #[inline]
    pub fn of(row: &crate::commit::Row, rows: &Rows) -> Self {
        Self {
            doc: row.doc.clone(),
            rank: if row.doc.has_temporary_id() { rows.rank(row.order) } else { 0 },
        }
    }
}

impl Edit {
    #[inline]
    pub fn any_version(&self) -> Option<&Document> {
        self.after.as_ref().or(self.before.as_ref().map(|known| &known.doc))
    }
}

impl Entry {
    #[inline]
    pub fn new(before: &State, draft: &Draft, label: &Label) -> Self {
        let mut entry = Self {
            number: 0,
            label: label.clone(),
            created: Vec::new(),
            dropped: Vec::new(),
            edits: SmallVec::new(),
            is_foreign: false,
        };
        for change in &draft.collections {
            let (gone, new) = match change {
                CollectionChange::Created { name } => (None, Some(name)),
                CollectionChange::Dropped { name } => (Some(name), None),
                CollectionChange::Renamed { from, to } => (Some(from), Some(to)),
            };
            entry.dropped.extend(gone.map(Name::from));
            let created = new.and_then(|name| Some((name, &draft.table_after(name)?.rows)));
            entry.created.extend(created.map(|(name, rows)| Created {
                name: name.into(),
                form: rows.form,
                alone: rows.alone,
            }));
        }
        for changes in draft.changes.chunk_by(|a, b| a.collection == b.collection) {
            let (name, start) = (&changes[0].collection, entry.edits.len());
            let old = &before.table(name).rows;
            let new = draft.table_after(name).map(|table| &table.rows);
            let is_placed =
                |change: &&crate::commit::Change| change.moved || change.before.is_none();
            let placed: HashSet<u64> = changes
                .iter()
                .filter(|_| changes.len() > 1)
                .filter(is_placed)
                .filter_map(|change| Some(change.after.as_ref()?.order))
                .collect();
            // From the back, so that a run of placed rows finds the row that it goes before just once.
            let mut anchor = None;
            for change in changes.iter().rev().filter(|change| change.kind.is_some()) {
                let mut place = Place::Usual;
                if let Some(row) = change.after.as_ref().filter(|_| is_placed(&change)) {
                    match new.unwrap_or(old).iter_from(row.order + 1).next() {
                        Some(next) if placed.contains(&next.order) => {}
                        next => {
                            anchor = next
                                .and_then(|next| old.get(next.doc.id_value()))
                                .map(|next| Known::of(next, old))
                        }
                    }
                    place = anchor.clone().map_or(
                        if change.moved { Place::End } else { Place::Usual },
                        Place::Before,
                    );
                }
                let (before, id_field) = (
                    change.before.as_ref().map(|row| Known::of(row, old)),
                    new.unwrap_or(old).id_field.clone(),
                );
                entry.edits.push(Edit {
                    collection: name.clone(),
                    id_field,
                    before,
                    after: change.after().cloned(),
                    place,
                });
            }
            entry.edits[start..].reverse();
        }
        entry
    }

    /// A collection that was dropped, and one that was created with the same documents.
    pub fn renames(&self) -> Vec<(Name, Name)> {
        let contents = |name: &Name| {
            self.edits
                .iter()
                .filter(|edit| edit.collection == *name)
                .filter_map(Edit::any_version)
                .collect::<Vec<_>>()
        };
        match (&self.dropped[..], &self.created[..]) {
            ([from], [to]) if contents(from) == contents(&to.name) => {
                vec![(from.clone(), to.name.clone())]
            }
            _ => Vec::new(),
        }
    }

    /// As a write does with its cascades, or with what its hooks wrote.
    #[inline]
    pub fn spans_collections(&self, settings: &Settings) -> bool {
        if self.edits.len() < 2 {
            return false;
        }
        let names = self.edits.iter().map(|edit| &edit.collection).filter(|name| !is_hidden(name));
        let mut wholes = names.map(|name| settings.whole_of(name).unwrap_or(name));
        wholes.next().is_some_and(|first| wholes.any(|other| other != first))
    }

    pub fn is_empty(&self) -> bool {
        self.edits.is_empty() && self.created.is_empty() && self.dropped.is_empty()
    }

    /// The sheets that it touches, perhaps repeatedly.
    #[inline]
    pub fn sheets<'e>(
        &'e self,
        places: &'e super::places::Places,
    ) -> impl Iterator<Item = Name> + 'e {
        let whole = self
            .created
            .iter()
            .map(|created| &created.name)
            .chain(&self.dropped)
            .map(|name| places.sheet_of(name, crate::document::ValueRef::NULL));
        whole.chain(self.edits.iter().filter_map(|edit| {
            Some(places.sheet_of(&edit.collection, edit.any_version()?.id_value()))
        }))
    }

    /// The part that concerns the sheets that are `wanted`, if there is one.
    pub fn part(
        self: &Arc<Self>,
        places: &super::places::Places,
        wanted: impl Fn(&Name) -> bool,
    ) -> Option<Arc<Self>> {
        if self.sheets(places).all(|sheet| wanted(&sheet)) {
            return Some(Arc::clone(self));
        }
        let (mut part, whole) = (Self::clone(self), |name: &Name| {
            wanted(&places.sheet_of(name, crate::document::ValueRef::NULL))
        });
        part.created.retain(|created| whole(&created.name));
        part.dropped.retain(whole);
        part.edits.retain(|edit| {
            edit.any_version()
                .is_some_and(|doc| wanted(&places.sheet_of(&edit.collection, doc.id_value())))
        });
        (!part.is_empty()).then(|| Arc::new(part))
    }
}
