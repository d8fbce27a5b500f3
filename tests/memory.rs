//! Memory is bounded, and it and threads are given back. This is a binary of its own, with one
//! test, because it counts every allocation in the process.

use std::alloc::System;
use std::any::Any;
use std::time::{Duration, Instant};

use futures::FutureExt;
use rilldb::{Collection, Database, Group, Join, Options, block_on, json};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

#[test]
fn memory_is_bounded_and_given_back() {
    creating_and_dropping_ten_thousand_cursors_returns_memory_to_where_it_began();
    a_page_or_a_count_with_no_index_holds_few_rows();
    changes_to_a_large_document_are_kept_within_bounds_whoever_stalls();
    a_transaction_keeps_no_version_that_it_has_replaced();
    detached_writes_of_every_kind_are_kept_within_their_bound();
    if cfg!(target_os = "linux") {
        idle_databases_hold_no_threads();
    }
}

const MIB: usize = 1 << 20;

fn a_page_or_a_count_with_no_index_holds_few_rows() {
    const DOCS: usize = 40_000;
    let docs = block_on(Options::new().auto_index(false).memory()).unwrap().collection("docs");
    let page = docs.find(json!({"n": {"$ne": 1}})).sort("-n").limit(20).debounce(Duration::ZERO);
    let opened_empty = page.live().unwrap();
    for start in (0..DOCS).step_by(1000) {
        block_on(docs.insert_many((start..start + 1000).map(|n| json!({"n": n})))).unwrap();
    }
    // Holding every match takes over 50 bytes for each.
    let assert_small = |what: &str, holder: Box<dyn Any>| {
        let before = bytes_in_use();
        drop(holder);
        let held = before - bytes_in_use();
        assert!(held < 3 * DOCS, "{what} holds {held} bytes");
    };
    assert_small("a page that has seen every row come", Box::new(opened_empty));
    assert_small("a new page", Box::new(page.live().unwrap()));
    assert_small("a page far down", Box::new(page.clone().skip(DOCS / 2).live().unwrap()));
    assert_small("a count", Box::new(docs.find(json!({"n": {"$ne": 1}})).live_count().unwrap()));
    let mut scrolled = page.live().unwrap();
    for skip in (0..DOCS).step_by(400) {
        scrolled.set_window(skip, 20).unwrap();
        scrolled.try_recv().unwrap();
    }
    assert_small("a page that was scrolled to the end", Box::new(scrolled));
}

/// How many MiB are in use after 80 changes to a document of one, while `stall`'s result lives.
fn kept_beside<S>(stall: impl FnOnce(&Database, &Collection) -> S) -> usize {
    let before = bytes_in_use();
    let db = Database::memory();
    let docs = db.collection("docs");
    block_on(docs.insert(json!({"_id": 1, "text": "x".repeat(MIB)}))).unwrap();
    let _stalled = stall(&db, &docs);
    for _ in 0..80 {
        // A write that is held for a hook stays pending.
        docs.update_one(json!({"_id": 1}), json!({"$inc": {"n": 1}})).into_future().now_or_never();
    }
    bytes_in_use().saturating_sub(before) / MIB
}

fn changes_to_a_large_document_are_kept_within_bounds_whoever_stalls() {
    let alone = kept_beside(|_, _| ());
    let live = kept_beside(|_, docs| docs.find(json!({})).live().unwrap());
    let streams = kept_beside(|db, docs| [db.changes(), db.changes(), docs.changes()]);
    let hook = kept_beside(|db, _| db.on_commit(|_| std::future::pending()).unwrap());
    println!("MiB kept: {alone} alone, {live} by a cursor, {streams} by streams, {hook} by a hook");
    assert!(alone <= 17 && live <= 18 && (64..=66).contains(&streams) && hook <= 35);
}

fn a_transaction_keeps_no_version_that_it_has_replaced() {
    let db = Database::memory();
    block_on(db.collection("docs").insert(json!({"text": "x".repeat(MIB)}))).unwrap();
    let before = bytes_in_use();
    let kept = block_on(db.transaction(|tx| {
        for _ in 0..10 {
            tx.collection("docs").update_one(json!({}), json!({"$inc": {"n": 1}}))?;
        }
        Ok(bytes_in_use().saturating_sub(before) / MIB)
    }));
    assert!(kept.as_ref().is_ok_and(|mib| *mib <= 3), "{kept:?} MiB");
}

fn detached_writes_of_every_kind_are_kept_within_their_bound() {
    let text = "x".repeat(MIB);
    let kinds: [&dyn Fn(&Database); 6] = [
        &|db| db.collection("docs").insert(json!({"text": text})).detach(),
        &|db| db.collection("docs").insert_many([json!({"text": text})]).detach(),
        &|db| db.collection("docs").save(json!({"_id": 1, "text": text})).detach(),
        &|db| db.collection("docs").update_one(json!({}), json!({"$set": {"a": text}})).detach(),
        &|db| db.collection("docs").remove_many(json!({"text": text})).detach(),
        &|db| db.at("/text").set(&text).detach(),
    ];
    for (kind, detach) in kinds.into_iter().enumerate() {
        let db = Database::memory();
        let before = bytes_in_use();
        let waiting = block_on(db.transaction(|_| {
            (0..90).for_each(|_| detach(&db));
            Ok(bytes_in_use().saturating_sub(before) / MIB)
        }));
        assert!(waiting.as_ref().is_ok_and(|mib| *mib <= 84), "kind {kind}: {waiting:?} MiB");
        block_on(db.close()).unwrap();
    }
}

fn idle_databases_hold_no_threads() {
    let busy_once = |_| {
        let db = Database::memory();
        let docs = db.collection("docs");
        let observer = docs.find(json!({})).observe(|_, _| {}).unwrap();
        let hook = db.on_commit(|_| std::future::ready(Ok(()))).unwrap();
        docs.insert(json!({})).detach();
        block_on(docs.insert(json!({}))).unwrap();
        (observer, hook)
    };
    let _open: Vec<_> = (0..200).map(busy_once).collect();
    // The harness's two, the timers', and the runtime for callbacks.
    let deadline = Instant::now() + Duration::from_secs(60);
    while std::fs::read_dir("/proc/self/task").unwrap().count() > 4 {
        assert!(Instant::now() < deadline, "the threads stay");
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn creating_and_dropping_ten_thousand_cursors_returns_memory_to_where_it_began() {
    let db = Database::memory();
    let docs = db.collection("docs");
    block_on(docs.insert_many((0..10).map(|n| json!({"_id": n, "a": n, "b": n % 3})))).unwrap();
    let peak_with = |count: usize| {
        let cursor = |n: usize| match n % 8 {
            0 => docs.find(json!({"a": n})),
            1 => docs.find(json!({"a": {"$gte": n, "$lt": n + 9}})).sort("-a").limit(3),
            2 => docs.find(json!({"a": {"$ne": n}})).group(Group::by("b").max("top", "a")),
            3 => docs.find(json!({})).limit(n).join(Join::many(&docs, "a", "b")),
            4 => docs.find(json!({format!("field{n}"): 1})),
            5 => db.collection(&format!("other{n}")).find(json!({})),
            6 => db.collection(&format!("other{n}")).find(json!({"a": {"$in": []}})),
            _ => docs.find(json!({})),
        };
        let live = |n| cursor(n).debounce(Duration::ZERO).live().unwrap();
        let cursors: Vec<_> = (0..count).map(live).collect();
        let watch = |n| db.at(&format!("/key{n}")).watch::<u8>().unwrap();
        let values: Vec<_> = (0..count / 8).map(watch).collect();
        block_on(docs.update_one(json!({"_id": 1}), json!({"$inc": {"a": 1}}))).unwrap();
        let peak = bytes_in_use();
        drop((cursors, values));
        peak
    };
    // The first round pays for what is set up once.
    peak_with(16);
    let before = bytes_in_use();
    let peak = peak_with(10_000);
    let after = bytes_in_use();
    assert!(peak > before + 1_000_000, "the allocator does not count");
    assert!(after < before + 8192, "{before} bytes before, {peak} at the peak, {after} after");
}
