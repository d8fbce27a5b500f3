//! Consumers of folders, logs, encrypted files and documents without ids.

use rilldb::{Value, block_on, json};

use super::{brief, drain_mailer, events, order, pay};
use crate::files::{Scratch, insert, replace, set, still};
use crate::support::ok;

fn folder(files: &[(&str, Value)]) -> Scratch {
    let scratch = Scratch::missing("shop");
    std::fs::create_dir(&scratch.path).unwrap();
    for (name, contents) in files {
        std::fs::write(scratch.path.join(name), contents.to_string()).unwrap();
    }
    scratch
}

fn collections(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["collection"].as_str().unwrap()).collect()
}

#[test]
fn a_folder_tells_of_files_that_were_edited_added_and_deleted_meanwhile() {
    let files = [("orders.json", json!([order(1, false)])), ("users.json", json!([{"id": "ann"}]))];
    let scratch = folder(&files);
    drop(ok(scratch.open_still().consumer("mailer")));
    std::fs::remove_file(scratch.path.join("users.json")).unwrap();
    replace(&scratch.path.join("stock.json"), r#"[{"id": "tea"}]"#);
    replace(
        &scratch.path.join("orders.json"),
        json!([order(1, false), order(2, false)]).to_string(),
    );
    let db = scratch.open_still();
    pay(&db, 2);
    insert(&db, "notes", json!({"id": 1}));
    drop(db);

    let events = drain_mailer(&scratch.open_still());
    assert_eq!(collections(&events), ["orders", "orders", "notes", "stock", "users"]);
    let expected = json!([
        ["file", null, order(2, false)],
        ["process", order(2, false), order(2, true)],
        ["process", null, {"id": 1}],
        ["file", null, {"id": "tea"}],
        ["file", {"id": "ann"}, null],
    ]);
    assert_eq!(brief(&events), expected);
}

#[test]
fn a_running_consumer_follows_all_of_a_folder_whatever_the_memory_budget() {
    let scratch =
        folder(&[("a.json", json!([order(1, false)])), ("b.json", json!([order(1, false)]))]);
    let db = scratch.open_with(rilldb::Options::new().memory_budget(1));
    let mut consumer = ok(db.consumer("mailer"));
    std::fs::write(scratch.path.join("broken.json"), "[{").unwrap();
    for name in ["a", "b", "new"] {
        replace(&scratch.path.join(format!("{name}.json")), json!([order(1, true)]).to_string());
        let events = events(&block_on(consumer.recv()).unwrap().unwrap());
        assert_eq!((collections(&events), &events[0]["after"]), (vec![name], &order(1, true)));
    }
}

#[test]
fn a_document_that_changes_files_in_a_split_collection_is_updated() {
    let scratch = folder(&[]);
    let open = || scratch.open_with(still().split("orders", "paid").id_field("id"));
    let db = open();
    insert(&db, "orders", order(1, false));
    drop(ok(db.consumer("mailer")));
    pay(&db, 1);
    drop(db);
    let events = drain_mailer(&open());
    assert_eq!(collections(&events), ["orders"]);
    assert_eq!(brief(&events), json!([["process", order(1, false), order(1, true)]]));
}

#[test]
fn documents_without_ids_are_followed_even_if_they_are_twins() {
    let scratch = Scratch::new("votes.json", r#"[{"v": 1}, {"v": 1}, {"v": 2}, {"v": 3}]"#);
    drop(ok(scratch.open_still().consumer("mailer")));
    let db = scratch.open_still();
    ok(db.collection("votes").update_many(json!({"v": 1}), json!({"$inc": {"v": 10}})));
    drop(db);
    scratch.write_settled(r#"[{"v": 11}, {"v": 11}, {"v": 20}, {"v": 3}, {"v": 3}]"#);
    ok(scratch.open_still().collection("votes").remove_one(json!({"v": 11})));
    let expected = json!([
        ["process", {"v": 1}, {"v": 11}],
        ["process", {"v": 1}, {"v": 11}],
        ["file", {"v": 2}, {"v": 20}],
        ["file", null, {"v": 3}],
        ["process", {"v": 11}, null],
    ]);
    assert_eq!(brief(&drain_mailer(&scratch.open_still())), expected);
}

#[test]
#[cfg(target_os = "linux")]
fn each_line_of_a_log_comes_once_whoever_appended_it() {
    let scratch = Scratch::new("log.jsonl", "{\"n\":0}\n");
    let db = scratch.open();
    let mut consumer = ok(db.consumer("mailer"));
    let (writer, mut logger) = (scratch.open(), scratch.logger());
    let mut seen = Vec::new();
    for n in 1..=60 {
        match n % 3 {
            0 => insert(&writer, "log", json!({"n": n})),
            _ => crate::files::log(&mut logger, json!({"n": n})),
        }
        if n % 7 == 0 {
            ok(writer.save());
            seen.extend(super::drain(&mut consumer));
        }
    }
    drop((logger, writer, consumer, db));
    seen.extend(drain_mailer(&scratch.open()));
    assert!(seen.iter().all(|event| event["kind"] == "insert"), "{seen:?}");
    let mut numbers: Vec<_> =
        seen.iter().map(|event| event["after"]["n"].as_u64().unwrap()).collect();
    numbers.sort();
    assert_eq!(numbers, (1..=60).collect::<Vec<_>>());
}

#[test]
fn a_large_document_comes_whole_although_the_journal_has_only_a_patch() {
    let large = |paid: bool| json!({"id": 1, "paid": paid, "text": "x".repeat(10_000)});
    let scratch = Scratch::new("orders.json", json!([large(false)]).to_string());
    let db = scratch.open_still();
    drop(ok(db.consumer("mailer")));
    set(&db, "orders", json!({"id": 1}), json!({"paid": true}));
    assert!(scratch.journal().len() < 2000);
    assert_eq!(brief(&drain_mailer(&db)), json!([["process", large(false), large(true)]]));
}

#[cfg(feature = "encryption")]
#[test]
fn an_encrypted_database_keeps_its_history_sealed() {
    let scratch = Scratch::missing("shop.json");
    let open = || scratch.open_with(still().key([7; 32]));
    let db = open();
    insert(&db, "orders", json!({"id": 1, "card": "secret-one"}));
    drop(ok(db.consumer("mailer")));
    insert(&db, "orders", json!({"id": 2, "card": "secret-two"}));
    super::write_bulk(&db, 0..12);
    drop(db);
    assert!(!super::hidden_files(&scratch, "history-").is_empty());
    for file in super::hidden_files(&scratch, "") {
        let text = String::from_utf8_lossy(&std::fs::read(&file).unwrap()).into_owned();
        assert!(!text.contains("secret-") && !text.contains("orders"), "{file:?}");
    }
    let events = drain_mailer(&open());
    assert_eq!((events.len(), &events[0]["after"]["card"]), (13, &json!("secret-two")));
    assert_eq!(events[1]["before"], json!({"id": 1, "card": "secret-one"}));
}
