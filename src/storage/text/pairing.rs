//! Which of a container's old items each new one continues, and so takes its text from.

use std::collections::{BTreeSet, VecDeque};

use foldhash::HashMap;

use super::container::Piece;
use crate::document::{FieldIndex, STANDARD_ID_FIELDS, ValueRef};

/// How many unclaimed items are compared with a changed one.
const REACH: usize = 16;

/// An item to write. It has a key if that is new.
pub(super) type Pieces<'v> = Vec<Piece<(Option<&'v str>, ValueRef<'v>)>>;

pub(super) fn field_pieces<'v>(old: &[(&str, ValueRef<'_>)], new: ValueRef<'v>) -> Pieces<'v> {
    let in_new = FieldIndex::new(new);
    // Of a repeated key, the last counts.
    let lasts: HashMap<&str, usize> =
        old.iter().enumerate().map(|(at, (key, _))| (*key, at)).collect();
    let mut added: VecDeque<_> = new.fields().filter(|(key, _)| !lasts.contains_key(key)).collect();
    let mut pieces = Pieces::new();
    for (at, (key, was)) in old.iter().enumerate() {
        match in_new.get(key) {
            Some(value) if lasts[key] != at || *was == value => {
                pieces.push(Piece::Same(at..at + 1))
            }
            Some(value) => pieces.push(Piece::Edited(at, (None, value))),
            // A value that only got another key keeps its place and its spelling.
            None => {
                let found = added.iter().take(64).position(|(_, value)| *was == *value);
                if let Some((key, value)) = found.and_then(|found| added.remove(found)) {
                    pieces.push(Piece::Edited(at, (Some(key), value)));
                }
            }
        }
    }
    pieces.extend(added.into_iter().map(|(key, value)| Piece::New((Some(key), value))));
    pieces
}

pub(super) fn item_pieces<'v>(old: &[ValueRef<'_>], new: ValueRef<'v>) -> Pieces<'v> {
    let new: Vec<_> = new.items().collect();
    let mut pairing = Pairing::of_unmoved(old, &new);
    pairing.pair_by(Some);
    pairing.pair_by(id_of);
    pairing.pair_similar();
    pairing.pair_by_place();
    let piece = |(origin, item): (&Option<usize>, &ValueRef<'v>)| match *origin {
        Some(at) if old[at] == *item => Piece::Same(at..at + 1),
        Some(at) => Piece::Edited(at, (None, *item)),
        None => Piece::New((None, *item)),
    };
    pairing.origins.iter().zip(&new).map(piece).collect()
}

fn id_of(item: ValueRef<'_>) -> Option<ValueRef<'_>> {
    STANDARD_ID_FIELDS.iter().find_map(|field| item.field(field))
}

/// How many fields, or items in the same place, the two have in common.
fn likeness(old: ValueRef<'_>, new: ValueRef<'_>) -> usize {
    let in_old = FieldIndex::new(old);
    let fields = new.fields().filter(|(key, value)| in_old.get(key) == Some(*value));
    fields.count() + old.items().zip(new.items()).filter(|(old, new)| old == new).count()
}

struct Pairing<'p> {
    old: &'p [ValueRef<'p>],
    new: &'p [ValueRef<'p>],
    /// For each new item, the old one that it continues.
    origins: Vec<Option<usize>>,
    unclaimed: BTreeSet<usize>,
}

impl<'p> Pairing<'p> {
    /// Pairs the items that are where they were, counted from either end.
    fn of_unmoved(old: &'p [ValueRef<'p>], new: &'p [ValueRef<'p>]) -> Self {
        let is_same = |(old, new): &(&ValueRef<'_>, &ValueRef<'_>)| old == new;
        let head = old.iter().zip(new).take_while(is_same).count();
        let from_the_end = old[head..].iter().rev().zip(new[head..].iter().rev());
        let tail = from_the_end.take_while(is_same).count();
        let (origins, unclaimed) = (vec![None; new.len()], (head..old.len() - tail).collect());
        let mut pairing = Self { old, new, origins, unclaimed };
        for at in 0..new.len() {
            if at >= new.len() - tail {
                pairing.origins[at] = Some(at + old.len() - new.len());
            } else if at < head || (old.len() == new.len() && old[at] == new[at]) {
                pairing.claim(at, at);
            }
        }
        pairing
    }

    fn claim(&mut self, position: usize, origin: usize) {
        self.origins[position] = Some(origin);
        self.unclaimed.remove(&origin);
    }

    fn pair_by(&mut self, key_of: impl Fn(ValueRef<'p>) -> Option<ValueRef<'p>>) {
        let mut by_key = HashMap::<_, VecDeque<usize>>::default();
        for at in &self.unclaimed {
            if let Some(key) = key_of(self.old[*at]) {
                by_key.entry(key).or_default().push_back(*at);
            }
        }
        self.pair_each(|pairing, position, _| {
            by_key.get_mut(&key_of(pairing.new[position])?)?.pop_front()
        });
    }

    /// Pairs items without ids that have most in common, and at least half. The nearest wins a tie.
    fn pair_similar(&mut self) {
        self.pair_each(|pairing, position, place| {
            let item = pairing.new[position];
            let size = item.fields().count() + item.items().count();
            let near = pairing.unclaimed.range(place..).chain(pairing.unclaimed.range(..place));
            near.take(REACH)
                .filter(|at| pairing.may_continue(position, **at))
                .map(|at| (*at, likeness(pairing.old[*at], item)))
                .filter(|(_, shared)| *shared > 0 && 2 * shared >= size)
                .min_by_key(|(_, shared)| size - shared)
                .map(|(at, _)| at)
        });
    }

    /// Pairs an item with the one whose place it takes.
    fn pair_by_place(&mut self) {
        self.pair_each(|pairing, position, place| {
            let is_free = pairing.unclaimed.contains(&place);
            (is_free && pairing.may_continue(position, place)).then_some(place)
        });
    }

    /// Two ids make two rows, unless nothing else tells them apart.
    fn may_continue(&self, position: usize, origin: usize) -> bool {
        let (old, new) = (self.old[origin], self.new[position]);
        id_of(old).zip(id_of(new)).is_none() || likeness(old, new) + 1 >= new.fields().count()
    }

    /// `find` gets each unpaired item's position, and the old position after its predecessor's.
    fn pair_each(&mut self, mut find: impl FnMut(&Self, usize, usize) -> Option<usize>) {
        let mut place = 0;
        for position in 0..self.new.len() {
            if self.origins[position].is_none()
                && let Some(origin) = find(self, position, place)
            {
                self.claim(position, origin);
            }
            place = self.origins[position].map_or(place, |origin| origin + 1);
        }
    }
}
