//! Consumers, which ride the resume token.

use mongodb::bson::{DateTime, doc};
use rilldb::{Consumer, Database, ErrorKind, Options, Value, block_on, json};

use super::ReplicaSet;
use crate::storage::{assert_says, ok, refused};

fn drain(consumer: &mut Consumer) -> Value {
    let mut all = Vec::new();
    while let Some(delivery) = ok(consumer.recv_waiting()) {
        for event in delivery.events() {
            let event: Value = serde_json::from_str(&event.to_string()).unwrap();
            assert_eq!((&event["origin"], &event["net"]), (&json!("remote"), &Value::Null));
            all.push(json!([event["collection"], event["before"], event["after"]]));
        }
        ok(consumer.ack(&delivery));
    }
    all.into()
}

fn set_n(set: &ReplicaSet, collection: &str, n: i32) {
    let update = doc! {"q": {"_id": 1}, "u": {"$set": {"n": n}}};
    set.command(
        doc! {"update": collection, "updates": [update], "writeConcern": {"w": "majority"}},
    );
}

#[test]
#[ignore = "needs mongod"]
fn a_consumer_gets_every_clients_writes_from_while_it_was_down() {
    let set = ReplicaSet::start(1);
    set.command(doc! {"insert": "orders", "documents": [{"_id": 1, "n": 0}]});
    let db = ok(Database::open(set.url()));
    drop(ok(db.consumer("mailer")));
    set_n(&set, "orders", 1);
    ok(db.collection("users").insert_many([json!({"_id": 1}), json!({"_id": 2})]));
    ok(db.collection("users").remove_one(json!({"_id": 1})));
    // Another client's new collection has no images yet.
    set.command(doc! {"insert": "late", "documents": [{"_id": 1, "n": 0}]});
    set_n(&set, "late", 5);
    assert_eq!(ok(db.consumers())[0].behind(), Some(5));
    ok(db.close());

    let db = ok(Database::open(set.url()));
    assert_eq!(db.collections().unwrap(), ["late", "orders", "users"]);
    let mut consumer = ok(db.consumer("mailer"));
    let first = ok(consumer.recv_waiting()).unwrap();
    drop(consumer);
    let mut consumer = ok(db.consumer("mailer"));
    assert_eq!(
        ok(consumer.recv_waiting()).unwrap().events()[0].to_string(),
        first.events()[0].to_string()
    );
    assert_eq!(*first.events()[0].change().before().unwrap(), json!({"_id": 1, "n": 0}));
    let mut deliveries = std::iter::from_fn(|| ok(consumer.recv_waiting()));
    let inserts = deliveries.find(|delivery| delivery.events().len() == 2).unwrap();
    ok(consumer.ack_event(&inserts.events()[0]));
    drop(consumer);

    let mut consumer = ok(db.consumer("mailer"));
    let expected = json!([
        ["users", null, {"_id": 2}],
        ["users", {"_id": 1}, null],
        ["late", null, {"_id": 1, "n": 0}],
        ["late", {"_id": 1, "n": 0}, {"_id": 1, "n": 5}],
    ]);
    assert_eq!(drain(&mut consumer), expected);
    drop(consumer);
    let mut consumer = ok(db.consumer("mailer"));
    assert_eq!(drain(&mut consumer), json!([]));
    set_n(&set, "orders", 2);
    let live = block_on(consumer.recv()).unwrap().unwrap();
    assert_eq!(*live.events()[0].change().after().unwrap(), json!({"_id": 1, "n": 2}));
}

#[test]
#[ignore = "needs mongod"]
fn a_name_is_held_until_its_lease_runs_out() {
    let set = ReplicaSet::start(1);
    let (db, other) = (ok(Database::open(set.url())), ok(Database::open(set.url())));
    let mut first = ok(db.consumer("mailer"));
    assert!(ok(other.try_consumer("mailer")).is_none() && ok(other.consumers())[0].is_held());
    assert_eq!(refused(other.remove_consumer("mailer")).kind(), ErrorKind::Busy);
    ok(db.collection("orders").insert(json!({"_id": 1})));
    let delivery = block_on(first.recv()).unwrap().unwrap();

    // As if its holder had been out of reach for too long.
    let over = doc! {"q": {}, "u": {"$set": {"holder": "gone", "until": DateTime::from_millis(1)}}};
    set.command(doc! {"update": "rilldb.consumers", "updates": [over]});
    let mut second = ok(other.consumer("mailer"));
    assert_says(refused(first.ack(&delivery)), &["no longer holds", "mailer"]);
    assert_eq!(drain(&mut second), json!([["orders", null, {"_id": 1}]]));
    ok(other.close());
    assert!(ok(db.remove_consumer("mailer")) && ok(db.consumers()).is_empty());
}

#[test]
#[ignore = "needs mongod"]
fn a_consumer_follows_rows_inside_a_value() {
    let set = ReplicaSet::start(1);
    let db = ok(Database::open(set.url()));
    ok(db.at("/data").set(json!({"items": [{"_id": 1}]})));
    let mut consumer = ok(db.temporary_consumer()).collection("/data/items");
    ok(db.at("/data").set(json!({"items": [{"_id": 1}, {"_id": 2}]})));
    assert_eq!(drain(&mut consumer), json!([["/data/items", null, {"_id": 2}]]));
}

#[test]
#[ignore = "needs mongod"]
fn a_consumer_sees_only_its_nodes_subset() {
    let set = ReplicaSet::start(1);
    set.command(doc! {"insert": "orders", "documents": [{"_id": 1, "n": 0}]});
    let db = ok(Options::new().subset("orders", json!({"n": 1})).open(set.url()));
    let mut consumer = ok(db.temporary_consumer());
    (1..=3).for_each(|n| set_n(&set, "orders", n));
    let inside = json!({"_id": 1, "n": 1});
    assert_eq!(drain(&mut consumer), json!([["orders", null, inside], ["orders", inside, null]]));
}

#[test]
#[ignore = "needs mongod"]
fn versions_too_large_for_one_event_are_looked_up() {
    let set = ReplicaSet::start(1);
    set.command(
        doc! {"insert": "orders", "documents": [{"_id": 1, "n": 0, "text": "x".repeat(9 << 20)}]},
    );
    let db = ok(Database::open(set.url()));
    let mut consumer = ok(db.consumer("mailer"));
    set_n(&set, "orders", 1);
    let events = drain(&mut consumer);
    assert_eq!((&events[0][1]["n"], &events[0][2]["n"]), (&json!(0), &json!(1)));
}

#[test]
#[ignore = "needs mongod"]
fn a_consumer_that_the_oplog_has_left_behind_says_so_and_an_error_skips_nothing() {
    let set = ReplicaSet::start(1);
    let db = ok(Options::new().watch(rilldb::Watch::Off).open(set.url()));
    let mut consumer = ok(db.consumer("mailer"));
    ok(db.collection("orders").insert(json!({"_id": 1})));
    // ChangeStreamHistoryLost: once for the list, and twice for the consumer.
    set.fail(3, &["aggregate"], doc! {"errorCode": 286});
    assert_eq!(ok(db.consumers())[0].behind(), None);
    assert_says(refused(consumer.recv_waiting()), &["oplog", "remove it"]);
    assert_eq!(drain(&mut consumer), json!([["orders", null, {"_id": 1}]]));
}
