//! The files of the hidden folder. Their lines get valid checksums, or none would be parsed.

use std::fs;

use rilldb::{Database, block_on, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::files::{assert_shared, contents, open, scratch};
use crate::values::{lines, value};

const DATA: &[u8] =
    br#"{"a": [{"_id": 1, "n": 0}, {"_id": 2}], "b": [{"n": 1}, {"n": 1}], "v": 1}"#;
const HIDDEN: &str = ".db.json.rilldb";

fn journal_line(number: u64, record: &str) -> String {
    let rest = format!(" {number} {}", record.replace("\"HASH\"", &xxh3_64(DATA).to_string()));
    format!("{:016x}{rest}\n", xxh3_64(rest.as_bytes()))
}

/// Records, a line each: replayed, written after and saved. Those that no writer would make may be
/// refused at any step, but a write that was accepted must be there.
pub fn journal(records: &str) {
    let (folder, path) = scratch("db.json", DATA);
    let mut journal = "{\"rilldb\":2,\"lineage\":\"fuzz\",\"generation\":1}\n".to_owned();
    journal.extend((1..).zip(records.lines()).map(|(number, record)| journal_line(number, record)));
    let hidden = folder.path().join(HIDDEN);
    fs::create_dir(&hidden).unwrap();
    fs::write(hidden.join("journal"), journal).unwrap();

    let Ok(db) = open(&path) else { return };
    let _ = db.at("").get::<rilldb::Value>();
    let _ = block_on(db.displaced());
    let written = block_on(db.collection("new").insert(json!({"_id": 9})));
    if block_on(db.close()).is_ok() && written.is_ok() {
        assert!(open(&path).unwrap().collection("new").get(9).unwrap().is_some());
    }
}

/// Two values. In a document that is too large to be recorded whole, the patch from one to the other
/// gives another process the same.
pub fn patch(text: &str) {
    let [old, new] = lines(text).map(value);
    let file = json!({"a": [{"_id": 1, "padding": "x".repeat(5000), "v": old}]});
    let (_folder, path) = scratch("db.json", file.to_string().as_bytes());
    let Ok(db) = open(&path) else { return };
    if block_on(db.collection("a").update_one(1, json!({"$set": {"v": new}}))).is_ok() {
        assert_shared(&db, &path);
    }
}

/// Acknowledges all that waits, and gives the number of events.
async fn drain(db: &Database) -> rilldb::Result<usize> {
    let (mut consumer, mut events) = (db.consumer("c").await?, 0);
    while let Some(delivery) = consumer.recv_waiting().await? {
        events += delivery.events().len();
        consumer.ack(&delivery).await?;
    }
    Ok(events)
}

/// A line of `displaced.jsonl`, fields for a consumer's position, and the records of its snapshot.
/// None of them changes the data, and a consumer that is removed and made again works.
pub fn consumer(text: &str) {
    let [displaced, position] = lines(text);
    let snapshot: String = text.lines().skip(2).map(|record| journal_line(0, record)).collect();
    let (folder, path) = scratch("db.json", DATA);
    let db = open(&path).unwrap();
    block_on(drain(&db)).unwrap();
    block_on(db.collection("a").update_one(1, json!({"$inc": {"n": 1}}))).unwrap();
    let data = contents(&db);
    block_on(db.close()).unwrap();

    let hidden = folder.path().join(HIDDEN);
    fs::write(hidden.join("displaced.jsonl"), format!("{displaced}\n")).unwrap();
    for file in fs::read_dir(&hidden).unwrap().map(|file| file.unwrap().path()) {
        match file.file_name().unwrap().to_str().unwrap().strip_prefix("consumer-c.") {
            None | Some("lock") => {}
            Some("position") => {
                let mut json = value(&fs::read_to_string(&file).unwrap()[17..]);
                for (key, new) in value(position).as_object().into_iter().flatten() {
                    json[key] = new.clone();
                }
                let checksum = xxh3_64(json.to_string().as_bytes());
                fs::write(file, format!("{checksum:016x} {json}\n")).unwrap();
            }
            Some(_) => fs::write(file, &snapshot).unwrap(),
        }
    }

    let db = open(&path).unwrap();
    let _ = block_on(db.displaced());
    let _ = block_on(db.consumers());
    let _ = block_on(drain(&db));
    assert_eq!(contents(&db), data);
    block_on(db.remove_consumer("c")).unwrap();
    assert_eq!(block_on(drain(&db)).unwrap(), 0);
    block_on(db.collection("a").remove_one(2)).unwrap();
    assert_eq!(block_on(drain(&db)).unwrap(), 1);
}
