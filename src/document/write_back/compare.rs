//! Equality as a Rust type may see it. Unlike `==`, it tells `1` from `1.0`, as an untagged enum
//! does. The order of keys never matters.

use crate::compact_sort::CompactSort;
use crate::document::{FieldIndex, ValueRef};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ItemOrder {
    Matters,
    /// A hashed set is written in another order each time.
    Ignored,
}

pub(super) fn identical(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    if a.bytes() == b.bytes() {
        return true;
    }
    if let (Some(a), Some(b)) = (a.array(), b.array()) {
        return a.len() == b.len() && a.iter().zip(b.iter()).all(|(a, b)| identical(a, b));
    }
    match (a.object(), b.object()) {
        (Some(ours), Some(theirs)) if ours.len() == theirs.len() => {
            let theirs = FieldIndex::new(b);
            ours.iter().all(|(key, a)| theirs.get(key).is_some_and(|b| identical(a, b)))
        }
        _ => false,
    }
}

/// Identical but for the order of items, at any depth.
pub(super) fn alike(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    identical(a, b) || canonical(a, ItemOrder::Ignored) == canonical(b, ItemOrder::Ignored)
}

/// Equal but for fields that only one of them has, at any depth.
pub(super) fn resembles(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    if a.is_object() && b.is_object() {
        let theirs = FieldIndex::new(b);
        return a.fields().all(|(key, a)| theirs.get(key).is_none_or(|b| resembles(a, b)));
    }
    if let (Some(ours), Some(theirs)) = (a.array(), b.array()) {
        let in_step = || ours.iter().zip(theirs.iter()).all(|(a, b)| resembles(a, b));
        return ours.len() == theirs.len() && (in_step() || alike(a, b));
    }
    a == b
}

/// Bytes that are the same exactly for values that are identical, or alike.
pub(super) fn canonical(value: ValueRef<'_>, order: ItemOrder) -> Vec<u8> {
    if value.is_object() {
        let field = |(key, value): (&str, ValueRef<'_>)| {
            [framed(b':', key.as_bytes()), canonical(value, order)].concat()
        };
        let mut fields: Vec<_> = value.fields().map(field).collect();
        fields.compact_sort();
        framed(b'{', &fields.concat())
    } else if value.is_array() {
        let mut items: Vec<_> = value.items().map(|item| canonical(item, order)).collect();
        if order == ItemOrder::Ignored {
            items.compact_sort();
        }
        framed(b'[', &items.concat())
    } else {
        framed(b'=', value.bytes())
    }
}

fn framed(kind: u8, contents: &[u8]) -> Vec<u8> {
    [&[kind][..], &contents.len().to_le_bytes(), contents].concat()
}
