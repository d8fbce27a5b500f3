//! Validation where the document or the schema has an integer beyond 64 bits. The validator would
//! round it, so the keywords that compare numbers are replaced.

use std::cmp::Ordering;

use jsonschema::{Draft, Keyword, ValidationError, Validator};
use num_bigint::BigUint;
use serde_json::{Map, Value, json};

use super::instance::{Instance, Stored};
use crate::document::{Number, OwnedValue, ValueRef, View};

/// A schema is only valid with a number for a limit. The exact one goes beside it, under this.
const EXACT_PREFIX: &str = "x-rilldb-exact-";

pub(super) fn has_big_integer(value: ValueRef<'_>) -> bool {
    match value.view() {
        View::BigInteger(_) => true,
        View::Array(items) => items.iter().any(has_big_integer),
        View::Object(fields) => fields.iter().any(|(_, field)| has_big_integer(field)),
        _ => false,
    }
}

/// Puts the nearest float in the place of each keyword's big integer.
pub(super) fn set_limits_aside(schema: &mut Value) {
    if let Value::Array(schemas) = schema {
        return schemas.iter_mut().for_each(set_limits_aside);
    }
    let Value::Object(keywords) = schema else { return };
    let mut exact = Vec::new();
    for (keyword, value) in keywords.iter_mut() {
        match keyword.as_str() {
            "const" | "enum" | "default" | "examples" => {}
            "properties" | "patternProperties" | "$defs" | "definitions" | "dependentSchemas"
            | "dependencies" => {
                let named = value.as_object_mut().into_iter().flat_map(Map::values_mut);
                named.for_each(set_limits_aside);
            }
            _ => match nearest_float(value) {
                Some(near) => {
                    let limit = std::mem::replace(value, json!(near));
                    exact.push((format!("{EXACT_PREFIX}{keyword}"), limit));
                }
                None => set_limits_aside(value),
            },
        }
    }
    keywords.extend(exact);
}

/// `None` for anything but a big integer.
fn nearest_float(value: &Value) -> Option<f64> {
    let value = OwnedValue::from_json(value).ok()?;
    Some(value.get().big_integer()?.to_f64().clamp(f64::MIN, f64::MAX))
}

pub(super) fn compile(schema: &Value) -> Result<Validator<Stored>, ValidationError<'static>> {
    let mut keywords =
        vec!["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "enum"];
    if Draft::default().detect(schema) != Draft::Draft4 {
        keywords.push("const");
    }
    let mut options = jsonschema::options_for::<Stored>().should_validate_formats(true);
    for keyword in keywords {
        options = options.with_keyword(keyword, move |schema, operand, _| {
            let operand = schema.get(&format!("{EXACT_PREFIX}{keyword}")).unwrap_or(operand);
            let operand = OwnedValue::from_json(operand)
                .map_err(|error| ValidationError::custom(error.to_string()))?;
            Ok(Box::new(Comparison { test: Test::of(keyword, schema), operand }))
        });
    }
    options.build(schema)
}

#[derive(Clone, Copy)]
enum Test {
    AtLeast,
    AtMost,
    Above,
    Below,
    MultipleOf,
    OneOf,
    Equals,
}

impl Test {
    fn of(keyword: &str, schema: &Map<String, Value>) -> Self {
        // Draft 4 has flags where later ones have limits of their own.
        let is_set = |flag| schema.get(flag) == Some(&Value::Bool(true));
        match keyword {
            "minimum" if !is_set("exclusiveMinimum") => Self::AtLeast,
            "maximum" if !is_set("exclusiveMaximum") => Self::AtMost,
            "minimum" | "exclusiveMinimum" => Self::Above,
            "maximum" | "exclusiveMaximum" => Self::Below,
            "multipleOf" => Self::MultipleOf,
            "enum" => Self::OneOf,
            _ => Self::Equals,
        }
    }
}

struct Comparison {
    test: Test,
    operand: OwnedValue,
}

impl<'i> Keyword<'i, Stored> for Comparison {
    fn is_valid(&self, Instance(value): Instance<'i>) -> bool {
        let operand = self.operand.get();
        match self.test {
            Test::Equals => value == operand,
            Test::OneOf => operand.items().any(|choice| choice == value),
            _ if value.as_f64().is_none() || operand.as_f64().is_none() => true,
            Test::AtLeast => value.compare(operand) != Ordering::Less,
            Test::AtMost => value.compare(operand) != Ordering::Greater,
            Test::Above => value.compare(operand) == Ordering::Greater,
            Test::Below => value.compare(operand) == Ordering::Less,
            Test::MultipleOf => is_multiple(value, operand),
        }
    }

    /// The message leaves the value out, since it may be a secret.
    fn validate(&self, instance: Instance<'i>) -> Result<(), ValidationError<'i>> {
        if self.is_valid(instance) {
            return Ok(());
        }
        let complaint = match self.test {
            Test::AtLeast => "is less than the minimum of",
            Test::AtMost => "is greater than the maximum of",
            Test::Above => "is less than or equal to the minimum of",
            Test::Below => "is greater than or equal to the maximum of",
            Test::MultipleOf => "is not a multiple of",
            Test::OneOf => "is not one of",
            Test::Equals => "is not",
        };
        Err(ValidationError::custom(format!("value {complaint} {}", self.operand.get())))
    }
}

/// A number's decimal digits without sign or point, and how many are after the point.
fn decimal(number: ValueRef<'_>) -> (Vec<u8>, usize) {
    let text = match number.number() {
        // Never with an exponent.
        Some(Number::Float(value)) => value.to_string(),
        _ => number.to_string(),
    };
    let digits = text.bytes().filter(u8::is_ascii_digit).map(|digit| digit - b'0').collect();
    (digits, text.split_once('.').map_or(0, |(_, fraction)| fraction.len()))
}

/// By long division, which is linear in the digits that a document brings.
fn is_multiple(value: ValueRef<'_>, divisor: ValueRef<'_>) -> bool {
    let (mut value, value_places) = decimal(value);
    let (mut divisor, divisor_places) = decimal(divisor);
    value.resize(value.len() + divisor_places, 0);
    divisor.resize(divisor.len() + value_places, 0);
    let divisor = BigUint::from_radix_be(&divisor, 10).unwrap_or_default();
    let step = |rest: BigUint, digit: &u8| (rest * 10_u8 + *digit) % &divisor;
    divisor != BigUint::ZERO && value.iter().fold(BigUint::ZERO, step) == BigUint::ZERO
}
