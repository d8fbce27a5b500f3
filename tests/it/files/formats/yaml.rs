use super::*;

const CLUB: &str = "%YAML 1.2
---
# The club.
name: demo   # short
python: [3.9, 3.10]
live: yes
since: 2024-03-05
mode: 0644
codes: {200: ok}
owner: !Ref 'Ann'
port: !!str 80
open: True
later:
members:
# The founder.
- id: 1
  name: \"Ann\"
  tags: [a]
  # nick: A

- id: 2
  name: \"Bo\"
  tags: [ b ] # one
bio: |  # verse
    one
    two
about: >-
  a long line that
  goes on
todo: []
...
";

#[test]
fn a_write_changes_only_its_own_bytes_with_any_line_ends() {
    let cases = [
        (("/name", r#""other""#), "demo", "other"),
        (("/name", r#""no""#), "demo", "'no'"),
        (("/name", r#"{"a": [1]}"#), " demo   # short", "   # short\n  a:\n  - 1"),
        (("/name", r#""a\nb""#), "demo   # short", "|-   # short\n  a\n  b"),
        (("/name", ""), "name: demo   # short", "# short"),
        (("/python/-", "3.11"), "3.10]", "3.10, 3.11]"),
        (("/python/0", ""), "3.9, ", ""),
        (("/live", r#""no""#), "yes", "no"),
        (("/since", r#""2025-01-01""#), "2024-03-05", "2025-01-01"),
        (("/mode", r#""0755""#), "0644", "0755"),
        (("/mode", r#""755""#), "0644", "'755'"),
        (("/codes/404", r#""gone, alas""#), "ok}", "ok, 404: 'gone, alas'}"),
        (("/owner", r#""Bo's""#), "'Ann'", "'Bo''s'"),
        (("/port", "1e21"), "!!str 80", "1.0e+21"),
        (("/open", "false"), "True", "False"),
        (("/later", "1"), "later:", "later: 1"),
        (("/members/1/name", r#""Cy""#), "\"Bo\"", "\"Cy\""),
        (("/members/0/age", "7"), "[a]", "[a]\n  age: 7"),
        (
            ("/members/-", r#"{"id": 3, "name": "Cy", "tags": ["c"]}"#),
            "# one\n",
            "# one\n\n- id: 3\n  name: \"Cy\"\n  tags: [ c ]\n",
        ),
        (("/members/1", ""), "\n- id: 2\n  name: \"Bo\"\n  tags: [ b ] # one\n", ""),
        (("/bio", r#""one\n2\n""#), "    two", "    2"),
        (("/about", r#""a long line that ends""#), "goes on", "ends"),
        (("/todo/-", r#""x""#), "todo: []", "todo:\n- x"),
        (("/new", "null"), "todo: []", "todo: []\nnew:"),
    ];
    for newline in ["\n", "\r\n", "\r"] {
        let with_ends = |text: &str| text.replace('\n', newline);
        for (write, from, to) in cases {
            assert_changes(
                "db.yaml",
                &with_ends(CLUB),
                &[(write, &with_ends(from), &with_ends(to))],
            );
        }
    }
}

#[test]
fn text_that_only_looks_like_its_plain_neighbour_is_quoted() {
    for (before, write, after) in [
        ("p:\n- 8080:80\n", ("/p/-", r#""2222:22""#), "p:\n- 8080:80\n- \"2222:22\"\n"),
        ("p:\n- 8080:80\n", ("/p/-", r#""443:443""#), "p:\n- 8080:80\n- 443:443\n"),
        ("axis: y\n", ("/axis", r#""off""#), "axis: \"off\"\n"),
        ("on: push\n", ("/no", "1"), "on: push\n\"no\": 1\n"),
    ] {
        assert_eq!(saved("db.yaml", before, &[write]).0, after);
    }
}

#[test]
fn comments_stay_when_what_they_stand_beside_goes() {
    for (before, write, after) in [
        (
            "t: # all\n  # first\n  - id: 1 # one\n",
            ("/t/0", ""),
            "t: [] # all\n  # first\n  # one\n",
        ),
        ("t:\n- a: 1\n  b: 2", ("/t/0/a", ""), "t:\n- b: 2"),
        ("t: [a, # one\n  b]\n", ("/t/0", ""), "t: [ # one\n  b]\n"),
        ("# Only this.", ("/a", "1"), "# Only this.\na: 1\n"),
        ("---\n...\n", ("/a", "1"), "---\na: 1\n...\n"),
        // A block scalar would take in what follows it.
        ("a: |+\n  x\nb: 1\n\n# c\nc: 2\n", ("/b", ""), "a: |+\n  x\n# c\nc: 2\n"),
        ("a: 1\n    # deep\n", ("/a", r#""x\ny""#), "a: |-\n  x\n  y\n # deep\n"),
    ] {
        assert_eq!(saved("db.yaml", before, &[write]).0, after);
    }
}

#[test]
fn rows_keep_their_own_text_when_several_change_at_once() {
    let before = "t:\n- {n: 1, v: 1.10, w: a}\n- {n: 2, v: 2.20, w: b}\n- {n: 3, v: 3.30, w: c}\n";
    let after = saved("db.yaml", before, &[("/t/0", ""), ("/t/1/w", r#""d""#)]).0;
    assert_eq!(after, "t:\n- {n: 2, v: 2.20, w: b}\n- {n: 3, v: 3.30, w: d}\n");
}

const LINKED: &str = "base: &b {v: 3.10, live: yes}
copy: *b
dev:
  <<: *b
  n: 1
";

#[test]
fn anchors_stay_unless_a_write_would_reach_further_through_them_and_then_it_says_so() {
    let (base, written_out) = ("base: &b {v: 3.10, live: yes}", "{v: 3.10, live: yes}");
    for (write, after, lines) in [
        (("/dev/n", "2"), LINKED.replace("n: 1", "n: 2"), &[][..]),
        (("/dev/v", "4"), format!("{LINKED}  v: 4\n"), &[]),
        (("/copy/v", "4"), LINKED.replace("copy: *b", "copy: {v: 4, live: yes}"), &[2]),
        (("/dev/live", ""), format!("{base}\ncopy: *b\ndev:\n  n: 1\n  v: 3.10\n"), &[4]),
        (("/base", ""), format!("copy: &b {written_out}\ndev:\n  <<: *b\n  n: 1\n"), &[2]),
        (
            ("/base/v", "4"),
            format!(
                "base: &b {{v: 4, live: yes}}\ncopy: {written_out}\ndev:\n  <<: *b\n  n: 1\n  v: 3.10\n"
            ),
            &[2, 4],
        ),
    ] {
        let (text, notices) = saved("db.yaml", LINKED, &[write]);
        assert_eq!(text, after, "{write:?}");
        let told = notices.iter().map(|notice| notice.location().unwrap().line());
        assert_eq!(Vec::from_iter(told), lines, "{write:?}");
    }
}

#[test]
fn the_encoding_of_yaml_stays() {
    let text = "\u{feff}a: é # mine\nb: 1\n";
    for encode in [|text: &str| text.as_bytes().to_vec(), |text: &str| reading::utf16(text, true)] {
        let file = Scratch::new("db.yaml", encode(text));
        apply(&file.open_still(), ("/b", "2"));
        assert_eq!(std::fs::read(&file.path).unwrap(), encode(&text.replace('1', "2")));
    }
}

#[test]
fn scalars_mean_what_they_mean_to_another_parser() {
    let mut options = serde_saphyr::Options::default();
    (options.strict_booleans, options.leading_zero_numbers_as_strings) = (true, true);
    let spellings = "~|Null|nULL|TRUE|yes|007|-007|0_7|00.5|-0|+1|1_000|1__0|1_0.5|0x1F|-0X1f|0o17|0b11|0x|\
        1e3|1.|.5|-.5e-2|.|-x|+|inf|-inf|NaN|-.nan|12:30|2024-03-05|!!str 1|! 1|!!int '1'|!!float 1|\
        !!null ''|!!bool 'true'|!Ref 1|!Ref|!!str|!!binary aGk=|{<<: [{a: 1}, {a: 2, b: 2}], c: 3}|\
        {1.0: a, true: b, 0x1: c}|[a: 1, ? b]|{a, b: }|{'<<': 1}";
    for spelling in spellings.split('|') {
        let text = format!("v: {spelling}\n");
        let theirs: Value = serde_saphyr::from_str_with_options(&text, options.clone()).unwrap();
        assert_eq!(everything(&Scratch::new("db.yaml", &text).open_still()), theirs, "{text}");
    }
    let db = Scratch::new("db.yaml", "a: -.inf\nb: 12e4567\n").open_still();
    assert_eq!(everything(&db), json!({"a": {"$numberDouble": "-Infinity"}, "b": "12e4567"}));
}

#[test]
fn a_mistake_in_yaml_has_its_line() {
    for (text, says) in [
        ("a: 1\nb: [\n", "db.yaml:"),
        ("a: 1\r\rb: 2\ra: 3\r", "db.yaml:4:1: duplicate"),
        ("a: 1\nb: *c\n", "db.yaml:2:4"),
        ("a: &a\n  - *a\n", "db.yaml:2:5"),
        ("a:\n  [b]: 1\n", "db.yaml:2:3: a key must be text"),
        ("a:\n  <<: 1\n", "db.yaml:2:7: `<<` takes"),
        ("a: !!int x\n", "db.yaml:1:10"),
        ("a: 1\n---\nb: 2\n", "db.yaml:2:1"),
        (&format!("\na: {}{}", "[".repeat(200), "]".repeat(200)), "db.yaml:2:"),
    ] {
        let error = refusal("db.yaml", text);
        assert!(error.contains(says), "{error}");
    }
}

#[cfg(feature = "schema")]
#[test]
fn a_broken_rule_and_a_repeated_id_have_their_lines_in_yaml() {
    let file = Scratch::new(
        "db.yaml",
        "# Mine.\nt:\n  - id: 1\n    n: 1\n\n  - id: 2\n  - id: 1\n    n: 2\n",
    );
    let model = rilldb::Model::new().schema(json!({"required": ["n"]}));
    let report = block_on(Options::new().model("t", model).check(&file.path)).unwrap();
    let places = report.problems().iter().map(|problem| problem.location().unwrap());
    assert_eq!(Vec::from_iter(places.map(|at| (at.line(), at.column()))), [(6, 5), (7, 5)]);
}
