//! The generated workloads, what they mean on plain values, and the clock.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rilldb::{Cursor, Database, Document, Group, Join, Options, block_on};
use serde_json::{Value, json};

use crate::Outcome;

pub struct Input(pub PathBuf);

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

impl Input {
    pub fn read(&self, name: &str) -> Outcome<Value> {
        Ok(serde_json::from_slice(&std::fs::read(self.0.join(format!("{name}.json")))?)?)
    }

    /// A private copy of `db.json`, and the folder that it lives in.
    pub fn copy(&self) -> Outcome<(PathBuf, tempfile::TempDir)> {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("db.json");
        std::fs::copy(self.0.join("db.json"), &path)?;
        std::fs::File::open(&path)?.sync_all()?;
        Ok((path, folder))
    }

    pub fn in_memory(&self) -> Outcome<Database> {
        let source = block_on(Options::new().read_only(true).open(self.0.join("db.json")))?;
        let db = block_on(options().memory())?;
        for name in ["tickets", "users"] {
            block_on(
                db.collection(name).insert_many(source.collection(name).find(json!({})).all()?),
            )?;
        }
        Ok(db)
    }
}

/// Only declared indexes, so that "unindexed" stays true.
pub fn options() -> Options {
    Options::new().auto_index(false)
}

pub fn cursor(db: &Database, query: &Value) -> Cursor {
    let mut cursor =
        db.collection(text(&query["collection"])).find(&query["filter"]).sort(text(&query["sort"]));
    if let Some(limit) = query["limit"].as_u64() {
        cursor = cursor.limit(limit as usize);
    }
    if let Some(group) = query.get("group") {
        cursor = cursor
            .group(Group::by(text(&group["by"])).count("count").sum("sum", text(&group["sum"])));
    }
    if let Some(join) = query.get("join") {
        cursor = cursor.join(Join::one(
            &db.collection(text(&join["collection"])),
            text(&join["field"]),
            "_id",
        ));
    }
    cursor.debounce(Duration::ZERO)
}

/// Applies writes to the plain data.
pub fn apply(data: &mut Value, writes: &[Value]) {
    for name in ["tickets", "users"] {
        let Some(docs) = data[name].as_array_mut() else { continue };
        let places: HashMap<_, _> =
            docs.iter().enumerate().map(|(at, doc)| (text(&doc["_id"]).to_owned(), at)).collect();
        for write in writes.iter().filter(|write| write["collection"] == name) {
            for (field, value) in write["set"].as_object().into_iter().flatten() {
                docs[places[text(&write["id"])]][field] = value.clone();
            }
        }
    }
}

/// Fails unless each result is what its query gives on the plain data.
pub fn verify<'r>(
    data: &Value,
    queries: &[Value],
    results: impl Iterator<Item = &'r [Document]>,
) -> Outcome<()> {
    let field = queries[0]["filter"].as_object().and_then(|filter| filter.keys().next());
    let mut sorted: Vec<_> = list(&data["tickets"]).iter().collect();
    sorted.sort_by_cached_key(|ticket| std::cmp::Reverse(ticket["score"].as_i64()));
    let key_of = |object: &Value| field.map(|field| object[field].to_string());
    let mut matches = HashMap::<_, Vec<&Value>>::new();
    sorted.into_iter().for_each(|ticket| matches.entry(key_of(ticket)).or_default().push(ticket));

    let results: Vec<_> = results.collect();
    let is_right = |(query, result): (&Value, &&[Document])| {
        let rows = matches.get(&key_of(&query["filter"])).into_iter().flatten();
        let mut rows: Vec<Value> = rows
            .take(query["limit"].as_u64().unwrap_or(u64::MAX) as usize)
            .map(|row| (*row).clone())
            .collect();
        if let Some(group) = query.get("group") {
            let mut totals = BTreeMap::<_, (i64, i64)>::new();
            for row in &rows {
                let total = totals.entry(text(&row[text(&group["by"])]).to_owned()).or_default();
                *total = (total.0 + 1, total.1 + row[text(&group["sum"])].as_i64().unwrap_or(0));
            }
            rows = totals
                .into_iter()
                .map(|(key, (count, sum))| json!({"_id": key, "count": count, "sum": sum}))
                .collect();
        }
        for row in rows.iter_mut().filter(|_| query.get("join").is_some()) {
            let field = text(&query["join"]["field"]);
            row[field] = json!(list(&data["users"]).iter().find(|user| user["_id"] == row[field]));
        }
        **result == rows
    };
    check(results.len() == queries.len() && queries.iter().zip(&results).all(is_right))
}

pub fn check(is_right: bool) -> Outcome<()> {
    if is_right { Ok(()) } else { Err("the result is wrong".into()) }
}

/// Mean microseconds of `step(0)` to `step(count - 1)`, less the first tenth, which warms up.
#[inline(never)] // So that a profiler can tell the timed part.
pub fn time_steps(count: usize, mut step: impl FnMut(usize) -> Outcome<()>) -> Outcome<f64> {
    (0..count / 10).try_for_each(&mut step)?;
    let start = Instant::now();
    (count / 10..count).try_for_each(step)?;
    Ok(start.elapsed().as_secs_f64() * 1e6 / (count - count / 10) as f64)
}
