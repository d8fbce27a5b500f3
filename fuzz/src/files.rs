//! Data files, what wraps and names them, and imports.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rilldb::{
    Database, Document, Export, Format, Import, ImportMode, Options, Result, Value, Watch,
    block_on, json,
};

use crate::values::{exact, lines, value};

/// Dated back, so that nobody waits for it to settle.
fn write_settled(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    fs::write(path, bytes)?;
    let file = File::options().write(true).open(path)?;
    file.set_modified(SystemTime::now() - Duration::from_secs(60))
}

/// A data file in a folder of its own.
pub fn scratch(name: &str, bytes: &[u8]) -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    write_settled(&path, bytes).unwrap();
    (folder, path)
}

/// With nothing happening in the background.
fn still() -> Options {
    Options::new().watch(Watch::Off).save_delay(Duration::from_secs(3600))
}

pub fn open(path: &Path) -> Result<Database> {
    block_on(still().open(path))
}

pub fn contents(db: &Database) -> Option<Document> {
    exact(&db.at("").get::<Value>().unwrap())
}

/// Another process reads the same from the journal, and then from the saved text.
pub fn assert_shared(db: &Database, path: &Path) {
    assert_eq!(contents(&open(path).unwrap()), contents(db), "from the journal");
    block_on(db.save()).unwrap();
    assert_eq!(contents(&open(path).unwrap()), contents(db), "from the saved text");
}

/// A file that opens can be written to, also in its nested rows.
pub fn edit_and_save(name: &str, bytes: &[u8]) {
    let (_folder, path) = scratch(name, bytes);
    let _ = block_on(Options::new().check(&path));
    let Ok(db) = open(&path) else { return };
    let places = db.places().into_iter().map(|(name, _)| name);
    for name in db.collections().unwrap().into_iter().chain(places).take(3) {
        let (docs, all) = (db.collection(&name), json!({}));
        // A write may be refused, by a NeDB file's unique index for one.
        let _ = match bytes.len() % 4 {
            0 => block_on(docs.remove_one(&all)).map(drop),
            1 => block_on(docs.insert(json!({"a": ["é\n", {"b": 1.5}]}))).map(drop),
            2 => block_on(docs.update_many(&all, json!({"$unset": {"a": 1}}))).map(drop),
            _ => block_on(docs.update_one(&all, json!({"$set": {"a": {"b": "日"}}}))).map(drop),
        };
    }
    assert_shared(&db, &path);
}

/// The bytes may also be two texts with `====` between them. Whatever they hold, the first can be
/// patched until it holds what the second does.
pub fn edit_and_turn_into_another(name: &str, bytes: &[u8]) {
    let Some(at) = bytes.windows(4).position(|window| window == b"====") else {
        return edit_and_save(name, bytes);
    };
    edit_and_save(name, &bytes[..at]);
    let (_first, path) = scratch(name, &bytes[..at]);
    let (_second, other) = scratch(name, &bytes[at + 4..]);
    let (Ok(db), Ok(other)) = (open(&path), open(&other)) else { return };
    let Some(wanted) = other.at("").get::<Value>().unwrap() else { return };
    // The layout may have no room for it.
    if block_on(db.at("").set(wanted)).is_ok() {
        assert_shared(&db, &path);
    }
}

/// The name of a file in a folder, a collection's name, and a value to split by. A row that was
/// accepted is found again under the same name.
pub fn folder(text: &str) {
    let [file, name, part] = lines(text);
    let folder = tempfile::tempdir().unwrap();
    // A name that leads out of the folder, or that the system refuses, is left out.
    if !file.contains(['/', '\\', ':']) {
        let _ = write_settled(&folder.path().join(file), b"[{\"_id\": 1}]");
    }
    let open = || block_on(still().split("split", "part").open(folder.path()));
    let Ok(db) = open() else { return };
    let row = json!({"_id": 2, "part": value(part)});
    for name in [name, "split"] {
        if block_on(db.collection(name).insert(&row)).is_ok() {
            block_on(db.save()).unwrap();
            let found = open().unwrap().collection(name).get(2).unwrap();
            assert_eq!(found, db.collection(name).get(2).unwrap());
            assert!(found.is_some());
        }
    }
}

/// Bytes to store in a compressed and encrypted file, and then to damage it with. It opens as it
/// was written or not at all, wherever it is changed or cut.
pub fn envelope(bytes: &[u8]) {
    let [place, length, mask @ ..] = bytes else { return };
    let folder = tempfile::tempdir().unwrap();
    let open = |path: &Path| block_on(still().key([7; 32]).open(path));
    let path = folder.path().join("db.json.gz");
    let db = open(&path).unwrap();
    block_on(db.at("/text").set(String::from_utf8_lossy(mask))).unwrap();
    block_on(db.save()).unwrap();

    let sealed = fs::read(&path).unwrap();
    let mut damaged = sealed.clone();
    for (byte, flip) in damaged.iter_mut().skip(usize::from(*place)).zip(mask) {
        *byte ^= flip;
    }
    // An empty file is an empty database.
    damaged.truncate(usize::from(*length) + 1);
    let (_other, path) = scratch("db.json.gz", &damaged);
    match open(&path) {
        Ok(copy) => assert!(damaged == sealed && contents(&copy) == contents(&db)),
        Err(error) => assert!(damaged != sealed, "{error}"),
    }
}

/// A file, a pointer and a value. It reads what serde_json's pointer does, a value that was set is
/// there, and so is a row that was inserted under the pointer as a collection's name.
pub fn pointer(text: &str) {
    let [file, pointer, new] = lines(text);
    let (_folder, path) = scratch("db.json", file.as_bytes());
    let Ok(db) = open(&path) else { return };
    let (place, new) = (db.at(pointer), value(new));
    let whole = db.at("").get::<Value>().unwrap().unwrap_or_default();
    if let (Some(theirs), Ok(ours)) = (whole.pointer(pointer), place.get::<Value>()) {
        // A large integer is an object only in a `Value`.
        assert!(ours.as_ref() == Some(theirs) || pointer.ends_with("$integer"));
    }
    let rows = db.collection(pointer);
    let count = || rows.find(json!({})).count();
    if let (Ok(before), Ok(_)) = (count(), block_on(rows.insert(json!({"n": 1})))) {
        assert_eq!(count().unwrap(), before + 1);
    }
    // A new object may be a row, which gains an id, and `-` moves on after an append.
    let is_scalar = !new.is_object() && !new.is_array();
    if block_on(place.set(&new)).is_ok() && is_scalar && !pointer.contains("/-") {
        assert_eq!(exact(&place.get::<Value>().unwrap()), exact(&Some(new)));
    }
    assert_shared(&db, &path);
}

fn imported(name: &str, bytes: &[u8]) -> Result<Database> {
    let (db, source) = (Database::memory(), Import::new().read(name, bytes)?);
    block_on(source.store(&db, ImportMode::Add))?;
    Ok(db)
}

/// The rows that were imported come back the same from JSON Lines, and as many from CSV.
pub fn import(name: &str, bytes: &[u8]) {
    let Ok(db) = imported(name, bytes) else { return };
    let Some(name) = db.collections().unwrap().pop() else { return };
    let rows = db.collection(&name).find(json!({})).all().unwrap();
    if rows.is_empty() {
        return;
    }
    let again = |file: &str| {
        let mut text = Vec::new();
        Export::rows("t", rows.clone()).write(Format::of_path(file).unwrap(), &mut text)?;
        imported(file, &text)?.collection("t").find(json!({})).all()
    };
    assert_eq!(again("t.jsonl").unwrap(), rows);
    // Import may refuse to guess. It leaves out blank rows, and takes an empty header for a title.
    let is_filled = |row: &Document| row.root().fields().all(|(key, _)| !key.trim().is_empty());
    if let Ok(table) = again("t.csv")
        && rows.iter().all(|row| is_filled(row) && !row.id().is_temporary())
    {
        assert_eq!(table.len(), rows.len());
    }
}
