//! `$now` and `$time`: comparing a field, read as a time, with the present or a fixed moment.

use std::ops::{self, RangeBounds, RangeInclusive};
use std::time::SystemTime;

use serde_json::Value;

use super::Filter;
use super::builder::Field;
use super::node::{Comparison, Leaf, Node, Subject, Test};
use crate::budget::Effort;
use crate::document::{OwnedValue, ValueRef, millis};
use crate::error::{Error, Result};
use crate::query::duration::parse_offset;
use crate::runtime::{Moment, Present};

pub(super) const NOW: &str = "$now";
pub(super) const TIME: &str = "$time";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct TimeTest {
    comparison: Comparison,
    bound: Bound,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Bound {
    /// The present plus these milliseconds.
    Now(i64),
    Fixed(Moment),
}

impl TimeTest {
    /// The part of `span` that passes now, with the bound itself in any case.
    pub fn narrow(
        &self,
        span: RangeInclusive<Moment>,
        present: &Present,
    ) -> RangeInclusive<Moment> {
        let (first, last) = span.into_inner();
        let bound = match self.bound {
            Bound::Now(offset) => present.now() + offset,
            Bound::Fixed(bound) => bound,
        };
        match self.comparison {
            Comparison::Gt | Comparison::Gte => first.max(bound)..=last,
            Comparison::Lt | Comparison::Lte => first..=last.min(bound),
            Comparison::Eq => first.max(bound)..=last.min(bound),
        }
    }

    pub fn accepts(&self, value: ValueRef<'_>, effort: &Effort<'_>) -> bool {
        let Some(time) = value.as_time_millis() else { return false };
        let offset = match self.bound {
            Bound::Now(offset) => offset,
            Bound::Fixed(bound) => return self.comparison.accepts(time.cmp(&bound)),
        };
        let meeting = time.saturating_sub(offset);
        let passing = meeting.saturating_add(1);
        match self.comparison {
            Comparison::Gt => !effort.has_reached(meeting),
            Comparison::Gte => !effort.has_reached(passing),
            Comparison::Lt => effort.has_reached(passing),
            Comparison::Lte => effort.has_reached(meeting),
            Comparison::Eq => effort.has_reached(meeting) && !effort.has_reached(passing),
        }
    }
}

impl Node {
    /// Whether its answer for a document may change as time passes.
    pub fn reads_clock(&self) -> bool {
        match self {
            Self::All(nodes) | Self::Any(nodes) => nodes.iter().any(Self::reads_clock),
            Self::Not(node)
            | Self::Leaf(Leaf { test: Test::AnyItem(node) | Test::Length(node), .. }) => {
                node.reads_clock()
            }
            Self::Leaf(Leaf { test: Test::Time(test), .. }) => matches!(test.bound, Bound::Now(_)),
            _ => false,
        }
    }

    /// What must hold at any time: the conditions that read no clock.
    pub fn timeless(&self) -> Node {
        let timeless = self.conjuncts().iter().filter(|node| !node.reads_clock());
        timeless.cloned().fold(Node::ALWAYS, Node::and)
    }
}

pub(super) fn misplaced(key: &str) -> Error {
    let example = if key == NOW { "-5m" } else { "2026-03-01" };
    Error::query(format!(
        r#"`{key}` is an operand of `$gt`, `$gte`, `$lt`, `$lte` or `$between`, as in {{"at": {{"$gt": {{"{key}": "{example}"}}}}}}"#
    ))
}

fn time_key(operand: &Value) -> Option<&'static str> {
    let fields = operand.as_object()?;
    [NOW, TIME].into_iter().find(|key| fields.contains_key(*key))
}

/// The condition for an operator whose operand has `$now` or `$time`; `None` if it has neither.
#[inline]
pub(super) fn condition(
    subject: &Subject,
    operator: &str,
    operand: &Value,
) -> Result<Option<Node>> {
    let items = operand.as_array().map_or(&[][..], Vec::as_slice);
    let Some(key) = time_key(operand).or_else(|| items.iter().find_map(time_key)) else {
        if matches!(operator, "$gt" | "$gte" | "$lt" | "$lte" | "$between") {
            items.iter().chain([operand]).try_for_each(refuse_misspelt_now)?;
        }
        return Ok(None);
    };
    let compare = |comparison, operand| -> Result<Node> {
        let test = TimeTest { comparison, bound: bound(operand)? };
        Ok(Node::leaf(subject.clone(), Test::Time(test)))
    };
    let node = match (operator, items) {
        ("$gt", []) => compare(Comparison::Gt, operand)?,
        ("$gte", []) => compare(Comparison::Gte, operand)?,
        ("$lt", []) => compare(Comparison::Lt, operand)?,
        ("$lte", []) => compare(Comparison::Lte, operand)?,
        ("$between", [low, high]) => {
            compare(Comparison::Gte, low)?.and(compare(Comparison::Lte, high)?)
        }
        ("$eq" | "$ne" | "$gt" | "$gte" | "$lt" | "$lte" | "$in" | "$nin" | "$includes", _) => {
            return Err(misplaced(key));
        }
        // The parser says what else is wrong.
        _ => return Ok(None),
    };
    Ok(Some(node))
}

/// As a plain object, `{"$ago": "5m"}` would match nothing without a word.
fn refuse_misspelt_now(operand: &Value) -> Result<()> {
    for (key, value) in operand.as_object().into_iter().flatten() {
        if key.starts_with('$') && value.as_str().is_some_and(|text| parse_offset(text).is_ok()) {
            return Err(Error::query(format!("unknown operand `{key:.60}`; did you mean `$now`?")));
        }
    }
    Ok(())
}

/// A plain value is the other end of a `$between`.
fn bound(operand: &Value) -> Result<Bound> {
    let Some(key) = time_key(operand) else { return fixed(operand) };
    if operand.as_object().is_some_and(|fields| fields.len() > 1) {
        return Err(Error::query(format!("`{key}` must be the only key of its object")));
    }
    match &operand[key] {
        time if key == TIME => fixed(time),
        Value::String(text) => parse_offset(text).map(Bound::Now),
        other => Err(Error::query(format!(
            r#"`$now` needs a duration in a string, such as "-5m" or "0s", found {:.60}"#,
            other.to_string()
        ))),
    }
}

fn fixed(time: &Value) -> Result<Bound> {
    OwnedValue::from_json(time)?.get().as_time_millis().map(Bound::Fixed).ok_or_else(|| {
        Error::query(format!(
            "a time must be a date, ISO 8601 text or an epoch number, found {:.60}",
            time.to_string()
        ))
    })
}

impl Field {
    /// `$gt` with `$now`: the field is a time after the present plus `offset`, which is a signed
    /// duration in `ms`, `s`, `m`, `h`, `d` or `w`. A live cursor follows the clock.
    ///
    /// A time is a date, ISO 8601 text (UTC unless it has an offset), or an epoch number: seconds
    /// below 10¹¹, and milliseconds from there on.
    ///
    /// ```
    /// use rilldb::{Document, field, json};
    ///
    /// let landing = Document::try_from(json!({"at": "1969-07-20T20:17:40Z"}))?;
    /// assert!(!field("at").gt_now("-5m").matches(&landing)?);
    /// assert!(field("at").lt_now("0s").matches(&landing)?);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn gt_now(self, offset: &str) -> Filter {
        self.against_now(Comparison::Gt, offset)
    }

    /// `$gte` with `$now`; see [`gt_now`](Self::gt_now).
    pub fn gte_now(self, offset: &str) -> Filter {
        self.against_now(Comparison::Gte, offset)
    }

    /// `$lt` with `$now`; see [`gt_now`](Self::gt_now).
    pub fn lt_now(self, offset: &str) -> Filter {
        self.against_now(Comparison::Lt, offset)
    }

    /// `$lte` with `$now`; see [`gt_now`](Self::gt_now).
    pub fn lte_now(self, offset: &str) -> Filter {
        self.against_now(Comparison::Lte, offset)
    }

    /// `$time` at each end: the field is a [time](Self::gt_now) within `range`, however it is spelt.
    pub fn during(self, range: impl RangeBounds<SystemTime>) -> Filter {
        let against = |comparison, moment| {
            let test = TimeTest { comparison, bound: Bound::Fixed(moment) };
            self.clone().test(Ok(Test::Time(test)))
        };
        let start = match range.start_bound() {
            ops::Bound::Included(start) => against(Comparison::Gte, millis(*start)),
            ops::Bound::Excluded(start) => against(Comparison::Gt, millis(*start)),
            ops::Bound::Unbounded => against(Comparison::Gte, Moment::MIN),
        };
        match range.end_bound() {
            ops::Bound::Included(end) => start.and(against(Comparison::Lte, millis(*end))),
            ops::Bound::Excluded(end) => start.and(against(Comparison::Lt, millis(*end))),
            ops::Bound::Unbounded => start,
        }
    }

    fn against_now(self, comparison: Comparison, offset: &str) -> Filter {
        let bound = parse_offset(offset).map(Bound::Now);
        self.test(bound.map(|bound| Test::Time(TimeTest { comparison, bound })))
    }
}
