//! `$now`, buckets, percentiles and `--unwind`.

use std::time::{SystemTime, UNIX_EPOCH};

use rilldb::json;

use crate::support::Folder;

const LOG: &str = r#"{"at": "2020-03-01T12:05:10Z", "route": "/a", "ms": 10, "tags": ["x", "y"]}
{"at": "2020-03-01 12:05:50", "route": "/a", "ms": 30, "tags": ["y"]}
{"at": 1583064360, "route": "/b", "ms": 20, "tags": []}
"#;

#[test]
fn find_and_count_take_buckets_percentiles_and_unwind_without_a_note() {
    let folder = Folder::new();
    folder.write("log.jsonl", LOG);
    let group = r#"{"by":"route","bucket":{"field":"at","every":"1m"},"percentile":{"p95":{"field":"ms","p":95}}}"#;
    let ran = folder.run(&format!("find log.jsonl --group {group} --sort -p95"));
    let expected = r#"{"_id":{"at":"2020-03-01T12:05:00Z","route":"/a"},"p95":30}
{"_id":{"at":"2020-03-01T12:06:00Z","route":"/b"},"p95":20}"#;
    assert_eq!((ran.ok().as_str(), ran.err.as_str()), (expected, ""));

    let tags = folder.ok(r#"find log.jsonl --unwind tags --group {"by":"tags","count":"n"}"#);
    assert_eq!(tags, "{\"_id\":\"x\",\"n\":1}\n{\"_id\":\"y\",\"n\":2}");
    assert_eq!(folder.ok(r#"count log.jsonl --unwind tags --having {"tags":"y"}"#), "2");
    assert_eq!(folder.ok(r#"count log.jsonl --filter {"at":{"$lt":{"$now":"-1w"}}}"#), "3");
}

#[test]
fn a_slip_in_a_time_query_is_pointed_out() {
    let folder = Folder::new();
    folder.write("log.jsonl", LOG);
    let soon = folder.run(r#"count log.jsonl --filter {"at":{"$gt":{"$now":"soon"}}}"#);
    soon.fails(2, &["field `at`", "needs a duration"]);
    for (flags, meant) in [
        ("--unwind tag", "tags"),
        (r#"--group {"bucket":{"field":"At","every":"1m"}}"#, "at"),
        (r#"--group {"percentile":{"p":{"field":"mss","p":5}}}"#, "ms"),
    ] {
        let said = folder.run(&format!("find log.jsonl {flags}")).err;
        assert!(said.contains(&format!("did you mean `{meant}`?")), "{said}");
    }
}

#[test]
fn watch_shows_a_row_when_its_time_comes() {
    let folder = Folder::new();
    folder.write("log.jsonl", LOG);
    let watch =
        folder.start(r#"watch log.jsonl --filter {"at":{"$lte":{"$now":"0s"}}} --unwind tags"#);
    assert_eq!(watch.diffs()[0]["rows"].as_array().unwrap().len(), 3);

    let soon = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64() + 0.5;
    folder.write("log.jsonl", format!("{LOG}{}\n", json!({"at": soon, "tags": ["z"]})));
    let diffs = watch.diffs();
    assert_eq!((&diffs[0]["index"], &diffs[0]["row"]["tags"]), (&json!(3), &json!("z")));
}
