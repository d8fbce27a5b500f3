//! Change streams and notices.

use rilldb::{ChangeKind, Changes, Database, NoticeKind, Origin, block_on, json};

use super::{assert_says, filled, next_commit, ok};

#[test]
fn a_commit_carries_its_number_origin_tag_and_documents() {
    let db = Database::memory();
    let (docs, mut changes) =
        (filled(&db, "docs", json!([{"_id": 1, "a": {"b": 1, "c": 1}}])), db.changes());
    ok(docs.update_one(json!({}), json!({"$inc": {"a.b": 1, "d": 1}})).tag("mine"));
    let commit = next_commit(&mut changes);
    assert_eq!((commit.seq(), commit.origin(), commit.tag()), (2, Origin::Local, Some("mine")));
    let [change] = commit.changes() else { panic!("{commit:?}") };
    assert_eq!((change.collection(), change.kind()), ("docs", ChangeKind::Update));
    assert_eq!(change.fields(), ["a.b", "d"]);
    ok(db.close());
    assert!(block_on(changes.recv()).is_none());
}

#[test]
fn a_stream_can_be_narrowed_by_collection_kind_and_filter() {
    let db = Database::memory();
    let narrowed = db.collection("a").changes().kinds([ChangeKind::Remove]);
    let mut changes = narrowed.matching(json!({"_id": 2})).unwrap();
    for name in ["a", "b"] {
        ok(filled(&db, name, json!([{"_id": 1}, {"_id": 2}])).clear());
    }
    let commit = next_commit(&mut changes);
    assert_eq!((commit.seq(), commit.changes().len(), commit.changes()[0].id()), (2, 1, 2.into()));
    assert!(changes.try_recv().is_none());
}

#[test]
fn a_lagging_reader_is_told_how_much_it_missed_and_a_recent_one_can_resume() {
    let db = Database::memory();
    let (docs, slow) = (db.collection("docs"), db.changes());
    (0..1030).for_each(|_| drop(ok(docs.insert(json!({})))));
    for mut late in [slow, db.changes().after(0)] {
        assert_eq!(late.try_recv().unwrap().unwrap_err().missed(), 6);
        assert_eq!(next_commit(&mut late).seq(), 7);
    }
    let mut resumed = docs.changes().after(1028);
    ok(docs.clear());
    assert_eq!([(); 3].map(|()| next_commit(&mut resumed).seq()), [1029, 1030, 1031]);
}

#[test]
fn a_detached_write_that_fails_becomes_a_notice() {
    let db = Database::memory();
    let mut notices = db.notices();
    (0..2).for_each(|_| db.collection("docs").insert(json!({"_id": 41})).detach());
    let notice = block_on(notices.recv()).unwrap();
    assert_eq!(notice.kind(), NoticeKind::WriteFailed);
    assert_says(notice, &["41"]);
}

/// What is ready: each commit's number, and for a gap minus its length.
fn drained(changes: &mut Changes) -> Vec<i64> {
    let items = std::iter::from_fn(|| changes.try_recv());
    items.map(|item| item.map_or_else(|gap| -(gap.missed() as i64), |it| it.seq() as i64)).collect()
}

fn insert(db: &Database, count: usize) {
    (0..count).for_each(|_| drop(ok(db.collection("docs").insert(json!({})))));
}

#[test]
fn a_number_from_the_future_is_a_gap_and_hides_no_commit() {
    let db = Database::memory();
    insert(&db, 2);
    let mut changes = db.changes().after(4);
    assert_says(changes.try_recv().unwrap().unwrap_err(), &["commit 4", "not from this opening"]);
    insert(&db, 3);
    assert_eq!(drained(&mut changes), [1, 2, 3, 4, 5]);
}

#[test]
fn a_number_from_before_a_restart_is_a_gap_even_within_the_new_range() {
    let folder = tempfile::tempdir().unwrap();
    let open = || ok(Database::open(folder.path().join("db.json")));
    let db = open();
    insert(&db, 2);
    let (stored, run) = (db.seq(), db.run_id());
    ok(db.close());
    for new_commits in 0..=3 {
        let db = open();
        insert(&db, new_commits);
        let mut changes = db.changes().after(stored);
        insert(&db, 4 - new_commits);
        assert_eq!(drained(&mut changes), [-1, 1, 2, 3, 4]);
        assert_eq!(drained(&mut db.changes().after(stored)), [3, 4], "it has been told now");
        assert_ne!(db.run_id(), run);
        ok(db.close());
    }
}

#[test]
fn a_stream_that_was_read_can_go_back_and_one_that_was_not_can_go_ahead() {
    let db = Database::memory();
    let (mut read, unread) = (db.changes(), db.changes());
    insert(&db, 4);
    assert_eq!(drained(&mut read), [1, 2, 3, 4]);
    assert_eq!(drained(&mut read.after(1)), [2, 3, 4]);
    assert_eq!(drained(&mut unread.after(3)), [4]);
}

#[test]
fn large_commits_that_are_let_go_are_counted_exactly() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1, "text": "x".repeat(1 << 20)}]));
    let (mut stalled, mut quiet) = (docs.changes(), db.collection("quiet").changes());
    ok(db.collection("quiet").insert(json!({})));
    (0..100).for_each(|_| drop(ok(docs.update_one(json!({}), json!({"$inc": {"n": 1}})))));
    let gap_then =
        |missed: i64, first: i64| Vec::from_iter([-missed].into_iter().chain(first..=102));
    assert_eq!(drained(&mut stalled), gap_then(36, 39));
    assert_eq!(drained(&mut db.changes().after(2)), gap_then(85, 88));
    assert_eq!(drained(&mut quiet), [2]);
}
