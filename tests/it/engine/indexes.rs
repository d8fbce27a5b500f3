//! Indexes: their rules, and when the planner uses them.

use std::time::Duration;

use rilldb::{Collation, Collection, Database, ErrorKind, Index, Options, Origin, block_on, json};

use super::{assert_says, contents, filled, holding, ids, ok, refused, wait_until, watch};

fn numbers(db: &Database, count: i32) -> Collection {
    let doc =
        |n: i32| json!({"_id": n, "a": n % 50, "b": n, "s": format!("k{n}"), "tags": [n, -n]});
    filled(db, "docs", (0..count).map(doc).collect())
}

#[test]
fn the_planner_uses_indexes_for_equality_lists_ranges_prefixes_alternatives_and_sorts() {
    let docs = numbers(&Database::memory(), 500);
    ["a,-b", "s", "tags"].into_iter().for_each(|keys| ok(docs.create_index(keys)));
    for (filter, indexes, candidates) in [
        (json!({"a": 3}), &["a,-b"][..], 10),
        (json!({"a": {"$in": [3, 4]}}), &["a,-b"], 20),
        (json!({"a": 3, "b": {"$gt": 100, "$lt": 200}}), &["a,-b"], 2),
        (json!({"s": {"$regex": "^k12"}}), &["s"], 11),
        (json!({"$or": [{"s": "k1"}, {"tags": -7}]}), &["s", "tags"], 2),
        (json!({"_id": {"$in": [1, 2]}}), &[], 2),
        (json!({"b": 3}), &[], 500),
    ] {
        let plan = docs.find(&filter).explain().unwrap();
        assert_eq!(
            (plan.indexes().to_vec(), plan.candidates()),
            (indexes.iter().map(|keys| keys.to_string()).collect(), candidates),
            "{filter}"
        );
    }
    let top = docs.find(json!({"a": 3})).sort("b").limit(2);
    assert!(top.explain().unwrap().is_in_order());
    assert_says(top.explain().unwrap(), &["index `a,-b`", "already in order"]);
    assert_eq!(ids(top), json!([3, 53]));
}

#[test]
fn indexes_are_listed_replaced_and_dropped() {
    let docs = holding(json!([{"_id": 1}]));
    ok(docs.create_index("a"));
    ok(docs.create_index(Index::on("a").unique()));
    let listed: Vec<_> =
        docs.indexes().iter().map(|index| (index.keys(), index.is_unique())).collect();
    assert_eq!(listed, [("a".to_owned(), true)]);
    ok(docs.drop_index("a"));
    assert_eq!(refused(docs.drop_index("a")).kind(), ErrorKind::NotFound);
    assert_eq!(refused(docs.create_index("")).kind(), ErrorKind::InvalidQuery);
    ok(docs.insert(json!({"_id": 2})));
}

#[test]
fn a_unique_violation_undoes_the_whole_write_but_keys_may_shift() {
    let original = json!([{"_id": 1, "n": 1}, {"_id": 2, "n": 2}]);
    let docs = holding(original.clone());
    ok(docs.create_index(Index::on("n").unique()));
    assert_says(refused(docs.insert(json!({"n": [5, 2]}))), &["`n`", "document 2"]);
    assert_eq!(
        refused(docs.insert_many([json!({"n": 3}), json!({"n": 3})])).kind(),
        ErrorKind::Duplicate
    );
    assert_eq!(
        refused(docs.update_many(json!({}), json!({"$set": {"n": 9}}))).kind(),
        ErrorKind::Duplicate
    );
    assert_eq!(contents(&docs), original);
    assert_eq!(ok(docs.update_many(json!({}), json!({"$inc": {"n": 1}}))).modified(), 2);
}

#[test]
fn uniqueness_may_be_sparse_or_ignore_case() {
    let docs = holding(json!([{"_id": 1}, {"_id": 2}, {"_id": 3, "mail": "Ann"}]));
    let unique = Index::on("mail").unique().collate(Collation::ignore_case());
    assert_eq!(refused(docs.create_index(unique.clone())).kind(), ErrorKind::Duplicate);
    assert!(docs.indexes().is_empty());
    ok(docs.create_index(unique.sparse()));
    assert!(docs.indexes()[0].is_sparse());
    assert_eq!(refused(docs.insert(json!({"mail": "ANN"}))).kind(), ErrorKind::Duplicate);
    assert_eq!(ids(docs.find(json!({"mail": null}))), json!([1, 2]));
}

#[test]
fn expiry_is_an_ordinary_commit_that_live_cursors_see() {
    for keys in ["at", "-at"] {
        let db = Database::memory();
        let docs = filled(
            &db,
            "docs",
            json!([{"_id": 1, "at": 0}, {"_id": 2, "at": {"$date": "2999-01-01T00:00:00Z"}}]),
        );
        ok(docs.create_index(Index::on(keys).expire_after(Duration::from_millis(30))));
        let (mut live, mut changes) = (watch(docs.find(json!({}))), db.changes().after(2));
        ok(docs.update_one(json!({"_id": 3}), json!({"$currentDate": {"at": true}})).upsert());
        let commit = block_on(changes.recv()).unwrap().unwrap();
        assert_eq!((commit.origin(), commit.changes()[0].id()), (Origin::Expiry, 3.into()));
        ok(docs.insert(json!({"_id": 4, "at": {"$$date": 0}})));
        ok(docs.update_one(json!({"_id": 1}), json!({"$set": {"at": {"$$date": 0}}})));
        wait_until(|| live.try_recv().is_some() && live.rows().len() == 1);
        assert_eq!(live.id_at(0), Some(2.into()));
    }
}

#[test]
fn a_shape_that_keeps_scanning_gets_an_index_unless_that_is_turned_off() {
    let [without, with] = [false, true].map(|on| {
        let docs = numbers(&ok(Options::new().auto_index(on).memory()), 5000);
        (0..8).for_each(|n| assert_eq!(ids(docs.find(json!({"b": n}))), json!([n])));
        docs.find(json!({"b": 9}))
    });
    // One thread builds them all, in order, so the first would have had its index by then.
    wait_until(|| with.explain().unwrap().indexes() == ["b"]);
    assert!(without.explain().unwrap().indexes().is_empty());
    assert_eq!(ids(with), json!([9]));
}
