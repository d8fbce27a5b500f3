//! Minutes, days, months and the like, and which of them a time falls in.

use std::ops::Range;

use jiff::civil::Date;

use super::Ranges;
use super::format::Format;
use super::zone::{Zone, civil, millis_of};
use crate::document::{Number, OwnedValue, ValueRef};
use crate::error::{Error, Result};
use crate::query::duration::{self, DAY};
use crate::runtime::Moment;

/// The years 0 to 9999, whose ISO text sorts as the times do.
const FOUR_DIGIT_YEARS: Range<Moment> = -62_167_219_200_000..253_402_300_800_000;
const A_MONDAY: Moment = -3 * DAY;
const MAX_MONTHS: f64 = 12.0 * 10_000.0;

pub(super) struct Period {
    length: Length,
    zone: Zone,
    format: Option<Format>,
}

#[derive(Clone, Copy)]
enum Length {
    /// Milliseconds on the zone's clock. An hour that the clock repeats counts twice.
    Clock(i64),
    /// Milliseconds that are whole days on the zone's calendar, counted from `origin`.
    Days {
        millis: i64,
        origin: Moment,
    },
    Months(i32),
}

impl Length {
    fn parse(text: &str) -> Option<Self> {
        let (number, unit) = duration::split(text)?;
        let is_count = number >= 1.0 && number.fract() == 0.0;
        match unit {
            "mo" | "y" => {
                let months = if unit == "y" { number * 12.0 } else { number };
                (is_count && months <= MAX_MONTHS).then_some(Self::Months(months as i32))
            }
            "d" | "w" => {
                let origin = if unit == "w" { A_MONDAY } else { 0 };
                is_count
                    .then_some(Self::Days { millis: duration::to_millis(number, unit)?, origin })
            }
            _ => duration::to_millis(number, unit).filter(|millis| *millis > 0).map(Self::Clock),
        }
    }
}

impl Period {
    pub fn new(every: &str, zone: &str, format: Option<&str>) -> Result<Self> {
        let length = Length::parse(every).ok_or_else(|| {
            Error::query(format!(
                "`every` needs a length above 0 such as \"1m\", in ms, s, m or h, or in whole d, w, mo or y, or a number for a histogram; found \"{every:.60}\""
            ))
        })?;
        Ok(Self { length, zone: Zone::named(zone)?, format: format.map(Format::new).transpose()? })
    }

    fn time_of(&self, value: ValueRef<'_>) -> Option<Moment> {
        let formatted = self.format.as_ref().and_then(|format| format.read(value.as_str()?));
        formatted.or_else(|| value.as_time_millis())
    }

    fn start(&self, value: ValueRef<'_>) -> Option<Moment> {
        let time = self.time_of(value).filter(|time| FOUR_DIGIT_YEARS.contains(time))?;
        let offset = self.zone.offset_at(time);
        let local = time + offset;
        let start = match self.length {
            Length::Clock(millis) => {
                let local_start = local - local.rem_euclid(millis);
                if self.zone.offset_at(local_start - offset) == offset {
                    local_start - offset
                } else {
                    self.zone.first_showing(local_start)?
                }
            }
            Length::Days { millis, origin } => {
                self.zone.first_showing(local - (local - origin).rem_euclid(millis))?
            }
            Length::Months(months) => self.zone.first_showing(start_of_months(local, months)?)?,
        };
        FOUR_DIGIT_YEARS.contains(&start).then_some(start)
    }
}

impl Ranges for Period {
    fn start_for(&self, value: ValueRef<'_>) -> Option<OwnedValue> {
        self.start(value).map(|start| OwnedValue::number(Number::Int(start)))
    }

    /// ISO text in UTC. All are equally long, so that they sort as the times do.
    fn label_for(&self, value: ValueRef<'_>) -> Option<OwnedValue> {
        let start = civil(self.start(value)?)?;
        let text = match self.length {
            Length::Clock(millis) if millis % 1000 != 0 => format!("{start:.3}Z"),
            _ => format!("{start}Z"),
        };
        Some(OwnedValue::string(&text))
    }
}

/// Counted from the year 0, so that three months are a quarter and ten years a decade.
fn start_of_months(local: Moment, months: i32) -> Option<Moment> {
    let date = civil(local)?;
    let month = i32::from(date.year()) * 12 + i32::from(date.month()) - 1;
    let first = month - month.rem_euclid(months);
    let year = i16::try_from(first.div_euclid(12)).ok()?;
    let start = Date::new(year, first.rem_euclid(12) as i8 + 1, 1).ok()?;
    Some(millis_of(start.at(0, 0, 0, 0)))
}
