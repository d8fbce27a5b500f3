//! `rilldb changes` and `rilldb consumers`.

#[cfg(feature = "webhooks")]
mod posting;
#[cfg(feature = "webhooks")]
mod receiver;
#[cfg(all(unix, feature = "webhooks"))]
mod soak;

use rilldb::{Value, json};

use crate::support::{Folder, SHOP};

const ONCE: &str = "changes db.json --name mailer --once";

fn parsed(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// With a consumer `mailer`, for which the inserts of these todos wait.
fn waiting(ids: &[u32]) -> Folder {
    let folder = Folder::new();
    assert_eq!(folder.ok(ONCE), "");
    let docs: String = ids.iter().map(|id| format!("{{\"id\": {id}}}\n")).collect();
    if !ids.is_empty() {
        folder.feed("insert db.json todos", &docs).ok();
    }
    folder
}

#[test]
fn what_happened_between_runs_is_printed_once() {
    let folder = waiting(&[]);
    assert_eq!(folder.read("db.json"), SHOP);
    folder.ok(r#"insert db.json users --doc '{"id": "cy", "sim": 89000000000000000721}'"#);
    folder.write("db.json", folder.read("db.json").replace("Tidy", "Sweep"));
    assert_eq!(folder.ok("consumers db.json"), r#"{"name":"mailer","running":false,"behind":1}"#);

    let out = folder.ok(ONCE);
    let rest: Vec<_> = out.lines().map(|line| line.split_once(',').unwrap().1).collect();
    assert_eq!(
        rest,
        [
            r#""collection":"users","kind":"insert","origin":"process","before":null,"after":{"id":"cy","sim":89000000000000000721}}"#,
            r#""collection":"todos","kind":"update","origin":"file","before":{"id":1,"title":"Tidy","score":3,"owner":"ann"},"after":{"id":1,"title":"Sweep","score":3,"owner":"ann"}}"#,
        ]
    );
    assert_eq!(folder.ok(ONCE), "");
    folder.ok("consumers db.json --remove mailer");
    folder.run("consumers db.json --remove mailer").fails(1, &["no consumer `mailer`"]);
}

#[test]
fn a_collection_and_a_filter_narrow_the_events_and_mistakes_leave_no_name() {
    let folder = waiting(&[4, 5]);
    folder.ok(r#"insert db.json users --doc '{"id": 5}'"#);
    let events =
        parsed(&folder.ok(r#"changes db.json todos --name mailer --once --filter '{"id": 5}'"#));
    assert_eq!((events.len(), &events[0]["collection"]), (1, &json!("todos")));
    folder.run(r#"changes db.json --name new --filter '{"id": {"$gtt": 1}}'"#).fails(2, &["$gtt"]);
    folder.run("changes db.json --name new --exec a --post b").fails(2, &["--post"]);
    folder.run("changes missing.json --name new").fails(1, &["no such file"]);
    assert_eq!(parsed(&folder.ok("consumers db.json")).len(), 1);
}

#[test]
fn a_waiting_process_takes_the_name_over_when_its_holder_is_killed() {
    let folder = waiting(&[]);
    let first = folder.start("changes db.json --name mailer");
    first.wait_for_notice("following");
    let second = folder.start("changes db.json --name mailer");
    second.wait_for_notice("waiting to take over");
    folder.run("consumers db.json --remove mailer").fails(1, &["is running"]);
    drop(first);
    folder.ok(r#"insert db.json todos --doc '{"id": 4}'"#);
    assert_eq!(parsed(&second.line())[0]["after"], json!({"id": 4}));
}

#[cfg(unix)]
#[test]
fn without_a_name_it_follows_from_now_on_and_leaves_nothing() {
    let folder = Folder::new();
    let mut running = folder.start("changes db.json");
    running.wait_for_notice("following");
    folder.ok(r#"insert db.json todos --doc '{"id": 4}'"#);
    assert_eq!(parsed(&running.line())[0]["after"], json!({"id": 4}));
    assert_eq!(running.stop("TERM"), Some(0));
    let mut left = std::fs::read_dir(folder.path(".db.json.rilldb")).unwrap();
    assert!(!left.any(|file| file.unwrap().file_name().to_string_lossy().starts_with("consumer")));
}

#[cfg(unix)]
#[test]
fn a_command_gets_each_event_on_stdin_until_it_succeeds() {
    let folder = waiting(&[4, 5, 6]);
    folder.ok(r#"insert db.json todos --doc '{"id": "$(touch owned)`touch owned`"}'"#);
    folder.write("hook", "read -r event; echo >> tries\ncase $event in *'\"id\":5'*) [ -e mended ] || exit 3;; esac\nprintf '%s\\n' \"$event\" >> taken");
    folder
        .run(&format!("{ONCE} --exec 'sh hook'"))
        .fails(1, &["`sh hook` failed", "not delivered"]);

    let running = folder.start("changes db.json --name mailer --exec 'sh hook'");
    crate::support::wait_until(|| folder.read("tries").len() >= 5);
    assert_eq!(parsed(&folder.read("taken")).len(), 1, "nothing overtakes");
    folder.write("mended", "");
    crate::support::wait_until(|| folder.read("taken").matches('\n').count() == 4);
    running.wait_for_notice("was taken at attempt");
    let ids: Value =
        parsed(&folder.read("taken")).iter().map(|it| it["after"]["id"].clone()).collect();
    assert_eq!(ids, json!([4, 5, 6, "$(touch owned)`touch owned`"]));
    assert!(!folder.path("owned").exists());
}

#[cfg(unix)]
#[test]
fn stopping_lets_the_delivery_that_is_under_way_finish() {
    let folder = waiting(&[4]);
    folder.run("changes db.json --name mailer --exec 'kill $PPID; sleep 0.2'").ok();
    assert_eq!(folder.ok(ONCE), "");
}

#[test]
fn a_net_difference_is_announced() {
    let folder = waiting(&[4]);
    std::fs::remove_file(folder.path(".db.json.rilldb/journal")).unwrap();
    let ran = folder.run(ONCE);
    assert!(ran.err.contains("net difference, in 1 event"), "{ran:?}");
    assert_eq!(parsed(&ran.ok())[0]["net"], true);
}

#[test]
fn a_new_name_is_said_to_be_new_and_an_empty_command_is_refused() {
    let folder = Folder::new();
    assert!(folder.run(ONCE).err.contains("`mailer` is a new name"));
    assert_eq!(folder.run(ONCE).err, "");
    folder.run(&format!("{ONCE} --exec ' '")).fails(2, &["expected a command"]);
}

#[cfg(unix)]
#[test]
fn a_command_outlives_neither_its_timeout_nor_a_stop() {
    let folder = waiting(&[4]);
    // Its output is read to the end, so whatever lived on would be heard.
    folder.write("slow", "sleep 30; echo late");
    let ran = folder.run(&format!("{ONCE} --timeout 200 --exec 'sh slow; true'"));
    ran.fails(1, &["did not end within"]);
    assert_eq!(folder.ok("changes db.json --name mailer --exec 'kill $PPID; sh slow; true'"), "");
    assert_eq!(parsed(&folder.ok(ONCE)).len(), 1);
}
