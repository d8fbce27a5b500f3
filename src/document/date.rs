//! The objects that count as dates: NeDB's `{"$$date": ms}` and Extended JSON's `{"$date": …}`.

use std::time::SystemTime;

use jiff::civil::date;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::builder::Builder;
use super::number::Number;
use super::value::ValueRef;

impl ValueRef<'_> {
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

/// Not by `Timestamp`, which ends a day before the popular 9999-12-31.
fn iso_millis(text: &str) -> Option<i64> {
    let pieces = Pieces::parse(text).ok()?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let offset = pieces.to_numeric_offset().map_or(0, Offset::seconds);
    let since = local.duration_since(date(1970, 1, 1).at(0, 0, 0, 0));
    (since - SignedDuration::from_secs(offset.into())).as_millis().try_into().ok()
}
