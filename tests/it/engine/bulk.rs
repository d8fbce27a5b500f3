//! Writes to many rows, which take a road of their own, and what they do to live cursors.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;
use rilldb::{
    Budget, Change, Collection, Cursor, Database, Diff, Document, ErrorKind, Filter, Group, Index,
    Join, Live, Value, json,
};
use serde::{Deserialize, Serialize};

use super::{assert_says, contents, filled, next_commit, ok, refused, watch};

const ROWS: usize = 3000;

fn database() -> (Database, Collection) {
    let doc = |n: usize| {
        let word = ["red fox", "green owl", "blue elk"][n % 3];
        json!({"_id": n, "n": n * 7 % ROWS, "kind": n % 10, "word": word, "in": {"tags": [n % 4]}})
    };
    let db = Database::memory();
    filled(&db, "kinds", (0..12).map(|n| json!({"_id": n, "name": n % 5})).collect());
    (db.clone(), filled(&db, "docs", (0..ROWS).map(doc).collect()))
}

/// As text, so that the order of keys counts.
fn printed(changes: &[Change]) -> Vec<String> {
    changes.iter().map(|change| format!("{change:?}")).collect()
}

fn random_filter(rng: &mut Rng) -> Value {
    match rng.u8(..4) {
        0 => json!({}),
        1 => json!({"kind": {"$gte": rng.u8(..7)}}),
        2 => json!({"_id": {"$gte": rng.usize(..ROWS / 2)}}),
        _ => json!({"word": {"$ne": "blue elk"}}),
    }
}

fn random_update(rng: &mut Rng) -> Value {
    match rng.u8(..8) {
        0 => json!({"$mul": {"n": -1}}),
        1 => json!({"$inc": {"n": rng.u16(..2000)}}),
        2 => json!({"$max": {"kind": rng.u8(..6)}}),
        3 => json!({"$set": {"extra": rng.u8(..2)}}),
        4 => json!({"$unset": {"extra": 1}}),
        5 => json!({"$addToSet": {"in.tags": rng.u8(..5)}}),
        6 => json!({"$set": {"word": "red owl"}}),
        _ => json!({"$mul": {"kind": 1.0}}),
    }
}

#[test]
fn a_write_to_many_rows_comes_to_what_writing_each_does() {
    let ((db, docs), (other, twin), mut rng) = (database(), database(), Rng::with_seed(1));
    for index in [Index::on("n"), Index::on("kind,-n"), Index::on("in.tags"), Index::text("word")] {
        ok(docs.create_index(index));
    }
    let (mut commits, mut twins_commits) = (db.changes(), other.changes());
    for round in 0..14 {
        let (filter, update) = (random_filter(&mut rng), random_update(&mut rng));
        let is_removal = round == 10;
        let filter = if is_removal { json!({"_id": {"$mod": [2, 0]}}) } else { filter };
        let matches = twin.find(&filter).all().unwrap();
        let expected: Vec<Change> = ok(other.transaction(|tx| {
            let mut changes = Vec::new();
            for id in matches.iter().map(Document::id) {
                let written = match is_removal {
                    true => tx.collection("docs").remove_one(id)?,
                    false => tx.collection("docs").update_one(id, &update)?,
                };
                changes.extend_from_slice(written.changes());
            }
            Ok(changes)
        }));
        let written = match is_removal {
            true => ok(docs.remove_many(&filter)),
            false => ok(docs.update_many(&filter, &update)),
        };
        assert_eq!(written.matched(), matches.len());
        assert!(printed(written.changes()) == printed(&expected), "{filter} {update}");
        if !expected.is_empty() {
            let [ours, theirs] = [&mut commits, &mut twins_commits].map(next_commit);
            assert!(printed(ours.changes()) == printed(theirs.changes()));
        }
        assert!(commits.try_recv().is_none());
        for (filter, sort) in [
            (json!({}), "n"),
            (json!({"kind": 5}), "-n"),
            (json!({"in.tags": 1}), "_id"),
            (json!({"$search": "owl"}), "_id"),
        ] {
            let [ours, theirs] = [&docs, &twin].map(|of| of.find(&filter).sort(sort).limit(200));
            assert!(ours.all().unwrap() == theirs.all().unwrap(), "{filter} after {update}");
        }
    }
    assert!(contents(&docs) == contents(&twin));
}

#[test]
fn one_row_that_fails_is_named_and_no_other_is_written() {
    let (db, docs) = database();
    ok(docs.create_index(Index::on("n").unique()));
    for id in [2900, 1500] {
        ok(docs.update_one(json!({"_id": id}), json!({"$set": {"kind": "odd"}})));
    }
    let before = contents(&docs);
    let failure = |update: Value| refused(docs.update_many(json!({}), update));
    assert_says(failure(json!({"$inc": {"kind": 1}})), &["document 1500", "`$inc`"]);
    assert_says(failure(json!({"$inc": {"_id": 1}})), &["document 0", "cannot be changed"]);
    assert_eq!(failure(json!({"$max": {"n": 1}})).kind(), ErrorKind::Duplicate);
    let deep = format!("{}x", "x.".repeat(98));
    assert_eq!(failure(json!({"$set": {deep: [[[[1]]]]}})).kind(), ErrorKind::Limit);
    let budget = Budget::new(std::time::Duration::MAX).max_bytes(100_000);
    let growth = docs.update_many(json!({}), json!({"$set": {"pad": "x".repeat(2000)}}));
    assert_eq!(refused(growth.budget(&budget)).kind(), ErrorKind::Limit);
    assert!(contents(&docs) == before);

    // Unique keys may shift onto one another, and a transaction may go on after a failure.
    let mut commits = db.changes();
    ok(db.transaction(|tx| {
        let docs = tx.collection("docs");
        docs.update_many(json!({}), json!({"$inc": {"n": 1}}))?;
        assert!(docs.update_many(json!({}), json!({"$set": {"n": 1}})).is_err());
        docs.update_one(json!({"_id": 0}), json!({"$inc": {"n": -1}}))
    }));
    assert_eq!(next_commit(&mut commits).changes().len(), ROWS - 1);
    assert_eq!(docs.get(1).unwrap().unwrap().to_value()["n"], 8);
}

#[test]
fn a_closure_sees_every_row_in_order_on_its_callers_thread() {
    let ((_, docs), thread) = (database(), std::thread::current().id());
    let seen = AtomicUsize::new(0);
    let written = ok(docs.modify(Filter::all(), move |doc: &mut Value| {
        assert_eq!(std::thread::current().id(), thread);
        assert_eq!(doc["_id"], seen.fetch_add(1, Relaxed));
        doc["seen"] = json!(true);
    }));
    assert_eq!(written.modified(), ROWS);
}

/// A subscriber that keeps its own copy by the diffs.
struct Follower<T> {
    live: Live<T>,
    copy: Vec<T>,
}

impl<T: Clone + PartialEq> Follower<T> {
    fn new(cursor: Cursor<T>) -> Self {
        let live = watch(cursor);
        Self { copy: live.rows().to_vec(), live }
    }

    fn rows(&mut self) -> &[T] {
        while let Some(batch) = self.live.try_recv() {
            batch.apply(&mut self.copy);
        }
        assert!(self.copy == self.live.rows() && self.live.error().is_none());
        &self.copy
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Unsigned {
    _id: usize,
    n: u32,
}

#[test]
fn cursors_follow_large_and_small_writes_whenever_they_are_read() {
    let ((db, docs), mut rng) = (database(), Rng::with_seed(2));
    let (all, kinds) = (docs.find(json!({})), db.collection("kinds"));
    let cursors = [
        all.clone(),
        all.clone().sort("n"),
        all.clone().sort("kind,-n").skip(500).limit(1200),
        all.clone().sort("-n").limit(20),
        all.clone().sort("n").project(json!({"kind": 1})),
        all.clone().group(Group::by("n").count("rows")),
        all.clone().join(Join::one(&kinds, "kind", "_id")).sort("kind.name,n").limit(30),
        all.clone().sort("n").join(Join::one(&kinds, "kind", "_id")),
        docs.find(json!({"n": {"$gte": 0}})).unwind("in.tags"),
    ];
    let mut followers = cursors.clone().map(Follower::new);
    let mut typed = Follower::new(all.clone().sort("n").typed::<Unsigned>());
    for round in 0..16 {
        match round {
            12 => drop(ok(docs.remove_many(json!({"_id": {"$lt": 2200}})))),
            14 => drop(ok(docs.insert_many((0..2000).map(|n| json!({"_id": n, "n": n % 900}))))),
            _ => drop(ok(docs.update_many(random_filter(&mut rng), random_update(&mut rng)))),
        }
        for _ in 0..rng.u8(..3) {
            let id = json!({"_id": rng.usize(..ROWS)});
            ok(docs.update_one(id, json!({"$set": {"n": rng.i32(-9..3000)}})));
            ok(kinds.update_one(json!({"_id": rng.u8(..10)}), json!({"$inc": {"name": 1}})));
        }
        for (number, (follower, cursor)) in followers.iter_mut().zip(&cursors).enumerate() {
            if rng.bool() || round == 15 {
                assert!(follower.rows() == cursor.all().unwrap(), "{number} in round {round}");
            }
        }
        let sorted = cursors[1].all().unwrap();
        let fitting: Vec<Unsigned> = sorted.iter().flat_map(Document::deserialize).collect();
        assert!(typed.rows() == fitting, "round {round}");
    }
}

#[test]
fn a_large_write_gives_a_reset_only_if_little_is_kept() {
    let (_, docs) = database();
    let mut live = watch(docs.find(json!({})).sort("n"));
    let mark = |kinds: u8, value: u8| {
        ok(docs.update_many(json!({"kind": {"$lt": kinds}}), json!({"$set": {"mark": value}})));
    };
    mark(7, 1);
    let batch = live.try_recv().unwrap();
    assert_eq!(batch.diffs().len(), ROWS * 7 / 10);
    assert!(batch.diffs().iter().all(|diff| matches!(diff, Diff::Update { .. })));
    mark(8, 2);
    assert!(matches!(live.try_recv().unwrap().diffs(), [Diff::Reset { .. }]));

    for _ in 0..2 {
        ok(docs.update_many(json!({}), json!({"$mul": {"n": -1}})));
    }
    assert!(live.try_recv().is_none());
}

#[test]
fn a_large_write_beside_a_result_wakes_nobody() {
    let (_, docs) = database();
    let mut live = watch(docs.find(json!({"word": {"$not": {"$regex": "fox|owl"}}})).sort("n"));
    let wakes = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&wakes);
    live.wake_with(move || _ = count.fetch_add(1, Relaxed));
    ok(docs.update_many(json!({"word": {"$ne": "blue elk"}}), json!({"$inc": {"n": 1}})));
    assert_eq!(wakes.load(Relaxed), 0);
    ok(docs.update_many(json!({}), json!({"$inc": {"n": 1}})));
    assert_eq!(wakes.load(Relaxed), 1);
}

#[test]
fn rows_that_a_query_could_not_sort_do_not_end_a_cursor() {
    let (_, docs) = database();
    let mut live = watch(docs.find(json!({})).sort("a,b"));
    ok(docs.update_many(json!({}), json!({"$set": {"a": [1, 2], "b": [3, 4]}})));
    assert!(docs.find(json!({})).sort("a,b").all().is_err());
    live.try_recv().unwrap();
    assert!(live.rows().len() == ROWS && live.rows().iter().all(|row| row.get("a").is_some()));
}
