//! `get`, `set` and `watch --path`.

use crate::support::{Folder, SHOP};

#[test]
fn get_prints_the_value_at_a_path() {
    let folder = Folder::new();
    assert_eq!(folder.ok("get db.json /settings"), r#"{"theme":"light","size":1.1}"#);
    assert_eq!(folder.ok("get db.json /users/-1/name --raw"), "Bob");
    folder.run("get db.json /settings/font").fails(1, &["no value at `/settings/font`"]);
    folder.run("get db.json settings").fails(2, &["start each key with `/`"]);
}

#[test]
fn set_changes_one_value_and_no_other_byte() {
    let folder = Folder::new();
    folder.ok("set db.json /settings/theme dark");
    assert_eq!(folder.read("db.json"), SHOP.replace("light", "dark"));
}

#[test]
fn set_appends_merges_and_deletes() {
    let folder = Folder::new();
    for edit in [
        r#"/a {"z":1,"y":2}"#,
        r#"/a {"x":[]} --merge"#,
        "/a/x/- -3",
        "/a/x/- 4 --string",
        "/a/y --delete",
    ] {
        folder.ok(&format!("set new.json {edit}"));
    }
    assert_eq!(folder.ok("get new.json"), r#"{"a":{"z":1,"x":[-3,"4"]}}"#);
    folder.run("set new.json /a {broken").fails(2, &["not JSON", "--string"]);
}

#[test]
fn watch_follows_a_path() {
    let folder = Folder::new();
    let watch = folder.start("watch db.json --path /settings/theme");
    assert_eq!(watch.line(), "\"light\"");
    folder.ok("set db.json /settings/size 2");
    folder.ok("set db.json /settings/theme dark");
    assert_eq!(watch.line(), "\"dark\"");
    folder.ok("set db.json /settings --delete");
    assert_eq!(watch.line(), "null");
}
