//! Whether the type reads a stored form as the value that is wanted.

use foldhash::{HashMap, HashSet};

use super::compare::{ItemOrder, alike, canonical, identical};
use super::list::ORDER_TRIALS;
use super::place::Place;
use crate::document::{FieldIndex, ValueRef};

/// Arrays within one value, each known by where its bytes are.
type Arrays = HashSet<*const [u8]>;

pub(super) fn reads_exactly(place: &Place<'_>, form: ValueRef<'_>, wanted: ValueRef<'_>) -> bool {
    let Some(read) = place.read(form) else { return false };
    alike(read.get(), wanted) && is_in_order(place, read.get(), wanted)
}

/// Allows for fields that the type writes but does not read back.
pub(super) fn reads_well(place: &Place<'_>, form: ValueRef<'_>, wanted: ValueRef<'_>) -> bool {
    let Some(read) = place.read(form) else { return false };
    let is_at_its_best = || match place.read(wanted) {
        Some(best) => agrees(Some(read.get()), Some(wanted), Some(best.get())),
        None => false,
    };
    (alike(read.get(), wanted) || is_at_its_best()) && is_in_order(place, read.get(), wanted)
}

/// An array may be in another order only if `wanted` itself does not keep that array's order when
/// it is read, as with a hashed set.
fn is_in_order(place: &Place<'_>, read: ValueRef<'_>, wanted: ValueRef<'_>) -> bool {
    let mut unexplained = Arrays::default();
    find_reordered(read, wanted, &mut unexplained);
    for _ in 0..ORDER_TRIALS {
        if unexplained.is_empty() {
            break;
        }
        // A type that cannot read the wanted value is no judge of its order.
        let Some(again) = place.read(wanted) else { return true };
        let mut unordered = Arrays::default();
        find_reordered(again.get(), wanted, &mut unordered);
        unexplained.retain(|array| !unordered.contains(array));
    }
    unexplained.is_empty()
}

/// Finds the arrays in `wanted` whose items `read` has in another order.
fn find_reordered(read: ValueRef<'_>, wanted: ValueRef<'_>, found: &mut Arrays) {
    if identical(read, wanted) {
        return;
    }
    let in_read = FieldIndex::new(read);
    for (key, wanted) in wanted.fields() {
        if let Some(read) = in_read.get(key) {
            find_reordered(read, wanted, found);
        }
    }
    let side_by_side = || read.items().zip(wanted.items());
    if side_by_side().all(|(read, wanted)| alike(read, wanted)) || !alike(read, wanted) {
        side_by_side().for_each(|(read, wanted)| find_reordered(read, wanted, found));
        return;
    }
    found.insert(wanted.bytes());
    let form = |item: ValueRef<'_>| canonical(item, ItemOrder::Ignored);
    let read_items: HashMap<_, _> = read.items().map(|item| (form(item), item)).collect();
    for item in wanted.items() {
        if let Some(read) = read_items.get(&form(item)) {
            find_reordered(*read, item, found);
        }
    }
}

/// `best` is what `wanted` itself reads as. Where those two differ, as for a field that is written
/// but never read, no stored form could do better.
fn agrees(
    read: Option<ValueRef<'_>>,
    wanted: Option<ValueRef<'_>>,
    best: Option<ValueRef<'_>>,
) -> bool {
    match (read, wanted, best) {
        (Some(read), Some(wanted), Some(best))
            if read.is_object() && wanted.is_object() && best.is_object() =>
        {
            let [in_read, in_wanted, in_best] = [read, wanted, best].map(FieldIndex::new);
            let mut keys = read.fields().chain(best.fields()).map(|(key, _)| key);
            keys.all(|key| agrees(in_read.get(key), in_wanted.get(key), in_best.get(key)))
        }
        (Some(read), Some(wanted), Some(best)) => alike(read, best) || !alike(wanted, best),
        (Some(read), None, Some(best)) => alike(read, best),
        (Some(read), Some(wanted), None) => alike(read, wanted),
        (Some(_), None, None) | (None, _, Some(_)) => false,
        (None, _, None) => true,
    }
}
