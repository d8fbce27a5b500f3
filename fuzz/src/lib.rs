//! What the targets that work on files share.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rilldb::{Database, Document, Options, Result, Value, Watch, block_on, json};

/// A data file in a folder of its own, dated back so that nobody waits for it to settle.
pub fn scratch(name: &str, bytes: &[u8]) -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    fs::write(&path, bytes).unwrap();
    let file = File::options().write(true).open(&path).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();
    (folder, path)
}

/// With nothing happening in the background.
pub fn open(path: &Path) -> Result<Database> {
    block_on(Options::new().watch(Watch::Off).save_delay(Duration::from_secs(3600)).open(path))
}

/// Everything in the database, in a form in which `1.0` equals `1`.
pub fn contents(db: &Database) -> Option<Document> {
    Document::try_from(json!({"all": db.at("").get::<Value>().unwrap()})).ok()
}

/// A file that opens can be written to, and another process then reads the same from the journal
/// and from the saved text.
pub fn edit_and_save(name: &str, bytes: &[u8]) {
    let (_folder, path) = scratch(name, bytes);
    let _ = block_on(Options::new().check(&path));
    let Ok(db) = open(&path) else { return };
    for name in db.collections().unwrap().iter().take(3) {
        let (docs, all) = (db.collection(name), json!({}));
        // A write may be refused, by a NeDB file's unique index for one.
        let _ = match bytes.len() % 4 {
            0 => block_on(docs.remove_one(&all)).map(drop),
            1 => block_on(docs.insert(json!({"a": ["é\n", {"b": 1.5}]}))).map(drop),
            2 => block_on(docs.update_many(&all, json!({"$unset": {"a": 1}}))).map(drop),
            _ => block_on(docs.update_one(&all, json!({"$set": {"a": {"b": "日"}}}))).map(drop),
        };
    }
    assert_eq!(contents(&open(&path).unwrap()), contents(&db), "from the journal");
    block_on(db.save()).unwrap();
    assert_eq!(contents(&open(&path).unwrap()), contents(&db), "from the saved text");
}

/// The bytes are two texts with `====` between them. Whatever they hold, the first can be patched
/// until it holds what the second does.
pub fn turn_into_another(name: &str, bytes: &[u8]) {
    let Some(at) = bytes.windows(4).position(|window| window == b"====") else { return };
    let (_first, path) = scratch(name, &bytes[..at]);
    let (_second, other) = scratch(name, &bytes[at + 4..]);
    let (Ok(db), Ok(other)) = (open(&path), open(&other)) else { return };
    let Some(wanted) = other.at("").get::<Value>().unwrap() else { return };
    // The layout may have no room for it.
    if block_on(db.at("").set(wanted)).is_ok() {
        block_on(db.save()).unwrap();
        assert_eq!(contents(&open(&path).unwrap()), contents(&db));
    }
}
