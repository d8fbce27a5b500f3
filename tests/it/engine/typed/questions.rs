//! How often a typed write calls a type's `Deserialize`, and with what.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rilldb::{Value, json};
use serde::{Deserialize, Deserializer, Serialize};

use crate::engine::{contents, holding, ok};

#[test]
fn a_write_to_nested_maps_reads_each_entry_only_a_few_times() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    fn counted<'de, D: Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
        READS.fetch_add(1, Relaxed);
        u32::deserialize(from)
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Entry {
        #[serde(alias = "old", deserialize_with = "counted")]
        n: u32,
        #[serde(default)]
        unstored: u8,
    }
    type Grid = BTreeMap<u32, BTreeMap<u32, Entry>>;
    #[derive(Clone, Serialize, Deserialize)]
    struct Grids {
        _id: u32,
        a: Grid,
        b: Grid,
    }
    const ENTRIES: usize = 2 * 40 * 30;
    let map = |len: u32, value: Value| {
        Value::from_iter((0..len).map(|at| (at.to_string(), value.clone())))
    };
    let doc = |entry: Value| {
        let grid = map(40, map(30, entry));
        json!([{"_id": 1, "a": grid, "b": grid}])
    };

    let docs = holding(doc(json!({"n": 0})));
    let mut grids = docs.typed::<Grids>().get(1).unwrap().unwrap();
    grids.a.get_mut(&1).unwrap().get_mut(&1).unwrap().n = 9;
    READS.store(0, Relaxed);
    ok(docs.typed::<Grids>().save(grids));
    let mut expected = doc(json!({"n": 0}));
    expected[0]["a"]["1"]["1"]["n"] = json!(9);
    assert_eq!(contents(&docs), expected);
    assert_eq!(READS.swap(0, Relaxed), 2 * ENTRIES, "the stored document, and the result");

    // Here the type must be asked about every entry.
    let docs = holding(doc(json!({"old": 0})));
    ok(docs.modify(json!({}), |grids: &mut Grids| {
        let rows = grids.a.values_mut().chain(grids.b.values_mut());
        rows.flat_map(BTreeMap::values_mut).for_each(|entry| entry.n = 1);
    }));
    assert_eq!(contents(&docs), doc(json!({"n": 1})));
    assert!(READS.load(Relaxed) < 200 * ENTRIES, "{READS:?} reads of {ENTRIES} entries");
}

#[test]
fn an_everyday_write_shows_a_type_its_lists_at_their_full_length() {
    static SHORTEST: AtomicUsize = AtomicUsize::new(usize::MAX);
    static LONGEST: AtomicUsize = AtomicUsize::new(0);
    fn measured<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Point>, D::Error> {
        let points = Vec::deserialize(from)?;
        SHORTEST.fetch_min(points.len(), Relaxed);
        LONGEST.fetch_max(points.len(), Relaxed);
        Ok(points)
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Point {
        n: usize,
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Line {
        #[serde(alias = "label")]
        name: String,
        #[serde(deserialize_with = "measured")]
        points: Vec<Point>,
    }
    let edits: [fn(&mut Line); 3] =
        [|it| it.points[0].n = 5000, |it| it.points.swap(0, 1), |it| it.name.push('!')];
    for len in [2, 1000] {
        let points = Vec::from_iter((0..len).map(|n| json!({"n": n, "x": n})));
        let docs = holding(json!([{"_id": 1, "label": "a", "points": points}]));
        for edit in edits {
            ok(docs.modify(json!({}), edit));
        }
        assert_eq!(contents(&docs)[0]["points"][1], json!({"n": 5000, "x": 0}));
        assert_eq!([SHORTEST.swap(usize::MAX, Relaxed), LONGEST.swap(0, Relaxed)], [len, len]);
    }
}
