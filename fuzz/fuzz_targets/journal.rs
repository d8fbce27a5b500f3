//! Any records, a line each, behind valid checksums: replayed, written after and saved.
#![no_main]

use rilldb::{block_on, json};
use rilldb_fuzz::{contents, open, scratch};
use xxhash_rust::xxh3::xxh3_64;

const DATA: &[u8] =
    br#"{"a": [{"_id": 1, "n": 0}, {"_id": 2}], "b": [{"n": 1}, {"n": 1}], "v": 1}"#;

libfuzzer_sys::fuzz_target!(|records: &str| {
    let (folder, path) = scratch("db.json", DATA);
    let mut journal = "{\"rilldb\":2,\"lineage\":\"fuzz\",\"generation\":1}\n".to_owned();
    for (number, record) in (1..).zip(records.lines()) {
        let rest = format!(" {number} {}", record.replace("HASH", &xxh3_64(DATA).to_string()));
        journal += &format!("{:016x}{rest}\n", xxh3_64(rest.as_bytes()));
    }
    let hidden = folder.path().join(".db.json.rilldb");
    std::fs::create_dir(&hidden).unwrap();
    std::fs::write(hidden.join("journal"), journal).unwrap();

    // Records that no writer would make may be refused at any step, but must not panic or hang.
    let Ok(db) = open(&path) else { return };
    contents(&db);
    let _ = block_on(db.displaced());
    let _ = block_on(db.collection("a").insert(json!({"_id": 9})));
    let _ = block_on(db.close());
    let _ = open(&path);
});
