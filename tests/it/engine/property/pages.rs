//! Pages over more rows than they hold, which must refill, jump and follow what goes on outside.
//!
//! A cursor with no limit holds every row, and is the measure after each step. It is held to the
//! naive model at the end, since that is too slow at this size to ask each time.

use fastrand::Rng;
use rilldb::{Database, Error, Options, Watch, block_on, json};

use super::naive::{Query, Stage, Tables};
use super::random::{self, pick};
use super::watcher::Watcher;
use super::{change_indexes, for_seeds, writes};

/// Enough for a page to keep an outline, even after a filter and some removals.
const DOCS: usize = 2400;

fn window(rng: &mut Rng, len: usize) -> (usize, usize) {
    let anywhere = rng.usize(..len + 20);
    (pick(rng, &[0, 3, 70, len.saturating_sub(2), anywhere, anywhere]), pick(rng, &[0, 1, 5, 30]))
}

fn windowed(query: &Query, (skip, limit): (usize, usize)) -> Query {
    let mut query = query.clone();
    (query.stages[0].skip, query.stages[0].limit) = (skip, Some(limit));
    query
}

/// As other random writes, but none that would leave the collection small.
fn write(rng: &mut Rng, db: &Database, tables: &mut Tables) {
    let mut staged = tables.clone();
    let outcome = block_on(db.transaction(|tx| {
        (0..4).for_each(|_| writes::step(rng, tx, &mut staged, true));
        match staged.get("p").is_some_and(|docs| docs.len() > DOCS / 2) {
            true => Ok(()),
            false => Err(Error::custom("too few would be left")),
        }
    }));
    if outcome.is_ok() {
        *tables = staged;
    }
}

/// Removes neighbours in the result, or sends them elsewhere in it.
fn drain(rng: &mut Rng, db: &Database, tables: &mut Tables, whole: &Watcher, from: usize) {
    let rows = whole.live.rows().iter().skip(from).take(pick(rng, &[1, 10, 90]));
    let ids: Vec<_> = rows.map(|row| row.id().to_value()).collect();
    let (filter, docs) = (json!({"_id": {"$in": ids}}), tables.get_mut("p").unwrap());
    if rng.bool() {
        block_on(db.collection("p").remove_many(filter)).unwrap();
        docs.retain(|doc| !ids.contains(&doc["_id"]));
        return;
    }
    let (field, value) = (pick(rng, &["a", "b"]), random::value(rng, "a"));
    block_on(db.collection("p").update_many(filter, json!({"$set": {field: value}}))).unwrap();
    for doc in docs.iter_mut().filter(|doc| ids.contains(&doc["_id"])) {
        doc[field] = value.clone();
    }
}

fn play(rng: &mut Rng) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.json");
    let doc = |id: usize| {
        let mut doc = random::document(rng);
        doc["_id"] = json!(id);
        doc
    };
    let mut tables = Tables::from([("p", (0..DOCS).map(doc).collect())]);
    std::fs::write(&path, json!(tables).to_string()).unwrap();
    let db = block_on(Options::new().watch(Watch::Off).open(&path)).unwrap();

    let filters = [json!({}), json!({"d": {"$ne": 1}}), random::filter(rng, &["a", "b", "c"])];
    let stage = Stage {
        sort: pick(rng, &["", "a", "-a,b", "b,a,-_id", "-c", "c,a", "-_id"]),
        project: (rng.u8(..4) == 0).then_some((&["d"][..], rng.bool())),
        ..Stage::default()
    };
    let query = Query { collection: "p", filter: pick(rng, &filters), stages: vec![stage] };
    let mut whole = Watcher::new(&db, query.clone());
    whole.catch_up(&tables);
    let mut pages: Vec<_> =
        (0..8).map(|_| Watcher::new(&db, windowed(&query, window(rng, DOCS)))).collect();

    for _ in 0..50 {
        let page = &mut pages[rng.usize(..8)];
        let skip = page.query.stages[0].skip;
        match rng.u8(..20) {
            0 => change_indexes(rng, &db),
            1..7 => {
                let (far, limit) = window(rng, whole.live.rows().len());
                let skip = pick(rng, &[far, far, skip + 40, skip.saturating_sub(40)]);
                page.query = windowed(&query, (skip, limit));
                page.live.set_window(skip, limit).unwrap();
            }
            7..14 => {
                let from = pick(rng, &[0, skip, skip.saturating_sub(5)]);
                drain(rng, &db, &mut tables, &whole, from);
            }
            14 => {
                block_on(db.save()).unwrap();
                let docs = tables.get_mut("p").unwrap();
                docs.rotate_left(rng.usize(..50));
                docs[rng.usize(..50)]["a"] = random::value(rng, "a");
                std::fs::write(&path, json!(tables).to_string()).unwrap();
                block_on(db.reload()).unwrap();
            }
            _ => write(rng, &db, &mut tables),
        }
        while whole.live.try_recv().is_some() {}
        for page in &mut pages {
            while let Some(batch) = page.live.try_recv() {
                page.replay(&batch);
            }
            let Stage { skip, limit, .. } = page.query.stages[0];
            let expected = whole.live.rows().iter().skip(skip).take(limit.unwrap());
            assert_eq!(page.live.rows(), Vec::from_iter(expected.cloned()), "{:?}", page.query);
        }
    }
    assert!(crate::engine::values(whole.live.rows()) == query.answer(&tables), "{query:?}");
}

#[test]
fn a_page_shows_its_slice_of_the_whole_result_wherever_it_goes_and_whatever_is_written() {
    for_seeds(8, play);
}
