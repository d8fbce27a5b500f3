use rilldb::{ErrorKind, Layout};

use super::*;

const PLAIN: &str = "{\n  \"todos\": [\n    {\"id\": 1, \"title\": \"café\"},\n    {\"id\": 2, \"title\": \"b\"}\n  ]\n}\n";

pub fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    text.encode_utf16()
        .flat_map(|unit| if big_endian { unit.to_be_bytes() } else { unit.to_le_bytes() })
        .collect()
}

#[test]
fn ordinary_forms_give_the_same_result_as_a_clean_file() {
    let marked = format!("\u{feff}{PLAIN}");
    let forms: [Vec<u8>; 10] = [
        marked.clone().into(),
        utf16(&marked, false),
        utf16(&marked, true),
        utf16(PLAIN, false),
        PLAIN.chars().map(|c| c as u8).collect(),
        PLAIN.replace('\n', "\r\n").into(),
        PLAIN.replace("  ", "\t").replace('\n', "\n\n").into(),
        PLAIN.replace(['\n', ' '], "").into(),
        format!(
            "// top\n{} /* end */",
            PLAIN.replace("},", "}, // one").replace(": 2", ": /* two */ 2")
        )
        .into(),
        PLAIN.replace("\"b\"}", "\"b\",},").replace(']', "],").into(),
    ];
    for form in forms {
        let file = Scratch::new("db.json", &form);
        assert_eq!(
            rows(&file.open_still(), "todos"),
            json!([{"id": 1, "title": "café"}, {"id": 2, "title": "b"}]),
            "{form:?}"
        );
    }
}

#[test]
fn content_decides_the_layout_and_the_extension_breaks_ties() {
    for (name, text, layout, collection, count) in [
        ("a.json", r#"{"x": [{"n": 1}], "y": 2}"#, Layout::Object, "x", 1),
        ("a.json", r#"[{"n": 1}, {"n": 2}]"#, Layout::Array, "a", 2),
        ("a.jsonl", r#"[{"n": 1}, {"n": 2}]"#, Layout::Array, "a", 2),
        ("a.json", r#"{"k": {"_id": "k"}, "7": {"_id": 7}}"#, Layout::Keyed, "a", 2),
        ("a.json", "{\"n\": 1}\n{\"n\": 2}\n", Layout::Lines, "a", 2),
        ("a.jsonl", "{\"x\": [{\"n\": 1}, {}]}\n", Layout::Lines, "a", 1),
        ("a.db", r#"{"x":[{"n":1},{}]}"#, Layout::Object, "x", 2),
        ("a.db", "{\n \"x\": [{}]\n}", Layout::Object, "x", 1),
        ("a.jsonl", "{\n \"n\": 1\n}\n{\n \"n\": 2\n}\n", Layout::Lines, "a", 2),
    ] {
        let report = block_on(Options::new().check(&Scratch::new(name, text).path)).unwrap();
        assert_eq!(
            (report.layout(), report.collections()),
            (Some(layout), &[(collection.to_owned(), count)][..]),
            "{name} {text}"
        );
    }
}

#[test]
fn an_invalid_file_is_refused_with_its_line_and_column() {
    for (text, place) in [
        (
            &b"{\"a\": [\n  {\"id\": 1}\n  {\"id\": 2}\n]}"[..],
            "db.json:3:3: expected `,` or `]` after the document that starts on line 2",
        ),
        (b"{\"a\": [{\"n\": NaN}]}", "db.json:1:14: expected a value, found `NaN`"),
        (b"{\"a\": [{\"n\": 1}]}\n}", "db.json:2:1: expected nothing more"),
        (b"{\"a\": [{\"n\": 1}", "db.json:1:16: expected `,` or `]`"),
        (b"{\"a\": [{\"n\": 1}],\n\"a\": []}", "db.json:2:1: the key `a` is already on line 1"),
        (b"[{\"a\": \"\xc3\xa9\"},\n{\"a\": \"\xff\"}]", "db.json:2:8: these bytes are not text"),
    ] {
        let file = Scratch::missing("db.json");
        file.write_settled(text);
        let error = block_on(Database::open(&file.path)).unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidFile && error.to_string().contains(place),
            "{error}"
        );
    }
}

#[test]
fn opening_reading_and_closing_write_nothing() {
    for file in
        [Scratch::new("db.json", PLAIN), Scratch::new("db.json", ""), Scratch::missing("db.json")]
    {
        let before = std::fs::read_dir(file.folder.path()).unwrap().count();
        let db = file.open();
        db.collection("todos").find(json!({})).live().unwrap().try_recv().unwrap();
        block_on(db.save()).unwrap();
        block_on(db.close()).unwrap();
        assert_eq!(std::fs::read_dir(file.folder.path()).unwrap().count(), before);
    }
}

#[test]
fn new_ids_follow_the_existing_ones() {
    let file = Scratch::new(
        "db.json",
        r#"{"counted": [{"id": 7}, {"id": 3}], "named": [{"$id": "1"}], "bare": [{"n": 1}]}"#,
    );
    let db = file.open_still();
    let ids = ["counted", "named", "bare"]
        .map(|name| block_on(db.collection(name).insert(json!({"n": 2}))).unwrap());
    assert_eq!(
        (ids[0].as_i64(), ids[1].as_str(), ids[2].is_temporary()),
        (Some(8), Some("2"), true)
    );
    assert!(db.collection("named").get(1).unwrap().is_none());
    block_on(db.close()).unwrap();
    let expected = json!({"counted": [{"id": 7}, {"id": 3}, {"id": 8, "n": 2}], "named": [{"$id": "1"}, {"$id": ids[1], "n": 2}], "bare": [{"n": 1}, {"n": 2}]});
    assert_eq!(file.json(), expected);
}

#[test]
fn pasted_rows_are_served_with_one_notice() {
    let file = Scratch::new(
        "db.json",
        "[\n{\"id\": 1, \"n\": 1},\n{\"id\": 1, \"n\": 2},\n{\"id\": 1, \"n\": 3}\n]",
    );
    let db = file.open_still();
    let notices = drain(&mut db.notices());
    assert!(notices.len() == 1 && notices[0].to_string().contains("lines 2 and 3"), "{notices:?}");
    assert_eq!(db.collection("db").find(json!({"id": 1})).count().unwrap(), 3);

    block_on(db.collection("db").remove_one(json!({"n": 1}))).unwrap();
    block_on(db.save()).unwrap();
    set(&db, "db", json!({"n": 3}), json!({"n": 4}));
    assert_eq!(db.collection("db").get(1).unwrap().unwrap(), json!({"id": 1, "n": 2}));
    assert_eq!(
        rows(&file.copy().open_still(), "db"),
        json!([{"id": 1, "n": 2}, {"id": 1, "n": 4}])
    );
}

#[test]
fn a_file_of_one_collection_refuses_a_second_and_names_the_remedy() {
    let file = Scratch::new("people.json", "[]");
    let error = block_on(file.open_still().collection("pets").insert(json!({}))).unwrap_err();
    assert!(
        error.kind() == ErrorKind::Unsupported && error.to_string().contains("collection_name"),
        "{error}"
    );

    let renamed = file.open_with(still().collection_name("pets"));
    block_on(renamed.collection("pets").insert(json!({"_id": 1}))).unwrap();
    assert_eq!(rows(&file.open_still(), "people"), json!([{"_id": 1}]));
}

const NEDB: &str = r#"{"_id":"a","n":1,"at":{"$$date":5}}
{"_id":"b","n":2}
{"$$indexCreated":{"fieldName":"n","unique":true,"sparse":false}}
{"$$indexCreated":{"fieldName":"gone"}}
{"_id":"c","n":3}
{"_id":"a","n":4,"at":{"$$date":5}}
{"$$deleted":true,"_id":"b"}
{"$$indexRemoved":"gone"}
"#;

#[test]
fn a_nedb_file_has_its_replacements_deletions_and_indexes() {
    let file = Scratch::new("things.db", NEDB);
    let (db, things) = (file.open_still(), file.open_still().collection("things"));
    assert_eq!(
        rows(&db, "things"),
        json!([{"_id": "a", "n": 4, "at": {"$$date": 5}}, {"_id": "c", "n": 3}])
    );
    assert_eq!(
        things.indexes().iter().map(|index| (index.keys(), index.is_unique())).collect::<Vec<_>>(),
        [("n".to_owned(), true)]
    );
    assert_eq!(block_on(things.insert(json!({"n": 3}))).unwrap_err().kind(), ErrorKind::Duplicate);

    block_on(things.insert(doc(r#"{"_id":"b","n":9}"#))).unwrap();
    block_on(things.create_index("at")).unwrap();
    block_on(db.compact()).unwrap();
    let expected = r#"{"_id":"a","n":4,"at":{"$$date":5}}
{"$$indexCreated":{"fieldName":"n","unique":true,"sparse":false}}
{"_id":"c","n":3}
{"_id":"b","n":9}
{"$$indexCreated":{"fieldName":"at","sparse":false,"unique":false}}
"#;
    let parsed = |text: &str| {
        text.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>()
    };
    assert_eq!(parsed(&file.text()), parsed(expected));
}

#[test]
fn removing_a_nedb_document_does_not_bring_back_its_older_line() {
    let file = Scratch::new("things.db", NEDB);
    block_on(file.open_still().collection("things").remove_one(json!({"_id": "a"}))).unwrap();
    assert!(!file.text().contains(r#""a""#));
}

#[test]
fn corrupt_lines_are_reported_and_kept_aside_unless_there_are_too_many() {
    let good = |range: std::ops::Range<i32>| {
        range.map(|id| format!("{{\"_id\":{id}}}\n")).collect::<String>()
    };
    let file = Scratch::missing("log.jsonl");
    file.write_settled(
        [
            good(0..10).as_bytes(),
            b"{oops}\n",
            good(10..20).as_bytes(),
            b"{\"_id\":20,\"cut\":\"\xc3",
        ]
        .concat(),
    );
    let db = file.open_still();
    assert_eq!(
        drain(&mut db.notices())
            .iter()
            .map(|notice| notice.location().unwrap().line())
            .collect::<Vec<_>>(),
        [11, 22]
    );
    block_on(db.collection("log").insert(json!({}))).unwrap();
    block_on(db.save()).unwrap();
    assert_eq!(file.text(), good(0..21));
    assert_eq!(
        displaced(&db),
        json!([["corrupt", {"text": "{oops}"}], ["corrupt", {"text": "{\"_id\":20,\"cut\":\"\u{fffd}"}]])
    );

    let file = Scratch::missing("log.jsonl");
    file.write_settled(format!("{}oops\n{}", good(0..2), good(2..4)));
    assert!(
        block_on(Database::open(&file.path)).unwrap_err().to_string().contains("log.jsonl:3:1")
    );
    assert_eq!(
        rows(&file.open_with(still().max_corrupt_share(0.5)), "log").as_array().unwrap().len(),
        4
    );
}

#[test]
fn check_goes_on_after_a_mistake() {
    let file = Scratch::new(
        "db.json",
        "{\"a\": [\n  {\"id\": 1,, },\n  {\"id\": 2},\n  {\"id\": 2}\n  {\"id\": 'x'},\n  {\"id\": 2}\n]}",
    );
    let report = block_on(Options::new().check(&file.path)).unwrap();
    let found: Vec<_> = report
        .problems()
        .iter()
        .map(|problem| (problem.location().unwrap().line(), problem.kind()))
        .collect();
    let (invalid, warning) = (NoticeKind::InvalidFile, NoticeKind::Warning);
    assert_eq!(
        found,
        [(2, invalid), (4, warning), (5, invalid), (5, invalid), (6, warning)],
        "{report:?}"
    );
}

#[test]
fn limits_hold_on_read_and_on_write() {
    let nested = |depth: usize| format!("{}1{}", "{\"a\":".repeat(depth), "}".repeat(depth));
    let file = Scratch::new("db.json", format!("[{}]", nested(100)));
    let db = file.open_still();
    block_on(db.collection("db").insert(doc(&nested(100)))).unwrap();
    assert_eq!(file.copy().open_still().collection("db").find(json!({})).count().unwrap(), 2);
    block_on(db.close()).unwrap();
    file.write_settled(format!("[{}]", nested(101)));
    assert!(
        block_on(Database::open(&file.path))
            .unwrap_err()
            .to_string()
            .contains("nested more than 100")
    );

    let big = json!({"text": "x".repeat(2000)});
    for options in [still().max_document_size(1000), still().max_file_size(1000)] {
        let file = Scratch::new("db.json", "[]");
        assert_eq!(
            block_on(file.open_with(options.clone()).collection("db").insert(&big))
                .unwrap_err()
                .kind(),
            ErrorKind::Limit
        );
        file.write_settled(json!([big]).to_string());
        assert!(
            block_on(options.open(&file.path))
                .unwrap_err()
                .to_string()
                .contains("limit of 1000 bytes")
        );
    }
}

fn problems(name: &str, text: &str) -> (Vec<(String, usize)>, Vec<usize>) {
    let file = Scratch::missing(name);
    file.write_settled(text);
    let report = block_on(Options::new().check(&file.path)).unwrap();
    let lines = report.problems().iter().map(|problem| problem.location().unwrap().line());
    (report.collections().to_vec(), lines.collect())
}

#[test]
fn a_check_goes_on_in_the_right_collection_and_counts_any_line_ends() {
    let text =
        "{\n \"t\": [\n  {\"id\": 1},\n  {\"id\": 2 3}\n ],\n \"u\": [\n  {\"id\": 1}\n ]\n}";
    assert_eq!(problems("db.json", text), (vec![("t".into(), 1), ("u".into(), 1)], vec![4]));
    assert_eq!(problems("db.json", "[\r{\"id\": 1},\r{\"id\": 1}\r]").1, [3]);
}

#[test]
fn what_is_nearly_a_collection_is_remarked_on() {
    assert_eq!(problems("db.json", "{\"a\": {\"_id\": \"a\"},\n\"b\": {\"_id\": \"c\"}}").1, [2]);
    assert_eq!(problems("db.json", "{\"t\": [\n7, {\"id\": 1}]}").1, [2]);
    assert_eq!(problems("db.json", r#"{"a": {"_id": "a"}, "t": [], "u": ["{"]}"#).1, [0; 0]);
}

#[test]
fn a_database_on_one_line_with_a_typo_is_no_torn_line() {
    for text in ["{\"todos\":[{\"id\":1} {\"id\":2}]}", "{\"todos\":[{\"id\":1}]\n"] {
        let file = Scratch::missing("app.db");
        file.write_settled(text);
        let error = block_on(Database::open(&file.path)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidFile);
    }
}

#[test]
fn ids_beyond_64_bits_do_not_replace_each_other() {
    for id in ["1234567890123456789012345678N", "{\"k\":1234567890123456789012345678N}"] {
        let line = |n| format!("{{\"_id\":{id},\"n\":N}}\n").replace('N', n);
        let file = Scratch::missing("t.jsonl");
        file.write_settled(line("0") + &line("1"));
        let db = file.open_still();
        block_on(db.collection("t").remove_one(json!({"n": 1}))).unwrap();
        block_on(db.close()).unwrap();
        assert_eq!(file.text(), line("0"));
    }
}

#[test]
fn torn_utf8_is_not_taken_for_windows_1252() {
    let text = ["{\"s\":\"București\"}\n".repeat(10).as_bytes(), b"{\"s\":\"\xC8\n{}\n"].concat();
    let file = Scratch::missing("t.jsonl");
    file.write_settled(text);
    assert_eq!(rows(&file.open_still(), "t")[0]["s"], "București");
}
