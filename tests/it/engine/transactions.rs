//! Transactions, whole collections, reordering and undo.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use futures::FutureExt;
use rilldb::{
    CollectionChange, Database, Error, ErrorKind, Filter, Ids, Model, Value, block_on, json,
};

use super::{assert_says, contents, filled, ids, modelled, next_commit, ok, refused, wait_until};

#[test]
fn a_transaction_reads_its_own_writes_and_commits_once() {
    let db = Database::memory();
    let mut changes = db.changes();
    ok(db.transaction(|tx| {
        tx.tag("checkout");
        tx.collection("a").insert(json!({"_id": 1, "n": 1}))?;
        assert!(tx.collection("a").insert_many([json!({"_id": 2}), json!({"_id": 1})]).is_err());
        tx.collection("a").update_one(json!({"n": 1}), json!({"$inc": {"n": 1}}))?;
        let copy = tx.collection("a").find(json!({})).all()?;
        assert_eq!(db.collection("a").find(json!({})).count()?, 0);
        tx.collection("b").insert_many(copy)
    }));
    let commit = next_commit(&mut changes);
    assert_eq!((commit.seq(), commit.tag(), commit.changes().len()), (1, Some("checkout"), 2));
    assert_eq!(contents(&db.collection("b")), json!([{"_id": 1, "n": 2}]));
}

#[test]
fn an_error_or_a_panic_leaves_no_trace_and_a_usable_database() {
    let db = Database::memory();
    let error = refused(db.transaction(|tx| {
        tx.collection("a").insert(json!({}))?;
        Err::<(), _>(Error::custom(std::fmt::Error))
    }));
    assert!(error.downcast_ref::<std::fmt::Error>().is_some());
    let panicking =
        db.transaction::<()>(|tx| panic!("after {}", tx.collection("a").insert(json!({}))?));
    assert!(catch_unwind(AssertUnwindSafe(|| block_on(panicking))).is_err());
    assert_eq!((db.seq(), db.collections().unwrap().len()), (0, 0));

    let docs = filled(&db, "a", json!([{"_id": 1}]));
    assert_says(refused(docs.modify(json!({}), |_: &mut Value| panic!("oops"))), &["oops"]);
    assert_eq!(ok(docs.insert(json!({}))), 2.into());
}

#[test]
fn calling_the_database_from_inside_works_or_is_a_clear_error() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1}]));
    ok(db.transaction(|_| {
        for error in [
            refused(docs.insert(json!({}))),
            refused(docs.create_index("a")),
            refused(db.transaction(|_| Ok(()))),
            refused(db.clone().close()),
            docs.find(json!({})).live().unwrap_err(),
        ] {
            assert_eq!(error.kind(), ErrorKind::Reentrant, "{error}");
        }
        docs.insert(json!({"_id": 2})).detach();
        Ok(())
    }));
    wait_until(|| db.seq() == 2);

    let inner = docs.clone();
    let nosy = Filter::matching(move |_| {
        inner.get(1).unwrap().is_some() && refused(inner.clear()).kind() == ErrorKind::Reentrant
    });
    assert_eq!(ok(docs.remove_many(nosy)).matched(), 2);
}

#[test]
fn a_write_waits_for_a_transaction_without_blocking_and_may_be_cancelled() {
    let db = Database::memory();
    let docs = db.collection("docs");
    let ((entered, inside), (release, released)) = (mpsc::channel(), mpsc::channel());
    std::thread::scope(|scope| {
        scope.spawn(|| ok(db.transaction(move |_| Ok((entered.send(()), released.recv())))));
        inside.recv().unwrap();
        assert!(
            db.transaction(|tx| tx.collection("docs").insert(json!({"_id": 9})))
                .now_or_never()
                .is_none()
        );
        assert!(
            docs.insert_many([json!({"_id": 1}), json!({"_id": 2})])
                .into_future()
                .now_or_never()
                .is_none()
        );
        docs.insert(json!({"_id": 3})).detach();
        release.send(()).unwrap();
    });
    ok(docs.insert(json!({"_id": 4})));
    assert_eq!(ids(docs.find(json!({}))), json!([1, 2, 3, 4]));
}

#[test]
fn collections_are_listed_renamed_cleared_and_dropped() {
    let db = Database::memory();
    let (_, cleared) = (filled(&db, "a", json!([{"_id": 1}])), filled(&db, "b", json!([{}])));
    let mut changes = db.changes();
    assert_eq!(refused(db.rename_collection("a", "b")).kind(), ErrorKind::Duplicate);
    assert_eq!(refused(db.rename_collection("x", "y")).kind(), ErrorKind::NotFound);
    ok(db.rename_collection("a", "c"));
    assert!(matches!(
        next_commit(&mut changes).collections(),
        [CollectionChange::Renamed { from, to, .. }] if from == "a" && to == "c"
    ));
    ok(cleared.clear());
    assert_eq!(db.collections().unwrap(), ["b", "c"]);
    assert!(ok(db.drop_collection("b")) && !ok(db.drop_collection("b")));
    assert_eq!(db.at("").get::<Value>().unwrap(), Some(json!({"c": [{"_id": 1}]})));
}

#[test]
fn a_revert_keeps_later_changes_to_other_fields_and_refuses_those_to_the_same() {
    let db = Database::memory();
    let (docs, mut changes) =
        (filled(&db, "docs", json!([{"_id": 1, "a": 0, "b": 0}])), db.changes());
    let [first, second, _] = [json!({"a": 1}), json!({"b": 1}), json!({"b": 2})].map(|fields| {
        ok(docs.update_one(json!({}), json!({"$set": fields})));
        next_commit(&mut changes)
    });
    let conflict = refused(db.revert(&second));
    assert_eq!(conflict.kind(), ErrorKind::Conflict);
    assert_says(conflict, &["`b`"]);
    ok(db.revert(&first));
    assert_eq!(contents(&docs), json!([{"_id": 1, "a": 0, "b": 2}]));
    ok(db.revert(&first));
    assert_eq!(db.seq(), 5, "there was nothing left to take back");
}

#[test]
fn reverting_each_move_restores_the_order_even_after_rows_were_renumbered() {
    let db = Database::memory();
    let (docs, mut changes) =
        (filled(&db, "docs", (0..6).map(|n| json!({"_id": n})).collect()), db.changes());
    let mut undo = Vec::new();
    for _ in 0..60 {
        let order = ids(docs.find(json!({})));
        ok(docs.move_before(&order[4], Some(order[1].clone().into())));
        undo.push((next_commit(&mut changes), order));
    }
    for (commit, order) in undo.into_iter().rev() {
        assert_eq!(commit.changes().len(), 1);
        ok(db.revert(&commit));
        assert_eq!(ids(docs.find(json!({}))), order);
    }
}

#[test]
fn a_reverted_drop_brings_back_the_id_field() {
    let db = Database::memory();
    let (docs, mut changes) = (filled(&db, "docs", json!([{"id": 1}])), db.changes());
    ok(db.drop_collection("docs"));
    ok(db.revert(&next_commit(&mut changes)));
    ok(docs.insert(json!({})));
    assert_eq!(contents(&docs), json!([{"id": 1}, {"id": 2}]));
}

#[test]
fn a_reverted_rename_takes_back_what_was_written_along_with_it() {
    let (db, original) =
        (Database::memory(), (0..100).map(|n| json!({"_id": n})).collect::<Value>());
    let (docs, mut changes) = (filled(&db, "a", original.clone()), db.changes());
    ok(db.transaction(|tx| {
        tx.rename_collection("a", "b")?;
        tx.collection("b").remove_one(json!({"_id": 90}))
    }));
    ok(db.revert(&next_commit(&mut changes)));
    assert_eq!((contents(&docs), db.collections().unwrap()), (original, vec!["a".to_owned()]));
}

#[test]
fn reverting_an_insert_leaves_the_id_counter_alone() {
    let (db, docs) = modelled(Model::new().ids(Ids::counting()));
    let mut changes = db.changes();
    (0..2).for_each(|_| drop(ok(docs.insert(json!({})))));
    (0..2).for_each(|_| ok(db.revert(&next_commit(&mut changes))));
    assert_eq!(ok(docs.insert(json!({}))), 3.into());
}
