//! Rows below the top level.

use rilldb::json;

use crate::support::Folder;

const API: &str = r#"{"ok": true, "data": {"items": [{"id": 1, "open": true}, {"id": 2}]}}"#;

#[test]
fn a_pointer_names_a_collection_and_the_only_one_may_be_left_out() {
    let folder = Folder::new();
    folder.write("api.json", API);
    assert_eq!(folder.ok(r#"count api.json /data/items --filter {"open":true}"#), "1");
    assert_eq!(folder.ok(r#"insert api.json --doc {"open":false}"#), "3");
    assert_eq!(folder.read("api.json"), API.replace("2}", r#"2}, {"id": 3, "open": false}"#));
    folder.run("count api.json /data").fails(2, &["no array of objects", "`/data/items`"]);
    let slip = folder.run("count api.json /data/itmes");
    assert!(slip.ok() == "0" && slip.err.contains("it has `/data/items`"), "{slip:?}");

    let watch =
        folder.start(r#"watch api.json /data/items --filter {"open":true} --project {"id":1}"#);
    assert_eq!(watch.diffs(), json!([{"op": "reset", "rows": [{"id": 1}]}]));
    folder.ok("set api.json /data/items/1/open true");
    assert_eq!(watch.diffs(), json!([{"op": "insert", "index": 1, "row": {"id": 2}}]));
}

#[test]
fn a_copy_and_an_export_hold_nested_rows_once() {
    let folder = Folder::new();
    folder.write("api.json", API);
    assert_eq!(folder.ok("copy api.json copy.json"), "copied 2 documents in 1 collection");
    folder.run("export api.json --format lokijs").fails(2, &["`/data/items`", "--collection"]);
    folder.ok("export api.json export.json");
    for file in ["copy.json", "export.json"] {
        assert_eq!(
            folder.read(file).parse::<rilldb::Value>().unwrap(),
            API.parse::<rilldb::Value>().unwrap()
        );
    }
    assert_eq!(folder.ok("export api.json --format jsonl").lines().count(), 2);
}

#[test]
fn a_file_of_a_folder_that_holds_no_rows_is_not_read_as_empty() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("q")).unwrap();
    folder.write("q/api.json", API);
    folder.run("count q api").fails(2, &["no array of objects", "`/api/data/items`"]);
    assert_eq!(folder.ok("count q"), "2");
}
