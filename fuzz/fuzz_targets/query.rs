//! A filter, an update, a projection and sort keys, a line each. An index changes no result.
#![no_main]

use rilldb::{Database, Value, block_on, json};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut lines = text.lines();
    let [filter, update, projection] = [(); 3]
        .map(|()| lines.next().and_then(|line| serde_json::from_str::<Value>(line).ok()))
        .map(|value| value.unwrap_or(json!({})));
    let sort = lines.next().unwrap_or_default();
    let [plain, indexed] = [&[][..], &["a", "b.c,-a"]].map(|indexes| {
        let docs = Database::memory().collection("docs");
        block_on(docs.insert_many([
            json!({"_id": 1, "a": 1, "b": {"c": "text"}}),
            json!({"_id": 2, "a": [1, 2.5, "é", null], "b": {"c": true}}),
            json!({"_id": 3, "a": u64::MAX, "b": [{"c": i64::MIN}, {"c": []}]}),
            json!({"_id": 4, "a": {"$date": "2020-01-01T00:00:00Z"}}),
        ]))
        .unwrap();
        indexes.iter().for_each(|index| block_on(docs.create_index(*index)).unwrap());
        let found = docs.find(&filter).sort(sort).project(projection.clone()).all().ok();
        let _ = block_on(docs.update_many(&filter, &update).upsert());
        found
    });
    assert_eq!(plain, indexed);
});
