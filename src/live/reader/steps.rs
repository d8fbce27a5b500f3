//! The fewest diffs that make many edits to a list.

use crate::compact_sort::QuickSort;
use crate::live::delta::LARGE;
use crate::tables::steady;

/// One changed row: its old rank, its new rank, and the number of its new contents if they differ.
pub(super) struct Edit {
    pub old: Option<usize>,
    pub new: Option<usize>,
    pub contents: Option<usize>,
}

/// A diff, with the number of its contents in place of a row.
pub(super) enum Step {
    Remove { index: usize },
    Insert { index: usize, number: usize },
    Update { index: usize, number: usize },
    Move { from: usize, to: usize },
}

/// The steps between lists of these lengths; `None` if so little is kept that a reset is due.
pub(super) fn steps_for(edits: &[Edit], old_len: usize, new_len: usize) -> Option<Vec<Step>> {
    let size = old_len.max(new_len);
    let keeps_little = |disturbed: usize| size >= LARGE && (old_len - disturbed) * 4 < size;
    let is_altered =
        |edit: &Edit| edit.old.is_some() && (edit.new.is_none() || edit.contents.is_some());
    let altered = edits.iter().filter(|edit| is_altered(edit)).count();
    // That is often known without working out which rows move.
    if keeps_little(altered) {
        return None;
    }
    let stays = steady(&edits.iter().map(|edit| (edit.old, edit.new)).collect::<Vec<_>>());
    let only_moves =
        |(edit, stays): &(&Edit, &bool)| edit.old.is_some() && !is_altered(edit) && !**stays;
    let moved = edits.iter().zip(&stays).filter(only_moves).count();
    (!keeps_little(altered + moved)).then(|| describe(edits, &stays))
}

/// Removals, then insertions and moves, then updates.
fn describe(edits: &[Edit], stays: &[bool]) -> Vec<Step> {
    let sorted = |rank: fn(&Edit) -> Option<usize>| {
        let mut ranks: Vec<_> = (0..edits.len())
            .filter(|at| !stays[*at])
            .filter_map(|at| Some((rank(&edits[at])?, at)))
            .collect();
        ranks.quick_sort();
        ranks
    };
    let (leaving, arriving) = (sorted(|edit| edit.old), sorted(|edit| edit.new));
    let removed = leaving.iter().rev().filter(|(_, at)| edits[*at].new.is_none());
    let mut steps: Vec<_> = removed.map(|&(index, _)| Step::Remove { index }).collect();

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
    seats.quick_sort();
    let (mut occupied, mut old_seats) = (Counts(vec![0; seats.len() + 1]), vec![None; edits.len()]);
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
        steps.extend(match from {
            Some(from) => (from != to).then_some(Step::Move { from, to }),
            None => edits[*at].contents.map(|number| Step::Insert { index: to, number }),
        });
    }

    let kept = edits.iter().filter(|edit| edit.old.is_some());
    let mut updated: Vec<_> = kept.filter_map(|edit| edit.new.zip(edit.contents)).collect();
    updated.quick_sort();
    steps.extend(updated.into_iter().map(|(index, number)| Step::Update { index, number }));
    steps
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
