//! Every call, from every kind of callback, returns.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use rilldb::{
    Database, ErrorKind, Filter, Model, NoticeKind, Options, Result, Value, block_on, json,
};

use super::{received, while_locked};
use crate::engine::{ok, wait_until, watch};

type Call = fn(&Database) -> Result<()>;

const CALLS: [(&str, Call); 8] = [
    ("write", |db| block_on(db.collection("log").insert(json!({}))).map(drop)),
    ("transaction", |db| block_on(db.transaction(|tx| tx.set_at("/flag", true)))),
    ("save", |db| block_on(db.save())),
    ("reload", |db| block_on(db.reload())),
    ("compact", |db| block_on(db.compact())),
    ("index", |db| block_on(db.collection("log").create_index("n"))),
    ("live", |db| db.collection("log").find(json!({})).live().map(drop)),
    ("close", |db| block_on(db.clone().close())),
];

type Outcomes = Vec<(&'static str, Result<()>)>;

/// A callback that makes every call, the first time that it runs.
fn making_every_call(db: &Database) -> (impl Fn() + Send + Sync + use<>, mpsc::Receiver<Outcomes>) {
    let (done, outcomes) = mpsc::channel();
    let db = Mutex::new(Some(db.clone()));
    let callback = move || {
        let Some(db) = db.lock().unwrap().take() else { return };
        done.send(CALLS.iter().map(|(name, call)| (*name, call(&db))).collect()).unwrap();
    };
    (callback, outcomes)
}

#[track_caller]
fn assert_all_worked(outcomes: Outcomes, path: &Path) {
    assert!(outcomes.iter().all(|(_, outcome)| outcome.is_ok()), "{outcomes:?}");
    let saved: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    assert_eq!((saved["log"].as_array().map(Vec::len), &saved["flag"]), (Some(1), &json!(true)));
}

#[track_caller]
fn assert_all_refused(outcomes: Outcomes) {
    for (name, outcome) in outcomes {
        assert_eq!(outcome.map_err(|error| error.kind()), Err(ErrorKind::Reentrant), "{name}");
    }
}

/// Each way for a commit to come about, and so each thread that may publish one.
const CAUSES: [fn(&Database, &Path); 5] = [
    |db, _| drop(ok(db.collection("docs").insert(json!({})))),
    |db, _| db.collection("docs").insert(json!({})).detach(),
    |db, _| {
        while_locked(db, || db.collection("docs").insert(json!({})).detach());
    },
    |_, path| std::fs::write(path, r#"{"docs": [{"_id": "edited"}]}"#).unwrap(),
    |db, path| {
        std::fs::write(path, r#"{"docs": [{"_id": "reloaded"}]}"#).unwrap();
        // The callback may have closed it by now.
        let _ = block_on(db.reload());
    },
];

/// `subscribe` gives whatever keeps its callback alive.
fn for_each_cause<G>(subscribe: impl Fn(&Database, Box<dyn Fn() + Send + Sync>) -> G) {
    for cause in CAUSES {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db.json");
        let db = ok(Options::new().defaults(json!({"docs": []})).open(&path));
        ok(db.save());
        let (callback, outcomes) = making_every_call(&db);
        let _guard = subscribe(&db, Box::new(callback));
        cause(&db, &path);
        assert_all_worked(received(&outcomes), &path);
    }
}

#[test]
fn a_wake_up_may_make_any_call() {
    for_each_cause(|db, callback| {
        let mut live = watch(db.collection("docs").find(json!({})));
        live.wake_with(callback);
        live
    });
}

#[test]
fn an_observer_may_make_any_call() {
    for_each_cause(|db, callback| {
        let observer = db.collection("docs").find(json!({})).observe(move |_, rows| {
            if !rows.is_empty() {
                callback();
            }
        });
        observer.unwrap()
    });
}

#[test]
fn a_hook_may_make_any_call() {
    for_each_cause(|db, callback| {
        let hook = db.on_commit(move |_| {
            callback();
            std::future::ready(Ok(()))
        });
        hook.unwrap()
    });
}

#[test]
fn a_wake_up_at_the_end_of_a_window_may_block_without_delaying_other_timers() {
    let db = Database::memory();
    let docs = db.collection("docs");
    let debounced = || docs.find(json!({})).debounce(Duration::from_millis(30)).live().unwrap();
    let (mut blocked, mut other) = (debounced(), debounced());
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    let test_thread = std::thread::current().id();
    let is_blocked = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&is_blocked);
    blocked.wake_with(move || {
        if std::thread::current().id() != test_thread {
            flag.store(true, SeqCst);
            let _ = released.lock().unwrap().recv();
        }
    });
    let mut count = 0;
    let mut write_and_wait = || {
        ok(docs.insert(json!({})));
        count += 1;
        while other.rows().len() < count {
            block_on(other.recv());
        }
    };
    while !is_blocked.load(SeqCst) {
        blocked.try_recv();
        write_and_wait();
    }
    (0..4).for_each(|_| write_and_wait());
    drop(release);
}

#[test]
fn a_wake_up_that_sets_itself_off_does_not_recurse() {
    let db = Database::memory();
    let docs = db.collection("docs");
    let mut live = watch(docs.find(json!({})).limit(1));
    let (inner, left) = (docs.clone(), AtomicUsize::new(5000));
    live.wake_with(move || {
        if left.try_update(SeqCst, SeqCst, |left| left.checked_sub(1)).is_ok() {
            ok(inner.update_one(json!({"_id": 1}), json!({"$inc": {"n": 1}})));
        }
    });
    ok(docs.insert(json!({"_id": 1})));
    wait_until(|| db.seq() == 5001);
}

#[test]
fn closures_under_the_write_lock_are_refused_on_every_path() {
    for is_queued in [false, true] {
        let slot = Arc::new(Mutex::new(None::<Box<dyn Fn() + Send>>));
        let in_hook = Arc::clone(&slot);
        let model = Model::new().before_write(move |_, _| {
            in_hook.lock().unwrap().take().inspect(|callback| callback());
            Ok(())
        });
        let db = ok(Options::new().model("docs", model).memory());
        let docs = db.collection("docs");
        let insert = || match is_queued {
            true => docs.insert(json!({})).detach(),
            false => drop(ok(docs.insert(json!({})))),
        };

        let (callback, outcomes) = making_every_call(&db);
        *slot.lock().unwrap() = Some(Box::new(callback));
        insert();
        assert_all_refused(received(&outcomes));

        ok(docs.clear());
        let (callback, outcomes) = making_every_call(&db);
        let _live = docs.find(Filter::matching(move |_| {
            callback();
            true
        }));
        let _live = _live.live().unwrap();
        insert();
        assert_all_refused(received(&outcomes));
    }
}

#[test]
fn a_live_filter_that_reads_an_unloaded_collection_gets_an_error() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("other.json"), "[]").unwrap();
    let db = ok(Database::open(folder.path()));
    let (other, (done, outcome)) = (db.collection("other"), mpsc::channel());
    let nosy = Filter::matching(move |_| done.send(other.get(1).map(drop)).is_ok());
    let _live = db.collection("docs").find(nosy).live().unwrap();
    ok(db.collection("docs").insert(json!({})));
    assert_eq!(received(&outcome).unwrap_err().kind(), ErrorKind::Reentrant);
}

#[test]
fn the_last_handle_may_be_dropped_by_a_detached_write_or_a_callback() {
    let ways: [fn(Database); 3] = [
        |db| {
            let docs = db.collection("docs");
            let write = docs.modify(json!({}), move |_: &mut Value| _ = db.seq());
            drop(docs);
            write.detach();
        },
        |db| {
            let live = Arc::new(Mutex::new(None));
            let own = Arc::clone(&live);
            let mut cursor = watch(db.collection("docs").find(json!({})));
            cursor.wake_with(move || drop(own.lock().unwrap().take()));
            *live.lock().unwrap() = Some(cursor);
            let write = db.collection("docs").insert(json!({}));
            drop(db);
            write.detach();
        },
        |db| {
            let guard = Arc::new(Mutex::new(None));
            let own = Arc::clone(&guard);
            let hook = db.on_commit(move |_| {
                own.lock().unwrap().take();
                std::future::ready(Ok(()))
            });
            *guard.lock().unwrap() = Some(hook.unwrap());
            let write = db.collection("docs").insert(json!({}));
            drop(db);
            write.detach();
        },
    ];
    for way in ways {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db.json");
        let db = ok(Options::new().save_delay(Duration::from_secs(3600)).open(&path));
        ok(db.collection("docs").insert(json!({"_id": "kept"})));
        let mut notices = db.notices();
        way(db);
        while let Some(notice) = block_on(notices.recv()) {
            assert_ne!(notice.kind(), NoticeKind::WriteFailed, "{notice}");
        }
        assert!(std::fs::read_to_string(&path).unwrap().contains("kept"));
    }
}

#[test]
fn a_close_does_not_wait_for_other_writers_to_stop() {
    let db = Database::memory();
    let _hook = db.on_commit(|_| async {
        tokio::task::yield_now().await;
        Ok(())
    });
    let docs = db.collection("docs");
    std::thread::scope(|scope| {
        scope.spawn(|| while block_on(docs.insert(json!({}))).is_ok() {});
        wait_until(|| db.seq() > 100);
        ok(db.clone().close());
    });
}

#[test]
fn a_hook_without_a_runtime_of_its_own_can_still_use_tokio() {
    let db = Database::memory();
    let (done, outcome) = mpsc::channel();
    let _hook = db.on_commit(move |commit| {
        let done = done.clone();
        async move {
            tokio::time::sleep(Duration::from_millis(1)).await;
            done.send(tokio::spawn(async move { commit.seq() }).await.unwrap()).unwrap();
            Ok(())
        }
    });
    ok(db.collection("docs").insert(json!({})));
    assert_eq!(received(&outcome), 1);
}

#[test]
fn a_loaded_collection_of_a_folder_goes_live_while_a_transaction_runs() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("docs.json"), r#"[{"_id": 1}]"#).unwrap();
    for options in [Options::new(), Options::new().memory_budget(1 << 30)] {
        let db = ok(options.open(folder.path()));
        let docs = db.collection("docs");
        ok(docs.load());
        let live = while_locked(&db, || watch(docs.find(json!({}))));
        assert_eq!(live.rows().len(), 1);
    }
}
