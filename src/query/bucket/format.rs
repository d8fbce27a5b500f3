//! Reading times from text that is not ISO 8601.

use jiff::Timestamp;
use jiff::civil::Time;
use jiff::fmt::strtime;

use super::zone::{millis_ahead, millis_of};
use crate::error::{Error, Result};
use crate::runtime::Moment;

/// As for `strptime`.
pub(super) struct Format(String);

impl Format {
    /// A format must read back what it prints, or every row would be in no bucket.
    pub fn new(text: &str) -> Result<Self> {
        let format = Self(text.to_owned());
        match strtime::format(text, Timestamp::UNIX_EPOCH) {
            Ok(sample) if format.read(&sample).is_some() => Ok(format),
            _ => Err(Error::query(format!(
                "`format` needs a pattern for `strptime` with a year, a month and a day, such as \"%Y/%m/%d %H:%M\", found \"{text:.60}\""
            ))),
        }
    }

    /// Without an offset it is UTC, and without a time of day midnight.
    pub fn read(&self, text: &str) -> Option<Moment> {
        let parts = strtime::parse(&self.0, text).ok()?;
        if let Some(timestamp) = parts.timestamp() {
            return Some(timestamp.as_millisecond());
        }
        let time = if parts.hour().is_some() { parts.to_time().ok()? } else { Time::midnight() };
        let local = millis_of(parts.to_date().ok()?.to_datetime(time));
        Some(local - parts.offset().map_or(0, millis_ahead))
    }
}
