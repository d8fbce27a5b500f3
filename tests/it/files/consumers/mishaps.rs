//! A hidden folder that is lost, restored, cut short or damaged.

use rilldb::{Value, json};

use super::{brief, drain_mailer, edit, hidden_files, order, pay, peek, shop};
use crate::files::{insert, set};
use crate::support::{assert_says, ok, refused};

#[test]
fn after_a_lost_journal_the_net_difference_comes_and_then_commits_again() {
    let scratch = shop();
    pay(&scratch.open_still(), 1);
    std::fs::remove_file(scratch.hidden().join("journal")).unwrap();
    let db = scratch.open_still();
    pay(&db, 2);
    let events = drain_mailer(&db);
    let expected = json!([
        ["file", order(1, false), order(1, true)],
        ["file", order(2, false), order(2, true)]
    ]);
    assert_eq!(brief(&events), expected);
    assert!(events.iter().all(|event| event["net"] == true));
    insert(&db, "orders", order(3, false));
    assert_eq!(brief(&drain_mailer(&db)), json!([["process", null, order(3, false)]]));
}

#[cfg(unix)]
#[test]
fn a_running_consumer_outlives_its_hidden_folder() {
    let scratch = shop();
    let db = scratch.open_still();
    let mut consumer = ok(db.consumer("mailer"));
    std::fs::remove_dir_all(scratch.hidden()).unwrap();
    pay(&scratch.open_still(), 1);
    assert_eq!(
        brief(&super::drain(&mut consumer)),
        json!([["file", order(1, false), order(1, true)]])
    );
    assert!(ok(scratch.open_still().try_consumer("mailer")).is_none());
    drop(consumer);
    pay(&db, 2);
    assert_eq!(brief(&drain_mailer(&db)), json!([["process", order(2, false), order(2, true)]]));
}

#[test]
fn the_same_write_after_a_restored_backup_is_another_event() {
    let scratch = shop();
    let ids = [scratch.copy(), scratch.copy()].map(|copy| {
        let db = copy.open_still();
        pay(&db, 1);
        drain_mailer(&db)[0]["id"].clone()
    });
    assert_ne!(ids[0], ids[1]);
}

#[test]
fn records_that_reuse_acknowledged_numbers_are_not_skipped() {
    let scratch = shop();
    let backup = scratch.copy();
    let db = scratch.open_still();
    pay(&db, 1);
    drain_mailer(&db);
    drop(db);
    std::fs::copy(backup.hidden().join("journal"), scratch.hidden().join("journal")).unwrap();
    scratch.write_settled(backup.text());

    let db = scratch.open_still();
    (3..9).for_each(|id| insert(&db, "orders", order(id, false)));
    let mut expected = vec![json!(["file", order(1, true), order(1, false)])];
    expected.extend((3..9).map(|id| json!(["file", null, order(id, false)])));
    assert_eq!(brief(&drain_mailer(&db)), Value::from(expected));
}

#[test]
fn a_torn_position_repeats_events_and_skips_none() {
    let scratch = shop();
    let db = scratch.open_still();
    pay(&db, 1);
    pay(&db, 2);
    let mut consumer = ok(db.consumer("mailer"));
    let first = ok(consumer.recv_waiting()).unwrap();
    ok(consumer.ack(&first));
    let rest = peek(&mut consumer);
    drop(consumer);
    std::fs::write(scratch.hidden().join("consumer-mailer.position"), [0; 100]).unwrap();
    assert_eq!(drain_mailer(&db), [super::events(&first), rest].concat());
}

#[test]
fn an_edit_whose_record_a_crash_cut_off_is_still_delivered() {
    let scratch = shop();
    let db = scratch.open_still();
    set(&db, "orders", json!({"id": 1}), json!({"paid": "soon"}));
    ok(db.save());
    edit(&scratch, |data| data["orders"] = json!([order(1, false), order(2, true)]));
    ok(db.reload());
    let crashed = scratch.copy();
    let journal = crashed.journal();
    assert!(journal.lines().last().unwrap().contains("edited"));
    std::fs::write(crashed.hidden().join("journal"), &journal[..journal.len() - 9]).unwrap();

    let db = crashed.open_still();
    pay(&db, 1);
    let soon = json!({"id": 1, "paid": "soon"});
    let expected = json!([
        ["process", order(1, false), soon],
        ["file", soon, order(1, false)],
        ["process", order(1, false), order(1, true)],
        ["file", order(2, false), order(2, true)],
    ]);
    assert_eq!(brief(&drain_mailer(&db)), expected);
}

#[test]
fn a_damaged_snapshot_stops_its_consumer_and_no_writer() {
    let scratch = shop();
    let snapshot = hidden_files(&scratch, "consumer-mailer.1.").pop().unwrap();
    std::fs::write(&snapshot, &std::fs::read(&snapshot).unwrap()[..150]).unwrap();
    edit(&scratch, |data| data["orders"][1]["paid"] = true.into());
    let db = scratch.open_still();
    pay(&db, 1);
    assert_says(refused(db.consumer("mailer")), &["consumer-mailer", "damaged", "remove"]);
    assert!(ok(db.remove_consumer("mailer")));
}

#[test]
fn a_consumer_whose_snapshot_is_gone_does_not_pass_for_a_new_one() {
    let scratch = shop();
    std::fs::remove_file(hidden_files(&scratch, "consumer-mailer.1.").pop().unwrap()).unwrap();
    let db = scratch.open_still();
    assert_says(refused(db.consumer("mailer")), &["`mailer`", "is gone", "remove"]);
    assert!(ok(db.remove_consumer("mailer")));
    assert!(ok(db.consumer("mailer")).is_new());
    assert!(!ok(db.consumer("mailer")).is_new());
}

#[cfg(unix)]
#[test]
fn a_standby_leaves_the_name_to_a_holder_whose_hidden_folder_is_deleted() {
    let scratch = shop();
    let (db, standby) = (scratch.open_still(), scratch.open_still());
    let mut holder = ok(db.consumer("mailer"));
    assert!(ok(standby.try_consumer("mailer")).is_none());
    pay(&scratch.open_still(), 1);
    std::fs::remove_dir_all(scratch.hidden()).unwrap();
    assert!(ok(standby.try_consumer("mailer")).is_none());
    let events = super::drain(&mut holder);
    assert_eq!((events.len(), &events[0]["after"]), (1, &order(1, true)));
    assert!(ok(standby.try_consumer("mailer")).is_none());
    drop(holder);
    assert!(!ok(standby.consumer("mailer")).is_new());
}
