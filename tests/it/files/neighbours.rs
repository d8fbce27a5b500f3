//! New ids and dates take after those that the file has.

use rilldb::{Database, Value, json};

use super::{Scratch, insert, rows, set};
use crate::support::{assert_says, ok, refused};

fn new_id(db: &Database, collection: &str) -> Value {
    ok(db.collection(collection).insert(json!({}))).to_value()
}

fn id_after(ids: Value) -> Value {
    let docs: Vec<_> = ids.as_array().unwrap().iter().map(|id| json!({"id": id})).collect();
    new_id(&Scratch::new("t.json", json!(docs).to_string()).open_still(), "t")
}

/// Each digit as 9, each letter from a to f as f, any other as z, and capitals likewise.
fn classes(id: &Value) -> String {
    let class = |c| match c {
        '0'..='9' => '9',
        'a'..='f' => 'f',
        'A'..='F' => 'F',
        'g'..='z' => 'z',
        'G'..='Z' => 'Z',
        other => other,
    };
    id.as_str().unwrap().chars().map(class).collect()
}

#[test]
fn numbered_ids_count_on_in_their_own_spelling() {
    for (ids, next) in [
        (json!(["1", "10", "2"]), json!("11")),
        (json!([{"$numberLong": "9"}, {"$numberLong": "3"}]), json!({"$numberLong": "10"})),
        (json!(["007", "008"]), json!("009")),
        (json!(["k0", "k2"]), json!("k3")),
        (json!(["INV-2026-0099"]), json!("INV-2026-0100")),
        (json!(["1", "2", "f3e9"]), json!("3")),
        (json!([1, 2, "01890a5d-ac96-774b-bcce-b302099a8057"]), json!(3)),
    ] {
        assert_eq!(id_after(ids.clone()), next, "{ids}");
    }
    let many: Vec<String> = [5000].into_iter().chain(1..400).map(|n| n.to_string()).collect();
    assert_eq!(id_after(json!(many)), "5001");
}

#[test]
fn codes_keep_their_length_their_alphabet_and_their_word() {
    for (ids, start, allowed) in [
        (json!(["a1b2", "09fe", "1234"]), "", "9f"),
        (json!(["Vj8AcEuZ6wIAaMt5"]), "", "9fFzZ"),
        (json!(["cus_x81kq0", "cus_p0mm3a"]), "cus_", "9fz_"),
        (json!(["507f1f77bcf86cd799439011"]), "", "9f"),
        (json!(["-NqT3xYz_aBcDeFgH123"]), "-", "9fFzZ_-"),
    ] {
        let id = id_after(ids.clone());
        let text = id.as_str().unwrap();
        assert_eq!(text.len(), ids[0].as_str().unwrap().len(), "{id} among {ids}");
        assert!(text.starts_with(start), "{id} among {ids}");
        assert!(classes(&id).chars().all(|c| allowed.contains(c)), "{id} among {ids}");
    }
    let id = id_after(json!([{"$oid": "507f1f77bcf86cd799439011"}]));
    assert_eq!(classes(&id["$oid"]).replace('f', "9"), "9".repeat(24));
}

#[test]
fn names_and_dates_are_not_taken_for_codes() {
    for ids in [json!(["alice", "bobby"]), json!(["2026-01-01", "2026-01-02"]), json!(["a@b.c"])] {
        assert_eq!(id_after(ids.clone()).as_str().unwrap().len(), 36, "{ids}");
    }
}

#[test]
fn short_codes_never_collide() {
    let file = Scratch::new("t.json", r#"[{"id": "a1b2"}]"#);
    ok(file.open_still().collection("t").insert_many(vec![json!({}); 2000]));
}

#[test]
fn an_empty_collection_takes_after_its_siblings() {
    let file = Scratch::new(
        "db.json",
        r#"{"todos": [], "notes": [{"id": "7"}], "bills": [{"id": "B-1"}]}"#,
    );
    let db = file.open_still();
    insert(&db, "todos", json!({}));
    insert(&db, "own", json!({"_id": 1}));
    assert!(rows(&db, "todos")[0]["id"].is_string());
    assert_eq!(rows(&db, "own"), json!([{"_id": 1}]));

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("broken.json"), "[{").unwrap();
    std::fs::write(folder.path().join("notes.json"), r#"[{"id": 7}]"#).unwrap();
    let db = ok(Database::open(folder.path()));
    insert(&db, "todos", json!({}));
    assert_eq!(rows(&db, "todos"), json!([{"id": 1}]));
}

#[test]
fn an_emptied_collection_goes_on_as_it_was_even_in_the_next_process() {
    for reopens in [false, true] {
        let file = Scratch::new("db.json", r#"{"t": [{"id": "4"}], "other": [{"_id": 1}]}"#);
        let mut db = file.open_still();
        ok(db.collection("t").remove_many(json!({})));
        if reopens {
            ok(db.close());
            db = file.open_still();
        }
        insert(&db, "t", json!({}));
        assert_eq!(rows(&db, "t"), json!([{"id": "5"}]));
    }
}

#[test]
fn a_pasted_row_does_not_switch_the_id_field() {
    let file = Scratch::new("t.json", r#"[{"id": 1}, {"id": 2}]"#);
    let running = file.open_still();
    file.write_settled(r#"[{"_id": "x", "id": 3}, {"id": 1}, {"id": 2}, {"_id": "y"}]"#);
    ok(running.reload());
    for db in [file.copy().open_still(), running.clone()] {
        assert!(db.collection("t").get(3).unwrap().is_some());
    }
    set(&running, "t", json!({"id": 3}), json!({"seen": true}));
    assert_eq!(new_id(&running, "t"), 4);
    assert_says(refused(running.collection("t").insert(json!({"_id": "z"}))), &["id_field"]);
}

#[test]
fn a_date_is_spelt_as_its_field_s_are() {
    for (neighbour, expected) in [
        (json!({"$$date": 1}), json!({"$$date": 86_400_000})),
        (json!({"$date": 1}), json!({"$date": 86_400_000})),
        (json!({"$date": "2020-01-01T00:00:00Z"}), json!({"$date": "1970-01-02T00:00:00.000Z"})),
        (json!({"$date": {"$numberLong": "1"}}), json!({"$date": {"$numberLong": "86400000"}})),
        (json!("2020-01-01T00:00:00.000Z"), json!("1970-01-02T00:00:00.000Z")),
        (json!("2020-01-01 00:00:00"), json!("1970-01-02 00:00:00")),
        (json!("2020-01-01T00:00:00.123456+02:00"), json!("1970-01-02T00:00:00.000000+00:00")),
    ] {
        let file =
            Scratch::new("t.json", json!([{"id": 1, "log": [{"at": neighbour}]}]).to_string());
        let db = file.open_still();
        for given in [json!({"$$date": 86_400_000}), json!({"$date": 86_400_000})] {
            ok(db.collection("t").update_one(json!({}), json!({"$push": {"log": {"at": given}}})));
        }
        insert(&db, "t", json!({"log": [{"at": {"$$date": 86_400_000}}]}));
        let written = json!([
            {"id": 1, "log": [{"at": neighbour}, {"at": expected}, {"at": expected}]},
            {"id": 2, "log": [{"at": expected}]}
        ]);
        assert_eq!(rows(&db, "t"), written);
    }
}

#[test]
fn the_present_is_spelt_as_the_file_s_other_values_suggest() {
    let now_beside = |doc: Value| {
        let file = Scratch::new("t.jsonl", format!("{doc}\n"));
        let db = file.open_still();
        ok(db.collection("t").update_one(json!({}), json!({"$currentDate": {"at": true}})));
        rows(&db, "t")[0]["at"].clone()
    };
    assert!(now_beside(json!({"_id": 1}))["$$date"].is_number());
    assert!(now_beside(json!({"_id": 1, "day": "2020-01-01"}))["$$date"].is_number());
    assert!(now_beside(json!({"_id": 1, "made": "2020-01-01T00:00:00Z"}))["$$date"].is_number());
    assert!(now_beside(json!({"_id": 1, "at": "2020-01-01"})).is_string());
    assert_eq!(now_beside(json!({"_id": 1, "at": 1_600_000_000_000_i64})).to_string().len(), 13);
    assert_eq!(now_beside(json!({"_id": 1, "at": 1_600_000_000})).to_string().len(), 10);
    assert!(now_beside(json!({"_id": {"$oid": "0".repeat(24)}}))["$date"].is_string());
    assert!(now_beside(json!({"_id": 1, "n": {"$numberInt": "1"}}))["$date"].is_object());
}

#[test]
fn dates_that_nothing_speaks_against_stay_as_given() {
    let file = Scratch::new("db.json", r#"{"t": [{"id": 1, "made": "2020-01-01T00:00:00Z"}]}"#);
    let db = file.open_still();
    insert(&db, "t", json!({"due": {"$date": 5}}));
    assert_eq!(rows(&db, "t")[1]["due"], json!({"$date": 5}));

    let mixed = json!([{"id": 1, "at": {"$date": 5}}, {"id": 2, "at": {"$$date": 5}}]);
    let file = Scratch::missing("new.json");
    let db = file.open_still();
    ok(db.collection("t").insert_many(mixed.as_array().unwrap()));
    assert_eq!(rows(&db, "t"), mixed);
}

#[test]
fn empty_nested_rows_take_after_those_beside_them() {
    let data = json!({"todos": [], "notes": [{"id": 4}], "pets": {}, "users": {"7": {"id": "7"}}});
    let file = Scratch::new("db.json", json!({"data": data}).to_string());
    let db = file.open_still();
    insert(&db, "/data/todos", json!({}));
    insert(&db, "/data/pets", json!({}));
    ok(db.close());
    assert_eq!(file.json()["data"]["todos"], json!([{"id": 1}]));
    assert_eq!(file.json()["data"]["pets"], json!({"1": {"id": "1"}}));
}

#[test]
fn an_integer_id_is_taken_in_every_spelling() {
    let file = Scratch::new("t.json", r#"[{"_id": {"$numberLong": "6"}}, {"_id": 7}]"#);
    let docs = file.open_still().collection("t");
    for id in [json!(6), json!({"$numberInt": "6"}), json!({"$numberLong": "7"})] {
        assert_eq!(refused(docs.insert(json!({"_id": id}))).kind(), rilldb::ErrorKind::Duplicate);
    }
}
