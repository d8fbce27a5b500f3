use super::*;

#[track_caller]
fn check(name: &str, before: &str, write: impl FnOnce(&Database), after: &str) {
    let file = Scratch::new(name, before);
    let db = file.open_still();
    write(&db);
    block_on(db.close()).unwrap();
    assert_eq!(file.text(), after);
}

fn update(db: &Database, id: i32, update: Value) {
    block_on(db.collection("t").update_one(json!({"id": id}), update)).unwrap();
}

fn insert(db: &Database, text: &str) {
    block_on(db.collection("t").insert(doc(text))).unwrap();
}

fn remove(db: &Database, id: i32) {
    block_on(db.collection("t").remove_one(json!({"id": id}))).unwrap();
}

const COMMENTED: &str = r#"// Mine.
{
	"t": [ // the list
		// first
		{
			"id": 1, // key
			"price": 1.10,
			"big": 123456789012345678901234567890,
			"tags": ["a\u0041", "b"],
			"n": 1e2
		}, // after first
		{"id": 2, "n": 0} /* after second */
	],
	"other": { "keep": 1.0 },
}
"#;

#[test]
fn setting_one_field_changes_only_its_value() {
    check(
        "db.json",
        COMMENTED,
        |db| update(db, 1, json!({"$set": {"n": 5}})),
        &COMMENTED.replace("1e2", "5"),
    );
    check(
        "db.json",
        COMMENTED,
        |db| update(db, 1, json!({"$push": {"tags": "c"}})),
        &COMMENTED.replace("\"b\"]", "\"b\", \"c\"]"),
    );
    check(
        "db.json",
        COMMENTED,
        |db| update(db, 1, json!({"$pop": {"tags": 1}})),
        &COMMENTED.replace(", \"b\"]", "]"),
    );
    check(
        "db.json",
        COMMENTED,
        |db| update(db, 1, json!({"$rename": {"big": "huge"}})),
        &COMMENTED.replace("big", "huge"),
    );
    check(
        "db.json",
        COMMENTED,
        |db| block_on(db.at("/other/new").set(2)).unwrap(),
        &COMMENTED.replace("1.0 }", "1.0, \"new\": 2 }"),
    );
    check(
        "db.json",
        COMMENTED,
        |db| block_on(db.rename_collection("t", "u")).unwrap(),
        &COMMENTED.replace("\"t\"", "\"u\""),
    );
}

#[test]
fn fields_come_and_go_with_their_commas() {
    check(
        "db.json",
        COMMENTED,
        |db| update(db, 1, json!({"$set": {"z": true}})),
        &COMMENTED.replace("1e2", "1e2,\n\t\t\t\"z\": true"),
    );
    check(
        "db.json",
        COMMENTED,
        |db| update(db, 1, json!({"$unset": {"n": 1}})),
        &COMMENTED.replace(",\n\t\t\t\"n\": 1e2", ""),
    );
    check(
        "db.json",
        COMMENTED,
        |db| update(db, 1, json!({"$unset": {"price": 1}})),
        &COMMENTED.replace("\n\t\t\t\"price\": 1.10,", ""),
    );
}

#[test]
fn comments_outlive_the_documents_beside_them() {
    let added = COMMENTED
        .replace("0} /* after second */", "0}, /* after second */\n\t\t{\"id\": 3, \"n\": 1}");
    check("db.json", COMMENTED, |db| insert(db, r#"{"n":1}"#), &added);
    let removed =
        COMMENTED.replace("}, // after", "} // after").replace("{\"id\": 2, \"n\": 0} ", "");
    check("db.json", COMMENTED, |db| remove(db, 2), &removed);
    let moved = "[\n  {\"id\": 2}, // two\n  // one\n  {\"id\": 1}\n]";
    let reorder = |db: &Database| block_on(db.collection("t").move_before(1, None)).unwrap();
    check("t.json", "[\n  // one\n  {\"id\": 1},\n  {\"id\": 2} // two\n]", reorder, moved);
}

#[test]
fn new_text_follows_its_neighbours() {
    let new = |db: &Database| insert(db, r#"{"id":2,"a":[3,4]}"#);
    for (before, after) in [
        (r#"[{"id":1}]"#, r#"[{"id":1},{"id":2,"a":[3,4]}]"#),
        (
            r#"[{"id": 1, "b": 0}, {"id": 0, "b": 0}]"#,
            r#"[{"id": 1, "b": 0}, {"id": 0, "b": 0}, {"id": 2, "a": [3, 4]}]"#,
        ),
        (
            "[\n  { \"id\": 1, \"a\": [1] },\n]\n",
            "[\n  { \"id\": 1, \"a\": [1] },\n  { \"id\": 2, \"a\": [3, 4] },\n]\n",
        ),
        (
            "[\r\n    {\r\n        \"id\": 1\r\n    }\r\n]",
            "[\r\n    {\r\n        \"id\": 1\r\n    },\r\n    {\r\n        \"id\": 2,\r\n        \"a\": [\r\n            3,\r\n            4\r\n        ]\r\n    }\r\n]",
        ),
        (
            "{\"id\": 0, \"b\": 1}\r\n{\"id\": 1, \"b\": 1}",
            "{\"id\": 0, \"b\": 1}\r\n{\"id\": 1, \"b\": 1}\r\n{\"id\": 2, \"a\": [3, 4]}\r\n",
        ),
        (r#"{"1": {"id": 1, "b": 1}}"#, r#"{"1": {"id": 1, "b": 1}, "2": {"id": 2, "a": [3, 4]}}"#),
    ] {
        check("t.json", before, new, after);
    }
}

#[test]
fn a_file_in_the_usual_style_stays_in_it() {
    let file = Scratch::missing("db.json");
    let db = file.open_still();
    let steps: [&dyn Fn(); 6] = [
        &|| insert(&db, r#"{"id":1,"a":[],"o":{}}"#),
        &|| update(&db, 1, json!({"$push": {"a": {"x": [1]}}, "$set": {"o.k": 1}})),
        &|| block_on(db.at("/zone/deep").set(json!([1, 2]))).unwrap(),
        &|| update(&db, 1, json!({"$pop": {"a": 1}, "$unset": {"o.k": 1}})),
        &|| remove(&db, 1),
        &|| insert(&db, r#"{"id":2}"#),
    ];
    for step in steps {
        step();
        block_on(db.save()).unwrap();
        assert_eq!(file.text(), format!("{:#}\n", doc(&file.text())));
    }
}

#[test]
fn the_encoding_stays_and_escapes_what_it_cannot_hold() {
    let latin = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<u8>>();
    let (old, new) =
        ("[{\"id\": 1, \"a\": \"é\", \"b\": 0}]", "[{\"id\": 1, \"a\": \"é\", \"b\": \"ü日Ã©\"}]");
    for (before, after) in [
        (latin(old), latin(&new.replace('日', "\\u65e5").replace('©', "\\u00a9"))),
        (
            reading::utf16(&format!("\u{feff}{old}"), false),
            reading::utf16(&format!("\u{feff}{new}"), false),
        ),
        (format!("\u{feff}{old}").into(), format!("\u{feff}{new}").into()),
    ] {
        let file = Scratch::new("t.json", before);
        update(&file.open_still(), 1, json!({"$set": {"b": "ü日Ã©"}}));
        assert_eq!(std::fs::read(&file.path).unwrap(), after);
    }
}

#[test]
fn keys_that_imply_ids_are_not_repeated_inside() {
    let file = Scratch::new("db.json", r#"{"users": {"ann": {"age": 1}}}"#);
    let db = file.open_with(still().keyed("users"));
    set(&db, "users", json!({"_id": "ann"}), json!({"age": 2}));
    block_on(db.collection("users").insert(json!({"_id": "bob", "age": 3}))).unwrap();
    block_on(db.close()).unwrap();
    assert_eq!(file.text(), r#"{"users": {"ann": {"age": 2}, "bob": {"age": 3}}}"#);
}

#[cfg(unix)]
#[test]
fn mode_and_symlinks_survive_and_our_files_are_no_more_readable() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let (file, link) = (Scratch::new("t.json", "[]"), Scratch::missing("t.json"));
    std::fs::set_permissions(&file.path, PermissionsExt::from_mode(0o640)).unwrap();
    symlink(&file.path, &link.path).unwrap();
    insert(&link.open_still(), r#"{"id":1}"#);

    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert!(link.path.is_symlink() && file.json() == json!([{"id": 1}]));
    assert_eq!(
        [&file.path, &file.hidden(), &file.hidden().join("journal")].map(|path| mode(path)),
        [0o640, 0o750, 0o640]
    );
    assert_eq!(std::fs::read_to_string(file.hidden().join(".gitignore")).unwrap(), "*\n");
}

#[test]
#[cfg(unix)]
fn closing_the_file_to_others_closes_the_hidden_folder_at_the_next_save() {
    use std::os::unix::fs::PermissionsExt;
    let file = Scratch::new("t.json", "[]");
    for (id, (mode, expected)) in
        [(0o644, 0o755), (0o640, 0o750), (0o600, 0o700)].iter().enumerate()
    {
        std::fs::set_permissions(&file.path, PermissionsExt::from_mode(*mode)).unwrap();
        insert(&file.open_still(), &format!(r#"{{"id":{id}}}"#));
        assert_eq!(file.hidden().metadata().unwrap().permissions().mode() & 0o777, *expected);
    }
}

#[test]
fn a_save_does_not_take_one_identical_row_for_another() {
    let file = Scratch::new("t.json", r#"[{"n":1},{"n":2},{"n":1},{"n":3}]"#);
    let db = file.open_still();
    for (from, to) in [(1, 4), (2, 1), (4, 1), (3, 1), (1, 2), (2, 1)] {
        set(&db, "t", json!({"n": from}), json!({"n": to}));
        let seq = db.seq();
        block_on(db.save()).unwrap();
        assert_eq!(db.seq(), seq, "{}", file.text());
    }
}

#[test]
fn a_layout_outlasts_a_save_after_which_the_text_does_not_show_it() {
    for (text, removals, expected) in [
        ("{\"id\":1}\n{\"id\":2}\n", 1, "{\"id\":2}\n{\"id\":3}\n"),
        ("{\"id\":1},\n{\"id\":2}, // two\n", 1, "{\"id\":2}, // two\n{\"id\":3}\n"),
        ("{\"id\":1}\n{\"id\":\n2}\n", 1, "{\"id\":\n2}\n{\"id\": 3}\n"),
        ("{\"id\":1}\n{\"id\":2}\n", 2, "{\"id\":3}\n"),
    ] {
        let file = Scratch::missing("t.json");
        file.write_settled(text);
        let db = file.open_still();
        (0..removals).for_each(|_| _ = block_on(db.collection("t").remove_one(json!({}))).unwrap());
        block_on(db.close()).unwrap();
        insert(&file.open_still(), r#"{"id":3}"#);
        assert_eq!(file.text(), expected);
    }

    let keyed = Scratch::new("t.json", r#"{"a":{"_id":"a"}}"#);
    block_on(keyed.open_still().collection("t").clear()).unwrap();
    insert(&keyed.open_still(), r#"{"_id":"b"}"#);
    assert_eq!(keyed.json(), json!({"b": {"_id": "b"}}));
}

#[test]
fn windows_1252_that_looks_like_utf8_in_places_is_read_and_kept() {
    let text = b"[{\"id\":1,\"a\":\"\x84Spa\xDF\x93\"},{\"id\":2,\"a\":\"caf\xE9\x85\x94\"}]";
    let file = Scratch::new("t.json", text);
    let db = file.open_still();
    assert_eq!(rows(&db, "t"), json!([{"id": 1, "a": "„Spaß“"}, {"id": 2, "a": "café…”"}]));
    insert(&db, r#"{"id":3}"#);
    assert!(std::fs::read(&file.path).unwrap().starts_with(&text[..text.len() - 1]));

    // What is left would pass for UTF-8.
    block_on(db.collection("t").remove_one(json!({"id": 1}))).unwrap();
    block_on(db.close()).unwrap();
    assert_eq!(rows(&file.open_still(), "t")[0]["a"], "café…”");
}

#[test]
fn a_line_with_bytes_that_are_no_text_is_named_so_and_its_bytes_are_kept() {
    let text = ["{\"a\":\"é\"}\n".repeat(10).as_bytes(), b"{\"a\":\"\xE9\"}\n{}\n"].concat();
    let file = Scratch::missing("t.jsonl");
    file.write_settled(&text);
    let db = file.open_still();
    let notice = next_notice(&mut db.notices(), NoticeKind::Warning).to_string();
    assert!(notice.contains("t.jsonl:11:7: these bytes are not text"), "{notice}");
    insert(&db, "{}");
    block_on(db.save()).unwrap();
    let mut kept = std::fs::read_dir(file.hidden()).unwrap();
    assert!(kept.any(|entry| std::fs::read(entry.unwrap().path()).unwrap() == text));
}

#[test]
fn a_text_that_its_writer_may_not_have_finished_is_given_time_before_a_save() {
    for (name, text) in [("t.json", ""), ("t.jsonl", "{\"id\":1}\n")] {
        let file = Scratch::new(name, text);
        let written = file.path.metadata().unwrap().modified().unwrap();
        insert(&file.open_still(), r#"{"id":2}"#);
        assert!(written.elapsed().unwrap() >= Duration::from_millis(500), "{name}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn extended_attributes_survive() {
    let (file, mut value) = (Scratch::new("t.json", "[]"), [0; 3]);
    match rustix::fs::setxattr(&file.path, "user.tag", b"red", rustix::fs::XattrFlags::empty()) {
        Err(rustix::io::Errno::NOTSUP) => return,
        set => set.unwrap(),
    }
    insert(&file.open_still(), r#"{"id":1}"#);
    rustix::fs::getxattr(&file.path, "user.tag", &mut value[..]).unwrap();
    assert_eq!((&value, file.json()), (b"red", json!([{"id": 1}])));
}

#[test]
fn an_array_that_becomes_a_collection_keeps_its_text() {
    let text =
        |last| format!("{{\"t\":[\n // first\n {{\"id\":1, \"n\":1.10}}, // keep\n {last}\n]}}");
    let file = Scratch::new("db.json", text("null"));
    block_on(file.open_still().at("/t/1").set(json!({"id": 2}))).unwrap();
    assert_eq!(file.text(), text("{\n  \"id\":2\n }"));
}
