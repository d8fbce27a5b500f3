//! `check`, `displaced` and encryption.

use crate::support::{Folder, Ran, SHOP};

#[test]
fn check_reports_the_layout_and_the_counts() {
    let folder = Folder::new();
    let report = "db.json: layout object\n  todos: 3 documents\n  users: 2 documents\nno problems";
    assert_eq!(folder.ok("check db.json"), report);
    let json = r#"{"layout":"object","collections":{"todos":3,"users":2},"problems":[]}"#;
    assert_eq!(folder.ok("check db.json --json"), json);
}

#[test]
fn check_lists_every_problem_with_its_line() {
    let folder = Folder::new();
    folder.write("schema.json", r#"{"todos": {"properties": {"score": {"minimum": 8}}}}"#);
    let ran = folder.run("check db.json --schema schema.json");
    assert_eq!(ran.code, Some(1));
    assert!(ran.out.contains("db.json:4:") && ran.out.contains("db.json:6:"), "{ran:?}");

    folder.write("db.json", SHOP.replace("\"score\": 7,", "\"score\": 7"));
    let ran = folder.run("check db.json");
    assert!(ran.code == Some(1) && ran.out.contains("db.json:6:"), "{ran:?}");
}

#[test]
fn what_a_stale_editor_overwrote_is_listed_restored_and_purged() {
    let folder = Folder::new();
    folder.ok(r#"insert db.json todos --doc {"title":"Precious"}"#);
    folder.write("db.json", SHOP);
    folder.ok("set db.json /settings/theme dark");
    let listed = folder.ok("displaced db.json");
    assert!(listed.starts_with(r#"{"number":1,"#) && listed.contains("Precious"), "{listed}");

    folder.run("displaced db.json --restore 1,9").fails(1, &["9"]);
    assert!(!folder.read("db.json").contains("Precious"));
    folder.ok("displaced db.json --restore 1");
    assert!(folder.read("db.json").contains("Precious"));

    folder.ok("displaced db.json --purge");
    assert_eq!(folder.ok("displaced db.json"), "");
}

#[test]
fn the_passphrase_comes_from_the_environment() {
    let folder = Folder::new();
    let with =
        |passphrase, line| Ran::of(folder.command(line).env("RILLDB_PASSPHRASE", passphrase), "");
    with("open sesame", "copy db.json secret.json").ok();
    let stored = std::fs::read(folder.path("secret.json")).unwrap();
    assert!(!String::from_utf8_lossy(&stored).contains("Tidy"));

    assert_eq!(with("open sesame", "count secret.json todos").ok(), "3");
    with("wrong", "count secret.json todos").fails(1, &["secret.json"]);
    folder.run("count secret.json todos").fails(1, &["RILLDB_PASSPHRASE"]);

    with("open sesame", "copy secret.json plain.json --decrypt").ok();
    assert!(folder.read("plain.json").contains("Tidy"));
}

#[test]
fn displaced_says_where_its_list_is_when_the_file_cannot_be_opened() {
    let folder = Folder::new();
    folder.ok("insert t.json --doc {}");
    folder.write(".t.json.rilldb/displaced.jsonl", "");
    folder.write("t.json", "[oops");
    folder.run("displaced t.json").fails(1, &["t.json:1:2", ".t.json.rilldb/displaced.jsonl"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_command_succeeds_just_when_a_held_file_has_its_write() {
    let folder = Folder::new();
    folder.write("log.jsonl", "{\"id\":1}\n");
    let logger = std::fs::File::options().append(true).open(folder.path("log.jsonl")).unwrap();
    let waiting = folder.run(r#"update log.jsonl --filter {} --update {"$inc":{"n":1}}"#);
    waiting.fails(1, &["has it open for writing", "do not repeat it", "`rilldb save`"]);
    assert_eq!(waiting.err.lines().count(), 1, "{waiting:?}");
    assert_eq!(folder.ok(r#"count log.jsonl --filter {"n":1}"#), "1");

    let appended = folder.run("insert log.jsonl --doc {}");
    assert!(
        appended.code == Some(0) && appended.err.contains("an earlier one is not"),
        "{appended:?}"
    );
    assert_eq!(folder.read("log.jsonl"), "{\"id\":1}\n{\"id\":2}\n");
    folder.run("save log.jsonl").fails(1, &["has it open for writing"]);

    drop(logger);
    folder.ok("save log.jsonl");
    assert_eq!(folder.read("log.jsonl"), "{\"id\":1,\"n\":1}\n{\"id\":2}\n");
}

#[test]
fn a_save_in_place_reaches_a_hard_link() {
    let folder = Folder::new();
    std::fs::hard_link(folder.path("db.json"), folder.path("link.json")).unwrap();
    folder.ok("set db.json /settings/theme dark --in-place");
    assert_eq!(folder.read("link.json"), SHOP.replace("light", "dark"));
}

#[test]
fn a_file_that_a_crashed_save_had_set_aside_is_read_and_put_back() {
    let folder = Folder::new();
    folder.ok("set db.json /settings/theme dark");
    // As it was between the first two renames of that save.
    let hidden = |name: &str| folder.path(".db.json.rilldb").join(name);
    let journal = std::fs::read_to_string(hidden("journal")).unwrap();
    std::fs::write(hidden("journal"), &journal[..=journal.trim_end().rfind('\n').unwrap()])
        .unwrap();
    std::fs::rename(folder.path("db.json"), hidden("saving")).unwrap();
    std::fs::write(hidden("saving-aside"), SHOP).unwrap();

    assert_eq!(folder.ok("get db.json /settings/theme --raw"), "dark");
    folder.ok("save db.json");
    assert_eq!(folder.read("db.json"), SHOP.replace("light", "dark"));
}

#[test]
fn check_names_nested_rows_and_what_a_folder_leaves_out() {
    let folder = Folder::new();
    folder.write("api.json", r#"{"data": {"items": [{"id": 1}]}}"#);
    folder.write("sheet.csv", "a,b\n");
    let report = folder.ok("check ./");
    assert!(report.contains("  /api/data/items: 1 document\n"), "{report}");
    assert!(report.contains("sheet.csv is left out") && report.contains("import it"), "{report}");
    let json: rilldb::Value = serde_json::from_str(&folder.ok("check ./ --json")).unwrap();
    assert_eq!(json["places"]["/api/data/items"], 1);
    assert!(json["left_out"][0].as_str().unwrap().contains("sheet.csv"));
}
