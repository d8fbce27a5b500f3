//! Update operators from their JSON form.

use std::cmp::Ordering;

use serde_json::{Map, Value};

use super::action::{Action, Edit, Order, Push};
use super::{Kind, Merging};
use crate::compact_sort::CompactSort;
use crate::document::{Document, Key, OwnedValue, Path, STANDARD_ID_FIELDS, Segment};
use crate::error::{Error, Result};
use crate::query::arithmetic::Arithmetic;
use crate::query::dollar_keys::is_field_name;
use crate::query::filter::{Allowance, is_literal_object, parse_pull};
use crate::query::sort::SortKey;
use crate::query::suggest::did_you_mean;

const OPERATORS: [&str; 16] = [
    "$set",
    "$unset",
    "$inc",
    "$mul",
    "$min",
    "$max",
    "$rename",
    "$setOnInsert",
    "$currentDate",
    "$push",
    "$addToSet",
    "$pop",
    "$pull",
    "$pullAll",
    "$merge",
    "$mergeConcat",
];

/// `None` if there are no operators, which makes it a replacement.
#[inline]
pub(super) fn parse(json: &Value) -> Result<Option<Kind>> {
    let operators = json
        .as_object()
        .ok_or_else(|| Error::query("expected an object, such as {\"$set\": {\"done\": true}}"))?;
    if operators
        .keys()
        .all(|key| !key.starts_with('$') || STANDARD_ID_FIELDS.contains(&key.as_str()))
    {
        return Ok(None);
    }
    let mut edits = Vec::with_capacity(1);
    let patterns = Allowance::default();
    for (operator, fields) in operators {
        if !OPERATORS.contains(&operator.as_str()) {
            return Err(Error::query(match operator.starts_with('$') {
                true => {
                    format!("unknown operator `{operator}`{}", did_you_mean(operator, OPERATORS))
                }
                false => format!(
                    "operators cannot be mixed with the plain field `{operator}`; put it under `$set`"
                ),
            }));
        }
        let fields = fields
            .as_object()
            .ok_or_else(|| Error::query(format!("`{operator}` needs an object of fields")))?;
        if operator.starts_with("$merge") {
            return merge(operator, operators).map(Some);
        }
        for (field, operand) in fields {
            add(operator, field, operand, &patterns, &mut edits)
                .map_err(|error| error.within(format_args!("`{operator}` on field `{field}`")))?;
        }
    }
    let makes_an_operator =
        |edit: &&Edit| edit.action.creates() && !is_field_name(edit.path.head());
    if let Some(Edit { path, action, .. }) = edits.iter().find(makes_an_operator) {
        return Err(Error::query(format!(
            "`{}` on field `{path}`: a top-level field cannot start with `$`; to store one, use `$merge` or `Update::merge`",
            action.operator()
        )));
    }
    in_order(edits).map(|edits| Some(Kind::Edits(edits)))
}

/// A merge is the whole update.
fn merge(operator: &str, operators: &Map<String, Value>) -> Result<Kind> {
    if operators.len() > 1 {
        return Err(Error::query(format!("`{operator}` cannot be mixed with other operators")));
    }
    let merging = if operator == "$merge" { Merging::Plain } else { Merging::Concat };
    Ok(Kind::Merge { patch: Document::from_serialize(&operators[operator])?, merging })
}

/// Sorts by path, and refuses two edits of which one contains the other.
#[inline]
pub(super) fn in_order(mut edits: Vec<Edit>) -> Result<Vec<Edit>> {
    edits.compact_sort_by(|a, b| {
        a.path.segments().iter().map(Segment::name).cmp(b.path.segments().iter().map(Segment::name))
    });
    let collide = |pair: &&[Edit]| {
        let mut steps = pair[0].path.segments().iter().zip(pair[1].path.segments());
        // `$[]` stands for every item, so it leaves none for another edit.
        steps.find(|(a, b)| a != b).is_none_or(|(a, b)| a.name() == "$[]" || b.name() == "$[]")
    };
    match edits.windows(2).find(collide) {
        Some(pair) => Err(Error::query(format!(
            "`{}` and `{}` cannot both be changed at once",
            pair[0].path, pair[1].path
        ))),
        None => Ok(edits),
    }
}

/// The path, and whether it has `$` or `$[]` in it.
#[inline]
fn path(field: &str) -> Result<(Path, bool)> {
    let path = Path::parse(field)?;
    let (mut firsts, mut positional) = (0, false);
    for (depth, name) in path.segments().iter().map(Segment::name).enumerate() {
        firsts += usize::from(name == "$");
        positional |= matches!(name, "$" | "$[]");
        let cause = match name {
            "" => "a part of the path is empty",
            "$" | "$[]" if depth == 0 => "a path cannot start with a position",
            "$" if firsts > 1 => "a path may have only one `$`",
            _ if name.starts_with("$[") && name != "$[]" => {
                "named positions are not supported; use `$`, `$[]` or `Update::with`"
            }
            _ => continue,
        };
        return Err(Error::query(cause));
    }
    Ok((path, positional))
}

#[inline]
fn add(
    operator: &str,
    field: &str,
    operand: &Value,
    patterns: &Allowance,
    edits: &mut Vec<Edit>,
) -> Result<()> {
    let (path, positional) = path(field)?;
    let value = || OwnedValue::from_json(operand);
    let number = || match value()? {
        number if number.get().is_numeric() => Ok(number),
        _ => Err(Error::query("it needs a number")),
    };
    let action = match operator {
        "$set" => Action::Set(value()?),
        "$setOnInsert" => Action::SetOnInsert(value()?),
        "$unset" => Action::Unset,
        "$inc" => Action::Calculate(Arithmetic::Add, number()?),
        "$mul" => Action::Calculate(Arithmetic::Multiply, number()?),
        "$min" => Action::Extreme(Ordering::Less, value()?),
        "$max" => Action::Extreme(Ordering::Greater, value()?),
        "$rename" => {
            let (to, to_positional) = self::path(
                operand
                    .as_str()
                    .ok_or_else(|| Error::query("it needs the new name as a string"))?,
            )?;
            if positional || to_positional {
                return Err(Error::query("it cannot reach into arrays"));
            }
            edits.push(Edit {
                path: to,
                action: Action::RenameTo(Box::new(path.clone())),
                positional,
            });
            Action::RenameFrom
        }
        "$currentDate"
            if operand.is_boolean() || operand.get("$type").is_some_and(|kind| kind == "date") =>
        {
            Action::CurrentDate
        }
        "$currentDate" => return Err(Error::query("it needs `true` or {\"$type\": \"date\"}")),
        "$push" => {
            Action::Push(Box::new(push(operand, &["$each", "$position", "$sort", "$slice"])?))
        }
        "$addToSet" => Action::AddToSet(push(operand, &["$each"])?.items),
        "$pop" => Action::Pop {
            first: descending(operand)
                .ok_or_else(|| Error::query("it needs 1 for the last item or -1 for the first"))?,
        },
        "$pull" => Action::Pull(Box::new(parse_pull(operand, patterns)?)),
        _ => Action::PullAll(list(operand, "it")?.iter().map(|item| Key::of(item.get())).collect()),
    };
    edits.push(Edit { path, action, positional });
    Ok(())
}

fn descending(direction: &Value) -> Option<bool> {
    direction.as_f64().filter(|direction| direction.abs() == 1.0).map(|direction| direction < 0.0)
}

fn list(operand: &Value, subject: &str) -> Result<Vec<OwnedValue>> {
    let items =
        operand.as_array().ok_or_else(|| Error::query(format!("{subject} needs a list")))?;
    items.iter().map(OwnedValue::from_json).collect()
}

fn push(operand: &Value, modifiers: &[&str]) -> Result<Push> {
    let Some(fields) = operand.as_object().filter(|fields| !is_literal_object(fields)) else {
        return Ok(Push { items: vec![OwnedValue::from_json(operand)?], ..Push::default() });
    };
    if let Some(unknown) = fields.keys().find(|key| !modifiers.contains(&key.as_str())) {
        return Err(Error::query(format!(
            "unknown modifier `{unknown}`{}",
            did_you_mean(unknown, modifiers.iter().copied())
        )));
    }
    let whole = |name: &str| {
        let read = |value| {
            OwnedValue::from_json(value)?
                .get()
                .as_i64()
                .ok_or_else(|| Error::query(format!("`{name}` needs a whole number")))
        };
        fields.get(name).map(read).transpose()
    };
    Ok(Push {
        items: list(fields.get("$each").unwrap_or(&Value::Null), "`$each`")?,
        position: whole("$position")?,
        order: fields.get("$sort").map(order).transpose()?,
        slice: whole("$slice")?,
    })
}

fn order(operand: &Value) -> Result<Order> {
    let wrong = || {
        Error::query(
            "`$sort` needs 1, -1, an object such as {\"score\": -1}, or a string such as \"-score,name\"",
        )
    };
    let by_fields = |fields: &Map<String, Value>| -> Result<Vec<SortKey>> {
        let key = |(field, direction): (&String, _)| {
            Ok(SortKey {
                path: path(field)?.0,
                descending: descending(direction).ok_or_else(wrong)?,
            })
        };
        fields.iter().map(key).collect()
    };
    match operand {
        Value::Object(fields) if !fields.is_empty() => by_fields(fields).map(Order::Fields),
        Value::String(keys) if !keys.trim().is_empty() => {
            SortKey::parse_list(keys).map(|keys| Order::Fields(keys.into_vec()))
        }
        direction => {
            descending(direction).map(|descending| Order::Whole { descending }).ok_or_else(wrong)
        }
    }
}
