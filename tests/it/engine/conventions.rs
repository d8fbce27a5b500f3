//! What other stores' data brings along: odd keys, their timestamps, hashes and merges.

use std::time::{SystemTime, UNIX_EPOCH};

use rilldb::{Collation, Group, Timestamps, Update};

use super::*;

#[test]
fn a_key_that_starts_with_a_dollar_is_a_field_unless_it_could_be_a_slip() {
    let docs = holding(json!([
        {"$id": 1, "$createdAt": "2026-01", "$type": "cat", "log": [{"$createdAt": 5}]},
        {"$id": 2, "$createdAt": "2026-02", "$own": {"a": 1}},
    ]));
    for (filter, expected) in [
        (json!({"$createdAt": "2026-01"}), json!([1])),
        (json!({"$or": [{"$createdAt": {"$gt": "2026-01"}}]}), json!([2])),
        (json!({"$type": {"$eq": "cat"}}), json!([1])),
        (json!({"$own.a": {"$exists": true}}), json!([2])),
        (json!({"log": {"$elemMatch": {"$createdAt": 5}}}), json!([1])),
    ] {
        assert_eq!(ids(docs.find(&filter)), expected, "{filter}");
    }
    for (filter, words) in [
        (json!({"$own": 1}), r#"write {"$own": {"$eq""#),
        (json!({"$adn": [{}]}), "did you mean `$and`"),
        (json!({"$expr": {"$eq": [1, 1]}}), "unknown operator `$expr`"),
    ] {
        assert_says(docs.find(filter).all().unwrap_err(), &[words]);
    }
    ok(docs.update_one(json!({"$id": 1}), json!({"$set": {"$createdAt": "2026-03"}})));
    assert_eq!(ids(docs.find(json!({})).sort("$createdAt")), json!([2, 1]));
}

#[test]
fn a_backslash_makes_a_dot_part_of_the_key_in_every_path() {
    let docs = holding(json!([
        {"_id": 1, "hits": {"a.org": 5, "a": {"org": 1}}, r"C:\": {r"x\y": 1}},
        {"_id": 2, "hits": {"a.org": 3, "a": {"org": 5}}},
    ]));
    let path = r"hits.a\.org";
    ok(docs.create_index(path));
    assert_eq!(docs.indexes()[0].keys(), path);
    assert_eq!(ids(docs.find(json!({path: 5}))), json!([1]));
    assert_eq!(ids(docs.find(json!({"hits.a.org": 5}))), json!([2]));
    assert_eq!(ids(docs.find(json!({r"C:\\.x\y": 1}))), json!([1]));
    ok(docs.update_many(json!({}), json!({"$inc": {path: 1}})));
    let lowest = docs.find(json!({})).sort(path).limit(1).project(json!({path: 1}));
    assert_eq!(rows(&lowest), json!([{"_id": 2, "hits": {"a.org": 4}}]));
    let total = docs.find(json!({})).group(Group::all().sum("sum", path));
    assert_eq!(rows(&total)[0]["sum"], 10);
    assert_eq!(docs.get(1).unwrap().unwrap().get(path).unwrap().as_i64(), Some(6));
}

#[test]
fn timestamps_take_the_form_that_was_asked_for() {
    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as i64;
    for form in [Timestamps::Date, Timestamps::Iso, Timestamps::Millis, Timestamps::Seconds] {
        let (_db, docs) = modelled(Model::new().timestamps("$createdAt", "at").timestamps_as(form));
        let start = now() / 1000 * 1000;
        ok(docs.insert(json!({"at": "given"})));
        ok(docs.update_one(json!({}), json!({"$set": {"n": 1}})));
        for key in ["$createdAt", "at"] {
            let stamp = &contents(&docs)[0][key];
            let millis = match form {
                Timestamps::Date => stamp["$$date"].as_i64(),
                Timestamps::Millis => stamp.as_i64(),
                Timestamps::Seconds => stamp.as_i64().map(|seconds| seconds * 1000),
                _ => {
                    let text = stamp.as_str().unwrap();
                    assert!(text.len() == 24 && text.ends_with('Z'), "{text}");
                    text.parse().ok().map(jiff::Timestamp::as_millisecond)
                }
            };
            assert!((start..=now()).contains(&millis.unwrap()), "{form:?}: {stamp}");
        }
    }
}

#[test]
fn a_concatenating_merge_adds_to_arrays_at_every_depth() {
    let patch = json!({"a": [1, 2], "in": {"b": [{"x": 1}], "c": [3]}, "d": 4});
    for update in [Update::merge_concat(&patch), json!({"$mergeConcat": patch}).into()] {
        let docs =
            holding(json!([{"_id": 1, "a": [1], "in": {"b": [{"y": 1}], "c": 0}, "d": [4]}]));
        ok(docs.update_one(json!({}), update));
        let merged =
            json!({"_id": 1, "a": [1, 1, 2], "in": {"b": [{"y": 1}, {"x": 1}], "c": [3]}, "d": 4});
        assert_eq!(contents(&docs), json!([merged]));
        ok(docs.update_one(json!({}), json!({"$merge": {"a": [9]}})));
        assert_eq!(contents(&docs)[0]["a"], json!([9]));
        let mixed = json!({"$merge": {}, "$inc": {"d": 1}});
        assert_says(refused(docs.update_one(json!({}), mixed)), &["cannot be mixed"]);
    }

    let db = Database::memory();
    let whole = json!({"matrix": [[1]], "log": [{"id": 1}]});
    ok(db.at("").set(whole));
    ok(db.at("/matrix").merge_concat(json!([[2]])));
    ok(db.transaction(|tx| tx.merge_concat_at("", json!({"log": [{"id": 2}]}))));
    let merged = json!({"matrix": [[1], [2]], "log": [{"id": 1}, {"id": 2}]});
    assert_eq!(db.at("").get::<Value>().unwrap(), Some(merged));
}

#[test]
fn a_collation_is_read_from_its_name() {
    assert_eq!("ignore-case".parse::<Collation>().unwrap(), Collation::ignore_case());
    assert_eq!("exact".parse::<Collation>().unwrap(), Collation::default());
    assert_says("ignorecase".parse::<Collation>().unwrap_err(), &["`ignorecase`", "`ignore-case`"]);
    #[cfg(feature = "collation")]
    assert_eq!("sv".parse::<Collation>().unwrap(), Collation::locale("sv").unwrap());
    #[cfg(not(feature = "collation"))]
    assert_says("sv".parse::<Collation>().unwrap_err(), &["--features collation"]);
}

#[cfg(feature = "hashing")]
#[test]
fn a_bcrypt_hash_is_kept_and_verified() {
    // Made by bcryptjs, as 0db's are.
    let hash = "$2a$04$cDhIcoOxCuEFSQseP9.apuqE9OSMRCv1DRnbGSTbpcLload/9ULjC";
    let (_db, docs) = modelled(Model::new().hashed("password"));
    ok(docs.insert(json!({"_id": 1, "password": hash})));
    assert_eq!(contents(&docs.with_hidden())[0]["password"], hash);
    assert!(ok(docs.verify(1, "password", "sésame")) && !ok(docs.verify(1, "password", "sesame")));
    for version in ["$2b$", "$2y$"] {
        assert!(rilldb::verify_password("sésame", &hash.replace("$2a$", version)));
    }
    // This cost would take days.
    assert!(!rilldb::verify_password("sésame", &hash.replace("$04$", "$31$")));
    assert!(!rilldb::verify_password("sésame", &hash[..59]));
}
