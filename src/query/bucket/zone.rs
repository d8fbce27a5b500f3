//! Time zones. A *local* time is what the zone's clock shows, counted as if that were UTC.

use jiff::civil::{DateTime, date};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use crate::error::{Error, Result};
use crate::runtime::Moment;

const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);

pub(super) struct Zone(TimeZone);

impl Zone {
    /// `UTC`, an offset such as `+05:30`, or a name from the IANA database.
    pub fn named(name: &str) -> Result<Self> {
        let rules = if name.eq_ignore_ascii_case("UTC") || name == "Z" {
            TimeZone::UTC
        } else if let Some(offset) = parse_offset(name) {
            TimeZone::fixed(offset)
        } else {
            look_up(name)?
        };
        Ok(Self(rules))
    }

    /// By how many milliseconds the zone's clock is ahead of UTC.
    pub fn offset_at(&self, time: Moment) -> i64 {
        millis_ahead(self.0.to_offset(timestamp(time)))
    }

    /// When the zone's clock first shows a local time, or jumps past it.
    pub fn first_showing(&self, local: Moment) -> Option<Moment> {
        match self.0.to_ambiguous_timestamp(civil(local)?).offset() {
            AmbiguousOffset::Unambiguous { offset }
            | AmbiguousOffset::Fold { before: offset, .. } => Some(local - millis_ahead(offset)),
            AmbiguousOffset::Gap { after, .. } => {
                let jump = self.0.following(timestamp(local - millis_ahead(after))).next()?;
                Some(jump.timestamp().as_millisecond())
            }
        }
    }
}

fn parse_offset(text: &str) -> Option<Offset> {
    if !text.starts_with(['+', '-']) || text.contains('[') {
        return None;
    }
    Pieces::parse(&format!("1970-01-01T00:00{text}")).ok()?.to_numeric_offset()
}

fn look_up(name: &str) -> Result<TimeZone> {
    if cfg!(all(target_family = "wasm", target_os = "unknown")) {
        return Err(Error::query(format!(
            "the browser build has no database of time zones; in place of \"{name:.60}\", give an offset such as \"+01:00\""
        )));
    }
    match TimeZone::get(name) {
        Ok(rules) if !rules.is_unknown() => Ok(rules),
        _ if jiff::tz::db().is_definitively_empty() => Err(Error::query(format!(
            "this system has no database of time zones in which to find \"{name:.60}\"; install `tzdata`, or give an offset such as \"+01:00\""
        ))),
        _ => Err(Error::query(format!(
            "unknown time zone \"{name:.60}\"; expected a name such as \"Europe/Berlin\", or an offset such as \"+01:00\""
        ))),
    }
}

pub(super) fn millis_ahead(offset: Offset) -> i64 {
    i64::from(offset.seconds()) * 1000
}

/// The nearest that there is: `Timestamp` ends a day before the popular 9999-12-31.
fn timestamp(time: Moment) -> Timestamp {
    let limit = if time < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_millisecond(time).unwrap_or(limit)
}

pub(super) fn civil(local: Moment) -> Option<DateTime> {
    EPOCH.checked_add(SignedDuration::from_millis(local)).ok()
}

pub(super) fn millis_of(civil: DateTime) -> Moment {
    civil.duration_since(EPOCH).as_millis() as Moment
}
