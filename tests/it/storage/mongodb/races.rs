//! Other clients that get in the way of a write.

use mongodb::bson::doc;
use rilldb::{Database, json};

use super::ReplicaSet;
use crate::storage::{everything, ok, rows, wait_until};

#[test]
#[ignore = "needs mongod"]
fn a_write_outlasts_the_transaction_of_a_client_that_died() {
    let set = ReplicaSet::start(1);
    // Longer than 200 attempts take without a pause.
    set.admin(0, doc! {"setParameter": 1, "transactionLifetimeLimitSeconds": 8}).unwrap();
    let [one, other] = [(); 2].map(|()| ok(Database::open(set.url())));
    ok(one.collection("docs").insert_many([json!({"_id": 1}), json!({"_id": 2})]));
    let update = doc! {"q": {}, "u": {"$set": {"n": 100}}, "multi": true};
    let _dead = set.leave_open(doc! {"update": "docs", "updates": [update]});
    let increment = json!({"$inc": {"n": 1}});
    std::thread::scope(|scope| {
        scope.spawn(|| ok(one.collection("docs").update_one(json!({"_id": 1}), &increment)));
        ok(other.transaction(|tx| tx.collection("docs").update_one(json!({"_id": 2}), &increment)));
    });
    assert_eq!(set.stored("docs"), [doc! {"_id": 1, "n": 1}, doc! {"_id": 2, "n": 1}]);
}

#[test]
#[ignore = "needs mongod"]
fn a_drop_keeps_what_another_client_inserts_during_its_transaction() {
    let set = ReplicaSet::start(1);
    let db = ok(Database::open(set.url()));
    ok(db.collection("docs").insert(json!({"_id": 1})));
    ok(db.transaction(|tx| {
        tx.drop_collection("docs")?;
        set.command(doc! {"insert": "docs", "documents": [{"_id": 2}]});
        Ok(())
    }));
    assert_eq!(set.stored("docs"), [doc! {"_id": 2}]);
    wait_until(|| rows(&everything(&db, "docs")) == json!([{"_id": 2}]));
}

#[test]
#[ignore = "needs mongod"]
fn a_rename_keeps_what_another_client_inserts_at_each_of_its_later_steps() {
    // One insert just before the emptied collection is set aside; and another before it is put back.
    for inserts in [1, 2] {
        let set = ReplicaSet::start(1);
        let db = ok(Database::open(set.url()));
        ok(db.collection("docs").insert(json!({"_id": 0})));
        set.fail(
            inserts,
            &["renameCollection"],
            doc! {"blockConnection": true, "blockTimeMS": 1500},
        );
        std::thread::scope(|scope| {
            scope.spawn(|| ok(db.rename_collection("docs", "moved")));
            for id in 1..=inserts {
                set.wait_for_failures(id);
                set.command(doc! {"insert": "docs", "documents": [{"_id": id}]});
            }
        });
        assert_eq!(set.stored("moved"), [doc! {"_id": 0}]);
        assert_eq!(set.stored("docs"), Vec::from_iter((1..=inserts).map(|id| doc! {"_id": id})));
        assert_eq!(set.collections(), ["docs", "moved"]);
        let expected = json!(Vec::from_iter((1..=inserts).map(|id| json!({"_id": id}))));
        wait_until(|| rows(&everything(&db, "docs")) == expected);
        wait_until(|| db.collections().unwrap() == ["docs", "moved"]);
    }
}
