//! Change streams and notices.

use rilldb::{ChangeKind, Database, NoticeKind, Origin, block_on, json};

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
