//! db-json loads a file only if every entry fits its table's `fields`.

use super::ids::random_code;
use crate::document::{Document, OwnedValue, ValueRef};
use crate::query::Filter;

/// There is no 6 in it.
const ID_ALPHABET: &str = "012345789abcdefghijklmnopqrstuvwxyz";
const ID_LEN: usize = 16;

pub(crate) fn is_db_json_id(value: ValueRef<'_>) -> bool {
    let is_id = |text: &str| text.len() == ID_LEN && text.chars().all(|c| ID_ALPHABET.contains(c));
    value.as_str().is_some_and(is_id)
}

/// The plainest of its types that the value has. It has none for `null`, arrays and objects.
pub(crate) fn type_in_db_json(value: ValueRef<'_>) -> Option<&'static str> {
    ["boolean", "integer", "number", "string"].into_iter().find(|name| has_type(value, name))
}

fn has_type(value: ValueRef<'_>, name: &str) -> bool {
    match name {
        "boolean" => value.as_bool().is_some(),
        "number" => value.is_number(),
        "integer" => value.as_i64().is_some(),
        "date" => value.as_i64().is_some_and(|millis| millis > 0),
        "string" => value.as_str().is_some(),
        "char" => length(value) == Some(1.0),
        "id" => is_db_json_id(value),
        _ => false,
    }
}

/// As JavaScript counts it.
fn length(value: ValueRef<'_>) -> Option<f64> {
    Some(value.as_str()?.encode_utf16().count() as f64)
}

fn text<'v>(field: ValueRef<'v>, key: &str) -> &'v str {
    field.field(key).and_then(ValueRef::as_str).unwrap_or_default()
}

fn is_set(field: ValueRef<'_>, key: &str) -> bool {
    field.field(key).and_then(ValueRef::as_bool) == Some(true)
}

/// Whether the value is a table's list of fields.
pub(super) fn are_fields(fields: ValueRef<'_>) -> bool {
    let types = ["boolean", "number", "integer", "date", "string", "char", "id"];
    let is_field = |field| !text(field, "name").is_empty() && types.contains(&text(field, "type"));
    fields.items().next().is_some() && fields.items().all(is_field)
}

pub(super) fn unique_fields(fields: ValueRef<'_>) -> Vec<String> {
    let unique = fields.items().filter(|field| is_set(*field, "unique"));
    unique.map(|field| text(field, "name").to_owned()).collect()
}

/// The entry with the ids and the defaults that it lacks.
pub(super) fn complete(fields: ValueRef<'_>, mut entry: Document) -> Document {
    for field in fields.items() {
        let name = text(field, "name");
        if entry.root().field(name).is_some() {
            continue;
        }
        if text(field, "type") == "id" && is_set(field, "generated") {
            let id = OwnedValue::string(&random_code(ID_ALPHABET, ID_LEN));
            entry = entry.with_field(name, id.get());
        } else if let Some(default) = field.field("default").filter(|value| !value.is_null()) {
            entry = entry.with_field(name, default);
        }
    }
    entry
}

/// Why the entry would not be loaded.
pub(super) fn misfit(fields: ValueRef<'_>, entry: &Document) -> Option<String> {
    let is_known = |key: &str| fields.items().any(|field| text(field, "name") == key);
    if let Some((key, _)) = entry.root().fields().find(|(key, _)| !is_known(key)) {
        return Some(format!("the table has no field `{key}`"));
    }
    fields.items().find_map(|field| {
        let name = text(field, "name");
        match entry.root().field(name) {
            Some(value) => Some(format!("`{name}` must {}", unmet_demand(field, value)?)),
            None if is_set(field, "generated") => None,
            None => Some(format!("`{name}` is missing")),
        }
    })
}

fn unmet_demand(field: ValueRef<'_>, value: ValueRef<'_>) -> Option<String> {
    let kind = text(field, "type");
    if !has_type(value, kind) {
        return Some(format!("be of the type `{kind}`"));
    }
    for (key, measure) in [
        ("minValue", value.as_f64()),
        ("maxValue", value.as_f64()),
        ("minLength", length(value)),
        ("maxLength", length(value)),
    ] {
        if let (Some(measure), Some(bound)) = (measure, field.field(key).and_then(ValueRef::as_f64))
            && (if key.starts_with("min") { measure < bound } else { measure > bound })
        {
            return Some(format!("keep to `{key}` {bound}"));
        }
    }
    let pattern = field.field("regex")?.as_str()?;
    let flags: String = text(field, "regexFlags").matches(['i', 'm', 's']).collect();
    let subject = OwnedValue::string(&value.as_str().map_or_else(|| value.to_string(), Into::into));
    let subject =
        Document::loose(OwnedValue::build(|out| out.object([("v", subject.get())])).get());
    let filter = Filter::from(serde_json::json!({"v": {"$regex": pattern, "$options": flags}}));
    match filter.node {
        Ok(node) if node.matches(&subject) => None,
        Ok(_) => Some(format!("match `{pattern}`")),
        Err(_) => Some(format!("match `{pattern}`, which cannot be tested here")),
    }
}
