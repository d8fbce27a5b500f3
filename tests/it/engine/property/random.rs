//! Documents and queries from tiny ranges, so that ties abound.

use std::time::Duration;

use fastrand::Rng;
use rilldb::{Cursor, Database, Document, Expr, Group, Index, Join, Value, json};

use super::naive::{Pairing, Query, Stage, Step, filter_for, order, swapped};

pub const COLLECTIONS: [&str; 3] = ["p", "q", "r"];
const SORTS: [&str; 11] = ["", "", "", "a", "-a", "b", "a,-b", "-a,b", "b,a", "-c", "c,a"];

pub fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

/// Only `c` holds arrays, so that no sort meets two.
pub fn value(rng: &mut Rng, field: &str) -> Value {
    match rng.u8(..24) {
        0 => Value::Null,
        1 => json!(pick(rng, &["x", "xy", "y"])),
        2..=7 if field == "c" => (0..rng.u8(..3)).map(|_| rng.i64(0..4)).collect(),
        _ => json!(rng.i64(0..4)),
    }
}

pub fn document(rng: &mut Rng) -> Value {
    let field = |name| (rng.u8(..8) > 0).then(|| (name, value(rng, name)));
    ["a", "b", "c", "d"].into_iter().filter_map(field).collect()
}

pub fn filter(rng: &mut Rng, paths: &[&str]) -> Value {
    let path = pick(rng, paths);
    match rng.u8(..13) {
        0..=2 => json!({path: {"$eq": value(rng, "a")}}),
        3 => json!({path: {"$ne": value(rng, "a")}}),
        4 => json!({path: {pick(rng, &["$in", "$in", "$nin"]): [value(rng, "a"), rng.i64(0..4)]}}),
        5 | 6 => json!({path: {pick(rng, &["$gt", "$gte", "$lt", "$lte"]): rng.i64(0..4)}}),
        7 => json!({path: {"$gte": rng.i64(0..3), "$lt": rng.i64(1..5)}}),
        8 => json!({"$or": [filter(rng, paths), filter(rng, paths)]}),
        9 => json!({"$and": [filter(rng, paths), filter(rng, paths)]}),
        10 => json!({"$not": filter(rng, paths)}),
        11 if rng.bool() => json!({path: {"$regex": "^x"}}),
        _ => json!({}),
    }
}

pub fn index(rng: &mut Rng) -> Index {
    let index = Index::on(pick(rng, &SORTS[3..]));
    if rng.u8(..4) == 0 { index.sparse() } else { index }
}

pub fn window(rng: &mut Rng) -> (usize, Option<usize>) {
    (pick(rng, &[0, 0, 0, 1, 2, 7]), (rng.u8(..3) > 0).then(|| rng.usize(..5)))
}

fn step(rng: &mut Rng, depth: usize) -> Step {
    match rng.u8(..7) {
        0 | 1 => Step::Filter(filter(rng, &["a", "b", "c", "j.a", "j.j.b"])),
        2 if depth == 0 => Step::Compute(pick(rng, &["a", "d"])),
        3 if depth == 0 => Step::Swap,
        _ if depth < 2 => Step::Join {
            partners: query(rng, depth + 1),
            local: pick(rng, &["a", "b", "c"]),
            foreign: pick(rng, &["_id", "a", "c"]),
            many: rng.bool(),
            pairing: match rng.u8(..6) {
                0 | 1 => Pairing::Filter(pick(rng, &["$eq", "$eq", "$gt", "$lte", "$ne"])),
                2 => Pairing::KeysAndFilter,
                _ => Pairing::Keys,
            },
        },
        _ => Step::Filter(json!({})),
    }
}

/// `depth` counts the joins around it.
pub fn query(rng: &mut Rng, depth: usize) -> Query {
    let groups = if depth == 0 { pick(rng, &[0, 0, 0, 0, 1, 1, 2]) } else { 0 };
    let stage = |nth| {
        let steps: Vec<_> = (0..pick(rng, &[0, 0, 0, 1, 1, 3])).map(|_| step(rng, depth)).collect();
        let last_join = steps.iter().rfind(|step| matches!(step, Step::Join { .. }));
        let by_partner = matches!(last_join, Some(Step::Join { many: false, .. })) && rng.bool();
        let (skip, limit) = if nth < groups && rng.bool() { (0, None) } else { window(rng) };
        let fields: [&[_]; 3] = [&["d"], &["a", "j"], &["b", "c"]];
        let keys: [&[_]; 4] = [&[], &["a"], &["c"], &["a", "b"]];
        Stage {
            steps,
            sort: if by_partner { "-j.a,b" } else { pick(rng, &SORTS) },
            is_compared: depth == 0 && rng.u8(..4) == 0,
            skip: if depth == 0 { skip } else { 0 },
            limit,
            project: (rng.u8(..3) == 0).then(|| (pick(rng, &fields), rng.bool())),
            group: (nth < groups).then(|| pick(rng, &keys)),
        }
    };
    let stages = (0..=groups).map(stage).collect();
    let filter =
        if rng.u8(..3) == 0 { json!({}) } else { filter(rng, &["a", "a", "b", "c", "_id"]) };
    Query { collection: pick(rng, &["p", "p", "p", "q", "q", "r"]), filter, stages }
}

fn projection((fields, kept): (&[&str], bool)) -> Value {
    fields.iter().map(|field| (*field, kept)).collect()
}

fn join(db: &Database, step: &Step) -> Join {
    let Step::Join { partners, local, foreign, many, pairing } = step else { unreachable!() };
    let (from, stage) = (db.collection(partners.collection), &partners.stages[0]);
    let by_keys = if *many { Join::many } else { Join::one };
    let per_row = |local: &'static str, foreign: &'static str, test: &'static str| {
        move |row: &Document| filter_for(&row.to_value(), local, foreign, test)
    };
    let paired = match pairing {
        Pairing::Keys => by_keys(&from, local, foreign),
        Pairing::Filter(test) if *many => Join::many_where(&from, per_row(local, foreign, test)),
        Pairing::Filter(test) => Join::one_where(&from, per_row(local, foreign, test)),
        Pairing::KeysAndFilter => {
            by_keys(&from, local, foreign).filter_with(per_row("b", "b", "$gte"))
        }
    };
    let first = paired.filter(&partners.filter);
    let stepped = stage.steps.iter().fold(first, |outer, step| match step {
        Step::Filter(filter) => outer.filter(filter),
        nested => outer.join(join(db, nested)),
    });
    let join = stepped.into_field("j").sort(stage.sort).limit(stage.limit.unwrap_or(usize::MAX));
    stage.project.map(projection).into_iter().fold(join, Join::project)
}

fn group(keys: &[&str]) -> Group {
    let group = if keys.is_empty() { Group::all() } else { Group::by(&keys.join(",")) };
    let group = group.count("a").sum("b", "b").min("c", "b").max("hi", "b");
    group.count_distinct("kinds", "b").average("mean", "b")
}

pub fn cursor(db: &Database, query: &Query) -> Cursor {
    let mut cursor = db.collection(query.collection).find(&query.filter).debounce(Duration::ZERO);
    for stage in &query.stages {
        cursor = stage.steps.iter().fold(cursor, |cursor, step| match step {
            Step::Filter(filter) => cursor.filter(filter),
            Step::Compute(field) => {
                cursor.compute(field, Expr::field("a") * 2 + Expr::field("b").if_null(0))
            }
            Step::Swap => cursor.map(|doc| swapped(doc.to_value())),
            Step::Join { .. } => cursor.join(join(db, step)),
        });
        let keys = stage.sort;
        cursor = match stage.is_compared {
            true => cursor.sort_with(move |a, b| order(keys, &a.to_value(), &b.to_value())),
            false => cursor.sort(keys),
        };
        cursor = cursor.skip(stage.skip).limit(stage.limit.unwrap_or(usize::MAX));
        cursor = stage.project.map(projection).into_iter().fold(cursor, Cursor::project);
        cursor = stage.group.map(group).into_iter().fold(cursor, Cursor::group);
    }
    cursor
}
