//! Writes take effect in the order in which they were started.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use futures::FutureExt;
use rilldb::{Collection, Database, Error, ErrorKind, NoticeKind, Result, block_on, json};
use tokio::sync::Semaphore;

use super::{received, while_locked};
use crate::engine::{contents, filled, ids, ok, watch};

/// Starts a write in each way. Gives whether each saw the one before.
async fn writes_in_order(db: &Database, id: u64) -> Result<bool> {
    let log = db.collection("log");
    let step = |n: u32| log.update_one(json!({"_id": id, "n": n}), json!({"$inc": {"n": 1}}));
    log.insert(json!({"_id": id, "n": 0})).detach();
    step(0).await?;
    step(1).detach();
    let third = json!({"_id": id, "n": 2});
    db.transaction(|tx| tx.collection("log").update_one(third, json!({"$inc": {"n": 1}}))).await?;
    step(3).detach();
    db.save().await?;
    log.find(json!({"_id": id, "n": 4})).exists()
}

fn trigger_fifty_times(docs: &Collection, outcomes: &mpsc::Receiver<Result<bool>>) {
    for _ in 0..50 {
        docs.insert(json!({})).tag("go").detach();
        assert!(received(outcomes).unwrap());
    }
}

#[test]
fn a_thread_keeps_its_order_beside_other_writers() {
    let db = &Database::memory();
    std::thread::scope(|scope| {
        for first in [0, 100, 200] {
            scope.spawn(move || assert!((first..first + 50).all(|id| ok(writes_in_order(db, id)))));
        }
    });
}

#[test]
fn a_hook_keeps_its_order() {
    let db = Database::memory();
    let (done, outcomes) = mpsc::channel();
    let inner = db.clone();
    let _hook = db.on_commit(move |commit| {
        let (db, done) = (inner.clone(), done.clone());
        async move {
            if commit.tag() == Some("go") {
                done.send(writes_in_order(&db, commit.seq()).await).map_err(Error::custom)?;
            }
            Ok(())
        }
    });
    trigger_fifty_times(&db.collection("docs"), &outcomes);
}

#[test]
fn a_wake_up_keeps_its_order() {
    let db = Database::memory();
    let (done, outcomes) = mpsc::channel();
    let inner = db.clone();
    let mut live = watch(db.collection("docs").find(json!({})));
    live.wake_with(move || drop(done.send(block_on(writes_in_order(&inner, inner.seq())))));
    trigger_fifty_times(&db.collection("docs"), &outcomes);
}

#[test]
fn an_observer_keeps_its_order() {
    let db = Database::memory();
    let (done, outcomes) = mpsc::channel();
    let inner = db.clone();
    let cursor = db.collection("docs").find(json!({})).debounce(Duration::ZERO);
    let _observer = cursor.observe(move |batch, _| {
        let _ = done.send(block_on(writes_in_order(&inner, batch.seq())));
    });
    assert!(received(&outcomes).unwrap());
    trigger_fifty_times(&db.collection("docs"), &outcomes);
}

#[test]
fn a_hooks_write_comes_after_those_that_others_started_earlier() {
    let db = Database::memory();
    let log = db.collection("log");
    let go = Arc::new(Semaphore::new(0));
    let (started, has_started) = mpsc::channel();
    let (inner, permits) = (log.clone(), Arc::clone(&go));
    let _hook = db.on_commit(move |commit| {
        let (log, permits, started) = (inner.clone(), Arc::clone(&permits), started.clone());
        async move {
            if commit.seq() == 1 {
                drop(permits.acquire().await);
                log.insert(json!({"_id": 200})).detach();
                started.send(()).unwrap();
            }
            Ok(())
        }
    });
    ok(db.collection("docs").insert(json!({})));
    while_locked(&db, || {
        (0..200).for_each(|id| log.insert(json!({"_id": id})).detach());
        go.add_permits(1);
        received(&has_started);
    });
    ok(db.save());
    assert_eq!(ids(log.find(json!({}))), json!(Vec::from_iter(0..=200)));
}

#[test]
fn a_hook_that_is_behind_passes_the_writes_that_are_held_for_it() {
    let db = Database::memory();
    let (docs, log) = (db.collection("docs"), db.collection("log"));
    let go = Arc::new(Semaphore::new(0));
    let (inner, permits) = (log.clone(), Arc::clone(&go));
    let _hook = db.on_commit(move |commit| {
        let (log, permits) = (inner.clone(), Arc::clone(&permits));
        async move {
            drop(permits.acquire().await);
            if commit.changes()[0].collection() == "docs" {
                log.insert(json!({"_id": commit.changes()[0].id()})).await?;
            }
            Ok(())
        }
    });
    let mut notices = db.notices();
    (0..1024).for_each(|id| drop(ok(docs.insert(json!({"_id": id})))));
    (1024..1500).for_each(|id| docs.insert(json!({"_id": id})).detach());
    assert_eq!(db.seq(), 1024);
    go.add_permits(1);
    ok(db.close());
    assert_eq!(ids(docs.find(json!({}))), json!(Vec::from_iter(0..1500)));
    assert_eq!(contents(&log), contents(&docs));
    assert!(notices.try_recv().is_none());
}

#[test]
fn a_bulk_write_keeps_the_place_of_its_first_poll() {
    let db = Database::memory();
    let docs = filled(&db, "docs", (0..500).map(|n| json!({"_id": n, "n": n})).collect());
    let mut removal = docs.remove_many(json!({"n": {"$gte": 1}})).into_future();
    while_locked(&db, || {
        docs.insert(json!({"_id": "before", "n": 1})).detach();
        assert!((&mut removal).now_or_never().is_none());
        docs.insert(json!({"_id": "after", "n": 1})).detach();
    });
    assert_eq!(ok(removal).matched(), 500);
    ok(db.save());
    assert_eq!(ids(docs.find(json!({}))), json!([0, "after"]));
}

#[test]
fn a_write_that_is_detached_after_the_close_is_still_reported() {
    let db = Database::memory();
    ok(db.clone().close());
    db.collection("docs").insert(json!({})).detach();
    assert!(block_on(db.save()).is_err());
    let notice = db.notices().try_recv().unwrap();
    assert_eq!(notice.kind(), NoticeKind::WriteFailed);
    assert_eq!(notice.error().map(Error::kind), Some(ErrorKind::Closed));
}
