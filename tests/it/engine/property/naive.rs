//! Queries as data, and what they mean on plain vectors, worked out without the engine.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use rilldb::{Value, json};

pub type Tables = BTreeMap<&'static str, Vec<Value>>;

#[derive(Clone, Debug)]
pub struct Query {
    pub collection: &'static str,
    pub filter: Value,
    /// Each but the last ends in a group.
    pub stages: Vec<Stage>,
}

#[derive(Clone, Debug, Default)]
pub struct Stage {
    pub steps: Vec<Step>,
    pub sort: &'static str,
    /// Whether the sort is given as a comparator.
    pub is_compared: bool,
    pub skip: usize,
    pub limit: Option<usize>,
    /// The fields, and whether they are kept rather than dropped.
    pub project: Option<(&'static [&'static str], bool)>,
    /// Its keys. A group's row has `a` (count), `b` (sum), `c` (min), `hi`, `kinds` and `mean`.
    pub group: Option<&'static [&'static str]>,
}

#[derive(Clone, Debug)]
pub enum Step {
    Filter(Value),
    /// Sets the field to `a * 2 + b`, with 0 for a missing `b`.
    Compute(&'static str),
    /// Swaps `a` and `b`, with a closure.
    Swap,
    /// Into the field `j`.
    Join {
        partners: Query,
        local: &'static str,
        foreign: &'static str,
        many: bool,
        pairing: Pairing,
    },
}

/// How a join's `foreign` field relates to the row's `local` one.
#[derive(Clone, Copy, Debug)]
pub enum Pairing {
    Keys,
    /// It passes this operator with the row's number, by a filter for each row.
    Filter(&'static str),
    /// As `Keys`, and the partner's `b` is not below the row's.
    KeysAndFilter,
}

/// The filter that a row gives its partners' field.
pub fn filter_for(row: &Value, local: &str, foreign: &str, operator: &str) -> Value {
    match row[local].is_number() {
        true => json!({foreign: {operator: row[local]}}),
        false => json!({foreign: {"$in": []}}),
    }
}

pub fn compare(a: &Value, b: &Value) -> Ordering {
    let rank = |value: &Value| [value.is_number(), value.is_string(), value.is_array()];
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64().partial_cmp(&b.as_f64()).unwrap(),
        (Value::String(a), Value::String(b)) => a.cmp(b),
        (Value::Array(a), Value::Array(b)) => (a.iter().zip(b))
            .map(|(a, b)| compare(a, b))
            .fold(Ordering::Equal, Ordering::then)
            .then(a.len().cmp(&b.len())),
        _ => rank(a).iter().rev().cmp(rank(b).iter().rev()),
    }
}

/// The values that a path reaches, with arrays flattened and `null` for what is missing.
fn reach<'v>(value: &'v Value, path: &str) -> Vec<&'v Value> {
    let (head, rest) = path.split_once('.').unwrap_or((path, ""));
    let items = value[head].as_array().map_or(vec![&value[head]], |items| items.iter().collect());
    match rest {
        "" => items,
        _ => items.into_iter().flat_map(|item| reach(item, rest)).collect(),
    }
}

fn holds(found: &[&Value], operator: &str, operand: &Value) -> bool {
    let ordered = |accept: fn(Ordering) -> bool| {
        found.iter().any(|value| value.is_number() && accept(compare(value, operand)))
    };
    match operator {
        "$eq" => found.contains(&operand),
        "$ne" => !found.contains(&operand),
        "$in" => operand.as_array().unwrap().iter().any(|item| found.contains(&item)),
        "$nin" => !holds(found, "$in", operand),
        "$gt" => ordered(Ordering::is_gt),
        "$gte" => ordered(Ordering::is_ge),
        "$lt" => ordered(Ordering::is_lt),
        "$lte" => ordered(Ordering::is_le),
        "$regex" => found.iter().filter_map(|value| value.as_str()).any(|t| t.starts_with('x')),
        _ => unreachable!("{operator}"),
    }
}

pub fn matches(filter: &Value, doc: &Value) -> bool {
    filter.as_object().unwrap().iter().all(|(key, test)| match (key.as_str(), test) {
        ("$or", Value::Array(branches)) => branches.iter().any(|branch| matches(branch, doc)),
        ("$and", Value::Array(branches)) => branches.iter().all(|branch| matches(branch, doc)),
        ("$not", inner) => !matches(inner, doc),
        (path, test) => (test.as_object().unwrap().iter())
            .all(|(operator, operand)| holds(&reach(doc, path), operator, operand)),
    })
}

pub fn swapped(mut doc: Value) -> Value {
    (doc["a"], doc["b"]) = (doc["b"].clone(), doc["a"].clone());
    doc
}

pub fn order(sort: &str, a: &Value, b: &Value) -> Ordering {
    let by = |key: &str| {
        let (path, descending) = (key.trim_start_matches('-'), key.starts_with('-'));
        let extreme = |doc| {
            let found = reach(doc, path).into_iter();
            let (low, high) = (found.clone().min_by(|a, b| compare(a, b)), found);
            if descending { high.max_by(|a, b| compare(a, b)) } else { low }
        };
        let order = match (extreme(a), extreme(b)) {
            (Some(a), Some(b)) => compare(a, b),
            (a, b) => a.is_some().cmp(&b.is_some()),
        };
        if descending { order.reverse() } else { order }
    };
    sort.split_terminator(',').map(by).fold(Ordering::Equal, Ordering::then)
}

fn grouped(mut rows: Vec<Value>, keys: &[&str]) -> Vec<Value> {
    let key_of = |row: &Value| keys.iter().map(|key| row[key].clone()).collect::<Value>();
    rows.sort_by(|a, b| compare(&key_of(a), &key_of(b)));
    let row = |members: &[Value]| {
        let mut seen: Vec<_> = members.iter().map(|row| &row["b"]).collect();
        let numbers: Vec<_> = seen.iter().filter_map(|value| value.as_f64()).collect();
        let sum: f64 = numbers.iter().sum();
        seen.retain(|value| !value.is_null());
        seen.sort_by(|a, b| compare(a, b));
        seen.dedup();
        let id = match keys {
            [] => Value::Null,
            [key] => members[0][key].clone(),
            _ => keys.iter().map(|key| (*key, members[0][key].clone())).collect(),
        };
        crate::engine::plain(json!({
            "_id": id, "a": members.len(), "b": sum, "c": seen.first(), "hi": seen.last(),
            "kinds": seen.len(), "mean": sum / numbers.len() as f64,
        }))
    };
    rows.chunk_by(|a, b| key_of(a) == key_of(b)).map(row).collect()
}

impl Step {
    fn apply(&self, mut row: Value, tables: &Tables) -> Option<Value> {
        match self {
            Self::Filter(filter) => return matches(filter, &row).then_some(row),
            Self::Swap => return Some(swapped(row)),
            Self::Compute(field) => {
                let b = if row["b"].is_null() { Some(0) } else { row["b"].as_i64() };
                row[field] = json!(row["a"].as_i64().zip(b).map(|(a, b)| a * 2 + b));
            }
            Self::Join { partners, local, foreign, many, pairing } => {
                let wanted = reach(&row, local);
                let has_key = |doc: &Value| {
                    reach(doc, foreign).iter().any(|key| !key.is_null() && wanted.contains(key))
                };
                let found = partners.among(tables, &|doc| match pairing {
                    Pairing::Keys => has_key(doc),
                    Pairing::Filter(test) => matches(&filter_for(&row, local, foreign, test), doc),
                    Pairing::KeysAndFilter => {
                        has_key(doc) && matches(&filter_for(&row, "b", "b", "$gte"), doc)
                    }
                });
                row["j"] = if *many { json!(found) } else { json!(found.first()) };
            }
        }
        Some(row)
    }
}

impl Query {
    pub fn answer(&self, tables: &Tables) -> Vec<Value> {
        self.among(tables, &|_| true)
    }

    fn among(&self, tables: &Tables, is_candidate: &dyn Fn(&Value) -> bool) -> Vec<Value> {
        let docs = tables.get(self.collection).into_iter().flatten();
        let mut rows: Vec<_> =
            docs.filter(|doc| is_candidate(doc) && matches(&self.filter, doc)).cloned().collect();
        for stage in &self.stages {
            for step in &stage.steps {
                rows = rows.into_iter().filter_map(|row| step.apply(row, tables)).collect();
            }
            rows.sort_by(|a, b| order(stage.sort, a, b));
            rows.drain(..stage.skip.min(rows.len()));
            rows.truncate(stage.limit.unwrap_or(usize::MAX));
            if let Some((fields, kept)) = stage.project {
                for row in rows.iter_mut().filter_map(Value::as_object_mut) {
                    row.retain(|key, _| key == "_id" || fields.contains(&key.as_str()) == kept);
                }
            }
            if let Some(keys) = stage.group {
                rows = grouped(rows, keys);
            }
        }
        rows
    }
}
