//! Conditions on a time, put as plain ranges that an index can look up.
//!
//! An index orders values by type, and a time may be a date, text, or a number in either of two
//! units. So a span of time is several ranges. They hold all of its times, and some other values.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::tz::Offset;

use super::node::{Comparison, Leaf, Node, Subject, Test};
use super::time::TimeTest;
use crate::document::{LOWEST_EPOCH_MILLIS, Number, OwnedValue, Path, iso_day};
use crate::runtime::{Moment, Present};

/// In milliseconds: the most by which the date in a text can be off, for its offset.
const LARGEST_OFFSET: i64 = 26 * 3_600_000;

impl Node {
    /// A condition that every match passes now, on the first field that must be a time and is
    /// indexed.
    #[inline]
    pub fn time_ranges(
        &self,
        is_indexed: impl Fn(&Path) -> bool,
        present: &Present,
    ) -> Option<Node> {
        let tests = self.conjuncts().iter().filter_map(Node::time_test);
        let (path, _) = tests.clone().find(|(path, _)| is_indexed(path))?;
        let mut span = Moment::MIN..=Moment::MAX;
        for (_, test) in tests.filter(|(other, _)| *other == path) {
            span = test.narrow(span, present);
        }
        Some(holding(path, span))
    }

    fn time_test(&self) -> Option<(&Path, &TimeTest)> {
        match self {
            Self::Leaf(Leaf { subject: Subject::Path(path), test: Test::Time(test), .. }) => {
                Some((path, test))
            }
            _ => None,
        }
    }
}

fn holding(path: &Path, span: RangeInclusive<Moment>) -> Node {
    let (first, last) = span.into_inner();
    let between = |low, high| {
        let leaf = |comparison, value| {
            Node::leaf(Subject::Path(path.clone()), Test::Compare(comparison, value))
        };
        leaf(Comparison::Gte, low).and(leaf(Comparison::Lte, high))
    };
    let numbers = |low: f64, high: f64| {
        between(OwnedValue::number(Number::Float(low)), OwnedValue::number(Number::Float(high)))
    };
    let texts = |low: &str, high: &str| {
        between(OwnedValue::string(low), OwnedValue::string(&format!("{high}~")))
    };
    let low = if first == Moment::MIN { f64::MIN } else { first as f64 - 1.0 };
    let high = if last == Moment::MAX { f64::MAX } else { last as f64 + 1.0 };
    let first_day = day(first.saturating_sub(LARGEST_OFFSET));
    let last_day = day(last.saturating_add(LARGEST_OFFSET));
    Node::Any(vec![
        numbers(low.min(low / 1e3), LOWEST_EPOCH_MILLIS.min(high / 1e3)),
        numbers(low.max(LOWEST_EPOCH_MILLIS), high),
        between(date(first), date(last)),
        texts(&first_day, &last_day),
        texts(&first_day.replace('-', ""), &last_day.replace('-', "")),
        // Years with a sign.
        texts("+", "-"),
    ])
}

fn date(time: Moment) -> OwnedValue {
    OwnedValue::build(|out| {
        out.open();
        out.key("$$date");
        out.number(Number::Int(time));
        out.close_object();
    })
}

/// The nearest day with a four-digit year, as ISO text.
fn day(time: Moment) -> String {
    let date = Timestamp::from_millisecond(time).map(|time| Offset::UTC.to_datetime(time).date());
    match date {
        Ok(date) if date.year() >= 0 => iso_day(date),
        _ if time < 0 => "0000-01-01".to_owned(),
        _ => "9999-12-31".to_owned(),
    }
}
