//! How JavaScript and lodash see a value, since json-server's filters and sorts follow from that.

use std::borrow::Cow;
use std::cmp::Ordering;

use crate::{Document, ValueRef};

/// A path as lodash reads it: a key as it stands, or else the steps of `a.b[0].c`.
pub(super) struct Path {
    whole: String,
    steps: Vec<String>,
}

/// What a row has at a path.
#[derive(Clone, Copy)]
pub(super) enum Found<'d> {
    Nothing,
    Json(ValueRef<'d>),
    /// The `length` of an array or a string.
    Length(usize),
}

impl Path {
    pub fn new(text: &str) -> Self {
        let steps = text.replace(']', "").split(['.', '[']).map(str::to_owned).collect();
        Self { whole: text.to_owned(), steps }
    }

    /// The top-level field that it leads into.
    pub fn head(&self) -> &str {
        self.steps.first().unwrap_or(&self.whole)
    }

    pub fn find<'d>(&self, row: &'d Document) -> Found<'d> {
        match row.root().field(&self.whole) {
            Some(value) => Found::Json(value),
            None => self.steps.iter().fold(Found::Json(row.root()), |at, step| at.child(step)),
        }
    }
}

impl<'d> Found<'d> {
    fn child(self, step: &str) -> Self {
        let Self::Json(value) = self else { return Self::Nothing };
        let child = match value.as_str() {
            Some(text) if step == "length" => return Self::Length(text.encode_utf16().count()),
            _ if !value.is_array() => value.field(step),
            _ if step == "length" => return Self::Length(value.items().count()),
            _ => step.parse().ok().and_then(|index| value.items().nth(index)),
        };
        child.map_or(Self::Nothing, Self::Json)
    }

    /// `toString()`, which `null` and `undefined` do not have.
    pub fn text(self) -> Option<Cow<'d, str>> {
        match self {
            Self::Json(value) if !value.is_null() => Some(text(value)),
            Self::Length(length) => Some(length.to_string().into()),
            _ => None,
        }
    }

    /// What `<` and `>` make of it.
    pub fn primitive(self) -> Option<Primitive<'d>> {
        let number = match self {
            Self::Json(value) => value.as_f64().or(value.as_bool().map(f64::from)),
            Self::Length(length) => Some(length as f64),
            Self::Nothing => None,
        };
        number.map(Primitive::Number).or_else(|| self.text().map(Primitive::Text))
    }

    /// The order of lodash's `orderBy`, in which `null` and then `undefined` come last.
    pub fn sort_order(self, other: Self) -> Ordering {
        match (self.primitive(), other.primitive()) {
            (Some(left), Some(right)) => left.compare(&right).unwrap_or(Ordering::Equal),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (None, None) => self.is_nothing().cmp(&other.is_nothing()),
        }
    }

    pub fn is_nothing(self) -> bool {
        matches!(self, Self::Nothing)
    }
}

pub(super) enum Primitive<'t> {
    Number(f64),
    Text(Cow<'t, str>),
}

impl Primitive<'_> {
    /// Two texts compare as text, and anything else as numbers.
    pub fn compare(&self, other: &Primitive<'_>) -> Option<Ordering> {
        if let (Self::Text(left), Primitive::Text(right)) = (self, other) {
            return Some(left.encode_utf16().cmp(right.encode_utf16()));
        }
        self.number()?.partial_cmp(&other.number()?)
    }

    fn number(&self) -> Option<f64> {
        let text = match self {
            Self::Number(number) => return Some(*number),
            Self::Text(text) => text.trim(),
        };
        if text.is_empty() {
            return Some(0.0);
        }
        // Rust alone also reads `inf`.
        text.parse().ok().filter(|number: &f64| number.is_finite() || text.ends_with("Infinity"))
    }
}

/// `String(value)`, except that an integer keeps every digit, and `null` is empty as in an array.
pub(super) fn text(value: ValueRef<'_>) -> Cow<'_, str> {
    if let Some(text) = value.as_str() {
        return text.into();
    }
    if value.is_array() {
        return value.items().map(text).collect::<Vec<_>>().join(",").into();
    }
    if value.is_object() {
        return "[object Object]".into();
    }
    if value.is_null() {
        return "".into();
    }
    let json = value.to_string();
    match value.as_f64() {
        Some(number) if json.contains(['.', 'e', 'E']) => float_text(number).into(),
        _ => json.into(),
    }
}

fn float_text(number: f64) -> String {
    match number.abs() {
        0.0 => "0".to_owned(),
        ..1e-6 => format!("{number:e}"),
        1e21.. => format!("{number:e}").replace('e', "e+"),
        _ => number.to_string(),
    }
}

pub(super) fn is_truthy(value: ValueRef<'_>) -> bool {
    let is_falsy = value.is_null()
        || value.as_bool() == Some(false)
        || value.as_f64() == Some(0.0)
        || value.as_str() == Some("");
    !is_falsy
}

/// `parseInt`: the whole number that the text starts with.
pub(super) fn parse_int(text: &str) -> Option<i64> {
    let text = text.trim_start();
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let digits =
        unsigned.split(|c: char| !c.is_ascii_digit()).next().filter(|it| !it.is_empty())?;
    let size = digits.parse().unwrap_or(i64::MAX);
    Some(if text.starts_with('-') { -size } else { size })
}
