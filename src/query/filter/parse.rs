//! Filters from their JSON form.

use serde_json::{Map, Value};

use super::node::{Comparison, Node, Set, Subject, Test, Type};
use super::pattern::{Allowance, Pattern};
use super::time::{self, NOW, TIME};
use crate::document::{BigInteger, INTEGER_KEY, MAX_DEPTH, OwnedValue, Path, Rank, Segment};
use crate::error::{Error, Result};
use crate::query::arithmetic::Modulo;
use crate::query::collation::Collation;
use crate::query::dollar_keys::is_field_name;
use crate::query::search::{Scope, Search};
use crate::query::suggest::did_you_mean;

type Fields = Map<String, Value>;

const LOGICAL: [&str; 7] = ["$and", "$or", "$nor", "$not", "$anywhere", "$search", "$comment"];
const OPERATORS: [&str; 21] = [
    "$eq",
    "$ne",
    "$gt",
    "$gte",
    "$lt",
    "$lte",
    "$in",
    "$nin",
    "$exists",
    "$type",
    "$regex",
    "$options",
    "$mod",
    "$size",
    "$all",
    "$elemMatch",
    "$not",
    "$includes",
    "$length",
    "$regexp",
    "$between",
];
/// Keys that make an object a value although they start with `$`.
const VALUE_KEYS: [&str; 12] = [
    "$$date",
    "$date",
    "$oid",
    "$binary",
    "$numberInt",
    "$numberLong",
    "$numberDouble",
    "$numberDecimal",
    "$timestamp",
    "$ref",
    "$id",
    "$idbID",
];

const TYPES: [(&str, i64, Type); 14] = [
    ("double", 1, Type::Double),
    ("string", 2, Type::Rank(Rank::String)),
    ("object", 3, Type::Rank(Rank::Object)),
    ("array", 4, Type::Rank(Rank::Array)),
    ("binData", 5, Type::Tagged("$binary")),
    ("objectId", 7, Type::Tagged("$oid")),
    ("bool", 8, Type::Rank(Rank::Bool)),
    ("date", 9, Type::Rank(Rank::Date)),
    ("null", 10, Type::Rank(Rank::Null)),
    ("int", 16, Type::Int),
    ("timestamp", 17, Type::Tagged("$timestamp")),
    ("long", 18, Type::Long),
    ("decimal", 19, Type::Tagged("$numberDecimal")),
    ("number", i64::MIN, Type::Rank(Rank::Number)),
];

/// How far into a filter the parser is, and what its patterns may still take.
#[derive(Clone, Copy)]
struct Level<'a> {
    depth: usize,
    patterns: &'a Allowance,
}

impl<'a> Level<'a> {
    fn top(patterns: &'a Allowance) -> Self {
        Self { depth: 1, patterns }
    }

    fn deeper(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }
}

pub(super) fn too_deep() -> Error {
    Error::query(format!("the filter is nested more than {MAX_DEPTH} deep"))
}

fn needs(operator: &str, wanted: &str, found: &Value) -> Error {
    let shown = OwnedValue::from_serialize(found)
        .map_or_else(|_| "something else".to_owned(), |found| found.get().to_string());
    Error::query(format!("`{operator}` needs {wanted}, found {shown:.60}"))
}

#[inline]
pub(super) fn parse(json: &Value) -> Result<Node> {
    let fields = json
        .as_object()
        .ok_or_else(|| needs("filter", "an object, such as {\"done\": false}", json))?;
    document(fields, Level::top(&Allowance::default())).map_err(|error| error.within("filter"))
}

/// Whether an object stands for itself rather than for operators.
pub(in crate::query) fn is_literal_object(fields: &Fields) -> bool {
    fields.keys().all(|key| !key.starts_with('$') || VALUE_KEYS.contains(&key.as_str()))
        || BigInteger::in_json(fields).is_some()
}

/// Whether a key at the top of a filter is a field. Any `$` name is, if it is given a field's
/// operators and no operator of that name could take them.
#[inline]
pub(in crate::query) fn names_field(key: &str, value: &Value) -> bool {
    let has_operators = |fields: &Fields| fields.keys().any(|key| OPERATORS.contains(&&**key));
    !key.starts_with('$')
        || is_field_name(key)
        || (!LOGICAL.contains(&key)
            && !matches!(key, "$expr" | "$elemMatch")
            && value.as_object().is_some_and(has_operators))
}

#[inline]
fn document(fields: &Fields, level: Level<'_>) -> Result<Node> {
    if level.depth > MAX_DEPTH {
        return Err(too_deep());
    }
    let mut members = fields.iter();
    let Some((key, value)) = members.next() else { return Ok(Node::ALWAYS) };
    if fields.len() == 1 {
        return member(key, value, level);
    }
    members.try_fold(member(key, value, level)?, |all, (key, value)| {
        Ok(all.and(member(key, value, level)?))
    })
}

fn member(key: &str, value: &Value, level: Level<'_>) -> Result<Node> {
    if !names_field(key, value) {
        return logical(key, value, level);
    }
    on_field(key, Subject::Path(Path::parse(key)?), value, level)
}

#[inline]
fn on_field(name: &str, subject: Subject, value: &Value, level: Level<'_>) -> Result<Node> {
    condition(subject, value, level).map_err(|error| match error.message().ends_with(" deep") {
        true => error,
        false => error.within(format_args!("field `{name}`")),
    })
}

fn logical(operator: &str, operand: &Value, level: Level<'_>) -> Result<Node> {
    let branches = || -> Result<Vec<Node>> {
        let wrong = || needs(operator, "a list of one or more filters", operand);
        let list = operand.as_array().filter(|list| !list.is_empty()).ok_or_else(wrong)?;
        list.iter()
            .map(|branch| document(branch.as_object().ok_or_else(wrong)?, level.deeper()))
            .collect()
    };
    let fields = || operand.as_object().ok_or_else(|| needs(operator, "an object", operand));
    match operator {
        "$and" => Ok(branches()?.into_iter().fold(Node::ALWAYS, Node::and)),
        "$or" => Ok(branches()?.into_iter().reduce(Node::or).unwrap_or(Node::ALWAYS)),
        "$nor" => Ok(Node::Any(branches()?).negated()),
        "$not" => Ok(document(fields()?, level.deeper())?.negated()),
        "$anywhere" => fields()?.iter().try_fold(Node::ALWAYS, |all, (key, value)| {
            Ok(all.and(on_field(key, Subject::Anywhere(Segment::new(key)), value, level)?))
        }),
        "$search" => {
            let search = search(operand)?;
            level.patterns.take_words(search.words.len())?;
            Ok(Node::Search(search.into()))
        }
        "$text" => Err(Error::query(r#"`$text` is spelt {"$search": "some words"} here"#)),
        "$comment" => Ok(Node::ALWAYS),
        NOW | TIME => Err(time::misplaced(operator)),
        "$where" => Err(Error::query(
            "`$where` is not supported, because strings are never run as code; use `Filter::matching`",
        )),
        _ if OPERATORS.contains(&operator) => Err(Error::query(format!(
            "`{operator}` belongs inside a field, as in {{\"age\": {{\"{operator}\": …}}}}"
        ))),
        _ => {
            let mut hint = did_you_mean(operator, LOGICAL);
            if hint.is_empty() && operator != "$expr" {
                hint =
                    format!("; for a field of that name, write {{\"{operator}\": {{\"$eq\": …}}}}");
            }
            Err(Error::query(format!("unknown operator `{operator}`{hint}")))
        }
    }
}

fn search(operand: &Value) -> Result<Search> {
    const KEYS: [&str; 2] = ["text", "fields"];
    if let Some(text) = operand.as_str() {
        return Search::new(text, Scope::all());
    }
    let mut keys = operand.as_object().into_iter().flat_map(Fields::keys);
    if let Some(key) = keys.find(|key| !KEYS.contains(&key.as_str())) {
        let hint = did_you_mean(key, KEYS);
        return Err(Error::query(format!(
            "`$search` takes `text` and `fields`, not `{key}`{hint}"
        )));
    }
    let Some(text) = operand["text"].as_str() else {
        return Err(needs("$search", r#"a string, or {"text": "…", "fields": […]}"#, operand));
    };
    let Some(fields) = operand.get("fields") else { return Search::new(text, Scope::all()) };
    let names: Option<Vec<_>> =
        fields.as_array().and_then(|list| list.iter().map(Value::as_str).collect());
    let names = names.ok_or_else(|| needs("$search", "a list of names as its `fields`", fields))?;
    Search::in_fields(text, &names)
}

#[inline]
fn condition(subject: Subject, value: &Value, level: Level<'_>) -> Result<Node> {
    match value {
        Value::Object(fields) if !is_literal_object(fields) => {
            operators(&subject, fields, level.deeper())
        }
        literal => {
            Ok(Node::leaf(subject, Test::Compare(Comparison::Eq, OwnedValue::from_json(literal)?)))
        }
    }
}

fn operators(subject: &Subject, fields: &Fields, level: Level<'_>) -> Result<Node> {
    if level.depth > MAX_DEPTH {
        return Err(too_deep());
    }
    fields.iter().try_fold(Node::ALWAYS, |all, (name, operand)| {
        Ok(all.and(operator(subject, name, operand, fields, level)?))
    })
}

fn operator(
    subject: &Subject,
    name: &str,
    operand: &Value,
    siblings: &Fields,
    level: Level<'_>,
) -> Result<Node> {
    if let Some(node) = time::condition(subject, name, operand)? {
        return Ok(node);
    }
    let leaf = |test| Node::leaf(subject.clone(), test);
    let compare = |comparison, operand| {
        OwnedValue::from_json(operand).map(|value| leaf(Test::Compare(comparison, value)))
    };
    let wrong = |wanted| needs(name, wanted, operand);
    let pair = |wanted| {
        operand
            .as_array()
            .and_then(|list| <&[Value; 2]>::try_from(&list[..]).ok())
            .ok_or_else(|| wrong(wanted))
    };
    Ok(match name {
        "$eq" => compare(Comparison::Eq, operand)?,
        "$ne" => compare(Comparison::Eq, operand)?.negated(),
        "$gt" => compare(Comparison::Gt, operand)?,
        "$gte" => compare(Comparison::Gte, operand)?,
        "$lt" => compare(Comparison::Lt, operand)?,
        "$lte" => compare(Comparison::Lte, operand)?,
        "$between" => {
            let [low, high] = pair("`[low, high]`")?;
            compare(Comparison::Gte, low)?.and(compare(Comparison::Lte, high)?)
        }
        "$in" => leaf(Test::In(Set::new(literals(name, operand)?, &Collation::default()))),
        "$nin" => {
            leaf(Test::In(Set::new(literals(name, operand)?, &Collation::default()))).negated()
        }
        "$exists"
            if matches!(operand, Value::Null | Value::Bool(false))
                || operand.as_f64() == Some(0.0) =>
        {
            leaf(Test::Exists).negated()
        }
        "$exists" => leaf(Test::Exists),
        "$type" => leaf(Test::Type(types(operand)?)),
        "$regex" | "$regexp" => {
            let options = siblings.get("$options").map_or(Ok(""), |options| {
                options.as_str().ok_or_else(|| needs("$options", "a string", options))
            })?;
            leaf(Test::Pattern(Pattern::new(
                operand.as_str().ok_or_else(|| wrong("a string"))?,
                options,
                level.patterns,
            )?))
        }
        "$options" if siblings.contains_key("$regex") || siblings.contains_key("$regexp") => {
            Node::ALWAYS
        }
        "$options" => return Err(Error::query("`$options` needs a `$regex` beside it")),
        "$mod" => {
            let wanted = "`[divisor, remainder]` with a divisor other than 0";
            let [divisor, remainder] = pair(wanted)?.each_ref().map(OwnedValue::from_json);
            let modulo = Modulo::new(divisor?.get(), remainder?.get());
            leaf(Test::Remainder(Box::new(modulo.ok_or_else(|| wrong(wanted))?)))
        }
        "$size" => {
            let size = operand.as_f64().filter(|size| *size >= 0.0 && size.fract() == 0.0);
            leaf(Test::Size(size.ok_or_else(|| wrong("a whole number, 0 or more"))? as usize))
        }
        "$length"
            if operand.is_number()
                || operand.as_object().is_some_and(|fields| !is_literal_object(fields)) =>
        {
            leaf(Test::Length(Box::new(condition(
                Subject::Item { look_inside: false },
                operand,
                level,
            )?)))
        }
        "$length" => return Err(wrong("a number, or operators such as {\"$gt\": 2}")),
        "$includes" => leaf(Test::Includes(OwnedValue::from_json(operand)?)),
        "$all" => all_of(subject, operand, level)?,
        "$elemMatch" => leaf(Test::AnyItem(Box::new(item_match(operand, false, level)?))),
        "$not" => {
            let inner = operand.as_object().filter(|inner| !is_literal_object(inner));
            operators(
                subject,
                inner.ok_or_else(|| {
                    wrong("operators, such as {\"$gt\": 3}; for a value use `$ne`")
                })?,
                level.deeper(),
            )?
            .negated()
        }
        NOW | TIME => return Err(time::misplaced(name)),
        INTEGER_KEY => {
            return Err(wrong(
                "to stand alone, with the digits of an integer beyond 64 bits in a string",
            ));
        }
        _ if LOGICAL.contains(&name) => {
            return Err(Error::query(format!(
                "`{name}` belongs at the top of a filter, not inside a field"
            )));
        }
        _ if name.starts_with('$') => {
            return Err(Error::query(format!(
                "unknown operator `{name}`{}",
                did_you_mean(name, OPERATORS)
            )));
        }
        _ => {
            return Err(Error::query(format!(
                "operators cannot be mixed with the plain key `{name}`; to match an object, use `$eq`"
            )));
        }
    })
}

fn literals(operator: &str, operand: &Value) -> Result<Vec<OwnedValue>> {
    let list = operand.as_array().ok_or_else(|| needs(operator, "a list", operand))?;
    let literal = |item: &Value| match item {
        Value::Object(fields) if !is_literal_object(fields) => {
            Err(needs(operator, "plain values, not operators", item))
        }
        _ => OwnedValue::from_json(item),
    };
    list.iter().map(literal).collect()
}

fn all_of(subject: &Subject, operand: &Value, level: Level<'_>) -> Result<Node> {
    let matches: Option<Vec<_>> = operand
        .as_array()
        .and_then(|list| list.iter().map(|item| item.get("$elemMatch")).collect());
    let tests: Vec<Test> = match matches {
        Some(matches) if matches.is_empty() => {
            vec![Test::In(Set::new(Vec::new(), &Collation::default()))]
        }
        Some(matches) => matches
            .into_iter()
            .map(|inner| Ok(Test::AnyItem(Box::new(item_match(inner, false, level)?))))
            .collect::<Result<_>>()?,
        None => literals("$all", operand)?
            .into_iter()
            .map(|value| Test::Compare(Comparison::Eq, value))
            .collect(),
    };
    Ok(tests
        .into_iter()
        .map(|test| Node::leaf(subject.clone(), test))
        .fold(Node::ALWAYS, Node::and))
}

fn types(operand: &Value) -> Result<Vec<Type>> {
    let one = |wanted: &Value| {
        let found = TYPES
            .iter()
            .find(|(name, code, _)| wanted == name || wanted.as_f64() == Some(*code as f64));
        found.map(|(.., found)| *found).ok_or_else(|| {
            let hint =
                did_you_mean(wanted.as_str().unwrap_or_default(), TYPES.map(|(name, ..)| name));
            Error::query(format!(
                "{}{hint}",
                needs("$type", "the name of a type, such as \"string\" or \"bool\"", wanted)
            ))
        })
    };
    match operand {
        Value::Array(list) if !list.is_empty() => list.iter().map(one).collect(),
        single => Ok(vec![one(single)?]),
    }
}

/// Operators on the item itself, or a filter on its fields.
fn item_match(operand: &Value, look_inside: bool, level: Level<'_>) -> Result<Node> {
    let fields = operand.as_object().ok_or_else(|| needs("$elemMatch", "an object", operand))?;
    let is_operator = |key: &str| {
        !is_field_name(key)
            && !VALUE_KEYS.contains(&key)
            && (key == "$not" || !LOGICAL.contains(&key))
    };
    // `$not` around fields is the top-level `$not`.
    let negates_fields = fields
        .get("$not")
        .and_then(Value::as_object)
        .is_some_and(|inner| !inner.keys().any(|key| is_operator(key)));
    if fields.keys().any(|key| is_operator(key)) && !negates_fields {
        return operators(&Subject::Item { look_inside }, fields, level.deeper());
    }
    document(fields, level.deeper())
}

pub(in crate::query) fn parse_item_match(operand: &Value, patterns: &Allowance) -> Result<Node> {
    item_match(operand, false, Level::top(patterns))
}

/// The test that `$pull` applies to each item.
pub(in crate::query) fn parse_pull(operand: &Value, patterns: &Allowance) -> Result<Node> {
    let is_one_value = |fields: &Fields| {
        fields.keys().any(|key| VALUE_KEYS[..9].contains(&key.as_str()))
            || BigInteger::in_json(fields).is_some()
    };
    match operand.as_object() {
        Some(fields) if !is_one_value(fields) => item_match(operand, true, Level::top(patterns)),
        _ => Ok(Node::leaf(
            Subject::Item { look_inside: false },
            Test::Compare(Comparison::Eq, OwnedValue::from_json(operand)?),
        )),
    }
}
