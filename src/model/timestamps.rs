//! How a model spells the times that it keeps.

use std::time::SystemTime;

use jiff::Timestamp;
use jiff::tz::Offset;

use crate::document::{Number, OwnedValue, iso_day, millis};

/// The form of a model's timestamps; see [`Model::timestamps_as`](crate::Model::timestamps_as).
///
/// ```
/// use rilldb::{Model, Options, Timestamps, json};
///
/// # rilldb::block_on(async {
/// let model = Model::new().timestamps("created", "updated").timestamps_as(Timestamps::Iso);
/// let notes = Options::new().model("notes", model).memory().await?.collection("notes");
/// let id = notes.insert(json!({"text": "Hello"})).await?;
/// assert!(notes.get(id)?.unwrap()["created"].as_str().unwrap().ends_with('Z'));
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timestamps {
    /// `{"$$date": 1772366700000}`.
    Date,
    /// `"2026-03-01T12:05:00.000Z"`: always in UTC and of this length, so the text sorts by time.
    Iso,
    /// Milliseconds since 1970.
    Millis,
    /// Whole seconds since 1970.
    Seconds,
}

impl Timestamps {
    pub(super) fn of(self, moment: SystemTime) -> OwnedValue {
        match self {
            Self::Date => OwnedValue::build(|out| out.date(moment)),
            Self::Iso => {
                let utc = Offset::UTC.to_datetime(Timestamp::try_from(moment).unwrap_or_default());
                let clock = format!("{:02}:{:02}:{:02}", utc.hour(), utc.minute(), utc.second());
                let day = iso_day(utc.date());
                OwnedValue::string(&format!("{day}T{clock}.{:03}Z", utc.millisecond()))
            }
            Self::Millis => OwnedValue::number(Number::Int(millis(moment))),
            Self::Seconds => OwnedValue::number(Number::Int(millis(moment).div_euclid(1000))),
        }
    }
}
