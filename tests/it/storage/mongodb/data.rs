//! Documents, indexes and collections that are shared with other clients.

use mongodb::bson::spec::BinarySubtype;
use mongodb::bson::{Binary, Bson, DateTime, Decimal128, Timestamp, doc, oid::ObjectId};
use rilldb::{Database, ErrorKind, Index, Options, Origin, Watch, json};

use super::ReplicaSet;
use crate::storage::{assert_says, everything, latest, ok, refused, rows, wait_until, watch};

#[test]
#[ignore = "needs mongod"]
fn bson_types_are_extended_json_and_survive_an_update() {
    let set = ReplicaSet::start(1);
    let (hex, price) = ("0123456789abcdef01234567", "1.10".parse::<Decimal128>().unwrap());
    let mut stored = doc! {
        "_id": hex.parse::<ObjectId>().unwrap(), "at": DateTime::from_millis(1500),
        "old": DateTime::from_millis(-1), "bytes": Binary { subtype: BinarySubtype::Generic, bytes: vec![1, 2, 3] },
        "price": price, "long": 5_i64, "whole": 2.0, "far": f64::NEG_INFINITY, "top": Bson::MaxKey,
        "stamp": Timestamp { time: 1, increment: 2 }, "literal": {"$oid": hex},
    };
    set.command(doc! {"insert": "docs", "documents": [&stored]});
    let db = ok(Database::open(set.url()));
    assert_eq!(
        db.collection("docs").find(json!({})).all().unwrap_err().kind(),
        ErrorKind::NotLoaded
    );
    let seen = json!({
        "_id": {"$oid": hex}, "at": {"$date": "1970-01-01T00:00:01.5Z"}, "old": {"$date": {"$numberLong": "-1"}},
        "bytes": {"$binary": {"base64": "AQID", "subType": "00"}}, "price": {"$numberDecimal": "1.10"},
        "long": 5, "whole": 2.0, "far": {"$numberDouble": "-Infinity"}, "top": {"$maxKey": 1},
        "stamp": {"$timestamp": {"t": 1, "i": 2}}, "literal": {"$oid": hex},
    });
    assert_eq!(rows(&everything(&db, "docs")), json!([seen]));

    let mut changes = db.changes();
    let update = json!({"$inc": {"long": 1}, "$set": {"new": {"$$date": 2000}}});
    ok(db.collection("docs").update_one(json!({}), update));
    stored.extend(doc! {"long": 6_i64, "new": DateTime::from_millis(2000)});
    assert_eq!(set.stored("docs"), [stored.clone()]);
    ok(db.reload());
    assert_eq!(changes.try_recv().unwrap().unwrap().origin(), Origin::Local);
    assert!(changes.try_recv().is_none(), "the write came back as a commit");

    ok(db.collection("copy").insert(seen));
    for key in ["_id", "at", "old", "bytes", "price", "whole", "far", "top", "stamp"] {
        assert_eq!(set.stored("copy")[0].get(key), stored.get(key));
    }
}

#[test]
#[ignore = "needs mongod"]
fn what_mongodb_cannot_hold_is_refused_and_a_large_write_is_not() {
    let set = ReplicaSet::start(1);
    let db = ok(Database::open(set.url()));
    let docs = db.collection("docs");
    for (doc, message) in [
        (json!({"a": {"$oid": "zz"}}), "`a`: {\"$oid\":\"zz\"} is not valid Extended JSON"),
        (json!({"a": {"$minKey": "text"}}), "not valid Extended JSON"),
        (json!({"n": u64::MAX}), "no integer as large"),
        (
            json!({"n": [{"$integer": "-89000000000000000721"}]}),
            "as large as -89000000000000000721",
        ),
        (json!({"_id": {"$integer": "89000000000000000721"}}), "no integer as large"),
        (json!({"n": {"$numberLong": "89000000000000000721"}}), "not valid Extended JSON"),
        (json!({"n": {"$numberDecimal": "1".repeat(40)}}), "not valid Extended JSON"),
        (json!({"$set": {"a": 1}}), "cannot start with `$`"),
        (json!({"a\0": 1}), "cannot store the key"),
        (json!({"text": "x".repeat(16 << 20)}), "MongoDB's limit"),
    ] {
        assert_says(refused(docs.insert(doc)), &[message]);
    }
    assert_says(refused(db.collection("system.x").insert(json!({}))), &["cannot be the name"]);
    assert_says(refused(Options::new().id_field("id").open(set.url())), &["always `_id`"]);

    let beyond = json!({"n": {"$gt": {"$integer": "89000000000000000721"}}});
    assert_says(refused(Options::new().subset("docs", beyond).open(set.url())), &["as large"]);

    let other = ok(Options::new().watch(Watch::Off).open(set.url()));
    let (all, mut changes) = (everything(&other, "docs"), other.changes());
    ok(docs.insert_many((0..1200).map(|id| json!({"_id": id, "text": "x".repeat(16 << 10)}))));
    ok(other.reload());
    assert_eq!(all.count().unwrap(), 1200);
    assert_eq!(changes.try_recv().unwrap().unwrap().changes().len(), 1200);
    assert_says(refused(docs.move_before(0, None)), &["keeps no order"]);
}

#[test]
#[ignore = "needs mongod"]
fn other_clients_writes_renames_and_drops_reach_a_live_cursor() {
    let set = ReplicaSet::start(1);
    let db = ok(Database::open(set.url()));
    let mut live = watch(everything(&db, "docs"));
    let mut expect = |docs| wait_until(|| latest(&mut live) == docs);
    set.command(doc! {"insert": "docs", "documents": [{"_id": 1, "a": {"b": [1]}}, {"_id": 2}]});
    set.command(
        doc! {"update": "docs", "updates": [{"q": {"_id": 1}, "u": {"$push": {"a.b": 2}}}]},
    );
    set.command(doc! {"delete": "docs", "deletes": [{"q": {"_id": 2}, "limit": 1}]});
    expect(json!([{"_id": 1, "a": {"b": [1, 2]}}]));
    set.command(doc! {"insert": "next", "documents": [{"_id": 3}]});
    set.admin(0, doc! {"renameCollection": "app.next", "to": "app.docs", "dropTarget": true})
        .unwrap();
    expect(json!([{"_id": 3}]));
    set.command(doc! {"dropDatabase": 1});
    expect(json!([]));
    set.command(doc! {"insert": "docs", "documents": [{"_id": 4}]});
    expect(json!([{"_id": 4}]));
    assert_eq!(db.collections().unwrap(), ["docs"]);
}

#[test]
#[ignore = "needs mongod"]
fn a_load_and_increments_amid_another_clients_lose_nothing() {
    let set = ReplicaSet::start(1);
    set.command(doc! {"insert": "docs", "documents": [{"_id": 1, "n": 0}]});
    let db = std::thread::scope(|scope| {
        let update =
            doc! {"update": "docs", "updates": [{"q": {"_id": 1}, "u": {"$inc": {"n": 1}}}]};
        let set = &set;
        scope.spawn(move || (0..60).for_each(|_| _ = set.command(update.clone())));
        let db = ok(Database::open(set.url()));
        (0..40).for_each(|_| {
            _ = ok(db.collection("docs").update_one(json!({}), json!({"$inc": {"n": 1}})))
        });
        db
    });
    wait_until(|| rows(&everything(&db, "docs")) == json!([{"_id": 1, "n": 100}]));
}

#[test]
#[ignore = "needs mongod"]
fn a_transaction_that_loses_a_race_writes_nothing() {
    let set = ReplicaSet::start(1);
    let db = ok(Database::open(set.url()));
    ok(db.collection("docs").insert(json!({"_id": 1})));
    let error = refused(db.transaction(|tx| {
        tx.collection("audit").insert(json!({}))?;
        tx.collection("docs").update_one(json!({}), json!({"$set": {"by": "us"}}))?;
        set.command(doc! {"update": "docs", "updates": [{"q": {}, "u": {"by": "them"}}]});
        Ok(())
    }));
    assert_eq!(error.kind(), ErrorKind::Conflict);
    assert_eq!(
        (set.stored("audit"), set.stored("docs")),
        (vec![], vec![doc! {"_id": 1, "by": "them"}])
    );
}

#[test]
#[ignore = "needs mongod"]
fn a_node_holds_only_its_subset_and_unique_keys_hold_beyond_it() {
    let set = ReplicaSet::start(1);
    let (ours, theirs) =
        (doc! {"_id": 1, "team": "a", "mail": "x"}, doc! {"_id": 2, "team": "b", "mail": "y"});
    set.command(doc! {"insert": "users", "documents": [ours, theirs]});
    let db = ok(Options::new().subset("users", json!({"team": "a"})).open(set.url()));
    let (users, mut live) = (db.collection("users"), watch(everything(&db, "users")));
    assert_eq!(latest(&mut live), json!([{"_id": 1, "team": "a", "mail": "x"}]));

    ok(users.create_index(Index::on("mail").unique()));
    for twin in [json!({"team": "a", "mail": "y"}), json!({"_id": 2, "team": "a"})] {
        assert_eq!(refused(users.insert(twin)).kind(), ErrorKind::Duplicate);
    }
    let twin = doc! {"insert": "users", "documents": [{"_id": 3, "mail": "x"}]};
    assert!(set.command(twin.clone()).contains_key("writeErrors"));
    assert_eq!(refused(db.drop_collection("users")).kind(), ErrorKind::Unsupported);

    ok(users.update_one(json!({}), json!({"$set": {"team": "c"}})));
    set.command(
        doc! {"update": "users", "updates": [{"q": {"_id": 2}, "u": {"$set": {"team": "a"}}}]},
    );
    wait_until(|| latest(&mut live) == json!([{"_id": 2, "team": "a", "mail": "y"}]));
    ok(users.drop_index("mail"));
    assert!(!set.command(twin).contains_key("writeErrors"));
}

#[cfg(feature = "cli")]
#[test]
#[ignore = "needs mongod"]
fn the_command_line_copies_to_a_url_and_back() {
    let (set, folder) = (ReplicaSet::start(1), tempfile::tempdir().unwrap());
    let rilldb = |arguments: &[&str]| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_rilldb"));
        let output = command.args(arguments).current_dir(folder.path()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    let source = json!({"posts": [{"id": 2}, {"id": 1}], "notes": [{"text": "a"}], "none": [], "$schema": "s"});
    std::fs::write(folder.path().join("from.json"), source.to_string()).unwrap();
    rilldb(&["copy", "from.json", &set.url()]);
    rilldb(&["copy", "from.json", &set.url(), "--replace"]);
    rilldb(&["insert", &set.url(), "posts", "--doc", r#"{"_id": 3}"#]);
    assert_eq!(rilldb(&["find", &set.url(), "posts"]).lines().count(), 3);
    assert_eq!(rilldb(&["count", &set.url(), "posts", "--subset", r#"posts={"id": 2}"#]), "1\n");
    rilldb(&["copy", &set.url(), "to.json"]);
    let copy: rilldb::Value =
        serde_json::from_slice(&std::fs::read(folder.path().join("to.json")).unwrap()).unwrap();
    assert_eq!(copy["posts"], json!([{"_id": 2, "id": 2}, {"_id": 1, "id": 1}, {"_id": 3}]));
    assert_eq!(
        json!([copy["none"], copy["$schema"], copy["notes"][0]["text"]]),
        json!([[], "s", "a"])
    );
}
