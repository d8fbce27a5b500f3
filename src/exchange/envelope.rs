//! The wrappings that other JSON stores put around their documents.

use serde::Serialize;
use serde_json::json;

use super::format::Format;
use super::source::{Source, Table, table};
use super::{db_json, sencillo};
use crate::conventions::{Owner, STATS, sencillo_buckets};
use crate::document::{Document, Number, OwnedValue, ValueRef, millis};
use crate::error::Result;

/// One collection inside an envelope.
struct Inner<'v> {
    /// `None` if the file's name must tell.
    name: Option<&'v str>,
    /// The object that holds its rows.
    holder: ValueRef<'v>,
    /// Arrays of documents, or objects of them.
    lists: Vec<ValueRef<'v>>,
}

/// `None` unless `root` has the format's form.
fn lists<'v>(root: ValueRef<'v>, format: Format) -> Option<Vec<Inner<'v>>> {
    let array = |value: ValueRef<'v>, key| value.field(key).filter(|list| list.is_array());
    let named = |holder: ValueRef<'v>, key| {
        // db-json takes a table without `entries` for an empty one.
        let is_empty =
            key == "entries" && holder.field(key).is_none() && array(holder, "fields").is_some();
        let lists = if is_empty { Vec::new() } else { vec![array(holder, key)?] };
        Some(Inner { name: Some(holder.field("name")?.as_str()?), holder, lists })
    };
    let in_buckets = |name, holder| {
        let lists = sencillo_buckets(holder)?.into_iter().map(|(_, rows)| rows).collect();
        Some(Inner { name, holder, lists })
    };
    match format {
        Format::PocketDb => root.field("nextID").and(named(root, "items")).map(|only| vec![only]),
        Format::DbJson => array(root, "tables")?.items().map(|it| named(it, "entries")).collect(),
        Format::LokiJs => array(root, "collections")?.items().map(|it| named(it, "data")).collect(),
        Format::Sencillo if root.field(STATS).is_some() => Some(vec![in_buckets(None, root)?]),
        Format::Sencillo => {
            root.object()?.iter().map(|(name, it)| in_buckets(Some(name), it)).collect()
        }
        _ => None,
    }
}

/// The collections of the stores that we read but do not export to: jsldb, InlineDB and datastore.js.
fn other_lists(root: ValueRef<'_>) -> Option<Vec<Inner<'_>>> {
    if let Some(key) = Owner::key_of_rows(root) {
        return Some(vec![Inner { name: None, holder: root, lists: vec![root.field(key)?] }]);
    }
    let tables = jsldb_tables(root)?.fields();
    Some(
        tables
            .map(|(name, rows)| Inner { name: Some(name), holder: root, lists: vec![rows] })
            .collect(),
    )
}

fn jsldb_tables(root: ValueRef<'_>) -> Option<ValueRef<'_>> {
    let (schemas, tables) = (root.field("schemas")?, root.field("tables")?);
    let has_schema =
        |(name, rows): (&str, ValueRef<'_>)| rows.is_object() && schemas.field(name).is_some();
    let is_it = root.field("path")?.as_str().is_some() && root.fields().count() == 3;
    (is_it && tables.object()?.iter().all(has_schema)).then_some(tables)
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
    let (format, found) = match format {
        Some(format) if envelopes.contains(&format) => {
            let found = lists(root, format).ok_or_else(|| {
                source.error(format_args!("this is not in the form of a {} file", format.name()))
            })?;
            (format, found)
        }
        Some(_) => return Ok(None),
        None => {
            let told = envelopes.into_iter().find_map(|format| {
                let found = lists(root, format)?;
                (!found.is_empty() && is_telling(root, format)).then_some((format, found))
            });
            let Some(told) = told.or_else(|| Some((Format::Json, other_lists(root)?))) else {
                return Ok(None);
            };
            told
        }
    };
    found.into_iter().map(|inner| unwrap(inner, format, source)).collect::<Result<_>>().map(Some)
}

fn unwrap(
    Inner { name, holder, lists }: Inner<'_>,
    format: Format,
    source: &mut Source,
) -> Result<Table> {
    if lists.len() > 1 {
        let of = name.map(|name| format!(" of `{name}`")).unwrap_or_default();
        source.warn(format_args!("the {} buckets{of} become one list", lists.len()));
    }
    let rows =
        lists.into_iter().flat_map(|list| list.items().chain(list.fields().map(|(_, row)| row)));
    let mut table = table(name, rows, source)?;
    let as_exported = |doc| match format {
        Format::Sencillo => sencillo::read(holder, doc),
        Format::DbJson => db_json::read(holder, doc),
        _ => doc,
    };
    table.docs = table.docs.into_iter().map(as_exported).collect();
    Ok(table)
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
    let now = millis(crate::runtime::wall_clock());
    let wrap_one = |(name, docs): &(String, Vec<Document>)| {
        Ok(match format {
            Format::Sencillo => sencillo::write(docs),
            Format::PocketDb => {
                object! {"name": name, "nextID": highest(docs, "id").saturating_add(1), "items": docs}
            }
            Format::DbJson => {
                let (fields, entries) = db_json::write(name, docs)?;
                object! {"name": name, "created": now, "updated": now, "fields": fields, "entries": entries}
            }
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
        (Format::DbJson, _) => {
            object! {"name": "db", "version": "1", "created": now, "updated": now, "tables": wrapped}
        }
        (Format::LokiJs, _) => object! {"collections": wrapped, "databaseVersion": 1.5},
        _ => {
            let named = tables.iter().zip(&wrapped);
            let named = named.map(|((name, _), inner)| (name.as_str(), inner.root()));
            Document::loose(OwnedValue::build(|out| out.object(named)).get())
        }
    })
}
