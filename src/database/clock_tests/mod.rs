//! What only a replaced clock can show: live queries as time passes, sleeps and jumps.

mod fake;
mod naive;
mod property;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::{Cursor, Database, Diff, Filter, Group, Join, Live, Value, block_on, field, json};
use fake::FakeClock;

/// 2026-03-01T12:00:00Z.
const NOON: i64 = 1_772_366_400_000;
const MINUTE: i64 = 60_000;
const HOUR: i64 = 60 * MINUTE;

fn at_noon() -> (Database, Arc<FakeClock>) {
    let db = Database::memory();
    let clock = Arc::new(FakeClock::at(NOON));
    db.0.0.use_clock(clock.clone());
    (db, clock)
}

/// A live cursor without debounce, past its first batch.
fn watch(cursor: Cursor) -> Live {
    let mut live = cursor.debounce(Duration::ZERO).live().unwrap();
    live.try_recv().unwrap();
    live
}

fn ids(live: &mut Live) -> Value {
    while live.try_recv().is_some() {}
    live.rows().iter().map(|row| row.id().to_value()).collect()
}

/// A log with a row for each of the hundred minutes up to noon.
fn last_five_minutes(db: &Database) -> Cursor {
    let log = db.collection("log");
    let rows = (0..100).rev().map(|age| json!({"_id": age, "at": NOON - age * MINUTE}));
    block_on(log.insert_many(rows)).unwrap();
    log.find(field("at").gt_now("-5m"))
}

#[test]
fn a_row_leaves_at_its_edge_in_a_batch_that_repeats_the_last_seq() {
    let (db, clock) = at_noon();
    let mut live = watch(last_five_minutes(&db));
    assert_eq!(ids(&mut live), json!([4, 3, 2, 1, 0]));

    clock.pass(MINUTE - 1);
    assert!(live.try_recv().is_none());
    clock.pass(1);
    let batch = live.try_recv().unwrap();
    assert!(matches!(batch.diffs(), [Diff::Remove { index: 0, .. }]));
    assert_eq!((batch.seq(), db.seq()), (1, 1));
}

#[test]
fn only_the_rows_that_cross_an_edge_are_looked_at_and_only_then() {
    let (db, clock) = at_noon();
    let looks = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&looks);
    let counting = Filter::matching(move |_| {
        counter.fetch_add(1, Relaxed);
        false
    });
    drop(last_five_minutes(&db));
    let recent = db.collection("log").find(counting.or(field("at").gt_now("-5m")));
    let mut live = watch(recent.group(Group::all().count("n")));
    looks.store(0, Relaxed);

    clock.pass(MINUTE - 1);
    assert_eq!(looks.load(Relaxed), 0);
    clock.pass(1);
    // For what it was, and for what it is.
    assert_eq!(looks.load(Relaxed), 2);
    live.try_recv().unwrap();
    assert_eq!(live.rows(), [json!({"_id": null, "n": 4})]);
}

#[test]
fn a_sleep_or_a_jump_either_way_shows_within_two_seconds() {
    let (db, clock) = at_noon();
    let mut live = watch(last_five_minutes(&db));
    for (jump, expected) in [
        (3 * MINUTE, json!([1, 0])),
        (8 * HOUR, json!([])),
        (-8 * HOUR - 5 * MINUTE, json!([6, 5, 4, 3, 2, 1, 0])),
    ] {
        clock.jump(jump);
        clock.pass(2000);
        assert_eq!(ids(&mut live), expected);
    }
}

#[test]
fn a_write_or_a_new_subscriber_does_not_wait_for_the_timer() {
    let (db, clock) = at_noon();
    let recent = last_five_minutes(&db);
    let mut first = watch(recent.clone());
    clock.jump(3 * MINUTE);
    assert_eq!(ids(&mut watch(recent)), json!([1, 0]));

    clock.jump(MINUTE);
    block_on(db.collection("other").insert(json!({}))).unwrap();
    assert_eq!(ids(&mut first), json!([0]));
}

#[test]
fn partners_leave_a_joined_row_as_they_age() {
    let (db, clock) = at_noon();
    let (users, visits) = (db.collection("users"), db.collection("visits"));
    block_on(users.insert(json!({"_id": "ann"}))).unwrap();
    block_on(visits.insert(json!({"_id": 1, "user": "ann", "at": NOON}))).unwrap();
    let recent = Join::many(&visits, "_id", "user").filter(field("at").gt_now("-1m"));
    let mut live = watch(users.find(json!({})).join(recent));
    assert!(live.rows()[0].get("visits.0").is_some());

    clock.pass(MINUTE);
    live.try_recv().unwrap();
    assert_eq!(live.rows(), [json!({"_id": "ann", "visits": []})]);
}

#[test]
fn no_timer_runs_once_the_last_such_query_is_gone() {
    let (db, clock) = at_noon();
    let _timeless = watch(db.collection("log").find(json!({})));
    let live = watch(last_five_minutes(&db));
    clock.pass(10_000);
    assert_eq!(clock.timers(), 1);
    drop(live);
    clock.pass(2000);
    assert_eq!(clock.timers(), 0);
}
