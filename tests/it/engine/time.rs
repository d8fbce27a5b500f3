//! `$now` and `$time` on the real clock, wherever a filter stands.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use jiff::tz::Offset;
use rilldb::{Collection, Database, Diff, Join, Value, field, json};

use super::{contents, filled, holding, ids, next_commit, rows, watch};
use crate::support::{assert_says, ok, wait_until};

const HOUR: i64 = 3_600_000;

fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as i64
}

/// Every way to write a time that is a whole second.
fn spellings(millis: i64) -> Vec<Value> {
    let time = Timestamp::from_millisecond(millis).unwrap();
    let with_offset = |hours| time.display_with_offset(Offset::constant(hours)).to_string();
    vec![
        json!(millis),
        json!(millis / 1000),
        json!(millis as f64 / 1000.0),
        json!({"$numberLong": millis.to_string()}),
        json!({"$$date": millis}),
        json!({"$date": time.to_string()}),
        json!(time.to_string()),
        json!(format!("{time:.6}")),
        json!(time.to_string().replace('T', " ").replace('Z', "")),
        json!(time.to_string().replace(['-', ':'], "")),
        json!(format!("+00{time}")),
        json!(with_offset(14)),
        json!(with_offset(-12)),
    ]
}

/// Rows from two hours ago, half an hour ago and half an hour ahead.
fn three_ages() -> Collection {
    let at = |halves: i64| now() + halves * HOUR / 2;
    holding(json!([
        {"_id": "old", "at": at(-4)}, {"_id": "recent", "at": at(-1)}, {"_id": "ahead", "at": at(1)},
        {"_id": "none"}
    ]))
}

#[test]
fn every_spelling_of_a_time_compares_with_now_and_nothing_else_does() {
    let times = spellings((now() - HOUR) / 1000 * 1000);
    let others = [json!("soon"), json!("1700000000"), json!(null), json!(true), json!({"a": 1})];
    let log = holding(times.iter().chain(&others).map(|at| json!({"at": at})).collect());
    let count = |condition: Value| log.find(json!({"at": condition})).count().unwrap();

    assert_eq!(count(json!({"$between": [{"$now": "-61m"}, {"$now": "-59m"}]})), times.len());
    assert_eq!(count(json!({"$gt": {"$now": "-1.5h"}})), times.len());
    assert_eq!(count(json!({"$lte": {"$now": "+1w"}})), times.len());
    assert_eq!(count(json!({"$gte": {"$now": "-3000000ms"}})), 0);
    assert_eq!(count(json!({"$lt": {"$now": "-1d"}})), 0);
    assert_eq!(count(json!({"$not": {"$lt": {"$now": "0s"}}})), others.len());
}

#[test]
fn an_epoch_number_is_seconds_below_ten_to_the_eleventh() {
    let log = holding(json!([{"_id": "s", "at": 99_999_999_999_i64}, {"_id": "ms", "at": 1e11}]));
    assert_eq!(ids(log.find(field("at").gt_now("0s"))), json!(["s"]));
    assert_eq!(ids(log.find(field("at").lt_now("0s"))), json!(["ms"]));
}

#[test]
fn the_builders_mean_what_the_json_does() {
    let log = three_ages();
    assert_eq!(ids(log.find(field("at").gt_now("-1h"))), json!(["recent", "ahead"]));
    assert_eq!(ids(log.find(field("at").gte_now("0s"))), json!(["ahead"]));
    assert_eq!(ids(log.find(field("at").lte_now("-1h"))), json!(["old"]));
    assert_eq!(ids(log.find(field("at").gt(json!({"$now": "-1h"})))), json!([]));

    let an_hour_ago = SystemTime::now() - Duration::from_secs(3600);
    assert_eq!(ids(log.find(field("at").during(..an_hour_ago))), json!(["old"]));
    assert_eq!(
        ids(log.find(field("at").during(an_hour_ago..SystemTime::now()))),
        json!(["recent"])
    );
    let since_2020 = json!({"at": {"$between": ["2020-01-01", {"$now": "0s"}]}});
    assert_eq!(ids(log.find(since_2020)), json!(["old", "recent"]));
}

#[test]
fn an_index_finds_times_of_every_spelling_and_changes_no_result() {
    let mut rng = fastrand::Rng::with_seed(18);
    // Around a new year, where text with an offset is furthest from its time.
    let mut time = || 1_767_225_600_000 + rng.i64(-40..40) * 6 * HOUR;
    let docs: Value =
        (0..150).flat_map(|_| spellings(time())).map(|at| json!({"at": at})).collect();
    let (plain, indexed) = (holding(docs.clone()), holding(docs));
    ok(indexed.create_index("-at"));
    let found = |log: &Collection, filter: &Value| {
        rows(&log.find(filter).project(json!({"_id": 0}))).as_array().unwrap().clone()
    };
    for _ in 0..40 {
        let (start, lone) = (time(), time());
        for filter in [
            json!({"at": {"$between": [{"$time": start}, {"$time": start + 6 * HOUR}]}}),
            json!({"at": {"$gte": {"$time": lone}}}),
            json!({"at": {"$lt": {"$time": lone}}}),
        ] {
            assert_eq!(found(&plain, &filter), found(&indexed, &filter), "{filter}");
        }
    }

    ok(indexed.insert(json!({"at": now() + 900 * 24 * HOUR})));
    let ahead = indexed.find(field("at").gt_now("800d"));
    assert_eq!(ahead.count().unwrap(), 1);
    assert!(ahead.explain().unwrap().candidates() < 200);
}

#[test]
fn writes_by_filter_take_now() {
    let log = three_ages();
    let marked = ok(log.update_many(field("at").gt_now("-1h"), json!({"$set": {"hot": true}})));
    assert_eq!(marked.matched(), 2);
    ok(log.remove_many(json!({"$or": [{"at": {"$lt": {"$now": "-1h"}}}, {"_id": "none"}]})));
    assert_eq!(ids(log.find(json!({}))), json!(["recent", "ahead"]));

    let users = holding(json!([{"_id": 1, "seen": [1000, now() + HOUR, 2000]}]));
    ok(users.update_one(field("seen").gt_now("0s"), json!({"$set": {"seen.$": "ahead"}})));
    ok(users.update_one(json!({}), json!({"$pull": {"seen": {"$lt": {"$now": "-1d"}}}})));
    assert_eq!(contents(&users), json!([{"_id": 1, "seen": ["ahead"]}]));
}

#[test]
fn a_change_stream_a_join_and_a_projection_take_now() {
    let db = Database::memory();
    let visits = db.collection("visits");
    let mut recent = visits.changes().matching(field("at").gt_now("-1h")).unwrap();
    ok(visits.insert(json!({"_id": 1, "user": "ann", "at": "2001-01-01"})));
    ok(visits.insert(json!({"_id": 2, "user": "ann", "at": now()})));
    assert_eq!(next_commit(&mut recent).changes()[0].id(), 2.into());

    let users = filled(&db, "users", json!([{"_id": "ann"}]));
    let all = Join::many(&visits, "_id", "user");
    let joined = users.find(json!({})).join(all.clone().filter(field("at").gt_now("-1h")));
    let picked = json!({"visits": {"$elemMatch": {"at": {"$gt": {"$now": "-1h"}}}}});
    for cursor in [joined, users.find(json!({})).join(all).project(picked)] {
        assert_eq!(rows(&cursor)[0]["visits"][0]["_id"], 2);
    }
}

#[test]
fn a_row_enters_and_leaves_with_no_write() {
    let db = Database::memory();
    let log = db.collection("log");
    let mut past = watch(log.find(field("at").lte_now("0s")));
    let mut ahead = watch(log.find(field("at").gt_now("0s")));
    let at = now() + 300;
    ok(log.insert(json!({"at": at})));

    let batch = rilldb::block_on(past.recv()).unwrap();
    assert!(now() >= at);
    assert!(matches!(batch.diffs(), [Diff::Insert { index: 0, .. }]));
    assert_eq!((batch.seq(), db.seq()), (1, 1));
    wait_until(|| ahead.try_recv().is_none() && ahead.rows().is_empty());
}

#[test]
fn a_mistake_with_now_names_its_place_and_cause() {
    let log = three_ages();
    for (condition, cause) in [
        (json!({"$now": "-5m"}), "is an operand of `$gt`"),
        (json!({"$eq": {"$now": "0s"}}), "is an operand of `$gt`"),
        (json!({"$in": [{"$now": "0s"}]}), "is an operand of `$gt`"),
        (json!({"$gt": {"$now": "-5 minutes"}}), "found \"-5 minutes\""),
        (json!({"$gt": {"$now": "-1mo"}}), "ms, s, m, h, d or w"),
        (json!({"$gt": {"$ago": "5m"}}), "did you mean `$now`?"),
        (json!({"$gt": {"$now": "-5"}}), "needs a duration"),
        (json!({"$gt": {"$now": "--5m"}}), "needs a duration"),
        (json!({"$gt": {"$now": "99999999999999999999w"}}), "10,000 years"),
        (json!({"$gt": {"$now": -300}}), "in a string"),
        (json!({"$gt": {"$now": "0s", "zone": "UTC"}}), "only key"),
        (json!({"$between": [{"$now": "0s"}]}), "[low, high]"),
        (json!({"$between": ["yesterday", {"$now": "0s"}]}), "found \"yesterday\""),
        (json!({"$gt": {"$time": "noon"}}), "ISO 8601"),
    ] {
        let error = log.find(json!({"at": condition})).all().unwrap_err();
        assert_says(error, &["filter: field `at`", cause]);
    }
    assert_says(log.find(field("at").gt_now("")).live().unwrap_err(), &["needs a duration"]);
}
