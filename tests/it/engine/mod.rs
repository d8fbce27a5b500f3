//! Queries, writes, live cursors and models.

mod buckets;
mod bulk;
#[cfg(feature = "schema")]
mod casting;
mod comparators;
mod conformance;
mod conventions;
mod filter_text;
mod guesses;
mod hooks;
mod indexes;
mod joins_and_groups;
mod large;
mod live;
mod migrations;
mod models;
mod numbers;
mod paths;
mod property;
mod queries;
mod row_joins;
mod scans;
mod scheduling;
#[cfg(feature = "schema")]
mod schemas;
mod search;
mod sort_spelling;
mod streams;
mod surface;
mod time;
mod traits;
mod transactions;
mod typed;
mod updates;
mod wrapped_numbers;

use std::time::Duration;

use rilldb::{
    Changes, Collection, Commit, Cursor, Database, Document, Live, Model, Options, Value, json,
};

use crate::support::{assert_says, ok, refused, wait_until};

#[track_caller]
fn filled(db: &Database, name: &str, docs: Value) -> Collection {
    let collection = db.collection(name);
    ok(collection.insert_many(docs.as_array().unwrap()));
    collection
}

/// A collection in a database of its own.
#[track_caller]
fn holding(docs: Value) -> Collection {
    filled(&Database::memory(), "docs", docs)
}

#[track_caller]
fn modelled(model: Model) -> (Database, Collection) {
    let db = ok(Options::new().model("docs", model).memory());
    (db.clone(), db.collection("docs"))
}

#[track_caller]
fn contents(collection: &Collection) -> Value {
    rows(&collection.find(json!({})))
}

#[track_caller]
fn ids(cursor: Cursor) -> Value {
    cursor.all().unwrap().iter().map(|doc| doc.id().to_value()).collect()
}

/// A live cursor without debounce, past its first batch.
#[track_caller]
fn watch<T: Clone>(cursor: Cursor<T>) -> Live<T> {
    let mut live = cursor.debounce(Duration::ZERO).live().unwrap();
    live.try_recv().unwrap();
    live
}

/// The diffs of the batch that is ready, or `null`.
fn diffs(live: &mut Live) -> Value {
    json!(live.try_recv())["diffs"].take()
}

#[track_caller]
fn next_commit(changes: &mut Changes) -> Commit {
    changes.try_recv().unwrap().unwrap()
}

/// The value with whole floats as integers, so that `==` compares numbers by value.
fn plain(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(plain).collect(),
        Value::Object(fields) => fields.into_iter().map(|(key, item)| (key, plain(item))).collect(),
        Value::Number(number) if number.is_f64() => match number.as_f64() {
            Some(float) if float.fract() == 0.0 && float.abs() < 9e18 => json!(float as i64),
            _ => Value::Number(number),
        },
        other => other,
    }
}

fn values(docs: &[Document]) -> Vec<Value> {
    docs.iter().map(|doc| plain(doc.to_value())).collect()
}

#[track_caller]
fn rows(cursor: &Cursor) -> Value {
    values(&cursor.all().unwrap()).into()
}
