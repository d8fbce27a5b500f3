//! Typed times: `-5m`, `today`, `14:30`, `2018-02` and `2018-02-01T14:30:00Z`.

use jiff::civil::Date;
use jiff::fmt::temporal::Pieces;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Span, Timestamp};
use serde_json::{Value, json};

use super::fields::{Kind, Known};
use super::terms::{Order, has_shape};
use crate::error::{Error, Result};
use crate::query::duration;
use crate::runtime;

enum Time {
    /// The present plus a duration, as `$now` takes it.
    Relative(String),
    Fixed(Period),
}

/// A written time is as long as its last part: `2018-02` is all of that month.
struct Period {
    start: Timestamp,
    end: Timestamp,
    /// Where "later than this" begins: after a whole day, but right after the stroke of `14:30`.
    after: Timestamp,
}

pub(super) fn zone(name: &str) -> Result<TimeZone> {
    if name == "UTC" {
        return Ok(TimeZone::UTC);
    }
    TimeZone::get(name).map_err(|_| Error::query(format!("there is no time zone `{name:.64}`")))
}

/// Whether the text is meant as a time, rightly spelt or not.
pub(super) fn looks_like(text: &str) -> bool {
    let starts_as = |shape: &str| has_shape(text.get(..shape.len()).unwrap_or_default(), shape);
    let amount = text.strip_prefix("now").unwrap_or(text).trim_start_matches(['-', '+']);
    let is_signed = amount != text;
    let has_some_unit = duration::split(amount).is_some_and(|(_, unit)| {
        // `-1e5` is a number.
        !unit.contains(|c: char| c.is_ascii_digit()) && unit.starts_with(char::is_alphabetic)
    });
    duration::parse_offset(amount).is_ok()
        || (is_signed && has_some_unit)
        || matches!(text, "now" | "today" | "yesterday" | "tomorrow")
        || starts_as("0000-00")
        || starts_as("00:00")
        || starts_as("0:00")
}

pub(super) fn compared(
    field: &Known<'_>,
    order: Order,
    text: &str,
    zone: &TimeZone,
) -> Result<Value> {
    Ok(match (read(field, text, zone)?, order) {
        (Time::Relative(offset), _) => json!({order.in_json(): {"$now": offset}}),
        (Time::Fixed(period), Order::Above) => json!({"$gte": bound(field, period.after)}),
        (Time::Fixed(period), Order::AtLeast) => json!({"$gte": bound(field, period.start)}),
        (Time::Fixed(period), Order::Below) => json!({"$lt": bound(field, period.start)}),
        (Time::Fixed(period), Order::AtMost) => json!({"$lt": bound(field, period.after)}),
    })
}

/// During a period, or between the present and a relative time.
pub(super) fn within(field: &Known<'_>, text: &str, zone: &TimeZone) -> Result<Value> {
    Ok(match read(field, text, zone)? {
        Time::Relative(offset) if offset.starts_with('-') => {
            json!({"$gte": {"$now": offset}, "$lte": {"$now": "0s"}})
        }
        Time::Relative(offset) => json!({"$gte": {"$now": "0s"}, "$lte": {"$now": offset}}),
        Time::Fixed(period) => {
            json!({"$gte": bound(field, period.start), "$lt": bound(field, period.end)})
        }
    })
}

fn bound(field: &Known<'_>, moment: Timestamp) -> Value {
    if field.kind != Kind::SlashedTime {
        return json!({"$time": moment.to_string()});
    }
    // Without its final zeros, it sorts no later than any spelling of the same moment.
    let text = moment.strftime("%Y/%m/%d %H:%M:%S%.f").to_string();
    json!(text.trim_end_matches(":00").trim_end_matches(" 00"))
}

fn read(field: &Known<'_>, text: &str, zone: &TimeZone) -> Result<Time> {
    let path = &field.path;
    if let Some(offset) = relative(text) {
        if field.kind == Kind::SlashedTime {
            let message = format!("`{path}` is not ISO 8601, so it takes a date, and not `{text}`");
            return Err(Error::query(message));
        }
        return Ok(Time::Relative(offset.to_owned()));
    }
    // What has no offset is found as it is written.
    let is_plain = matches!(field.kind, Kind::PlainTime | Kind::SlashedTime);
    let zone = if is_plain { TimeZone::UTC } else { zone.clone() };
    if let Some(period) = period(text, zone) {
        return Ok(Time::Fixed(period));
    }
    let advice = match relative(&format!("-{text}")) {
        Some(_) => format!("write -{text} for that long ago, or +{text} for that far ahead"),
        None => "write -5m (or s, h, d, w), today, 14:30, 2018-02 or 2018-02-01T14:30".to_owned(),
    };
    Err(Error::query(format!("`{text}` is no time to compare `{path}` with; {advice}")))
}

fn relative(text: &str) -> Option<&str> {
    if text == "now" {
        return Some("0s");
    }
    let offset = text.strip_prefix("now").unwrap_or(text);
    let is_offset = offset.starts_with(['-', '+']) && duration::parse_offset(offset).is_ok();
    is_offset.then(|| offset.trim_start_matches('+'))
}

fn period(text: &str, zone: TimeZone) -> Option<Period> {
    let today = zone.to_datetime(Timestamp::try_from(runtime::wall_clock()).ok()?).date();
    let day = Span::new().days(1);
    let text = text.replace('/', "-");
    let (first_day, length): (Date, Span) = match text.as_str() {
        "today" => (today, day),
        "yesterday" => (today.yesterday().ok()?, day),
        "tomorrow" => (today.tomorrow().ok()?, day),
        _ if has_shape(&text, "0000") => {
            (format!("{text}-01-01").parse().ok()?, Span::new().years(1))
        }
        _ if has_shape(&text, "0000-00") => {
            (format!("{text}-01").parse().ok()?, Span::new().months(1))
        }
        _ if has_shape(&text, "0000-00-00") => (text.parse().ok()?, day),
        _ if has_shape(text.get(..4)?, "0:00") => return moment(&format!("{today}T0{text}"), zone),
        _ if has_shape(text.get(..5)?, "00:00") => return moment(&format!("{today}T{text}"), zone),
        _ => return moment(&text, zone),
    };
    let start = zone.to_timestamp(first_day.into()).ok()?;
    let end = zone.to_timestamp(first_day.checked_add(length).ok()?.into()).ok()?;
    Some(Period { start, end, after: end })
}

/// A date with a time of day.
fn moment(text: &str, zone: TimeZone) -> Option<Period> {
    let pieces = Pieces::parse(text).ok()?;
    let zone = pieces.to_numeric_offset().map_or(zone, TimeZone::fixed);
    let start = zone.to_timestamp(pieces.date().to_datetime(pieces.time()?)).ok()?;
    let clock = text.get(11..)?.split(['Z', 'z', '+', '-']).next()?;
    let tick = SignedDuration::from_millis(1);
    let length = match clock.len() {
        ..=2 => SignedDuration::from_hours(1),
        3..=5 => SignedDuration::from_mins(1),
        6..=8 => SignedDuration::from_secs(1),
        _ => tick,
    };
    let end = start.checked_add(length).ok()?;
    Some(Period { start, end, after: start.checked_add(tick).ok()? })
}
