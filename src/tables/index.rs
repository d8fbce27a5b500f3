//! The entries of one index.

use std::sync::{Arc, Weak};

use super::index_spec::{IndexSpec, Keys};
use super::rows::Rows;
use super::slab::Slot;
use super::sorted_list::{Position, SortedList};
use super::text::TextIndex;
use crate::commit::Row;
use crate::document::{Document, Key, KeyBuf, ValueRef};
use crate::error::{Error, ErrorKind};
use crate::query::{SortKey, Term};

/// Sorted by key and then in file order, so that a walk gives ties as a sort would.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub key: Key,
    pub order: u64,
    pub slot: Slot,
}

/// Who wants an index.
#[derive(Clone, Debug)]
pub(crate) enum Owner {
    Program,
    /// A query shape that kept scanning.
    Automatic,
    /// Live joins, for as long as one of them holds the token.
    Joins(Weak<()>),
}

#[derive(Clone, Debug)]
pub(crate) struct Entries {
    pub spec: Arc<IndexSpec>,
    pub owner: Owner,
    pub(super) list: Arc<SortedList<Entry>>,
    /// How many documents have an array on the way to their keys. While any has, the index gives
    /// no order, and two bounds on one field cannot be combined.
    pub(super) with_arrays: usize,
    /// What a text index has in place of entries.
    pub(super) text: Option<Arc<TextIndex>>,
}

impl SortedList<Entry> {
    /// The first entry at or after this key and order key.
    pub(super) fn seek_key(&self, key: &Key, order: u64) -> Position {
        let precedes = key.preceded_by(order);
        self.seek(
            #[inline(always)]
            move |entry| precedes(&entry.key, entry.order),
        )
    }
}

impl Entries {
    pub fn build(spec: Arc<IndexSpec>, owner: Owner, rows: &Rows) -> Self {
        if let Some(fields) = &spec.text {
            let text = Some(Arc::new(TextIndex::build(Arc::clone(fields), rows)));
            return Self { spec, owner, list: Arc::default(), with_arrays: 0, text };
        }
        let (mut entries, mut with_arrays) = (Vec::with_capacity(rows.len()), 0);
        for (slot, row) in rows.slots() {
            let Keys { keys, through_array } = spec.keys_of(&row.doc);
            with_arrays += usize::from(through_array);
            entries.extend(keys.into_iter().map(|key| Entry { key, order: row.order, slot }));
        }
        entries.sort_unstable_by(|a, b| a.key.cmp(&b.key).then(a.order.cmp(&b.order)));
        Self { spec, owner, list: Arc::new(entries.into()), with_arrays, text: None }
    }

    /// A text index counts as the entries that would take as much memory.
    pub fn len(&self) -> usize {
        self.text.as_ref().map_or(self.list.len(), |text| text.bytes() / size_of::<Entry>())
    }

    /// If the term is an equality on the first column: what the keys of its matches, and of no
    /// other documents, start with.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(super) fn key_for(&self, term: Term<'_>) -> Option<KeyBuf> {
        let (spec, first) = (&*self.spec, self.spec.columns.first()?);
        let value =
            term.value().filter(|value| !(value.is_array() || spec.sparse && value.is_null()))?;
        (first.path == *term.path && spec.collation == *term.collation() && self.with_arrays == 0)
            .then(|| {
                let mut key = KeyBuf::default();
                first.push(Some(value), &spec.collation, &mut key);
                key
            })
    }

    /// `rows` have the change already.
    #[inline]
    pub(super) fn change(
        &mut self,
        rows: &Rows,
        slot: Slot,
        before: Option<&Row>,
        after: Option<&Row>,
    ) {
        if self.text.is_none() && self.is_alike_for(before, after) {
            return;
        }
        self.note(slot, before, after);
        self.finish_changes(rows);
    }

    #[inline]
    fn finish_changes(&mut self, rows: &Rows) {
        if let Some(text) = &mut self.text {
            TextIndex::finish_changes(text, rows);
        }
    }

    #[inline]
    fn note(&mut self, slot: Slot, before: Option<&Row>, after: Option<&Row>) {
        if let Some(text) = &mut self.text {
            return TextIndex::change(text, slot, before, after);
        }
        let before = before.map(|row| (self.spec.keys_of(&row.doc), row.order));
        let after = after.map(|row| (self.spec.keys_of(&row.doc), row.order));
        if before == after {
            return;
        }
        let list = Arc::make_mut(&mut self.list);
        if let Some((Keys { keys, through_array }, order)) = &before {
            self.with_arrays -= usize::from(*through_array);
            for key in keys {
                let mut at = list.seek_key(key, *order);
                // Two rows may share an order key halfway through a reordering.
                while list.get(at).is_some_and(|entry| entry.slot != slot) {
                    at = list.position(list.rank(at) + 1);
                }
                list.remove(at);
            }
        }
        if let Some((Keys { keys, through_array }, order)) = &after {
            self.with_arrays += usize::from(*through_array);
            for key in keys {
                list.insert(
                    list.seek_key(key, *order),
                    Entry { key: key.clone(), order: *order, slot },
                );
            }
        }
    }

    /// Whether two versions of a row are known to have the same entries.
    fn is_alike_for(&self, before: Option<&Row>, after: Option<&Row>) -> bool {
        let Some((before, after)) = before.zip(after) else { return false };
        if let Some(text) = &self.text {
            return text.has_the_same_strings(before, after);
        }
        let is_untouched = |column: &SortKey| {
            let head = |row| column.path.segments()[0].child_of(Document::root(row));
            head(&before.doc).map(ValueRef::bytes) == head(&after.doc).map(ValueRef::bytes)
        };
        before.order == after.order && self.spec.columns.iter().rev().all(is_untouched)
    }

    /// Brings an index of `old` up to `new`.
    pub fn follow(&mut self, old: &Rows, new: &Rows) {
        let mut differences = Vec::new();
        old.slab.each_difference(&new.slab, |slot, before, after| {
            if !self.is_alike_for(before, after) {
                differences.push((slot, before, after));
            }
        });
        if differences.len() > 64 + new.len() / 4 {
            *self = Self::build(Arc::clone(&self.spec), self.owner.clone(), new);
        } else {
            for (slot, before, after) in differences {
                self.note(slot, before, after);
            }
            self.finish_changes(new);
        }
    }

    /// The error for `doc`, if another document has one of its keys.
    pub(super) fn clash(&self, rows: &Rows, doc: &Document) -> Option<Error> {
        self.spec.keys_of(doc).keys.iter().find_map(|key| {
            if key.is_empty() {
                let message = format!("document {} has too many combinations of array items for the unique index `{}`", doc.id_value(), self.spec);
                return Some(Error::new(ErrorKind::Limit, message));
            }
            let sharing = self.list.iter_from(self.list.seek_key(key, 0)).take_while(|entry| entry.key == *key);
            let other = sharing.filter_map(|entry| rows.slab.get(entry.slot)).find(|row| row.doc.id_value() != doc.id_value())?;
            // Of several fields, one may be hidden from the writer.
            let value = match &self.spec.columns[..] {
                [only] => only.path.get(doc.root()).map_or("a missing value".to_owned(), |value| format!("{:.80}", value.to_string())),
                _ => "these values".to_owned(),
            };
            let (index, holder) = (&self.spec, other.doc.id_value());
            let message = format!("the unique index `{index}` already has {value}, in document {holder}");
            Some(Error::new(ErrorKind::Duplicate, message))
        })
    }

    /// The first document, in key order, that breaks uniqueness.
    pub fn first_clash<'r>(&self, rows: &'r Rows) -> Option<(&'r Document, Error)> {
        let previous = std::iter::once(&Key::EMPTY).chain(self.list.iter().map(|entry| &entry.key));
        let (entry, _) =
            self.list.iter().zip(previous).find(|(entry, previous)| entry.key == **previous)?;
        let doc = &rows.slab.get(entry.slot)?.doc;
        Some((doc, self.clash(rows, doc)?))
    }

    /// The rows whose key is a date, earliest first, with its milliseconds.
    pub fn by_date<'a>(&'a self, rows: &'a Rows) -> impl Iterator<Item = (i64, &'a Row)> {
        let descending = self.spec.columns[0].descending;
        let millis = move |entry: &Entry| entry.key.date_millis(descending);
        // Dates rank highest, so they are at one end of the list.
        let start = self.list.seek(|entry| millis(entry).is_some() == descending);
        let backward =
            std::iter::successors(self.list.previous(start), |at| self.list.previous(*at))
                .map_while(|at| self.list.get(at));
        let entries: Box<dyn Iterator<Item = &Entry>> =
            if descending { Box::new(backward) } else { Box::new(self.list.iter_from(start)) };
        entries.map_while(move |entry| millis(entry).zip(rows.slab.get(entry.slot)))
    }
}
