use super::*;

fn folder(files: &[(&str, &str)]) -> Scratch {
    let scratch = Scratch::missing("data");
    std::fs::create_dir(&scratch.path).unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(scratch.path.join(name), text).unwrap());
    scratch
}

fn read(folder: &Scratch, name: &str) -> String {
    std::fs::read_to_string(folder.path.join(name)).unwrap()
}

#[test]
fn a_collection_is_read_when_it_is_first_used_and_only_changed_files_are_saved() {
    let data = folder(&[
        ("a.json", "[{\"id\": 1}]"),
        ("b.jsonl", "{\"id\": 1}\n"),
        ("settings.json", "{\"theme\": 1}"),
        ("broken.json", "[oops"),
        ("notes.txt", ""),
    ]);
    let untouched = data.path.join("a.json").metadata().unwrap().modified().unwrap();
    let db = data.open_still();
    assert_eq!(rows(&db, "a"), json!([{"id": 1}]));
    set(&db, "b", json!({"id": 1}), json!({"n": 2}));
    block_on(db.at("/settings/theme").set(2)).unwrap();
    block_on(db.collection("c").insert(json!({"id": 1}))).unwrap();
    assert_eq!(db.collections().unwrap(), ["a", "b", "broken", "c"]);
    assert!(db.collection("broken").get(1).unwrap_err().to_string().contains("broken.json:1:2"));
    block_on(db.close()).unwrap();
    assert_eq!(
        [read(&data, "b.jsonl"), read(&data, "settings.json"), read(&data, "c.json")],
        ["{\"id\": 1, \"n\": 2}\n", "{\"theme\": 2}", "[\n  {\n    \"id\": 1\n  }\n]\n"]
    );
    assert_eq!(data.path.join("a.json").metadata().unwrap().modified().unwrap(), untouched);
}

#[test]
fn files_that_come_and_go_are_noticed() {
    let data = folder(&[("a.json", "[{\"id\": 1}]")]);
    let db = data.open();
    let [mut a, mut b] =
        ["a", "b"].map(|name| db.collection(name).find(json!({})).live_count().unwrap());
    std::fs::remove_file(data.path.join("a.json")).unwrap();
    std::fs::write(data.path.join("b.jsonl"), "{}\n{}\n").unwrap();
    until(|| a.try_recv() == Some(0));
    until(|| b.try_recv() == Some(2));
    assert_eq!(db.collections().unwrap(), ["b"]);
}

#[test]
fn dropping_and_renaming_collections_removes_their_files() {
    let data = folder(&[("a.json", "[{\"id\": 1}]"), ("b.json", "[{\"id\": 2}]")]);
    let db = data.open_still();
    block_on(db.drop_collection("a")).unwrap();
    block_on(db.rename_collection("b", "c")).unwrap();
    assert_eq!(data.copy().open_still().collections().unwrap(), ["c"]);
    block_on(db.close()).unwrap();
    assert!(!data.path.join("a.json").exists() && !data.path.join("b.json").exists());
    assert_eq!(rows(&data.open_still(), "c"), json!([{"id": 2}]));
}

#[test]
fn names_never_escape_the_folder() {
    let (data, names) =
        (folder(&[]), ["../up", "/abs", "a\\b", ".rilldb", "..", "CON", "100%", "%2E", "é.x"]);
    let db = data.open_still();
    names
        .iter()
        .for_each(|name| _ = block_on(db.collection(name).insert(json!({"id": name}))).unwrap());
    assert!(
        block_on(db.collection("con").insert(json!({}))).is_err()
            && block_on(db.collection(&"x".repeat(300)).insert(json!({}))).is_err()
    );
    block_on(db.close()).unwrap();
    assert_eq!(
        (
            std::fs::read_dir(data.folder.path()).unwrap().count(),
            std::fs::read_dir(&data.path).unwrap().count()
        ),
        (1, names.len() + 1)
    );
    let db = data.open_still();
    names.iter().for_each(|name| assert_eq!(rows(&db, name), json!([{"id": name}])));
}

#[test]
fn idle_collections_are_evicted_but_not_one_with_a_live_cursor() {
    let text = |n: i32| json!([{"id": n, "pad": "x".repeat(10_000)}]).to_string();
    let data = folder(&[("live.json", &text(0)), ("idle.json", &text(0)), ("busy.json", &text(0))]);
    let db = data.open_with(still().memory_budget(25_000));
    let _live = db.collection("live").find(json!({})).live().unwrap();
    let _ = (rows(&db, "idle"), rows(&db, "busy"));
    // Nothing watches, so only a collection that is read again shows its file's new text.
    ["live", "idle"]
        .iter()
        .for_each(|name| std::fs::write(data.path.join(format!("{name}.json")), text(1)).unwrap());
    assert_eq!(["idle", "live"].map(|name| rows(&db, name)[0]["id"].clone()), [1, 0]);
}

#[test]
fn a_watch_on_the_whole_folder_takes_in_new_files() {
    let data = folder(&[("a.json", "1")]);
    let db = data.open_with(Options::new().memory_budget(0));
    let mut whole = db.at("").watch::<Value>().unwrap();
    replace(&data.path.join("b.json"), r#"[{"id": 1}]"#);
    until(|| whole.try_recv().is_some_and(|all| all == Some(json!({"a": 1, "b": [{"id": 1}]}))));
    replace(&data.path.join("b.json"), "[]");
    until(|| whole.try_recv().is_some_and(|all| all == Some(json!({"a": 1, "b": []}))));
}

#[test]
fn stored_documents_that_break_the_model_raise_a_warning_when_they_are_loaded() {
    let data = folder(&[("a.json", "[{\"id\": 1, \"to\": null},\n{\"id\": 2, \"to\": 9}]")]);
    let model = rilldb::Model::new().reference("to", "a", rilldb::OnDelete::Restrict);
    let db = data.open_with(still().model("a", model));
    let mut notices = db.notices();
    assert_eq!(db.collection("a").find(json!({})).count().unwrap(), 2);
    let warning = next_notice(&mut notices, NoticeKind::Warning).to_string();
    assert!(warning.contains("a.json:2:1") && warning.contains("refers to 9"), "{warning}");
}

#[cfg(feature = "encryption")]
#[test]
fn without_its_journal_an_encrypted_folder_still_takes_only_its_key() {
    let data = folder(&[]);
    let db = data.open_with(still().key([1; 32]));
    block_on(db.collection("a").insert(json!({}))).unwrap();
    block_on(db.close()).unwrap();
    std::fs::remove_dir_all(data.path.join(".rilldb")).unwrap();
    std::fs::write(data.path.join("stray.json"), "{}").unwrap();
    for options in [still(), still().key([2; 32])] {
        let error = block_on(options.open(&data.path)).unwrap_err();
        assert_eq!(error.kind(), rilldb::ErrorKind::Encrypted);
    }
    assert_eq!(rows(&data.open_with(still().key([1; 32])), "a").as_array().unwrap().len(), 1);
}

#[test]
fn a_transaction_that_is_not_polled_does_not_keep_its_thread_from_reading() {
    let data = folder(&[("a.json", "[{}]")]);
    let db = data.open_still();
    let mut transaction = std::pin::pin!(db.transaction(|tx| tx.collection("b").insert(json!({}))));
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    assert!(transaction.as_mut().poll(&mut context).is_pending());
    until(|| data.path.join(".rilldb/journal").exists());
    assert_eq!(rows(&db, "a"), json!([{}]));
    block_on(db.collection("a").insert(json!({}))).unwrap();
    let id = block_on(transaction).unwrap();
    assert!(db.collection("b").get(id).unwrap().is_some());
}

#[test]
fn a_step_that_is_taken_back_removes_nothing_that_it_loaded() {
    let data = folder(&[("settings.json", r#"{"theme": 1}"#)]);
    let model = rilldb::Model::new().ids(rilldb::Ids::counting()).before_write(|_, tx| {
        tx.get_at::<Value>("/settings").and(Err(rilldb::Error::custom("no")))
    });
    let db = data.open_with(still().model("a", model));
    let handled = db.transaction(|tx| Ok(tx.collection("a").insert(json!({})).is_err()));
    assert!(block_on(handled).unwrap());
    assert_eq!(db.at("/settings/theme").get::<u8>().unwrap(), Some(1));
}

#[test]
fn a_lines_file_is_not_given_a_value_that_it_cannot_hold() {
    let data = folder(&[("a.jsonl", "{}\n")]);
    let error = block_on(data.open_still().at("/a").set(5)).unwrap_err();
    assert_eq!(error.kind(), rilldb::ErrorKind::Unsupported);
}

#[test]
fn a_backup_is_not_mixed_with_the_files_of_an_earlier_one() {
    let (data, copy) = (folder(&[("a.json", "[]"), ("b.json", "[]")]), Scratch::missing("copy"));
    let db = data.open_with(still().memory_budget(0));
    (0..2).for_each(|_| block_on(db.backup(&copy.path)).unwrap());
    assert_eq!(copy.open_still().collections().unwrap(), ["a", "b"]);
    block_on(db.drop_collection("b")).unwrap();
    assert!(block_on(db.backup(&copy.path)).unwrap_err().to_string().contains("b.json"));
}

#[cfg(unix)]
#[test]
fn what_a_symlink_in_the_folder_points_to_is_not_removed() {
    let (data, outside) = (folder(&[]), Scratch::new("real.json", "[{}]"));
    std::os::unix::fs::symlink(&outside.path, data.path.join("a.json")).unwrap();
    let db = data.open_still();
    assert_eq!(
        block_on(db.drop_collection("a")).unwrap_err().kind(),
        rilldb::ErrorKind::Unsupported
    );
    block_on(db.at("/a").set(1)).unwrap();
    block_on(db.close()).unwrap();
    assert_eq!(outside.text(), "1");
}
