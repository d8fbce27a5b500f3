//! Hand edits, crashes and other processes.

use super::*;

/// The rows after unsaved writes and an edit, which must be the same in the running process as in
/// the next one after a crash. Also gives how many versions lost a conflict.
fn merged(name: &str, start: Value, write: impl Fn(&Database), edited: Value) -> (Value, usize) {
    let file = Scratch::new("db.json", start.to_string());
    let running = file.open_still();
    write(&running);
    file.write_settled(edited.to_string());
    let crashed = file.copy();
    ok(running.reload());
    let [first, second] = [(&file, running), (&crashed, crashed.open_still())].map(|(file, db)| {
        ok(db.save());
        assert_eq!(file.json(), whole(&db));
        let losers = ok(db.displaced()).iter().filter(|it| it.reason() == "conflict").count();
        (rows(&db, name), losers)
    });
    assert_eq!(first, second);
    first
}

#[test]
fn an_edit_and_a_write_merge_by_field_wherever_the_rows_lie() {
    type Wrap = fn(Value) -> Value;
    let places: [(&str, Wrap); 3] = [
        ("/data/items", |items| json!({"data": {"items": items}})),
        ("/posts/0/items", |items| json!({"posts": [{"id": 1, "items": items}]})),
        ("/a/1", |items| json!({"a": [0, items]})),
    ];
    for (name, wrap) in places {
        let write = |db: &Database| {
            set(db, name, json!({"id": 1}), json!({"a": 1}));
            insert(db, name, json!({"id": 3}));
        };
        let start = || wrap(json!([{"id": 1, "a": 0, "b": 0}, {"id": 2}]));
        let edited = wrap(json!([{"id": 0}, {"id": 1, "a": 0, "b": 2}]));
        let both = json!([{"id": 0}, {"id": 1, "a": 1, "b": 2}, {"id": 3}]);
        assert_eq!(merged(name, start(), write, edited), (both, 0), "{name}");

        let (rows, losers) = merged(name, start(), write, wrap(json!([{"id": 1, "a": 5}])));
        assert_eq!((rows, losers), (json!([{"id": 1, "a": 5}, {"id": 3}]), 1), "{name}");
    }
}

#[test]
fn rows_without_ids_and_keyed_rows_merge_too() {
    let write = |db: &Database| {
        set(db, "/log/entries", json!({"url": "b"}), json!({"seen": true}));
        set(db, "t", json!({"_id": "1"}), json!({"a": 1}));
        ok(db.at("/log/count").set(2));
    };
    let start = json!({"log": {"entries": [{"url": "a"}, {"url": "b"}]}, "t": {"1": {}}});
    let edited = json!({"log": {"entries": [{"url": "b"}], "v": 1}, "t": {"1": {"b": 2}}});
    let seen = json!([{"url": "b", "seen": true}]);
    assert_eq!(merged("/log/entries", start.clone(), write, edited.clone()), (seen, 0));
    assert_eq!(merged("t", start, write, edited), (json!([{"_id": "1", "a": 1, "b": 2}]), 0));
}

#[test]
fn an_insert_outlives_its_place_or_is_set_aside() {
    let write = |db: &Database| insert(db, "/data/items", json!({"id": 2}));
    let after =
        |edited| merged("/data/items", json!({"data": {"items": [{"id": 1}]}}), write, edited);
    assert_eq!(after(json!({"other": 1})), (json!([{"id": 2}]), 0));
    assert_eq!(after(json!({"data": {"items": "none"}})), (json!([]), 1));
}

#[test]
fn an_edit_displaces_rows_one_by_one_and_restoring_their_parent_keeps_them() {
    let data = |n: u8| json!({"data": {"n": n, "items": [{"id": 1, "n": n}, {"id": 2}]}});
    let file = Scratch::new("db.json", data(0).to_string());
    let db = file.open_still();
    set(&db, "/data/items", json!({"id": 1}), json!({"n": 1}));
    ok(db.save());
    file.write_settled(data(7).to_string());
    ok(db.reload());

    let lost = ok(db.displaced());
    let of = |name| lost.iter().find(|version| version.collection() == name).unwrap();
    assert_eq!((lost.len(), of("/data/items").doc()), (2, doc(r#"{"id": 1, "n": 1}"#)));
    let later = file.open_still();
    ok(later.restore(of("")));
    assert_eq!(whole(&later)["data"], json!({"n": 0, "items": [{"id": 1, "n": 7}, {"id": 2}]}));
    ok(later.restore(of("/data/items")));
    assert_eq!(rows(&later, "/data/items")[0]["n"], 1);
}

#[test]
fn saved_rows_are_not_taken_for_lost_by_the_next_process() {
    let file = Scratch::new("db.json", r#"{"data": {"items": [{"id": 1}]}, "v": 0}"#);
    let db = file.open_still();
    ok(db.at("/data/items/0/n").set(1));
    insert(&db, "/data/items", json!({"id": 2}));
    ok(db.at("/data/count").set(2));
    ok(db.close());
    file.write_settled(file.text().replace("\"v\": 0", "\"v\": 1"));
    assert_eq!(displaced(&file.open_still()), json!([]));
}

#[test]
fn a_process_with_keyed_shares_the_rows_with_one_without() {
    let file = Scratch::new("db.json", r#"{"users": {"ann": {"n": 0, "pets": [{"id": 1}]}}}"#);
    let (keyed, plain) = (file.open_with(still().keyed("users")), file.open_still());
    ok(plain.at("/users/bo").set(json!({"n": 0})));
    insert(&plain, "/users/ann/pets", json!({"id": 2}));
    for db in [&keyed, &plain, &keyed] {
        ok(db.collection("users").update_many(json!({}), json!({"$inc": {"n": 1}})));
    }
    let users = json!({"ann": {"n": 3, "pets": [{"id": 1}, {"id": 2}]}, "bo": {"n": 3}});
    assert_eq!(keyed.collections().unwrap(), ["users"]);
    for db in [&file.copy().open_still(), &plain, &keyed] {
        ok(db.reload());
        assert_eq!(whole(db)["users"], users);
    }
}

#[test]
fn a_live_query_goes_on_when_an_edit_leaves_a_hole() {
    let file = Scratch::new("db.json", r#"{"users": [{"id": 1}, {"id": 2}]}"#);
    let db = file.open_still();
    let mut live = db.collection("users").find(json!({})).debounce(Duration::ZERO).live().unwrap();
    assert_eq!(latest(&mut live).len(), 2);
    file.write_settled(r#"{"users": [null, {"id": 2}]}"#);
    ok(db.reload());
    assert_eq!(live.try_recv().map(|batch| batch.diffs().len()), Some(1));
    assert_eq!(live.rows(), [json!({"id": 2})]);
}

#[test]
fn a_stray_item_among_the_rows_is_remarked_on() {
    let file = Scratch::new("db.json", r#"{"data": {"items": [{"id": 1}]}}"#);
    let db = file.open_still();
    let mut notices = db.notices();
    assert_eq!(rows(&db, "/data/items"), json!([{"id": 1}]));
    file.write_settled(r#"{"data": {"items": [{"id": 1}, 2]}}"#);
    ok(db.reload());
    assert_says(next_notice(&mut notices, NoticeKind::Warning), &["`/data/items` reads as empty"]);
}

#[cfg(feature = "yaml")]
#[test]
fn a_write_to_nested_rows_in_yaml_changes_one_line() {
    let text = "data:\n  # mine\n  items:\n    - id: 1\n      v: 3.10\n    - id: 2\n      v: 5\n";
    let file = Scratch::new("db.yaml", text);
    let db = file.open_still();
    set(&db, "/data/items", json!({"id": 2}), json!({"v": 6}));
    ok(db.save());
    assert_eq!(file.text(), text.replace("v: 5", "v: 6"));
}

#[test]
fn rows_inside_a_row_merge_whatever_else_changed_around_them() {
    type Wrap = fn(Value) -> Value;
    let places: [(&str, Wrap); 2] =
        [("/d/o", |orders| json!({"d": {"o": orders}})), ("/o", |orders| json!({"o": orders}))];
    for (orders, wrap) in places {
        for also_writes_the_order in [false, true] {
            let write = |db: &Database| {
                if also_writes_the_order {
                    set(db, orders, json!({"id": 1}), json!({"x": 1}));
                }
                set(db, &format!("{orders}/0/lines"), json!({"id": 1}), json!({"n": 1}));
            };
            let start = wrap(json!([{"id": 1, "lines": [{"id": 1}]}]));
            let stranger = json!({"id": 9, "lines": [{"id": 1}]});
            let edited = wrap(json!([stranger, {"id": 1, "t": 1, "lines": [{"id": 1, "t": 1}]}]));
            let (rows, losers) = merged(orders, start, write, edited);
            assert_eq!((&rows[0], &rows[1]["t"], losers), (&stranger, &json!(1), 0));
            assert_eq!(rows[1]["lines"], json!([{"id": 1, "t": 1, "n": 1}]));
        }
    }
}

#[test]
fn a_list_that_both_sides_make_has_the_rows_of_both() {
    for start in [json!({"d": {}}), json!({"other": 1})] {
        let write = |db: &Database| insert(db, "/d/k", json!({"id": 1}));
        let edited = json!({"d": {"k": [{"id": 2}], "z": 1}});
        assert_eq!(merged("/d/k", start, write, edited), (json!([{"id": 2}, {"id": 1}]), 0));
    }
}
