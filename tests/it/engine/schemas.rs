//! JSON Schemas on a model.

use rilldb::{ErrorKind, Model, Options, Schema, json};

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
