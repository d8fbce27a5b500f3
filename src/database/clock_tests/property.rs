//! Random writes and moves of the clock under random live queries, against the naive model.

use std::time::Duration;

use fastrand::Rng;

use super::naive::{self, Query};
use super::{HOUR, at_noon};
use crate::live::Clock;
use crate::{Database, Diff, Document, Id, Live, Value, block_on, json};

#[path = "../../../tests/it/seeds.rs"]
mod seeds;

struct Watcher {
    query: Query,
    live: Live,
    mirror: Vec<Document>,
}

impl Watcher {
    fn new(db: &Database, query: Query) -> Self {
        let mut live = query.cursor(db).debounce(Duration::ZERO).live().unwrap();
        assert!(matches!(live.try_recv().unwrap().diffs(), [Diff::Reset { .. }]));
        Self { query, mirror: live.rows().to_vec(), live }
    }

    fn expect(&mut self, log: &[Value], now: i64) {
        while let Some(batch) = self.live.try_recv() {
            let resets = batch.diffs().iter().any(|diff| matches!(diff, Diff::Reset { .. }));
            assert!(!resets && !batch.diffs().is_empty(), "{batch:?}");
            batch.apply(&mut self.mirror);
        }
        let shown: Vec<_> = self.mirror.iter().map(Document::to_value).collect();
        assert_eq!(shown, self.query.answer(log, now), "at {now}: {:?}", self.query);
    }
}

/// One transaction that stores or removes a few rows.
fn write(rng: &mut Rng, db: &Database, log: &mut Vec<Value>, now: i64) {
    let transaction = db.transaction(|tx| {
        for _ in 0..rng.u8(1..4) {
            let id = rng.u8(..24);
            let position = log.iter().position(|row| row["_id"] == id);
            if let Some(position) = position.filter(|_| rng.u8(..3) == 0) {
                tx.collection("log").remove_one(json!({"_id": id}))?;
                log.remove(position);
                continue;
            }
            let row = naive::row(rng, id, now);
            match position {
                Some(position) => {
                    tx.collection("log").update_one(json!({"_id": id}), &row)?;
                    log[position] = row;
                }
                None => {
                    tx.collection("log").insert(&row)?;
                    log.push(row);
                }
            }
        }
        Ok(())
    });
    block_on(transaction).unwrap();
}

fn reorder(rng: &mut Rng, db: &Database, log: &mut Vec<Value>) {
    if log.len() < 2 {
        return;
    }
    let row = log.remove(rng.usize(..log.len()));
    let position = rng.usize(..log.len());
    let before = Id::from(&log[position]["_id"]);
    block_on(db.collection("log").move_before(&row["_id"], Some(before))).unwrap();
    log.insert(position, row);
}

fn play(rng: &mut Rng) {
    let (db, clock) = at_noon();
    let mut log = Vec::new();
    if rng.bool() {
        block_on(db.collection("log").create_index(rng.choice(["at", "route"]).unwrap())).unwrap();
    }
    (0..rng.u8(..20)).for_each(|_| write(rng, &db, &mut log, clock.now()));
    // Edges are at whole seconds or a millisecond after, and the alarm may take those as one.
    clock.pass(500);
    let mut watchers: Vec<_> = (0..12).map(|_| Watcher::new(&db, Query::random(rng))).collect();
    for _ in 0..120 {
        let chosen = rng.usize(..watchers.len());
        match rng.u8(..16) {
            0..5 => clock.pass(rng.i64(1..6) * 1000),
            5 => {
                clock.jump(rng.choice([-HOUR, -20_000, -1000, 1000, 15_000, HOUR]).unwrap());
                clock.pass(2000);
            }
            // To an edge or just beside it, where a write shows the result at once.
            6 | 7 => {
                let jump = rng.i64(-3..3) * 1000 + 500 + rng.i64(-1..=1);
                clock.jump(jump);
                block_on(db.collection("other").insert(json!({}))).unwrap();
                write(rng, &db, &mut log, clock.now());
                watchers.iter_mut().for_each(|watcher| watcher.expect(&log, clock.now()));
                clock.jump(-jump);
                clock.pass(2000);
            }
            8 => watchers[chosen] = Watcher::new(&db, watchers[0].query.clone()),
            9 => {
                let Watcher { query, live, .. } = &mut watchers[chosen];
                *query = Query::random(rng);
                live.requery(&query.cursor(&db).debounce(Duration::ZERO)).unwrap();
            }
            10 => {
                let Watcher { query, live, .. } = &mut watchers[chosen];
                (query.skip, query.limit) = (rng.usize(..4), rng.usize(..8));
                live.set_window(query.skip, query.limit).unwrap();
            }
            11 => reorder(rng, &db, &mut log),
            _ => write(rng, &db, &mut log, clock.now()),
        }
        // The later a watcher is in the list, the more seldom it reads.
        for (nth, watcher) in watchers.iter_mut().enumerate() {
            if rng.usize(..=nth / 4 * 3) == 0 {
                watcher.expect(&log, clock.now());
            }
        }
    }
}

#[test]
fn replayed_diffs_equal_a_naive_query_as_time_passes_sleeps_and_jumps() {
    for seed in seeds::seeds(8) {
        println!("seed {seed}");
        play(&mut Rng::with_seed(seed));
    }
}
