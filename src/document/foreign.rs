//! What we need to know of serde_json and of serde's own buffer, whose limits serde cannot express.

use std::any::type_name;
use std::sync::LazyLock;

/// With `arbitrary_precision`, serde_json passes a number's text under this name.
pub(super) const NUMBER_TEXT: &str = "$serde_json::private::Number";
/// serde_json passes a `RawValue`'s text under this name.
pub(super) const RAW_TEXT: &str = "$serde_json::private::RawValue";

pub(super) fn names_json_text(name: &str) -> bool {
    name == NUMBER_TEXT || name == RAW_TEXT
}

/// Whether the application turned on serde_json's `arbitrary_precision`.
pub(super) fn value_holds_any_integer() -> bool {
    static HOLDS: LazyLock<bool> =
        LazyLock::new(|| serde_json::Number::from_u128(u128::MAX).is_some());
    *HOLDS
}

/// By name, since `TypeId` is only for `'static` types, and serde does not promise those.
pub(super) fn is_same_type<A, B>() -> bool {
    type_name::<A>() == type_name::<B>()
}

/// Whether `T` is a `Value`, a `Number`, or the buffer behind `flatten` and `untagged`. Each fails
/// when it is given a 128-bit integer.
pub(super) fn refuses_128_bits<T>() -> bool {
    ["serde::", "serde_core::", "serde_json::"]
        .iter()
        .any(|home| type_name::<T>().starts_with(home))
}
