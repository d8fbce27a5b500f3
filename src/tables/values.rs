//! The documents of the hidden [`VALUES`](crate::commit::VALUES) collection.

use crate::document::{Builder, Document, Number, OwnedValue, ValueRef};

/// The top-level key under which we keep a migration version, id counters and metadata.
pub(crate) const META_KEY: &str = "$rilldb";

/// The key of a file's only value, where the root is no object. No string can be taken for it.
pub(crate) fn root_key() -> OwnedValue {
    OwnedValue::number(Number::Int(0))
}

pub(crate) fn member(key: ValueRef<'_>, value: ValueRef<'_>) -> Document {
    Builder::with(|out| {
        out.reserve_for(Some(value));
        out.object([("_id", key), ("value", value)]);
        Document::loose(out.value())
    })
}

pub(crate) fn member_value(member: &Document) -> ValueRef<'_> {
    member.root().field("value").unwrap_or(ValueRef::NULL)
}

/// Whether a top-level value is read as a collection.
pub(crate) fn is_collection(value: ValueRef<'_>) -> bool {
    value.is_array() && value.items().all(ValueRef::is_object)
}
