//! db-json's tables. Every entry must have every field, of one plain type. A column that is not so
//! goes in as JSON text, empty where a document lacks it, and is marked to be read back.

use serde_json::{Value, json};

use super::envelope::keys;
use crate::conventions::{is_db_json_id, type_in_db_json};
use crate::document::{Builder, Document, OwnedValue, Parser, ValueRef};
use crate::error::{Error, ErrorKind, Result};

/// A field may have no properties but db-json's, so the mark is a `regex` that matches anything.
const JSON_MARK: &str = "(JSON)?";

/// The type that all of a column's values have. `None` if it must go as JSON text.
fn column_type(docs: &[Document], key: &str) -> Option<&'static str> {
    let values: Vec<_> = docs.iter().map(|doc| doc.root().field(key)).collect::<Option<_>>()?;
    if values.iter().all(|value| is_db_json_id(*value)) {
        return Some("id");
    }
    let mut types = values.iter().map(|value| type_in_db_json(*value));
    let first = types.next()??;
    types.try_fold(first, |common, next| match (common, next?) {
        (common, next) if common == next => Some(common),
        ("integer" | "number", "integer" | "number") => Some("number"),
        _ => None,
    })
}

/// A table's `fields` and `entries`.
pub(super) fn write(name: &str, docs: &[Document]) -> Result<(Vec<Value>, Vec<Document>)> {
    let mut fields = Vec::new();
    let mut entries = docs.to_vec();
    for key in keys(docs) {
        if key.is_empty() {
            let message =
                format!("`{name}` has an empty key, which db-json cannot load; rename it");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let Some(kind) = column_type(docs, key) else {
            fields.push(json!({"name": key, "type": "string", "regex": JSON_MARK, "default": ""}));
            for entry in &mut entries {
                let text = entry.root().field(key).map(|value| value.to_string());
                *entry = entry.with_field(key, OwnedValue::string(&text.unwrap_or_default()).get());
            }
            continue;
        };
        let mut seen = foldhash::HashSet::default();
        let is_id = matches!(key, "id" | "_id")
            && docs.iter().all(|doc| seen.insert(doc.root().field(key)));
        fields.push(json!({"name": key, "type": kind, "unique": is_id, "generated": is_id}));
    }
    if fields.is_empty() {
        fields.push(json!({"name": "id", "type": "id", "unique": true, "generated": true}));
    }
    Ok((fields, entries))
}

/// An entry of `table` with the values that went in as JSON text.
pub(super) fn read(table: ValueRef<'_>, mut entry: Document) -> Document {
    let is_marked =
        |field: &ValueRef<'_>| field.field("regex").and_then(ValueRef::as_str) == Some(JSON_MARK);
    for field in table.field("fields").into_iter().flat_map(ValueRef::items).filter(is_marked) {
        let key = field.field("name").and_then(ValueRef::as_str).unwrap_or_default();
        let Some(text) = entry.root().field(key).and_then(ValueRef::as_str) else { continue };
        let parse = |out: &mut Builder| {
            Parser::new(text).whole(out).ok().map(|()| OwnedValue::from(out.value()))
        };
        entry = match Builder::with(parse) {
            Some(value) => entry.with_field(key, value.get()),
            None if text.is_empty() => entry.without(|other| other == key),
            None => continue,
        };
    }
    Document::loose(entry.root())
}
