//! A join's filter in JSON, in which `{"$row": path}` stands for a value of the row.
//!
//! It is compiled once. A row's values go in as literals, so none can become an operator.

use serde_json::{Map, Value, json};

use super::filter::{Field, Filter, field, names_field};
use crate::document::{Document, Number, OwnedValue, Path, ValueRef};
use crate::error::{Error, Result};

const ROW: &str = "$row";

type Test = fn(Field, ValueRef<'_>) -> Filter;

/// The operators that take a row's value. `$ne`, `$nin` and `$between` are made of these.
const TESTS: [(&str, Test); 8] = [
    ("$eq", |field, value| field.eq(value)),
    ("$gt", |field, value| field.gt(value)),
    ("$gte", |field, value| field.gte(value)),
    ("$lt", |field, value| field.lt(value)),
    ("$lte", |field, value| field.lte(value)),
    ("$includes", |field, value| field.includes(value)),
    ("$in", |field, value| field.one_of(as_list(value))),
    ("$all", |field, value| {
        let each = as_list(value).into_iter().map(|item| field.clone().eq(item));
        each.reduce(Filter::and).unwrap_or_else(|| nothing(field))
    }),
];

fn as_list(value: ValueRef<'_>) -> Vec<ValueRef<'_>> {
    if value.is_array() { value.items().collect() } else { vec![value] }
}

fn nothing(field: Field) -> Filter {
    field.one_of([(); 0])
}

pub(crate) enum Template {
    Fixed(Filter),
    All(Vec<Template>),
    Any(Vec<Template>),
    Not(Box<Template>),
    AnyItem(Field, Box<Template>),
    Test { field: Field, test: Test, source: Path },
}

impl Template {
    /// `None` if the filter does not mention the row.
    pub fn parse(json: &Value) -> Result<Option<Self>> {
        // This refuses what is nested too deep to walk.
        OwnedValue::from_json(json)?;
        mentions_row(json).then(|| document(json)).transpose()
    }

    /// A condition on a value that is `null` or missing matches nothing, as a join's key would.
    pub fn filled_from(&self, row: &Document) -> Filter {
        self.filled(&|path| path.get(row.root()).filter(|value| !value.is_null()))
    }

    /// A filter of the shape that every row's has.
    pub fn sample(&self) -> Filter {
        let any = OwnedValue::number(Number::Int(0));
        self.filled(&|_| Some(any.get()))
    }

    fn filled<'v>(&self, value_at: &dyn Fn(&Path) -> Option<ValueRef<'v>>) -> Filter {
        let combined = |parts: &[Self], combine: fn(Filter, Filter) -> Filter| {
            let filters = parts.iter().map(|part| part.filled(value_at));
            filters.reduce(combine).unwrap_or_else(Filter::all)
        };
        match self {
            Self::Fixed(filter) => filter.clone(),
            Self::All(parts) => combined(parts, Filter::and),
            Self::Any(parts) => combined(parts, Filter::or),
            Self::Not(inner) => !inner.filled(value_at),
            Self::AnyItem(field, inner) => field.clone().any_item(inner.filled(value_at)),
            Self::Test { field, test, source } => match value_at(source) {
                Some(value) => test(field.clone(), value),
                None => nothing(field.clone()),
            },
        }
    }

    fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }
}

fn mentions_row(json: &Value) -> bool {
    match json {
        Value::Object(fields) => fields.contains_key(ROW) || fields.values().any(mentions_row),
        Value::Array(items) => items.iter().any(mentions_row),
        _ => false,
    }
}

fn misplaced(place: &str) -> Error {
    Error::query(format!(
        r#"`{ROW}` cannot stand there in `{place}`; it is a field's value or a whole operand, as in {{"at": {{"$gte": {{"{ROW}": "start"}}}}}}"#
    ))
}

fn fixed(json: &Value) -> Result<Template> {
    Filter::from(json).node.map(|node| Template::Fixed(Filter::new(Ok(node))))
}

fn document(json: &Value) -> Result<Template> {
    let Some(fields) = json.as_object() else { return fixed(json) };
    let part = |(key, value): (&String, &Value)| {
        let branches = || -> Result<Vec<Template>> {
            value.as_array().ok_or_else(|| misplaced(key))?.iter().map(document).collect()
        };
        match key.as_str() {
            ROW => Err(misplaced("filter")),
            _ if !mentions_row(value) => fixed(&json!({key: value})),
            "$and" => branches().map(Template::All),
            "$or" => branches().map(Template::Any),
            "$nor" => Ok(Template::Any(branches()?).negated()),
            "$not" => Ok(document(value)?.negated()),
            _ if value.get(ROW).is_some() && names_field(key, value) => operator(key, "$eq", value),
            _ if names_field(key, value) => operators(key, value),
            _ => Err(misplaced(key)),
        }
    };
    fields.iter().map(part).collect::<Result<_>>().map(Template::All)
}

fn operators(path: &str, json: &Value) -> Result<Template> {
    let mut parts = Vec::new();
    // These stay together, since `$options` needs its `$regex`.
    let mut others = Map::new();
    for (name, operand) in json.as_object().ok_or_else(|| misplaced(path))? {
        if mentions_row(operand) {
            parts.push(operator(path, name, operand)?);
        } else if name.starts_with('$') {
            others.insert(name.clone(), operand.clone());
        } else {
            return Err(misplaced(path));
        }
    }
    if !others.is_empty() {
        parts.push(fixed(&json!({path: others}))?);
    }
    Ok(Template::All(parts))
}

fn operator(path: &str, name: &str, operand: &Value) -> Result<Template> {
    let each_equals = |items: &[Value]| -> Result<Vec<Template>> {
        items.iter().map(|item| operator(path, "$eq", item)).collect()
    };
    match (name, operand) {
        _ if !mentions_row(operand) => fixed(&json!({path: {name: operand}})),
        ("$ne", _) => Ok(operator(path, "$eq", operand)?.negated()),
        ("$nin", _) => Ok(operator(path, "$in", operand)?.negated()),
        ("$not", _) => Ok(operators(path, operand)?.negated()),
        ("$elemMatch", _) => Ok(Template::AnyItem(field(path), Box::new(document(operand)?))),
        ("$in", Value::Array(items)) => each_equals(items).map(Template::Any),
        ("$all", Value::Array(items)) => each_equals(items).map(Template::All),
        ("$between", Value::Array(bounds)) if let [low, high] = &bounds[..] => {
            Ok(Template::All(vec![operator(path, "$gte", low)?, operator(path, "$lte", high)?]))
        }
        (_, Value::Object(fields)) if fields.len() == 1 && fields.contains_key(ROW) => {
            let known = TESTS.iter().find(|(known, _)| *known == name);
            let (_, test) = *known.ok_or_else(|| misplaced(name))?;
            let source = operand[ROW].as_str().ok_or_else(|| {
                Error::query(format!(
                    "field `{path}`: `{ROW}` takes the path of a field of the row"
                ))
            })?;
            Ok(Template::Test { field: field(path), test, source: Path::parse(source)? })
        }
        _ => Err(misplaced(path)),
    }
}
