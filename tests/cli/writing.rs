//! `insert`, `update` and `remove`.

use crate::support::{Folder, Ran, SHOP};

#[test]
fn insert_creates_the_file_and_keeps_the_order_of_keys() {
    let folder = Folder::new();
    assert_eq!(folder.ok(r#"insert new.json notes --doc {"z":1,"_id":"n","a":2} --indent 0"#), "n");
    assert_eq!(folder.read("new.json").trim(), r#"{"notes":[{"z":1,"_id":"n","a":2}]}"#);

    folder.ok("insert named.json --doc {}");
    assert_eq!(folder.ok("count named.json named"), "1");
}

#[test]
fn insert_reads_json_lines_and_prints_an_id_for_each() {
    let folder = Folder::new();
    let ran = folder.feed("insert db.json todos", "\u{feff}{\"title\": \"a\"}\r\n\r\n{\"id\": 9}");
    assert_eq!(ran.ok(), "4\n9");
    assert!(folder.read("db.json").contains("\"id\": 9"));
}

#[test]
fn a_bad_line_in_a_redirected_file_is_named_and_nothing_is_inserted() {
    let folder = Folder::new();
    for (bad, why) in [("{oops}", "oops"), ("{\"id\": 1}", "1"), ("7", "object")] {
        folder.write("input", format!("{{}}\n\n{bad}\n"));
        let input = std::fs::File::open(folder.path("input")).unwrap();
        Ran::of(folder.command("insert db.json todos").stdin(input), "")
            .fails(1, &["stdin:3", why, "nothing was inserted"]);
        assert_eq!(folder.read("db.json"), SHOP);
    }
}

#[cfg(unix)]
#[test]
fn a_stream_is_committed_as_it_comes_and_a_signal_saves_it() {
    use std::io::Write;
    for name in ["INT", "TERM"] {
        let folder = Folder::new();
        let mut insert = folder.start("insert db.json todos --save-delay 600000");
        writeln!(insert.child.stdin.as_ref().unwrap(), r#"{{"title": "Streamed"}}"#).unwrap();
        assert_eq!(insert.line(), "4");
        assert_eq!(folder.read("db.json"), SHOP);

        assert_eq!(insert.stop(name), Some(1));
        assert!(folder.read("db.json").contains("Streamed"));
    }
}

#[test]
fn update_changes_only_what_was_asked() {
    let folder = Folder::new();
    let update = r#"update db.json todos --filter {"owner":"ann"} --update {"$inc":{"score":1}}"#;
    assert_eq!(folder.ok(update), r#"{"matched":1,"modified":1}"#);
    assert_eq!(folder.read("db.json"), SHOP.replace("\"score\": 3", "\"score\": 4"));
    assert_eq!(folder.ok(&format!("{update} --many")), r#"{"matched":2,"modified":2}"#);
}

#[test]
fn update_replaces_or_upserts() {
    let folder = Folder::new();
    let update = r#"update new.json counters --filter {"_id":"hits"} --update {"z":1,"a":2}"#;
    folder.run(update).fails(1, &["no such file"]);
    let summary = folder.ok(&format!("{update} --upsert"));
    assert_eq!(summary, r#"{"matched":0,"modified":0,"upserted":"hits"}"#);
    assert_eq!(folder.ok("find new.json"), r#"{"_id":"hits","z":1,"a":2}"#);
}

#[test]
fn remove_takes_one_match_unless_told_otherwise() {
    let folder = Folder::new();
    assert_eq!(folder.ok("remove db.json todos --filter {}"), r#"{"removed":1}"#);
    assert_eq!(folder.ok("remove db.json todos --filter {} --many"), r#"{"removed":2}"#);
    assert!(!folder.read("db.json").contains("title"));
}

#[test]
fn commands_that_run_together_lose_no_write() {
    let folder = Folder::new();
    let update = r#"update db.json todos --filter {"id":1} --update {"$inc":{"score":100}}"#;
    std::thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(|| folder.ok(update)))));
    assert!(folder.read("db.json").contains("\"score\": 603"));
}

#[test]
fn a_schema_refuses_writes_and_fills_in_defaults() {
    let folder = Folder::new();
    let schema = r#"{"todos": {"required": ["title"], "properties": {"score": {"default": 5}}}}"#;
    folder.write("schema.json", schema);
    folder.run("insert db.json todos --schema schema.json --doc {}").fails(1, &["title"]);
    folder.ok(r#"insert db.json todos --schema schema.json --doc {"title":"New"}"#);
    assert_eq!(folder.ok("get db.json /todos/-1/score"), "5");

    folder.write("bare.json", r#"{"type": "object"}"#);
    folder.run("count db.json todos --schema bare.json").fails(2, &["map collection names"]);
}

#[test]
fn a_collection_is_copied_into_split_files_written_there_and_copied_back() {
    let (folder, split) = (Folder::new(), "--split todos=owner --id-field id");
    folder.ok(&format!("copy db.json data/ {split}"));
    folder.ok(&format!(r#"insert data todos {split} --memory-budget 1M --doc {{"owner":"cy"}}"#));
    assert!(folder.read("data/todos@bob.json").contains("Cook"));
    assert!(folder.read("data/todos@cy.json").contains("cy"));
    folder.ok(&format!("copy data back.json {split}"));
    assert_eq!(folder.ok("count back.json todos"), "4");
    folder.run(&format!("copy db.json other.json {split}")).fails(1, &["only a folder"]);
    folder.run("count data todos --split todos").fails(2, &["COLLECTION=FIELD"]);
}

#[test]
fn thirty_commands_at_once_all_succeed() {
    let folder = Folder::new();
    std::thread::scope(|scope| {
        for n in 0..30 {
            let folder = &folder;
            scope.spawn(move || folder.ok(&format!(r#"insert db.json crowd --doc {{"id":{n}}}"#)));
        }
    });
    let text = folder.read("db.json");
    assert_eq!(text.split_once("crowd").unwrap().1.matches("\"id\"").count(), 30, "{text}");
}

#[test]
fn an_id_field_can_be_named_for_one_collection() {
    let folder = Folder::new();
    folder.write("db.json", r#"{"parts": [{"sku": "P-1", "id": 9}], "users": [{"id": 1}]}"#);
    assert_eq!(folder.ok("insert db.json parts --doc {} --id-field parts=sku"), "P-2");
    assert_eq!(folder.ok("insert db.json users --doc {} --id-field parts=sku"), "2");
    folder.run("count db.json users --id-field parts=").fails(2, &["--id-field"]);
    assert!(folder.run("count db.json users --id-field prats=sku").err.contains("`prats`"));
}
