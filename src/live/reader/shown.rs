//! The rows that a reader has, and the fewest diffs that bring them up to date.
//!
//! Invariant: `ranked` and `rows` hold the same rows in the same order: the view's result at the
//! last batch, less those that do not fit `T`.

use super::Decode;
use super::batch::{Batch, Diff};
use crate::document::Id;
use crate::live::delta::{Delta, deltas_between};
use crate::tables::{Position, Ranked, SortedList, steady};

/// Below this many rows a result is never reset.
const LARGE: usize = 1000;
/// Up to this many diffs are applied to the vector one by one.
const FEW: usize = 16;

pub(super) struct Shown<T> {
    pub ranked: SortedList<Ranked>,
    pub rows: Vec<T>,
    decode: Decode<T>,
}

/// One changed row: its old rank, its new rank, and its new contents if they differ.
struct Edit<T> {
    old: Option<usize>,
    new: Option<usize>,
    contents: Option<T>,
}

impl<T> Shown<T> {
    pub fn new(decode: Decode<T>) -> Self {
        Self { ranked: SortedList::default(), rows: Vec::new(), decode }
    }

    pub fn id_at(&self, index: usize) -> Option<Id> {
        self.ranked.nth(index).map(|row| row.doc.id())
    }

    /// The deltas from our rows to `rows`.
    pub fn deltas_to(&self, rows: Vec<Ranked>) -> Vec<Delta> {
        deltas_between(self.ranked.iter().cloned(), rows)
    }

    #[inline]
    fn find(&self, row: Option<&Ranked>) -> Option<Position> {
        self.ranked.find_row(row?)
    }

    /// The row's next version, unless it does not fit `T`, with its contents if they are new.
    #[inline]
    fn admit(
        &self,
        old: Option<Position>,
        new: Option<Ranked>,
        batch: &mut Batch<T>,
    ) -> (Option<Ranked>, Option<T>) {
        let Some(new) = new else { return (None, None) };
        if old.and_then(|at| self.ranked.get(at)).is_some_and(|old| old.doc == new.doc) {
            return (Some(new), None);
        }
        match (self.decode)(&new.doc) {
            Ok(contents) => (Some(new), Some(contents)),
            Err(error) => {
                batch.errors.push(error);
                (None, None)
            }
        }
    }
}

impl<T: Clone> Shown<T> {
    pub fn load(&mut self, mut rows: Vec<Ranked>, batch: &mut Batch<T>) {
        self.rows = Vec::with_capacity(rows.len());
        rows.retain(|row| {
            (self.decode)(&row.doc)
                .map(|row| self.rows.push(row))
                .map_err(|error| batch.errors.push(error))
                .is_ok()
        });
        self.ranked = rows.into();
    }

    #[inline]
    pub fn apply(&mut self, deltas: &mut Vec<Delta>, batch: &mut Batch<T>) {
        // Only where rows move can it save diffs to look at them together.
        if deltas.len() > FEW || (deltas.len() > 1 && deltas.iter().any(Delta::moves)) {
            return self.apply_many(deltas, batch);
        }
        // Removals first, because a row may take over the order key of another.
        deltas.sort_by_key(|delta| delta.after.is_some());
        deltas.drain(..).for_each(|delta| self.apply_one(delta, batch));
    }

    #[inline]
    fn apply_one(&mut self, delta: Delta, batch: &mut Batch<T>) {
        let (old, moves) = (self.find(delta.before.as_ref()), delta.moves());
        let (new, contents) = self.admit(old, delta.after, batch);
        let (from, known) = (old.map(|at| self.ranked.rank(at)), batch.diffs.len());
        let to = match (old, new) {
            (Some(at), Some(row)) if !moves => {
                self.ranked.replace(at, row);
                from
            }
            (old, new) => {
                old.into_iter().for_each(|at| drop(self.ranked.remove(at)));
                new.map(|row| self.ranked.insert_row(row))
            }
        };
        match (from, to) {
            (Some(index), None) => {
                batch.diffs.push(Diff::Remove { index, row: self.rows[index].clone() })
            }
            (None, Some(index)) => {
                contents.into_iter().for_each(|row| batch.diffs.push(Diff::Insert { index, row }))
            }
            (Some(from), Some(to)) => {
                if from != to {
                    batch.diffs.push(Diff::Move { from, to });
                }
                if let Some(row) = contents {
                    batch.diffs.push(Diff::Update { index: to, row });
                }
            }
            (None, None) => {}
        }
        batch.diffs[known..].iter().for_each(|diff| diff.apply(&mut self.rows));
    }

    fn apply_many(&mut self, deltas: &mut Vec<Delta>, batch: &mut Batch<T>) {
        let mut edits = Vec::with_capacity(deltas.len());
        for delta in deltas.iter_mut() {
            let old = self.find(delta.before.as_ref());
            let (new, contents) = self.admit(old, delta.after.take(), batch);
            delta.after = new;
            edits.push(Edit { old: old.map(|at| self.ranked.rank(at)), new: None, contents });
        }
        for delta in deltas.iter() {
            self.find(delta.before.as_ref())
                .into_iter()
                .for_each(|at| drop(self.ranked.remove(at)));
        }
        deltas
            .iter()
            .filter_map(|delta| delta.after.clone())
            .for_each(|row| _ = self.ranked.insert_row(row));
        for (edit, delta) in edits.iter_mut().zip(deltas.drain(..)) {
            edit.new = delta.after.map(|row| self.ranked.rank(self.ranked.seek_row(&row)));
        }

        let stays = steady(&edits.iter().map(|edit| (edit.old, edit.new)).collect::<Vec<_>>());
        let disturbed = edits
            .iter()
            .zip(&stays)
            .filter(|(edit, stays)| edit.old.is_some() && (!**stays || edit.contents.is_some()))
            .count();
        let size = self.rows.len().max(self.ranked.len());
        if size >= LARGE && (self.rows.len() - disturbed) * 4 < size {
            self.rebuild(edits);
            return batch.diffs.push(Diff::Reset { rows: self.rows.clone() });
        }
        self.describe(&edits, &stays, batch);
        if edits.len() <= FEW { batch.apply(&mut self.rows) } else { self.rebuild(edits) }
    }

    /// Removals, then insertions and moves, then updates.
    fn describe(&self, edits: &[Edit<T>], stays: &[bool], batch: &mut Batch<T>) {
        let sorted = |rank: fn(&Edit<T>) -> Option<usize>| {
            let mut ranks: Vec<_> = (0..edits.len())
                .filter(|at| !stays[*at])
                .filter_map(|at| Some((rank(&edits[at])?, at)))
                .collect();
            ranks.sort_unstable();
            ranks
        };
        let (leaving, arriving) = (sorted(|edit| edit.old), sorted(|edit| edit.new));
        let removed = leaving.iter().rev().filter(|(_, at)| edits[*at].new.is_none());
        batch.diffs.extend(
            removed
                .map(|(index, _)| Diff::Remove { index: *index, row: self.rows[*index].clone() }),
        );

        // Each row that travels has a seat before and one after, in some gap between those that
        // do not. Its index at any moment is the gap's number plus the occupied seats before it.
        let gaps = |ranks: &[(usize, usize)], old: bool| {
            ranks
                .iter()
                .enumerate()
                .map(|(nth, (rank, at))| (rank - nth, old, *rank, *at))
                .collect::<Vec<_>>()
        };
        let mut seats = gaps(&arriving, false);
        seats.extend(gaps(&leaving, true).into_iter().filter(|(.., at)| edits[*at].new.is_some()));
        seats.sort_unstable();
        let (mut occupied, mut old_seats) =
            (Counts(vec![0; seats.len() + 1]), vec![None; edits.len()]);
        for (seat, (.., at)) in seats.iter().enumerate().filter(|(_, (_, old, ..))| *old) {
            occupied.add(seat, 1);
            old_seats[*at] = Some(seat);
        }
        for (seat, (gap, _, _, at)) in seats.iter().enumerate().filter(|(_, (_, old, ..))| !old) {
            let from = old_seats[*at].map(|old| {
                occupied.add(old, -1);
                seats[old].0 + occupied.before(old)
            });
            let to = gap + occupied.before(seat);
            occupied.add(seat, 1);
            batch.diffs.extend(match from {
                Some(from) => (from != to).then_some(Diff::Move { from, to }),
                None => edits[*at].contents.clone().map(|row| Diff::Insert { index: to, row }),
            });
        }

        let mut updated: Vec<_> = edits
            .iter()
            .filter(|edit| edit.old.is_some())
            .filter_map(|edit| edit.new.zip(edit.contents.as_ref()))
            .collect();
        updated.sort_unstable_by_key(|(index, _)| *index);
        batch.diffs.extend(
            updated.into_iter().map(|(index, row)| Diff::Update { index, row: row.clone() }),
        );
    }

    /// One pass over the vector, where applying each diff would shift it again and again.
    fn rebuild(&mut self, edits: Vec<Edit<T>>) {
        let mut old: Vec<Option<T>> = self.rows.drain(..).map(Some).collect();
        let mut new: Vec<Option<T>> =
            std::iter::repeat_with(|| None).take(self.ranked.len()).collect();
        for edit in edits {
            let previous = edit.old.and_then(|rank| old[rank].take());
            if let Some(rank) = edit.new {
                new[rank] = edit.contents.or(previous);
            }
        }
        let mut untouched = old.into_iter().flatten();
        self.rows.extend(new.into_iter().filter_map(|row| row.or_else(|| untouched.next())));
    }
}

/// A Fenwick tree.
struct Counts(Vec<usize>);

impl Counts {
    fn add(&mut self, position: usize, step: isize) {
        let mut at = position + 1;
        while let Some(count) = self.0.get_mut(at) {
            *count = count.wrapping_add_signed(step);
            at += at & at.wrapping_neg();
        }
    }

    fn before(&self, position: usize) -> usize {
        std::iter::successors(Some(position), |at| (*at > 0).then(|| at & (at - 1)))
            .map(|at| self.0[at])
            .sum()
    }
}
