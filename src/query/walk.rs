//! What a dotted path reaches when it may pass through arrays.
//!
//! Filters, indexes, joins and the router all go through here, which is why they agree.

use smallvec::SmallVec;

use super::collation::Collation;
use crate::compact_sort::QuickSort;
use crate::document::{Array, Key, Path, Segment, ValueRef};

/// How the end of a path was reached.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LastStep {
    /// An array found here stands for each of its items too.
    Key,
    /// An array found here is one item, and as in MongoDB a condition does not look inside it.
    Position,
}

/// Calls `visit` with each value at the end of the path, or with `None` for each branch where a
/// field is missing, until it returns true. An array at the end is visited whole.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
pub(super) fn any_at<'a, F>(mut value: ValueRef<'a>, path: &[Segment], visit: &mut F) -> bool
where
    F: FnMut(Option<ValueRef<'a>>, LastStep) -> bool,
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
    visit(found, LastStep::Key)
}

#[inline(never)]
fn any_in_array<'a, F>(array: Array<'a>, path: &[Segment], visit: &mut F) -> bool
where
    F: FnMut(Option<ValueRef<'a>>, LastStep) -> bool,
{
    let Some(position) = path[0].position() else {
        return array.iter().any(|item| item.is_object() && any_at(item, path, visit));
    };
    // A number is a position, and also a key of those items that have it.
    let mut keyed = array.iter().filter_map(|item| path[0].field_of(item.object()?));
    let by_position = match array.get(position) {
        Some(item) if path.len() == 1 => visit(Some(item), LastStep::Position),
        Some(item) => any_at(item, &path[1..], visit),
        None => keyed.clone().next().is_none() && visit(None, LastStep::Key),
    };
    by_position || keyed.any(|value| any_at(value, &path[1..], visit))
}

/// Every value at the path, with an array's items in place of the array and `None` for a missing
/// field.
#[inline]
pub(crate) fn values_at<'a>(
    root: ValueRef<'a>,
    path: &Path,
    mut each: impl FnMut(Option<ValueRef<'a>>),
) {
    any_at(root, path.segments(), &mut |found, _| {
        match found.and_then(ValueRef::array) {
            Some(array) => array.iter().for_each(|item| each(Some(item))),
            None => each(found),
        }
        false
    });
}

/// The keys of what an equality or a range on the path is tested against, sorted and distinct. A
/// missing field counts as `null`.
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
    any_at(root, path.segments(), &mut |found, last| {
        let value = found.unwrap_or(ValueRef::NULL);
        match value.array() {
            Some(array) if last == LastStep::Key => {
                keys.extend(array.iter().map(|item| collation.key_of(item).to_key()));
            }
            _ => keys.push(collation.key_of(value).to_key()),
        }
        false
    });
    if keys.len() > 1 {
        keys.quick_sort();
        keys.dedup();
    }
    keys
}

/// Follows the path through objects only. It stops early at an array, and then gives the rest.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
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
