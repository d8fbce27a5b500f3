//! The wrappings that other JSON stores put around their documents.

use serde::Serialize;
use serde_json::json;

use super::format::Format;
use super::source::{Source, Table, table};
use crate::document::{Document, Number, OwnedValue, ValueRef};
use crate::error::Result;

const STATS: &str = "__stats";

/// Each collection's name, and the arrays that hold its documents.
type Lists<'v> = Vec<(&'v str, Vec<ValueRef<'v>>)>;

/// `None` unless `root` has the format's form.
fn lists<'v>(root: ValueRef<'v>, format: Format) -> Option<Lists<'v>> {
    let array = |value: ValueRef<'v>, key| value.field(key).filter(|list| list.is_array());
    let named =
        |value: ValueRef<'v>, key| Some((value.field("name")?.as_str()?, vec![array(value, key)?]));
    match format {
        Format::PocketDb => root.field("nextID").and(named(root, "items")).map(|only| vec![only]),
        Format::DbJson => array(root, "tables")?.items().map(|it| named(it, "entries")).collect(),
        Format::LokiJs => array(root, "collections")?.items().map(|it| named(it, "data")).collect(),
        Format::Sencillo if root.is_object() => {
            let collection = |(name, value): (&'v str, ValueRef<'v>)| {
                value.field(STATS)?;
                let buckets = value.fields().filter(|(key, _)| *key != STATS);
                let buckets = buckets.map(|(_, docs)| docs.is_array().then_some(docs));
                Some((name, buckets.collect::<Option<_>>()?))
            };
            root.fields().map(collection).collect()
        }
        _ => None,
    }
}

/// Whether an ordinary database is unlikely to have this form by chance, with a collection that
/// happens to be called `tables` or `collections`.
fn is_telling(root: ValueRef<'_>, format: Format) -> bool {
    let key = match format {
        Format::DbJson => "tables",
        Format::LokiJs => "collections",
        _ => return true,
    };
    let mut items = root.field(key).into_iter().flat_map(ValueRef::items);
    items.all(|item| item.field("id").or(item.field("_id")).is_none())
        && root
            .fields()
            .all(|(other, value)| other == key || !value.items().any(|it| it.is_object()))
}

/// The collections inside the envelope that `format` names. If it names none, the content decides.
pub(super) fn read(
    root: ValueRef<'_>,
    format: Option<Format>,
    source: &mut Source,
) -> Result<Option<Vec<Table>>> {
    let envelopes = [Format::Sencillo, Format::PocketDb, Format::DbJson, Format::LokiJs];
    let found = match format {
        Some(format) if envelopes.contains(&format) => {
            Some(lists(root, format).ok_or_else(|| {
                source.error(format_args!("this is not in the form of a {} file", format.name()))
            })?)
        }
        Some(_) => None,
        None => envelopes.into_iter().find_map(|format| {
            lists(root, format).filter(|lists| !lists.is_empty() && is_telling(root, format))
        }),
    };
    let unwrap = |(name, arrays): (&str, Vec<ValueRef<'_>>)| {
        if arrays.len() > 1 {
            source.warn(format_args!("the {} buckets of `{name}` become one list", arrays.len()));
        }
        table(Some(name), arrays.into_iter().flat_map(ValueRef::items), source)
    };
    found.map(|lists| lists.into_iter().map(unwrap).collect()).transpose()
}

/// The highest whole number in this field; 0 if there is none.
fn highest(docs: &[Document], field: &str) -> i64 {
    docs.iter().filter_map(|doc| doc.root().field(field)?.as_i64()).max().unwrap_or(0).max(0)
}

/// An object of these fields, in this order.
macro_rules! object {
    ($($key:literal: $value:expr),*) => {
        ordered(&[$(($key, OwnedValue::from_serialize(&$value)?)),*])
    };
}

fn ordered(fields: &[(&str, OwnedValue)]) -> Document {
    let fields = fields.iter().map(|(key, value)| (*key, value.get()));
    Document::loose(OwnedValue::build(|out| out.object(fields)).get())
}

/// LokiJS finds documents by a rising `$loki`, and expects a `meta` in each.
fn numbered(docs: &[Document]) -> Result<Vec<Document>> {
    let numbers: Option<Vec<_>> = docs.iter().map(|doc| doc.get("$loki")?.as_i64()).collect();
    let is_numbered = numbers.is_some_and(|numbers| numbers.is_sorted_by(|a, b| a < b));
    let meta = OwnedValue::from_json(&json!({"revision": 0, "created": 0, "version": 0}))?;
    let complete = |(number, doc): (i64, &Document)| {
        let doc = doc.with_field("meta", doc.root().field("meta").unwrap_or(meta.get()));
        match is_numbered {
            true => doc,
            false => doc.with_field("$loki", OwnedValue::number(Number::Int(number)).get()),
        }
    };
    Ok((1..).zip(docs).map(complete).collect())
}

/// The top-level keys of the documents, in order of appearance.
pub(super) fn keys(docs: &[Document]) -> Vec<&str> {
    let mut seen = foldhash::HashSet::default();
    let keys = docs.iter().flat_map(|doc| doc.root().fields()).map(|(key, _)| key);
    keys.filter(|key| seen.insert(*key)).collect()
}

/// The collections inside the envelope that `format` names.
pub(super) fn wrap(tables: &[(String, Vec<Document>)], format: Format) -> Result<impl Serialize> {
    let wrap_one = |(name, docs): &(String, Vec<Document>)| {
        Ok(match format {
            Format::Sencillo => {
                let inserted = highest(docs, "_id").max(docs.len() as i64);
                object! {"__stats": json!({"inserted": inserted, "total": docs.len()}), "default": docs}
            }
            Format::PocketDb => {
                object! {"name": name, "nextID": highest(docs, "id").saturating_add(1), "items": docs}
            }
            Format::DbJson => object! {"name": name, "fields": keys(docs), "entries": docs},
            _ => {
                let docs = numbered(docs)?;
                object! {
                    "name": name, "data": docs, "maxId": highest(&docs, "$loki"),
                    "binaryIndices": json!({}), "DynamicViews": json!([]), "disableChangesApi": true
                }
            }
        })
    };
    let wrapped = tables.iter().map(wrap_one).collect::<Result<Vec<_>>>()?;
    Ok(match (format, wrapped.as_slice()) {
        (Format::PocketDb, [only]) => only.clone(),
        (Format::DbJson, _) => object! {"tables": wrapped},
        (Format::LokiJs, _) => object! {"collections": wrapped, "databaseVersion": 1.5},
        _ => {
            let named = tables.iter().zip(&wrapped);
            let named = named.map(|((name, _), inner)| (name.as_str(), inner.root()));
            Document::loose(OwnedValue::build(|out| out.object(named)).get())
        }
    })
}
