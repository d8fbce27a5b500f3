//! What differs between two versions of a collection.

use foldhash::HashMap;

use super::rows::Rows;
use crate::commit::{Change, ChangeKind, Name, Row};
use crate::compact_sort::QuickSort;

/// Marks a longest rising run of `values`, not necessarily adjacent.
pub(super) fn longest_rising(values: &[usize]) -> Vec<bool> {
    if values.is_sorted() {
        return vec![true; values.len()];
    }
    let mut tails: Vec<usize> = Vec::new();
    let mut previous = vec![None; values.len()];
    for (at, value) in values.iter().enumerate() {
        let len = tails.partition_point(|tail| values[*tail] < *value);
        previous[at] = len.checked_sub(1).map(|shorter| tails[shorter]);
        match tails.get_mut(len) {
            Some(tail) => *tail = at,
            None => tails.push(at),
        }
    }
    let mut marks = vec![false; values.len()];
    std::iter::successors(tails.last().copied(), |at| previous[*at])
        .for_each(|at| marks[at] = true);
    marks
}

/// For changed rows, given as their old and new ranks, marks as many as possible that keep their
/// place among the untouched rows and each other. The rest that have both ranks must move.
pub(crate) fn steady(ranks: &[(Option<usize>, Option<usize>)]) -> Vec<bool> {
    let sorted = |ranks: &mut dyn Iterator<Item = usize>| {
        let mut ranks: Vec<_> = ranks.collect();
        ranks.quick_sort();
        ranks
    };
    let olds = sorted(&mut ranks.iter().filter_map(|(old, _)| *old));
    let news = sorted(&mut ranks.iter().filter_map(|(_, new)| *new));
    let untouched_before =
        |changed: &[usize], rank: usize| rank - changed.partition_point(|other| *other < rank);
    let mut in_place: Vec<_> = (ranks.iter().enumerate())
        .filter_map(|(at, (old, new))| Some(((*new)?, (*old)?, at)))
        .filter(|(new, old, _)| untouched_before(&olds, *old) == untouched_before(&news, *new))
        .collect();
    in_place.quick_sort();
    let rising = longest_rising(&in_place.iter().map(|(_, old, _)| *old).collect::<Vec<_>>());
    let mut marks = vec![false; ranks.len()];
    in_place.iter().zip(rising).for_each(|((.., at), stays)| marks[*at] = stays);
    marks
}

/// The changes that turn `old` into `new`: removals first, then the rest in their new order.
pub(crate) fn changes_between(collection: &Name, old: &Rows, new: &Rows) -> Vec<Change> {
    if old.is(new) {
        return Vec::new();
    }
    let mut pairs: Vec<(Option<&Row>, Option<&Row>)> = Vec::new();
    let (mut left, mut arrived) = (HashMap::default(), Vec::new());
    old.slab.each_difference(&new.slab, |_, before, after| match (before, after) {
        (Some(a), Some(b)) if a.doc.id_value() == b.doc.id_value() => pairs.push((before, after)),
        _ => {
            left.extend(before.map(|row| (row.doc.id_value(), row)));
            arrived.extend(after);
        }
    });
    pairs.extend(arrived.into_iter().map(|row| (left.remove(&row.doc.id_value()), Some(row))));
    pairs.extend(left.into_values().map(|row| (Some(row), None)));
    pairs
        .retain(|pair| !matches!(pair, (Some(a), Some(b)) if a.order == b.order && a.doc == b.doc));
    pairs.quick_sort_by_key(|(before, after)| {
        (after.map(|row| row.order), before.map(|row| row.order))
    });

    let renumbered = |pair: &(Option<&Row>, Option<&Row>)| matches!(pair, (Some(a), Some(b)) if a.order != b.order);
    let mut stays = Vec::new().into_iter();
    let shifts = |pair: &&(Option<&Row>, Option<&Row>)| {
        renumbered(pair) || pair.0.is_none() || pair.1.is_none()
    };
    if pairs.iter().any(renumbered) {
        let ranks = pairs
            .iter()
            .filter(shifts)
            .map(|(a, b)| (a.map(|row| old.rank(row.order)), b.map(|row| new.rank(row.order))));
        stays = steady(&ranks.collect::<Vec<_>>()).into_iter();
    }
    let nest = new.nesting.as_ref().map(|nesting| &nesting.nest);
    let change = |pair: &(Option<&Row>, Option<&Row>)| {
        let mut change = Change::new(collection.clone(), pair.0.cloned(), pair.1.cloned());
        change.nest = nest.cloned();
        change.moved = shifts(&pair) && stays.next() == Some(false) && renumbered(pair);
        if renumbered(pair) && change.before() == change.after() {
            change.kind = change.moved.then_some(ChangeKind::Move);
        }
        change
    };
    pairs.iter().map(change).collect()
}
