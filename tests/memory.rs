//! Memory is given back. This is a binary of its own, with one test, because it counts every
//! allocation in the process.

use std::alloc::System;
use std::time::Duration;

use rilldb::{Database, Group, Join, block_on, json};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn bytes_in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

#[test]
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
