//! Integers beyond 64 bits. They are kept as their digits, so their size has no limit of its own.
//!
//! Invariant: an integer that fits `i64` or `u64` is never one of these, and the digits have no
//! `+` and no leading zero. Each integer therefore has one form.

use std::cmp::Ordering;

/// The key of the object that stands for such an integer where no number can hold it.
pub(crate) const INTEGER_KEY: &str = "$integer";

#[derive(Clone, Copy, Debug)]
pub(crate) struct BigInteger<'a>(pub(super) &'a [u8]);

impl<'a> BigInteger<'a> {
    /// `None` unless the text is an integer beyond 64 bits, spelled as in JSON.
    pub fn parse(text: &'a str) -> Option<Self> {
        let magnitude = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let is_integer =
            matches!(magnitude, [b'1'..=b'9', ..]) && magnitude.iter().all(u8::is_ascii_digit);
        let is_big = is_integer && text.parse::<i64>().is_err() && text.parse::<u64>().is_err();
        is_big.then_some(Self(text.as_bytes()))
    }

    /// The integer that a `{"$integer": "…"}` stands for.
    pub fn in_json(fields: &'a serde_json::Map<String, serde_json::Value>) -> Option<Self> {
        if fields.len() != 1 {
            return None;
        }
        Self::parse(fields.get(INTEGER_KEY)?.as_str()?)
    }

    /// With the sign.
    pub fn digits(self) -> &'a str {
        super::value::text(self.0)
    }

    pub fn is_negative(self) -> bool {
        self.0.starts_with(b"-")
    }

    /// The digits without the sign.
    pub fn magnitude(self) -> &'a [u8] {
        self.0.strip_prefix(b"-").unwrap_or(self.0)
    }

    /// The nearest float, which is infinite from 309 digits or so.
    pub fn to_f64(self) -> f64 {
        self.digits().parse().unwrap_or_default()
    }

    /// The nearest finite float, and on which side of it the integer lies.
    pub(super) fn rounded(self) -> (f64, Ordering) {
        let near = self.to_f64().clamp(f64::MIN, f64::MAX);
        if near.abs() < 1e38
            && let Ok(exact) = self.digits().parse::<i128>()
        {
            return (near, exact.cmp(&(near as i128)));
        }
        let (ours, theirs) = (self.magnitude(), format!("{:.0}", near.abs()));
        let side = ours.len().cmp(&theirs.len()).then(ours.cmp(theirs.as_bytes()));
        (near, if self.is_negative() { side.reverse() } else { side })
    }
}
