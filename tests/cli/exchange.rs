//! `import`, `export` and `copy`.

use crate::support::{Folder, SHOP};

#[test]
fn import_reads_a_spreadsheet_and_says_what_it_assumed() {
    let folder = Folder::new();
    folder.write("Prices.CSV", "Price list;;\r\n;;\r\nid;code;price\r\n1;007;1.234,50\r\n");
    let ran = folder.run("import db.json Prices.CSV --collection prices");
    assert_eq!(ran.ok(), "imported 1 document into `prices`");
    assert!(ran.err.contains("Prices.CSV:3") && ran.err.contains("Price list"), "{ran:?}");
    assert_eq!(folder.ok("find db.json prices"), r#"{"id":1,"code":"007","price":1234.5}"#);
}

#[test]
fn a_doubt_names_the_flag_that_settles_it_and_creates_no_file() {
    let folder = Folder::new();
    folder.feed("import new.jsonl -", "id;n\n1;1.234\n").fails(1, &["stdin:2", "`--decimal`"]);
    assert!(!folder.path("new.jsonl").exists());
    folder.feed("import new.jsonl - --decimal ,", "id;n\n1;1.234\n").ok();
    assert_eq!(folder.ok("find new.jsonl"), r#"{"id":1,"n":1234}"#);
}

#[test]
fn a_taken_id_fails_the_whole_import_unless_it_upserts() {
    let folder = Folder::new();
    folder.write("todos.jsonl", "{\"id\": 8}\n{\"id\": 1}\n");
    folder.run("import db.json todos.jsonl").fails(1, &["todos.jsonl:2", "nothing was imported"]);
    assert_eq!(folder.read("db.json"), SHOP);
    folder.ok("import db.json todos.jsonl --upsert");
    assert_eq!(folder.ok("count db.json todos"), "4");
    folder.ok("import db.json todos.jsonl --replace");
    assert_eq!(folder.ok("count db.json todos"), "2");
}

#[test]
fn export_writes_a_query_or_the_whole_database() {
    let folder = Folder::new();
    folder.ok("export db.json top.tsv --collection todos --sort -score --limit 1");
    assert_eq!(folder.read("top.tsv"), "id\ttitle\tscore\towner\r\n2\tCook\t10\tbob\r\n");

    folder.ok("export db.json all.yaml");
    folder.ok("import again.json all.yaml");
    assert_eq!(folder.ok("get again.json"), folder.ok("get db.json"));
}

#[test]
fn a_refused_export_leaves_the_target_alone() {
    let folder = Folder::new();
    folder.write("out.csv", "old");
    folder.run("export db.json out.csv").fails(2, &["--collection", "`todos`, `users`"]);
    folder.run("export db.json out.csv --collection todos --decimal x").fails(2, &["decimal"]);
    folder.run("export db.json out.csv --collection todo").fails(1, &["`todo`"]);
    folder.run("export db.json ./db.json").fails(2, &["itself"]);
    assert_eq!((folder.read("out.csv"), folder.read("db.json")), ("old".into(), SHOP.into()));
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn copy_carries_collections_and_values_through_every_kind_of_file() {
    let folder = Folder::new();
    for (from, to) in [("db.json", "a.json.gz"), ("a.json.gz", "b/"), ("b", "c.yaml")] {
        assert_eq!(folder.ok(&format!("copy {from} {to}")), "copied 5 documents in 2 collections");
        assert_eq!(folder.ok(&format!("get {to}")), folder.ok("get db.json"));
    }
    assert!(folder.path("b/todos.json").is_file());
}

#[test]
fn copy_adds_no_ids_and_overwrites_only_when_told() {
    let folder = Folder::new();
    folder.write("plain.json", r#"[{"b": 1, "a": 2}, {"b": 1, "a": 2}]"#);
    folder.ok("copy plain.json plain.jsonl");
    assert_eq!(folder.ok("find plain.jsonl"), folder.ok("find plain.json"));

    folder.run("copy db.json one.jsonl").fails(1, &["just one collection"]);
    folder.run("copy plain.json db.json").fails(1, &["--replace"]);
    folder.ok("copy plain.json db.json --replace");
    assert_eq!(folder.ok("get db.json"), r#"{"plain":[{"b":1,"a":2},{"b":1,"a":2}]}"#);
}

#[test]
fn copy_keeps_the_migration_version() {
    let folder = Folder::new();
    folder.write("old.json", r#"{"$rilldb": {"version": 3}, "notes": []}"#);
    folder.ok("copy old.json new.json");
    assert_eq!(folder.ok("get new.json /$rilldb/version"), "3");
}

#[test]
fn copy_keeps_a_nedb_index_and_does_not_lose_an_id_field_to_a_split() {
    let folder = Folder::new();
    let index = r#"{"$$indexCreated":{"fieldName":"n","unique":true}}"#;
    folder.write("a.db", format!("{{\"_id\":\"k\",\"n\":1}}\n{index}\n"));
    folder.ok("copy a.db b.db");
    folder.run(r#"insert b.db --doc {"n":1}"#).fails(1, &["unique index"]);
    folder.run("copy db.json data/ --split todos=owner").fails(2, &["--id-field"]);
}

#[test]
fn yaml_mistakes_are_told_without_the_parsers_settings() {
    let folder = Folder::new();
    for (text, says) in [("a: 1\n---\nb: 2\n", "one YAML document"), ("a: 1\na: 2\n", "key: a\n")] {
        folder.write("bad.yaml", text);
        folder.run("get bad.yaml").fails(1, &[says]);
    }
}
