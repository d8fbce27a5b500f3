//! The hidden folder across versions, and after damage.
//!
//! Each folder in `tests/fixtures` is what the first release of its format left behind when it was
//! cut off. Every later version must open it, so it is never written again.

use rilldb::ErrorKind;

use super::*;

const OWN_FILES: [&str; 2] = ["journal", "displaced.jsonl"];

/// The fixtures are stored under plain names, since git would ignore a hidden folder.
fn fixture(name: &str) -> Scratch {
    let from = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    let file = Scratch::new("db.json", std::fs::read(from.join("db.json")).unwrap());
    std::fs::create_dir(file.hidden()).unwrap();
    for name in std::fs::read_dir(&from).unwrap().map(|entry| entry.unwrap().file_name()) {
        if name != "db.json" {
            std::fs::copy(from.join(&name), file.hidden().join(name)).unwrap();
        }
    }
    file
}

#[cfg(feature = "encryption")]
fn encrypted() -> Options {
    still().passphrase("format one")
}

/// Leaves saved commits, a rebase that displaced some, and unsaved commits of every kind.
fn write_fixture(to: &Path, options: Options) {
    let file = Scratch::missing("db.json");
    let db = file.open_with(options.clone());
    let todos = json!([{"id": 1, "title": "One"}, {"id": 2, "title": "Two"}, {"id": 3}]);
    let log = json!([{"n": 1}, {"n": 1}, {"n": 2}]);
    block_on(db.at("").set(json!({"todos": todos, "log": log, "old": [{"_id": "k"}]}))).unwrap();
    block_on(db.save()).unwrap();
    set(&db, "todos", json!({"id": 1}), json!({"title": "Ours"}));
    set(&db, "todos", json!({"id": 2}), json!({"done": true}));

    // Through a database, since the file may be encrypted.
    let elsewhere = Scratch::new("db.json", std::fs::read(&file.path).unwrap());
    let editor = elsewhere.open_with(options);
    set(&editor, "todos", json!({"id": 1}), json!({"title": "Theirs"}));
    block_on(editor.collection("todos").remove_one(json!({"id": 3}))).unwrap();
    block_on(editor.close()).unwrap();
    file.write_settled(std::fs::read(&elsewhere.path).unwrap());
    block_on(db.reload()).unwrap();

    block_on(db.transaction(|tx| {
        tx.collection("todos").insert(json!({"id": 4, "title": "Vier \u{fc}", "n": u64::MAX}))?;
        tx.collection("log").update_one(json!({"n": 1}), json!({"$set": {"n": 0}}))
    }))
    .unwrap();
    block_on(db.collection("log").remove_one(json!({"n": 2})).tag("tidy")).unwrap();
    block_on(db.rename_collection("old", "new")).unwrap();
    block_on(db.at("/theme").set("dark")).unwrap();

    std::fs::create_dir_all(to.parent().unwrap()).unwrap();
    std::fs::create_dir(to).expect("a fixture is never written again");
    std::fs::copy(&file.path, to.join("db.json")).unwrap();
    for name in OWN_FILES {
        std::fs::copy(file.hidden().join(name), to.join(name)).unwrap();
    }
}

#[test]
#[ignore = "writes the fixtures of a new format into RILLDB_NEW_FIXTURES"]
fn write_fixtures() {
    let Some(to) = std::env::var_os("RILLDB_NEW_FIXTURES").map(PathBuf::from) else { return };
    write_fixture(&to.join("plain"), still());
    #[cfg(feature = "encryption")]
    write_fixture(&to.join("encrypted"), encrypted());
}

fn assert_opens(file: Scratch, options: Options) {
    let expected = json!({
        "todos": [
            {"id": 1, "title": "Theirs"},
            {"id": 2, "title": "Two", "done": true},
            {"id": 4, "title": "Vier \u{fc}", "n": u64::MAX},
        ],
        "log": [{"n": 0}, {"n": 1}],
        "new": [{"_id": "k"}],
        "theme": "dark",
    });
    let ours = json!({"id": 1, "title": "Ours"});
    let db = file.open_with(options.clone());
    assert_eq!(db.at("").get::<Value>().unwrap().unwrap(), expected);
    assert_eq!(displaced(&db), json!([["conflict", ours], ["removed", {"id": 3}]]));
    assert_eq!(db.status().unsaved(), 5);
    assert!(drain(&mut db.notices()).is_empty());

    block_on(db.save()).unwrap();
    let alone = Scratch::new("db.json", std::fs::read(&file.path).unwrap());
    assert_eq!(alone.open_with(options).at("").get::<Value>().unwrap().unwrap(), expected);
}

#[test]
fn format_1_opens_with_its_unsaved_commits() {
    assert_opens(fixture("format-1/plain"), still());
}

#[test]
#[cfg(feature = "encryption")]
fn format_1_opens_encrypted() {
    assert_opens(fixture("format-1/encrypted"), encrypted());
}

#[test]
fn format_2_opens_with_its_unsaved_commits() {
    assert_opens(fixture("format-2/plain"), still());
    #[cfg(feature = "encryption")]
    assert_opens(fixture("format-2/encrypted"), encrypted());
}

/// `rilldb changes --name mailer` had taken one update. Then came an insert, an edit and a removal.
#[test]
fn format_2_has_a_consumer_go_on_where_it_was_with_the_same_ids() {
    let file = fixture("format-2/consumer");
    let db = file.open_still();
    let mut mailer = block_on(db.consumer("mailer")).unwrap();
    for (id, before, after) in [
        ("6-ae0970d8bcaea532-a88ccdc9fa49-0", json!(null), json!({"id": 3, "paid": false})),
        (
            "10-b0e8b844bde4039f-a88ccdc9fa49-0",
            json!({"id": 2, "paid": false}),
            json!({"id": 2, "paid": true}),
        ),
        ("11-e0c404061f12ee74-a88ccdc9fa49-0", json!({"id": 1, "paid": true}), json!(null)),
    ] {
        let delivery = block_on(mailer.recv()).unwrap().unwrap();
        let [event] = delivery.events() else { panic!("{delivery:?}") };
        assert_eq!(event.id(), id);
        assert_eq!(
            json!([event.change().before(), event.change().after()]),
            json!([before, after])
        );
    }
}

#[test]
fn format_1_is_left_as_it_is_by_reading_and_carried_into_format_2_by_a_write() {
    let file = fixture("format-1/plain");
    let old = file.journal();
    let (reader, writer) = (file.open_with(still().read_only(true)), file.open_still());
    assert_eq!(file.journal(), old);

    insert(&writer, "log", json!({"n": 9}));
    let (header, records) = old.split_once('\n').unwrap();
    assert!(header.starts_with(r#"{"rilldb":1,"#) && file.journal().starts_with(r#"{"rilldb":2,"#));
    assert!(file.journal().contains(records));
    block_on(reader.reload()).unwrap();
    for db in [reader, file.copy().open_still()] {
        assert_eq!(rows(&db, "log"), json!([{"n": 0}, {"n": 1}, {"n": 9}]));
        assert_eq!(db.status().unsaved(), 6);
    }
}

/// That release held such integers as floats, and their rows under temporary ids.
#[test]
fn format_1_finds_the_rows_whose_ids_it_had_rounded() {
    let file = fixture("format-1/rounded");
    block_on(file.open_still().close()).unwrap();
    let expected = r#"{"t":[{"id":89000000000000000720,"v":"new"},{"id":1,"sim":77000000000000000001,"v":"too"}]}"#;
    assert_eq!(file.text().trim(), expected);
}

#[test]
fn a_note_of_a_later_release_is_passed_over() {
    let file = fixture("format-2/plain");
    let number: u64 =
        file.journal().lines().last().unwrap().split(' ').nth(1).unwrap().parse().unwrap();
    let rest = format!(r#" {} {{"note":{{"consumer":"mailer"}}}}"#, number + 1);
    let line = format!("{:016x}{rest}\n", xxhash_rust::xxh3::xxh3_64(rest.as_bytes()));
    std::fs::write(file.hidden().join("journal"), file.journal() + &line).unwrap();
    assert_opens(file, still());
}

fn rewrite_journal(file: &Scratch, from: &str, to: &str) -> String {
    let path = file.hidden().join("journal");
    let text = std::fs::read_to_string(&path).unwrap();
    assert!(text.contains(from));
    std::fs::write(&path, text.replacen(from, to, 1)).unwrap();
    std::fs::read_to_string(&path).unwrap()
}

#[test]
fn a_newer_format_is_refused_by_name_and_left_alone() {
    for header in [r#"{"rilldb":3,"#, r#"{"rilldb":3,"generation":[],"lineage":0}\n{"#] {
        let file = fixture("format-1/plain");
        let journal = rewrite_journal(&file, r#"{"rilldb":1,"#, &header.replace("\\n", "\n"));
        let error = block_on(Database::open(&file.path)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
        assert!(error.to_string().contains("format 3, and this rilldb reads up to format 2"));
        assert_eq!(std::fs::read_to_string(file.hidden().join("journal")).unwrap(), journal);
    }
}

#[test]
fn a_damaged_record_is_reported_and_kept_with_those_after_it() {
    // In the middle of the journal, and at its very end.
    for (word, log) in [("tidy", 3), ("dark", 2)] {
        let file = fixture("format-1/plain");
        rewrite_journal(&file, word, "oops");
        let db = file.open_still();
        let notices = drain(&mut db.notices());
        assert!(
            matches!(&notices[..], [one] if one.to_string().contains("damaged")),
            "{notices:?}"
        );
        assert_eq!(rows(&db, "log").as_array().unwrap().len(), log);
        assert!(!db.at("/theme").exists().unwrap());

        set(&db, "todos", json!({"id": 4}), json!({"n": 4}));
        assert_eq!(rows(&file.copy().open_still(), "todos")[2]["n"], 4);
        let own = std::fs::read_dir(file.hidden()).unwrap().map(|entry| entry.unwrap().path());
        let kept = own.filter(|path| path.to_string_lossy().contains("journal-damaged-after-"));
        let kept: String = kept.map(|path| std::fs::read_to_string(path).unwrap()).collect();
        assert!(kept.contains("oops") && kept.contains("theme"), "{kept}");
    }
}

#[test]
fn a_line_that_has_its_end_but_lost_its_checksum_to_a_power_cut_is_reported() {
    let file = fixture("format-2/plain");
    let line = file.journal().lines().find(|line| line.contains("tidy")).unwrap().to_owned();
    rewrite_journal(&file, &line[..16], &"~".repeat(16));
    let notices = drain(&mut file.open_still().notices());
    assert!(matches!(&notices[..], [one] if one.to_string().contains("damaged")), "{notices:?}");
}

#[test]
fn a_record_that_a_crash_cut_short_is_dropped_quietly() {
    let file = fixture("format-1/plain");
    let path = file.hidden().join("journal");
    let journal = std::fs::read(&path).unwrap();
    std::fs::write(&path, &journal[..journal.len() - 9]).unwrap();
    let db = file.open_still();
    assert_eq!((db.status().unsaved(), drain(&mut db.notices()).len()), (4, 0));
    block_on(db.at("/theme").set("light")).unwrap();
    assert_eq!(file.copy().open_still().at("/theme").get().unwrap(), Some(json!("light")));
}
