use super::*;

const PETS: &str = "// Mine.
{
    pets: [
        {
            id: 1,
            kind: 'cat', // the first
            note: \"double\",
            legs: 0x4,
            weight: +.5,
        },
    ],
    'far-off': Infinity,
}
";

#[test]
fn json5_reads_all_that_its_standard_allows() {
    let text = "\u{a0}{ $a_1: 'it\\'s \"x\"', é\\u0062: \"\\x41\\v\\0\\q\\\r\nz\tz\",\u{2028}
        n: [0xFF, -0x10, +1, .5, 5., 1.e2, -0, 123456789012345678901234567890 ,],
        null: [NaN, -Infinity], }";
    let db = Scratch::new("db.json5", text).open_still();
    let expected = r#"{"$a_1": "it's \"x\"", "éb": "A\u000b\u0000qz\tz",
        "n": [255, -16, 1, 0.5, 5, 100, 0, 123456789012345678901234567890],
        "null": [{"$numberDouble": "NaN"}, {"$numberDouble": "-Infinity"}]}"#;
    assert_eq!(db.at("").get::<Document>().unwrap().unwrap(), doc(expected));
}

#[test]
fn a_mistake_in_json5_is_refused_with_its_place() {
    for (text, says) in [
        ("{\n a: 'x\n'}", "db.json5:2:5: this string is not closed"),
        ("{a: 007}", "1:5: a number cannot start with 0"),
        ("{a: '\\1'}", "1:6: JSON5 has no octal escapes"),
        ("{a: '\\xé'}", "1:6: `\\x` needs two"),
        ("{1a: 1}", "1:2: expected a key"),
        ("{a: cat}", "1:5: expected a value, found `cat`"),
        ("{a: +.}", "expected a digit"),
        ("{a: 0x}", "hexadecimal"),
    ] {
        let error = refusal("db.json5", text);
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn json5_shows_by_its_first_key_under_another_name() {
    assert_eq!(rows(&Scratch::new("db.json", PETS).open_still(), "pets")[0]["legs"], 4);
    assert!(refusal("db.json", "{\"a\": 'x'}").contains("1:7"));
}

#[test]
fn a_write_to_json5_follows_its_quotes_and_commas() {
    let row = "        {\n            id: 2,\n            kind: 'eel',\n            'a b': \"it's\",\n        },\n    ],";
    assert_changes(
        "db.json5",
        PETS,
        &[
            (("/pets/0/kind", r#""dog""#), "'cat'", "'dog'"),
            (("/pets/0/note", r#""still""#), "\"double\"", "\"still\""),
            (("/pets/0/legs", ""), "            legs: 0x4,\n", ""),
            (("/pets/-", r#"{"id": 2, "kind": "eel", "a b": "it's"}"#), "    ],", row),
            (("/near", r#"{"$numberDouble": "NaN"}"#), "Infinity,", "Infinity,\n    near: NaN,"),
        ],
    );
    let keyed = "{a: {id: 'a', n: 1}}";
    let file = Scratch::new("t.json5", keyed);
    insert(&file.open_still(), "t", json!({"id": "b", "n": 2}));
    assert_eq!(file.text(), "{a: {id: 'a', n: 1}, b: {id: 'b', n: 2}}");
}

#[test]
fn json5_is_followed_checked_and_read_in_a_folder() {
    let file = Scratch::new("pets.json5", "[\n{id: 1},\n]");
    let db = block_on(Database::open(file.folder.path())).unwrap();
    assert_eq!(rows(&db, "pets"), json!([{"id": 1}]));
    file.replace("[\n{id: 1},\n{id: 2, kind: 'eel'},\n]");
    until(|| rows(&db, "pets") == json!([{"id": 1}, {"id": 2, "kind": "eel"}]));

    file.write_settled("[\n{id: 1 2},\n{id: 2},\n{id: x},\n]");
    let report = block_on(Options::new().check(&file.path)).unwrap();
    let lines = report.problems().iter().map(|problem| problem.location().unwrap().line());
    assert_eq!(Vec::from_iter(lines), [2, 4]);
}
