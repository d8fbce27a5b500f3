//! A write leaves another store's file fit for that store. `.ci/stores` asks the stores themselves.

use rilldb::{Database, ErrorKind, Export, Format, Import, ImportMode, Options, Value, json};

use super::{Scratch, insert, rows, set};
use crate::support::{assert_says, ok, refused};

fn folder(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    folder
}

/// What the file holds after `work`.
fn after(contents: Value, work: impl FnOnce(&Database)) -> Value {
    let file = Scratch::new("db.json", contents.to_string());
    let db = file.open_still();
    work(&db);
    ok(db.close());
    file.json()
}

#[test]
fn pocketdb_s_next_id_is_used_and_moved_on() {
    let written = after(json!({"name": "t", "nextID": 7, "items": []}), |db| {
        ok(db.collection("items").insert_many([json!({}), json!({"id": 20}), json!({})]));
    });
    assert_eq!(
        written,
        json!({"name": "t", "nextID": 22, "items": [{"id": 7}, {"id": 20}, {"id": 21}]})
    );
}

#[test]
fn inlinedb_s_index_gives_each_row_s_position() {
    let table = json!({"index": {"1": 0, "3": 1}, "lastInsertId": 4, "rows": [{"$idbID": 1}, {"$idbID": 3}]});
    let written = after(table, |db| {
        insert(db, "rows", json!({}));
        ok(db.collection("rows").remove_one(json!({})));
    });
    let expected = json!({"index": {"3": 0, "5": 1}, "lastInsertId": 5, "rows": [{"$idbID": 3}, {"$idbID": 5}]});
    assert_eq!(written, expected);
}

#[test]
fn an_ordinary_file_gets_nobody_s_bookkeeping() {
    let plain = json!({
        "name": "shop", "index": {}, "maxId": 1, "__stats": {"total": 1},
        "items": [{"id": 1}], "rows": [{"id": 1}], "data": [{"id": 1}],
        "collections": [{"id": 1, "name": "Spring", "data": []}]
    });
    let mut expected = plain.clone();
    let written = after(plain, |db| {
        for name in ["items", "rows", "data", "collections"] {
            insert(db, name, json!({"a.b": 1}));
            expected[name].as_array_mut().unwrap().push(json!({"id": 2, "a.b": 1}));
        }
    });
    assert_eq!(written, expected);

    for (name, text) in [
        ("t.jsonl", "{\"_id\":\"Vj8AcEuZ6wIAaMtx\"}\n"),
        ("t.db", ""),
        ("t.db", "{\"_id\":1,\"$a\":1}\n"),
    ] {
        let file = Scratch::new(name, text);
        let db = file.open_still();
        insert(&db, "t", json!({}));
        insert(&db, "t", json!({"a.b": 1}));
    }
}

#[test]
fn what_nedb_could_not_load_is_refused_or_respelt() {
    for (name, text) in [
        ("t.db", "{\"_id\":\"Vj8AcEuZ6wIAaMtx\"}\n"),
        ("t.json", "{\"$$indexCreated\":{\"fieldName\":\"n\"}}\n{\"_id\":\"a\"}\n"),
    ] {
        let file = Scratch::new(name, text);
        let db = file.open_still();
        let docs = db.collection("t");
        assert_says(refused(docs.insert(json!({"a.b": 1}))), &["NeDB", "`a.b`", "rename"]);
        let update = json!({"$set": {"list": [{"x": {"$ref": 1}}]}});
        assert_says(refused(docs.update_one(json!({}), update)), &["`$ref`"]);
        insert(&db, "t", json!({"at": {"$date": "1970-01-01T00:00:01Z"}}));
        assert_eq!(rows(&db, "t")[1]["at"], json!({"$$date": 1000}));
    }
}

#[test]
fn nedb_s_unique_indexes_hold_in_a_folder_for_as_long_as_the_file_has_them() {
    let text = "{\"$$indexCreated\":{\"fieldName\":\"name\",\"unique\":true}}\n{\"_id\":\"a\",\"name\":\"ann\"}\n";
    let folder = folder(&[("users.fdb", text)]);
    let db = ok(super::still().open(folder.path()));
    let users = db.collection("users");
    assert_eq!(refused(users.insert(json!({"name": "ann"}))).kind(), ErrorKind::Duplicate);
    insert(&db, "users", json!({"name": "bo"}));
    let clash = users.update_one(json!({"name": "bo"}), json!({"$set": {"name": "ann"}}));
    assert_eq!(refused(clash).kind(), ErrorKind::Duplicate);
    ok(db.save());

    let path = folder.path().join("users.fdb");
    let saved = std::fs::read_to_string(&path).unwrap();
    assert!(saved.starts_with(text));
    std::fs::write(&path, saved + "{\"$$indexRemoved\":\"name\"}\n").unwrap();
    ok(db.reload());
    set(&db, "users", json!({"name": "bo"}), json!({"name": "ann"}));
}

#[test]
fn lokijs_s_list_of_collections_takes_no_rows() {
    let file = Scratch::new("db.json", loki(json!({})).to_string());
    let error = refused(file.open_still().collection("collections").insert(json!({"kind": "eel"})));
    assert_says(error, &["LokiJS", "/collections/0/data"]);
}

fn loki(more: Value) -> Value {
    let mut pets = json!({
        "name": "pets", "maxId": 4, "idIndex": [1, 2], "binaryIndices": {}, "DynamicViews": [],
        "data": [{"kind": "cat", "meta": {}, "$loki": 1}, {"kind": "dog", "meta": {}, "$loki": 2}]
    });
    pets.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    json!({"collections": [pets], "databaseVersion": 1.5})
}

#[test]
fn a_folder_takes_in_rows_under_any_name_and_check_names_the_rest() {
    let folder = folder(&[
        ("users", r#"[{"id": 1}]"#),
        ("pets.store", "{\"_id\":1}\n{\"_id\":2}\n"),
        ("empty.fdb", ""),
        ("notes.json", "[]"),
        ("notes.txt", r#"[{"id": 1}]"#),
        ("notes.json.aof", "{\"a\":1}\n"),
        ("old.bak", r#"[{"id": 1}]"#),
        ("pets.store~", "{\"_id\":1}\n"),
        ("README.md", "[a link](there)"),
        ("state.ms", r#"[{"a": "1"}, "b"]"#),
        (".secret.json", "[]"),
        (".gitignore", "*"),
        ("inner/t.json", "[]"),
    ]);
    let report = ok(Options::new().check(folder.path()));
    assert!(report.problems().is_empty(), "{:?}", report.problems());
    let found: Vec<_> = report.collections().iter().filter(|(_, n)| *n > 0).collect();
    assert_eq!(json!(found), json!([["pets", 2], ["users", 1]]));
    let left_out = [
        ".secret.json",
        "README.md",
        "inner",
        "notes.json.aof",
        "notes.txt",
        "old.bak",
        "pets.store~",
        "state.ms",
    ];
    assert_eq!(report.left_out().len(), left_out.len(), "{:?}", report.left_out());
    for (notice, name) in report.left_out().iter().zip(left_out) {
        assert_says(notice, &[&format!("{name} is left out")]);
    }

    let db = ok(Database::open(folder.path()));
    insert(&db, "users", json!({}));
    insert(&db, "empty", json!({"_id": "a"}));
    ok(db.close());
    let text = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(text("users"), r#"[{"id": 1}, {"id": 2}]"#);
    assert_says(text("empty.fdb"), &["_id"]);
}

const META: &str =
    r#"{"__stats":{"inserted":3,"total":2},"__id_map":{"1":"a","3":"b"},"__secondary_indexes":{}"#;
const LOG: &str = r#"{"op":"createMany","instructions":{"collection":"users","data":[{"n":0},{"n":2},{"n":3}]}}
{"op":"ensureIndex","instructions":{"collection":"users","field":"n"}}
{"op":"update","instructions":{"collection":"users","_id":1,"data":{"n":1}}}
{"op":"destroy","instructions":{"collection":"users","_id":2}}
"#;

fn sencillo_in_every_form() -> tempfile::TempDir {
    let (a, b) = (r#"[{"n":1,"_id":1}]"#, r#"[{"n":3,"_id":3}]"#);
    let users = format!(r#"{META},"a":{a},"b":{b}}}"#);
    folder(&[
        ("one.json", &format!(r#"{{"users":{users}}}"#)),
        ("folder/users.json", &users),
        ("shards/users/meta.json", &format!("{META}}}")),
        ("shards/users/shard_a.json", a),
        ("shards/users/shard_b.json", b),
        ("log.json", "{}"),
        ("log.json.aof", LOG),
    ])
}

fn imported(from: rilldb::Result<rilldb::Imported>) -> Value {
    let db = Database::memory();
    ok(from.unwrap().store(&db, ImportMode::Add));
    db.at("").get().unwrap().unwrap()
}

#[test]
fn sencillo_is_imported_in_every_form() {
    let folder = sencillo_in_every_form();
    for path in [
        "one.json",
        "folder",
        "folder/users.json",
        "shards",
        "shards/users",
        "log.json",
        "log.json.aof",
    ] {
        let found = imported(Import::new().read_file(folder.path().join(path)));
        assert_eq!(found, json!({"users": [{"n": 1, "_id": 1}, {"n": 3, "_id": 3}]}), "{path}");
    }
    let log = format!("{LOG}{}", r#"{"op":"dropIndex","instructions":{"index":"a"}}"#);
    std::fs::write(folder.path().join("log.json.aof"), log).unwrap();
    let error = Import::new().read_file(folder.path().join("log.json")).unwrap_err();
    assert_says(error, &["log.json.aof:5", "compact()"]);
}

#[test]
fn a_part_of_a_sencillo_database_says_so_and_takes_no_write() {
    let folder = sencillo_in_every_form();
    for path in ["log.json", "shards/users", "shards/users/shard_a.json"] {
        let path = folder.path().join(path);
        assert_says(&ok(Options::new().check(&path)).problems()[0], &["SencilloDB", "import"]);
        let db = ok(Database::open(&path));
        assert_says(refused(db.collection("shard_a").insert(json!({}))), &["SencilloDB", "import"]);
    }
}

#[test]
fn other_stores_rows_are_imported_without_their_bookkeeping() {
    for file in [
        json!({"path": "x", "schemas": {"t": {}}, "tables": {"t": {"a": {"id": "a"}}}}),
        json!({"__version__": 1, "storeData": {"a": {"id": "a"}}, "metaData": {}}),
        json!({"index": {}, "lastInsertId": 1, "rows": [{"id": "a"}]}),
    ] {
        let found = imported(Import::new().read("t.json", file.to_string().as_bytes()));
        assert_eq!(found, json!({"t": [{"id": "a"}]}), "{file}");
    }
}

#[test]
fn an_export_has_what_sencillo_and_db_json_demand() {
    let exported = |docs: Value, format| {
        let mut text = Vec::new();
        Export::rows("t", serde_json::from_value(docs).unwrap()).write(format, &mut text).unwrap();
        serde_json::from_slice::<Value>(&text).unwrap()
    };
    let expected = json!({"t": {
        "__stats": {"inserted": 6, "total": 2}, "__id_map": {"5": "default", "6": "default"},
        "default": [{"_id": 6}, {"_id": 5}]
    }});
    assert_eq!(exported(json!([{}, {"_id": 5}]), Format::Sencillo), expected);

    let file = exported(json!([{"n": 1, "tags": ["a"]}, {"n": 1.5}]), Format::DbJson);
    assert!(file["name"].is_string() && file["version"].is_string());
    let table = &file["tables"][0];
    assert_eq!([&table["fields"][0]["type"], &table["fields"][1]["type"]], ["number", "string"]);
    assert_eq!(table["entries"], json!([{"n": 1, "tags": "[\"a\"]"}, {"n": 1.5, "tags": ""}]));
}
