//! SencilloDB spreads a collection over buckets, and keeps counts and indexes beside them.

use foldhash::{HashMap, HashSet};

use crate::compact_sort::CompactSort;
use crate::document::{Id, Number, OwnedValue, ValueRef};

pub(crate) const STATS: &str = "__stats";
const ID_MAP: &str = "__id_map";
const INDEXES: &str = "__secondary_indexes";

pub(super) fn are_stats(stats: ValueRef<'_>) -> bool {
    ["inserted", "total"].iter().all(|key| stats.field(key).is_some_and(ValueRef::is_number))
}

/// Each bucket's name and array. `None` if the value is no collection of Sencillo's.
pub(crate) fn sencillo_buckets(collection: ValueRef<'_>) -> Option<Vec<(&str, ValueRef<'_>)>> {
    collection.field(STATS).filter(|stats| stats.is_object())?;
    let buckets = collection.fields().filter(|(key, _)| ![STATS, ID_MAP, INDEXES].contains(key));
    buckets.map(|(name, rows)| rows.is_array().then_some((name, rows))).collect()
}

/// The paths in the collection that must change to agree with its buckets, with their values.
pub(super) fn books(collection: ValueRef<'_>) -> Result<Vec<(Vec<String>, OwnedValue)>, String> {
    let mut rows = Vec::new();
    let mut ids = HashSet::default();
    for (bucket, list) in collection.fields().filter(|(_, list)| list.is_array()) {
        for row in list.items() {
            let Some(id) = row.field("_id") else { continue };
            if !ids.insert(as_key(id)) {
                return Err(format!(
                    "another bucket has the `_id` {id}; leave it out to get a new one"
                ));
            }
            rows.push((bucket, id, row));
        }
    }

    let total = OwnedValue::number(Number::Int(rows.len() as i64));
    let mut books = vec![(vec![STATS.into(), "total".into()], total)];
    if collection.field(ID_MAP).is_some() {
        let map = OwnedValue::build(|out| {
            out.open();
            for (bucket, id, _) in &rows {
                out.key(&as_key(*id));
                out.string(bucket);
            }
            out.close_object();
        });
        books.push((vec![ID_MAP.into()], map));
    }
    for (field, old) in collection.field(INDEXES).into_iter().flat_map(ValueRef::fields) {
        let entries = rows.iter().filter_map(|(_, id, row)| Some((as_key(row.field(field)?), *id)));
        books.push((vec![INDEXES.into(), field.into()], index(old, entries)));
    }
    Ok(books)
}

/// The ids under each value. Those that `old` has keep their places, as in Sencillo even if empty.
fn index<'v>(
    old: ValueRef<'_>,
    entries: impl Iterator<Item = (String, ValueRef<'v>)>,
) -> OwnedValue {
    let mut keys: Vec<String> = old.fields().map(|(key, _)| key.to_owned()).collect();
    let mut lists: HashMap<_, _> = keys.iter().map(|key| (key.clone(), Vec::new())).collect();
    for (key, id) in entries {
        if !lists.contains_key(&key) {
            keys.push(key.clone());
        }
        lists.entry(key).or_default().push(id);
    }
    OwnedValue::build(|out| {
        out.open();
        for key in &keys {
            let mut ids = lists.remove(key).unwrap_or_default();
            ids.compact_sort_by_key(|id| Id::from(*id));
            out.key(key);
            out.array(ids);
        }
        out.close_object();
    })
}

/// As JavaScript's `String(value)`.
fn as_key(value: ValueRef<'_>) -> String {
    if value.is_array() {
        let item = |item: ValueRef<'_>| if item.is_null() { String::new() } else { as_key(item) };
        return value.items().map(item).collect::<Vec<_>>().join(",");
    }
    match value.as_str() {
        Some(text) => text.to_owned(),
        None if value.is_object() => "[object Object]".to_owned(),
        None => value.integer_digits().unwrap_or_else(|| value.to_string()),
    }
}
