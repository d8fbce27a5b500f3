//! Where a reader's rows stand, and where their changes take them. Nothing here knows the rows'
//! type, so it is compiled once, and not again in each program.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::steps::Edit;
use crate::document::{BATCH, Document, Id};
use crate::live::delta::{Delta, LARGE, News, Whole, deltas_between, trim};
use crate::tables::{Position, Ranked, SortedList};

/// Decodes a document and keeps the outcome, under the number that it gives. `None` if the
/// document does not fit the reader's type.
pub(super) type Admit<'a> = &'a mut dyn FnMut(&Document) -> Option<usize>;

/// Up to this many changes are made one by one.
pub(super) const FEW: usize = 16;

#[derive(Default)]
pub(super) struct Ranks(pub SortedList<Ranked>);

/// How news is best taken in.
pub(super) enum Approach {
    OneByOne,
    Together,
}

/// A row and its rank.
type Placed<'r> = (usize, &'r Ranked);

impl Ranks {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn id_at(&self, index: usize) -> Option<Id> {
        self.0.nth(index).map(|row| row.doc.id())
    }

    /// Takes in the first news.
    pub fn load(&mut self, news: &mut News, admit: Admit<'_>) {
        let rows = news.take_whole().unwrap_or_default();
        let unfit = rows.iter().enumerate().filter(|(_, row)| admit(&row.doc).is_none());
        let unfit: Vec<usize> = unfit.map(|(rank, _)| rank).collect();
        self.0 = without(rows, &unfit);
    }

    /// Brings the news into the form that its approach needs.
    pub fn prepare(&self, news: &mut News) -> Approach {
        if news.whole.as_ref().is_some_and(|rows| rows.len().max(self.len()) >= LARGE) {
            return Approach::Together;
        }
        if let Some(rows) = news.take_whole() {
            news.deltas = deltas_between(self.0.iter().cloned(), rows.iter().cloned());
        }
        let deltas = &mut news.deltas;
        // Only where rows move can it save diffs to look at them together.
        if deltas.len() > FEW || (deltas.len() > 1 && deltas.iter().any(Delta::moves)) {
            return Approach::Together;
        }
        // Removals first, because a row may take over the order key of another.
        deltas.sort_by_key(|delta| delta.after.is_some());
        Approach::OneByOne
    }

    fn find(&self, row: Option<&Ranked>) -> Option<Position> {
        self.0.find_row(row?)
    }

    /// Takes the row's next version away if it does not fit. Gives its contents if they are new.
    fn admit(
        &self,
        old: Option<Position>,
        new: &mut Option<Ranked>,
        admit: Admit<'_>,
    ) -> Option<usize> {
        let doc = &new.as_ref()?.doc;
        if old.and_then(|at| self.0.get(at)).is_some_and(|old| old.doc == *doc) {
            return None;
        }
        let contents = admit(doc);
        if contents.is_none() {
            *new = None;
        }
        contents
    }

    pub fn apply_one(&mut self, mut delta: Delta, admit: Admit<'_>) -> Edit {
        let (at, moves) = (self.find(delta.before.as_ref()), delta.moves());
        let contents = self.admit(at, &mut delta.after, admit);
        let old = at.map(|at| self.0.rank(at));
        let new = match (at, delta.after) {
            (Some(at), Some(row)) if !moves => {
                self.0.replace(at, row);
                old
            }
            (at, row) => {
                if let Some(at) = at {
                    self.0.remove(at);
                }
                row.map(|row| self.0.insert_row(row))
            }
        };
        Edit { old, new, contents }
    }

    /// Empties `news`.
    pub fn apply_many(&mut self, news: &mut News, admit: Admit<'_>) -> Vec<Edit> {
        if let Some(rows) = news.take_whole() {
            return self.replace(rows, admit);
        }
        let deltas = &mut news.deltas;
        let mut edits = Vec::with_capacity(deltas.len());
        for delta in deltas.iter_mut() {
            let at = self.find(delta.before.as_ref());
            let contents = self.admit(at, &mut delta.after, admit);
            edits.push(Edit { old: at.map(|at| self.0.rank(at)), new: None, contents });
        }
        self.0.apply(deltas);
        for (edit, delta) in edits.iter_mut().zip(deltas.drain(..)) {
            edit.new = delta.after.map(|row| self.0.rank(self.0.seek_row(&row)));
        }
        trim(deltas);
        edits
    }

    /// Takes `rows` in place of ours, in time that is linear in their number.
    fn replace(&mut self, rows: Whole, admit: Admit<'_>) -> Vec<Edit> {
        let (left, arrived) = differing(&self.0, &rows);
        let mut left = Departures::new(&left);
        let mut edits = Vec::with_capacity(arrived.len());
        let mut unfit = Vec::new();
        for batch in arrived.chunks(BATCH) {
            for (&(rank, row), old) in batch.iter().zip(left.take_namesakes(batch)) {
                let is_same = old.is_some_and(|(_, old)| old.doc == row.doc);
                let contents = if is_same { None } else { admit(&row.doc) };
                let mut new = Some(rank - unfit.len());
                if !is_same && contents.is_none() {
                    unfit.push(rank);
                    new = None;
                }
                edits.push(Edit { old: old.map(|(rank, _)| rank), new, contents });
            }
        }
        edits.extend(left.ranks().map(|rank| Edit { old: Some(rank), new: None, contents: None }));
        self.0 = without(rows, &unfit);
        edits
    }
}

impl News {
    /// The latest result, if it came whole. That takes the deltas too.
    fn take_whole(&mut self) -> Option<Whole> {
        let mut rows = self.whole.take()?;
        rows.apply(&self.deltas);
        trim(&mut self.deltas);
        Some(rows)
    }
}

impl SortedList<Ranked> {
    fn apply(&mut self, deltas: &[Delta]) {
        // All go before any comes, because a row may take over the order key of another.
        for row in deltas.iter().filter_map(|delta| delta.before.as_ref()) {
            if let Some(at) = self.find_row(row) {
                self.remove(at);
            }
        }
        for row in deltas.iter().filter_map(|delta| delta.after.clone()) {
            self.insert_row(row);
        }
    }
}

/// `ranks` are in order.
fn without(rows: Whole, ranks: &[usize]) -> Whole {
    if ranks.is_empty() {
        return rows;
    }
    let kept = rows.iter().enumerate().filter(|(rank, _)| ranks.binary_search(rank).is_err());
    kept.map(|(_, row)| row.clone()).collect()
}

/// The rows of each list that the other does not have, in the same place and as they are.
fn differing<'r>(
    old: &'r SortedList<Ranked>,
    new: &'r SortedList<Ranked>,
) -> (Vec<Placed<'r>>, Vec<Placed<'r>>) {
    let (mut left, mut arrived) = (Vec::with_capacity(old.len()), Vec::with_capacity(new.len()));
    let mut old = old.iter().enumerate().peekable();
    for (rank, row) in new.iter().enumerate() {
        while let Some(passed) = old.next_if(|(_, old)| old.compare(row).is_lt()) {
            left.push(passed);
        }
        if old.next_if(|(_, old)| old.is_same_as(row)).is_none() {
            arrived.push((rank, row));
        }
    }
    left.extend(old);
    (left, arrived)
}

/// Rows that have left their places, by id.
///
/// In sorted order, documents lie all over memory. Each step is therefore taken for a batch of
/// them, so that the waits overlap.
struct Departures<'r> {
    rows: HashTable<(u64, Placed<'r>)>,
    hasher: RandomState,
}

impl<'r> Departures<'r> {
    fn new(rows: &[Placed<'r>]) -> Self {
        let (table, hasher) = (HashTable::with_capacity(rows.len()), RandomState::default());
        let mut departures = Self { rows: table, hasher };
        for batch in rows.chunks(BATCH) {
            for (row, hash) in batch.iter().zip(departures.hashes(batch)) {
                departures.rows.insert_unique(hash, (hash, *row), |(hash, _)| *hash);
            }
        }
        departures
    }

    fn hashes(&self, batch: &[Placed<'_>]) -> [u64; BATCH] {
        for (_, row) in batch {
            row.doc.touch_widely();
            row.doc.touch_count();
        }
        let mut hashes = [0; BATCH];
        for (hash, (_, row)) in hashes.iter_mut().zip(batch) {
            *hash = self.hasher.hash_one(row.doc.id_value());
        }
        hashes
    }

    /// For each of these rows, the one that had its id.
    fn take_namesakes(&mut self, batch: &[Placed<'_>]) -> [Option<Placed<'r>>; BATCH] {
        let hashes = self.hashes(batch);
        let likely = hashes.map(|hash| self.rows.find(hash, |(known, _)| *known == hash));
        let likely = likely.map(|entry| entry.map(|(_, (_, row))| &row.doc));
        likely.into_iter().flatten().for_each(Document::touch_widely);
        let mut namesakes = [None; BATCH];
        for ((namesake, hash), (_, row)) in namesakes.iter_mut().zip(hashes).zip(batch) {
            let has_its_id =
                |(_, (_, old)): &(u64, Placed<'_>)| old.doc.id_value() == row.doc.id_value();
            if let Ok(entry) = self.rows.find_entry(hash, has_its_id) {
                let ((_, old), _) = entry.remove();
                *namesake = Some(old);
            }
        }
        namesakes
    }

    /// Of those that were not taken.
    fn ranks(self) -> impl Iterator<Item = usize> {
        self.rows.into_iter().map(|(_, (rank, _))| rank)
    }
}
