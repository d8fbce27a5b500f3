//! What other clients may have stored that is no plain document in a plain collection.

use mongodb::bson::{DateTime, doc};
use rilldb::{Database, Document, ErrorKind, NoticeKind, json};

use super::ReplicaSet;
use crate::storage::{
    assert_says, everything, latest, ok, refused, rows, wait_for_notice, wait_until, watch,
};

fn with_every_kind_of_collection() -> ReplicaSet {
    let set = ReplicaSet::start(1);
    set.command(doc! {"create": "log", "capped": true, "size": 4096, "max": 2});
    set.command(doc! {"create": "weather", "timeseries": {"timeField": "at"}});
    set.command(doc! {"create": "seen", "viewOn": "docs", "pipeline": []});
    set.command(doc! {"insert": "docs", "documents": [{"_id": 1}]});
    set.command(doc! {"insert": "log", "documents": [{"_id": 1, "n": 1}]});
    set.command(doc! {"insert": "weather", "documents": [{"_id": 1, "at": DateTime::now()}]});
    set
}

#[test]
#[ignore = "needs mongod"]
fn a_capped_collection_is_followed_and_a_view_says_that_it_is_not() {
    let set = with_every_kind_of_collection();
    let db = ok(Database::open(set.url()));
    let mut notices = db.notices();
    let (mut log, mut later) = (watch(everything(&db, "log")), watch(everything(&db, "later")));
    set.command(doc! {"create": "later", "capped": true, "size": 4096});
    for name in ["log", "later"] {
        set.command(doc! {"insert": name, "documents": [{"_id": 2, "n": 2}, {"_id": 3, "n": 3}]});
        set.command(doc! {"update": name, "updates": [{"q": {"_id": 3}, "u": {"$inc": {"n": 1}}}]});
    }
    let last_two = json!([{"_id": 2, "n": 2}, {"_id": 3, "n": 4}]);
    wait_until(|| latest(&mut log) == last_two && latest(&mut later) == last_two);

    for (name, kind) in [("seen", "a view"), ("weather", "a time series")] {
        assert_eq!(everything(&db, name).count().unwrap(), 1);
        assert_says(wait_for_notice(&mut notices, NoticeKind::Warning), &[name, kind, "reload"]);
    }
    set.command(doc! {"insert": "docs", "documents": [{"_id": 2}]});
    ok(db.reload());
    assert_eq!(everything(&db, "seen").count().unwrap(), 2);
    for name in ["log", "seen", "weather"] {
        let error = refused(db.collection(name).insert(json!({"_id": 9})));
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
    }
}

#[cfg(feature = "cli")]
#[test]
#[ignore = "needs mongod"]
fn a_copy_has_all_that_it_does_not_name_as_left_out() {
    let (set, folder) = (with_every_kind_of_collection(), tempfile::tempdir().unwrap());
    let odd = [
        doc! {"_id": {"a": 1, "b": 2}},
        doc! {"_id": {"b": 2, "a": 1}},
        doc! {"_id": 7, "s": "~~"},
    ];
    set.garbled_command(doc! {"insert": "odd", "documents": &odd[..]});
    let copy = folder.path().join("copy.json");
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_rilldb"));
    let output = command.args(["copy", &set.url()]).arg(&copy).output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{said}");
    assert_says(said, &["`weather`", "`seen`", "document 7 is left out", "order of its keys"]);
    assert_eq!(
        serde_json::from_slice::<rilldb::Value>(&std::fs::read(copy).unwrap()).unwrap(),
        json!({"docs": [{"_id": 1}], "log": [{"_id": 1, "n": 1}], "odd": [{"_id": {"a": 1, "b": 2}}]})
    );
}

#[test]
#[ignore = "needs mongod"]
fn a_document_that_is_not_utf_8_is_left_out_and_harms_no_other() {
    let set = ReplicaSet::start(1);
    let db = ok(Database::open(set.url()));
    let (docs, mut notices) = (db.collection("docs"), db.notices());
    ok(docs.insert(json!({"_id": 0})));
    for (bad, named) in [
        (doc! {"_id": 1, "text": "~~"}, "document 1 "),
        (doc! {"_id": 2, "~~": 0}, "document 2 "),
        (doc! {"_id": "id~~"}, "document \"id"),
    ] {
        set.garbled_command(doc! {"insert": "docs", "documents": [bad]});
        ok(db.collection("other").insert(json!({})));
        wait_until(|| notices.try_recv().is_some_and(|notice| notice.to_string().contains(named)));
    }
    assert_eq!(rows(&everything(&ok(Database::open(set.url())), "docs")), json!([{"_id": 0}]));
    assert_eq!(refused(docs.insert(json!({"_id": 1}))).kind(), ErrorKind::Duplicate);

    let set_text = |id, text| {
        let update = doc! {"q": {"_id": id}, "u": {"$set": {"text": text}}};
        set.garbled_command(doc! {"update": "docs", "updates": [update]});
    };
    set_text(0, "~~");
    set_text(1, "mended");
    wait_until(|| rows(&everything(&db, "docs")) == json!([{"_id": 1, "text": "mended"}]));
    assert!(ok(db.drop_collection("docs")));
    assert_eq!(set.collections(), ["other"]);
}

#[test]
#[ignore = "needs mongod"]
fn a_rename_is_refused_while_it_would_lose_a_document_that_was_left_out() {
    let set = ReplicaSet::start(1);
    set.command(doc! {"insert": "docs", "documents": [{"_id": null}, {"_id": 1}]});
    let db = ok(Database::open(set.url()));
    assert_says(refused(db.rename_collection("docs", "moved")), &["left out would be lost"]);
    assert_eq!((set.stored("docs").len(), set.collections()), (2, vec!["docs".to_owned()]));

    set.command(doc! {"delete": "docs", "deletes": [{"q": {"_id": null}, "limit": 1}]});
    ok(db.rename_collection("docs", "moved"));
    assert_eq!((set.stored("moved").len(), set.collections()), (1, vec!["moved".to_owned()]));
}

#[test]
#[ignore = "needs mongod"]
fn ids_that_differ_only_in_the_order_of_their_keys_are_never_mixed_up() {
    let set = ReplicaSet::start(1);
    let (first, twin) = (doc! {"b": 2, "a": 1}, doc! {"a": 1, "b": 2});
    set.command(doc! {"insert": "docs", "documents": [{"_id": &first, "n": 1}]});
    let db = ok(Database::open(set.url()));
    let (docs, mut notices) = (db.collection("docs"), db.notices());
    let numbers = || {
        Vec::from_iter(
            rows(&everything(&db, "docs")).as_array().unwrap().iter().map(|doc| doc["n"].clone()),
        )
    };
    assert_eq!(numbers(), [1]);
    set.command(doc! {"insert": "docs", "documents": [{"_id": &twin, "n": 10}]});
    assert_says(wait_for_notice(&mut notices, NoticeKind::Warning), &["order of its keys"]);

    ok(docs.save(r#"{"_id": {"a": 1, "b": 2}, "n": 2}"#.parse::<Document>().unwrap()));
    ok(docs.update_one(json!({}), json!({"$inc": {"n": 1}})));
    assert_eq!(numbers(), [3]);
    let stored = set.stored("docs");
    assert_eq!(Vec::from_iter(stored.iter().map(|doc| doc.get_i32("n").unwrap())), [10, 3]);

    ok(docs.remove_one(json!({})));
    wait_until(|| numbers() == [10]);
}
