//! Heavy queries: they can be stopped, and they hold up no writer.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use futures::FutureExt;
use rilldb::{
    Budget, Collection, Cursor, Database, ErrorKind, Expr, Filter, Group, Join, Model, Result,
    Value, block_on, json,
};

use super::{received, while_locked};
use crate::engine::{
    assert_says, contents, filled, holding, modelled, ok, refused, rows, values, watch,
};

const ROWS: usize = 2000;

fn numbered(db: &Database) -> Collection {
    filled(db, "docs", (0..ROWS).map(|n| json!({"_id": n, "n": n})).collect())
}

/// It takes far more than a millisecond over all rows, and matches none.
fn heavy() -> Value {
    json!({"$or": Vec::from_iter((0..700).map(|n| json!({"n": {"$lt": -n}})))})
}

const READS: [fn(Cursor) -> Result<()>; 9] = [
    |cursor| cursor.all().map(drop),
    |cursor| cursor.first().map(drop),
    |cursor| cursor.count().map(drop),
    |cursor| cursor.exists().map(drop),
    |cursor| cursor.sort("-n").page(2, 10).map(drop),
    |cursor| cursor.distinct("n").map(drop),
    |cursor| cursor.group(Group::by("n").count("rows")).all().map(drop),
    |cursor| cursor.limit(5).live().map(drop),
    |cursor| cursor.live_count().map(drop),
];

#[test]
fn every_read_fails_when_its_time_is_up_and_never_gives_a_part() {
    let docs = numbered(&Database::memory());
    for read in READS {
        let budget = Budget::new(Duration::from_micros(500));
        let error = read(docs.find(heavy()).budget(&budget)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::OverBudget);
        assert_says(error, &["500µs"]);
        assert!(docs.find(json!({"_id": 1})).budget(&budget).first().is_err(), "it is used up");
        read(docs.find(json!({})).budget(&Budget::new(Duration::MAX))).unwrap();
    }
}

#[test]
fn cancelling_stops_every_step_of_a_query_at_once() {
    type Tick = Arc<dyn Fn() + Send + Sync>;
    fn ticking(tick: Tick) -> Filter {
        Filter::matching(move |_| {
            tick();
            true
        })
    }
    let docs = numbered(&Database::memory());
    let queries: [fn(&Collection, Tick) -> Cursor; 4] = [
        |docs, tick| docs.find(ticking(tick)),
        |docs, tick| docs.find(json!({})).map(move |_| json!(tick())),
        |docs, tick| docs.find(json!({})).sort_by(move |_| json!(tick())),
        |docs, tick| docs.find(json!({})).join(Join::one(docs, "n", "_id").filter(ticking(tick))),
    ];
    for query in queries {
        for run in [READS[0], |cursor: Cursor| cursor.live().map(drop)] {
            let budget = Budget::new(Duration::MAX);
            let calls = Arc::new(AtomicUsize::new(0));
            let (counter, canceller) = (Arc::clone(&calls), budget.clone());
            let tick = Arc::new(move || {
                if counter.fetch_add(1, SeqCst) == 100 {
                    canceller.cancel();
                }
            });
            let error = run(query(&docs, tick).budget(&budget)).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Cancelled);
            assert!(calls.load(SeqCst) <= 101 + 64, "{calls:?}");
        }
    }
}

#[test]
fn a_subscription_outlasts_its_budget() {
    let docs = numbered(&Database::memory());
    let budget = Budget::new(Duration::MAX);
    let mut live = watch(docs.find(json!({"n": -1})).budget(&budget));
    budget.cancel();
    ok(docs.insert(json!({"n": -1})));
    assert!(live.try_recv().is_some() && live.rows().len() == 1);
}

#[test]
fn a_bulk_write_searches_and_runs_out_while_another_has_the_lock() {
    let db = Database::memory();
    let docs = numbered(&db);
    let brief = || Budget::new(Duration::from_micros(500));
    let set = json!({"$set": {"n": 0}});
    while_locked(&db, || {
        for write in [
            docs.update_many(heavy(), &set).budget(&brief()).upsert().into_future(),
            docs.update_one(heavy(), &set).budget(&brief()).into_future(),
            docs.remove_many(heavy()).budget(&brief()).into_future(),
        ] {
            assert_eq!(write.now_or_never().unwrap().unwrap_err().kind(), ErrorKind::OverBudget);
        }
    });
    assert_eq!(db.seq(), 1);
}

#[test]
fn a_write_that_is_cancelled_while_it_waits_writes_nothing() {
    let db = Database::memory();
    let docs = numbered(&db);
    let budget = Budget::new(Duration::MAX);
    let mut write = docs.clear().budget(&budget).into_future();
    while_locked(&db, || {
        assert!((&mut write).now_or_never().is_none());
        budget.cancel();
    });
    assert_eq!(refused(write).kind(), ErrorKind::Cancelled);
    assert_eq!(db.seq(), 1);
}

#[test]
fn a_closure_in_a_writes_filter_can_be_cancelled_too() {
    let docs = numbered(&Database::memory());
    let budget = Budget::new(Duration::MAX);
    let canceller = budget.clone();
    let filter = Filter::matching(move |_| {
        canceller.cancel();
        true
    });
    assert_eq!(refused(docs.remove_many(filter).budget(&budget)).kind(), ErrorKind::Cancelled);
    assert_eq!(docs.find(json!({})).count().unwrap(), ROWS);
}

/// The bulk write searches before `meanwhile` commits, and commits after it.
#[test]
fn a_search_outside_the_lock_gives_what_one_inside_would() {
    for seed in crate::seeds::seeds(60) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let start: Value = (0..100).map(|n| json!({"_id": n, "n": rng.u8(..30)})).collect();
        let (early, serial) = (Database::memory(), Database::memory());
        let (docs, model) = (filled(&early, "docs", start.clone()), filled(&serial, "docs", start));
        if rng.bool() {
            ok(docs.create_index("n"));
        }
        let filter = match rng.u8(..3) {
            0 => json!({"n": rng.u8(..30), "_id": {"$gte": 0}}),
            1 => json!({"$or": [{"n": {"$lt": rng.u8(..5)}}, {"n": 29}]}),
            _ => json!({"n": {"$gt": 20}, "other": {"$exists": false}}),
        };
        let (set, kind) = (json!({"$set": {"hit": true}}), rng.u8(..4));
        let mut write = match kind {
            0 => docs.update_many(&filter, &set).into_future(),
            1 => docs.update_one(&filter, &set).into_future(),
            2 => docs.remove_many(&filter).into_future(),
            _ => docs.remove_one(&filter).into_future(),
        };
        while_locked(&early, || {
            for _ in 0..rng.u8(..40) {
                let step = rng.u64(..);
                meanwhile(&docs, &filter, step);
                meanwhile(&model, &filter, step);
            }
            assert!((&mut write).now_or_never().is_none());
        });
        let expected = ok(serial.transaction(|tx| match kind {
            0 => tx.collection("docs").update_many(&filter, &set),
            1 => tx.collection("docs").update_one(&filter, &set),
            2 => tx.collection("docs").remove_many(&filter),
            _ => tx.collection("docs").remove_one(&filter),
        }));
        assert_eq!(format!("{:?}", ok(write)), format!("{expected:?}"), "seed {seed}");
        assert_eq!(contents(&docs), contents(&model), "seed {seed}");
    }
}

fn meanwhile(docs: &Collection, filter: &Value, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (id, n) = (rng.i32(0..110), rng.u8(..30));
    match rng.u8(..8) {
        0 => docs.save(json!({"_id": id, "n": n})).detach(),
        1 => docs.remove_one(json!({"_id": id})).detach(),
        2 => docs.update_one(json!({"_id": id}), json!({"$set": {"other": n}})).detach(),
        3 => docs.update_many(json!({"n": n}), json!({"$set": {"unread": id}})).detach(),
        4 => docs.move_before(id, Some(rng.i32(0..5).into())).detach(),
        5 => docs.update_one(filter, json!({"$set": {"n": n}})).detach(),
        6 => docs.update_many(json!({"_id": {"$lt": id}}), json!({"$inc": {"n": 1}})).detach(),
        _ => docs.move_before(id, None).detach(),
    }
}

#[test]
fn writes_go_on_while_a_live_query_scans_and_while_it_catches_up() {
    let db = Database::memory();
    let docs = numbered(&db);
    let (paused, is_paused) = mpsc::channel();
    let (resume, resumed) = mpsc::channel();
    let resumed = Mutex::new(resumed);
    let calls = AtomicUsize::new(0);
    // It stops once in the scan, and once among the rows that changed during that.
    let slow = Filter::matching(move |doc| {
        if [10, ROWS + 10].contains(&calls.fetch_add(1, SeqCst)) {
            paused.send(()).unwrap();
            received(&resumed.lock().unwrap())
        }
        doc.get("n").and_then(|n| n.as_u64()).is_some_and(|n| n % 3 == 0)
    });
    let cursor = docs.find(slow).sort("-n").project(json!({"n": 1}));
    let live = std::thread::scope(|scope| {
        let starting = scope.spawn(|| watch(cursor.clone()));
        for _ in 0..2 {
            received(&is_paused);
            block_on(docs.update_many(json!({}), json!({"$inc": {"n": 1}}))).unwrap();
            resume.send(()).unwrap();
        }
        starting.join().unwrap()
    });
    assert_eq!(json!(values(live.rows())), rows(&cursor));
}

fn long_row() -> Value {
    json!({"_id": 1, "items": Vec::from_iter((0..100_000).map(|n| json!({"a": n})))})
}

/// Over the items of [`long_row`], these take hours in a test build.
fn many_terms(joined_by: &str, path: &str, comparison: &str) -> Value {
    json!({joined_by: Vec::from_iter((1..20_000).map(|n| json!({path: {comparison: -n}})))})
}

fn brief() -> Budget {
    Budget::new(Duration::from_millis(5))
}

#[test]
fn a_filter_is_stopped_inside_one_document() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([long_row()]));
    let item_test = json!({"items": {"$elemMatch": many_terms("$or", "a", "$lt")}});
    for filter in [
        many_terms("$or", "items.a", "$lt"),
        many_terms("$nor", "items.a", "$lt"),
        many_terms("$and", "items.a", "$ne"),
        item_test.clone(),
    ] {
        for read in READS {
            let error = read(docs.find(&filter).budget(&brief())).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::OverBudget);
        }
        while_locked(&db, || {
            let removal = docs.remove_many(&filter).budget(&brief()).into_future();
            assert_eq!(removal.now_or_never().unwrap().unwrap_err().kind(), ErrorKind::OverBudget);
        });
    }
    let projected = docs.find(json!({})).project(item_test).budget(&brief());
    assert_eq!(projected.all().unwrap_err().kind(), ErrorKind::OverBudget);
}

#[test]
fn a_subscription_that_a_commit_costs_too_much_ends_alone() {
    let docs = Database::memory().collection("docs");
    let budget = || Budget::new(Duration::from_millis(500));
    let mut costly = watch(docs.find(many_terms("$nor", "items.a", "$lt")).budget(&budget()));
    let mut cheap = watch(docs.find(json!({})).budget(&budget()));
    ok(docs.insert(long_row()));
    assert!(costly.try_recv().is_none() && cheap.try_recv().is_some());
    assert_eq!(costly.error().unwrap().kind(), ErrorKind::OverBudget);
}

#[test]
fn what_a_query_adds_to_its_rows_is_limited_in_bytes() {
    let row = |id| json!({"_id": id, "same": 1, "t": "x".repeat(10_000), "list": vec![0; 20]});
    let docs = holding((0..20).map(row).collect());
    let limited = |cursor: Cursor| cursor.budget(&Budget::new(Duration::MAX).max_bytes(50_000));
    let (all, one) = (|| docs.find(json!({})), || docs.find(json!({"_id": 0})));
    let names = || (0..20).map(|n| format!("a{n}"));
    let aliases = Value::from_iter(names().map(|name| (name, "$t")));
    for cursor in [
        one().project(aliases.clone()),
        one().project(json!({"list.copy": "$t"})),
        all().project(json!({"a": "$t", "b": "$t"})),
        all().compute("copy", Expr::field("t")),
        one().join(Join::many(&docs, "same", "same")),
        all().join(Join::one(&docs, "same", "_id")),
        one().join(Join::one(&docs, "same", "_id").project(aliases)),
        one().group(names().fold(Group::all(), |group, name| group.max(&name, "t"))),
    ] {
        assert!(cursor.all().is_ok());
        assert_eq!(limited(cursor.clone()).all().unwrap_err().kind(), ErrorKind::Limit);
        assert_eq!(limited(cursor).live().unwrap_err().kind(), ErrorKind::Limit);
    }
    for cursor in [all(), all().project(json!({"same": 0})), all().project(json!({"a": "$t"}))] {
        assert_eq!(limited(cursor.clone()).all().unwrap(), cursor.all().unwrap());
    }
}

#[test]
fn an_update_over_its_budget_is_refused_whole() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([long_row()]));
    let short = filled(&db, "short", (0..100).map(|n| json!({"_id": n, "z": []})).collect());
    let small = || Budget::new(Duration::MAX).max_bytes(1 << 20);
    let pull = json!({"$pull": {"items": many_terms("$or", "a", "$lt")}});
    let fill = json!({"$set": {"items.$[]": "x".repeat(1 << 20)}});
    let pad = || short.update_many(json!({}), json!({"$set": {"z.99999": 1}}));
    for (write, kind) in [
        (docs.update_one(Filter::id(1), pull).budget(&brief()), ErrorKind::OverBudget),
        (docs.update_one(Filter::id(1), fill).budget(&small()), ErrorKind::Limit),
        (pad().budget(&brief()), ErrorKind::OverBudget),
        (pad().budget(&small()), ErrorKind::Limit),
    ] {
        assert_eq!(refused(write).kind(), kind);
    }
    assert_eq!(db.seq(), 2);
}

#[test]
fn storing_an_ordinary_update_does_not_draw_on_its_budget() {
    let time = Duration::from_millis(300);
    let (_db, docs) = modelled(Model::new().before_write(move |write, _| {
        if write.before().is_some() {
            std::thread::sleep(time / 2);
        }
        Ok(())
    }));
    ok(docs.insert_many(vec![json!({}); 4]));
    let update = docs.update_many(json!({}), json!({"$set": {"note": "x".repeat(100)}}));
    assert_eq!(ok(update.budget(&Budget::new(time).max_bytes(0))).modified(), 4);
}
