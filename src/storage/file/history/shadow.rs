//! The data as the records tell it. Nothing here does any I/O.

use foldhash::HashSet;

use crate::commit::{Change, ChangeList, CollectionChange, Name, Row, VALUES, is_hidden};
use crate::document::{Document, Id, ValueRef};
use crate::storage::feed::related;
use crate::storage::file::journal::{Action, Edit, Entry, Fit, Known, Place, WholeFile};
use crate::storage::file::names::Filing;
use crate::storage::file::reconcile::nested;
use crate::tables::nested::{can_make, lowered, make};
use crate::tables::{Contents, Draft, Rows, State};

/// Cloning is cheap.
#[derive(Clone, Default)]
pub(in crate::storage::file) struct Shadow(pub Contents);

/// What an entry did. Each `before` is what the shadow held.
#[derive(Default)]
pub(in crate::storage::file) struct Applied {
    /// What must have happened first, unrecorded, for the entry to find what it says it found.
    pub missed: ChangeList,
    pub changes: ChangeList,
    pub collections: Vec<CollectionChange>,
    /// Whether the entry was made for other data than the shadow's.
    pub is_misfit: bool,
}

/// The rows that an edit means.
struct Found {
    row: Option<Document>,
    anchor: Option<Id>,
}

fn change(collection: &Name, before: Option<Document>, after: Option<Document>) -> Option<Change> {
    let row = |doc| Row { order: 0, doc };
    (before != after).then(|| Change::new(collection.clone(), before.map(row), after.map(row)))
}

fn has_ids(rows: &Rows) -> bool {
    rows.census.temporary < rows.len()
}

/// A row without an id is found by its contents, and of several twins any that is free will do.
fn find<'r>(rows: &'r Rows, known: &Known, edit: &Edit, taken: &HashSet<u64>) -> Option<&'r Row> {
    let has_our_id = !known.doc.has_temporary_id() && rows.id_field == edit.id_field;
    if has_our_id {
        return rows.get(known.doc.id_value());
    }
    let is_it = |row: &&Row| !taken.contains(&row.order) && known.describes(&row.doc);
    rows.nth(known.rank).filter(is_it).or_else(|| rows.iter().find(is_it))
}

/// The document under the id field that these rows use, which its writer may not have.
fn restamped(rows: &Rows, edit: &Edit, doc: &Document) -> Document {
    if rows.id_field == edit.id_field {
        return doc.clone();
    }
    Document::with_id_field(doc.root(), &rows.id_field)
        .unwrap_or_else(|| Document::with_temporary_id(doc.root()))
}

impl Shadow {
    pub fn whole_file<'n>(&self, stem: &'n Name) -> WholeFile<'n> {
        self.0.get(stem)?.alone.then_some(stem)
    }

    /// The data files that it has something of, perhaps repeatedly.
    pub fn files(&self, filing: Filing) -> impl Iterator<Item = Name> {
        let collections =
            self.0.iter().filter(|(name, rows)| !is_hidden(name) && !rows.is_nested());
        let values = self.0.get(VALUES).into_iter().flat_map(Rows::docs);
        let whole = collections.map(move |(name, _)| filing.file_of(name, ValueRef::NULL));
        whole.chain(values.map(move |doc| filing.file_of(&VALUES.into(), doc.id_value())))
    }

    pub fn apply(&mut self, entry: &Entry) -> Applied {
        let (mut applied, mut unkeyed) = (Applied::default(), Vec::new());
        nested::prepare(&mut self.0, entry, &mut unkeyed);
        for created in &entry.created {
            let rows = self.0.entry(created.name.clone()).or_default();
            (rows.form, rows.alone) = (created.form, created.alone);
        }
        for edits in entry.edits.chunk_by(|a, b| a.collection == b.collection) {
            let Some(rows) = self.rows_for(&edits[0]) else {
                applied.is_misfit = true;
                continue;
            };
            // Ranks count the rows as they were before any of the edits.
            for (found, edit) in find_all(rows, edits).into_iter().zip(edits) {
                carry_out(rows, edit, found, &mut applied);
            }
        }
        for name in &entry.dropped {
            for doc in self.0.remove(name).iter().flat_map(Rows::docs) {
                applied.missed.extend(change(name, Some(doc.clone()), None));
            }
        }
        nested::tidy(&mut self.0, entry, &mut unkeyed);
        applied.is_misfit |= !applied.missed.is_empty();
        applied.collections = collection_changes(entry);
        applied
    }

    /// `None` if they should lie in a value that has no place for them.
    fn rows_for(&mut self, edit: &Edit) -> Option<&mut Rows> {
        if !self.0.contains_key(&edit.collection) {
            let empty = nested::empty_rows(edit);
            match nested::path_of(edit) {
                Some(path) if can_make(&self.0, &path) => make(&mut self.0, &path, &empty),
                Some(_) => {}
                None => drop(self.0.insert(edit.collection.clone(), empty)),
            }
        }
        self.0.get_mut(&edit.collection)
    }

    /// From here to `data`, whose rows need have no history in common with ours. Gives our own
    /// state too.
    pub fn difference(&self, data: &Contents) -> (State, Draft) {
        let mut state = State::default();
        let mut data = lowered(data.clone());
        for (name, rows) in lowered(self.0.clone()) {
            if let Some(new) = data.get_mut(&name) {
                *new = related(&rows, new);
            }
            let table = state.table_mut(&name);
            (table.rows, table.exists) = (rows, true);
        }
        let draft = Draft::replacing(&state, &data, &[]);
        (state, draft)
    }
}

fn find_all(rows: &Rows, edits: &[Edit]) -> Vec<Found> {
    let mut taken = HashSet::default();
    let mut all = Vec::with_capacity(edits.len());
    for edit in edits {
        let row = edit.action.target().and_then(|known| find(rows, known, edit, &taken));
        if let Some(row) = row.filter(|row| row.doc.has_temporary_id()) {
            taken.insert(row.order);
        }
        let anchor = match &edit.place {
            Place::Before(next) => find(rows, next, edit, &HashSet::default()),
            Place::Usual | Place::End => None,
        };
        all.push(Found {
            row: row.map(|row| row.doc.clone()),
            anchor: anchor.map(|it| it.doc.id()),
        });
    }
    all
}

fn carry_out(rows: &mut Rows, edit: &Edit, found: Found, applied: &mut Applied) {
    let Found { mut row, anchor } = found;
    if !has_ids(rows) {
        rows.id_field = edit.id_field.clone();
    }
    let (before, after) = match (&edit.action, &row) {
        (Action::Insert(doc), _) => {
            let doc = restamped(rows, edit, doc);
            row = rows.get(doc.id_value()).map(|row| row.doc.clone());
            (None, Some(doc))
        }
        (Action::Remove(known), _) => (Some(known.doc.clone()), None),
        (Action::Replace(known, after), Some(row)) => {
            (Some(known.doc.clone()), Some(row.with_contents(after.root())))
        }
        (Action::Replace(known, after), None) => {
            (Some(known.doc.clone()), Some(restamped(rows, edit, after)))
        }
        (Action::Patch(_, patch), Some(row)) => {
            let patched = patch.apply(row);
            applied.is_misfit |= patched.fit != Fit::Exact;
            // Nobody ever wrote what a guess comes to. The data will show what they did.
            if patched.fit == Fit::Guessed {
                return;
            }
            (Some(patched.before), Some(patched.after))
        }
        (Action::Patch(..), None) => {
            applied.is_misfit = true;
            return;
        }
    };
    match (&after, &edit.place, &row) {
        (Some(doc), Place::Usual, _) => rows.store(doc.clone()),
        (Some(doc), ..) => rows.place(vec![doc.clone()], anchor.as_ref().map(Id::get)),
        (None, _, Some(row)) => drop(rows.remove(row.id_value())),
        (None, _, None) => {}
    }
    applied.missed.extend(change(&edit.collection, row, before.clone()));
    let made = change(&edit.collection, before, after);
    applied.changes.extend(made.map(|made| Change { nest: edit.nest.clone(), ..made }));
}

fn collection_changes(entry: &Entry) -> Vec<CollectionChange> {
    if let Some((from, to)) = entry.renames().pop() {
        return vec![CollectionChange::Renamed { from: from.into(), to: to.into() }];
    }
    let dropped =
        entry.dropped.iter().map(|name| CollectionChange::Dropped { name: name.to_string() });
    let created = entry.created.iter();
    dropped
        .chain(created.map(|it| CollectionChange::Created { name: it.name.to_string() }))
        .collect()
}
