//! Texts other than plain JSON keep their bytes too.

mod escapes;
mod json5;
mod property;
mod streams;
#[cfg(feature = "yaml")]
mod yaml;
#[cfg(feature = "yaml")]
mod yaml_texts;

use super::*;

/// A write at a JSON Pointer: the JSON to set, or `""` to delete.
type Write<'w> = (&'w str, &'w str);

#[track_caller]
fn apply(db: &Database, (pointer, json): Write<'_>) {
    if json.is_empty() {
        assert!(block_on(db.at(pointer).delete()).unwrap());
    } else {
        let value = serde_json::value::RawValue::from_string(json.to_owned()).unwrap();
        block_on(db.at(pointer).set(value)).unwrap();
    }
}

fn everything(db: &Database) -> Value {
    db.at("").get::<Value>().unwrap().unwrap_or_default()
}

/// The text after one save of these writes, and the notices that it raised.
#[track_caller]
fn saved(name: &str, before: &str, writes: &[Write<'_>]) -> (String, Vec<Notice>) {
    let file = Scratch::missing(name);
    file.write_settled(before);
    let db = file.open_still();
    let mut notices = db.notices();
    drain(&mut notices);
    for write in writes {
        apply(&db, *write);
    }
    block_on(db.save()).unwrap();
    (file.text(), drain(&mut notices))
}

/// Each case is a write, and the one replacement that it must make in the text.
#[track_caller]
fn assert_changes(name: &str, before: &str, cases: &[(Write<'_>, &str, &str)]) {
    for (write, from, to) in cases {
        assert_eq!(before.matches(from).count(), 1, "{from:?}");
        assert_eq!(saved(name, before, &[*write]).0, before.replace(from, to), "{write:?}");
    }
}

#[track_caller]
fn refusal(name: &str, text: &str) -> String {
    let file = Scratch::missing(name);
    file.write_settled(text);
    block_on(Database::open(&file.path)).unwrap_err().to_string()
}

#[test]
fn import_reads_what_opens_as_a_database() {
    let mut texts = vec![
        ("t.json5", "[{id: 1}, {id: 0x2,},]"),
        ("t.txt", "// Mine.\n{t: [{id: 1}, {'id': 2}]}"),
        ("t.json", "{\n\t\"id\": 1\n}\n{\n\t\"id\": 2\n}\n"),
    ];
    texts.extend(cfg!(feature = "yaml").then_some(("t.yaml", "# Mine.\r- id: 1\r- id: 2\r")));
    for (name, text) in texts {
        let (db, imported) =
            (Database::memory(), rilldb::Import::new().read(name, text.as_bytes()));
        block_on(imported.unwrap().store(&db, rilldb::ImportMode::Add)).unwrap();
        assert_eq!(rows(&db, "t"), json!([{"id": 1}, {"id": 2}]), "{name}");
        assert_eq!(rows(&Scratch::new(name, text).open_still(), "t"), rows(&db, "t"), "{name}");
    }
}
