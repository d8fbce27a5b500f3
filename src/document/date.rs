//! The objects that count as dates: NeDB's `{"$$date": ms}` and Extended JSON's `{"$date": …}`.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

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

    /// The moment that a date, a number of milliseconds or an ISO 8601 string stands for.
    pub(crate) fn moment_millis(self) -> Option<i64> {
        let number = || self.as_f64().map(|millis| millis as i64);
        self.as_date_millis().or_else(number).or_else(|| self.as_str().and_then(iso_millis))
    }
}

fn iso_millis(text: &str) -> Option<i64> {
    let in_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    text.parse::<Timestamp>().ok().or_else(in_utc).map(Timestamp::as_millisecond)
}
