//! `watch` into a pipe.

use rilldb::json;

use crate::support::{Folder, SHOP};

#[test]
fn watch_follows_an_edit_and_another_command_with_small_diffs() {
    let folder = Folder::new();
    let watch =
        folder.start(r#"watch db.json todos --sort -score --limit 2 --project {"score":1}"#);
    let first =
        r#"{"seq":0,"diffs":[{"op":"reset","rows":[{"id":2,"score":10},{"id":3,"score":7}]}]}"#;
    assert_eq!(watch.line(), first);

    folder.write("db.json", SHOP.replace("\"score\": 7", "\"score\": 8"));
    assert_eq!(watch.diffs(), json!([{"op": "update", "index": 1, "row": {"id": 3, "score": 8}}]));

    folder.ok(r#"insert db.json todos --doc {"score":99}"#);
    assert_eq!(
        watch.diffs(),
        json!([
            {"op": "remove", "index": 1, "row": {"id": 3, "score": 8}},
            {"op": "insert", "index": 0, "row": {"id": 4, "score": 99}}
        ])
    );
}

#[test]
fn a_typo_goes_to_stderr_and_watching_goes_on() {
    let folder = Folder::new();
    let watch = folder.start(r#"watch db.json todos --group {"sum":{"total":"score"}} --poll 20"#);
    assert_eq!(watch.diffs()[0]["rows"][0]["total"], 20);
    folder.write("db.json", SHOP.replace("\"score\": 7,", "\"score\": 7"));
    watch.wait_for_notice("db.json:6:");
    folder.write("db.json", SHOP.replace("\"score\": 7", "\"score\": 8"));
    assert_eq!(watch.diffs()[0]["row"]["total"], 21);
}

#[cfg(unix)]
#[test]
fn exec_gets_each_frame_on_stdin_and_may_fail() {
    let folder = Folder::new();
    let mut watch = folder.start("watch db.json todos --exec 'cat; exit 3'");
    assert_eq!(watch.diffs()[0]["op"], "reset");
    watch.wait_for_notice("still watching");

    folder.ok("set db.json /todos/0/title '$(touch made)'");
    assert_eq!(watch.diffs()[0]["row"]["title"], "$(touch made)");
    assert!(!folder.path("made").exists());
    assert_eq!(watch.stop("TERM"), Some(0));
}

#[cfg(target_os = "linux")]
#[test]
fn a_closed_pipe_ends_a_command_quietly_even_when_nothing_changes() {
    use std::io::Read;
    let folder = Folder::new();
    folder.write("big.jsonl", "{\"text\": \"more than a pipe can hold\"}\n".repeat(10_000));
    for line in ["watch db.json todos", "find big.jsonl", "export big.jsonl --format csv"] {
        let mut child = folder.command(line).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        crate::support::wait_until(|| child.try_wait().unwrap().is_some());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]), "{line}");
    }
}

#[test]
fn watch_takes_the_filter_of_the_dashboard_and_explains_a_mistake() {
    let folder = Folder::new();
    let watch = folder.start("watch db.json todos --where '-owner:bob Score>5' --sort score");
    assert_eq!(
        watch.diffs()[0]["rows"],
        json!([{"id": 3, "title": "Read", "score": 7, "owner": "ann"}])
    );
    folder.ok("set db.json /todos/0/score 6");
    assert_eq!(watch.diffs()[0]["row"]["title"], "Tidy");
    folder.run("watch db.json todos --where scroe>5").fails(2, &["did you mean `score`?"]);
}
