use rilldb::{Durability, ErrorKind, Layout};

use super::*;

fn insert(db: &Database, id: i32) {
    block_on(db.collection("t").insert(json!({"id": id}))).unwrap();
}

#[test]
fn a_write_is_saved_soon_and_when_the_last_handle_goes() {
    let file = Scratch::missing("db.json");
    let db = file.open();
    insert(&db, 1);
    until(|| db.status().is_saved());
    assert_eq!(file.json(), json!({"t": [{"id": 1}]}));
    drop(db);

    let collection = file.open_still().collection("t");
    collection.insert(json!({"id": 2})).detach();
    drop(collection);
    assert_eq!(file.json(), json!({"t": [{"id": 1}, {"id": 2}]}));
}

#[test]
fn steady_writes_do_not_put_off_saving_for_ever() {
    let file = Scratch::missing("db.json");
    let (db, mut ids) = (file.open_with(Options::new().save_delay(Duration::from_millis(50))), 0..);
    until(|| {
        insert(&db, ids.next().unwrap());
        file.path.exists()
    });
    assert_eq!(file.json()["t"][0], json!({"id": 0}));
}

#[test]
fn a_returned_write_is_in_the_journal_unless_durability_is_manual() {
    for (durability, survivors) in [
        (Durability::Journal, json!([{"id": 1}])),
        (Durability::Sync, json!([{"id": 1}])),
        (Durability::Manual, json!([])),
    ] {
        let file = Scratch::new("db.json", "{}");
        let db = file.open_with(still().durability(durability));
        insert(&db, 1);
        assert_eq!(
            (rows(&file.copy().open_still(), "t"), file.text().as_str(), db.status().unsaved()),
            (survivors, "{}", 1)
        );
        assert_eq!(file.hidden().exists(), durability != Durability::Manual);
        block_on(db.close()).unwrap();
        assert_eq!(file.json(), json!({"t": [{"id": 1}]}));
    }
}

#[test]
fn manual_writes_merge_with_what_others_did_meanwhile() {
    let file = Scratch::new("db.json", r#"{"t": [{"id": 0, "a": 0}]}"#);
    let db = file.open_with(still().durability(Durability::Manual));
    set(&db, "t", json!({"id": 0}), json!({"a": 1, "b": 1}));
    let peer = file.open_still();
    set(&peer, "t", json!({"id": 0}), json!({"a": 2}));
    insert(&peer, 5);
    block_on(db.save()).unwrap();
    assert_eq!(file.json(), json!({"t": [{"id": 0, "a": 2, "b": 1}, {"id": 5}]}));
    assert_eq!(displaced(&db), json!([["conflict", {"id": 0, "a": 1, "b": 1}]]));
    insert(&db, 6);
    drop(db);
    assert!(!file.text().contains('6'));
}

#[test]
fn read_only_refuses_writes_and_still_follows_others() {
    let file = Scratch::new("db.json", "{}");
    let db = file.open_with(Options::new().read_only(true));
    assert_eq!(
        block_on(db.collection("t").insert(json!({}))).unwrap_err().kind(),
        ErrorKind::ReadOnly
    );
    let writer = file.open_still();
    insert(&writer, 1);
    until(|| rows(&db, "t") == json!([{"id": 1}]));
    block_on(db.close()).unwrap();
    assert_eq!(file.text(), "{}");
}

#[test]
fn a_new_file_gets_the_layout_id_field_and_indentation_asked_for() {
    for (name, options, expected) in [
        ("t.jsonl", still(), "{\"k\":\"a\"}\n"),
        ("t.json", still().indent(""), "{\"t\":[{\"k\":\"a\"}]}\n"),
        (
            "t.json",
            still().layout(Layout::Array).indent("\t"),
            "[\n\t{\n\t\t\"k\": \"a\"\n\t}\n]\n",
        ),
        ("t.json", still().layout(Layout::Keyed).indent(""), "{\"a\":{}}\n"),
    ] {
        let file = Scratch::missing(name);
        let db = file.open_with(options.clone().id_field("k"));
        assert_eq!(block_on(db.collection("t").insert(json!({"k": "a"}))).unwrap(), "a".into());
        block_on(db.close()).unwrap();
        assert_eq!(file.text(), expected);
        assert!(file.open_with(options.id_field("k")).collection("t").get("a").unwrap().is_some());
    }
}

#[test]
fn a_backup_has_the_unsaved_commits_and_the_comments() {
    let (file, backup) =
        (Scratch::new("db.json", "{\"t\": [{\"id\": 1}]} // mine"), Scratch::missing("copy.json"));
    let db = file.open_still();
    insert(&db, 2);
    block_on(db.backup(&backup.path)).unwrap();
    assert_eq!(backup.text(), "{\"t\": [{\"id\": 1}, {\"id\": 2}]} // mine");
    assert!(block_on(db.backup(&file.path)).is_err());

    let memory = Database::memory();
    insert(&memory, 3);
    block_on(memory.backup(&backup.path)).unwrap();
    assert_eq!(backup.json(), json!({"t": [{"id": 3}]}));
}

#[test]
fn a_long_run_of_updates_does_not_grow_the_journal_without_bound() {
    let file = Scratch::new("db.json", r#"{"t": [{"id": 1}]}"#);
    let (db, sleeper, follower) = (file.open_still(), file.open_still(), file.open_still());
    set(&sleeper, "t", json!({"id": 1}), json!({"asleep": true}));
    for round in 0..10 {
        (0..50).for_each(|n| {
            set(&db, "t", json!({"id": 1}), json!({"pad": "x".repeat(10_000), "n": round * 50 + n}))
        });
        block_on(db.save()).unwrap();
        assert!(file.hidden().join("journal").metadata().unwrap().len() < 3 << 20);
        insert(&follower, round + 2);
    }
    // One has followed each shortening, and one has slept through them all.
    insert(&sleeper, 99);
    block_on(db.reload()).unwrap();
    assert_eq!(
        (rows(&sleeper, "t"), rows(&file.copy().open_still(), "t")),
        (rows(&db, "t"), rows(&db, "t"))
    );
    assert_eq!(
        (rows(&db, "t")[0]["n"].as_i64(), rows(&db, "t").as_array().unwrap().len(), displaced(&db)),
        (Some(499), 12, json!([]))
    );
}

#[test]
fn counting_ids_skip_a_removed_one_that_they_did_not_give_out() {
    let file = Scratch::new("db.json", r#"{"t": [{"id": 1}, {"id": 5}]}"#);
    let open =
        || file.open_with(still().model("t", rilldb::Model::new().ids(rilldb::Ids::counting())));
    block_on(open().collection("t").remove_one(json!({"id": 5}))).unwrap();
    assert_eq!(block_on(open().collection("t").insert(json!({}))).unwrap(), 6.into());
}

#[test]
fn a_second_close_gives_the_outcome_of_the_first() {
    let file = Scratch::new("t.json", "[]");
    let db = file.open_still();
    block_on(db.collection("t").insert(json!({}))).unwrap();
    file.write_settled("[oops");
    assert!(block_on(db.clone().close()).is_err() && block_on(db.close()).is_err());
}
