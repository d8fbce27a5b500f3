//! A deep merge: an update that takes the shape of the document.

use crate::document::{Builder, FieldIndex, ValueRef};

/// Objects always merge field by field. The kinds differ in what they do with other values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Merging {
    /// The new value replaces the old.
    Plain,
    /// `null` removes the field.
    Patch,
    /// An array's items go after those of the old array.
    Concat,
    /// The exception: only the outermost object merges, and those in it are replaced.
    Shallow,
}

pub(crate) fn merge(
    old: Option<ValueRef<'_>>,
    patch: ValueRef<'_>,
    merging: Merging,
    out: &mut Builder,
) {
    if merging == Merging::Concat
        && patch.is_array()
        && let Some(old) = old.filter(|old| old.is_array())
    {
        return out.array(old.items().chain(patch.items()));
    }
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
            (_, Some(patch)) if merging == Merging::Patch && patch.is_null() => {}
            (_, Some(patch)) if merging == Merging::Shallow => out.field(key, patch),
            (_, Some(patch)) => {
                out.key(key);
                merge(old, patch, merging, out);
            }
            (old, None) => out.field(key, old.unwrap_or(ValueRef::NULL)),
        }
    }
    out.close_object();
}
