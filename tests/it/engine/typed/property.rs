//! Random typed writes over random stored forms.

use std::collections::{BTreeMap, BTreeSet};

use rilldb::{Database, Document, Update, Value, json};

use super::shapes::{Author, Record, UNKNOWN};
use crate::support::ok;

/// For each part and label, by its serial or text, the unknown field that it has.
fn unknown_fields(value: &Value, found: &mut BTreeMap<String, Value>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| unknown_fields(item, found)),
        Value::Object(fields) => {
            let names = ["serial", "code", "text"].map(|key| value[key].as_str());
            if let Some(name) = names.into_iter().flatten().find(|name| name.starts_with('s')) {
                found.insert(name.to_owned(), value[UNKNOWN].clone());
            }
            fields.values().for_each(|field| unknown_fields(field, found));
        }
        _ => {}
    }
}

/// The text of the other top-level fields, in their order.
fn text_without(doc: &Document, keys: &BTreeSet<&str>) -> Vec<String> {
    let others = doc.root().fields().filter(|(key, _)| !keys.contains(key));
    others.map(|(key, value)| format!("{key}: {value}")).collect()
}

fn write(db: &Database, road: u64, record: Record) {
    let docs = db.collection("docs");
    match road % 4 {
        0 => drop(ok(docs.typed::<Record>().save(record))),
        1 => drop(ok(docs.modify(json!({}), move |old: &mut Record| *old = record.clone()))),
        2 => drop(ok(db.transaction(|tx| tx.collection("docs").typed::<Record>().save(record)))),
        _ => drop(ok(db.transaction(|tx| {
            let update = Update::with(move |old: &mut Record| *old = record.clone());
            tx.collection("docs").update_one(json!({}), update)
        }))),
    }
}

#[test]
fn a_typed_write_reads_back_as_it_was_written_and_disturbs_nothing_else() {
    let db = Database::memory();
    let docs = db.collection("docs");
    for seed in 0..160 {
        let mut author = Author::new(seed);
        ok(docs.clear());
        ok(docs.insert(author.record()));
        for round in 0..2 {
            let before = docs.get(1).unwrap().unwrap();
            let mut wanted: Record = serde_json::from_str(&before.to_string()).unwrap();
            let mut touched = BTreeSet::new();
            for _ in 0..author.rng.usize(..6) {
                touched.extend(author.edit(&mut wanted));
            }
            write(&db, seed + round, wanted.clone());

            let after = docs.get(1).unwrap().unwrap();
            let story = format!("seed {seed}, {touched:?}\nbefore: {before}\nafter: {after}");
            let read = serde_json::from_str::<Record>(&after.to_string());
            assert_eq!(read.expect(&story), wanted, "{story}");
            assert_eq!(docs.typed::<Record>().get(1).unwrap(), Some(wanted), "{story}");
            assert_eq!(text_without(&after, &touched), text_without(&before, &touched), "{story}");

            let [mut had, mut has] = [BTreeMap::new(), BTreeMap::new()];
            unknown_fields(&before.to_value(), &mut had);
            unknown_fields(&after.to_value(), &mut has);
            for (name, unknown) in has.iter().filter(|(name, _)| had.contains_key(*name)) {
                assert_eq!(*unknown, had[name], "the unknown field of {name}; {story}");
            }
        }
    }
}
