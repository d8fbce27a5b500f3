//! Converting values to the types that a schema asks for, where nothing is lost by it.

use serde_json::Value;

use super::outline::{Outline, Part, PartId, ROOT, Reach};
use crate::document::{Builder, Number, OwnedValue, ValueRef, View};

/// Schemas may choose among each other in a circle.
const MAX_CHOICES_DEEP: usize = 4;

/// A set of JSON Schema's types, with dates told apart from other objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Types(u8);

impl Default for Types {
    fn default() -> Self {
        Self::ANY
    }
}

impl Types {
    const NONE: Self = Self(0);
    const NULL: Self = Self(1);
    const BOOLEAN: Self = Self(1 << 1);
    const INTEGER: Self = Self(1 << 2);
    const FRACTION: Self = Self(1 << 3);
    const STRING: Self = Self(1 << 4);
    const ARRAY: Self = Self(1 << 5);
    const OBJECT: Self = Self(1 << 6);
    const DATE: Self = Self(1 << 7);
    const ANY: Self = Self(u8::MAX);

    fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    fn include(self, value: ValueRef<'_>) -> bool {
        self.and(Self::of(value)) != Self::NONE
    }

    fn of(value: ValueRef<'_>) -> Self {
        match value.view() {
            View::Null => Self::NULL,
            View::Bool(_) => Self::BOOLEAN,
            View::Number(Number::Float(float)) if float.fract() != 0.0 => Self::FRACTION,
            View::Number(_) | View::BigInteger(_) => Self::INTEGER,
            View::String(_) => Self::STRING,
            View::Array(_) => Self::ARRAY,
            View::Object(_) if value.as_date_millis().is_some() => Self::DATE,
            View::Object(_) => Self::OBJECT,
        }
    }

    fn named(name: &Value) -> Self {
        match name.as_str() {
            Some("null") => Self::NULL,
            Some("boolean") => Self::BOOLEAN,
            Some("integer") => Self::INTEGER,
            Some("number") => Self::INTEGER.or(Self::FRACTION),
            Some("string") => Self::STRING,
            Some("array") => Self::ARRAY,
            Some("object") => Self::OBJECT.or(Self::DATE),
            _ => Self::ANY,
        }
    }

    /// What one schema object allows by its own keywords.
    pub fn allowed_by(schema: &Value) -> Self {
        let of_json = |json: &Value| {
            OwnedValue::from_json(json).map_or(Self::ANY, |value| Self::of(value.get()))
        };
        let any_of = |list: &[Value], each: &dyn Fn(&Value) -> Self| {
            list.iter().map(each).fold(Self::NONE, Self::or)
        };
        let named = match &schema["type"] {
            Value::Array(names) => any_of(names, &Self::named),
            name => Self::named(name),
        };
        let listed = schema["enum"].as_array().map_or(Self::ANY, |list| any_of(list, &of_json));
        named.and(listed).and(schema.get("const").map_or(Self::ANY, of_json))
    }
}

impl Outline {
    /// Writes the document with each value that is of no allowed type converted, if it can be.
    pub fn cast(&self, root: ValueRef<'_>, out: &mut Builder) {
        self.cast_inside(&self.parts_for(vec![ROOT], root), root, out);
    }

    fn cast_value(&self, ids: Vec<PartId>, value: ValueRef<'_>, out: &mut Builder) {
        if ids.is_empty() {
            return out.copy(value);
        }
        let allowed = self.types_of(ids.clone(), MAX_CHOICES_DEEP);
        if allowed.include(value) {
            return self.cast_inside(&self.parts_for(ids, value), value, out);
        }
        let date_key = self.gather(ids, Reach::Possible).into_iter().find_map(Part::date_key);
        match converted(value, allowed, date_key) {
            Some(converted) => out.copy(converted.get()),
            None => out.copy(value),
        }
    }

    fn cast_inside(&self, parts: &[&Part], value: ValueRef<'_>, out: &mut Builder) {
        if value.is_array() {
            out.open();
            for (at, item) in value.items().enumerate() {
                self.cast_value(parts.iter().filter_map(|part| part.item(at)).collect(), item, out);
            }
            out.close_array();
        } else if value.is_plain_object() {
            out.open();
            for (key, field) in value.fields() {
                out.key(key);
                let ids = parts.iter().filter_map(|part| part.field(key));
                self.cast_value(ids.collect(), field, out);
            }
            out.close_object();
        } else {
            out.copy(value);
        }
    }

    fn types_of(&self, ids: Vec<PartId>, depth: usize) -> Types {
        let mut allowed = Types::ANY;
        for part in self.gather(ids, Reach::Certain) {
            allowed = allowed.and(part.types);
            for choice in part.choices.iter().filter(|_| depth > 0) {
                let each = choice.iter().map(|id| self.types_of(vec![*id], depth - 1));
                allowed = allowed.and(each.fold(Types::NONE, Types::or));
            }
        }
        allowed
    }

    /// The parts that are sure to apply to the value. Of a choice, that is the one alternative
    /// that takes its type, as in an object or `null`.
    fn parts_for(&self, mut ids: Vec<PartId>, value: ValueRef<'_>) -> Vec<&Part> {
        let takes_it = |id: &&PartId| self.types_of(vec![**id], MAX_CHOICES_DEEP).include(value);
        for part in self.gather(ids.clone(), Reach::Certain) {
            for choice in &part.choices {
                if let [only] = choice.iter().filter(takes_it).collect::<Vec<_>>()[..] {
                    ids.push(*only);
                }
            }
        }
        self.gather(ids, Reach::Certain)
    }
}

/// The first of the value's readings that is allowed.
fn converted(value: ValueRef<'_>, allowed: Types, date_key: Option<&str>) -> Option<OwnedValue> {
    let readings = [
        as_number(value),
        as_text(value),
        as_boolean(value),
        date_key.and_then(|key| as_date(value, key)),
    ];
    readings.into_iter().flatten().find(|reading| allowed.include(reading.get()))
}

/// Not if a float would lose digits of the text.
fn as_number(value: ValueRef<'_>) -> Option<OwnedValue> {
    OwnedValue::number_spelled(value.as_str()?.trim())
}

fn as_text(value: ValueRef<'_>) -> Option<OwnedValue> {
    let is_scalar = value.is_number() || value.as_bool().is_some();
    is_scalar.then(|| OwnedValue::string(&value.to_string()))
}

fn as_boolean(value: ValueRef<'_>) -> Option<OwnedValue> {
    let flag = match (value.as_str().map(str::trim), value.as_i64()) {
        (Some("true" | "1"), _) | (_, Some(1)) => true,
        (Some("false" | "0"), _) | (_, Some(0)) => false,
        _ => return None,
    };
    Some(OwnedValue::build(|out| out.bool(flag)))
}

/// From ISO 8601 text, or from milliseconds.
fn as_date(value: ValueRef<'_>, key: &str) -> Option<OwnedValue> {
    let date = |inner: ValueRef<'_>| OwnedValue::build(|out| out.object([(key, inner)]));
    let millis = date(value).get().as_date_millis()?;
    Some(date(OwnedValue::number(Number::Int(millis)).get()))
}
