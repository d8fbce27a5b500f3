//! Callbacks on cursors, and hooks after commits.

use std::future::ready;
use std::sync::{Arc, Mutex, mpsc};

use futures::FutureExt;
use rilldb::{Database, Error, ErrorKind, NoticeKind, block_on, json};
use tokio::sync::Semaphore;

use super::{assert_says, ok, refused, wait_until};

#[test]
fn an_observer_sees_each_result_may_write_and_stops_with_its_guard() {
    let db = Database::memory();
    let (docs, log, (sender, seen)) =
        (db.collection("docs"), db.collection("log"), mpsc::channel());
    let guard = docs.find(json!({})).observe(move |_, rows| {
        ok(log.insert(json!({})));
        sender.send(rows.len()).unwrap();
    });
    assert_eq!(seen.recv(), Ok(0));
    ok(docs.insert(json!({})));
    assert_eq!(seen.recv(), Ok(1));
    drop(guard);
    ok(docs.insert(json!({})));
    assert!(seen.recv().is_err());
}

#[test]
fn a_hook_gets_every_commit_in_order_and_may_write() {
    let (db, seen) = (Database::memory(), Arc::new(Mutex::new(Vec::new())));
    let (log, record) = (db.collection("log"), Arc::clone(&seen));
    let _guard = db.on_commit(move |commit| {
        record.lock().unwrap().push(commit.seq());
        let echo = (commit.tag() != Some("echo")).then(|| log.insert(json!({})).tag("echo"));
        async move {
            let Some(echo) = echo else { return Ok(()) };
            echo.await.map(drop)
        }
    });
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| (0..800).for_each(|_| drop(ok(db.collection("a").insert(json!({}))))));
        }
    });
    wait_until(|| seen.lock().unwrap().len() == 3200);
    assert!(seen.lock().unwrap().iter().copied().eq(1..=3200));
}

#[tokio::test]
async fn a_hook_on_the_writers_own_thread_keeps_up_and_finishes_before_close() {
    let (db, (sender, seen)) = (Database::memory(), mpsc::channel());
    let _guard =
        db.on_commit(move |commit| ready(sender.send(commit.seq()).map_err(Error::custom)));
    for _ in 0..2500 {
        db.collection("docs").insert(json!({})).await.unwrap();
    }
    db.close().await.unwrap();
    assert!(seen.try_iter().eq(1..=2500));
}

#[test]
fn writes_wait_for_a_hook_that_is_far_behind_and_fail_if_it_is_stuck() {
    let (db, permits) = (Database::memory(), Arc::new(Semaphore::new(0)));
    let (docs, gate) = (db.collection("docs"), Arc::clone(&permits));
    let guard = db.on_commit(move |_| {
        Arc::clone(&gate)
            .acquire_owned()
            .map(|permit| permit.map(|one| one.forget()).map_err(Error::custom))
    });
    (0..1024).for_each(|_| drop(ok(docs.insert(json!({})))));
    let mut waiting = docs.insert(json!({})).into_future();
    assert!((&mut waiting).now_or_never().is_none());
    permits.add_permits(1);
    ok(waiting);

    assert_eq!(refused(docs.insert(json!({}))).kind(), ErrorKind::Busy);
    drop(guard);
    ok(docs.insert(json!({})));
    assert_eq!(db.seq(), 1026);
}

#[test]
fn a_hook_outlives_its_errors_and_a_panic_ends_only_its_own_callback() {
    let db = Database::memory();
    let (docs, mut notices) = (db.collection("docs"), db.notices());
    let _observer = docs.find(json!({})).observe(|_, _| panic!("in the observer"));
    assert_says(block_on(notices.recv()).unwrap(), &["in the observer"]);
    let _hook = db.on_commit(|commit| async move {
        if commit.seq() == 1 { Err(Error::custom("first")) } else { panic!("second") }
    });
    (0..1100).for_each(|_| drop(ok(docs.insert(json!({})))));
    for text in ["first", "second"] {
        let notice = block_on(notices.recv()).unwrap();
        assert_eq!(notice.kind(), NoticeKind::SubscriberFailed);
        assert_says(notice, &[text]);
    }
    assert!(notices.try_recv().is_none());
}

#[test]
fn a_hook_that_buries_itself_in_its_own_commits_is_ended() {
    let db = Database::memory();
    let (docs, mut notices) = (db.collection("docs"), db.notices());
    ok(docs.insert(json!({"n": 0})));
    let counter = docs.clone();
    let _guard = db.on_commit(move |_| {
        let counter = counter.clone();
        async move {
            for _ in 0..66_000 {
                counter.update_one(json!({}), json!({"$inc": {"n": 1}})).await?;
            }
            Ok(())
        }
    });
    ok(docs.update_one(json!({}), json!({"$inc": {"n": 1}})));
    assert_says(block_on(notices.recv()).unwrap(), &["65536 commits behind"]);
}

#[test]
fn an_observers_guard_keeps_the_database_open_and_no_longer() {
    let db = Database::memory();
    let (mut changes, (sender, seen)) = (db.changes(), mpsc::channel());
    let guard = db.collection("docs").find(json!({})).observe(move |_, _| sender.send(()).unwrap());
    seen.recv().unwrap();
    drop(db);
    assert!(changes.recv().now_or_never().is_none());
    drop(guard);
    assert!(block_on(changes.recv()).is_none());
}
