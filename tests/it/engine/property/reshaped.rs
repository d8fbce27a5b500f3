//! Sorting rows that a `map` or a projection reshapes, once and live.

use rilldb::{Cursor, Database, Document, Expr, Filter, Group, Join, Value, json};

use super::for_seeds;
use crate::engine::{filled, ok, values, watch};

struct Case {
    query: fn(Cursor, &Database) -> Cursor,
    /// Of a stored document: its place, and its row unless it has none.
    key: fn(&Value) -> [i64; 2],
    row: fn(&Value) -> Option<Value>,
}

fn int(value: &Value) -> i64 {
    value.as_i64().unwrap()
}

fn only_b(doc: &Document) -> Value {
    json!({"b": doc.get("b")})
}

const BY_A: fn(&Value) -> [i64; 2] = |doc| [int(&doc["a"]), 0];
const BY_B: fn(&Value) -> [i64; 2] = |doc| [int(&doc["b"]), 0];
const ONLY_B: fn(&Value) -> Option<Value> = |doc| Some(json!({"b": doc["b"]}));
const A_AS_X: fn(&Value) -> Option<Value> = |doc| Some(json!({"_id": doc["_id"], "x": doc["a"]}));

const CASES: &[Case] = &[
    Case { query: |all, _| all.sort("a").map(only_b), key: BY_A, row: ONLY_B },
    Case {
        query: |all, _| all.sort("-a,b").map(only_b),
        key: |doc| [-int(&doc["a"]), int(&doc["b"])],
        row: ONLY_B,
    },
    Case {
        query: |all, _| all.sort_by(|doc| json!(doc.get("a").unwrap())).map(only_b),
        key: BY_A,
        row: ONLY_B,
    },
    Case {
        query: |all, _| all.sort("in.c").map(|doc| json!({"in": doc.get("b")})),
        key: |doc| [int(&doc["in"]["c"]), 0],
        row: |doc| Some(json!({"in": doc["b"]})),
    },
    Case {
        query: |all, _| {
            let is_bare = Filter::matching(|doc| doc.to_value().as_object().unwrap().len() == 1);
            let rest = all.sort("a").map(only_b).filter(is_bare).filter(json!({"b": {"$gt": 2}}));
            rest.map(|doc| doc.to_value())
        },
        key: BY_A,
        row: |doc| ONLY_B(doc).filter(|_| int(&doc["b"]) > 2),
    },
    Case {
        query: |all, _| all.compute("t", Expr::field("a") * -1).sort("t").map(only_b),
        key: |doc| [-int(&doc["a"]), 0],
        row: ONLY_B,
    },
    Case {
        query: |all, db| {
            all.sort("a")
                .map(only_b)
                .join(Join::one(&db.collection("none"), "b", "_id").into_field("j"))
        },
        key: BY_A,
        row: |doc| Some(json!({"b": doc["b"], "j": null})),
    },
    // What the map gives comes first, whether it makes the field or changes it.
    Case {
        query: |all, _| all.sort("x").map(|doc| json!({"x": doc.get("b")})),
        key: BY_B,
        row: |doc| Some(json!({"x": doc["b"]})),
    },
    Case {
        query: |all, _| all.sort("a").map(|doc| json!({"a": doc.get("b")})),
        key: BY_B,
        row: |doc| Some(json!({"a": doc["b"]})),
    },
    Case {
        query: |all, _| {
            all.sort_by(|doc| json!(doc.get("x").unwrap())).map(|doc| json!({"x": doc.get("b")}))
        },
        key: BY_B,
        row: |doc| Some(json!({"x": doc["b"]})),
    },
    Case { query: |all, _| all.project(json!({"x": "$a"})).sort("x"), key: BY_A, row: A_AS_X },
    Case {
        query: |all, _| all.sort("-x,b").project(json!({"x": "$a"})),
        key: |doc| [-int(&doc["a"]), int(&doc["b"])],
        row: A_AS_X,
    },
    Case {
        query: |all, _| all.project(json!({"x": "$a"})).sort_by(|doc| json!(doc.get("x"))),
        key: BY_A,
        row: A_AS_X,
    },
    Case {
        query: |all, _| all.compute("t", Expr::field("a")).project(json!({"x": "$t"})).sort("x"),
        key: BY_A,
        row: A_AS_X,
    },
    Case {
        query: |all, _| all.project(json!({"_id": 0, "x.y": "$in"})).sort("x.y.c"),
        key: |doc| [int(&doc["in"]["c"]), 0],
        row: |doc| Some(json!({"x": {"y": doc["in"]}})),
    },
    // A stored field comes before an alias of the same name.
    Case {
        query: |all, _| all.sort("a").project(json!({"_id": 0, "a": "$b"})),
        key: BY_A,
        row: |doc| Some(json!({"a": doc["b"]})),
    },
];

#[test]
fn a_sort_sees_aliases_and_what_a_later_map_drops() {
    for_seeds(3, |rng| {
        let db = Database::memory();
        let docs = db.collection("docs");
        ok(docs.create_index("a"));
        let cursor = |case: &Case| (case.query)(docs.find(json!({})), &db).skip(1).limit(6);
        let mut lives: Vec<_> = CASES.iter().map(|case| watch(cursor(case))).collect();
        for step in 0..60 {
            let id = rng.u8(..14);
            let doc =
                json!({"_id": id, "a": rng.u8(..6), "b": rng.u8(..6), "in": {"c": rng.u8(..6)}});
            match rng.u8(..5) {
                0 => drop(ok(docs.remove_one(json!({"_id": id})))),
                _ => drop(ok(docs.save(doc))),
            }
            let stored = values(&docs.find(json!({})).all().unwrap());
            for (number, (case, live)) in CASES.iter().zip(&mut lives).enumerate() {
                let mut sorted = stored.clone();
                sorted.sort_by_key(case.key);
                let expected: Vec<_> = sorted.iter().filter_map(case.row).skip(1).take(6).collect();
                if step == 30 {
                    *live = watch(cursor(case));
                }
                live.try_recv();
                assert_eq!(values(&cursor(case).all().unwrap()), expected, "case {number}");
                assert_eq!(values(live.rows()), expected, "case {number}, live");
                assert_eq!(cursor(case).count().unwrap(), expected.len(), "case {number}");
            }
        }
    });
}

#[test]
fn so_does_the_sort_of_a_join_and_that_before_or_after_a_group() {
    let db = Database::memory();
    let stored =
        json!([{"_id": 1, "a": 3, "b": 0}, {"_id": 2, "a": 1, "b": 0}, {"_id": 3, "a": 2, "b": 7}]);
    let docs = filled(&db, "docs", stored);
    let all = || docs.find(json!({}));
    let partners = Join::many(&docs, "b", "b").project(json!({"_id": 0, "x": "$a"})).sort("x");
    let totals = || all().group(Group::by("b").sum("total", "a"));
    for (cursor, expected) in [
        (
            all().limit(1).join(partners).project(json!({"docs": 1})),
            json!([{"_id": 1, "docs": [{"x": 1}, {"x": 3}]}]),
        ),
        (
            totals().sort("total").map(|row| json!(row.get("_id"))),
            json!([{"value": 7}, {"value": 0}]),
        ),
        (totals().project(json!({"_id": 0, "x": "$total"})).sort("x"), json!([{"x": 2}, {"x": 4}])),
        (
            all().sort("a").limit(2).map(only_b).group(Group::all().sum("total", "b")),
            json!([{"_id": null, "total": 7}]),
        ),
    ] {
        assert_eq!(json!(values(&cursor.all().unwrap())), expected);
        assert_eq!(json!(values(watch(cursor).rows())), expected);
    }
}
