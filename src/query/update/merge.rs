//! Updates that take the shape of the document: a deep merge, and a typed value written back.

use crate::document::{Builder, FieldIndex, ValueRef};

pub(crate) fn merge(
    old: Option<ValueRef<'_>>,
    patch: ValueRef<'_>,
    null_removes: bool,
    out: &mut Builder,
) {
    if !patch.is_plain_object() {
        return out.copy(patch);
    }
    let old = old.filter(|old| old.is_plain_object()).unwrap_or(ValueRef::NULL);
    let (in_old, in_patch) = (FieldIndex::new(old), FieldIndex::new(patch));
    let kept = old.fields().map(|(key, value)| (key, Some(value), in_patch.get(key)));
    let added = patch
        .fields()
        .filter(|(key, _)| in_old.get(key).is_none())
        .map(|(key, value)| (key, None, Some(value)));
    out.open();
    for (key, old, patch) in kept.chain(added) {
        match (old, patch) {
            (_, Some(patch)) if null_removes && patch.is_null() => {}
            (_, Some(patch)) => {
                out.key(key);
                merge(old, patch, null_removes, out);
            }
            (old, None) => out.field(key, old.unwrap_or(ValueRef::NULL)),
        }
    }
    out.close_object();
}

/// Writes `new` in place of `stored`, keeping what a Rust type could not see. `known` is what
/// `stored` becomes when it is read as that type and written again: a field that it lacks is
/// unknown to the type, whereas one that only `new` lacks was removed on purpose.
pub(crate) fn keep_unknown(
    stored: ValueRef<'_>,
    known: ValueRef<'_>,
    new: ValueRef<'_>,
    out: &mut Builder,
) {
    if known == new {
        return out.copy(stored);
    }
    if stored.is_object() && known.is_object() && new.is_object() {
        let (in_stored, in_known, in_new) =
            (FieldIndex::new(stored), FieldIndex::new(known), FieldIndex::new(new));
        out.open();
        for (key, value) in stored.fields() {
            match (in_known.get(key), in_new.get(key)) {
                (Some(known), Some(new)) => {
                    out.key(key);
                    keep_unknown(value, known, new, out);
                }
                (None, new) => out.field(key, new.unwrap_or(value)),
                (Some(_), None) => {}
            }
        }
        // A default that the type filled in and nobody changed stays out of the file.
        let added = new.fields().filter(|(key, value)| {
            in_stored.get(key).is_none() && in_known.get(key) != Some(*value)
        });
        added.for_each(|(key, value)| out.field(key, value));
        return out.close_object();
    }
    match (stored.array(), known.array(), new.array()) {
        (Some(stored), Some(known), Some(new)) if stored.len() == known.len() => {
            let mut places = foldhash::HashMap::<_, Vec<usize>>::default();
            known
                .iter()
                .enumerate()
                .rev()
                .for_each(|(at, item)| places.entry(item).or_default().push(at));
            let same: Vec<_> =
                new.iter().map(|item| places.get_mut(&item).and_then(Vec::pop)).collect();
            // Items that changed pair up in order, unless some were also added or removed.
            let mut left: Vec<usize> = places.into_values().flatten().collect();
            left.sort_unstable_by(|a, b| b.cmp(a));
            let pairs_up = left.len() == same.iter().filter(|at| at.is_none()).count();
            out.open();
            for (item, at) in new.iter().zip(same) {
                let at = at.or_else(|| {
                    let alike =
                        |at: &usize| known.get(*at).is_some_and(|known| same_id(known, item));
                    let found = left
                        .iter()
                        .rposition(alike)
                        .or((pairs_up && !left.is_empty()).then(|| left.len() - 1));
                    found.map(|found| left.remove(found))
                });
                match at.and_then(|at| stored.get(at).zip(known.get(at))) {
                    Some((stored, known)) => keep_unknown(stored, known, item, out),
                    None => out.copy(item),
                }
            }
            out.close_array();
        }
        _ => out.copy(new),
    }
}

fn same_id(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    crate::document::STANDARD_ID_FIELDS
        .iter()
        .any(|field| a.field(field).is_some() && a.field(field) == b.field(field))
}
