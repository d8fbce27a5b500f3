//! Consumers: what they are given, whoever wrote and whatever happened in between.

mod mishaps;
mod nested;
mod storages;

use rilldb::{
    ChangeKind, Consumer, Database, Delivery, Durability, ErrorKind, Options, Value, block_on, json,
};

use super::{Scratch, insert, set, still};
use crate::support::{assert_says, ok, refused};

const SHOP: &str =
    r#"{"orders": [{"id": 1, "paid": false}, {"id": 2, "paid": false}], "open": true}"#;

/// With a consumer `mailer` that is not running.
fn shop() -> Scratch {
    let scratch = Scratch::new("shop.json", SHOP);
    drop(ok(scratch.open_still().consumer("mailer")));
    scratch
}

fn events(delivery: &Delivery) -> Vec<Value> {
    delivery
        .events()
        .iter()
        .map(|event| serde_json::from_str(&event.to_string()).unwrap())
        .collect()
}

/// The events that are waiting, without acknowledging them.
fn peek(consumer: &mut Consumer) -> Vec<Value> {
    std::iter::from_fn(|| ok(consumer.recv_waiting())).flat_map(|it| events(&it)).collect()
}

fn drain(consumer: &mut Consumer) -> Vec<Value> {
    let mut all = Vec::new();
    while let Some(delivery) = ok(consumer.recv_waiting()) {
        all.extend(events(&delivery));
        ok(consumer.ack(&delivery));
    }
    all
}

fn drain_mailer(db: &Database) -> Vec<Value> {
    drain(&mut ok(db.consumer("mailer")))
}

/// Each as `[origin, before, after]`.
fn brief(events: &[Value]) -> Value {
    events.iter().map(|event| json!([event["origin"], event["before"], event["after"]])).collect()
}

fn order(id: u32, paid: bool) -> Value {
    json!({"id": id, "paid": paid})
}

fn pay(db: &Database, id: u32) {
    set(db, "orders", json!({"id": id}), json!({"paid": true}));
}

fn edit(scratch: &Scratch, change: impl FnOnce(&mut Value)) {
    let mut data = scratch.json();
    change(&mut data);
    scratch.write_settled(data.to_string());
}

fn hidden_files(scratch: &Scratch, prefix: &str) -> Vec<std::path::PathBuf> {
    let entries = std::fs::read_dir(scratch.hidden()).unwrap().map(Result::unwrap);
    let wanted = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    wanted.map(|entry| entry.path()).collect()
}

/// Enough history that the journal is shortened: about 200 KiB for each update of order 1.
fn write_bulk(db: &Database, updates: std::ops::Range<usize>) {
    for count in updates {
        let letter = char::from(b'a' + (count % 26) as u8);
        set(
            db,
            "orders",
            json!({"id": 1}),
            json!({"n": count, "text": letter.to_string().repeat(200 << 10)}),
        );
        if count % 12 == 11 {
            ok(db.compact());
        }
    }
}

#[test]
fn commits_and_unseen_edits_come_in_order_with_true_befores() {
    let scratch = shop();
    let db = scratch.open_still();
    insert(&db, "orders", order(3, false));
    ok(db.collection("orders").remove_one(json!({"id": 3})).tag("undo"));
    drop(db);
    edit(&scratch, |data| data["orders"][0]["paid"] = "soon".into());
    edit(&scratch, |data| data["orders"][0]["paid"] = true.into());
    pay(&scratch.open_still(), 2);
    edit(&scratch, |data| data["orders"] = json!([order(2, true)]));

    let events = drain_mailer(&scratch.open_still());
    let expected = json!([
        ["process", null, order(3, false)],
        ["process", order(3, false), null],
        ["file", order(1, false), order(1, true)],
        ["process", order(2, false), order(2, true)],
        ["file", order(1, true), null],
    ]);
    assert_eq!(brief(&events), expected);
    assert_eq!((&events[1]["kind"], &events[1]["tag"]), (&json!("remove"), &json!("undo")));
    assert_eq!(drain_mailer(&scratch.open_still()), [] as [Value; 0]);
}

#[test]
fn a_writer_that_was_open_before_the_consumer_came_records_the_edits_that_it_sees() {
    let scratch = Scratch::new("shop.json", SHOP);
    let writer = scratch.open_still();
    pay(&writer, 1);
    ok(writer.save());
    drop(ok(scratch.open_still().consumer("mailer")));
    for paid in [true, false] {
        edit(&scratch, |data| data["orders"][1]["paid"] = paid.into());
        ok(writer.reload());
    }
    let expected = json!([
        ["file", order(2, false), order(2, true)],
        ["file", order(2, true), order(2, false)]
    ]);
    assert_eq!(brief(&drain_mailer(&scratch.open_still())), expected);
}

#[test]
fn an_edit_that_overrules_an_unsaved_write_comes_after_it() {
    let scratch = shop();
    let db = scratch.open_still();
    pay(&db, 1);
    edit(&scratch, |data| data["orders"][0]["paid"] = "never".into());
    ok(db.reload());
    let expected = json!([
        ["process", order(1, false), order(1, true)],
        ["file", order(1, true), {"id": 1, "paid": "never"}],
    ]);
    assert_eq!(brief(&drain_mailer(&db)), expected);
}

#[test]
fn a_running_consumer_is_woken_by_writes_and_edits_and_ends_with_the_database() {
    let scratch = shop();
    let db = scratch.open();
    let mut consumer = ok(db.consumer("mailer"));
    let mut next = || brief(&events(&block_on(consumer.recv()).unwrap().unwrap()));
    pay(&scratch.open(), 1);
    assert_eq!(next(), json!([["process", order(1, false), order(1, true)]]));
    edit(&scratch, |data| data["orders"][1]["paid"] = true.into());
    assert_eq!(next(), json!([["file", order(2, false), order(2, true)]]));
    ok(db.close());
    assert!(block_on(consumer.recv()).is_none());
    assert!(ok(scratch.open().try_consumer("mailer")).is_some());
}

#[test]
fn what_is_not_acknowledged_comes_again_under_the_same_ids() {
    let scratch = shop();
    let db = scratch.open_still();
    ok(db.collection("orders").insert_many([3, 4, 5].map(|id| order(id, false))));
    pay(&db, 1);
    let all = peek(&mut ok(db.consumer("mailer")));
    assert_eq!(all.len(), 4);

    let mut consumer = ok(db.consumer("mailer"));
    let delivery = ok(consumer.recv_waiting()).unwrap();
    ok(consumer.ack_event(&delivery.events()[1]));
    ok(consumer.ack_event(&delivery.events()[0]));
    drop(consumer);
    let mut consumer = ok(db.consumer("mailer"));
    assert_eq!(refused(consumer.ack(&delivery)).kind(), ErrorKind::InvalidQuery);
    assert_eq!(drain(&mut consumer), all[2..]);
}

#[test]
fn a_consumer_is_narrowed_as_a_change_stream_is_and_passes_the_rest() {
    let scratch = shop();
    let db = scratch.open_still();
    insert(&db, "orders", order(3, true));
    pay(&db, 1);
    set(&db, "orders", json!({"id": 2}), json!({"note": "late"}));
    insert(&db, "users", json!({"id": 1, "paid": true}));
    assert_eq!(ok(db.consumers())[0].behind(), Some(4));

    let consumer = ok(db.consumer("mailer")).collection("orders").kinds([ChangeKind::Update]);
    let mut consumer = consumer.matching(json!({"paid": true})).unwrap();
    assert_eq!(brief(&drain(&mut consumer)), json!([["process", order(1, false), order(1, true)]]));
    assert_eq!(ok(db.consumers())[0].behind(), Some(0));
}

#[test]
fn what_is_waiting_comes_to_an_end_beside_a_writer_that_never_pauses() {
    let scratch = shop();
    let db = scratch.open_still();
    let mut consumer = ok(db.consumer("mailer"));
    let mut count = 0;
    crate::support::wait_until(|| {
        count += 1;
        set(&db, "orders", json!({"id": 1}), json!({"n": count}));
        ok(consumer.recv_waiting()).is_none()
    });
    assert!(count > 1);
}

#[test]
fn one_holder_has_a_name_and_the_next_takes_over() {
    let scratch = shop();
    let (db, other) = (scratch.open_still(), scratch.open_still());
    let held = ok(db.consumer("mailer"));
    assert!(ok(other.try_consumer("mailer")).is_none());
    assert!(ok(other.try_consumer("Mailer/../é")).is_some());
    assert_eq!(refused(other.remove_consumer("mailer")).kind(), ErrorKind::Busy);
    let list = ok(other.consumers());
    let list: Vec<_> = list.iter().map(|it| (it.name(), it.is_held())).collect();
    assert_eq!(list, [("Mailer/../é", false), ("mailer", true)]);

    let waiter = std::thread::spawn(move || drain_mailer(&other).len());
    pay(&db, 1);
    drop(held);
    assert_eq!(waiter.join().unwrap(), 1);
}

#[test]
fn history_outlasts_compaction_and_goes_with_the_last_consumer() {
    let scratch = shop();
    let db = scratch.open_still();
    write_bulk(&db, 0..36);
    assert!(scratch.journal().len() < 2 << 20 && !hidden_files(&scratch, "history-").is_empty());
    let events = peek(&mut ok(db.consumer("mailer")));
    let counts: Vec<_> = events.iter().map(|event| event["after"]["n"].clone()).collect();
    assert_eq!(counts, (0..36).collect::<Vec<_>>());
    assert!(events.windows(2).all(|pair| pair[0]["after"] == pair[1]["before"]));

    assert!(ok(db.remove_consumer("mailer")) && !ok(db.remove_consumer("mailer")));
    drop(ok(db.temporary_consumer()));
    write_bulk(&db, 36..60);
    assert!(hidden_files(&scratch, "history-").is_empty());
    assert!(hidden_files(&scratch, "consumer-").is_empty());
    pay(&db, 2);
    assert!(!scratch.journal().lines().last().unwrap().contains("salt"));
}

#[test]
fn a_consumer_that_keeps_up_keeps_little_history() {
    let scratch = shop();
    let db = scratch.open_still();
    let mut consumer = ok(db.consumer("mailer"));
    for round in 0..8 {
        write_bulk(&db, round * 12..round * 12 + 12);
        assert_eq!(drain(&mut consumer).len(), 12);
    }
    let files = [hidden_files(&scratch, "history-"), hidden_files(&scratch, "consumer-")].concat();
    let bytes: u64 = files.iter().map(|file| file.metadata().unwrap().len()).sum();
    assert!(bytes < 9 << 20, "{bytes} bytes");
}

#[test]
fn past_its_limit_a_consumer_is_told_and_gets_the_net_difference_until_it_acknowledges() {
    let scratch = shop();
    let db = scratch.open_still();
    drop(ok(db.consumer("patient")));
    let mut consumer = ok(db.consumer("mailer")).max_backlog(1 << 20).unwrap();
    pay(&db, 2);
    let mut seen = drain(&mut consumer);
    drop(consumer);
    write_bulk(&db, 0..48);
    insert(&db, "orders", order(3, false));
    let behind: Vec<_> = ok(db.consumers()).iter().map(|it| it.behind()).collect();
    assert_eq!(behind, [Some(49), Some(50)], "what is kept for one serves the other");
    ok(db.remove_consumer("patient"));
    assert_eq!(ok(db.consumers())[0].behind(), None);

    let first = peek(&mut ok(db.consumer("mailer")));
    ok(db.collection("orders").remove_one(json!({"id": 3})));
    seen.extend(drain_mailer(&db));
    assert_eq!(seen[1..=first.len()], first);
    let net: Vec<_> = seen.iter().filter(|event| event["net"] == true).collect();
    assert_eq!((&net[0]["after"]["n"], &net[1]["after"]), (&json!(47), &order(3, false)));
    let of_first: Vec<_> = seen.iter().filter(|event| event["after"]["id"] == 1).collect();
    assert!(
        of_first.len() < 30 && of_first.windows(2).all(|two| two[0]["after"] == two[1]["before"])
    );
    assert_eq!(brief(&seen[first.len() + 1..]), json!([["process", order(3, false), null]]));
}

#[test]
fn where_there_is_no_history_a_consumer_is_a_clear_error() {
    let scratch = shop();
    let manual = scratch.open_with(still().durability(Durability::Manual));
    let read_only = scratch.open_with(Options::new().read_only(true));
    assert_says(refused(Database::memory().consumer("a")), &["a file, a folder or MongoDB"]);
    assert_says(refused(manual.consumer("a")), &["Durability::Manual"]);
    assert_eq!(refused(read_only.consumer("a")).kind(), ErrorKind::ReadOnly);
    assert_eq!(ok(read_only.consumers()).len(), 1);
    for name in ["", "a\nb", &"x".repeat(51)] {
        assert_says(refused(manual.consumer(name)), &["1 to 50 bytes"]);
    }
}

#[test]
fn a_writer_that_saves_manually_is_heard_when_it_saves() {
    let scratch = shop();
    let manual = scratch.open_with(still().durability(Durability::Manual));
    pay(&manual, 1);
    edit(&scratch, |data| data["orders"][1]["paid"] = true.into());
    ok(manual.reload());
    ok(manual.close());
    let expected = json!([
        ["file", order(2, false), order(2, true)],
        ["process", order(1, false), order(1, true)],
    ]);
    assert_eq!(brief(&drain_mailer(&scratch.open_still())), expected);
}
