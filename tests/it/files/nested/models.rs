//! Models of nested rows, and of the documents around them.

use rilldb::{Model, OnDelete};

use super::*;

fn adults() -> Model {
    Model::new().check("age", |age| match age.as_i64() {
        Some(..18) => Err("is too low".to_owned()),
        _ => Ok(()),
    })
}

#[test]
fn a_model_holds_however_its_rows_are_reached() {
    for name in ["/data/users", "/teams/0/users"] {
        let users = json!([{"id": 1, "age": 30}]);
        let data = json!({"data": {"users": users}, "teams": [{"id": 1, "users": users}]});
        let file = Scratch::new("db.json", data.to_string());
        let db = file.open_with(still().model(name, adults()));
        let child = json!({"id": 2, "age": 9});
        assert_says(refused(db.collection(name).insert(&child)), &["too low"]);
        assert_says(refused(db.at(name).append(&child)), &["too low"]);
        assert_says(refused(db.at(&format!("{name}/0/age")).set(9)), &["too low"]);
        assert_says(refused(db.at(name).append(5)), &["has a model"]);
        assert_eq!(whole(&db), data);

        file.write_settled(data.to_string().replace("30", "9"));
        assert_says(refused(db.reload()), &["too low"]);
        assert_says(refused(still().model(name, adults()).open(&file.path)), &["too low"]);
    }
}

#[test]
fn a_write_through_a_pointer_is_an_update_of_the_document_around_it() {
    let teams = Model::new().check("users", |users| match users.items().count() {
        ..3 => Ok(()),
        _ => Err("are too many".to_owned()),
    });
    let options = Options::new().model("teams", teams.timestamps("created", "updated"));
    let db = ok(options.defaults(json!({"teams": [{"id": 1}]})).memory());
    let mut changes = db.collection("teams").changes();
    let users = db.collection("/teams/0/users");
    ok(users.insert_many([json!({"id": 1}), json!({"id": 2})]));
    assert!(changes.try_recv().unwrap().unwrap().changes()[0].fields().contains(&"users".into()));
    assert_says(refused(users.insert(json!({}))), &["too many"]);
    assert_eq!(rows(&db, "/teams/0/users"), json!([{"id": 1}, {"id": 2}]));
}

#[test]
fn a_removal_through_the_enclosing_value_cascades() {
    let posts = Model::new().reference("by", "/data/users", OnDelete::Cascade);
    let db = ok(Options::new().model("/posts", posts).memory());
    ok(db.at("/data/users").set(json!({"ann": {}, "bo": {}})));
    ok(db.collection("posts").insert_many([json!({"by": "ann"}), json!({"by": "bo"})]));
    assert_says(refused(db.collection("posts").insert(json!({"by": "cy"}))), &["not in"]);
    ok(db.at("/data").set(json!({"users": {"bo": {}}})));
    assert_eq!(rows(&db, "posts").as_array().map(Vec::len), Some(1));
    ok(db.at("/data").delete());
    assert_eq!(rows(&db, "posts"), json!([]));
}

#[test]
fn hidden_fields_show_through_no_enclosing_value_and_outlive_its_writes() {
    for (name, outer) in [("/data/users", "data"), ("/teams/0/users", "teams"), ("users", "")] {
        let users = json!({"ann": {"age": 1, "keys": [{"key": "s3cret"}]}});
        let path = if name == "users" { "/users" } else { name };
        let db = ok(Options::new().model(name, Model::new().hidden("keys")).memory());
        ok(db.at("/teams").append(json!({"id": 1})));
        ok(db.at(path).set(users));
        let shown = json!({"ann": {"age": 1}});
        assert_eq!(whole(&db).pointer(path), Some(&shown));
        for inner in ["", "/ann", "/ann/keys", "/ann/keys/0/key"] {
            let read = db.at(&(path.replace("/0", "/-1") + inner)).get::<Value>().unwrap();
            assert!(!format!("{read:?}").contains("s3cret"), "{name}{inner}");
        }
        let inside = format!("{path}/ann/keys");
        for name in [&inside, outer].into_iter().filter(|name| !name.is_empty()) {
            let collection = db.collection(name);
            assert_says(collection.find(json!({})).all().unwrap_err(), &["hides"]);
            assert_says(collection.get("users").unwrap_err(), &["hides"]);
            assert_says(refused(collection.clear()), &["hides"]);
        }
        let mut everything = whole(&db);
        everything.pointer_mut(path).unwrap()["ann"]["age"] = 2.into();
        ok(db.at("").set(everything));
        assert_eq!(rows(&db, name), json!([{"_id": "ann", "age": 2}]));
        assert_eq!(db.collection(&inside).with_hidden().find(json!({})).count().unwrap(), 1);
    }
}

#[test]
fn a_nested_row_that_breaks_a_rule_is_named_by_its_line() {
    let users = "{\"users\": [\n{\"id\": 1},\nnull,\n{\"id\": 2, \"age\": 9}\n]}";
    let file = Scratch::new("db.json", format!("{{\"data\": {users}}}"));
    let member = Scratch::new("data.json", users);
    for path in [file.path.as_path(), member.folder.path()] {
        let report = ok(Options::new().model("/data/users", adults()).check(path));
        assert_eq!(report.problems()[0].location().map(|at| at.line()), Some(4), "{path:?}");
    }
}
