//! One comparison as a JSON filter.

use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::fields::{Kind, Known};
use super::terms::{Comparison, Operator, Order, Word};
use super::{joined, times};
use crate::error::{Error, Result};

pub(super) fn of(field: &Known<'_>, comparison: &Comparison, zone: &TimeZone) -> Result<Value> {
    let path = &field.path;
    let values = &comparison.values;
    match comparison.operator {
        Operator::Is => any_of(field, values, zone),
        Operator::IsNot => Ok(json!({"$nor": [any_of(field, values, zone)?]})),
        Operator::HasWords => {
            let search = |word: &Word| json!({"$search": {"text": word.text, "fields": [path]}});
            Ok(joined("$or", values.iter().map(search).collect()))
        }
        Operator::Order(order) => match &values[..] {
            [value] => Ok(json!({path: ordered(field, order, value, zone)?})),
            _ => Err(Error::query(format!("compare `{path}` with one value, without commas"))),
        },
    }
}

fn any_of(field: &Known<'_>, values: &[Word], zone: &TimeZone) -> Result<Value> {
    let mut filters = Vec::new();
    let mut literals = Vec::new();
    for value in values {
        match pattern(field, value, zone)? {
            Some(condition) => filters.push(json!({&field.path: condition})),
            None => literals.extend(readings(field, value)?),
        }
    }
    if !literals.is_empty() {
        filters.push(json!({&field.path: {"$in": literals}}));
    }
    Ok(joined("$or", filters))
}

/// The condition for a value that stands for many: `*`, `/api/*`, `1..5` or `2018-02`.
fn pattern(field: &Known<'_>, value: &Word, zone: &TimeZone) -> Result<Option<Value>> {
    let text = &value.text;
    if value.is_quoted || text == "null" {
        return Ok(None);
    }
    if text == "*" {
        return Ok(Some(json!({"$ne": null})));
    }
    if text.contains('*') {
        if matches!(field.kind, Kind::Number | Kind::Epoch) {
            return Err(mismatch(
                field,
                "numbers, so `*` finds none; write a range, as in 500..599",
            ));
        }
        let parts: Vec<String> = text.split('*').map(escaped).collect();
        return Ok(Some(json!({"$regex": format!("^{}$", parts.join(".*")), "$options": "is"})));
    }
    if let Some((low, high)) = text.split_once("..") {
        let (low, high) = (Word::plain(low), Word::plain(high));
        let is_bound = |word: &Word| word.number().is_some() || times::looks_like(&word.text);
        if is_bound(&low) && is_bound(&high) {
            let size = |word: &Word| word.number()?.as_f64();
            if size(&low).zip(size(&high)).is_some_and(|(low, high)| low > high) {
                let (low, high) = (low.text, high.text);
                return Err(Error::query(format!("a range goes upwards, as in {high}..{low}")));
            }
            let mut condition = ordered(field, Order::AtLeast, &low, zone)?;
            if let Value::Object(upper) = ordered(field, Order::AtMost, &high, zone)? {
                for (operator, bound) in upper {
                    condition[operator] = bound;
                }
            }
            return Ok(Some(condition));
        }
    }
    if means_time(field, value) {
        return times::within(field, text, zone).map(Some);
    }
    Ok(None)
}

/// A regular expression for exactly this text.
fn escaped(text: &str) -> String {
    let mut pattern = String::new();
    for c in text.chars() {
        if r"\.+?()|[]{}^$".contains(c) {
            pattern.push('\\');
        }
        pattern.push(c);
    }
    pattern
}

/// Unquoted, `7` may mean the number or the string.
fn readings(field: &Known<'_>, value: &Word) -> Result<Vec<Value>> {
    match value.scalar() {
        Some(scalar) => Ok(vec![scalar, json!(value.text)]),
        None => {
            let text = &value.text;
            if field.kind == Kind::Text
                && !value.is_quoted
                && let Some(stored) = field.near_miss(text, &escaped(text))?
            {
                return Err(mismatch(
                    field,
                    &format!("no `{text}`; did you mean {}?", json!(stored)),
                ));
            }
            Ok(vec![as_text(field, value)?])
        }
    }
}

fn ordered(field: &Known<'_>, order: Order, value: &Word, zone: &TimeZone) -> Result<Value> {
    if means_time(field, value) {
        return times::compared(field, order, &value.text, zone);
    }
    let text = &value.text;
    let bound = match value.scalar() {
        Some(_) if field.kind == Kind::Text && !field.ever_holds("number")? => {
            let holds = format!(
                r#"text, which is compared letter by letter, so that "99" is above "500"; if you want that, write "{text}""#
            );
            return Err(mismatch(field, &holds));
        }
        Some(scalar) => scalar,
        None if field.kind == Kind::Text && !value.is_quoted && times::looks_like(text) => {
            return Err(mismatch(
                field,
                "no times, which are ISO 8601 text, dates or epoch numbers",
            ));
        }
        None if field.kind == Kind::Number && !value.is_quoted && times::looks_like(text) => {
            let holds = "numbers that are no times, which are seconds or milliseconds since 1970";
            return Err(mismatch(field, holds));
        }
        None => as_text(field, value)?,
    };
    Ok(json!({order.in_json(): bound}))
}

fn means_time(field: &Known<'_>, value: &Word) -> bool {
    match field.kind {
        Kind::Instant | Kind::PlainTime | Kind::SlashedTime => true,
        Kind::Epoch | Kind::Any => times::looks_like(&value.text),
        Kind::Number | Kind::Text | Kind::Boolean => false,
    }
}

fn as_text(field: &Known<'_>, value: &Word) -> Result<Value> {
    if matches!(field.kind, Kind::Number | Kind::Epoch) && !field.ever_holds("string")? {
        let what = if value.is_quoted { "is in quotes" } else { "is none" };
        return Err(mismatch(field, &format!("numbers, and `{}` {what}", value.text)));
    }
    if field.kind == Kind::Boolean && !field.ever_holds("string")? {
        return Err(mismatch(field, &format!("true or false, and not `{}`", value.text)));
    }
    Ok(json!(value.text))
}

fn mismatch(field: &Known<'_>, holds: &str) -> Error {
    Error::query(format!("`{}` holds {holds}", field.path))
}
