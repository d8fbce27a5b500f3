//! What a dotted path reaches when it may pass through arrays.
//!
//! Filters, indexes, joins and the router all go through here, which is why they agree.

use smallvec::SmallVec;

use super::collation::Collation;
use crate::document::{Array, Key, Path, Segment, ValueRef};

/// Calls `visit` with each value at the end of the path, or with `None` for each branch where a
/// field is missing, until it returns true. An array at the end is visited whole.
#[inline(always)]
pub(super) fn any_at<'a, F>(mut value: ValueRef<'a>, path: &[Segment], visit: &mut F) -> bool
where
    F: FnMut(Option<ValueRef<'a>>) -> bool,
{
    let mut found = Some(value);
    for (depth, segment) in path.iter().enumerate() {
        found = match (value.object(), value.array()) {
            (Some(object), _) => segment.field_of(object),
            (_, Some(array)) => return any_in_array(array, &path[depth..], visit),
            _ => None,
        };
        let Some(next) = found else { break };
        value = next;
    }
    visit(found)
}

#[inline(never)]
fn any_in_array<'a, F>(array: Array<'a>, path: &[Segment], visit: &mut F) -> bool
where
    F: FnMut(Option<ValueRef<'a>>) -> bool,
{
    let Some(position) = path[0].position() else {
        return array.iter().any(|item| item.is_object() && any_at(item, path, visit));
    };
    // A number is a position, and also a key of those items that have it.
    let mut keyed = array.iter().filter_map(|item| path[0].field_of(item.object()?));
    let by_position = match array.get(position) {
        Some(item) => any_at(item, &path[1..], visit),
        None => keyed.clone().next().is_none() && visit(None),
    };
    by_position || keyed.any(|value| any_at(value, &path[1..], visit))
}

/// Every value that an equality or a range on the path is tested against, with an array's items
/// in place of the array and `None` for a missing field.
#[inline]
pub(crate) fn values_at<'a>(
    root: ValueRef<'a>,
    path: &Path,
    mut each: impl FnMut(Option<ValueRef<'a>>),
) {
    any_at(root, path.segments(), &mut |found| {
        match found.and_then(ValueRef::array) {
            Some(array) => array.iter().for_each(|item| each(Some(item))),
            None => each(found),
        }
        false
    });
}

/// The keys of [`values_at`], sorted and distinct. A missing field counts as `null`.
#[inline]
pub(crate) fn keys_at(
    root: ValueRef<'_>,
    path: &Path,
    collation: &Collation,
) -> SmallVec<[Key; 2]> {
    let mut keys = SmallVec::<[Key; 2]>::new();
    if let (value, []) = until_array(root, path.segments())
        && !value.is_array()
    {
        keys.push(collation.key_of(value).to_key());
        return keys;
    }
    values_at(root, path, |found| {
        keys.push(collation.key_of(found.unwrap_or(ValueRef::NULL)).to_key())
    });
    if keys.len() > 1 {
        keys.sort_unstable();
        keys.dedup();
    }
    keys
}

/// Follows the path through objects only. It stops early at an array, and then gives the rest.
#[inline(always)]
pub(super) fn until_array<'a, 'p>(
    mut value: ValueRef<'a>,
    path: &'p [Segment],
) -> (ValueRef<'a>, &'p [Segment]) {
    for (depth, segment) in path.iter().enumerate() {
        if value.is_array() {
            return (value, &path[depth..]);
        }
        value =
            value.object().and_then(|object| segment.field_of(object)).unwrap_or(ValueRef::NULL);
    }
    (value, &[])
}
