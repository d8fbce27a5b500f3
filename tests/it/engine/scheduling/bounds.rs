//! What happens at the bounds on waiting writes and commits. `tests/memory.rs` counts the bytes.

use std::future::pending;

use futures::FutureExt;
use rilldb::{Collection, Database, Error, ErrorKind, NoticeKind, Notices, block_on, json};

use super::while_locked;
use crate::engine::{assert_says, filled, ok};

fn detach_megabytes(docs: &Collection, count: usize) {
    let text = "x".repeat(1 << 20);
    for n in 0..count {
        let set = json!({"$set": {"text": text, "last": n}, "$inc": {"count": 1}});
        docs.update_one(json!({"_id": 1}), set).detach();
    }
}

fn written(docs: &Collection) -> usize {
    docs.get(1).unwrap().unwrap().get("count").unwrap().as_u64().unwrap() as usize
}

fn refusals(notices: &mut Notices) -> usize {
    let all = std::iter::from_fn(|| notices.try_recv());
    all.inspect(|notice| assert_eq!(notice.kind(), NoticeKind::WriteFailed))
        .inspect(|notice| assert_eq!(notice.error().map(Error::kind), Some(ErrorKind::Busy)))
        .count()
}

#[test]
fn detached_writes_beyond_the_bound_wait_and_none_is_lost() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1}]));
    while_locked(&db, || detach_megabytes(&docs, 64));
    detach_megabytes(&docs, 36);
    ok(db.save());
    assert_eq!(written(&docs), 100);
}

#[test]
fn each_detached_write_that_a_stuck_queue_has_no_room_for_is_a_notice() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1}]));
    let mut notices = db.notices();
    while_locked(&db, || detach_megabytes(&docs, 70));
    ok(db.save());
    assert_eq!((written(&docs), refusals(&mut notices)), (64, 6));
}

#[test]
fn a_transaction_that_detaches_too_much_does_not_wait_for_itself() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1}]));
    let mut notices = db.notices();
    ok(db.transaction(|_| {
        detach_megabytes(&docs, 85);
        Ok(())
    }));
    ok(db.save());
    assert_eq!((written(&docs), refusals(&mut notices)), (80, 5));
}

#[test]
fn writes_whose_futures_are_dropped_count_as_detached_and_beyond_the_bound_do_not_happen() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1}]));
    let set = json!({"$set": {"text": "x".repeat(1 << 20)}, "$inc": {"count": 1}});
    let write = || docs.update_one(json!({"_id": 1}), &set).into_future();
    let awaited = while_locked(&db, || {
        let mut first = write();
        assert!((&mut first).now_or_never().is_none());
        (0..70).for_each(|_| assert!(write().now_or_never().is_none()));
        first
    });
    ok(awaited);
    ok(db.save());
    assert_eq!(written(&docs), 1 + 64);
}

#[test]
fn large_commits_hold_writes_for_a_hook_long_before_there_are_many() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1, "text": "x".repeat(1 << 20)}]));
    let hook = db.on_commit(|_| pending());
    let write = || docs.update_one(json!({"_id": 1}), json!({"$inc": {"count": 1}})).into_future();
    let immediate = std::iter::from_fn(|| write().now_or_never()).take(100).count();
    assert!((32..=33).contains(&immediate), "{immediate}");
    drop(hook);
    ok(db.save());
    assert_eq!(written(&docs), immediate + 1);
}

#[test]
fn a_reader_is_told_of_the_notices_that_it_lost() {
    let db = Database::memory();
    let mut notices = db.notices();
    (0..300).for_each(|_| db.collection("docs").insert(json!(1)).detach());
    ok(db.close());
    assert_says(block_on(notices.recv()).unwrap(), &["44 notices"]);
    assert_eq!(std::iter::from_fn(|| notices.try_recv()).count(), 256);
}
