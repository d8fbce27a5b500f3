//! What people bring from other stores: wrapped numbers, collation, casting, merges and hashes.

use rilldb::{Value, json};

use crate::support::Folder;

#[test]
fn an_increment_changes_only_the_digits_inside_the_wrapping() {
    let folder = Folder::new();
    let file =
        |n| format!("[{{\"_id\":1,\"n\":{{\"$numberLong\":\"{n}\"}}}},{{\"_id\":2,\"n\":950}}]");
    folder.write("dump.json", file(900));
    folder.ok(r#"update dump.json --filter {"n":{"$lt":901}} --update {"$inc":{"n":100}}"#);
    assert_eq!(folder.read("dump.json"), file(1000));
    assert_eq!(
        folder.ok(r#"find dump.json --group {"sum":{"s":"n"}}"#),
        r#"{"_id":null,"s":1950}"#
    );
}

#[test]
fn a_collation_applies_to_filters_sorts_groups_and_writes() {
    let folder = Folder::new();
    folder.write(
        "w.json",
        r#"[{"id":1,"w":"b"},{"id":2,"w":"Z"},{"id":3,"w":"B"},{"id":4,"w":"ä"}]"#,
    );
    let ids = |flags: &str| {
        let rows = folder.ok(&format!(r#"find w.json --project {{"id":1}} {flags}"#));
        rows.replace(|letter: char| !letter.is_ascii_digit(), "")
    };
    assert_eq!(ids("--sort w"), "3214");
    assert_eq!(ids("--sort w --collation ignore-case"), "1324");
    assert_eq!(ids("--sort w --collation de"), "4132");
    assert_eq!(ids("--sort w --collation sv"), "1324");
    folder.run("find w.json --collation caseless").fails(2, &["`ignore-case`"]);
    let any_b = r#"w.json --filter {"w":"b"} --collation ignore-case"#;
    assert_eq!(
        folder.ok(&format!(r#"find {any_b} --group {{"count":"n"}}"#)),
        r#"{"_id":null,"n":2}"#
    );
    let updated = folder.ok(&format!(r#"update {any_b} --many --update {{"$set":{{"x":1}}}}"#));
    assert_eq!(updated, r#"{"matched":2,"modified":2}"#);
    assert_eq!(folder.ok(&format!("remove {any_b} --many")), r#"{"removed":2}"#);
}

#[test]
fn validate_names_each_bad_line_and_writes_nothing() {
    let folder = Folder::new();
    folder.write("schema.json", r#"{"todos": {"properties": {"score": {"type": "integer"}}}}"#);
    let before = folder.read("db.json");
    let command = "validate db.json todos --schema schema.json";
    let ran = folder.feed(&format!("{command} --cast"), "{\"score\":\"x\"}\n{\"score\":\"5\"}\n");
    assert_eq!((ran.code, ran.out.trim_end()), (Some(1), r#"{"score":5}"#));
    assert!(ran.err.contains("stdin:1:") && ran.err.contains("score"), "{}", ran.err);
    folder.run(&format!(r#"{command} --doc {{"score":"5"}}"#)).fails(1, &["score"]);
    folder.run("validate db.json users --schema schema.json").fails(2, &["no schema for `users`"]);
    assert_eq!(folder.read("db.json"), before);
}

#[test]
fn an_insert_is_cast_and_stamped_by_flags() {
    let folder = Folder::new();
    folder.write("schema.json", r#"{"todos": {"properties": {"score": {"type": "integer"}}}}"#);
    let flags = "--schema schema.json --cast --timestamps todos=$createdAt,$updatedAt,iso";
    folder.ok(&format!(r#"insert db.json todos --doc {{"score":"5"}} {flags}"#));
    let found = folder.ok(r#"find db.json todos --filter {"$createdAt":{"$regex":"Z$"}}"#);
    assert_eq!(found.parse::<Value>().unwrap()["score"], json!(5));
    folder.run("insert db.json todos --timestamps todos=a,b,unix").fails(2, &["iso, millis"]);
    let misspelt = folder.run(r#"count db.json todos --filter {"$created":{"$gt":""}}"#);
    assert!(misspelt.err.contains("has a field `$created`"), "{}", misspelt.err);
}

#[test]
fn set_can_add_to_arrays() {
    let folder = Folder::new();
    folder.write("db.json", r#"{"a":{"tags":["x"],"n":1}}"#);
    folder.ok(r#"set db.json /a {"tags":["y"]} --merge-concat"#);
    folder.ok(r#"set db.json /a/tags ["z"] --merge-concat"#);
    folder.run("set db.json /a 5 --merge-concat").fails(2, &["object or array"]);
    assert_eq!(folder.read("db.json"), r#"{"a":{"tags":["x","y","z"],"n":1}}"#);
}

#[test]
fn a_join_may_take_its_filter_from_the_row() {
    let join = r#"{"from":"todos","into":"next","filter":{"score":{"$gt":{"$row":"score"}}},"sort":"score"}"#;
    let ran = Folder::new()
        .run(&format!(r#"find db.json todos --limit 1 --join {join} --project {{"next.id":1}}"#));
    assert_eq!((ran.ok().as_str(), ran.err.as_str()), (r#"{"id":1,"next":{"id":3}}"#, ""));
}

#[test]
fn verify_succeeds_only_for_the_right_password() {
    let folder = Folder::new();
    let hash = "$2a$04$cDhIcoOxCuEFSQseP9.apuqE9OSMRCv1DRnbGSTbpcLload/9ULjC";
    folder.write("users.json", json!([{"name": "ann", "password": hash}]).to_string());
    let command = r#"verify users.json --filter {"name":"ann"}"#;
    assert_eq!(folder.feed(command, "sésame\n").ok(), r#"{"verified":true}"#);
    folder.feed(command, "sesame\n").fails(1, &["does not match"]);
    folder.run(r#"verify users.json --filter {"name":"bo"}"#).fails(1, &["no document"]);
}
