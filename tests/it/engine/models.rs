//! Rules, references, write hooks, timestamps, ids and hidden fields.

use rilldb::{
    ChangeKind, Database, Error, ErrorKind, Filter, Ids, Model, OnDelete, Options, Value, json,
};

use super::{assert_says, contents, filled, ids, modelled, ok, refused, rows, watch};

fn posts_referring(path: &str, on_delete: OnDelete) -> Database {
    ok(Options::new().model("posts", Model::new().reference(path, "users", on_delete)).memory())
}

#[test]
fn a_rule_holds_on_every_road_in_and_a_refusal_emits_nothing() {
    let (db, docs) =
        modelled(Model::new().check("n", |n| n.as_u64().map(drop).ok_or("is no count".into())));
    ok(docs.insert(json!({"_id": 1, "n": 0})));
    filled(&db, "other", json!([{"n": -1}]));
    let (mut live, bad) = (watch(docs.find(json!({}))), json!({"_id": 1, "n": -1}));
    for error in [
        refused(docs.insert(json!({"n": -1}))),
        refused(docs.insert_many([json!({}), json!({"n": -1})])),
        refused(docs.save(&bad)),
        refused(docs.update_many(json!({}), json!({"$inc": {"n": -1}}))),
        refused(docs.update_one(json!({"n": -1}), json!({"$set": {"a": 1}})).upsert()),
        refused(db.at("/docs/0/n").set(-1)),
        refused(db.at("/docs").set([&bad])),
        refused(db.transaction(|tx| {
            tx.drop_collection("docs").and(tx.rename_collection("other", "docs"))
        })),
    ] {
        assert_eq!((error.kind(), error.violations()[0].path()), (ErrorKind::Validation, "n"));
    }
    assert!(db.seq() == 2 && live.try_recv().is_none());
}

#[test]
fn a_reference_must_lead_somewhere_by_the_end_of_the_commit() {
    let db = posts_referring("by", OnDelete::Restrict);
    assert_says(refused(db.collection("posts").insert(json!({"by": "ann"}))), &["`by`", "\"ann\""]);
    ok(db.transaction(|tx| {
        tx.collection("posts").insert(json!({"by": "ann"}))?;
        tx.collection("users").insert(json!({"_id": "ann"}))
    }));
    assert_says(refused(db.collection("users").clear()), &["refers to it"]);
    assert_says(refused(db.drop_collection("users")), &["refers to it"]);
}

#[test]
fn a_removal_cascades_down_a_long_chain_in_one_commit_by_way_of_an_index() {
    let (db, docs) = modelled(Model::new().reference("parent", "docs", OnDelete::Cascade));
    ok(docs.insert_many((0..3000).map(|n| json!({"_id": n, "parent": (n > 0).then(|| n - 1)}))));
    assert_eq!(docs.find(json!({"parent": 1})).explain().unwrap().indexes(), ["parent"]);
    ok(docs.remove_one(json!({"_id": 1})));
    assert_eq!((ids(docs.find(json!({}))), db.seq()), (json!([0]), 2));
}

#[test]
fn set_null_clears_a_field_an_item_and_a_field_inside_items() {
    for (path, before, after) in [
        ("by", json!(1), json!(null)),
        ("by", json!([2, 1]), json!([2])),
        ("by.user", json!([{"user": 1}, {"user": 2}]), json!([{"user": null}, {"user": 2}])),
    ] {
        let db = posts_referring(path, OnDelete::SetNull);
        let users = filled(&db, "users", json!([{"_id": 1}, {"_id": 2}]));
        let posts = filled(&db, "posts", json!([{"_id": 9, "by": before}]));
        ok(users.remove_one(json!({"_id": 1})));
        assert_eq!(contents(&posts), json!([{"_id": 9, "by": after}]));
    }
}

#[test]
fn populate_is_live_whatever_id_field_the_target_comes_to_use() {
    for id in ["_id", "id"] {
        let db = posts_referring("by", OnDelete::Restrict);
        let populated = db.collection("posts").find(json!({})).populate("by");
        let mut live = watch(populated.clone());
        let users = filled(&db, "users", json!([{id: 1}, {id: 2}]));
        filled(&db, "posts", json!([{"_id": 8, "by": [2, 1]}, {"_id": 9, "by": 1}]));
        ok(users.update_one(json!({id: 2}), json!({"$set": {"x": 1}})));
        let expected =
            json!([{"_id": 8, "by": [{id: 2, "x": 1}, {id: 1}]}, {"_id": 9, "by": {id: 1}}]);
        live.try_recv().unwrap();
        assert_eq!((json!(live.rows()), rows(&populated)), (expected.clone(), expected));
        assert_says(populated.populate("bye").all().unwrap_err(), &["did you mean `by`"]);
    }
}

#[test]
fn a_write_hook_changes_refuses_or_writes_elsewhere_for_each_document() {
    let (db, docs) = modelled(Model::new().before_write(|write, tx| {
        tx.collection("audit").insert(json!({"of": write.id()}))?;
        if write.kind() == ChangeKind::Remove && write.id() == 2.into() {
            return Err(Error::custom("2 stays"));
        }
        write.update(json!({"$inc": {"revision": 1}}))
    }));
    ok(docs.insert_many([json!({"_id": 1}), json!({"_id": 2})]));
    ok(docs.update_many(json!({}), json!({"$set": {"a": 1}})));
    assert_says(refused(docs.clear()), &["2 stays"]);
    assert_eq!(
        contents(&docs),
        json!([{"_id": 1, "a": 1, "revision": 2}, {"_id": 2, "a": 1, "revision": 2}])
    );
    assert_eq!((db.collection("audit").find(json!({})).count().unwrap(), db.seq()), (4, 2));
}

#[test]
fn what_a_hook_writes_to_the_same_document_is_kept() {
    let (_, docs) = modelled(Model::new().before_write(|write, tx| {
        if write.after().is_some_and(|doc| doc.get("a").is_some()) {
            tx.collection("docs").update_many(json!({}), json!({"$set": {"stale": true}}))?;
        }
        Ok(())
    }));
    ok(docs.insert(json!({"_id": 1})));
    ok(docs.update_one(json!({}), json!({"$set": {"a": 1}})));
    assert_eq!(contents(&docs), json!([{"_id": 1, "a": 1, "stale": true}]));
}

#[test]
fn hooks_that_set_each_other_off_for_ever_are_an_error() {
    let (db, docs) = modelled(
        Model::new().before_write(|_, tx| tx.collection("docs").insert(json!({})).map(drop)),
    );
    assert_eq!((refused(docs.insert(json!({}))).kind(), db.seq()), (ErrorKind::Limit, 0));
}

#[test]
fn timestamps_and_defaults_are_filled_in_unless_the_caller_gives_them() {
    let (db, docs) =
        modelled(Model::new().timestamps("born", "seen").default_with("a.n", || json!(1)));
    let millis =
        |field| docs.get(1).unwrap().unwrap().get(field).unwrap().as_date_millis().unwrap();
    ok(docs.insert(json!({"_id": 1, "seen": {"$$date": 5}})));
    let born = millis("born");
    ok(docs.update_one(json!({}), json!({"a": {"n": 1}})));
    assert_eq!((millis("seen"), db.seq()), (5, 1), "nothing changed");
    ok(docs.update_one(json!({}), json!({"b": 1})));
    assert!(millis("born") == born && millis("seen") >= born && born > 5);
    ok(docs.update_one(json!({}), json!({"$set": {"seen": {"$$date": 7}}})));
    assert_eq!(millis("seen"), 7);
}

#[test]
fn each_kind_of_id_has_its_form() {
    let made =
        |ids| ok(modelled(Model::new().ids(ids)).1.insert_many((0..200).map(|n| json!({"n": n}))));
    let uuids = made(Ids::uuid());
    assert!(uuids.is_sorted() && uuids[0].as_str().unwrap()[14..].starts_with('7'));
    assert!(made(Ids::short()).iter().all(|id| id.as_str().unwrap().len() == 16));
    let flakes = made(Ids::snowflake(5));
    assert!(flakes.is_sorted() && flakes.iter().all(|id| id.as_i64().unwrap() >> 12 & 1023 == 5));
    assert_eq!(made(Ids::with(|doc| format!("n{}", doc.get("n").unwrap()).into()))[3], "n3".into());
}

#[test]
fn counting_never_reuses_the_id_of_a_removed_document() {
    let (db, docs) = modelled(Model::new().ids(Ids::counting()).id_field("no"));
    assert_eq!(ok(docs.insert_many([json!({}), json!({"no": 7})])), [1.into(), 7.into()]);
    ok(db.drop_collection("docs"));
    ok(docs.insert(json!({})));
    assert_eq!(db.at("").get::<Value>().unwrap(), Some(json!({"docs": [{"no": 8}]})));
}

#[test]
fn a_hidden_field_cannot_be_read_probed_or_lost_unless_asked_for() {
    let (db, docs) = modelled(Model::new().hidden("pin"));
    ok(docs.insert(json!({"_id": 1, "pin": 1234})));
    let written = ok(docs.update_one(json!({}), json!({"a": 1})));
    let (shown, all) = (json!({"_id": 1, "a": 1}), || docs.find(json!({})));
    assert_eq!(*written.changes()[0].after().unwrap(), shown);
    assert_eq!(docs.get(1).unwrap().unwrap(), shown);
    assert_eq!(watch(all()).rows()[0], shown);
    assert_eq!(db.at("/docs/0").get::<Value>().unwrap(), Some(shown));
    assert_eq!(rows(&all().project(json!({"x": "$pin"}))), json!([{"_id": 1}]));
    assert_eq!(ids(docs.find(Filter::matching(|doc| doc.get("pin").is_some()))), json!([]));
    assert_says(docs.find(json!({"pin": 1234})).all().unwrap_err(), &["hidden"]);
    assert_says(refused(docs.update_one(json!({}), json!({"$rename": {"pin": "x"}}))), &["hidden"]);
    assert_eq!(contents(&docs.with_hidden()), json!([{"_id": 1, "a": 1, "pin": 1234}]));
}

#[cfg(feature = "hashing")]
#[test]
fn a_password_is_checked_hashed_once_and_verified() {
    let long = |text: rilldb::ValueRef<'_>| {
        text.as_str().filter(|text| text.len() > 3).map(drop).ok_or("is short".into())
    };
    let (db, docs) = modelled(Model::new().hashed("pass").check("pass", long));
    assert_says(refused(docs.insert(json!({"pass": "abc"}))), &["is short"]);
    ok(docs.insert(json!({"_id": 1, "pass": "first"})));
    let stored = docs.with_hidden().get(1).unwrap().unwrap();
    assert!(stored.get("pass").unwrap().as_str().unwrap().starts_with("$argon2id$"));
    ok(docs.with_hidden().save(&stored));
    assert_eq!((db.seq(), contents(&docs)), (1, json!([{"_id": 1}])));

    let update = json!({"$set": {"pass": "second"}});
    let under_the_lock = db.transaction(|tx| tx.collection("docs").update_one(json!({}), &update));
    assert_says(refused(under_the_lock), &["hash_password"]);
    ok(docs.update_one(json!({}), &update));
    assert!(ok(docs.verify(1, "pass", "second")) && !ok(docs.verify(1, "pass", "first")));
}

#[test]
fn a_hidden_value_is_edited_in_part_and_not_given_away() {
    let unique = rilldb::Index::on("team,pin").unique();
    let (db, docs) = modelled(Model::new().hidden("pin").hidden("keys").index(unique));
    let doc = |id| json!({"_id": id, "team": id, "pin": 4711, "keys": ["a"]});
    ok(docs.insert_many([doc(1), doc(2)]));
    ok(db.at("/docs/0/keys").append("b"));
    assert_eq!(contents(&docs.with_hidden())[0]["keys"], json!(["a", "b"]));

    let clash = refused(docs.update_one(json!({"_id": 1}), json!({"$set": {"team": 2}})));
    assert!(clash.kind() == ErrorKind::Duplicate && !clash.to_string().contains("4711"));
    for probe in [json!({"$max": {"pin": 1}}), json!({"$pull": {"keys": "z"}})] {
        assert_says(refused(docs.update_one(json!({}), probe)), &["hidden"]);
    }
}

#[test]
fn a_hook_that_inserts_beside_a_new_document_gets_another_id() {
    let (_, docs) = modelled(Model::new().before_write(|write, tx| {
        let is_parent = write.after().is_some_and(|doc| doc.get("parent").is_some());
        if is_parent { tx.collection("docs").insert(json!({})).map(drop) } else { Ok(()) }
    }));
    ok(docs.insert(json!({"_id": 1})));
    assert_eq!(ok(docs.insert(json!({"parent": true}))), 2.into());
    assert_eq!(ids(docs.find(json!({}))), json!([1, 3, 2]));
}

#[test]
fn expiry_obeys_the_rules_and_one_refusal_holds_up_no_other() {
    let unique = Model::new().index(rilldb::Index::on("session").unique());
    let options = Options::new()
        .model("users", unique.reference("session", "sessions", OnDelete::SetNull))
        .model("holds", Model::new().reference("on", "sessions", OnDelete::Restrict));
    let db = ok(options.memory());
    let session = |id| json!({"_id": id, "at": {"$$date": id}});
    let sessions = filled(&db, "sessions", (1..=5).map(session).collect());
    filled(&db, "holds", json!([{"on": 1}]));
    filled(&db, "users", json!([{"session": 2}, {"session": 3}]));
    ok(sessions.create_index(rilldb::Index::on("at").expire_after(std::time::Duration::ZERO)));
    super::wait_until(|| ids(sessions.find(json!({}))) == json!([1, 3]));
    ok(sessions.insert(session(6)));
    super::wait_until(|| ids(sessions.find(json!({}))) == json!([1, 3]));
}

#[test]
fn a_dotted_timestamp_is_a_nested_field() {
    let (_, docs) = modelled(Model::new().timestamps("meta.born", "meta.last.seen"));
    let stored = |id| docs.get(id).unwrap().unwrap();
    let millis = |id, path| stored(id).get(path).unwrap().as_date_millis().unwrap();
    let given = json!({"born": {"$$date": 1}, "last": {"seen": {"$$date": 2}}});
    ok(docs.insert_many([json!({"_id": 1, "meta": given}), json!({"_id": 2, "meta": null})]));
    assert_eq!(millis(2, "meta.born"), millis(2, "meta.last.seen"));
    assert_eq!(Vec::from_iter(stored(2).root().fields().map(|(key, _)| key)), ["_id", "meta"]);

    ok(docs.save(json!({"_id": 1})));
    assert_eq!(stored(1), json!({"_id": 1, "meta": given}), "nothing changed");
    ok(docs.save(json!({"_id": 1, "n": 1})));
    assert!(millis(1, "meta.born") == 1 && millis(1, "meta.last.seen") > 2);
    assert_says(refused(docs.insert(json!({"meta": 5}))), &["timestamp `meta.born`"]);
}

#[test]
fn a_rules_path_goes_into_every_item_of_an_array() {
    let (_, docs) = modelled(
        Model::new()
            .default_with("lines.tax.rate", || json!(0))
            .check("lines.n", |n| n.as_u64().map(drop).ok_or("is no count".into())),
    );
    ok(docs.insert(json!({"_id": 1, "lines": [{"n": 1}, "text", {"tax": {"rate": 7}}]})));
    let lines = json!([{"n": 1, "tax": {"rate": 0}}, "text", {"tax": {"rate": 7}}]);
    assert_eq!(contents(&docs), json!([{"_id": 1, "lines": lines}]));
    let error = refused(docs.insert(json!({"lines": [{"n": 1}, {"n": -1}]})));
    assert_eq!(error.violations()[0].path(), "lines.1.n");
}

#[test]
fn an_id_field_with_a_dot_is_one_key_and_refuses_to_pass_for_a_path() {
    let (_, docs) = modelled(Model::new().id_field("meta.id"));
    assert_eq!(ok(docs.insert(json!({"meta.id": 1}))), 1.into());
    assert_says(refused(docs.insert(json!({"meta": {"id": 2}}))), &["cannot be nested"]);
}
