//! Lengths of time as text, such as `5m`.

use crate::error::{Error, Result};

pub(super) const DAY: i64 = 86_400_000;
/// No two times with a four-digit year are further apart.
const LONGEST: i64 = 10_000 * 366 * DAY;

const UNITS: [(&str, i64); 6] =
    [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", DAY), ("w", 7 * DAY)];

/// The number and the unit of a text without a sign.
pub(crate) fn split(text: &str) -> Option<(f64, &str)> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    Some((number.parse().ok()?, unit))
}

/// To the nearest millisecond. `None` for a unit of no fixed length, or an absurd length.
pub(super) fn to_millis(number: f64, unit: &str) -> Option<i64> {
    let (_, length) = UNITS.iter().find(|(name, _)| *name == unit)?;
    let millis = (number * *length as f64).round() as i64;
    (millis <= LONGEST).then_some(millis)
}

/// The milliseconds that `$now` adds to the present.
pub(crate) fn parse_offset(text: &str) -> Result<i64> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    match split(unsigned).and_then(|(number, unit)| to_millis(number, unit)) {
        Some(millis) if text.starts_with('-') => Ok(-millis),
        Some(millis) => Ok(millis),
        None => Err(Error::query(format!(
            "`$now` needs a duration such as \"-5m\" or \"0s\", in ms, s, m, h, d or w and within 10,000 years, found \"{text:.60}\""
        ))),
    }
}
