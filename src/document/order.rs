//! Equality and order of values. Key order never matters, and `1` equals `1.0`.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::key::{KeyBuf, Rank};
use super::number::Number;
use super::value::{Object, ValueRef, View, tag};
use super::wrapped::Amount;

impl ValueRef<'_> {
    /// The place of this value's type in the order.
    #[inline]
    pub(crate) fn rank(self) -> Rank {
        match self.view() {
            View::Null => Rank::Null,
            View::Bool(_) => Rank::Bool,
            View::Number(_) | View::BigInteger(_) => Rank::Number,
            View::String(_) => Rank::String,
            View::Array(_) => Rank::Array,
            View::Object(_) if self.as_date_millis().is_some() => Rank::Date,
            View::Object(_) => match self.wrapped_amount() {
                Some(Amount::NotFinite(float)) if float.is_nan() => Rank::NotANumber,
                Some(_) => Rank::Number,
                None => Rank::Object,
            },
        }
    }

    /// MongoDB's order. Unlike for `==`, two spellings of one date are equal, and so are a
    /// number and the same number wrapped.
    pub(crate) fn compare(self, other: ValueRef<'_>) -> Ordering {
        if let (Some(a), Some(b)) = (self.number(), other.number()) {
            return a.compare(b);
        }
        if let (Some(a), Some(b)) = (self.string_bytes(), other.string_bytes()) {
            return a.cmp(b);
        }
        self.rank().cmp(&other.rank()).then_with(|| (*KeyBuf::of(self)).cmp(&KeyBuf::of(other)))
    }
}

pub(super) fn same_fields(a: Object<'_>, b: Object<'_>) -> bool {
    if a.has_keys_of(b) {
        return a.slots_from_first_difference(b).all(|slot| a.value_at(slot) == b.value_at(slot));
    }
    a.len() == b.len() && a.sorted() == b.sorted()
}

/// For values whose bytes differ.
#[inline(never)]
fn same_though_spelled_otherwise(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    if let (Some(a), Some(b)) = (a.object(), b.object()) {
        return same_fields(a, b);
    }
    match (a.view(), b.view()) {
        (View::Number(a), View::Number(b)) => a.compare(b).is_eq(),
        (View::BigInteger(big), View::Number(number))
        | (View::Number(number), View::BigInteger(big)) => {
            matches!(number, Number::Float(float) if big.rounded() == (float, Ordering::Equal))
        }
        (View::Array(a), View::Array(b)) => a.len() == b.len() && a.iter().eq(b.iter()),
        _ => false,
    }
}

impl PartialEq<ValueRef<'_>> for ValueRef<'_> {
    #[inline]
    fn eq(&self, other: &ValueRef<'_>) -> bool {
        let has_one_spelling =
            |value: &ValueRef<'_>| matches!(value.0, [.., tag::STRING | tag::INT]);
        self.0 == other.0
            || (!(has_one_spelling(self) && has_one_spelling(other))
                && same_though_spelled_otherwise(*self, *other))
    }
}

impl Eq for ValueRef<'_> {}

impl Hash for ValueRef<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.view() {
            View::Number(number) => {
                let (near, lost) = number.rounded();
                (near.to_bits(), lost).hash(state);
            }
            View::BigInteger(big) => match big.rounded() {
                // As the float that it equals.
                (near, Ordering::Equal) => (near.to_bits(), 0_i16).hash(state),
                _ => state.write(self.0),
            },
            View::Array(_) | View::Object(_) => state.write(&KeyBuf::of(*self)),
            _ => state.write(self.0),
        }
    }
}
