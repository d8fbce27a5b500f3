//! Casting by a schema, and validating without writing.

use rilldb::{Error, Schema};

use super::*;

fn broken_paths(error: &Error) -> Vec<&str> {
    let mut paths: Vec<_> = error.violations().iter().map(|found| found.path()).collect();
    paths.sort_unstable();
    paths
}

#[test]
fn a_value_is_cast_only_where_nothing_is_lost() {
    let of = |kind: &str| json!({"type": kind});
    let nullable =
        json!({"anyOf": [{"type": "object", "properties": {"a": of("integer")}}, of("null")]});
    let date = Value::from(Schema::date());
    for (schema, given, stored) in [
        (of("integer"), json!(" 5 "), Some(json!(5))),
        (of("integer"), json!("1e3"), Some(json!(1000))),
        (of("integer"), json!("9007199254740993"), Some(json!(9007199254740993_i64))),
        (of("integer"), json!("5.5"), None),
        (of("integer"), json!(""), None),
        (of("integer"), json!(null), None),
        (of("integer"), json!(true), None),
        (of("number"), json!("0.10"), Some(json!(0.1))),
        (of("number"), json!("0.12345678901234567890123"), None),
        (of("number"), json!("NaN"), None),
        (of("number"), json!("1_000"), None),
        (of("number"), json!("1e999999999"), None),
        (of("string"), json!(5), Some(json!("5"))),
        (of("string"), json!([5]), None),
        (of("boolean"), json!("false"), Some(json!(false))),
        (of("boolean"), json!(1), Some(json!(true))),
        (of("boolean"), json!("perhaps"), None),
        (json!({"type": ["string", "number"]}), json!("5"), Some(json!("5"))),
        (json!({"enum": [1, 2]}), json!("2"), Some(json!(2))),
        (json!({"items": {"$ref": "#/$defs/id"}}), json!(["1", 2]), Some(json!([1, 2]))),
        (nullable, json!({"a": "1", "b": "2"}), Some(json!({"a": 1, "b": "2"}))),
        (date.clone(), json!("1970-01-01T00:00:01Z"), Some(json!({"$$date": 1000}))),
        (date, json!("soon"), None),
    ] {
        let schema = json!({"properties": {"v": schema}, "$defs": {"id": of("integer")}});
        let (_db, docs) = modelled(Model::new().schema(schema).cast());
        let inserted = rilldb::block_on(docs.insert(json!({"v": given}))).ok();
        assert_eq!(inserted.map(|_| contents(&docs)[0]["v"].take()), stored, "{given}");
    }
}

#[test]
fn casting_is_an_option_and_applies_to_ids_and_updates() {
    let schema =
        Schema::object().optional("_id", Schema::integer()).optional("age", Schema::integer());
    let model = Model::new().schema(schema);
    assert_eq!(
        broken_paths(&refused(modelled(model.clone()).1.insert(json!({"_id": 1, "age": "5"})))),
        ["age"]
    );

    let (db, docs) = modelled(model.cast());
    assert_eq!(ok(docs.insert(json!({"_id": "1", "age": "5"}))), 1.into());
    ok(docs.update_one(json!({}), json!({"$set": {"age": "5"}})));
    assert_eq!(db.seq(), 1);
    ok(db.at("/docs/0/age").set("6"));
    assert_eq!(contents(&docs), json!([{"_id": 1, "age": 6}]));
}

#[test]
fn validating_tells_what_an_insert_would_store_or_refuse_and_writes_nothing() {
    let schema = Schema::object()
        .required("_id", Schema::string())
        .required("name", Schema::string())
        .optional("age", Schema::integer().min(0))
        .optional("role", Schema::string().default("member"));
    let (db, docs) = modelled(Model::new().schema(schema).cast());
    let valid = docs.validate(json!({"name": "Ann", "age": "31"})).unwrap();
    assert_eq!(valid, json!({"name": "Ann", "age": 31, "role": "member"}));
    let invalid = json!({"age": "-1"});
    assert_eq!(broken_paths(&docs.validate(&invalid).unwrap_err()), ["age", "name"]);
    assert_eq!(broken_paths(&refused(docs.insert(&invalid))), ["age", "name"]);
    assert_eq!(db.seq(), 0);
}

#[cfg(feature = "hashing")]
#[test]
fn validating_checks_a_passwords_text_and_does_not_give_it_back() {
    let schema = Schema::object().required("pass", Schema::string().min_length(4));
    let (_db, docs) = modelled(Model::new().schema(schema).hashed("pass"));
    assert_eq!(docs.validate(json!({"pass": "long"})).unwrap(), json!({}));
    assert_eq!(broken_paths(&docs.validate(json!({"pass": "no"})).unwrap_err()), ["pass"]);
}
