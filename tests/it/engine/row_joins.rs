//! Joins by a filter from each row. The property tests cover closures among other steps and writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

use rilldb::{Join, field};

use super::*;

fn partner_ids(row: &Document) -> Value {
    row.get("flats").unwrap().items().map(|flat| flat.get("_id").unwrap().to_value()).collect()
}

#[test]
fn a_json_filter_takes_the_rows_values_as_literals() {
    let db = Database::memory();
    let flats = json!([
        {"_id": 1, "price": 10, "town": "Rome", "tags": ["a", "b"], "rooms": [{"size": 5}]},
        {"_id": 2, "price": 20, "town": "oslo", "tags": ["b"], "rooms": [{"size": 30}]},
        {"_id": 3, "price": 30},
    ]);
    filled(&db, "flats", flats);
    let buyer = json!({"most": 20, "town": "Oslo", "wants": ["a", "b"], "odd": {"$ne": 0}});
    let buyers = filled(&db, "buyers", json!([buyer]));
    let row = |path: &str| json!({"$row": path});
    let joined = |mut join: Value| {
        (join["from"], join["many"]) = ("flats".into(), true.into());
        buyers.find(json!({})).join(Join::from_json(&db, &join)).all()
    };
    for (filter, expected) in [
        (json!({"price": row("most")}), json!([2])),
        (json!({"price": {"$lte": row("most"), "$gt": 10}}), json!([2])),
        (json!({"price": {"$between": [15, row("most")]}}), json!([2])),
        (json!({"price": {"$in": [30, row("most")]}}), json!([2, 3])),
        (json!({"price": {"$not": {"$lt": row("most")}}, "tags": "b"}), json!([2])),
        (json!({"tags": {"$all": row("wants")}}), json!([1])),
        (json!({"tags": {"$nin": row("wants")}}), json!([3])),
        (json!({"rooms": {"$elemMatch": {"size": {"$gt": row("most")}}}}), json!([2])),
        (json!({"$or": [{"town": row("missing")}, {"price": {"$lt": row("most")}}]}), json!([1])),
        (json!({"price": row("odd")}), json!([])),
        (json!({"town": row("town")}), json!([])),
    ] {
        assert_eq!(
            partner_ids(&joined(json!({"filter": filter})).unwrap()[0]),
            expected,
            "{filter}"
        );
    }
    let without_case = json!({"filter": {"town": row("town")}, "collation": "ignore-case"});
    assert_eq!(partner_ids(&joined(without_case).unwrap()[0]), json!([2]));
    let with_keys =
        json!({"local": "wants", "foreign": "tags", "filter": {"price": {"$ne": row("most")}}});
    assert_eq!(partner_ids(&joined(with_keys).unwrap()[0]), json!([1]));

    for (filter, words) in [
        (json!({"town": {"$regex": row("town")}}), "cannot stand there in `$regex`"),
        (json!({"town": {"name": row("town")}}), "`$row` cannot stand there"),
        (json!({"town": {"$row": 1}}), "takes the path"),
        (json!({"town": row("town"), "price": {"$gtt": 1}}), "did you mean `$gt`"),
        (json!({"price": 1}), "`local` is missing"),
    ] {
        assert_says(joined(json!({"filter": filter})).unwrap_err(), &[words]);
    }
}

#[test]
fn a_change_among_the_partners_joins_only_the_rows_that_it_concerns_again() {
    let db = Database::memory();
    let flats = db.collection("flats");
    let buyers =
        filled(&db, "buyers", (0..100).map(|n| json!({"_id": n, "from": n * 10})).collect());
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let in_range = Join::many_where(&flats, move |buyer| {
        counter.fetch_add(1, Relaxed);
        let from = buyer.get("from").unwrap().as_i64().unwrap();
        json!({"price": {"$gte": from, "$lt": from + 10}})
    });
    let mut live = watch(buyers.find(json!({})).join(in_range));
    ok(flats.insert(json!({"_id": 1, "price": 75})));
    ok(flats.update_one(json!({}), json!({"$set": {"price": 85}})));
    live.try_recv().unwrap();
    assert_eq!([7, 8].map(|at| partner_ids(&live.rows()[at])), [json!([]), json!([1])]);
    assert_eq!(calls.load(Relaxed), 100 + 1 + 2);
}

#[test]
fn each_rows_copy_of_a_large_filter_counts_against_the_budget() {
    let db = Database::memory();
    let buyers = filled(&db, "buyers", (0..100).map(|n| json!({"n": n})).collect());
    let budget = || rilldb::Budget::new(Duration::from_secs(600)).max_bytes(100_000);
    let run = |prices: usize| {
        let filter = json!({"n": {"$row": "n"}, "price": {"$nin": Vec::from_iter(0..prices)}});
        let join = Join::from_json(&db, &json!({"from": "flats", "filter": filter}));
        buyers.find(json!({})).join(join).budget(&budget()).all()
    };
    assert!(run(1).is_ok());
    assert_eq!(run(1000).unwrap_err().kind(), rilldb::ErrorKind::Limit);
}

#[test]
fn a_filter_from_the_row_follows_the_clock() {
    let db = Database::memory();
    let (buyers, flats) =
        (filled(&db, "buyers", json!([{"town": "Rome"}])), db.collection("flats"));
    let filter = json!({"town": {"$row": "town"}, "free": {"$lte": {"$now": "0s"}}});
    let join = Join::from_json(&db, &json!({"from": "flats", "many": true, "filter": filter}));
    let mut live = watch(buyers.find(json!({})).join(join));
    let soon = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64 + 200;
    ok(flats.insert(json!({"_id": 1, "town": "Rome", "free": soon})));
    wait_until(|| live.try_recv().is_some());
    assert_eq!(partner_ids(&live.rows()[0]), json!([1]));
}

#[test]
fn a_filter_from_the_row_learns_nothing_of_hidden_fields() {
    let (db, docs) = modelled(Model::new().hidden("pin"));
    ok(docs.insert(json!({"_id": 1, "pin": 7})));
    let guesses = filled(&db, "guesses", json!([{"_id": 1, "guess": 7}]));
    let run = |join| guesses.find(json!({})).join(join).all();
    assert_says(run(Join::one_where(&docs, |_| field("pin").eq(7))).unwrap_err(), &["hidden"]);
    let probing = json!({"from": "docs", "filter": {"pin": {"$row": "guess"}}});
    assert_says(run(Join::from_json(&db, &probing)).unwrap_err(), &["hidden"]);
    let anywhere = |from| run(Join::one_where(from, |_| json!({"$anywhere": {"pin": 7}}))).unwrap();
    assert!(anywhere(&docs)[0].get("docs").unwrap().is_null());
    assert!(anywhere(&docs.with_hidden())[0].get("docs.pin").is_some());
}
