//! Consumers of rows below the top level.

use rilldb::{Value, json};

use super::{brief, drain, drain_mailer, edit, order};
use crate::files::{Scratch, insert, set};
use crate::support::ok;

#[test]
fn nested_rows_make_the_same_events_however_they_are_changed() {
    let data = json!({"data": {"items": [order(1, false), null], "page": 1}, "users": []});
    let scratch = Scratch::new("api.json", data.to_string());
    let db = scratch.open_still();
    drop((ok(db.consumer("mailer")), ok(db.consumer("items"))));
    set(&db, "/data/items", json!({"id": 1}), json!({"paid": true}));
    ok(db.at("/data/page").set(2));
    drop(db);
    ok(scratch.open_still().at("/data/items/0/paid").set(false));
    edit(&scratch, |data| data["data"]["items"][1] = order(2, false));
    insert(&scratch.open_still(), "/data/items", order(3, false));
    ok(scratch.open_still().at("/data").set(json!({"items": [order(3, false)]})));

    let db = scratch.open_still();
    let events = drain(&mut ok(db.consumer("items")).collection("/data/items"));
    let expected = json!([
        ["process", order(1, false), order(1, true)],
        ["process", order(1, true), order(1, false)],
        ["file", null, order(2, false)],
        ["process", null, order(3, false)],
        ["process", order(1, false), null],
        ["process", order(2, false), null],
    ]);
    assert_eq!(brief(&events), expected);
    assert!(events.iter().all(|event| event["collection"] == "/data/items"));
    assert_eq!(drain_mailer(&db), events);
}

#[test]
fn rows_in_an_object_in_a_document_and_in_a_new_place_are_followed() {
    for (data, name) in [
        (json!({"_default": {"1": {"n": 0}}}), "_default"),
        (json!({"users": [{"id": "ann", "orders": [{"id": 1, "n": 0}]}]}), "/users/0/orders"),
        (json!({"other": 1}), "/log/entries"),
    ] {
        let scratch = Scratch::new("db.json", data.to_string());
        let db = scratch.open_still();
        drop(ok(db.consumer("mailer")));
        insert(&db, name, json!({"n": 1}));
        set(&db, name, json!({"n": 1}), json!({"n": 22}));
        drop(db);
        scratch.write_settled(scratch.text().replace("\"n\":22", "\"n\":3"));
        let mut seen = drain(&mut ok(scratch.open_still().consumer("mailer")).collection(name));

        ok(scratch.open_still().collection(name).remove_one(json!({"n": 3})));
        std::fs::remove_file(scratch.hidden().join("journal")).unwrap();
        seen.extend(drain(&mut ok(scratch.open_still().consumer("mailer")).collection(name)));
        let numbers: Value =
            seen.iter().map(|it| json!([it["before"]["n"], it["after"]["n"]])).collect();
        assert_eq!(numbers, json!([[null, 1], [1, 22], [22, 3], [3, null]]), "{name}");
    }
}
