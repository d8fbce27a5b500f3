//! JSON Schemas on a model.

use rilldb::{Document, ErrorKind, Model, Options, Schema, block_on, json};

use super::{assert_says, contents, modelled, ok, refused};

fn user() -> Schema {
    Schema::object()
        .required("name", Schema::string().min_length(2).max_length(5).pattern("^[A-Z]"))
        .required("role", Schema::choices(["admin", "member"]).default("member"))
        .optional("age", Schema::integer().min(0).max(150).nullable())
        .optional(
            "pets",
            Schema::array(Schema::object().required("legs", Schema::integer().default(4))),
        )
        .closed()
}

#[test]
fn an_error_lists_every_violation_by_path() {
    let (_, docs) = modelled(Model::new().schema(user()).timestamps("born", "seen"));
    ok(docs.insert(json!({"name": "Ann", "age": null})));
    let error = refused(
        docs.insert(json!({"role": "boss", "age": -1, "pets": [{"legs": "x"}], "extra": 1})),
    );
    let mut paths: Vec<_> = error.violations().iter().map(|violation| violation.path()).collect();
    paths.sort_unstable();
    assert_eq!(paths, ["age", "extra", "name", "pets.0.legs", "role"]);
    assert_eq!(refused(docs.insert(json!({"name": "Annabel"}))).violations()[0].path(), "name");
    assert_says(
        refused(docs.update_one(json!({}), json!({"$unset": {"role": 1}}))),
        &["`role`: is required"],
    );
}

#[test]
fn defaults_are_filled_in_at_every_depth() {
    let (_, docs) = modelled(Model::new().schema(user()));
    ok(docs.insert(json!({"_id": 1, "name": "Ann", "pets": [{}]})));
    assert_eq!(
        contents(&docs),
        json!([{"_id": 1, "name": "Ann", "role": "member", "pets": [{"legs": 4}]}])
    );
}

#[test]
fn a_standard_schema_may_refer_to_itself_and_to_nothing_else() {
    let schema =
        json!({"properties": {"n": {"$ref": "#/$defs/n"}}, "$defs": {"n": {"type": "integer"}}});
    assert_eq!(
        refused(modelled(Model::new().schema(schema)).1.insert(json!({"n": ""}))).kind(),
        ErrorKind::Validation
    );

    let folder = tempfile::tempdir().unwrap();
    let other = folder.path().join("other.json");
    std::fs::write(&other, "{}").unwrap();
    for schema in [json!({"$ref": format!("file://{}", other.display())}), json!({"type": "text"})]
    {
        let options = Options::new().model("docs", Model::new().schema(schema));
        assert_says(refused(options.memory()), &["`docs`", "schema is not valid"]);
    }
}

#[test]
fn a_schemas_parts_count_for_ids_and_defaults() {
    let schema = json!({
        "$ref": "#/$defs/base",
        "properties": {"own": {"default": 1}},
        "allOf": [{"required": ["id", "own"], "properties": {"part": {"default": 2}}}],
        "$defs": {"base": {"properties": {"base": {"default": 3}, "own": {"default": 4}}}},
    });
    let (_, docs) = modelled(Model::new().schema(schema));
    ok(docs.insert(json!({"id": 1})));
    assert_eq!(contents(&docs), json!([{"id": 1, "own": 1, "part": 2, "base": 3}]));
}

#[test]
fn a_path_cannot_turn_a_modelled_collection_into_a_value() {
    let (db, docs) = modelled(Model::new().schema(user()));
    let whole = db.at(&format!("/{}", docs.name()));
    ok(whole.set(json!([])));
    for write in [whole.set("text"), whole.set(json!([{}, 5])), whole.append(5)] {
        assert_eq!(refused(write).kind(), ErrorKind::Validation);
    }
}

#[test]
#[cfg(feature = "hashing")]
fn null_is_no_password() {
    let schema = Schema::object().required("password", Schema::string());
    let (_, docs) = modelled(Model::new().schema(schema).hashed("password"));
    assert_eq!(refused(docs.insert(json!({"password": null}))).kind(), ErrorKind::Validation);
}

#[test]
fn defaults_are_found_behind_every_form_of_reference() {
    let modern = json!({
        "$id": "https://example.com/root.json",
        "properties": {
            "a": {"$ref": "#anchored"},
            "b": {"$ref": "#/$defs/with%20space"},
            "c": {"$ref": "inner/other.json"},
            "d": {"$ref": "https://example.com/root.json#/$defs/a~1b"},
            "e": {"$dynamicRef": "#dynamic"},
            "tree": {"additionalProperties": {"$ref": "#"}},
            "pair": {"prefixItems": [{}], "items": {"properties": {"n": {"default": 6}}}},
        },
        "$defs": {
            "x": {"$anchor": "anchored", "default": 1},
            "with space": {"default": 2},
            "y": {"$id": "inner/other.json", "$ref": "#/$defs/x", "$defs": {"x": {"default": 3}}},
            "a/b": {"default": 4},
            "z": {"$dynamicAnchor": "dynamic", "default": 5},
        },
    });
    let (_, docs) = modelled(Model::new().schema(modern));
    ok(docs.insert(json!({"_id": 1, "tree": {"leaf": {}}, "pair": [{}, {}]})));
    let mut expected = json!({"a": 1, "b": 2, "c": 3, "d": 4, "e": 5});
    expected["tree"] = json!({"leaf": expected});
    (expected["_id"], expected["pair"]) = (json!(1), json!([{}, {"n": 6}]));
    assert_eq!(contents(&docs), json!([expected]));

    let (_, docs) = modelled(Model::new().schema(json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "properties": {"a": {"$ref": "#old"}},
        "definitions": {"x": {"$id": "#old", "default": 1}},
    })));
    ok(docs.insert(json!({"_id": 1})));
    assert_eq!(contents(&docs), json!([{"_id": 1, "a": 1}]));
}

#[test]
fn a_closed_schema_need_not_mention_nested_timestamps() {
    let stamped = |schema: Schema| {
        modelled(Model::new().schema(schema.closed()).timestamps("meta.born", "meta.seen")).1
    };
    let docs = stamped(Schema::object());
    ok(docs.insert(json!({})));
    assert_eq!(refused(docs.insert(json!({"meta": {"x": 1}}))).kind(), ErrorKind::Validation);

    let meta = Schema::object().required("by", Schema::string().default("nobody"));
    let docs =
        stamped(Schema::object().required("meta", meta.optional("born", Schema::date()).closed()));
    ok(docs.insert(json!({})));
    assert_eq!(contents(&docs)[0]["meta"]["by"], "nobody");
    assert_eq!(
        refused(docs.insert(json!({"meta": {"born": 5}}))).violations()[0].path(),
        "meta.born"
    );
}

#[test]
fn integers_beyond_64_bits_are_validated_exactly() {
    // All of these round to one float.
    let [low, n, high] = ["89000000000000000720", "89000000000000000721", "89000000000000000722"];
    let parse = |text: String| {
        text.replace("LOW", low).replace("HIGH", high).replace('N', n).parse::<Document>().unwrap()
    };
    for (schema, good, bad) in [
        (r#"{"type": "integer"}"#, "N", "0.5"),
        (r#"{"type": ["object", "string"]}"#, "{}", "N"),
        (r#"{"required": ["a"], "maxProperties": 0}"#, "N", "{}"),
        (r#"{"minimum": N}"#, "N", "LOW"),
        (r#"{"maximum": N}"#, "N", "HIGH"),
        (r#"{"exclusiveMinimum": N}"#, "HIGH", "N"),
        (r#"{"exclusiveMaximum": N}"#, "LOW", "N"),
        (r#"{"maximum": 18446744073709552000}"#, "5", "18446744073709552001"),
        (r#"{"minimum": -9223372036854775808}"#, "N", "-9223372036854775809"),
        (r#"{"const": N}"#, "N", "HIGH"),
        (r#"{"enum": [[N], 1]}"#, "[N]", "[LOW]"),
        (r#"{"multipleOf": 2}"#, "HIGH", "N"),
        (r#"{"multipleOf": 2.5}"#, "LOW", "N"),
        (r#"{"multipleOf": N}"#, "-N", "HIGH"),
        (r#"{"uniqueItems": true}"#, "[LOW, N]", "[N, 1, N]"),
        (r#"{"not": {"anyOf": [{"const": N}]}}"#, "LOW", "N"),
    ] {
        let whole = parse(format!(r#"{{"properties": {{"default": {schema}}}}}"#));
        let (_, docs) = modelled(Model::new().schema(whole.to_value()));
        let insert = |value| block_on(docs.insert(parse(format!(r#"{{"default": {value}}}"#))));
        assert!(insert(good).is_ok(), "{schema} refuses {good}");
        let error = insert(bad).expect_err(schema);
        assert!(error.violations()[0].path().starts_with("default"), "{error}");
        assert!(!error.to_string().contains("$integer") || schema.contains("not"), "{error}");
    }
    let schema = parse(r#"{"properties": {"n": {"default": N}}}"#.into());
    let (_, docs) = modelled(Model::new().schema(schema.to_value()));
    let id = ok(docs.insert(json!({})));
    assert_eq!(docs.get(id).unwrap().unwrap().get("n").unwrap().to_string(), n);
}

#[test]
fn schemas_of_every_draft_and_root_fill_defaults_and_compare_exactly() {
    let big = |digits: &str| json!({"n": {"$integer": digits}});
    let limit = &big("89000000000000000721")["n"];
    for mut schema in [
        json!({"$schema": "http://json-schema.org/draft-04/schema#", "id": "http://example.com/s#"}),
        json!({"$schema": "http://json-schema.org/draft-06/schema#", "$id": "relative.json"}),
        json!({"$schema": "https://json-schema.org/draft/2019-09/schema", "$id": "urn:example:s"}),
        json!({"additionalProperties": {"$ref": "https://json-schema.org/draft/2020-12/schema"}}),
    ] {
        let above = match schema.get("id") {
            Some(_) => json!({"minimum": limit, "exclusiveMinimum": true}),
            None => json!({"exclusiveMinimum": limit}),
        };
        schema["properties"] = json!({"a": {"$ref": "#/definitions/a"}, "n": above});
        schema["definitions"] = json!({"a": {"default": 1}});
        let (_, docs) = modelled(Model::new().schema(schema));
        ok(docs.insert(big("89000000000000000722")));
        assert_eq!(contents(&docs)[0]["a"], 1);
        assert_says(
            refused(docs.insert(json!({"n": limit}))),
            &["minimum of 89000000000000000721"],
        );
    }
    ok(modelled(Model::new().schema(json!(true))).1.insert(big("89000000000000000722")));
}

#[test]
fn a_timestamp_that_is_stored_under_one_dotted_key_still_fits_a_closed_schema() {
    let model = Model::new().schema(Schema::object().closed()).timestamps("meta.born", "meta.seen");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db.json");
    std::fs::write(&path, r#"{"docs": [{"_id": 1, "meta.born": {"$$date": 1}}]}"#).unwrap();
    let db = ok(Options::new().model("docs", model).open(path));
    assert_eq!(contents(&db.collection("docs")), json!([{"_id": 1, "meta.born": {"$$date": 1}}]));
}
