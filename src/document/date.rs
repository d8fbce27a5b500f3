//! The objects that count as dates: NeDB's `{"$$date": ms}` and Extended JSON's `{"$date": …}`. And
//! the other values that can be read as a time.

use std::time::SystemTime;

use jiff::Timestamp;

use super::builder::Builder;
use super::iso::IsoTime;
use super::number::Number;
use super::value::ValueRef;

/// An epoch number is seconds below this, and milliseconds from here on.
pub(crate) const LOWEST_EPOCH_MILLIS: f64 = 1e11;

impl ValueRef<'_> {
    /// Milliseconds since 1970, if this is a date, ISO 8601 text or an epoch number.
    pub(crate) fn as_time_millis(self) -> Option<i64> {
        if let Some(text) = self.as_str() {
            return iso_millis(text);
        }
        match self.nearest_f64().filter(|number| number.is_finite()) {
            Some(millis) if millis >= LOWEST_EPOCH_MILLIS => Some(millis as i64),
            Some(seconds) if seconds.fract() == 0.0 => Some((seconds * 1e3) as i64),
            // By way of microseconds, since the float for 1.001 is a little less than that.
            Some(seconds) => Some(((seconds * 1e6).round() / 1e3).floor() as i64),
            None => self.as_date_millis(),
        }
    }

    /// Milliseconds since 1970, if this is `{"$$date": ms}` or `{"$date": …}` with milliseconds,
    /// an ISO 8601 string (UTC unless it has an offset) or `{"$numberLong": "ms"}`.
    pub fn as_date_millis(self) -> Option<i64> {
        let mut fields = self.object()?.iter();
        let (("$$date" | "$date", inner), 0) = (fields.next()?, fields.len()) else { return None };
        inner
            .as_i64()
            .or_else(|| inner.as_str().and_then(iso_millis))
            .or_else(|| inner.field("$numberLong")?.as_str()?.parse().ok())
    }
}

impl Builder {
    /// Writes `{"$$date": ms}`, which NeDB reads too.
    pub fn date(&mut self, moment: SystemTime) {
        self.open();
        self.key("$$date");
        self.number(Number::Int(millis(moment)));
        self.close_object();
    }
}

/// Milliseconds since 1970.
pub(crate) fn millis(moment: SystemTime) -> i64 {
    Timestamp::try_from(moment).map_or(0, Timestamp::as_millisecond)
}

fn iso_millis(text: &str) -> Option<i64> {
    Some(IsoTime::parse(text)?.millis)
}
