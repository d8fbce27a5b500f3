//! `--search` and `--text-index`.

use rilldb::json;

use crate::support::{Folder, SHOP};

#[test]
fn every_command_with_a_filter_takes_a_search() {
    let folder = Folder::new();
    let ran =
        folder.run(r#"find db.json todos --search 'ÁN r' --sort -$relevance --project {"id":1}"#);
    assert_eq!((ran.ok().as_str(), ran.err.as_str()), (r#"{"id":3}"#, ""));
    assert_eq!(folder.ok("count db.json todos --search ''"), "3");
    assert_eq!(folder.ok(r#"count db.json todos --search ann --filter {"score":3}"#), "1");
    let update = r#"update db.json todos --search ann --many --update {"$inc":{"score":1}}"#;
    assert_eq!(folder.ok(update), r#"{"matched":2,"modified":2}"#);
    assert_eq!(folder.ok("remove db.json todos --search coo"), r#"{"removed":1}"#);

    let slip =
        folder.run(r#"count db.json todos --filter {"$search":{"text":"a","fields":["titel"]}}"#);
    assert!(slip.err.contains("did you mean `title`"), "{slip:?}");
    folder.run("remove db.json todos --many --search 🎉").fails(2, &["no words"]);
    folder.run(r#"update db.json todos --search '' --update {"a":1}"#).fails(2, &["no words"]);
    folder.run("remove db.json todos").fails(2, &["--filter"]);
    folder.run("find db.json todos --sort -$relevance").fails(2, &["needs a `$search`"]);
    folder.run("find db.json todos --text-index todos=-title").fails(2, &["no order"]);
}

#[test]
fn an_indexed_search_follows_an_edit() {
    let folder = Folder::new();
    let watch = folder.start(
        r#"watch db.json todos --text-index todos=title --search rea --sort -$relevance --project {"id":1}"#,
    );
    assert_eq!(watch.diffs(), json!([{"op": "reset", "rows": [{"id": 3}]}]));
    folder.write("db.json", SHOP.replace("Cook", "Réa"));
    assert_eq!(watch.diffs(), json!([{"op": "insert", "index": 0, "row": {"id": 2}}]));
}
