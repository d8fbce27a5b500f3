//! A list, a tuple or a set over a stored array.
//!
//! Invariant: items are written in the new order, unless the type has shown that it is a set.

use foldhash::HashSet;

use super::compare::{ItemOrder, canonical, identical, resembles};
use super::list::List;
use super::pairing::Pairing;
use super::place::Place;
use super::{Pass, Versions, rewrite, verdict};
use crate::compact_sort::CompactSort;
use crate::document::{OwnedValue, ValueRef};

pub(super) fn rewrite_array(place: &Place<'_>, versions: Versions<'_>, pass: Pass) -> OwnedValue {
    let stored: Vec<_> = versions.stored.items().collect();
    let new: Vec<_> = versions.new.items().collect();
    if stored.is_empty() || new.is_empty() {
        return versions.new.into();
    }
    let list = List::new(place, &new);
    let known = known_items(&list, versions, pass);
    let known: Vec<_> = known.iter().map(OwnedValue::get).collect();

    // The type is asked for the array's kind only where the answer changes what is stored.
    let has_extras = !identical(versions.stored, versions.known);
    let as_set = Pairing::by_content(&known, &new);
    let as_list = as_set.with_positions(|| has_extras && list.is_tuple());
    let kind_matters = !as_set.is_in_order() || (has_extras && !as_list.agrees_with(&as_set));
    let is_set = kind_matters && list.is_set();
    let pairing = if is_set { as_set } else { as_list };

    let mut items: Vec<(Option<usize>, OwnedValue)> = Vec::new();
    for (at, new) in new.iter().copied().enumerate() {
        let origin = pairing.origin_of(at);
        let item = match origin {
            Some(from) => {
                let versions = Versions { stored: stored[from], known: known[from], new };
                rewrite(&Place::Item { among: &list, at }, versions, pass)
            }
            None => new.into(),
        };
        items.push((origin, item));
    }
    if is_set && !pairing.is_in_order() {
        items.compact_sort_by_key(|(origin, _)| origin.unwrap_or(usize::MAX));
    }
    let result = OwnedValue::build(|out| out.array(items.iter().map(|(_, item)| item.get())));
    if pass == Pass::Checked && is_wrong(place, result.get(), versions.new) {
        return versions.new.into();
    }
    result
}

/// Each stored item as the type writes it. A set reorders and merges its items, so their positions
/// in `known` are only a guess.
fn known_items(list: &List<'_>, versions: Versions<'_>, pass: Pass) -> Vec<OwnedValue> {
    let Versions { stored, known, .. } = versions;
    let form = |item| canonical(item, ItemOrder::Matters);
    let written_forms: HashSet<_> = known.items().map(form).collect();
    let in_step = known.array().filter(|known| known.len() == stored.items().count());
    let known_item = |(at, item)| {
        if written_forms.contains(&form(item)) {
            return OwnedValue::from(item);
        }
        match in_step.and_then(|known| known.get(at)) {
            Some(guess) if pass == Pass::Draft && resembles(item, guess) => guess.into(),
            guess => {
                list.read_item(at, item).unwrap_or_else(|| guess.unwrap_or(ValueRef::NULL).into())
            }
        }
    };
    stored.items().enumerate().map(known_item).collect()
}

/// Whether the type reads `new` but makes something else of `result`.
fn is_wrong(place: &Place<'_>, result: ValueRef<'_>, new: ValueRef<'_>) -> bool {
    !identical(result, new) && !verdict::reads_well(place, result, new) && place.read(new).is_some()
}
