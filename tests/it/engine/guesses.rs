//! What somebody who has not read the manual would write.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rilldb::{
    Collection, Database, Document, Error, ErrorKind, Filter, Model, Options, Value, block_on,
    json, typed,
};
use serde::{Deserialize, Serialize};

use super::{contents, filled, holding, modelled, watch};
use crate::support::ok;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: String,
    age: u8,
}

fn users() -> Collection {
    holding(json!([{"_id": "u1", "name": "Ann", "age": 31}, {"_id": 7, "name": "Bo", "age": 9}]))
}

#[track_caller]
fn kind_of<R: std::fmt::Debug>(write: impl IntoFuture<Output = rilldb::Result<R>>) -> ErrorKind {
    block_on(write).unwrap_err().kind()
}

#[test]
fn an_id_stands_for_a_filter() {
    let users = users();
    assert_eq!(users.find_one(json!({"name": "Bo"})).unwrap(), users.get(7).unwrap());
    assert_eq!(users.find_one("7").unwrap(), None);
    let id = String::from("u1");
    ok(users.update_one("u1", json!({"$inc": {"age": 1}})));
    ok(users.update_one(&id, json!({"$inc": {"age": 1}})));
    ok(users.update_one(8_u64, json!({"$set": {"name": "Cy"}})).upsert());
    assert_eq!(ok(users.remove_one(7)).modified(), 1);
    assert_eq!(
        contents(&users),
        json!([{"_id": "u1", "name": "Ann", "age": 33}, {"_id": 8, "name": "Cy"}])
    );
}

#[test]
fn a_filter_in_text_is_not_taken_for_an_id() {
    let text = r#"{"age": 9}"#;
    let docs = holding(json!([{"_id": text}, {"_id": "{braces}"}]));
    for meant_as_filter in [text, "{age: 9}", "{'age': 9}", r#"{"age": 9"#, "{}"] {
        assert_eq!(docs.find_one(meant_as_filter).unwrap_err().kind(), ErrorKind::InvalidQuery);
    }
    assert!(docs.find_one(Filter::id(text)).unwrap().is_some());
    assert!(docs.find_one("{braces}").unwrap().is_some());
}

#[test]
fn indexing_a_document_agrees_with_indexing_its_json() {
    let json =
        json!({"name": "Ann", "n": 2, "x": 0.5, "ok": true, "a.b": 1, "a": {"b": [4, null]}});
    let doc = Document::try_from(json.clone()).unwrap();
    for key in ["name", "n", "x", "ok", "a.b", "a", "missing"] {
        assert_eq!(doc[key], json[key]);
        assert_eq!(doc[key]["b"][0], json[key]["b"][0]);
        assert_eq!(doc[key][5].to_value(), json[key][5]);
        assert_eq!(doc[key].as_str(), json[key].as_str());
        assert_eq!(doc[key].as_f64(), json[key].as_f64());
        assert_eq!(json!(doc[key]), json[key]);
    }
    assert_eq!(doc["name"], "Ann");
    assert_eq!(doc["ok"], true);
    assert!(doc["n"] == 2 && doc["n"] == 2.0 && doc["n"] != "2" && doc["x"] == 0.5);
    assert_eq!(doc["a.b.0"], 4);
    let name = &doc["name"];
    assert!(name == "Ann" && name != 1);
    assert_eq!(name.to_string(), r#""Ann""#);
}

#[test]
fn a_closure_filters_documents_or_typed_rows() {
    let (plain, all) = (users(), json!({}));
    let users = plain.typed::<User>();
    let ann = User { name: "Ann".into(), age: 31 };
    let is_ann = |doc: &Document| doc["name"] == "Ann";
    assert_eq!(plain.find(&all).filter(is_ann).all().unwrap()[0].id(), "u1".into());
    assert_eq!(users.find(&all).filter(is_ann).all().unwrap(), std::slice::from_ref(&ann));
    assert_eq!(users.find(&all).filter(|user: &User| user.age > 18).all().unwrap(), [ann]);

    let youngest = users.find(&all).sort_by(typed(|user: &User| json!(user.age)));
    assert_eq!(youngest.first().unwrap().unwrap().name, "Bo");
    let names = users.find(&all).map(typed(|user: &User| json!(user.name)));
    assert_eq!(names.first().unwrap().unwrap()["value"], "Ann");
}

#[test]
fn find_takes_a_closure_as_filter_does() {
    let db = Database::memory();
    let plain = filled(&db, "users", json!([{"name": "Ann", "age": 31}, {"name": "Bo", "age": 9}]));
    let (users, is_child) = (plain.typed::<User>(), |user: &User| user.age < 18);
    assert_eq!(users.find_one(is_child).unwrap().unwrap().name, "Bo");
    assert_eq!(plain.find(|doc: &Document| doc["age"] == 31).count().unwrap(), 1);

    ok(plain.insert(json!({"name": "Cy", "age": "young"})));
    assert_eq!(users.find(is_child).all().unwrap_err().kind(), ErrorKind::TypeMismatch);
    assert_eq!(users.find(is_child).count().unwrap(), 1);
    let count = db.transaction(|tx| tx.collection("users").typed::<User>().find(is_child).count());
    assert_eq!(ok(count), 1);
}

#[test]
fn a_typed_filter_does_not_hide_a_document_that_does_not_fit() {
    let plain = users();
    let adults = plain.typed::<User>().find(json!({})).filter(|user: &User| user.age > 18);
    let mut live = watch(adults.clone());
    ok(plain.insert(json!({"name": "Cy", "age": "old"})));
    assert_eq!(adults.all().unwrap_err().kind(), ErrorKind::TypeMismatch);
    assert_eq!((live.try_recv().unwrap().errors().len(), live.rows().len()), (1, 1));

    // Where no row is read as a `User`, nothing could report it, so it must not pass.
    assert_eq!((adults.count().unwrap(), *adults.live_count().unwrap().get()), (1, 1));
    assert_eq!(adults.distinct("name").unwrap(), ["Ann"]);
    assert_eq!(adults.clone().project(json!({"name": 1})).all().unwrap().len(), 1);
    assert!(!adults.filter(|_: &User| false).exists().unwrap());

    assert_eq!(plain.find(json!({})).filter(|_: &User| true).count().unwrap(), 2);
    ok(plain.remove_many(Filter::matching(typed(|_: &User| true))));
    assert_eq!(plain.find_one(json!({})).unwrap().unwrap()["name"], "Cy");
}

#[test]
fn a_type_that_is_only_deserialize_can_be_read() {
    #[derive(Deserialize)]
    struct Name {
        name: String,
    }
    assert_eq!(users().find(json!({})).typed::<Name>().all().unwrap()[1].name, "Bo");
}

#[test]
fn a_checked_collection_writes_only_what_it_can_read() {
    let db = Database::memory();
    let plain = filled(&db, "users", json!([{"_id": 1, "name": "Ann", "age": 255}]));
    let (users, before) = (plain.typed::<User>().checked(), contents(&plain));
    let fits = json!({"name": "Bo", "age": 9});
    let kinds = [
        kind_of(users.insert(json!({"name": "Bo"}))),
        kind_of(users.insert_many([&fits, &json!({})])),
        kind_of(users.save(json!({"_id": 1, "name": 5, "age": 1}))),
        kind_of(users.update_many(json!({}), json!({"$inc": {"age": 1}}))),
        kind_of(users.update_one(2, json!({"$set": {"age": 1}})).upsert()),
        kind_of(users.modify(1, |doc: &mut Value| doc["age"] = json!("old"))),
        kind_of(
            db.transaction(|tx| tx.collection("users").typed::<User>().checked().insert(json!({}))),
        ),
    ];
    assert_eq!(kinds, [ErrorKind::TypeMismatch; 7]);
    assert_eq!(contents(&plain), before);

    let error = block_on(users.update_one(1, json!({"$set": {"age": -1}}))).unwrap_err();
    assert!(
        error.to_string().starts_with("collection `users`: document 1: field `age`"),
        "{error}"
    );
    ok(users.insert(fits));
    ok(plain.typed::<User>().insert(json!({})));
}

#[test]
fn a_check_sees_the_document_as_it_will_be_stored() {
    #[derive(Serialize, Deserialize)]
    struct Row {
        _id: String,
        n: u8,
    }
    let (_db, docs) = modelled(Model::new().default_with("n", || json!(1)));
    ok(docs.typed::<Row>().checked().insert(json!({})));
}

#[test]
fn a_transaction_holds_several_collections_at_once() {
    let db = Database::memory();
    let now = filled(&db, "now", json!([{"_id": 1, "name": "Ann", "age": 31, "note": "kept"}]));
    let (years, mut seen) = (2, Vec::new());
    ok(db.transaction(|tx| {
        let (now, later) = (tx.collection("now"), tx.collection("later"));
        later.insert(now.find_one(json!({"name": "Ann"}))?)?;
        let written = later.modify(json!({}), |user: &mut User| {
            user.age += years;
            seen.push(user.age);
        })?;
        tx.set_at("/moved", written.modified())?;
        now.clear()
    }));
    assert_eq!((seen, contents(&now)), (vec![33], json!([])));
    assert_eq!(
        contents(&db.collection("later")),
        json!([{"_id": 1, "name": "Ann", "age": 33, "note": "kept"}])
    );
    assert_eq!((db.at("/moved").get().unwrap(), db.seq()), (Some(1), 2));
}

#[test]
fn modifying_in_a_transaction_is_all_or_nothing_and_keeps_hidden_fields() {
    let (db, docs) = modelled(Model::new().hidden("pin"));
    ok(docs.insert_many([json!({"_id": 1, "name": "Ann", "age": 1, "pin": 4}), json!({"_id": 2})]));
    ok(db.transaction(|tx| {
        let docs = tx.collection("docs");
        assert!(docs.modify(json!({}), |user: &mut User| user.age += 10).is_err());
        docs.modify(1, |doc: &mut Value| doc["name"] = doc["pin"].clone())
    }));
    let stored = json!([{"_id": 1, "name": null, "age": 1, "pin": 4}, {"_id": 2}]);
    assert_eq!(contents(&docs.with_hidden()), stored);
}

#[test]
fn a_transaction_refuses_a_call_from_a_closure_that_it_is_running() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1}]));
    ok(db.transaction(|tx| {
        let (docs, log) = (tx.collection("docs"), tx.collection("log"));
        docs.modify(1, |doc: &mut Value| {
            assert_eq!(log.get(1).unwrap_err().kind(), ErrorKind::Reentrant);
            assert_eq!(log.insert(json!({})).unwrap_err().kind(), ErrorKind::Reentrant);
            doc["ran"] = json!(true);
        })
    }));
    assert_eq!(contents(&docs), json!([{"_id": 1, "ran": true}]));
}

#[test]
fn a_transaction_keeps_its_writes_after_catching_the_panic_of_a_hook() {
    let model = Model::new().before_write(|_, _| std::panic::panic_any(Error::custom("no")));
    let db = ok(Options::new().model("hooked", model).memory());
    ok(db.transaction(|tx| {
        tx.collection("docs").insert(json!({"_id": 1}))?;
        let hooked = AssertUnwindSafe(|| tx.collection("hooked").insert(json!({})));
        assert!(catch_unwind(hooked).is_err());
        Ok(())
    }));
    assert_eq!(contents(&db.collection("docs")), json!([{"_id": 1}]));
}

#[test]
fn writes_are_checked_whichever_of_checked_and_typed_comes_first() {
    for users in [users().checked().typed::<User>(), users().typed::<User>().checked()] {
        let error = block_on(users.insert(json!({"name": 5}))).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TypeMismatch);
    }
}
