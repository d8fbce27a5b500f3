//! Which stored item each item of a new list comes from, and so whose unknown fields it carries.
//!
//! Items have no identity, so this goes by evidence, the best first: the same contents, the same
//! id, a value that no other item has, and last the same place between the same neighbours.
//! Numbers alone are poor evidence of a move, and where it is a toss-up an item gets no partner.

use std::cmp::Reverse;
use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use super::compare::{ItemOrder, canonical, identical};
use crate::compact_sort::CompactSort;
use crate::document::{FieldIndex, STANDARD_ID_FIELDS, ValueRef, View};

#[derive(Clone)]
pub(super) struct Pairing<'p> {
    old: &'p [ValueRef<'p>],
    new: &'p [ValueRef<'p>],
    /// For each new item, the old one.
    origins: Vec<Option<usize>>,
    is_taken: Vec<bool>,
}

/// A field of an item, at any depth, that is no object. An array counts as one value, or a few
/// shared tags would outweigh a name.
#[derive(PartialEq, Eq, Hash)]
struct Leaf<'v> {
    key: &'v str,
    form: Vec<u8>,
    evidence: Evidence,
}

/// What it says about two items that only they share a value.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Evidence {
    None,
    Weak,
    Strong,
}

/// Why items that only their numbers tell apart seem to have moved.
#[derive(PartialEq, Eq)]
enum Cause {
    Moved,
    /// They stayed, and each took a value that another had.
    Changed,
    Unclear,
}

impl<'p> Pairing<'p> {
    pub fn by_content(old: &'p [ValueRef<'p>], new: &'p [ValueRef<'p>]) -> Self {
        let mut pairing =
            Self { old, new, origins: vec![None; new.len()], is_taken: vec![false; old.len()] };
        pairing.pair_by_key(|item| Some(canonical(item, ItemOrder::Matters)));
        pairing.pair_by_key(|item| Some(canonical(item, ItemOrder::Ignored)));
        pairing.pair_by_key(id_of);
        pairing.pair_by_rare_values();
        pairing
    }

    pub fn origin_of(&self, new: usize) -> Option<usize> {
        self.origins[new]
    }

    pub fn is_in_order(&self) -> bool {
        self.origins.iter().flatten().is_sorted()
    }

    pub fn agrees_with(&self, other: &Self) -> bool {
        self.origins == other.origins
    }

    /// Whether both lists have an item without a partner.
    fn has_leftovers(&self) -> bool {
        self.origins.contains(&None) && self.is_taken.contains(&false)
    }

    fn is_free(&self, old: usize, new: usize) -> bool {
        !self.is_taken[old] && self.origins[new].is_none()
    }

    fn pair(&mut self, old: usize, new: usize) {
        self.is_taken[old] = true;
        self.origins[new] = Some(old);
    }

    fn pair_by_key<K: Eq + Hash>(&mut self, key_of: impl Fn(ValueRef<'p>) -> Option<K>) {
        // Among equal items, one that has not moved stays itself.
        if self.old.len() == self.new.len() {
            for at in 0..self.old.len() {
                if self.is_free(at, at)
                    && let Some(key) = key_of(self.old[at])
                    && Some(key) == key_of(self.new[at])
                {
                    self.pair(at, at);
                }
            }
        }
        let mut free = HashMap::<K, Vec<usize>>::default();
        for old in (0..self.old.len()).rev().filter(|old| !self.is_taken[*old]) {
            if let Some(key) = key_of(self.old[old]) {
                free.entry(key).or_default().push(old);
            }
        }
        for new in 0..self.new.len() {
            if self.origins[new].is_none()
                && let Some(old) = key_of(self.new[new]).and_then(|key| free.get_mut(&key)?.pop())
            {
                self.pair(old, new);
            }
        }
    }

    /// A string that only one item has on each side names it. Another value may be chance, so then
    /// half of the item must agree.
    fn pair_by_rare_values(&mut self) {
        if !self.has_leftovers() {
            return;
        }
        let new_owners = sole_owners(self.new);
        let mut shared_strings = HashMap::<(usize, usize), usize>::default();
        for (leaf, old) in sole_owners(self.old) {
            if let (Some(old), Some(&Some(new))) = (old, new_owners.get(&leaf))
                && self.is_free(old, new)
            {
                *shared_strings.entry((old, new)).or_default() +=
                    usize::from(leaf.evidence == Evidence::Strong);
            }
        }
        let mut candidates = Vec::new();
        for ((old, new), strings) in shared_strings {
            let (before, after) = (leaves(self.old[old]), leaves(self.new[new]));
            let shared = before.intersection(&after).count();
            let is_likely = strings > 0 || 2 * shared >= before.len().max(after.len());
            if is_likely && !are_strangers(self.old[old], self.new[new]) {
                candidates.push((Reverse((strings, shared)), old.abs_diff(new), old, new));
            }
        }
        candidates.compact_sort();
        for (.., old, new) in candidates {
            if self.is_free(old, new) {
                self.pair(old, new);
            }
        }
    }

    /// The pairing for a list or a tuple, where an item's place is evidence too.
    pub fn with_positions(&self, is_tuple: impl FnOnce() -> bool) -> Self {
        let mut pairing = self.clone();
        let doubtful = self.doubtful_moves();
        let cause = match self.cause_of(&doubtful) {
            Cause::Unclear if self.old.len() == self.new.len() && is_tuple() => Cause::Changed,
            cause => cause,
        };
        if cause != Cause::Moved {
            for (old, new) in doubtful {
                pairing.is_taken[old] = false;
                pairing.origins[new] = None;
            }
        }
        if cause != Cause::Unclear {
            pairing.pair_by_position();
        }
        pairing
    }

    /// From where to where items seem to have moved, if the one that stood there could as well
    /// have changed. A mere reordering explains itself.
    fn doubtful_moves(&self) -> Vec<(usize, usize)> {
        let mut moves = Vec::new();
        if !self.has_leftovers() {
            return moves;
        }
        for at in 0..self.old.len().min(self.new.len()) {
            if let Some(origin) = self.origins[at]
                && origin != at
                && have_same_names(self.old[at], self.new[at])
            {
                moves.push((origin, at));
            }
        }
        moves
    }

    fn cause_of(&self, moves: &[(usize, usize)]) -> Cause {
        let Some(&(first_old, first_new)) = moves.first() else { return Cause::Moved };
        let is_same_length = self.old.len() == self.new.len();
        let changes = self.old.iter().zip(self.new).filter(|(old, new)| !identical(**old, **new));
        let steps: Vec<_> = changes.map(|(old, new)| step(*old, *new)).collect();
        if steps.iter().all(|step| *step == steps[0]) {
            let is_one_loop = is_same_length && steps.len() == self.new.len();
            return if is_one_loop { Cause::Changed } else { Cause::Unclear };
        }
        let is_shift =
            moves.len() > 1 && moves.iter().all(|(old, new)| old + first_new == new + first_old);
        let unpaired = self.origins.iter().filter(|origin| origin.is_none()).count();
        if is_shift || !is_same_length {
            Cause::Moved
        } else if moves.len() < unpaired {
            Cause::Changed
        } else {
            Cause::Unclear
        }
    }

    /// A run of new items that stands where as many old ones stood is those, changed. At the end
    /// of the list, more may have been pushed after them.
    fn pair_by_position(&mut self) {
        let (mut old, mut new) = (0, 0);
        while new < self.new.len() {
            if let Some(origin) = self.origins[new] {
                (old, new) = (origin + 1, new + 1);
                continue;
            }
            let run = self.origins[new..].iter().take_while(|origin| origin.is_none()).count();
            let old_run = self.is_taken[old..].iter().take_while(|is_taken| !**is_taken).count();
            let is_at_end = old + old_run == self.old.len() && new + run == self.new.len();
            for step in 0..run.min(old_run) {
                let (before, after) = (self.old[old + step], self.new[new + step]);
                let is_same_item = if run == old_run {
                    !are_strangers(before, after)
                } else {
                    is_at_end && run > old_run && have_same_names(before, after)
                };
                if is_same_item {
                    self.pair(old + step, new + step);
                }
            }
            new += run;
        }
    }
}

/// Whether they have the same id, if any, and the same strings.
fn have_same_names<'v>(old: ValueRef<'v>, new: ValueRef<'v>) -> bool {
    let (before, after) = (leaves(old), leaves(new));
    id_of(old) == id_of(new)
        && before.symmetric_difference(&after).all(|leaf| leaf.evidence != Evidence::Strong)
}

/// What was added to each number of an item. It is rounded, since sums of floats are inexact.
fn step(old: ValueRef<'_>, new: ValueRef<'_>) -> Vec<f32> {
    if let (Some(old), Some(new)) = (old.as_f64(), new.as_f64()) {
        return vec![(new - old) as f32];
    }
    let in_new = FieldIndex::new(new);
    let fields = old.fields().filter_map(|(key, old)| Some((old, in_new.get(key)?)));
    fields.chain(old.items().zip(new.items())).flat_map(|(old, new)| step(old, new)).collect()
}

fn id_of(item: ValueRef<'_>) -> Option<(&str, ValueRef<'_>)> {
    let id_in = |key| Some((key, item.field(key).filter(|id| !id.is_null())?));
    STANDARD_ID_FIELDS.into_iter().find_map(id_in)
}

/// Whether they have different ids, and more has happened than a renumbering.
fn are_strangers(old: ValueRef<'_>, new: ValueRef<'_>) -> bool {
    let (Some((id_key, old_id)), Some((_, new_id))) = (id_of(old), id_of(new)) else {
        return false;
    };
    let mut rest = old.fields().filter(|(key, _)| *key != id_key).peekable();
    let is_renumbered =
        rest.peek().is_some() && rest.all(|(key, value)| new.field(key) == Some(value));
    old_id != new_id && !is_renumbered
}

fn leaves(item: ValueRef<'_>) -> HashSet<Leaf<'_>> {
    let mut leaves = HashSet::default();
    let parts_of_tuple = item.items().map(|part| ("", part));
    let mut unvisited: Vec<_> = item.fields().chain(parts_of_tuple).collect();
    while let Some((key, value)) = unvisited.pop() {
        if value.is_plain_object() {
            unvisited.extend(value.fields());
        } else {
            let evidence = match value.view() {
                View::Null | View::Bool(_) => Evidence::None,
                View::String(_) => Evidence::Strong,
                _ => Evidence::Weak,
            };
            leaves.insert(Leaf { key, form: canonical(value, ItemOrder::Ignored), evidence });
        }
    }
    leaves
}

/// For each value that could tell items apart, the item that has it, or `None` if several do.
fn sole_owners<'v>(items: &[ValueRef<'v>]) -> HashMap<Leaf<'v>, Option<usize>> {
    let mut owners = HashMap::default();
    for (at, item) in items.iter().enumerate() {
        for leaf in leaves(*item) {
            if leaf.evidence != Evidence::None {
                owners.entry(leaf).and_modify(|owner| *owner = None).or_insert(Some(at));
            }
        }
    }
    owners
}
