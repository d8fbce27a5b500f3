//! Filters, sorts, projections and the ways to read a result.

use rilldb::{Collation, ErrorKind, Field, Filter, Value, field, json};

use super::{assert_says, holding, ids, ok, rows};

#[test]
fn each_operator_chooses_what_mongodb_would() {
    let docs = holding(json!([
        {"_id": 1, "n": 4, "s": "Apple", "tags": ["a", "b"], "items": [{"k": 1, "v": 9}, {"k": 2, "v": 1}]},
        {"_id": 2, "n": 7.5, "s": "pear", "tags": ["b"], "items": [{"k": 1, "v": 1}]},
        {"_id": 3, "n": "7", "s": null, "tags": []},
        {"_id": 4},
    ]));
    for (filter, expected) in [
        (json!({"n": 4.0}), json!([1])),
        (json!({"s": null}), json!([3, 4])),
        (json!({"tags": {"$ne": "a"}}), json!([2, 3, 4])),
        (json!({"n": {"$gt": 4}}), json!([2])),
        (json!({"n": {"$gte": 4, "$lt": 7.5}}), json!([1])),
        (json!({"n": {"$lte": "9"}}), json!([3])),
        (json!({"n": {"$in": [4, null]}}), json!([1, 4])),
        (json!({"tags": {"$nin": ["b"]}}), json!([3, 4])),
        (json!({"s": {"$exists": false}}), json!([4])),
        (json!({"n": {"$type": "number"}}), json!([1, 2])),
        (json!({"s": {"$regex": "^a", "$options": "i"}}), json!([1])),
        (json!({"n": {"$mod": [2, 1]}}), json!([2])),
        (json!({"tags": {"$size": 0}}), json!([3])),
        (json!({"tags": {"$all": ["b", "a"]}}), json!([1])),
        (json!({"items.k": 1, "items.v": 1}), json!([1, 2])),
        (json!({"items": {"$elemMatch": {"k": 1, "v": 1}}}), json!([2])),
        (json!({"items.1.k": 2}), json!([1])),
        (json!({"items": {"v": 1, "k": 1}}), json!([2])),
        (json!({"n": {"$not": {"$gt": 4}}}), json!([1, 3, 4])),
        (json!({"$or": [{"n": 4}, {"$and": [{"n": "7"}, {"s": null}]}]}), json!([1, 3])),
        (json!({"$nor": [{"n": 4}, {"s": null}]}), json!([2])),
    ] {
        assert_eq!(ids(docs.find(&filter)), expected, "{filter}");
    }
}

/// The answers are MongoDB 6.0.5's.
#[test]
fn an_array_that_a_position_reaches_is_one_item() {
    let docs = holding(json!([
        {"_id": 1, "a": [[[null, -1]], [[-1, "", "", -1], "a"], {"0": ""}]},
        {"_id": 2, "a": [[1]]},
        {"_id": 3, "a": [1]},
        {"_id": 4, "a": {"0": [1]}},
    ]));
    for _ in ["scanned", "indexed"] {
        for (filter, expected) in [
            (json!({"a.1.0": {"$not": {"$type": ["string", "bool"]}}}), json!([1, 2, 3, 4])),
            (json!({"a.0": 1}), json!([3, 4])),
            (json!({"a.0": [1]}), json!([2, 4])),
            (json!({"a.0": {"$elemMatch": {"$eq": 1}}}), json!([2, 4])),
        ] {
            assert_eq!(ids(docs.find(&filter)), expected, "{filter}");
        }
        ok(docs.create_index("a.0"));
    }
}

#[test]
fn the_regular_expressions_of_one_filter_are_limited_together() {
    let docs = holding(json!([{"_id": 1, "s": "n99"}]));
    let any_of = |count: usize, start: &str| {
        let branch = |n| json!({"s": {"$regex": format!("{start}{n}$")}});
        docs.find(json!({"$or": Vec::from_iter((0..count).map(branch))}))
    };
    assert_eq!(ids(any_of(200, "^n")), json!([1]));
    let error = any_of(300, r"\pL{8}").all().unwrap_err();
    assert_eq!(error.kind(), rilldb::ErrorKind::Limit);
    assert_says(error, &["`s`", "too many regular expressions"]);
}

#[test]
fn the_spellings_of_the_small_stores_work() {
    let docs = holding(json!([{"_id": 1, "x": "héllo", "n": 1}, {"_id": 2, "x": ["ll"], "n": 5}]));
    for (filter, expected) in [
        (json!({"$not": {"n": 1}}), json!([2])),
        (json!({"x": {"$includes": "ll"}}), json!([1, 2])),
        (json!({"x": {"$includes": "l"}}), json!([1])),
        (json!({"x": {"$length": 5}}), json!([1])),
        (json!({"x": {"$length": {"$lt": 2}}}), json!([2])),
        (json!({"x": {"$regexp": "^h"}}), json!([1])),
        (json!({"n": {"$between": [2, 5]}}), json!([2])),
    ] {
        assert_eq!(ids(docs.find(&filter)), expected, "{filter}");
    }
}

#[test]
fn a_closure_sees_no_document_past_the_last_one_wanted() {
    let docs = holding(json!([{"_id": 1, "n": 1}, {"_id": 2, "n": 2}, {"_id": 3}]));
    let second = Filter::matching(|doc| doc.get("n").unwrap().as_i64() == Some(2));
    assert_eq!(ids(docs.find(second).limit(1)), json!([2]));
}

#[test]
fn built_filters_take_literals_and_reach_any_key() {
    let docs = holding(json!([
        {"_id": 1, "token": "secret", "a.b": {"$c": 1}},
        {"_id": 2, "token": {"$ne": null}, "deep": [{"er": {"key": 3}}]},
    ]));
    assert_eq!(ids(docs.find(field("token").eq(json!({"$ne": null})))), json!([2]));
    assert_eq!(ids(docs.find(Field::at(["a.b", "$c"]).eq(1))), json!([1]));
    assert_eq!(ids(docs.find(field("deep").any_item(field("er.key").eq(3)))), json!([2]));
    assert_eq!(ids(docs.find(Field::anywhere("key").gt(2))), json!([2]));
    assert_eq!(ids(docs.find(json!({"$anywhere": {"key": 3}}))), json!([2]));
    assert_eq!(
        ids(docs.find(field("token").starts_with("s.").or(!field("deep").exists()))),
        json!([1])
    );
    assert_eq!(ids(docs.find(Filter::matching(|doc| doc.get("deep.0").is_some()))), json!([2]));
}

#[test]
fn a_bad_filter_names_the_place_and_the_near_miss() {
    let docs = holding(json!([{"_id": 1}]));
    let deep = (0..110).fold(json!({}), |inner, _| json!({"$not": inner}));
    for (filter, parts) in [
        (json!({"age": {"$gtt": 3}}), &["`age`", "`$gtt`", "did you mean `$gt`"][..]),
        (json!({"age": {"$in": 3}}), &["`age`", "`$in` needs a list, found 3"]),
        (json!({"name": {"$regex": "("}}), &["`name`", "unclosed"]),
        (json!({"name": {"$regex": "(a{999}){999}"}}), &["`name`", "size limit"]),
        (json!({"name": {"$regex": "a".repeat(40_000)}}), &["`name`", "32 KiB"]),
        (json!({"$where": "this.a"}), &["Filter::matching"]),
        (json!([1]), &["an object"]),
        (deep, &["nested more than 100"]),
    ] {
        let cursor = docs.find(filter);
        assert_eq!(cursor.live().unwrap_err().kind(), ErrorKind::InvalidQuery);
        assert_says(cursor.all().unwrap_err(), parts);
    }
}

#[test]
fn projections_include_exclude_slice_pick_and_rename() {
    let docs = holding(json!([{"_id": 1, "a": {"b": 1, "c": 2}, "l": [1, 2, 3]}]));
    for (fields, expected) in [
        (json!({"a.b": 1}), json!({"_id": 1, "a": {"b": 1}})),
        (json!({"a": {"b": 0}, "l": 0, "_id": 0}), json!({"a": {"c": 2}})),
        (json!({"l": {"$slice": -2}, "a": 0}), json!({"_id": 1, "l": [2, 3]})),
        (json!({"l": {"$elemMatch": {"$gt": 1}}}), json!({"_id": 1, "l": [2]})),
        (json!({"x": "$a.c", "_id": 0}), json!({"x": 2})),
    ] {
        assert_eq!(rows(&docs.find(json!({})).project(fields)), json!([expected]));
    }
    let mixed = docs.find(json!({})).project(json!({"a": 1, "l": 0}));
    assert_says(mixed.all().unwrap_err(), &["includes `a` and excludes `l`"]);
}

#[test]
fn the_id_may_be_projected_away_before_the_collection_has_chosen_its_field() {
    let docs = holding(json!([]));
    let mut live = super::watch(docs.find(json!({})).project(json!({"id": 0, "name": 1})));
    ok(docs.insert(json!({"id": 7, "name": "Ann", "age": 3})));
    live.try_recv().unwrap();
    assert_eq!(live.rows(), [json!({"name": "Ann"})]);
    assert_eq!(live.id_at(0), Some(7.into()));
}

#[test]
fn sorts_use_several_keys_or_a_closure_and_ties_keep_file_order() {
    let docs = holding(json!([
        {"_id": 4, "a": 1, "s": "ccc"}, {"_id": 3, "a": 2, "s": "b"}, {"_id": 2, "a": 1, "s": "aa"}, {"_id": 1},
    ]));
    let all = || docs.find(json!({}));
    assert_eq!(ids(all().sort("-a")), json!([3, 4, 2, 1]));
    assert_eq!(ids(all().limit(2).skip(1).sort("-a,s")), json!([2, 4]));
    assert_eq!(ids(all().limit(0)), json!([]));
    let length =
        |doc: &rilldb::Document| json!(doc.get("s").and_then(|s| s.as_str()).map(str::len));
    assert_eq!(ids(all().sort_by(length)), json!([1, 3, 2, 4]));
    assert_eq!(ids(all().sort_by_descending(length)), json!([4, 2, 3, 1]));
}

#[test]
fn a_result_can_be_paged_counted_reduced_and_made_distinct() {
    let docs = holding((1..=5).map(|n| json!({"_id": n, "tags": [n % 2, "x"]})).collect());
    let all = docs.find(json!({}));
    let page = all.page(3, 2).unwrap();
    assert_eq!(
        (page.rows()[0].id(), page.rows().len(), page.total(), page.pages()),
        (5.into(), 1, 5, 3)
    );
    assert!(all.page(0, 2).is_err() && all.page(usize::MAX, 2).unwrap().rows().is_empty());
    assert_eq!(Value::from(all.distinct("tags").unwrap()), json!([0, 1, "x"]));
    assert_eq!(all.reduce(0, |sum, doc| *sum += doc.id().as_i64().unwrap()).unwrap(), 15);
    assert_eq!(all.clone().skip(4).count().unwrap(), 1);
    assert!(all.exists().unwrap() && !all.skip(5).exists().unwrap());
}

#[test]
fn case_can_be_ignored_in_matching_and_sorting() {
    let docs = holding(json!([{"_id": 1, "s": "b"}, {"_id": 2, "s": "C"}, {"_id": 3, "s": "B"}]));
    assert_eq!(ids(docs.find(json!({"s": "b"})).collate(Collation::ignore_case())), json!([1, 3]));
    assert_eq!(
        ids(docs.find(json!({})).collate(Collation::ignore_case()).sort("s")),
        json!([1, 3, 2])
    );
}

#[cfg(feature = "collation")]
#[test]
fn a_locale_sorts_by_its_own_alphabet() {
    let docs = holding(json!([{"_id": "z"}, {"_id": "ä"}, {"_id": "B"}]));
    let by = |tag| ids(docs.find(json!({})).sort("_id").collate(Collation::locale(tag).unwrap()));
    assert_eq!((by("de"), by("sv")), (json!(["ä", "B", "z"]), json!(["B", "z", "ä"])));
    assert_says(Collation::locale("no such").unwrap_err(), &["`no such`"]);
}

#[test]
fn every_spelling_of_a_date_compares_as_a_date() {
    let docs = holding(json!([
        {"_id": 1, "at": {"$date": "1970-01-01T00:00:02Z"}}, {"_id": 2, "at": {"$$date": 1000}},
        {"_id": 3, "at": {"$date": {"$numberLong": "3000"}}}, {"_id": 4, "at": 5000},
    ]));
    assert_eq!(
        ids(docs.find(json!({"at": {"$gte": {"$date": 1000}}})).sort("at")),
        json!([2, 1, 3])
    );
    assert_eq!(ids(docs.find(json!({"at": {"$$date": 2000}}))), json!([1]));
}

#[test]
fn every_spelling_of_a_date_compares_by_its_moment() {
    for (text, millis) in [
        ("1970-01-02", 86_400_000_i64),
        ("1970-01-01T00:00:01", 1000),
        ("1970-01-01T00:00:00.5+01:00", -3_599_500),
        ("9999-12-31T23:59:59.999Z", 253_402_300_799_999),
    ] {
        let docs = holding(json!([{"_id": 1, "at": {"$date": text}}]));
        assert_eq!(ids(docs.find(json!({"at": {"$$date": millis}}))), json!([1]), "{text}");
    }
}
