//! Sorting by a comparator. The property tests cover it among other steps and writes.

use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;
use parking_lot::Mutex;

use super::*;

fn by_n(a: &Document, b: &Document) -> Ordering {
    let n = |row: &Document| row.get("n").unwrap().as_i64();
    n(a).cmp(&n(b))
}

#[test]
fn the_last_sort_counts_and_ties_keep_file_order() {
    let docs = holding(json!([{"_id": 3, "n": 1}, {"_id": 1, "n": 2}, {"_id": 2, "n": 1}]));
    let all = || docs.find(json!({}));
    assert_eq!(ids(all().sort("_id").sort_with(by_n)), json!([3, 2, 1]));
    assert_eq!(ids(all().sort_with(by_n).sort("missing")), json!([3, 1, 2]));
    assert_eq!(ids(all().sort_with(by_n).map(|_| json!({})).skip(1)), json!([2, 1]));
}

#[test]
fn rows_that_keep_arriving_at_one_place_cost_one_diff_and_few_comparisons_each() {
    let docs = holding(json!([{"_id": -1, "n": -9999}, {"_id": -2, "n": 9999}]));
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let cursor = docs.find(json!({})).sort_with(move |a, b| {
        counter.fetch_add(1, Relaxed);
        by_n(a, b)
    });
    let (mut live, mut seldom) = (watch(cursor.clone()), watch(cursor.skip(400).limit(200)));
    // From both sides towards the middle.
    for step in 0..1000_usize {
        let n = (1000 - step as i64) * if step.is_multiple_of(2) { -1 } else { 1 };
        let row = json!({"_id": step, "n": n});
        ok(docs.insert(&row));
        let index = 1 + step.div_ceil(2);
        assert_eq!(diffs(&mut live), json!([{"op": "insert", "index": index, "row": row}]));
    }
    assert!(calls.load(Relaxed) < 2 * 1000 * 11, "{calls:?}");
    seldom.try_recv().unwrap();
    assert_eq!(seldom.rows(), &docs.find(json!({})).sort("n").all().unwrap()[400..600]);
}

#[test]
fn a_comparator_that_contradicts_itself_loses_and_repeats_no_row() {
    let docs = holding((0..300).map(|n| json!({"_id": n, "n": n})).collect());
    let answers = Mutex::new(Rng::with_seed(1));
    let cursor = docs.find(json!({})).sort_with(move |_, _| answers.lock().i8(-1..=1).cmp(&0));
    let (mut live, mut top) = (watch(cursor.clone()), watch(cursor.clone().limit(10)));
    let mut rng = Rng::with_seed(2);
    for step in 300..500 {
        let some = json!({"_id": {"$mod": [40, rng.u8(..40)]}});
        match rng.u8(..20) {
            0 => drop(ok(docs.remove_many(some))),
            1..10 => drop(ok(docs.update_many(some, json!({"$inc": {"n": 1}})))),
            _ => drop(ok(docs.insert(json!({"_id": step, "n": 0})))),
        }
        live.try_recv();
        top.try_recv();
        assert_eq!(top.rows().len(), 10);
    }
    for mut shown in [live.rows().to_vec(), cursor.all().unwrap()] {
        shown.sort_by_key(Document::id);
        assert_eq!(shown, docs.find(json!({})).all().unwrap());
    }
}
