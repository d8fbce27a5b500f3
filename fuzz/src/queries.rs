//! Filters, updates, joins, groups, searches and times.

use std::time::Duration;

use rilldb::{
    Collection, Cursor, Database, Document, Filter, Group, Index, Join, Value, block_on, field,
    json,
};

use crate::values::{exact, lines, value};

/// Rows of many shapes. Their times are years from the present, so `$now` gives the same twice.
pub fn sample() -> Database {
    let db = Database::memory();
    let docs = json!([
        {"_id": 1, "a": 1, "b": {"c": "text"}, "at": "2001-02-03 04:05", "Long Name": "Zürich"},
        {"_id": 2, "a": [1, 2.5, "é", null], "b": {"c": true}, "at": 981173100},
        {"_id": 3, "a": u64::MAX, "b": [{"c": i64::MIN}, {"c": []}], "n": {"$numberDecimal": "1.5"}},
        {"_id": 4, "a": {"$date": "2020-01-01T00:00:00Z"}, "at": "2020-01-01T00:00:00+01:00"},
    ]);
    block_on(db.collection("docs").insert_many(docs.as_array().unwrap())).unwrap();
    let notes = [json!({"id": 1, "docId": 1, "text": "Tea"}), json!({"id": 2, "docId": 3})];
    block_on(db.collection("notes").insert_many(notes)).unwrap();
    block_on(db.at("/profile").set(json!({"name": "Ann", "rows": [{"id": 1}]}))).unwrap();
    db
}

fn add_indexes(docs: &Collection) {
    for index in [Index::on("a"), Index::on("b.c,-a"), Index::on("at"), Index::text("$**")] {
        block_on(docs.create_index(index)).unwrap();
    }
}

/// The rows that `matches` passes are those that a scan finds, and those that the indexes do.
fn assert_found_alike(docs: &Collection, filter: &Filter) {
    let Ok(scanned) = docs.find(filter.clone()).all() else { return };
    let mut passed = docs.find(json!({})).all().unwrap();
    passed.retain(|doc| filter.matches(doc).unwrap());
    assert_eq!(scanned, passed);
    add_indexes(docs);
    assert_eq!(docs.find(filter.clone()).all().unwrap(), passed);
}

fn cursor_of(db: &Database, filter: &Value, steps: &Value) -> Cursor {
    let mut cursor = db.collection("docs").find(filter);
    if let Some(join) = steps.get("join") {
        cursor = cursor.join(Join::from_json(db, join));
    }
    if let Some(path) = steps["unwind"].as_str() {
        cursor = cursor.unwind(path);
    }
    if let Some(group) = steps.get("group") {
        cursor = cursor.group(Group::from_json(group));
    }
    if let Some(Ok(collation)) = steps["collation"].as_str().map(str::parse) {
        cursor = cursor.collate(collation);
    }
    if let Some(keys) = steps["sort"].as_str() {
        cursor = cursor.sort(keys);
    }
    if let Some(fields) = steps.get("project") {
        cursor = cursor.project(fields.clone());
    }
    cursor
}

/// A filter, an update and further steps. Indexes change no result, an update that fails changes
/// nothing, and after it the live query has what the query gives.
pub fn query(text: &str) {
    let [filter, update, steps] = lines(text).map(value);
    assert_found_alike(&sample().collection("docs"), &Filter::from(&filter));

    let db = sample();
    let (docs, cursor) = (db.collection("docs"), cursor_of(&db, &filter, &steps));
    let scanned = cursor.all().ok();
    add_indexes(&docs);
    assert_eq!(cursor.all().ok(), scanned);

    let live = cursor.clone().debounce(Duration::ZERO).live();
    let before = docs.find(json!({})).all().unwrap();
    if block_on(docs.update_many(&filter, &update).upsert()).is_err() {
        assert_eq!(docs.find(json!({})).all().unwrap(), before);
    }
    // A row that is stamped now may leave the result between the two readings.
    if let (Ok(mut live), Ok(rows), false) = (live, cursor.all(), text.contains("$currentDate")) {
        while live.try_recv().is_some() {}
        assert!(live.error().is_some() || live.rows() == rows, "{:?} for {rows:?}", live.rows());
    }
}

/// What is typed into the filter box, and a zone. The filter that it gives runs, and means the same
/// when it is typed as JSON.
pub fn filter_text(text: &str) {
    let [typed, zone] = lines(text);
    let docs = sample().collection("docs");
    let Ok(filter) = docs.parse_filter(typed, zone) else { return };
    docs.find(&filter).all().unwrap();
    assert_eq!(exact(&docs.parse_filter(&filter.to_string(), zone).unwrap()), exact(&filter));
    assert_found_alike(&docs, &filter.into());
}

/// Texts, a line each, of which the first is searched for. It finds itself, and the index gives the
/// same rows in the same order.
pub fn search(text: &str) {
    let [wanted] = lines(text);
    let docs = Database::memory().collection("docs");
    let rows = text.lines().enumerate().map(|(id, line)| json!({"_id": id, "text": line}));
    block_on(docs.insert_many(rows)).unwrap();
    let cursor = docs.find(Filter::search(wanted)).sort("-$relevance");
    let Ok(scanned) = cursor.all() else { return };
    assert!(text.is_empty() || scanned.iter().any(|doc| doc["_id"] == 0));
    block_on(docs.create_index(Index::text("text"))).unwrap();
    assert_eq!(cursor.all().unwrap(), scanned);
}

fn bucket_of(at: &Value, bucket: &Value) -> Option<Value> {
    let docs = Database::memory().collection("docs");
    block_on(docs.insert(json!({"at": at}))).ok()?;
    let groups = docs.find(json!({})).group(Group::from_json(&json!({"bucket": bucket})));
    Some(groups.first().ok()??["_id"].to_value()).filter(|key| !key.is_null())
}

/// A time or a number, a bucket, and a duration. A bucket starts no later than what is in it, and its
/// start is in it. A time is on one side of any moment.
pub fn time(text: &str) {
    let [at, bucket, duration] = lines(text);
    let (at, bucket) = (value(at), value(bucket));
    // A condition on an array holds if it does for any item.
    let (Ok(doc), false) = (Document::try_from(json!({"at": at})), at.is_array()) else { return };
    let holds = |filter: Filter| filter.matches(&doc).unwrap_or(false);
    assert!(!(holds(field("at").lt_now(duration)) && holds(field("at").gt_now(duration))));

    let Some(start) = bucket_of(&at, &bucket) else { return };
    // A format reads texts in a way of its own, and a far year is no ISO 8601 text.
    let is_far = start.as_str().is_some_and(|start| start.starts_with(['-', '+']));
    if bucket.get("format").is_some() || is_far {
        return;
    }
    let bound = if start.is_string() { json!({"$time": start}) } else { start.clone() };
    assert!(!holds(json!({"at": {"$lt": bound}}).into()), "{start}");
    assert_eq!(exact(&bucket_of(&start, &bucket)), exact(&start));
}
