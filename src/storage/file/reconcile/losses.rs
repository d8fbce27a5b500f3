//! The versions of documents that an edit has destroyed.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::fields::{differences, value_at};
use crate::commit::{Change, INDEXES, Name, VALUES};
use crate::compact_sort::CompactSort;
use crate::document::{Document, Id};
use crate::storage::displaced::{Displaced, fingerprint};
use crate::storage::file::journal::{Action, Edit, Entry, Fit, Patch, Record};
use crate::tables::nested::{lowered, rows_of, unmarked};
use crate::tables::{Contents, Rows};

/// A row before and after an edit.
pub(in crate::storage::file) struct Loss {
    collection: Name,
    was: Option<Document>,
    now: Option<Document>,
}

impl Loss {
    pub fn displaced(&self) -> Option<Displaced> {
        let reason = if self.now.is_some() { "overwritten" } else { "removed" };
        Some(Displaced::new(&self.collection, reason, self.was.as_ref()?))
    }

    pub fn into_version(self) -> Option<(Name, Document)> {
        Some((self.collection, self.was?))
    }

    fn id(&self) -> Option<Id> {
        self.was.as_ref().or(self.now.as_ref()).map(Document::id)
    }

    /// Whether it puts back what the write replaced.
    fn takes_back(&self, write: &Action) -> bool {
        match (write, &self.was, &self.now) {
            (Action::Insert(_), Some(_), None) => true,
            (Action::Remove(removed), None, Some(now)) => removed.doc == *now,
            (Action::Replace(before, after), Some(was), Some(now)) => {
                differences(&before.doc, after).iter().any(|path| {
                    let now = value_at(now, path);
                    now == value_at(&before.doc, path) && now != value_at(was, path)
                })
            }
            (Action::Patch(_, patch), Some(was), Some(now)) => {
                patch.fit(now) == Fit::Exact && patch.fit(was) != Fit::Exact
            }
            _ => false,
        }
    }
}

/// A row that is new has no version to lose, but may undo a removal.
pub(in crate::storage::file) fn losses_in<'c>(
    changes: impl IntoIterator<Item = &'c Change>,
) -> Vec<Loss> {
    let changed = changes
        .into_iter()
        .filter(|change| change.collection != INDEXES && change.before() != change.after());
    let loss = |change: &Change| Loss {
        collection: change.collection.clone(),
        was: change.before().cloned(),
        now: change.after().cloned(),
    };
    changed.map(loss).collect()
}

/// How many of the rows went back to what they were before one of these writes.
pub(in crate::storage::file) fn count_taken_back<'e>(
    losses: &[Loss],
    writes: impl Iterator<Item = &'e Arc<Entry>>,
) -> usize {
    let may_undo = |loss: &&Loss| {
        loss.was.is_some() || loss.now.as_ref().is_some_and(|now| !now.has_temporary_id())
    };
    let mut open: HashMap<(Name, Id), &Loss> = losses
        .iter()
        .filter(may_undo)
        .filter_map(|loss| Some(((loss.collection.clone(), loss.id()?), loss)))
        .collect();
    let candidates = open.len();
    for edit in writes.take_while(|_| candidates > 0).flat_map(|entry| &entry.edits) {
        let key = (edit.collection.clone(), edit.action.row().id());
        if open.get(&key).is_some_and(|loss| loss.takes_back(&edit.action)) {
            open.remove(&key);
        }
    }
    candidates - open.len()
}

/// Of these versions, those that `contents` does not have.
pub(in crate::storage::file) fn absent_from(
    contents: &Contents,
    versions: impl Iterator<Item = (Name, Document)>,
) -> Vec<Loss> {
    let versions: Vec<_> = versions.collect();
    let (none, whole) = (Rows::default(), lowered(contents.clone()));
    let mut tables = HashMap::<Name, Option<Rows>>::default();
    for (collection, _) in &versions {
        let like = contents.get(collection).unwrap_or(&none);
        tables.entry(collection.clone()).or_insert_with(|| rows_of(&whole, collection, like, None));
    }
    let mut by_contents = HashMap::<Name, HashSet<_>>::default();
    let mut losses = Vec::new();
    for (collection, doc) in versions {
        let rows = tables[&collection].as_ref().unwrap_or(&none);
        let now = rows.get(doc.id_value()).map(|row| row.doc.clone());
        let may_have_another_id = rows.census.temporary > 0 || doc.has_temporary_id();
        let all = || rows.docs().map(Document::root).collect();
        let is_around_rows = |now: &Document| {
            collection == VALUES && unmarked(doc.root(), Some(now.root())).get() == now.root()
        };
        let is_there = now.as_ref().is_some_and(|now| *now == doc || is_around_rows(now))
            || (may_have_another_id
                && by_contents.entry(collection.clone()).or_insert_with(all).contains(&doc.root()));
        if !is_there {
            losses.push(Loss { collection, was: Some(doc), now });
        }
    }
    losses
}

/// What the journal remembers writing to the `wanted` rows, and `contents` lacks, in the order of
/// writing. It leaves out what was displaced before.
pub(in crate::storage::file) fn losses_in_history(
    history: &[Record],
    contents: &Contents,
    wanted: impl Fn(&Edit) -> bool,
) -> Vec<Loss> {
    let mut written = Written::default();
    for record in history {
        if let Record::Rebase { displaced, .. } = record {
            written.forget(displaced);
        }
        for entry in record.entries() {
            for edit in entry.edits.iter().filter(|edit| edit.collection != INDEXES && wanted(edit))
            {
                written.note(entry.number, edit);
            }
        }
    }
    let mut rows: Vec<_> = written.rows.into_iter().collect();
    rows.compact_sort_by_key(|(_, row)| row.order);
    let version = |((collection, _), row): ((&Name, RowKey), Row<'_>)| {
        Some((collection.clone(), row.version(contents.get(collection))?))
    };
    absent_from(contents, rows.into_iter().filter_map(version))
}

/// A row without an id is known from one record to the next only by its contents.
#[derive(PartialEq, Eq, Hash)]
enum RowKey {
    Id(Id),
    Contents(u64),
}

impl RowKey {
    fn of(collection: &str, doc: &Document) -> Self {
        match doc.has_temporary_id() {
            true => Self::Contents(fingerprint(collection, doc.root())),
            false => Self::Id(doc.id()),
        }
    }
}

/// A row's latest whole version, or else its summary, and the patches since.
struct Row<'h> {
    order: usize,
    /// Worked out when it is first needed.
    fingerprint: Option<u64>,
    doc: &'h Document,
    is_summary: bool,
    patches: Vec<(u64, &'h Patch)>,
}

impl Row<'_> {
    /// `None` where only patches are known, and the file still shows the last of them.
    fn version(&self, rows: Option<&Rows>) -> Option<Document> {
        let now = rows.and_then(|rows| rows.get(self.doc.id_value())).map(|row| &row.doc);
        let start = now.filter(|_| self.is_summary).unwrap_or(self.doc);
        if let (true, Some(now), Some((_, last))) = (self.is_summary, now, self.patches.last())
            && last.apply(now).after == *now
        {
            return None;
        }
        Some(self.patches.iter().fold(start.clone(), |doc, (_, patch)| patch.apply(&doc).after))
    }
}

#[derive(Default)]
struct Written<'h> {
    rows: HashMap<(&'h Name, RowKey), Row<'h>>,
    /// The lifted collections among them, each after its top-level value.
    lifted: HashSet<(&'h str, &'h Name)>,
    count: usize,
}

impl<'h> Written<'h> {
    fn note(&mut self, number: u64, edit: &'h Edit) {
        let key = |doc| (&edit.collection, RowKey::of(&edit.collection, doc));
        self.count += 1;
        self.forget_enclosing(edit);
        let row = |doc, is_summary| Row {
            order: self.count,
            fingerprint: None,
            doc,
            is_summary,
            patches: Vec::new(),
        };
        if let Action::Patch(target, patch) = &edit.action {
            if !target.doc.has_temporary_id() {
                let patches = &mut self
                    .rows
                    .entry(key(&target.doc))
                    .or_insert(row(&target.doc, true))
                    .patches;
                // A rebase repeats the entries that were unsaved.
                if patches.last().is_none_or(|(last, _)| *last < number) {
                    patches.push((number, patch));
                }
            } else {
                self.rows.retain(|(name, _), row| {
                    **name != edit.collection || !target.describes(row.doc)
                });
            }
            return;
        }
        if let Some(before) = edit.action.target() {
            self.rows.remove(&key(&before.doc));
        }
        if let Some(after) = edit.action.after() {
            self.rows.insert(key(after), row(after, false));
        }
    }

    /// A value and the rows inside it are known only by whichever was written last.
    fn forget_enclosing(&mut self, edit: &'h Edit) {
        if let Some(member) = edit.lifted_from() {
            if self.lifted.insert((member, &edit.collection)) {
                let is_it = |name: &Name, row: &Row<'_>| {
                    name == VALUES && row.doc.id_value().as_str() == Some(member)
                };
                self.rows.retain(|(name, _), row| !is_it(name, row));
            }
        } else if let Some(key) = edit.id().as_str().filter(|_| edit.collection == VALUES) {
            let is_apart = |name: &Name| {
                edit.nest.iter().flat_map(|nest| &nest.lifted).any(|apart| apart == name)
            };
            let inside = self.lifted.extract_if(|(member, name)| *member == key && !is_apart(name));
            for (_, collection) in inside {
                self.rows.retain(|(name, _), _| *name != collection);
            }
        }
    }

    /// A patched version has no fingerprint to look for, so any displacement may have been of it.
    fn forget(&mut self, displaced: &[u64]) {
        if displaced.is_empty() {
            return;
        }
        let displaced: HashSet<_> = displaced.iter().collect();
        self.rows.retain(|(name, _), row| {
            let version = || fingerprint(name, row.doc.root());
            row.patches.is_empty()
                && !displaced.contains(row.fingerprint.get_or_insert_with(version))
        });
    }
}
