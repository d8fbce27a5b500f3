//! A list, a tuple or a set over a stored array.
//!
//! Invariant: items are written in the new order, unless the type has shown that it is a set.

use foldhash::HashSet;

use super::compare::{ItemOrder, alike, canonical, identical};
use super::pairing::Pairing;
use super::place::{LONGEST_TUPLE, Place};
use super::{Versions, rewrite};
use crate::document::{OwnedValue, ValueRef};

/// A hashed set of two keeps its order by chance every other time. One that does so this often is
/// taken for a list, which costs nothing but its stored order.
const ORDER_TRIALS: usize = 32;

pub(super) fn rewrite_array(place: &Place<'_>, versions: Versions<'_>) -> OwnedValue {
    let stored: Vec<_> = versions.stored.items().collect();
    let new: Vec<_> = versions.new.items().collect();
    if stored.is_empty() || new.is_empty() {
        return versions.new.into();
    }
    let alone = Place::OnlyItem { parent: place };
    let is_tuple = alone.read(new[0]).is_none() && alone.read(stored[0]).is_none();
    let place_of = |at| match is_tuple {
        false => Place::OnlyItem { parent: place },
        true if new.len() > LONGEST_TUPLE => Place::Unreachable,
        true => Place::Position { parent: place, among: versions.new, at },
    };
    let known = known_items(if is_tuple { &Place::Unreachable } else { &alone }, versions);
    let known: Vec<_> = known.iter().map(OwnedValue::get).collect();

    let mut pairing = Pairing::by_content(&known, &new);
    let is_set = (!pairing.is_in_order() || pairing.has_leftovers()) && is_set(place, &new);
    if !is_set {
        pairing.pair_by_position();
    }
    let mut items: Vec<(Option<usize>, OwnedValue)> = Vec::new();
    for (at, new) in new.iter().copied().enumerate() {
        let origin = pairing.origin_of(at);
        let item = match origin {
            Some(from) => {
                rewrite(&place_of(at), Versions { stored: stored[from], known: known[from], new })
            }
            None => new.into(),
        };
        items.push((origin, item));
    }
    if is_set && !pairing.is_in_order() {
        items.sort_by_key(|(origin, _)| origin.unwrap_or(usize::MAX));
    }
    let result = OwnedValue::build(|out| out.array(items.iter().map(|(_, item)| item.get())));
    if is_wrong(place, result.get(), versions.new) { versions.new.into() } else { result }
}

/// Each stored item as the type writes it. A set reorders and merges its items, so their positions
/// in `known` are the last resort.
fn known_items(alone: &Place<'_>, Versions { stored, known, .. }: Versions<'_>) -> Vec<OwnedValue> {
    let form = |item| canonical(item, ItemOrder::Matters);
    let written_forms: HashSet<_> = known.items().map(form).collect();
    let in_step = known.array().filter(|known| known.len() == stored.items().count());
    let known_item = |(at, item)| {
        if written_forms.contains(&form(item)) {
            return OwnedValue::from(item);
        }
        let by_position = in_step.and_then(|known| known.get(at));
        alone.read(item).unwrap_or_else(|| by_position.unwrap_or(ValueRef::NULL).into())
    };
    stored.items().enumerate().map(known_item).collect()
}

/// Whether the type drops a repeated item, and also has an order of its own.
fn is_set(place: &Place<'_>, items: &[ValueRef<'_>]) -> bool {
    let [first, _, ..] = items else { return false };
    let repeated = place.read_items(&[items, &[*first]].concat());
    if repeated.is_none_or(|read| read.get().items().count() != items.len()) {
        return false;
    }
    let mut shown = items.to_vec();
    for _ in 0..ORDER_TRIALS {
        shown.reverse();
        let Some(read) = place.read_items(&shown) else { return false };
        let moved = |(at, read): (usize, ValueRef<'_>)| {
            shown.get(at).is_some_and(|was| !alike(*was, read))
                && shown.iter().any(|other| alike(*other, read))
        };
        if read.get().items().enumerate().any(moved) {
            return true;
        }
    }
    false
}

/// Whether the type reads `new` but makes something else of `result`.
fn is_wrong(place: &Place<'_>, result: ValueRef<'_>, new: ValueRef<'_>) -> bool {
    if identical(result, new) {
        return false;
    }
    match place.read(result) {
        Some(read) => !place.is_as_wanted(read.get(), new) && place.read(new).is_some(),
        None => place.read(new).is_some(),
    }
}
