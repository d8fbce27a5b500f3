//! What a live cursor promises.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use futures::StreamExt;
use rilldb::{Collection, Database, Diff, ErrorKind, Filter, NoticeKind, block_on, json};

use super::{assert_says, diffs, filled, holding, ok, refused, wait_until, watch};

const HOUR: Duration = Duration::from_secs(3600);

fn numbered(db: &Database, count: i32) -> Collection {
    filled(db, "docs", (0..count).map(|n| json!({"_id": n, "n": n})).collect())
}

fn set(docs: &Collection, id: i32, n: i32) {
    ok(docs.update_one(json!({"_id": id}), json!({"$set": {"n": n}})));
}

/// Counts how often it was asked.
fn counting(calls: &Arc<AtomicUsize>) -> Filter {
    let calls = Arc::clone(calls);
    Filter::matching(move |_| calls.fetch_add(1, SeqCst) < usize::MAX)
}

#[test]
fn no_write_is_lost_or_repeated_when_it_races_with_subscribing() {
    let (docs, start) = (numbered(&Database::memory(), 200), Barrier::new(2));
    for round in 0..60 {
        let cursor = docs.find(json!({"n": {"$gte": round}})).sort("-n").debounce(Duration::ZERO);
        let mut live = std::thread::scope(|scope| {
            scope.spawn(|| {
                start.wait();
                (0..5).for_each(|_| drop(ok(docs.insert(json!({"n": 100 + round})))));
            });
            start.wait();
            cursor.live().unwrap()
        });
        let mut mirror = Vec::new();
        std::iter::from_fn(|| live.try_recv()).for_each(|batch| batch.apply(&mut mirror));
        assert_eq!(mirror, cursor.all().unwrap());
    }
}

#[test]
fn deleting_a_visible_row_pulls_the_next_one_into_the_window() {
    let docs = numbered(&Database::memory(), 4);
    let mut live = watch(docs.find(json!({})).sort("n").limit(2));
    ok(docs.remove_one(json!({"_id": 0})));
    let expected = json!([
        {"op": "remove", "index": 0, "row": {"_id": 0, "n": 0}},
        {"op": "insert", "index": 1, "row": {"_id": 2, "n": 2}},
    ]);
    assert_eq!(diffs(&mut live), expected);
    set(&docs, 3, 9);
    assert_eq!(diffs(&mut live), json!(null));
}

#[test]
fn a_change_before_a_skip_window_shifts_it() {
    let docs = numbered(&Database::memory(), 6);
    let mut live =
        watch(docs.find(json!({})).sort("n").skip(2).limit(2).project(json!({"_id": 1})));
    ok(docs.insert(json!({"n": -1})));
    let expected = json!([
        {"op": "remove", "index": 1, "row": {"_id": 3}}, {"op": "insert", "index": 0, "row": {"_id": 1}},
    ]);
    assert_eq!(diffs(&mut live), expected);
}

#[test]
fn rows_that_swap_order_move_though_their_projected_fields_are_the_same() {
    let docs = holding(json!([{"_id": 0, "n": 0, "s": "same"}, {"_id": 1, "n": 5, "s": "same"}]));
    let mut live = watch(docs.find(json!({})).sort("n").project(json!({"_id": 0, "s": 1})));
    set(&docs, 0, 4);
    assert_eq!(diffs(&mut live), json!(null));
    set(&docs, 0, 6);
    assert_eq!(diffs(&mut live), json!([{"op": "move", "from": 0, "to": 1}]));
    assert_eq!(live.id_at(0), Some(1.into()));
}

#[test]
fn a_reset_comes_again_only_when_most_of_a_large_result_was_replaced() {
    let docs = numbered(&Database::memory(), 1200);
    let mut live = watch(docs.find(json!({})).sort("n"));
    ok(docs.update_many(json!({"n": {"$lt": 300}}), json!({"$inc": {"n": 5000}})));
    assert_eq!(live.try_recv().unwrap().diffs().len(), 600);
    ok(docs.update_many(json!({}), json!({"$mul": {"n": -1}})));
    assert!(matches!(live.try_recv().unwrap().diffs(), [Diff::Reset { .. }]));
    assert_eq!(live.rows(), docs.find(json!({})).sort("n").all().unwrap());
}

#[test]
fn changes_within_the_window_gather_until_the_batch_is_full() {
    let docs = numbered(&Database::memory(), 4);
    let mut live = docs.find(json!({})).debounce(HOUR).batch_size(3).live().unwrap();
    live.try_recv().unwrap();
    let sizes: Vec<_> = (0..4)
        .map(|id| {
            set(&docs, id, 9);
            live.try_recv().map(|batch| batch.diffs().len())
        })
        .collect();
    assert_eq!(sizes, [Some(1), None, None, Some(3)]);
}

#[test]
fn a_held_batch_arrives_by_itself_with_no_runtime() {
    let docs = numbered(&Database::memory(), 2);
    let mut live = docs.find(json!({})).debounce(Duration::from_millis(20)).live().unwrap();
    live.try_recv().unwrap();
    for id in 0..2 {
        set(&docs, id, 9);
        assert_eq!(block_on(live.recv()).unwrap().seq(), 2 + id as u64);
    }
}

#[test]
fn the_wake_callback_has_run_when_a_write_returns_and_may_use_the_database() {
    let db = Database::memory();
    let (docs, log) = (numbered(&db, 1), db.collection("log"));
    let mut live = watch(docs.find(json!({})));
    live.wake_with(move || drop(ok(log.insert(json!({})))));
    set(&docs, 0, 1);
    assert_eq!(db.collection("log").find(json!({})).count().unwrap(), 1);
}

#[test]
fn a_stalled_reader_gets_one_small_batch_and_the_final_state_at_close() {
    let db = Database::memory();
    let docs = numbered(&db, 1);
    let mut live = docs.find(json!({})).debounce(HOUR).live().unwrap();
    live.try_recv().unwrap();
    for n in 1..=1500 {
        set(&docs, 0, n);
        ok(docs.remove_one(ok(docs.insert(json!({})))));
    }
    ok(db.close());
    assert_eq!(
        diffs(&mut live),
        json!([{"op": "update", "index": 0, "row": {"_id": 0, "n": 1500}}])
    );
    assert!(block_on(live.recv()).is_none());
    assert_eq!(refused(docs.clear()).kind(), ErrorKind::Closed);
}

#[test]
fn scrolling_and_searching_give_diffs_where_the_results_overlap() {
    let docs = numbered(&Database::memory(), 9);
    let query = |filter| docs.find(filter).sort("n").limit(3).project(json!({"_id": 1}));
    let mut live = watch(query(json!({})));
    live.set_window(1, 3).unwrap();
    let expected = json!([
        {"op": "remove", "index": 0, "row": {"_id": 0}}, {"op": "insert", "index": 2, "row": {"_id": 3}},
    ]);
    assert_eq!(diffs(&mut live), expected);
    assert!(live.requery(&query(json!({"$bad": 1}))).is_err());
    live.requery(&query(json!({"n": {"$in": [1, 3]}}))).unwrap();
    assert_eq!(diffs(&mut live), json!([{"op": "remove", "index": 1, "row": {"_id": 2}}]));
}

#[test]
fn counts_first_rows_documents_and_reductions_stay_current() {
    let db = Database::memory();
    let docs = numbered(&db, 3);
    let (large, n) = (docs.find(json!({"n": {"$gte": 1}})).sort("-n"), |doc: &rilldb::Document| {
        doc.get("n").unwrap().as_i64().unwrap()
    });
    let (mut count, mut first, mut one) =
        (large.live_count().unwrap(), large.live_first().unwrap(), docs.live_get(1).unwrap());
    let mut sum = large
        .live_reduce(0, move |sum, doc| *sum += n(doc), move |sum, doc| *sum -= n(doc))
        .unwrap();
    assert_eq!((count.try_recv(), sum.try_recv()), (Some(2), Some(3)));
    set(&docs, 2, 7);
    assert_eq!((count.try_recv(), sum.try_recv()), (None, Some(8)));
    ok(docs.remove_one(json!({"_id": 1})));
    db.read_together((&mut count, &mut first, &mut one, &mut sum)).unwrap();
    assert_eq!(
        (count.get(), first.get().as_ref().map(n), one.get(), sum.get()),
        (&1, Some(7), &None, &7)
    );
}

#[test]
fn a_total_read_together_with_its_list_never_disagrees_with_it() {
    let db = Database::memory();
    let docs = db.collection("docs");
    let (mut list, mut total) = (
        docs.find(json!({})).debounce(HOUR).live().unwrap(),
        docs.find(json!({})).live_count().unwrap(),
    );
    std::thread::scope(|scope| {
        scope.spawn(|| (0..500).for_each(|_| drop(ok(docs.insert(json!({}))))));
        while list.rows().len() < 500 {
            db.read_together((&mut list, &mut total)).unwrap();
            assert_eq!(list.rows().len(), *total.get());
        }
    });
    assert!(Database::memory().read_together(&mut list).is_err());
}

#[test]
fn a_write_reaches_only_the_cursors_that_its_values_concern() {
    let (docs, calls) = (numbered(&Database::memory(), 1), Arc::default());
    let terms = |n: i32| [json!(n), json!({"$in": [n, -n]}), json!({"$gte": n, "$lt": n + 1})];
    let filters = (1..=300).flat_map(terms).map(|term| counting(&calls).and(json!({"n": term})));
    let mut cursors: Vec<_> = filters.map(|filter| watch(docs.find(filter))).collect();
    calls.store(0, SeqCst);
    ok(docs.insert(json!({"n": 7})));
    assert_eq!(calls.load(SeqCst), 3);
    assert_eq!(cursors.iter_mut().filter_map(|live| live.try_recv()).count(), 3);
}

#[test]
fn identical_cursors_share_their_work_and_skip_fields_that_they_do_not_read() {
    let (docs, calls) = (numbered(&Database::memory(), 50), Arc::default());
    let cursor = docs.find(counting(&calls));
    let cursors: Vec<_> = (0..20).map(|_| watch(cursor.clone())).collect();
    ok(docs.insert(json!({})));
    assert_eq!(calls.load(SeqCst), 51);
    drop(cursors);

    let (mut narrow, woken) =
        (watch(docs.find(json!({})).project(json!({"n": 1}))), Arc::clone(&calls));
    narrow.wake_with(move || woken.store(0, SeqCst));
    ok(docs.update_many(json!({}), json!({"$set": {"other": 1}})));
    assert_eq!(calls.load(SeqCst), 51);
}

#[test]
fn a_panic_in_a_closure_ends_that_subscription_with_a_notice_and_nothing_else() {
    let db = Database::memory();
    let (docs, mut notices) = (db.collection("docs"), db.notices());
    let mut doomed = watch(docs.find(Filter::matching(|_| panic!("in the filter"))));
    let (mut woken, mut healthy) = (watch(docs.find(json!({}))), watch(docs.find(json!({}))));
    woken.wake_with(|| panic!("in the waker"));
    ok(docs.insert(json!({})));
    assert!(block_on(doomed.recv()).is_none() && healthy.try_recv().is_some());
    assert_says(doomed.error().unwrap(), &["in the filter"]);
    for place in ["in the filter", "in the waker"] {
        let notice = notices.try_recv().unwrap();
        assert_eq!(notice.kind(), NoticeKind::SubscriberFailed);
        assert_says(notice, &[place]);
    }
    ok(docs.insert(json!({})));
    wait_until(|| healthy.try_recv().is_some());
}

async fn follow_a_writer_task() {
    let db = Database::memory();
    let docs = db.collection("docs");
    let live = docs.find(json!({})).live().unwrap();
    let writer = tokio::spawn(async move {
        for _ in 0..300 {
            docs.insert(json!({})).await?;
            db.transaction(|tx| tx.collection("docs").insert(json!({}))).await?;
            tokio::task::yield_now().await;
        }
        db.close().await
    });
    let mut mirror = Vec::new();
    live.collect::<Vec<_>>().await.iter().for_each(|batch| batch.apply(&mut mirror));
    writer.await.unwrap().unwrap();
    assert_eq!(mirror.len(), 600);
}

#[tokio::test]
async fn it_works_on_a_single_threaded_runtime() {
    follow_a_writer_task().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn it_works_on_a_multi_threaded_runtime() {
    follow_a_writer_task().await;
}
