//! Servers that are wrong, fail or die.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use mongodb::bson::doc;
use rilldb::{Database, ErrorKind, NoticeKind, Options, Watch, block_on, json};

use super::ReplicaSet;
use crate::storage::{
    assert_says, everything, latest, ok, refused, rows, wait_for_notice, wait_until, watch,
};

fn impatient(set: &ReplicaSet) -> String {
    format!("{}?serverSelectionTimeoutMS=1500", set.url())
}

#[test]
#[ignore = "needs mongod"]
fn a_standalone_server_is_refused_and_passwords_are_never_shown() {
    let mut server = ReplicaSet::standalone();
    assert_says(refused(Database::open(server.url())), &["a replica set is needed"]);
    assert_says(
        refused(Database::open(server.url().replace("/app", ""))),
        &["must name a database"],
    );
    let url = impatient(&server);
    let check = |password: &str| {
        let error = refused(Database::open(url.replace("//", &format!("//ann:{password}@"))));
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        causes
            .for_each(|error| assert!(!format!("{error} {error:?}").contains("sesame"), "{error}"));
    };
    ["sesame", "sesame/sesame", "sesame:sesame", "sesame?sesame", "sesame%"]
        .into_iter()
        .for_each(check);
    server.kill(0);
    check("sesame");
}

#[test]
#[ignore = "needs mongod"]
fn during_an_outage_reads_go_on_and_writes_fail_and_then_it_resumes() {
    let mut set = ReplicaSet::start(1);
    let db = ok(Database::open(impatient(&set)));
    ok(db.collection("docs").insert(json!({"_id": 1})));
    let (mut live, mut notices) = (watch(everything(&db, "docs")), db.notices());
    set.kill(0);
    assert_eq!(
        refused(db.collection("docs").insert(json!({"_id": 2}))).kind(),
        ErrorKind::Unavailable
    );
    assert_says(
        wait_for_notice(&mut notices, NoticeKind::Unavailable),
        &["cannot reach a primary"],
    );
    assert!(db.status().problem().is_some());
    assert_eq!(rows(&everything(&db, "docs")), json!([{"_id": 1}]));

    set.revive(0);
    set.command(doc! {"insert": "docs", "documents": [{"_id": 3}]});
    wait_for_notice(&mut notices, NoticeKind::Recovered);
    ok(db.collection("docs").insert(json!({"_id": 4})));
    wait_until(|| latest(&mut live) == json!([{"_id": 1}, {"_id": 3}, {"_id": 4}]));
}

#[test]
#[ignore = "needs mongod"]
fn a_lost_connection_resumes_and_an_expired_token_reloads_and_diffs() {
    let set = ReplicaSet::start(1);
    let db = ok(Options::new().watch(Watch::Off).open(set.url()));
    ok(db.collection("docs").insert(json!({"_id": 0})));
    let mut changes = db.changes();
    let mut commits_after = |ids: [i32; 2], times, how| {
        ids.into_iter()
            .for_each(|id| _ = set.command(doc! {"insert": "docs", "documents": [{"_id": id}]}));
        set.fail(times, &["getMore", "aggregate"], how);
        ok(db.reload());
        std::iter::from_fn(|| changes.try_recv())
            .map(|commit| commit.unwrap().changes().len())
            .collect::<Vec<_>>()
    };
    assert_eq!(commits_after([1, 2], 1, doc! {"closeConnection": true}), [1, 1]);
    // ChangeStreamHistoryLost
    assert_eq!(commits_after([3, 4], 2, doc! {"errorCode": 286}), [2]);
}

#[test]
#[ignore = "needs mongod"]
fn an_unconfirmed_commit_is_asked_about_again_and_in_the_end_reported_as_unknown() {
    let set = ReplicaSet::start(1);
    let db = ok(Database::open(impatient(&set)));
    let increment =
        || db.collection("docs").update_one(json!({"_id": 1}), json!({"$inc": {"n": 1}})).upsert();
    let unconfirmed = doc! {"writeConcernError": {"code": 64, "errmsg": "timed out", "errInfo": {"wtimeout": true}}};
    set.fail(3, &["commitTransaction"], unconfirmed.clone());
    ok(increment());
    set.fail(1, &["update"], doc! {"closeConnection": true});
    ok(increment());
    set.fail(10_000, &["commitTransaction"], unconfirmed);
    assert_eq!(refused(increment()).kind(), ErrorKind::OutcomeUnknown);
    wait_until(|| rows(&everything(&db, "docs")) == json!([{"_id": 1, "n": 3}]));
}

#[test]
#[ignore = "needs mongod"]
fn killing_the_primary_under_two_writers_loses_and_doubles_nothing() {
    let mut set = ReplicaSet::start(3);
    let nodes = [(); 2].map(|()| ok(Database::open(set.url())));
    ok(nodes[0].collection("docs").insert(json!({"_id": 1, "n": 0, "marks": []})));
    let mut lives = nodes.each_ref().map(|db| watch(everything(db, "docs")));
    let (progress, is_over) = ([0, 0].map(AtomicUsize::new), AtomicBool::new(false));
    let write = |node: usize| {
        let (mut acknowledged, mut unknown) = (Vec::new(), Vec::new());
        for mark in (node as i64..10_000).step_by(2).take_while(|_| !is_over.load(SeqCst)) {
            let update = json!({"$inc": {"n": 1}, "$push": {"marks": mark}});
            match block_on(nodes[node].collection("docs").update_one(json!({}), update))
                .map_err(|error| error.kind())
            {
                Ok(_) => acknowledged.push(mark),
                Err(ErrorKind::OutcomeUnknown) => unknown.push(mark),
                Err(kind) => assert!(
                    matches!(kind, ErrorKind::Unavailable | ErrorKind::Conflict),
                    "{kind:?}"
                ),
            }
            progress[node].store(acknowledged.len(), SeqCst);
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        (acknowledged, unknown)
    };
    let both_write_more = || {
        let goals = progress.each_ref().map(|count| count.load(SeqCst) + 20);
        wait_until(|| progress.iter().zip(goals).all(|(count, goal)| count.load(SeqCst) >= goal));
    };
    let [(mut acknowledged, mut unknown), (more, more_unknown)] = std::thread::scope(|scope| {
        let writers = [0, 1].map(|node| scope.spawn(move || write(node)));
        for _ in 0..2 {
            both_write_more();
            let primary = set.primary();
            set.kill(primary);
            both_write_more();
            set.revive(primary);
            wait_until(|| {
                set.admin(primary, doc! {"hello": 1})
                    .is_some_and(|hello| hello.get_bool("secondary").unwrap_or(false))
            });
        }
        is_over.store(true, SeqCst);
        writers.map(|writer| writer.join().unwrap())
    });
    acknowledged.extend(more);
    unknown.extend(more_unknown);

    let stored = rows(&everything(&ok(Database::open(set.url())), "docs"));
    let mut marks: Vec<i64> = serde_json::from_value(stored[0]["marks"].clone()).unwrap();
    assert_eq!(stored[0]["n"], marks.len());
    marks.sort_unstable();
    assert!(marks.is_sorted_by(|a, b| a < b), "a write was doubled");
    marks.retain(|mark| !unknown.contains(mark));
    acknowledged.sort_unstable();
    assert_eq!(marks, acknowledged);
    lives.iter_mut().for_each(|live| wait_until(|| latest(live) == stored));
}

#[test]
#[ignore = "needs mongod"]
fn a_user_logs_in_with_the_right_password_only() {
    let set = ReplicaSet::start(1);
    set.command(doc! {"createUser": "ann", "pwd": "open/sesame", "roles": ["readWrite"]});
    let url = |password: &str| impatient(&set).replace("//", &format!("//ann:{password}@"));
    let db = ok(Database::open(url("open%2Fsesame")));
    ok(db.collection("docs").insert(json!({"_id": 1})));
    assert_eq!(set.stored("docs"), [doc! {"_id": 1}]);
    let error = refused(Database::open(url("shut%2Fsesame"))).to_string();
    assert!(error.contains("uthentication") && !error.contains("sesame"), "{error}");
}

#[test]
#[ignore = "needs mongod"]
fn a_primary_without_a_majority_is_an_outage_and_no_endless_wait() {
    let mut set = ReplicaSet::with_arbiter();
    let [db, idle] = [(); 2].map(|()| ok(Database::open(impatient(&set))));
    let mut notices = idle.notices();
    set.kill(1);
    set.command(doc! {"insert": "docs", "documents": [{"_id": 1}], "writeConcern": {"w": 1}});

    let error = refused(db.collection("docs").load());
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    assert_says(db.status().problem().unwrap(), &["no majority"]);
    assert_eq!(refused(db.collection("docs").insert(json!({}))).kind(), ErrorKind::Unavailable);
    assert_eq!(refused(db.reload()).kind(), ErrorKind::Unavailable);
    ok(db.close());
    assert_eq!(refused(Database::open(impatient(&set))).kind(), ErrorKind::Unavailable);
    assert_says(wait_for_notice(&mut notices, NoticeKind::Unavailable), &["no majority"]);

    set.revive(1);
    wait_for_notice(&mut notices, NoticeKind::Recovered);
    assert_eq!(rows(&everything(&idle, "docs")), json!([{"_id": 1}]));
}

#[test]
#[ignore = "needs mongod"]
fn closing_does_not_wait_for_a_load_that_waits_for_a_majority() {
    let mut set = ReplicaSet::with_arbiter();
    let url = format!("{}?serverSelectionTimeoutMS=600000", set.url());
    let db = ok(Options::new().watch(Watch::Off).open(url));
    set.kill(1);
    set.command(doc! {"insert": "docs", "documents": [{"_id": 1}], "writeConcern": {"w": 1}});
    // This holds nothing up. It only tells when the load has begun.
    set.fail(1, &["ping"], doc! {"blockConnection": true, "blockTimeMS": 0});
    let docs = db.collection("docs");
    let load = std::thread::spawn(move || refused(docs.load()).kind());
    set.wait_for_failures(1);
    let close = std::thread::spawn(move || ok(db.close()));
    wait_until(|| close.is_finished());
    close.join().unwrap();
    assert_eq!(load.join().unwrap(), ErrorKind::Unavailable);
}
