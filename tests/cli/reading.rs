//! `find` and `count`, and what all commands share.

use crate::support::Folder;

#[test]
fn find_prints_a_document_a_line_with_its_keys_in_order() {
    let found =
        Folder::new().ok(r#"find db.json todos --filter {"score":{"$gt":3}} --sort -score"#);
    assert_eq!(
        found.lines().collect::<Vec<_>>(),
        [
            r#"{"id":2,"title":"Cook","score":10,"owner":"bob"}"#,
            r#"{"id":3,"title":"Read","score":7,"owner":"ann"}"#
        ]
    );
}

#[test]
fn skip_limit_and_project_cut_the_result() {
    let query =
        r#"find db.json todos --sort score --skip 1 --limit 1 --project {"owner":0,"score":0}"#;
    assert_eq!(Folder::new().ok(query), r#"{"id":3,"title":"Read"}"#);
}

#[test]
fn rows_are_joined_then_grouped_and_the_groups_filtered() {
    let query = r#"find db.json todos --join {"from":"users","local":"owner","foreign":"id"}
        --group {"by":"owner.name","count":"n","sum":{"total":"score"}} --having {"n":{"$gt":1}}"#;
    assert_eq!(Folder::new().ok(query), r#"{"_id":"Ann","n":2,"total":10}"#);
}

#[test]
fn the_collection_may_be_left_out_only_if_there_is_one() {
    let folder = Folder::new();
    folder.write("one.json", r#"[{"a": 1}, {"a": 2}]"#);
    assert_eq!(folder.ok(r#"count one.json --filter {"a":2}"#), "1");
    folder.run("count db.json").fails(2, &["`todos`, `users`"]);

    folder.run("count db.json settings").fails(2, &["no array of objects", "rilldb get"]);

    let typo = folder.run("count db.json todo");
    assert_eq!(typo.ok(), "0");
    assert!(typo.err.contains("no collection `todo`") && typo.err.contains("`todos`"));
}

#[test]
fn reading_writes_nothing_and_a_missing_file_is_an_error() {
    let folder = Folder::new();
    folder.ok("find db.json todos");
    for command in ["find", "count", "watch", "get", "check", "displaced", "export"] {
        folder.run(&format!("{command} gone.json")).fails(1, &["gone.json: no such file"]);
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
}

#[test]
fn mistakes_in_arguments_are_bad_usage_and_name_their_place() {
    let folder = Folder::new();
    folder.run(r#"find db.json todos --filter {"age":{"$gtt":3}}"#).fails(2, &["$gtt", "age"]);
    folder.run("find db.json todos --filter {age:3}").fails(2, &["--filter", "character 2"]);
    folder.run("find db.json todos --filter []").fails(2, &["object"]);
    folder.run("find db.json todos --sort --json").fails(2, &["--sort"]);
    folder.run("remove db.json todos").fails(2, &["--filter"]);
    folder.run("").fails(2, &["Usage"]);
}

#[test]
fn a_broken_file_is_named_with_line_and_column() {
    let folder = Folder::new();
    folder.write("bad.json", "[\n  {\"a\": 1 \"b\": 2}\n]");
    folder.run("find bad.json").fails(1, &["bad.json:2:11"]);
}

#[test]
fn a_limit_is_named_by_its_flag() {
    Folder::new().run("find db.json todos --max-file-size 10").fails(1, &["--max-file-size"]);
}

#[test]
fn json_output_escapes_what_a_terminal_would_act_on() {
    let folder = Folder::new();
    let doc = r#"{"text":"\u001b[2J\u009b\u007f\u202e"}"#;
    folder.write("odd.json", format!("[{doc}]"));
    assert_eq!(folder.ok("find odd.json"), doc);
}

#[test]
fn the_password_in_a_url_is_not_repeated() {
    // Neither command gets as far as a connection.
    for line in ["count db.json todos URL", "copy URL URL", "count db.json URL"] {
        let ran = Folder::new().run(&line.replace("URL", "mongodb://ann:s3cret@127.0.0.1:1/shop"));
        assert!(!ran.err.is_empty() && !ran.err.contains("s3cret"), "{ran:?}");
    }
}

#[test]
fn every_command_has_help_and_is_completed() {
    let folder = Folder::new();
    let (help, script) = (folder.ok("--help"), folder.ok("completions bash"));
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.len() > 10);
    for command in commands {
        assert!(folder.ok(&format!("help {command}")).contains("Usage: rilldb"));
        assert!(script.contains(command));
    }
}

#[test]
fn a_temporary_id_does_not_come_back_in_the_next_process() {
    let folder = Folder::new();
    folder.write("rows.json", "[{}]");
    let first_frame = || folder.start("watch rows.json").line();
    assert_ne!(first_frame(), first_frame());
}
