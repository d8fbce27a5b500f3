//! Random writes under random live queries, against a naive model on plain vectors.
//!
//! `RILLDB_SEEDS=100..2000` runs other seeds than the few that keep `cargo test` quick.

mod naive;
mod pages;
mod random;
mod reshaped;
mod watcher;
mod writes;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use fastrand::Rng;
use rilldb::{Database, Error, Options, Value, Watch, block_on, json};

use super::{rows, values};
use naive::Tables;
use random::{COLLECTIONS, pick};
use watcher::Watcher;

fn for_seeds(count: u64, run: impl Fn(&mut Rng)) {
    for seed in crate::seeds::seeds(count) {
        println!("seed {seed}");
        run(&mut Rng::with_seed(seed));
    }
}

/// One transaction of one step or several, which is sometimes given up.
fn write(rng: &mut Rng, db: &Database, tables: &mut Tables, with_ids: bool) {
    let (mut staged, given_up) = (tables.clone(), rng.u8(..12) == 0);
    let outcome = block_on(db.transaction(|tx| {
        (0..pick(rng, &[1, 1, 1, 2, 6])).for_each(|_| writes::step(rng, tx, &mut staged, with_ids));
        if given_up { Err(Error::custom("given up")) } else { Ok(()) }
    }));
    assert_eq!(outcome.is_err(), given_up, "{outcome:?}");
    if !given_up {
        *tables = staged;
    }
}

fn change_indexes(rng: &mut Rng, db: &Database) {
    let collection = db.collection(pick(rng, &COLLECTIONS));
    match collection.indexes() {
        indexes if indexes.len() > rng.usize(..6) => {
            block_on(collection.drop_index(pick(rng, &indexes))).unwrap()
        }
        _ => block_on(collection.create_index(random::index(rng))).unwrap(),
    }
}

#[track_caller]
/// With sorted keys, which they are not if serde_json's `preserve_order` is on.
fn text(mut value: Value) -> String {
    value.sort_all_objects();
    value.to_string()
}

fn assert_holds(db: &Database, tables: &Tables) {
    assert_eq!(text(db.at("").get().unwrap().unwrap()), text(json!(tables)));
}

fn play(rng: &mut Rng, db: &Database, file: Option<&Path>, with_ids: bool) {
    let mut tables = Tables::new();
    (0..rng.u8(..80)).for_each(|_| write(rng, db, &mut tables, with_ids));
    let mut watchers: Vec<_> = (0..16).map(|_| Watcher::new(db, random::query(rng, 0))).collect();
    for _ in 0..120 {
        let (before, mut changes, at) = (tables.clone(), db.changes(), rng.usize(..watchers.len()));
        match (rng.u8(..20), file) {
            (0 | 1, _) => change_indexes(rng, db),
            (2 | 3, _) => watchers[at].change(rng, db),
            (4, _) => {
                watchers[at] =
                    Watcher::new(db, pick(rng, &[&watchers[0], &watchers[1]]).query.clone())
            }
            (5..10, Some(path)) => {
                block_on(db.save()).unwrap();
                writes::edit(rng, &mut tables, with_ids);
                std::fs::write(path, serde_json::to_string_pretty(&tables).unwrap()).unwrap();
                block_on(db.reload()).unwrap();
            }
            _ => write(rng, db, &mut tables, with_ids),
        }
        assert_holds(db, &tables);
        if let Some(commit) = changes.try_recv().filter(|_| rng.u8(..6) == 0) {
            block_on(db.revert(&commit.unwrap())).unwrap();
            assert_holds(db, &before);
            match changes.try_recv().filter(|_| rng.bool()) {
                Some(undo) => block_on(db.revert(&undo.unwrap())).unwrap(),
                None => tables = before,
            }
            assert_holds(db, &tables);
        }
        // The later a watcher is in the list, the more seldom it reads.
        for (nth, watcher) in watchers.iter_mut().enumerate() {
            if rng.usize(..=nth / 4 * 3) == 0 {
                watcher.catch_up(&tables);
            }
        }
        let query = random::query(rng, 0);
        let (cursor, expected) = (random::cursor(db, &query), query.answer(&tables));
        assert_eq!(cursor.count().unwrap(), expected.len(), "{query:?}");
        assert_eq!(rows(&cursor), json!(expected), "{query:?}");
    }
    block_on(db.clone().close()).unwrap();
    watchers.iter_mut().for_each(|watcher| watcher.catch_up(&tables));
}

fn play_on_a_file(rng: &mut Rng, with_ids: bool) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.json");
    std::fs::write(&path, "{}").unwrap();
    let db = block_on(Options::new().watch(Watch::Off).open(&path)).unwrap();
    play(rng, &db, Some(&path), with_ids);
}

#[test]
fn replayed_diffs_equal_a_naive_query_under_every_kind_of_write() {
    for_seeds(12, |rng| play(rng, &Database::memory(), None, true));
}

#[test]
fn replayed_diffs_equal_a_naive_query_on_rows_without_ids() {
    for_seeds(4, |rng| play(rng, &Database::memory(), None, false));
}

#[test]
fn replayed_diffs_equal_a_naive_query_across_file_edits() {
    for_seeds(3, |rng| play_on_a_file(rng, true));
}

#[test]
fn replayed_diffs_equal_a_naive_query_across_file_edits_without_ids() {
    for_seeds(3, |rng| play_on_a_file(rng, false));
}

#[test]
fn replayed_diffs_equal_a_naive_query_across_file_edits_that_repeat_and_drop_ids() {
    for_seeds(4, |rng| {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("data.json");
        let db = block_on(Options::new().watch(Watch::Off).open(&path)).unwrap();
        (0..4).for_each(|_| change_indexes(rng, &db));
        let mut watchers: Vec<_> =
            (0..12).map(|_| Watcher::new(&db, random::query(rng, 0))).collect();
        let mut tables = Tables::new();
        for _ in 0..80 {
            writes::edit(rng, &mut tables, false);
            for doc in tables.values_mut().flatten().filter_map(Value::as_object_mut) {
                match rng.u8(..30) {
                    0 => drop(doc.insert("_id".into(), rng.i64(0..4).into())),
                    1 | 2 => drop(doc.remove("_id")),
                    _ => {}
                }
            }
            std::fs::write(&path, serde_json::to_string_pretty(&tables).unwrap()).unwrap();
            block_on(db.reload()).unwrap();
            assert_holds(&db, &tables);
            watchers.iter_mut().for_each(|watcher| watcher.catch_up(&tables));
        }
    });
}

#[test]
fn an_index_never_changes_a_result() {
    for_seeds(6, |rng| {
        // Enough rows for the planner to prefer indexes, and for them to span several chunks.
        let docs: Vec<_> = (0..300).map(|_| random::document(rng)).collect();
        let pair = [Database::memory(), Database::memory()];
        pair.iter().for_each(|db| block_on(db.at("/p").set(&docs)).unwrap());
        for _ in 0..150 {
            change_indexes(rng, &pair[1]);
            let (filter, sort) = (random::filter(rng, &["a", "b", "c"]), random::index(rng).keys());
            let (sort, (skip, limit)) = (pick(rng, &["", &sort]), random::window(rng));
            let update = json!({"$set": {"a": random::value(rng, "a")}});
            let [plain, indexed] = pair.each_ref().map(|db| {
                let docs = db.collection("p");
                block_on(docs.update_one(&filter, &update)).unwrap();
                let cursor = docs.find(&filter).sort(sort).skip(skip);
                values(&cursor.limit(limit.unwrap_or(usize::MAX)).all().unwrap())
            });
            assert_eq!(plain, indexed, "{filter} by {sort:?}");
        }
    });
}

#[test]
fn each_batch_shows_its_own_commit_while_several_threads_write() {
    for_seeds(4, |rng| {
        let db = Database::memory();
        // The state at each commit. A transaction that comes to no commit leaves an entry for
        // the next one to replace.
        let history = Mutex::new(BTreeMap::<u64, Tables>::new());
        let at = |seq: u64| history.lock().unwrap().get(&seq).cloned().unwrap_or_default();
        let writer = |mut rng: Rng| {
            for _ in 0..80 {
                let transaction = db.transaction(|tx| {
                    let mut tables = at(db.seq());
                    (0..2).for_each(|_| writes::step(&mut rng, tx, &mut tables, true));
                    history.lock().unwrap().insert(db.seq() + 1, tables);
                    Ok(())
                });
                block_on(transaction).unwrap();
            }
        };
        let mut watchers = Vec::new();
        std::thread::scope(|scope| {
            let seeds = [rng.fork(), rng.fork(), rng.fork()];
            let threads = seeds.map(|rng| scope.spawn(move || writer(rng)));
            while !threads.iter().all(|thread| thread.is_finished()) {
                watchers.push(Watcher::new(&db, random::query(rng, 0)));
                if watchers.len() > 12 {
                    watchers.swap_remove(rng.usize(..12));
                    change_indexes(rng, &db);
                }
                for watcher in &mut watchers {
                    let Some(batch) = watcher.live.try_recv() else { continue };
                    watcher.replay(&batch);
                    watcher.expect(&at(batch.seq()));
                }
            }
        });
        watchers.iter_mut().for_each(|watcher| watcher.catch_up(&at(db.seq())));
    });
}
