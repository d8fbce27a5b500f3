//! Rows below the top level.

mod merging;
mod models;
mod property;

use rilldb::{ErrorKind, Import, ImportMode, Index, Join, Live};

use super::*;
use crate::support::{assert_says, ok, refused};

fn whole(db: &Database) -> Value {
    db.at("").get().unwrap().unwrap()
}

fn latest(live: &mut Live<Document>) -> &[Document] {
    while live.try_recv().is_some() {}
    live.rows()
}

fn holding(data: Value) -> Database {
    ok(Options::new().defaults(data).memory())
}

const API: &str = r#"{
  "status": "ok", // as it came
  "data": {
    "items": [
      {"id": 1, "price": 1.10},
      null,
      {"id": 2, "price": 2.50} // on sale
    ],
    "users": {
      "ann": {"age": 30},
      "bo": {"age": 4e1, "_id": "bo"}
    }
  }
}
"#;

#[test]
fn a_write_changes_only_its_own_line() {
    let file = Scratch::new("api.json", API);
    let db = file.open_still();
    let mut expected = API.to_owned();
    let mut saved = |old: &str, new: &str| {
        ok(db.save());
        expected = expected.replace(old, new);
        assert_eq!(file.text(), expected);
    };
    set(&db, "/data/items", json!({"id": 2}), json!({"price": 3}));
    saved("2.50", "3");
    set(&db, "/data/users", json!({"_id": "ann"}), json!({"age": 31}));
    saved("30", "31");
    insert(&db, "/data/users", json!({"_id": "cy", "age": 5}));
    saved("\"bo\"}\n", "\"bo\"},\n      \"cy\": {\"age\": 5}\n");
    ok(db.collection("/data/items").remove_one(json!({"id": 1})));
    saved("      {\"id\": 1, \"price\": 1.10},\n", "");
    assert_eq!(rows(&db, "/data/items"), json!([{"id": 2, "price": 3}]));
}

#[test]
fn a_row_is_journalled_alone_and_not_with_the_value_around_it() {
    let items: Vec<_> = (0..500).map(|id| json!({"id": id, "n": 0})).collect();
    let file = Scratch::new("db.json", json!({"data": {"items": items, "count": 0}}).to_string());
    let db = file.open_still();
    set(&db, "/data/items", json!({"id": 7}), json!({"n": 1}));
    ok(db.at("/data/count").set(1));
    ok(db.at("/data/items/8/n").set(1));
    assert_says(file.journal(), &[r#""in":"/data/items""#, r#""before":{"id":8,"n":0}"#]);
    assert!(file.journal().len() < 1500, "{}", file.journal());
}

#[test]
fn plain_names_read_objects_of_objects_and_lists_with_holes() {
    let text = r#"{"_default": {"1": {"a": 1}}, "users": [null, {"a": 2}], "todos": [{"id": 1}]}"#;
    let file = Scratch::new("db.json", text);
    let db = file.open_still();
    assert_eq!(rows(&db, "_default"), json!([{"_id": "1", "a": 1}]));
    assert_eq!(rows(&db, "/_default"), rows(&db, "_default"));
    assert_eq!(rows(&db, "users"), json!([{"a": 2}]));
    insert(&db, "/todos", json!({}));
    assert_eq!(rows(&db, "todos"), json!([{"id": 1}, {"id": 2}]));
    assert_eq!(db.collections().unwrap(), ["todos"]);
    assert_eq!(db.places(), [("_default".to_owned(), 1), ("users".to_owned(), 1)]);
    assert!(drain(&mut db.notices()).is_empty());
}

#[test]
fn a_key_that_is_spelled_like_the_pointer_wins() {
    let data = json!({"/a/b": [{"id": 1}], "a": {"b": [{"id": 2}]}, "/c": {"k": {}}, "c": [{}]});
    let db = holding(data);
    insert(&db, "/a/b", json!({"id": 3}));
    assert_eq!(rows(&db, "/a/b"), json!([{"id": 1}, {"id": 3}]));
    assert_eq!(rows(&db, "/c"), json!([{"_id": "k"}]));
    assert_eq!(whole(&db)["a"], json!({"b": [{"id": 2}]}));
}

#[test]
fn a_pointer_to_nowhere_is_empty_until_the_first_insert_makes_its_parents() {
    let db = holding(json!({"n": 1, "list": [1]}));
    let mut live =
        db.collection("/a/b~1c/d").find(json!({})).debounce(Duration::ZERO).live().unwrap();
    assert_eq!((latest(&mut live).len(), db.seq()), (0, 1));
    insert(&db, "/a/b~1c/d", json!({"id": 1}));
    assert_eq!(latest(&mut live).len(), 1);
    assert_eq!(whole(&db)["a"], json!({"b/c": {"d": [{"id": 1}]}}));

    let insert = |name| refused(db.collection(name).insert(json!({})));
    assert_says(insert("/n/x"), &["cannot be put inside a number"]);
    assert_says(insert("/a/b~1c"), &["`/a/b~1c` is no collection"]);
    assert_says(insert("/a/~2"), &["is no path"]);
    assert_says(insert("/$rilldb/x"), &["is no collection"]);
    assert_eq!(db.seq(), 2);
}

#[test]
fn places_stand_in_where_there_is_no_collection() {
    let found = |data: Value| holding(data).collections().unwrap();
    let har = json!({"log": {"creator": {"name": "x"}, "pages": [], "entries": [{"h": [{}]}]}});
    assert_eq!(found(har), ["/log/entries"]);
    assert_eq!(found(json!({"_default": {"1": {"a": 1}}})), ["_default"]);
    let firebase = json!({
        "users": {"ann": {"age": 1, "posts": {"p1": {"t": 1}}}, "bo": {"age": 2}},
        "chat": {"lobby": {"-Nx1": {"text": "hi"}}},
    });
    assert_eq!(found(firebase), ["/chat/lobby", "users"]);
    assert_eq!(found(json!({"data": {"items": []}})), ["/data/items"]);
    assert_eq!(found(json!({"todos": [], "data": {"items": [{}]}})), ["todos"]);
    assert!(found(json!({"theme": {"dark": true}})).is_empty());

    let loki = holding(json!({"collections": [{"name": "users", "data": [{"a": 1}]}]}));
    assert_eq!(loki.places(), [("/collections/0/data".to_owned(), 1)]);
    let report = ok(Options::new().check(&Scratch::new("api.json", API).path));
    assert_eq!(report.places(), [("/data/items".to_owned(), 2), ("/data/users".to_owned(), 2)]);
}

#[test]
fn joins_and_indexes_work_as_at_the_top() {
    let db =
        holding(json!({"d": {"posts": [{"id": 1, "by": "ann"}], "users": {"ann": {"age": 3}}}}));
    let (posts, users) = (db.collection("/d/posts"), db.collection("/d/users"));
    let joined = || posts.find(json!({})).join(Join::one(&users, "by", "_id"));
    assert_eq!(joined().all().unwrap()[0].to_value()["by"]["age"], 3);
    let mut live = joined().debounce(Duration::ZERO).live().unwrap();
    ok(db.at("/d/users/ann/age").set(4));
    assert_eq!(latest(&mut live)[0].to_value()["by"]["age"], 4);

    ok(posts.create_index(Index::on("by").unique()));
    assert_eq!(refused(posts.insert(json!({"by": "ann"}))).kind(), ErrorKind::Duplicate);
    let twin = json!({"id": 2, "by": "ann"});
    assert_eq!(refused(db.at("/d/posts").append(twin)).kind(), ErrorKind::Duplicate);
}

#[test]
fn a_commit_names_the_value_around_its_rows() {
    let db = holding(json!({"data": {"items": []}}));
    let mut changes = db.changes();
    insert(&db, "/data/items", json!({"id": 1}));
    let commit = changes.try_recv().unwrap().unwrap();
    assert_eq!(commit.changes()[0].collection(), "/data/items");
    assert_eq!(commit.values().collect::<Vec<_>>(), ["data"]);
}

#[test]
fn an_earlier_write_is_reverted_without_the_later_ones() {
    for name in ["/data/items", "/posts/0/items"] {
        let db =
            holding(json!({"data": {"items": [{"id": 1}]}, "posts": [{"items": [{"id": 1}]}]}));
        let mut changes = db.changes();
        insert(&db, name, json!({"id": 2}));
        insert(&db, name, json!({"id": 3}));
        ok(db.revert(&changes.try_recv().unwrap().unwrap()));
        assert_eq!(rows(&db, name), json!([{"id": 1}, {"id": 3}]));
    }
}

#[test]
fn rows_are_renamed_and_dropped_in_their_places() {
    let db = holding(json!({"todos": [{"id": 1}], "old": {"n": 1}}));
    ok(db.rename_collection("todos", "/old/todos"));
    assert_eq!(whole(&db), json!({"old": {"n": 1, "todos": [{"id": 1}]}}));
    assert_eq!(refused(db.rename_collection("/old/todos", "/old/n")).kind(), ErrorKind::Duplicate);
    ok(db.rename_collection("/old/todos", "/new/todos"));
    assert!(ok(db.drop_collection("/new/todos")) && !ok(db.drop_collection("/new/todos")));
    assert_eq!(whole(&db), json!({"old": {"n": 1}, "new": {}}));
}

#[test]
fn a_file_that_is_one_collection_has_places_in_its_rows() {
    let file = Scratch::new("orders.json", r#"[{"id": 1, "lines": [{"id": 1}]}]"#);
    let db = file.open_still();
    insert(&db, "/0/lines", json!({}));
    ok(db.save());
    assert_eq!(file.text(), r#"[{"id": 1, "lines": [{"id": 1}, {"id": 2}]}]"#);
}

#[test]
fn a_place_that_was_let_go_comes_back_as_it_was() {
    let rooms: serde_json::Map<_, _> = (0..600).map(|n| (format!("r{n}"), json!([]))).collect();
    let db = holding(json!({"rooms": rooms}));
    let mut live =
        db.collection("/rooms/r0").find(json!({})).debounce(Duration::ZERO).live_count().unwrap();
    for n in 0..600 {
        let name = format!("/rooms/r{n}");
        assert_eq!(rows(&db, &name), json!([]));
        insert(&db, &name, json!({"id": n}));
    }
    insert(&db, "/rooms/r0", json!({}));
    while live.try_recv().is_some() {}
    assert_eq!((*live.get(), rows(&db, "/rooms/r1")), (2, json!([{"id": 1}])));
}

#[test]
fn the_limit_on_a_document_is_for_each_row() {
    let items: Vec<_> = (0..50).map(|id| json!({"id": id})).collect();
    let file = Scratch::new("db.json", json!({"data": {"items": items}}).to_string());
    let db = file.open_with(still().max_document_size(100));
    insert(&db, "/data/items", json!({}));
    let large = json!({"text": "x".repeat(100)});
    assert_eq!(refused(db.collection("/data/items").insert(large)).kind(), ErrorKind::Limit);
    let deep = (0..98).fold(json!(1), |inner, _| json!({"a": inner}));
    ok(db.save());
    let db = file.open_still();
    assert_eq!(refused(db.collection("/data/items").insert(deep)).kind(), ErrorKind::Limit);
}

#[test]
fn an_import_finds_the_same_rows() {
    let import = |reader: Import, text: &str| {
        let (db, read) = (Database::memory(), reader.read("in.json", text.as_bytes()).unwrap());
        ok(read.store(&db, ImportMode::Add));
        (whole(&db), read.warnings().iter().map(Notice::to_string).collect::<String>())
    };
    let tiny = r#"{"_default": {"1": {"a": 1}, "2": {"a": 2}}}"#;
    let table = json!([{"_id": "1", "a": 1}, {"_id": "2", "a": 2}]);
    assert_eq!(import(Import::new(), tiny), (json!({"_default": table}), String::new()));
    assert_eq!(import(Import::new().collection("fruit"), tiny).0, json!({"fruit": table}));

    let api = r#"{"ok": true, "data": {"page": 1, "items": [{"id": 1}]}}"#;
    assert_eq!(import(Import::new(), api).0, doc(api).to_value());
    let (items, warning) = import(Import::new().collection("/data/items"), API);
    assert_eq!(items["data"]["items"].as_array().map(Vec::len), Some(2));
    assert_says(warning, &["1 `null`"]);

    let (one, warning) = import(Import::new(), r#"{"id": 1, "data": {"items": [{"id": 2}]}}"#);
    assert_eq!(one["in"][0]["id"], 1);
    assert_says(warning, &["one document", "`/data/items`"]);
}

#[test]
fn a_live_query_goes_on_when_its_list_becomes_an_object() {
    let db = holding(json!({"users": [{"id": 1}]}));
    let mut live = db.collection("users").find(json!({})).debounce(Duration::ZERO).live().unwrap();
    ok(db.at("/users").set(json!({"ann": {}})));
    assert_eq!(latest(&mut live), [json!({"_id": "ann"})]);
}

#[test]
fn an_import_takes_the_rows_that_were_asked_for_or_none() {
    let read = |name: &str, text: &str| Import::new().collection(name).read("in", text.as_bytes());
    let items = r#""data": {"items": [{"id": 1}, {"id": 2}]}"#;
    for (name, beside) in [("items", "[]"), ("items", "[{}]"), ("mine", "[]")] {
        assert_eq!(read(name, &format!(r#"{{"links": {beside}, {items}}}"#)).unwrap().count(), 2);
    }
    assert_says(read("/data/typo", &format!("{{{items}}}")).unwrap_err(), &["`/data/items`"]);
}
