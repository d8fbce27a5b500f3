//! The documents of one collection, by id and in file order.

use std::sync::Arc;

use smol_str::SmolStr;

use super::id_map::{IdHash, IdMap};
use super::nested::Nesting;
use super::slab::{Slab, Slot};
use super::sorted_list::SortedList;
use crate::commit::{Change, Row};
use crate::document::{BATCH, Document, STANDARD_ID_FIELDS, ValueRef};

/// The step between the order keys of appended rows.
pub(super) const GAP: u64 = 1 << 24;

/// How a collection is written in JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Form {
    #[default]
    List,
    /// An object whose keys are the ids. If `implicit`, the documents do not repeat them.
    Keyed { implicit: bool },
}

/// What kinds of ids there are, which decides what a new one looks like.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Census {
    pub temporary: usize,
    pub integers: usize,
    /// Ids that are or hold wrapped numbers, which a filter may spell otherwise.
    pub wrapped: usize,
    /// The highest integer id so far, removed ones included.
    pub highest: Option<i128>,
    /// The documents' sizes, added up.
    pub bytes: usize,
}

impl Census {
    #[inline]
    fn count(&mut self, doc: &Document, step: isize) {
        self.bytes = self.bytes.wrapping_add_signed(step * doc.size() as isize);
        if doc.has_temporary_id() {
            self.temporary = self.temporary.wrapping_add_signed(step);
        } else if let Some(integer) = doc.id_value().whole() {
            self.integers = self.integers.wrapping_add_signed(step);
            self.highest = self.highest.max(Some(integer));
        } else if doc.id_value().holds_wrapped_number() {
            self.wrapped = self.wrapped.wrapping_add_signed(step);
        }
    }
}

/// Cloning is cheap. Ids are distinct, and so are order keys once a change is complete.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    pub(super) slab: Arc<Slab>,
    order: Arc<SortedList<(u64, Slot)>>,
    ids: Arc<IdMap>,
    pub census: Census,
    pub id_field: SmolStr,
    pub form: Form,
    /// Whether it is the whole file, which then has room for nothing else.
    pub alone: bool,
    /// Once it has been emptied, the row that left last, less all but its id, for the next to take after.
    pub last_removed: Option<Document>,
    /// `None` at the top level.
    pub nesting: Option<Arc<Nesting>>,
}

impl Default for Rows {
    fn default() -> Self {
        Self {
            slab: Arc::default(),
            order: Arc::default(),
            ids: Arc::default(),
            census: Census::default(),
            id_field: STANDARD_ID_FIELDS[0].into(),
            form: Form::List,
            alone: false,
            last_removed: None,
            nesting: None,
        }
    }
}

impl Rows {
    pub fn with_id_field(id_field: &str) -> Self {
        Self { id_field: id_field.into(), ..Self::default() }
    }

    /// Replaces the rows. A document whose id an earlier one has gets a temporary id, and
    /// `repeated` is told the two ranks.
    pub(super) fn fill(&mut self, mut docs: Vec<Document>, mut repeated: impl FnMut(usize, usize)) {
        let mut ids = IdMap::with_capacity(docs.len());
        self.census = Census { highest: self.census.highest, ..Census::default() };
        for rank in 0..docs.len() {
            let id = docs[rank].id_value();
            let mut hash = IdHash::of(id);
            if let Some(first) = ids.find(hash, |slot| docs[slot as usize].id_value() == id) {
                repeated(first as usize, rank);
                docs[rank] = Document::with_temporary_id(docs[rank].root());
                hash = IdHash::of(docs[rank].id_value());
            }
            ids.insert(hash, rank as Slot);
            self.census.count(&docs[rank], 1);
        }
        let order = |rank: usize| (rank as u64 + 1) * GAP;
        self.ids = Arc::new(ids);
        self.order = Arc::new((0..docs.len()).map(|rank| (order(rank), rank as Slot)).collect());
        self.slab = Arc::new(
            docs.into_iter()
                .enumerate()
                .map(|(rank, doc)| Row { order: order(rank), doc })
                .collect(),
        );
    }

    /// The same collection with no rows, at the top level.
    pub fn emptied(&self) -> Self {
        let census = Census { highest: self.census.highest, ..Census::default() };
        Self {
            census,
            id_field: self.id_field.clone(),
            form: self.form,
            alone: self.alone,
            ..Self::default()
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether both are known, without looking at them, to hold the same rows.
    pub fn is(&self, other: &Rows) -> bool {
        Arc::ptr_eq(&self.slab, &other.slab)
    }

    #[inline]
    pub(super) fn slot_of(&self, id: ValueRef<'_>) -> Option<Slot> {
        self.ids.find(IdHash::of(id), |slot| {
            self.slab.get_touching(slot).is_some_and(|row| row.doc.id_value() == id)
        })
    }

    #[inline]
    pub fn get(&self, id: ValueRef<'_>) -> Option<&Row> {
        self.slab.get(self.slot_of(id)?)
    }

    #[inline]
    pub(super) fn slots(&self) -> impl Iterator<Item = (Slot, &Row)> {
        self.order.iter().filter_map(|(_, slot)| Some((*slot, self.slab.get(*slot)?)))
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Row> + Clone {
        self.order.iter().filter_map(|(_, slot)| self.slab.get(*slot))
    }

    pub fn docs(&self) -> impl Iterator<Item = &Document> + Clone {
        self.iter().map(|row| &row.doc)
    }

    /// The rows whose order key is `order` or higher.
    pub fn iter_from(&self, order: u64) -> impl Iterator<Item = &Row> {
        let from = self.order.seek(|(key, _)| *key < order);
        self.order.iter_from(from).filter_map(|(_, slot)| self.slab.get(*slot))
    }

    /// The first row with a higher order key.
    #[inline]
    pub fn row_after(&self, order: u64) -> Option<&Row> {
        // Most new rows go at the end, which needs no search.
        self.order.last().filter(|(last, _)| *last > order)?;
        self.iter_from(order + 1).next()
    }

    /// How many rows have a lower order key.
    pub fn rank(&self, order: u64) -> usize {
        self.order.rank(self.order.seek(|(key, _)| *key < order))
    }

    pub fn nth(&self, rank: usize) -> Option<&Row> {
        self.slab.get(self.order.nth(rank)?.1)
    }

    /// The order key for a row at the end.
    #[inline]
    pub fn next_order(&self) -> u64 {
        self.order.last().map_or(0, |(order, _)| *order).max(self.last_hole()) + GAP
    }

    /// Inserts the row, or replaces the one with its id.
    #[inline]
    pub fn put(&mut self, row: Row) -> Slot {
        let order = row.order;
        let Some((slot, old)) =
            self.slot_of(row.doc.id_value()).and_then(|slot| Some((slot, self.slab.get(slot)?)))
        else {
            self.census.count(&row.doc, 1);
            let hash = IdHash::of(row.doc.id_value());
            let slot = Arc::make_mut(&mut self.slab).insert(row);
            Arc::make_mut(&mut self.ids).insert(hash, slot);
            self.link(order, slot);
            return slot;
        };
        let old_order = old.order;
        self.census.bytes = self.census.bytes + row.doc.size() - old.doc.size();
        Arc::make_mut(&mut self.slab).replace(slot, row);
        if old_order != order {
            self.unlink(old_order, slot);
            self.link(order, slot);
        }
        slot
    }

    /// Makes updates that leave their rows in place, and removals. They must be in file order.
    pub(super) fn apply_all(&mut self, changes: &[Change]) {
        let (order, bytes) = (&*self.order, &mut self.census.bytes);
        let mut entries = order.iter();
        let touched = changes.chunks(BATCH).flat_map(|batch| {
            batch.iter().filter_map(Change::after).for_each(Document::touch_count);
            batch
        });
        let replacements = touched.filter_map(|change| {
            let (old, new) = change.before.as_ref().zip(change.after.as_ref())?;
            // A row that follows the last one needs no search.
            let (_, slot) = entries.next().filter(|(key, _)| *key == old.order).or_else(|| {
                entries = order.iter_from(order.seek(|(key, _)| *key < old.order));
                entries.next()
            })?;
            *bytes = *bytes + new.doc.size() - old.doc.size();
            Some((*slot, new))
        });
        Arc::make_mut(&mut self.slab).replace_all(replacements);
        for change in changes.iter().filter(|change| change.after.is_none()) {
            self.remove(change.id_value());
        }
    }

    /// Replaces the document with its id in place, or appends it.
    pub fn store(&mut self, doc: Document) {
        let order = self.get(doc.id_value()).map_or_else(|| self.next_order(), |row| row.order);
        self.put(Row { order, doc });
    }

    pub fn remove(&mut self, id: ValueRef<'_>) -> Option<Slot> {
        let slot = self.slot_of(id)?;
        let old = self.slab.get(slot)?;
        let order = old.order;
        self.census.count(&old.doc, -1);
        if self.len() == 1 {
            self.last_removed = Some(old.doc.without(|key| key != self.id_field));
        }
        Arc::make_mut(&mut self.slab).remove(slot);
        Arc::make_mut(&mut self.ids).remove(IdHash::of(id), slot);
        self.unlink(order, slot);
        Some(slot)
    }

    fn link(&mut self, order: u64, slot: Slot) {
        let list = Arc::make_mut(&mut self.order);
        let at = if list.last().is_some_and(|last| *last < (order, slot)) {
            list.end()
        } else {
            list.seek(|entry| *entry < (order, slot))
        };
        list.insert(at, (order, slot));
    }

    fn unlink(&mut self, order: u64, slot: Slot) {
        let list = Arc::make_mut(&mut self.order);
        list.remove(list.seek(|entry| *entry < (order, slot)));
    }

    /// Gives rows the order keys that they once had. Where another row has taken a key since, the
    /// old owner goes just before it.
    pub fn restore(&mut self, rows: Vec<Row>) {
        for row in &rows {
            self.remove(row.doc.id_value());
        }
        let mut ousted = Vec::new();
        for row in rows {
            let occupant = self.iter_from(row.order).next().filter(|next| next.order == row.order);
            match occupant.map(|occupant| occupant.doc.id()) {
                Some(occupant) => ousted.push((row.doc, occupant)),
                None => _ = self.put(row),
            }
        }
        for (doc, occupant) in ousted {
            self.place(vec![doc], Some(occupant.get()));
        }
    }

    /// Puts `docs`, in their order, just before the row with id `anchor`, or at the end if there
    /// is no such row. Where the gap is too small, some neighbours are renumbered.
    pub fn place(&mut self, docs: Vec<Document>, anchor: Option<ValueRef<'_>>) {
        for doc in &docs {
            self.remove(doc.id_value());
        }
        let rank =
            anchor.and_then(|id| self.get(id)).map_or(self.len(), |row| self.rank(row.order));
        let key_at = |rank: usize| self.order.nth(rank).map(|(order, _)| *order);
        let mut reach = 0;
        let (from, to, low, step) = loop {
            let (from, to) = (rank.saturating_sub(reach), (rank + reach).min(self.len()));
            let mut low = from.checked_sub(1).and_then(key_at).unwrap_or(0);
            if from == self.len() {
                low = low.max(self.last_hole());
            }
            let step =
                key_at(to).map_or(GAP, |high| (high - low) / (to - from + docs.len() + 1) as u64);
            // Renumbering must win real room, or the next insert would renumber again.
            if step >= if reach == 0 { 1 } else { GAP >> 10 } {
                break (from, to, low, step);
            }
            reach = (reach * 2).max(4);
        };
        let mut run: Vec<Document> =
            self.iter_from(low + 1).take(to - from).map(|row| row.doc.clone()).collect();
        run.splice(rank - from..rank - from, docs);
        for (doc, nth) in run.into_iter().zip(1..) {
            self.put(Row { order: low + nth * step, doc });
        }
    }
}
