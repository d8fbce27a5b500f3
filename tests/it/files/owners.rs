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
        ("t.db", "{\"_id\":1}\n"),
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
    assert_eq!(text("empty.fdb"), "{\"_id\":\"a\"}\n");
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

#[test]
fn in_a_folder_a_file_s_name_stands_for_the_rows_that_a_store_has_wrapped() {
    let folder = folder(&[
        ("a.db", r#"{"name":"a","nextID":4,"items":[]}"#),
        ("b.table", r#"{"index":{},"lastInsertId":4,"rows":[]}"#),
        ("c.json", r#"{"__version__":1,"storeData":{},"metaData":{}}"#),
    ]);
    let db = ok(Database::open(folder.path()));
    insert(&db, "a", json!({}));
    insert(&db, "b", json!({}));
    insert(&db, "c", json!({"id": "k"}));
    ok(db.close());
    let expected = json!({
        "a": {"name": "a", "nextID": 5, "items": [{"id": 4}]},
        "b": {"index": {"5": 0}, "lastInsertId": 5, "rows": [{"$idbID": 5}]},
        "c": {"__version__": 1, "storeData": {"k": {"id": "k"}}, "metaData": {}}
    });
    assert_eq!(ok(Database::open(folder.path())).at("").get().unwrap(), Some(expected));
}

const PETS: &str = "/collections/0/data";

#[test]
fn lokijs_s_numbers_and_indexes_follow_its_rows() {
    let index = json!({"kind": {"name": "kind", "dirty": false, "values": [0, 1]}});
    let written =
        after(loki(json!({"binaryIndices": index, "adaptiveBinaryIndices": true})), |db| {
            let pets = db.collection(PETS);
            ok(pets.insert_many([json!({"kind": "eel"}), json!({"kind": "ant"})]));
            ok(pets.remove_one(json!({"kind": "cat"})));
            ok(pets.update_one(json!({"kind": "dog"}), json!({"kind": "fox"})));
        });
    let pets = &written["collections"][0];
    assert_eq!((&pets["maxId"], &pets["idIndex"]), (&json!(6), &json!([2, 5, 6])));
    assert_eq!(pets["data"][0], json!({"kind": "fox", "meta": {}, "$loki": 2}));
    assert_eq!(pets["data"][2]["meta"]["revision"], 0);
    assert_eq!(
        [&pets["binaryIndices"]["kind"]["dirty"], &pets["adaptiveBinaryIndices"]],
        [true, false]
    );
}

#[test]
fn what_lokijs_could_not_follow_is_refused() {
    let contents = loki(json!({"uniqueNames": ["kind"]}));
    let written = after(contents.clone(), |db| {
        let pets = db.collection(PETS);
        assert_eq!(refused(pets.insert(json!({"kind": "cat"}))).kind(), ErrorKind::Duplicate);
        assert_says(refused(pets.insert(json!({"$loki": 1}))), &["LokiJS", "`$loki`"]);
    });
    assert_eq!(written, contents);
    after(contents, |db| {
        assert_says(refused(db.at("/collections/0/data/-").set(json!({}))), &["LokiJS", "`$loki`"]);
    });
    after(loki(json!({"DynamicViews": [{"name": "v"}]})), |db| {
        assert_says(refused(db.collection(PETS).remove_one(json!({}))), &["DynamicViews"]);
    });
}

#[test]
fn a_row_must_fit_db_json_s_fields() {
    let fields = json!([
        {"name": "id", "type": "id", "unique": true, "generated": true},
        {"name": "code", "type": "string", "regex": "^a", "regexFlags": "i", "maxLength": 2},
        {"name": "n", "type": "integer", "default": 7, "minValue": 0}
    ]);
    let table = json!({"name": "t", "updated": 1, "fields": fields, "entries": []});
    let written = after(json!({"name": "db", "version": "1", "tables": [table]}), |db| {
        for (doc, says) in [
            (json!({}), "`code` is missing"),
            (json!({"code": "b"}), "match `^a`"),
            (json!({"code": "abc"}), "maxLength"),
            (json!({"code": "a", "n": null}), "`integer`"),
            (json!({"code": "a", "n": -1}), "minValue"),
            (json!({"code": "a", "more": 1}), "no field `more`"),
        ] {
            assert_says(
                refused(db.collection("/tables/0/entries").insert(doc)),
                &["db-json", says],
            );
        }
        insert(db, "/tables/0/entries", json!({"code": "A"}));
    });
    let entry = &written["tables"][0]["entries"][0];
    assert_eq!((entry["id"].as_str().map(str::len), &entry["n"]), (Some(16), &json!(7)));
}

#[test]
fn sencillo_s_counts_and_indexes_span_its_buckets() {
    let users = json!({
        "__stats": {"inserted": 3, "total": 2}, "__id_map": {"1": "a", "3": "b"},
        "a": [{"n": "x", "_id": 1}], "b": [{"n": "y", "_id": 3}],
        "__secondary_indexes": {"n": {"x": [1], "y": [3]}}
    });
    let written = after(json!({"users": users}), |db| {
        ok(db.at("/users/b/0/n").set("x"));
        ok(db.transaction(|tx| {
            tx.collection("/users/a").insert(json!({"n": 7}))?;
            tx.collection("/users/new").insert(json!({}))
        }));
        ok(db.collection("/users/a").remove_one(json!({"_id": 1})));
        assert_says(
            refused(db.collection("/users/a").insert(json!({"_id": 3}))),
            &["another bucket"],
        );
    });
    let expected = json!({
        "__stats": {"inserted": 5, "total": 3}, "__id_map": {"3": "b", "4": "a", "5": "new"},
        "a": [{"n": 7, "_id": 4}], "b": [{"n": "x", "_id": 3}], "new": [{"_id": 5}],
        "__secondary_indexes": {"n": {"x": [3], "y": [], "7": [4]}}
    });
    assert_eq!(written["users"], expected);
}

#[test]
fn tinydb_s_tables_are_objects_with_numbers_for_keys() {
    let written = after(json!({"_default": {}, "old": {"7": {"n": 0}}}), |db| {
        for name in ["_default", "old", "new"] {
            insert(db, name, json!({"n": 1}));
        }
        assert_says(refused(db.collection("_default").insert(json!({"_id": "x"}))), &["TinyDB"]);
    });
    let one = json!({"1": {"n": 1}});
    assert_eq!(
        written,
        json!({"_default": one, "old": {"7": {"n": 0}, "8": {"n": 1}}, "new": one})
    );
}

#[test]
fn a_write_through_the_list_of_tables_keeps_the_books_or_is_refused() {
    let change = |db: &Database, update| db.collection("collections").update_one(json!({}), update);
    let written = after(loki(json!({})), |db| drop(ok(change(db, json!({"$pop": {"data": -1}})))));
    assert_eq!(written["collections"][0]["idIndex"], json!([2]));
    for (row, says) in
        [(json!({"kind": "eel"}), "`$loki`"), (json!({"kind": "cat", "$loki": 9}), "kind")]
    {
        after(loki(json!({"uniqueNames": ["kind"]})), |db| {
            assert_says(refused(change(db, json!({"$push": {"data": {"$each": [row]}}}))), &[says]);
        });
    }
}

#[test]
fn a_table_s_own_name_makes_no_collection_beside_the_store_s() {
    for (contents, place) in [
        (loki(json!({})), "`/collections/0/data`"),
        (json!({"name": "pets", "nextID": 1, "items": []}), "`items`"),
        (json!({"path": "x", "schemas": {"pets": {}}, "tables": {"pets": {}}}), "`/tables/pets`"),
        (json!({"a": {"__stats": {"inserted": 0, "total": 0}}}), "`/a/default`"),
    ] {
        after(contents, |db| {
            assert_says(refused(db.collection("pets").insert(json!({}))), &[place])
        });
    }
    let folder = sencillo_in_every_form();
    let db = ok(Database::open(folder.path().join("shards")));
    assert_says(refused(db.collection("users").insert(json!({}))), &["SencilloDB"]);
}

#[test]
fn an_empty_nedb_file_gets_its_dates_and_tinydb_s_named_tables_their_keys() {
    let file = Scratch::new("t.db", "");
    let db = file.open_still();
    insert(&db, "t", json!({"at": {"$date": 5}}));
    assert_eq!(rows(&db, "t")[0]["at"], json!({"$$date": 5}));

    after(json!({"users": {"1": {}}}), |db| {
        assert_says(refused(db.collection("users").insert(json!({"_id": "x"}))), &["TinyDB"]);
    });
    after(json!({"users": {"1": {}}, "version": 2}), |db| insert(db, "users", json!({"_id": "x"})));
}

#[test]
fn a_note_or_a_log_that_happens_to_be_json_is_no_collection() {
    let folder = folder(&[
        ("t.json", "[]"),
        ("notes.txt", r#"{"k": 1}"#),
        ("app.log", "{\"a\":1}\n{\"a\":2}\n"),
    ]);
    assert_eq!(ok(Database::open(folder.path())).collections().unwrap(), ["t"]);
    assert_eq!(ok(Options::new().check(folder.path())).left_out().len(), 2);
}
