//! A collection in a file for each key.

use std::fs;
use std::path::Path;
use std::time::Duration;

use rilldb::{Database, ErrorKind, NoticeKind, Options, Value, Watch, json};
use tempfile::tempdir;

use super::{
    assert_says, everything, latest, ok, refused, rows, wait_for_notice, wait_until, watch,
};

fn split() -> Options {
    Options::new().split("events", "day")
}

fn files(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.filter(|name| !name.starts_with('.')).collect();
    names.sort();
    names
}

fn put(folder: &Path, day: &str, docs: Value) {
    fs::write(folder.join(format!("events@{day}.json")), docs.to_string()).unwrap();
}

fn of_day(db: &Database, day: &str) -> Value {
    rows(&db.collection("events").find(json!({"day": day})))
}

#[test]
fn work_that_fixes_the_key_touches_only_its_file() {
    let folder = tempdir().unwrap();
    put(folder.path(), "mon", json!([{"_id": "a", "day": "mon"}]));
    fs::write(folder.path().join("events@tue.json"), "[{broken").unwrap();
    let db = ok(split().open(folder.path()));
    let events = db.collection("events");
    ok(events.insert(json!({"day": "wed"})));
    ok(events.update_many(json!({"day": "mon"}), json!({"$set": {"day": "thu"}})));
    assert_eq!(events.find(json!({"day": {"$in": ["wed", "thu", 1.5]}})).count().unwrap(), 2);
    assert_eq!(db.collections().unwrap(), ["events"]);
    assert_says(events.find(json!({})).all().unwrap_err(), &["events@tue.json:1:"]);
    ok(db.close());
    assert_eq!(fs::read_to_string(folder.path().join("events@mon.json")).unwrap(), "[]");
}

#[test]
fn keys_stay_inside_the_folder_and_apart() {
    let root = tempdir().unwrap();
    let db = ok(split().open(root.path().join("db/")));
    let keys = json!([
        "../../x", "/etc", "a\\b\0", "", "A", "a", "+a", "1", 1, "=1", "x@y", "a.gz", true, null
    ]);
    let keys = keys.as_array().unwrap();
    keys.iter().for_each(|key| _ = ok(db.collection("events").insert(json!({"day": key}))));
    for key in [json!([1]), json!({"a": 1}), json!(1.5), json!("x".repeat(151))] {
        assert_says(
            refused(db.collection("events").insert(json!({"day": key}))),
            &["is split by `day`"],
        );
    }
    assert_eq!(
        refused(db.collection("events@a").insert(json!({}))).kind(),
        ErrorKind::InvalidQuery
    );
    ok(db.close());
    assert_eq!(files(root.path()), ["db"]);
    assert_eq!(files(&root.path().join("db")).len(), keys.len());
    let db = ok(split().open(root.path().join("db")));
    for key in keys {
        assert_eq!(db.collection("events").find(json!({"day": key})).count().unwrap(), 1, "{key}");
    }
}

#[test]
fn a_transaction_across_files_is_whole_if_only_one_was_saved() {
    let (folder, crashed) = (tempdir().unwrap(), tempdir().unwrap());
    put(folder.path(), "mon", json!([{"_id": "a", "day": "mon"}]));
    let db = ok(split().save_delay(Duration::from_secs(3600)).open(folder.path()));
    ok(db.transaction(|tx| {
        tx.collection("events").update_one(json!({"day": "mon"}), json!({"$set": {"day": "tue"}}))
    }));
    // The second file cannot be written.
    fs::create_dir(folder.path().join("events@tue.json")).unwrap();
    refused(db.save());
    assert_eq!(fs::read_to_string(folder.path().join("events@mon.json")).unwrap(), "[]");
    fs::create_dir(crashed.path().join(".rilldb")).unwrap();
    for file in ["events@mon.json", ".rilldb/journal"] {
        fs::copy(folder.path().join(file), crashed.path().join(file)).unwrap();
    }
    let recovered = ok(split().open(crashed.path()));
    assert_eq!(rows(&everything(&recovered, "events")), json!([{"_id": "a", "day": "tue"}]));
}

#[test]
fn files_that_are_added_edited_and_removed_reach_a_live_cursor() {
    let folder = tempdir().unwrap();
    let db = ok(split().open(folder.path()));
    let mut live = watch(db.collection("events").find(json!({})));
    let (a, b) = (json!({"_id": "a", "day": "mon"}), json!({"_id": "b", "day": "mon"}));
    for docs in [json!([a]), json!([b, a]), json!([a, b])] {
        put(folder.path(), "mon", docs.clone());
        wait_until(|| latest(&mut live) == docs);
    }
    fs::remove_file(folder.path().join("events@mon.json")).unwrap();
    wait_until(|| latest(&mut live) == json!([]));
}

#[test]
fn a_document_in_the_wrong_file_or_in_two_is_refused() {
    let folder = tempdir().unwrap();
    put(folder.path(), "mon", json!([{"_id": "a", "day": "mon"}]));
    put(folder.path(), "tue", json!([{"_id": "a", "day": "tue"}]));
    let db = ok(split().open(folder.path()));
    let mut notices = db.notices();
    assert_says(
        db.collection("events").find(json!({})).all().unwrap_err(),
        &["both `events@mon` and `events@tue`"],
    );
    put(folder.path(), "mon", json!([{"_id": "a", "day": "wed"}]));
    assert_says(
        wait_for_notice(&mut notices, NoticeKind::InvalidFile),
        &["belongs in `events@wed`"],
    );
    assert_eq!(of_day(&db, "mon"), json!([{"_id": "a", "day": "mon"}]));
}

#[test]
fn idle_files_are_evicted_but_not_one_with_a_live_cursor() {
    let folder = tempdir().unwrap();
    let days = ["mon", "tue", "wed"];
    let fill =
        |n: u8| days.map(|day| put(folder.path(), day, json!([{"_id": day, "day": day, "n": n}])));
    fill(1);
    // Unwatched, a file is read again only if it was let go.
    let db = ok(split().memory_budget(0).watch(Watch::Off).open(folder.path()));
    let _live = watch(db.collection("events").find(json!({"day": "mon"})));
    let read = || days.map(|day| of_day(&db, day)[0]["n"].clone());
    assert_eq!(read(), [1, 1, 1]);
    fill(2);
    assert_eq!(read(), [1, 2, 2]);
}

#[test]
fn a_transaction_can_use_a_collection_that_its_own_load_evicted() {
    let folder = tempdir().unwrap();
    for name in ["a", "b"] {
        fs::write(folder.path().join(format!("{name}.json")), r#"[{"id": 1}]"#).unwrap();
    }
    let db = ok(Options::new().memory_budget(0).open(folder.path()));
    ok(db.collection("a").load());
    ok(db.transaction(|tx| {
        tx.collection("b").insert(json!({"id": 2}))?;
        tx.collection("a").insert(json!({"id": 2}))
    }));
    assert_eq!(everything(&db, "a").count().unwrap(), 2);
    ok(db.close());
    assert_eq!(everything(&ok(Database::open(folder.path())), "a").count().unwrap(), 2);
}

#[test]
fn order_within_a_key_is_kept_and_a_backup_is_split_too() {
    let (folder, copy) = (tempdir().unwrap(), tempdir().unwrap());
    let db = ok(split().open(folder.path()));
    let docs =
        [("a", "mon"), ("x", "tue"), ("b", "mon")].map(|(id, day)| json!({"_id": id, "day": day}));
    ok(db.collection("events").insert_many(&docs));
    ok(db.collection("events").move_before("b", Some("a".into())));
    ok(db.backup(copy.path()));
    ok(db.close());
    for folder in [folder.path(), copy.path()] {
        assert_eq!(files(folder), ["events@mon.json", "events@tue.json"]);
        assert_eq!(of_day(&ok(split().open(folder)), "mon"), json!([docs[2], docs[0]]));
    }
}

#[test]
fn what_cannot_be_split_is_refused_at_open() {
    let folder = tempdir().unwrap();
    assert_says(refused(split().open(folder.path().join("db.json"))), &["only a folder"]);
    assert_says(
        refused(Options::new().split("events", "a.b").open(folder.path())),
        &["top-level field"],
    );
    fs::write(folder.path().join("events.json"), "[]").unwrap();
    assert_says(refused(split().open(folder.path())), &["stored as one file"]);
}

#[test]
fn a_models_ids_are_checked_against_the_files_that_are_not_loaded() {
    use rilldb::{Ids, Model};
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("events@a.json"), r#"[{"_id": 1, "day": "a"}]"#).unwrap();
    let insert = |ids| {
        let db = ok(split().model("events", Model::new().ids(ids)).open(folder.path()));
        rilldb::block_on(db.collection("events").insert(json!({"day": "b"})))
    };
    assert_eq!(insert(Ids::with(|_| 1.into())).unwrap_err().kind(), ErrorKind::Duplicate);
    assert_eq!(insert(Ids::counting()).unwrap(), 2.into());
}

#[test]
fn a_hook_may_change_the_key_of_the_first_documents() {
    let folder = tempdir().unwrap();
    let model =
        rilldb::Model::new().before_write(|write, _| write.update(json!({"$set": {"day": "b"}})));
    let events = ok(split().model("events", model).open(folder.path())).collection("events");
    (0..2).for_each(|_| _ = ok(events.insert(json!({"day": "a"}))));
    assert_eq!(events.find(json!({"day": "b"})).count().unwrap(), 2);
}
