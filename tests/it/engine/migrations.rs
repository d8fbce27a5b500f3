//! What models, migrations and defaults do with a file.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use rilldb::{
    Error, ErrorKind, Ids, Index, Model, NoticeKind, OnDelete, Options, Value, Watch, json,
};
use tempfile::TempDir;

use super::{assert_says, contents, diffs, ok, refused, watch};

fn file(text: &str) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.json");
    std::fs::write(&path, text).unwrap();
    (folder, path)
}

fn read(path: &std::path::Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Each step appends its number to the first document's `steps`.
fn up_to(latest: u32) -> Options {
    (1..=latest).rev().fold(Options::new(), |options, version| {
        options.migration(version, move |tx| {
            tx.collection("docs")
                .update_one(json!({}), json!({"$push": {"steps": version}}))
                .map(drop)
        })
    })
}

fn strict() -> Options {
    let model = Model::new()
        .check("n", |n| n.as_u64().map(drop).ok_or("is no count".into()))
        .index(Index::on("n").unique())
        .reference("up", "docs", OnDelete::Restrict);
    Options::new().model("docs", model).watch(Watch::Off)
}

#[test]
fn migrations_run_once_in_order_after_a_backup_and_a_newer_file_is_refused() {
    let (folder, path) = file(r#"{"docs": [{"_id": 1}]}"#);
    [2, 2, 3].into_iter().for_each(|latest| ok(ok(up_to(latest).open(&path)).close()));
    assert_eq!(
        read(&path),
        json!({"docs": [{"_id": 1, "steps": [1, 2, 3]}], "$rilldb": {"version": 3}})
    );
    assert_says(refused(up_to(2).open(&path)), &["version 3", "up to 2"]);

    let (mut pending, mut backups) = (vec![folder.path().to_owned()], Vec::new());
    while let Some(path) = pending.pop() {
        match std::fs::read_dir(&path) {
            Ok(entries) => pending.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) if path.to_string_lossy().contains("version-0") => backups.push(read(&path)),
            Err(_) => {}
        }
    }
    assert_eq!(backups, [json!({"docs": [{"_id": 1}]})]);
}

#[test]
fn a_migration_that_fails_leaves_the_file_as_it_was() {
    let (_folder, path) = file(r#"{"docs": [{"_id": 1}]}"#);
    let failing = up_to(1).migration(2, |_| Err(Error::custom("no luck")));
    assert_says(refused(failing.open(&path)), &["migration 2", "no luck"]);
    assert_eq!(contents(&ok(Options::new().open(&path)).collection("docs")), json!([{"_id": 1}]));
    assert_eq!(read(&path), json!({"docs": [{"_id": 1}]}));
}

#[test]
fn of_several_openers_at_once_only_one_migrates() {
    let ((_folder, path), runs) =
        (file(r#"{"docs": [{"_id": 1}]}"#), Arc::new(AtomicUsize::new(0)));
    let counted = Arc::clone(&runs);
    let options = up_to(1).migration(2, move |tx| tx.set_at("/runs", counted.fetch_add(1, SeqCst)));
    let opening = (0..6).map(|_| options.clone().open(&path));
    for db in ok(futures::future::try_join_all(opening)) {
        assert_eq!(contents(&db.collection("docs")), json!([{"_id": 1, "steps": [1]}]));
    }
    assert_eq!(runs.load(SeqCst), 1);
}

#[test]
fn defaults_are_for_a_new_file_only_and_need_no_migration() {
    let (folder, existing) = file("{}");
    let (new, defaults) = (folder.path().join("new.json"), json!({"docs": [{"_id": 1}]}));
    ok(ok(up_to(1).defaults(&defaults).open(&new)).close());
    assert_eq!(read(&new), json!({"docs": [{"_id": 1}], "$rilldb": {"version": 1}}));
    ok(ok(Options::new().defaults(&defaults).open(&existing)).close());
    assert_eq!(read(&existing), json!({}));
}

#[test]
fn metadata_and_id_counters_travel_with_the_file() {
    let (folder, path) = file("{}");
    let options = Options::new().model("docs", Model::new().ids(Ids::counting()));
    let db = ok(options.clone().open(&path));
    ok(db.metadata("owner").set("ann"));
    ok(db.collection("docs").remove_one(ok(db.collection("docs").insert(json!({})))));
    ok(db.close());
    let copy = folder.path().join("copy.json");
    std::fs::copy(&path, &copy).unwrap();
    let db = ok(options.open(&copy));
    assert_eq!(db.metadata("owner").get::<String>().unwrap().unwrap(), "ann");
    assert_eq!(ok(db.collection("docs").insert(json!({}))), 2.into());
}

#[test]
fn a_stored_document_that_breaks_a_rule_fails_the_open_unless_a_migration_mends_it() {
    let (_folder, path) =
        file("{\"docs\": [\n{\"_id\": 1, \"n\": 1},\n{\"_id\": 2, \"n\": -2}\n]}");
    let error = refused(strict().open(&path));
    assert_eq!((error.kind(), error.location().unwrap().line()), (ErrorKind::Validation, 3));
    assert_says(refused(strict().migration(1, |_| Ok(())).open(&path)), &["after the migrations"]);
    ok(strict().migration(1, |tx| tx.set_at("/docs/1/n", 2)).open(&path));
}

#[test]
fn an_outside_edit_that_breaks_a_rule_is_a_notice_with_its_line() {
    let text = |second: &str| {
        format!("{{\"docs\": [\n{{\"_id\": 1, \"n\": 1}},\n{{\"_id\": 2, {second}}}\n]}}")
    };
    for broken in [r#""n": -2"#, r#""n": 1"#, r#""n": 2, "up": 9"#] {
        let (_folder, path) = file(&text(r#""n": 2"#));
        let db = ok(strict().open(&path));
        let (mut notices, mut live) = (db.notices(), watch(db.collection("docs").find(json!({}))));
        std::fs::write(&path, text(broken)).unwrap();
        refused(db.reload());
        let notice = notices.try_recv().unwrap();
        assert_eq!(
            (notice.kind(), notice.location().unwrap().line()),
            (NoticeKind::InvalidFile, 3)
        );
        assert!(live.try_recv().is_none());
        std::fs::write(&path, text(r#""n": 3"#)).unwrap();
        ok(db.reload());
        assert_eq!(
            diffs(&mut live),
            json!([{"op": "update", "index": 1, "row": {"_id": 2, "n": 3}}])
        );
    }
}

#[test]
fn a_projection_follows_the_id_field_of_a_row_that_repeats_an_id() {
    let (_folder, path) = file(r#"{"docs": [{"_id": 1}, {"a": 1}]}"#);
    let db = ok(Options::new().watch(Watch::Off).open(&path));
    let mut live = watch(db.collection("docs").find(json!({})).project(json!({"a": 1})));
    std::fs::write(&path, r#"{"docs": [{"_id": 1}, {"_id": 1, "a": 1}]}"#).unwrap();
    ok(db.reload());
    assert_eq!(diffs(&mut live)[0]["row"], json!({"_id": 1, "a": 1}));
}

#[test]
fn a_cursor_follows_a_collection_out_of_the_file_and_back_in() {
    let full = r#"{"docs": [{"id": 1}], "other": []}"#;
    let (_folder, path) = file(full);
    let db = ok(Options::new().watch(Watch::Off).open(&path));
    let mut live = watch(db.collection("docs").find(json!({})));
    for (text, op) in [(r#"{"other": []}"#, "remove"), (full, "insert")] {
        std::fs::write(&path, text).unwrap();
        ok(db.reload());
        assert_eq!(diffs(&mut live), json!([{"op": op, "index": 0, "row": {"id": 1}}]));
    }
}

#[test]
fn a_step_by_path_keeps_hidden_fields() {
    let (_folder, path) = file(r#"{"users": [{"id": 1, "pin": 7}]}"#);
    let options = Options::new().model("users", Model::new().hidden("pin"));
    let db = ok(options.migration(1, |tx| tx.merge_at("", json!({"theme": 1}))).open(&path));
    ok(db.close());
    assert_eq!(read(&path)["users"], json!([{"id": 1, "pin": 7}]));
}

#[test]
fn a_renamed_collection_takes_the_id_field_and_form_of_its_new_name() {
    let (_folder, path) = file(r#"{"people": [{"id": 1, "mail": "a"}], "map": {"k": {"n": 1}}}"#);
    let options = Options::new().keyed("map").model("users", Model::new().id_field("mail"));
    let db = ok(options.open(&path));
    ok(db.rename_collection("people", "users"));
    ok(db.rename_collection("map", "list"));
    assert!(db.collection("users").get("a").unwrap().is_some());
    ok(db.close());
    let expected = json!({"users": [{"id": 1, "mail": "a"}], "list": [{"_id": "k", "n": 1}]});
    assert_eq!(read(&path), expected);
}

#[test]
fn an_edit_keeps_or_displaces_a_removal_together_with_its_cascade() {
    let (_folder, path) = file(r#"{"users": [{"id": 1}], "posts": [{"id": 1, "by": 1}]}"#);
    let posts = Model::new().reference("by", "users", OnDelete::Cascade);
    let db = ok(crate::files::still().model("posts", posts).open(&path));
    ok(db.collection("users").clear());
    let edited = json!({"users": [{"id": 1, "n": 1}], "posts": [{"id": 1, "by": 1}]});
    std::fs::write(&path, edited.to_string()).unwrap();
    ok(db.reload());
    assert_eq!(db.at("").get::<Value>().unwrap(), Some(edited));
}
