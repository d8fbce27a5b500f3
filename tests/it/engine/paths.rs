//! Values by JSON Pointer.

use rilldb::{Database, Error, ErrorKind, Options, Value, json};

use super::{assert_says, contents, diffs, filled, next_commit, ok, refused, watch};

fn whole(db: &Database) -> Value {
    db.at("").get().unwrap().unwrap()
}

#[test]
fn values_are_set_merged_appended_read_and_deleted() {
    let db = Database::memory();
    assert_eq!(db.at("/ui/size").get_or(12).unwrap(), 12);
    ok(db.at("/ui/a~1b").set(1));
    ok(db.at("/ui").merge(json!({"font": {"size": 14}})));
    ["x", "y", "z"].into_iter().for_each(|item| ok(db.at("/recent").append(item)));
    assert_eq!(db.at("/recent/-1").get::<String>().unwrap().unwrap(), "z");
    assert!(ok(db.at("/recent/0").delete()) && !ok(db.at("/nothing/here").delete()));
    assert!(db.at("/ui/font").exists().unwrap() && !db.at("/recent/2").exists().unwrap());
    assert_eq!(whole(&db), json!({"ui": {"a/b": 1, "font": {"size": 14}}, "recent": ["y", "z"]}));
    assert!(db.collections().unwrap().is_empty());
}

#[test]
fn a_bad_path_is_named_and_changes_nothing() {
    let db = Database::memory();
    ok(db.at("").set(json!({"n": 1, "list": [1]})));
    assert_says(db.at("n").exists().unwrap_err(), &["`n` is no path"]);
    assert_says(db.at("/n").get::<String>().unwrap_err(), &["`/n`"]);
    assert_says(refused(db.at("/n/x").set(1)), &["`/n/x`", "number"]);
    assert_says(refused(db.at("/list/5").set(1)), &["`/list/5`", "1 items"]);
    assert_eq!(refused(db.collection("n").insert(json!({}))).kind(), ErrorKind::Duplicate);
    assert_eq!(db.seq(), 1);
}

#[test]
fn the_root_may_be_any_value() {
    let db = Database::memory();
    ok(db.at("").set(json!([1, [2]])));
    ok(db.at("/1/-").set(3));
    assert_eq!(whole(&db), json!([1, [2, 3]]));
    assert_eq!(refused(db.collection("docs").insert(json!({}))).kind(), ErrorKind::Unsupported);
}

#[test]
fn a_watched_value_speaks_only_when_it_changes() {
    let db = Database::memory();
    let mut theme = db.at("/ui/theme").watch::<String>().unwrap();
    assert_eq!(theme.try_recv(), Some(None));
    let mut after = |value: Value| {
        ok(db.at("/ui").set(value));
        (db.read_together(&mut theme).unwrap(), theme.errors().len())
    };
    assert_eq!(after(json!({"theme": "dark"})), (Some(Some("dark".into())), 0));
    assert_eq!(after(json!({"theme": "dark", "size": 1})), (None, 0));
    assert_eq!(after(json!({"theme": 3})), (Some(None), 1));
    assert_eq!(after(json!({"theme": "pale"})), (Some(Some("pale".into())), 0));
}

#[test]
fn a_path_into_a_collection_is_seen_by_its_live_cursors_and_the_reverse() {
    let db = Database::memory();
    let users = filled(&db, "users", json!([{"_id": 1, "tags": []}]));
    let (mut live, mut last) =
        (watch(users.find(json!({}))), db.at("/users/-1/_id").watch::<u8>().unwrap());
    ok(db.at("/users/0/tags/-").set("new"));
    assert_eq!(
        diffs(&mut live),
        json!([{"op": "update", "index": 0, "row": {"_id": 1, "tags": ["new"]}}])
    );
    ok(users.insert(json!({})));
    assert_eq!(db.read_together(&mut last).unwrap(), Some(Some(2)));
}

#[test]
fn values_take_part_in_transactions_and_undo() {
    let db = Database::memory();
    ok(db.at("/a").set(1));
    let mut changes = db.changes();
    refused(db.transaction(|tx| tx.delete_at("/a").and(Err::<(), _>(Error::custom("no")))));
    ok(db.transaction(|tx| {
        let next = tx.get_at::<u8>("/a")?.unwrap() + 1;
        tx.set_at("/a", [json!({"_id": next})])?;
        tx.merge_at("/b", json!({"c": true}))
    }));
    assert_eq!(whole(&db), json!({"a": [{"_id": 2}], "b": {"c": true}}));
    ok(db.revert(&next_commit(&mut changes)));
    assert_eq!(whole(&db), json!({"a": 1}));
    ok(db.revert(&next_commit(&mut changes)));
    assert_eq!(whole(&db), json!({"a": [{"_id": 2}], "b": {"c": true}}));
}

#[test]
fn an_object_of_objects_opens_as_a_keyed_collection() {
    let db =
        ok(Options::new().keyed("users").defaults(json!({"users": {"ann": {"age": 3}}})).memory());
    let users = db.collection("users");
    ok(users.insert(json!({"_id": "bo"})));
    ok(db.at("/users/bo/age").set(4));
    assert_eq!(contents(&users), json!([{"_id": "ann", "age": 3}, {"_id": "bo", "age": 4}]));
    assert_eq!(whole(&db), json!({"users": {"ann": {"age": 3}, "bo": {"age": 4}}}));
    assert_says(refused(users.insert(json!({"_id": 5}))), &["must be a string"]);
}
