//! Inserts, update operators and what a write reports.

use rilldb::{Database, ErrorKind, Update, Value, json};

use super::{assert_says, contents, filled, holding, ok, refused};

#[test]
fn a_push_refuses_a_sort_in_another_spelling() {
    let docs = holding(json!([{"_id": 1, "list": [{"n": 1, "item desc": "b"}]}]));
    let push = |keys: &str| {
        let each = json!({"$each": [{"n": 2, "item desc": "a"}], "$sort": keys});
        docs.update_one(json!({}), json!({"$push": {"list": each}}))
    };
    assert_says(refused(push("n desc")), &["`n desc`", "`-n`"]);
    ok(push("item desc"));
    assert_eq!(contents(&docs)[0]["list"][0]["n"], 2);
}

#[test]
fn each_operator_changes_what_mongodb_would() {
    let list = json!([3, 1, 2]);
    for (before, update, after) in [
        (json!(null), json!({"$set": {"a": {"b": 1}}}), json!({"b": 1})),
        (json!({}), json!({"$set": {"a.b.c": 1}}), json!({"b": {"c": 1}})),
        (json!([1]), json!({"$set": {"a.2": 1}}), json!([1, null, 1])),
        (json!({"b": 1}), json!({"$unset": {"a.b": true}}), json!({})),
        (json!(1), json!({"$inc": {"a": 0.5}}), json!(1.5)),
        (json!(3), json!({"$mul": {"a": 2}}), json!(6)),
        (json!(3), json!({"$min": {"a": 2}}), json!(2)),
        (json!(3), json!({"$max": {"a": 2}}), json!(3)),
        (json!({"b": 1}), json!({"$rename": {"a.b": "a.c"}}), json!({"c": 1})),
        (json!(1), json!({"$setOnInsert": {"a": 2}}), json!(1)),
        (list.clone(), json!({"$push": {"a": [4]}}), json!([3, 1, 2, [4]])),
        (
            list.clone(),
            json!({"$push": {"a": {"$each": [0], "$position": 1}}}),
            json!([3, 0, 1, 2]),
        ),
        (
            list.clone(),
            json!({"$push": {"a": {"$each": [9], "$sort": -1, "$slice": 2}}}),
            json!([9, 3]),
        ),
        (list.clone(), json!({"$addToSet": {"a": {"$each": [1, 4, 4]}}}), json!([3, 1, 2, 4])),
        (list.clone(), json!({"$pop": {"a": -1}}), json!([1, 2])),
        (list.clone(), json!({"$pull": {"a": {"$gt": 1}}}), json!([1])),
        (list.clone(), json!({"$pullAll": {"a": [1, 3]}}), json!([2])),
        (list.clone(), json!({"$inc": {"a.$[]": 1}}), json!([4, 2, 3])),
        (list, json!({"a": "replaced"}), json!("replaced")),
    ] {
        let docs = holding(json!([{"_id": 1, "a": before}]));
        ok(docs.update_one(json!({}), &update));
        assert_eq!(contents(&docs), json!([{"_id": 1, "a": after}]), "{update}");
    }
}

#[test]
fn the_positional_marker_is_the_item_that_the_filter_matched() {
    let docs = holding(json!([{"_id": 1, "l": [{"k": 1}, {"k": 2}]}]));
    ok(docs.update_one(json!({"l.k": 2}), json!({"$currentDate": {"l.$.at": true}})));
    let doc = docs.get(1).unwrap().unwrap();
    assert!(doc.get("l.0.at").is_none() && doc.get("l.1.at").unwrap().as_date_millis().is_some());
}

#[test]
fn an_upsert_starts_from_the_filters_equalities() {
    let docs = holding(json!([]));
    let (filter, update) = (
        json!({"_id": 5, "a.b": 1, "n": {"$ne": 9}}),
        json!({"$inc": {"n": 1}, "$setOnInsert": {"new": true}}),
    );
    assert_eq!(ok(docs.update_one(&filter, &update).upsert()).upserted(), Some(5.into()));
    assert_eq!(ok(docs.update_one(&filter, &update).upsert()).upserted(), None);
    assert_eq!(contents(&docs), json!([{"_id": 5, "a": {"b": 1}, "n": 2, "new": true}]));
}

#[test]
fn a_replacement_upserted_into_an_empty_collection_keeps_the_filters_id() {
    let docs = holding(json!([]));
    (0..2).for_each(|n| drop(ok(docs.update_one(json!({"id": 5}), json!({"n": n})).upsert())));
    assert_eq!(contents(&docs), json!([{"id": 5, "n": 1}]));
}

#[test]
fn save_merge_and_modify_write_whole_documents() {
    let docs = holding(json!([{"_id": 1, "old": true}]));
    ok(docs.save(json!({"_id": 1, "a": {"x": 1, "y": 1}})));
    ok(docs.save(json!({"_id": 2})));
    ok(docs.update_one(json!({"_id": 1}), Update::merge(json!({"a": {"z": null}}))));
    ok(docs.update_one(json!({"_id": 1}), Update::merge_patch(json!({"a": {"y": null}}))));
    ok(docs.modify(json!({}), |doc: &mut Value| doc["copy"] = doc["_id"].clone()));
    let expected = json!([{"_id": 1, "a": {"x": 1, "z": null}, "copy": 1}, {"_id": 2, "copy": 2}]);
    assert_eq!(contents(&docs), expected);
}

#[test]
fn a_write_reports_its_documents_and_one_that_changes_nothing_makes_no_commit() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1, "a": 1}, {"_id": 2, "a": 2}]));
    let written = ok(docs.update_many(json!({}), json!({"$set": {"a": 2}})));
    assert_eq!((written.matched(), written.modified()), (2, 1));
    assert_eq!(*written.changes()[0].before().unwrap(), json!({"_id": 1, "a": 1}));
    assert_eq!(*written.changes()[0].after().unwrap(), json!({"_id": 1, "a": 2}));
    ok(docs.update_many(json!({}), json!({"$set": {"a": 2}})));
    ok(docs.remove_many(json!({"a": 3})));
    assert_eq!(db.seq(), 2);
}

#[test]
fn a_bad_update_names_the_place_and_changes_nothing() {
    let original = json!([{"_id": 1, "n": 1, "l": []}, {"_id": 2, "n": i64::MAX, "l": 3}]);
    let docs = holding(original.clone());
    for (update, parts) in [
        (json!({"$inc": {"n": 1}}), &["document 2", "`n`", "overflows"][..]),
        (json!({"$push": {"l": 1}}), &["document 2", "`l`", "needs an array"]),
        (json!({"$set": {"l.99999999": 1}}), &["`l.99999999`", "padded"]),
        (json!({"$set": {"_id": 9}}), &["`_id` cannot be changed"]),
        (json!({"$unset": {"_id": 1}}), &["`_id` cannot be changed"]),
        (json!({"$sett": {"n": 1}}), &["did you mean `$set`"]),
        (json!({"$set": {"$n": 1}}), &["`$n`", "cannot start with `$`"]),
        (json!({"$set": {"a": 1}, "$inc": {"a.b": 1}}), &["`a` and `a.b`"]),
        (json!({"$set": {"l.$[]": 1, "l.0": 2}}), &["`l.$[]` and `l.0`"]),
        (json!({"$push": {"l": {"$each": [], "$sort": ""}}}), &["`$sort` needs"]),
        (json!({"n": 1}), &["cannot replace many"]),
    ] {
        assert_says(refused(docs.update_many(json!({}), update)), parts);
        assert_eq!(contents(&docs), original);
    }
}

#[test]
fn a_bulk_insert_with_one_bad_document_inserts_none() {
    let docs = holding(json!([{"_id": 1}]));
    let repeated = refused(docs.insert_many([json!({"_id": 2}), json!({"_id": 1.0})]));
    assert_eq!(repeated.kind(), ErrorKind::Duplicate);
    assert_says(repeated, &["item 2"]);
    assert_says(refused(docs.insert_many([json!({}), json!(3)])), &["item 2"]);
    assert_says(refused(docs.insert(json!({"_id": [1]}))), &["cannot be an id"]);
    assert_eq!(contents(&docs), json!([{"_id": 1}]));
}

#[test]
fn new_ids_follow_those_that_are_there() {
    let counted = holding(json!([{"id": 7}]));
    ok(counted.insert(json!({})));
    assert_eq!(contents(&counted), json!([{"id": 7}, {"id": 8}]));
    assert_eq!(ok(holding(json!([])).insert(json!({}))).as_str().map(str::len), Some(36));
}
