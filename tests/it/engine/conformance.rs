//! Cases answered by MongoDB, read from the `*.jsonl` files in the folder `RILLDB_CONFORMANCE`.

use std::collections::BTreeSet;
use std::time::Duration;

use rilldb::{Collection, Cursor, Database, Index, Live, Result, Value, block_on, json};

use super::{plain, rows, values};

fn add_paths(value: &Value, paths: &mut BTreeSet<String>) {
    value.as_array().into_iter().flatten().for_each(|item| add_paths(item, paths));
    for (key, inner) in value.as_object().into_iter().flatten() {
        if key.starts_with('$') {
            add_paths(inner, paths);
        } else {
            paths.insert(key.clone());
        }
    }
}

/// No indexes, and then several sets of them on the case's fields.
fn index_sets(case: &Value) -> Vec<Vec<Index>> {
    let mut paths = BTreeSet::new();
    add_paths(&case["filter"], &mut paths);
    let sort = case["sort"].as_str();
    let compound = paths.iter().map(String::as_str).chain(sort).collect::<Vec<_>>().join(",");
    add_paths(&case["update"], &mut paths);
    let singles = || paths.iter().map(String::as_str).chain(sort);
    vec![
        Vec::new(),
        singles().map(Index::on).collect(),
        singles().map(|keys| Index::on(keys).sparse()).collect(),
        paths.iter().map(|path| Index::on(&format!("-{path}"))).collect(),
        vec![Index::on(&compound)],
    ]
}

fn cursor(docs: &Collection, case: &Value) -> Cursor {
    let count = |name: &str| case[name].as_u64().map(|count| count as usize);
    let cursor = (docs.find(&case["filter"]).debounce(Duration::ZERO))
        .sort(case["sort"].as_str().unwrap_or_default())
        .skip(count("skip").unwrap_or(0))
        .limit(count("limit").unwrap_or(usize::MAX));
    match case.get("projection") {
        Some(fields) => cursor.project(fields.clone()),
        None => cursor,
    }
}

fn drained(live: &mut Live) -> Value {
    while live.try_recv().is_some() {}
    values(live.rows()).into()
}

fn run(case: &Value, indexes: Vec<Index>) -> Result<Value> {
    let docs = Database::memory().collection("docs");
    // A path that is malformed on purpose cannot be indexed.
    for index in indexes.into_iter().filter(|index| !index.keys().is_empty()) {
        block_on(docs.create_index(index)).unwrap();
    }
    let everything = docs.find(json!({})).debounce(Duration::ZERO);
    let query = if case["op"] == "find" { cursor(&docs, case) } else { everything };
    let early = query.live();
    for doc in case["docs"].as_array().unwrap() {
        block_on(docs.insert(doc)).unwrap();
    }
    if case["op"] == "update" {
        let (before, filter, update) = (rows(&query), &case["filter"], &case["update"]);
        let write = match case["multi"] == true {
            true => docs.update_many(filter, update),
            false => docs.update_one(filter, update),
        };
        block_on(if case["upsert"] == true { write.upsert() } else { write })
            .inspect_err(|_| assert_eq!(rows(&query), before, "a refused update wrote: {case}"))?;
    }
    let found = Value::from(values(&query.all()?));
    assert_eq!(drained(&mut early.unwrap()), found, "maintained: {case}");
    assert_eq!(drained(&mut query.live().unwrap()), found, "first batch: {case}");
    assert_eq!(Some(query.count().unwrap()), found.as_array().map(Vec::len), "count: {case}");
    Ok(found)
}

#[test]
#[ignore = "needs a folder of cases in RILLDB_CONFORMANCE"]
fn every_case_gets_mongodbs_answer_with_and_without_indexes_and_live() {
    let folder = std::env::var_os("RILLDB_CONFORMANCE").expect("RILLDB_CONFORMANCE is not set");
    let (mut cases, mut failures) = (0, 0);
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension().is_none_or(|extension| extension != "jsonl") {
            continue;
        }
        for line in std::fs::read_to_string(path).unwrap().lines() {
            let case: Value = serde_json::from_str(line).unwrap();
            let expected = case.get("expect").cloned().map(plain);
            let mut outcomes = index_sets(&case).into_iter().map(|set| run(&case, set)).enumerate();
            cases += 1;
            if let Some((set, got)) = outcomes.find(|(_, got)| got.clone().ok() != expected) {
                failures += 1;
                let got = got.unwrap_or_else(|error| error.to_string().into());
                println!("{}", json!({"case": case, "indexes": set, "got": got}));
            }
        }
    }
    assert!(cases > 0, "the folder has no cases");
    assert_eq!(failures, 0, "of {cases} cases");
}
