//! The data as the records tell it. Nothing here does any I/O.

use foldhash::HashSet;

use crate::commit::{Change, ChangeList, CollectionChange, Name, Row, VALUES, is_hidden};
use crate::document::{Document, Id, ValueRef};
use crate::storage::file::journal::{Action, Edit, Entry, Fit, Known, Place, WholeFile};
use crate::storage::file::names::Filing;
use crate::tables::{Contents, Draft, Rows, State, changes_between};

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
        let collections = self.0.keys().filter(|name| !is_hidden(name));
        let values = self.0.get(VALUES).into_iter().flat_map(Rows::docs);
        let whole = collections.map(move |name| filing.file_of(name, ValueRef::NULL));
        whole.chain(values.map(move |doc| filing.file_of(&VALUES.into(), doc.id_value())))
    }

    pub fn apply(&mut self, entry: &Entry) -> Applied {
        let mut applied = Applied::default();
        for created in &entry.created {
            let rows = self.0.entry(created.name.clone()).or_default();
            (rows.form, rows.alone) = (created.form, created.alone);
        }
        for edits in entry.edits.chunk_by(|a, b| a.collection == b.collection) {
            let rows = self.0.entry(edits[0].collection.clone()).or_default();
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
        applied.is_misfit |= !applied.missed.is_empty();
        applied.collections = collection_changes(entry);
        applied
    }

    /// From here to `data`, whose rows need have no history in common with ours. Gives our own
    /// state too.
    pub fn difference(&self, data: &Contents) -> (State, Draft) {
        let mut state = State::default();
        for (name, rows) in &self.0 {
            let table = state.table_mut(name);
            (table.rows, table.exists) = (rows.clone(), true);
        }
        let related = |(name, new): (&Name, &Rows)| {
            let rows = self.0.get(name).and_then(|old| realigned(name, old, new));
            (name.clone(), rows.unwrap_or_else(|| new.clone()))
        };
        let draft = Draft::replacing(&state, &data.iter().map(related).collect(), &[]);
        (state, draft)
    }
}

/// `new` with the temporary ids of `old`, if rows seem to have gone and come for want of them.
fn realigned(name: &Name, old: &Rows, new: &Rows) -> Option<Rows> {
    if old.census.temporary == 0 || new.census.temporary == 0 {
        return None;
    }
    let has_gone = |change: &Change| {
        change.after.is_none() && change.before().is_some_and(Document::has_temporary_id)
    };
    if !changes_between(name, old, new).iter().any(has_gone) {
        return None;
    }
    let mut old = old.clone();
    if !has_ids(&old) {
        old.id_field = new.id_field.clone();
    }
    let docs = new.docs().cloned().map(std::borrow::Cow::Owned).collect();
    let mut rows = old.aligned(docs, Some(&new.id_field)).rows;
    (rows.form, rows.alone) = (new.form, new.alone);
    Some(rows)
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
    applied.changes.extend(change(&edit.collection, before, after));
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
