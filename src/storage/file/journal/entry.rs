//! A commit as the journal keeps it: in terms that mean the same in every process.

use std::sync::Arc;

use foldhash::HashSet;

use super::edits::{Edits, Updates};
use super::patch::{Patch, is_like, summarise};
use crate::commit::{Change, CollectionChange, Name, Nest, Row, is_hidden};
use crate::document::{Document, ValueRef};
use crate::storage::Settings;
use crate::storage::backend::Label;
use crate::storage::file::names::Filing;
use crate::tables::{Draft, Form, Rows, State};

/// A change to a document above this size is kept as a patch alone. A smaller one is also kept
/// whole, so that the version can be set aside exactly, whatever happens to the file. So is a row
/// without an id, which only its contents can name.
pub(super) const LARGE: usize = 4 << 10;

#[derive(Clone, Debug)]
pub(in crate::storage::file) struct Entry {
    /// The number of the record that first held it; 0 if none has.
    pub number: u64,
    pub label: Label,
    pub created: Vec<Created>,
    pub dropped: Vec<Name>,
    /// At most one for a document.
    pub edits: Edits,
    /// Read from the journal and not yet applied, so its temporary ids name none of our rows.
    pub is_foreign: bool,
}

#[derive(Clone, Debug)]
pub(in crate::storage::file) struct Created {
    pub name: Name,
    pub form: Form,
    pub alone: bool,
}

/// A stored document. One without an id of its own is named by its contents and its rank.
#[derive(Clone, Debug)]
pub(in crate::storage::file) struct Known {
    pub doc: Document,
    pub rank: usize,
    /// Whether `doc` has only the id and a few fields of a large one.
    pub is_summary: bool,
}

#[derive(Clone, Debug)]
pub(in crate::storage::file) struct Edit {
    pub collection: Name,
    pub id_field: Name,
    pub action: Action,
    pub place: Place,
    /// That of its collection.
    pub form: Form,
    pub nest: Option<Arc<Nest>>,
}

#[derive(Clone, Debug)]
pub(in crate::storage::file) enum Action {
    Insert(Document),
    Remove(Known),
    Replace(Known, Document),
    Patch(Known, Patch),
}

#[derive(Clone, Debug)]
pub(in crate::storage::file) enum Place {
    /// Where it was; for a new document, at the end.
    Usual,
    End,
    /// Before a document that the same commit does not place.
    Before(Known),
}

impl Known {
    #[inline]
    pub fn of(row: &Row, rows: &Rows) -> Self {
        let rank = if row.doc.has_temporary_id() { rows.rank(row.order) } else { 0 };
        Self { doc: row.doc.clone(), rank, is_summary: false }
    }

    /// By its contents.
    pub fn describes(&self, doc: &Document) -> bool {
        if self.is_summary { is_like(doc.root(), self.doc.root()) } else { self.doc == *doc }
    }

    fn summarised(&self, id_field: &str) -> Self {
        Self { doc: summarise(&self.doc, id_field), rank: self.rank, is_summary: true }
    }
}

impl Action {
    #[inline]
    pub fn between(before: Option<Known>, after: Option<Document>) -> Option<Self> {
        match (before, after) {
            (None, None) => None,
            (None, Some(after)) => Some(Self::Insert(after)),
            (Some(before), None) => Some(Self::Remove(before)),
            (Some(before), Some(after)) => Some(Self::Replace(before, after)),
        }
    }

    /// The row that it changes.
    #[inline]
    pub fn target(&self) -> Option<&Known> {
        match self {
            Self::Insert(_) => None,
            Self::Remove(known) | Self::Replace(known, _) | Self::Patch(known, _) => Some(known),
        }
    }

    /// The version that it leaves, where that is kept whole.
    #[inline]
    pub fn after(&self) -> Option<&Document> {
        match self {
            Self::Insert(doc) | Self::Replace(_, doc) => Some(doc),
            Self::Remove(_) | Self::Patch(..) => None,
        }
    }

    /// A version of the row, or its summary.
    #[inline]
    pub fn row(&self) -> &Document {
        match self {
            Self::Insert(doc) => doc,
            Self::Remove(known) | Self::Replace(known, _) | Self::Patch(known, _) => &known.doc,
        }
    }
}

impl Edit {
    #[inline]
    pub fn id(&self) -> ValueRef<'_> {
        self.action.row().id_value()
    }

    #[inline]
    pub fn file(&self, filing: Filing) -> Name {
        match self.lifted_from() {
            Some(member) => filing.file_of(&member.into(), ValueRef::NULL),
            None => filing.file_of(&self.collection, self.id()),
        }
    }

    /// The top-level value out of which its collection was lifted.
    #[inline]
    pub fn lifted_from(&self) -> Option<&str> {
        self.nest.as_ref()?.member.as_deref()
    }

    /// Whether it gives a row a position.
    pub fn places_a_row(&self) -> bool {
        matches!(self.action, Action::Insert(_)) || !matches!(self.place, Place::Usual)
    }

    #[inline]
    fn compact(&mut self) {
        if let Action::Replace(before, after) = &self.action
            && before.doc.size().max(after.size()) > LARGE
            && !after.has_temporary_id()
            && let Some(patch) = Patch::between(&before.doc, after)
        {
            self.action = Action::Patch(before.summarised(&self.id_field), patch);
        }
        if let Place::Before(next) = &mut self.place
            && next.doc.size() > LARGE
        {
            *next = next.summarised(&self.id_field);
        }
    }
}

impl Entry {
    /// With whole documents.
    #[inline]
    pub fn new(before: &State, draft: &Draft, label: &Label) -> Self {
        let mut entry = Self::empty(0, label.clone());
        for change in &draft.collections {
            let (gone, new) = match change {
                CollectionChange::Created { name } => (None, Some(name)),
                CollectionChange::Dropped { name } => (Some(name), None),
                CollectionChange::Renamed { from, to } => (Some(from), Some(to)),
            };
            entry.dropped.extend(gone.map(Name::from));
            if let Some((name, table)) = new.and_then(|name| Some((name, draft.table_after(name)?)))
            {
                let (form, alone) = (table.rows.form, table.rows.alone);
                entry.created.push(Created { name: name.into(), form, alone });
            }
        }
        for changes in draft.changes.runs() {
            let name = &changes[0].collection;
            let old = &before.table(name).rows;
            let new = draft.table_after(name).map_or(old, |table| &table.rows);
            match Updates::of(&draft.changes, new).filter(|_| draft.collections.is_empty()) {
                Some(updates) => entry.edits = Edits::Updates(Arc::new(updates)),
                None => entry.add_edits(changes, old, new),
            }
        }
        entry
    }

    pub fn empty(number: u64, label: Label) -> Self {
        let (created, dropped, edits) = Default::default();
        Self { number, label, created, dropped, edits, is_foreign: false }
    }

    #[inline]
    fn add_edits(&mut self, changes: &[Change], old: &Rows, new: &Rows) {
        fn placed_row(change: &Change) -> Option<&Row> {
            change.after.as_ref().filter(|_| change.moved || change.before.is_none())
        }
        let placed: HashSet<u64> = match changes {
            [_] => HashSet::default(),
            _ => changes.iter().filter_map(placed_row).map(|row| row.order).collect(),
        };
        let start = self.edits.len();
        self.edits.reserve(changes.len());
        // From the back, so that a run of placed rows finds the row that it goes before just once.
        let mut anchor = None;
        for change in changes.iter().rev().filter(|change| change.kind.is_some()) {
            let mut place = Place::Usual;
            if let Some(row) = placed_row(change) {
                let next = new.row_after(row.order);
                if next.is_none_or(|next| !placed.contains(&next.order)) {
                    let next = next.and_then(|next| old.get(next.doc.id_value()));
                    anchor = next.map(|next| Known::of(next, old));
                }
                place = match &anchor {
                    Some(anchor) => Place::Before(anchor.clone()),
                    None if change.moved => Place::End,
                    None => Place::Usual,
                };
            }
            let before = change.before.as_ref().map(|row| Known::of(row, old));
            if let Some(action) = Action::between(before, change.after().cloned()) {
                let (collection, id_field) = (change.collection.clone(), new.id_field.clone());
                let nest = change.nest.clone();
                self.edits.push(Edit { collection, id_field, action, place, form: new.form, nest });
            }
        }
        self.edits[start..].reverse();
    }

    /// As it is kept: with patches and summaries in place of large documents.
    #[inline]
    pub fn compacted(mut self) -> Arc<Self> {
        if let Edits::Listed(edits) = &mut self.edits {
            edits.iter_mut().for_each(Edit::compact);
        }
        Arc::new(self)
    }

    /// About how much memory it keeps alive.
    #[inline]
    pub fn size(&self) -> usize {
        let size = |edit: &Edit| match &edit.action {
            Action::Insert(doc) | Action::Remove(Known { doc, .. }) => doc.size(),
            Action::Replace(before, after) => before.doc.size() + after.size(),
            Action::Patch(row, patch) => row.doc.size() + patch.json().bytes().len(),
        };
        let edits = match &self.edits {
            Edits::Listed(edits) => edits.iter().map(|edit| size_of::<Edit>() + size(edit)).sum(),
            Edits::Updates(updates) => size_of_val(&updates.changes[..]) + updates.bytes,
        };
        size_of::<Self>() + edits
    }

    /// Whether its record lacks some document's whole version.
    pub fn has_patches(&self) -> bool {
        let Edits::Listed(edits) = &self.edits else { return false };
        edits.iter().any(|edit| matches!(edit.action, Action::Patch(..)))
    }

    /// A collection that was dropped, and one that was created with the same documents.
    pub fn renames(&self) -> Vec<(Name, Name)> {
        let rows = |name| {
            self.edits
                .iter()
                .filter(move |edit| edit.collection == name)
                .map(|edit| edit.action.row())
        };
        match (&self.dropped[..], &self.created[..]) {
            ([from], [to]) if rows(from.as_str()).eq(rows(to.name.as_str())) => {
                vec![(from.clone(), to.name.clone())]
            }
            _ => Vec::new(),
        }
    }

    /// As a write does with its cascades, or with what its hooks wrote.
    #[inline]
    pub fn spans_collections(&self, settings: &Settings) -> bool {
        if matches!(self.edits, Edits::Updates(_)) || self.edits.len() < 2 {
            return false;
        }
        let names = self.edits.iter().map(|edit| &edit.collection).filter(|name| !is_hidden(name));
        let mut wholes = names.map(|name| settings.whole_of(name).unwrap_or(name));
        wholes.next().is_some_and(|first| wholes.any(|other| other != first))
    }

    pub fn is_empty(&self) -> bool {
        self.edits.is_empty() && self.created.is_empty() && self.dropped.is_empty()
    }

    /// The data files that it touches, perhaps repeatedly.
    #[inline]
    pub fn files(&self, filing: Filing) -> impl Iterator<Item = Name> {
        let collections = self.created.iter().map(|created| &created.name).chain(&self.dropped);
        let whole = collections.map(move |name| filing.file_of(name, ValueRef::NULL));
        let (listed, of_updates) = match &self.edits {
            Edits::Listed(edits) => (&edits[..], None),
            Edits::Updates(updates) => (&[][..], updates.first().map(|edit| edit.file(filing))),
        };
        whole.chain(of_updates).chain(listed.iter().map(move |edit| edit.file(filing)))
    }

    /// The part that concerns the files that are `wanted`, if there is one.
    pub fn part(
        self: &Arc<Self>,
        filing: Filing,
        wanted: impl Fn(&Name) -> bool,
    ) -> Option<Arc<Self>> {
        if self.files(filing).all(|file| wanted(&file)) {
            return Some(Arc::clone(self));
        }
        let is_wanted = |name: &Name| wanted(&filing.file_of(name, ValueRef::NULL));
        let mut part = Self::clone(self);
        part.created.retain(|created| is_wanted(&created.name));
        part.dropped.retain(is_wanted);
        part.edits.retain(|edit| wanted(&edit.file(filing)));
        (!part.is_empty()).then(|| Arc::new(part))
    }
}
