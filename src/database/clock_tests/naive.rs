//! Random queries with `$now`, as cursors and as plain functions of the rows and the time.
//!
//! All times are whole seconds, so that rows often lie exactly on an edge.

use std::collections::BTreeMap;

use fastrand::Rng;
use jiff::Timestamp;
use jiff::tz::Offset;

use crate::{Cursor, Database, Group, Join, Value, json};

/// The model reads `…_ms` fields, which say what the field beside them stands for.
pub fn row(rng: &mut Rng, id: u8, now: i64) -> Value {
    let stamped = |rng: &mut Rng| {
        let millis = now / 1000 * 1000 + rng.i64(-40..40) * 1000;
        match rng.u8(..10) {
            0 => json!({"at": "soon"}),
            _ => json!({"at": spelt(rng, millis), "at_ms": millis}),
        }
    };
    let mut row = stamped(rng);
    row["_id"] = id.into();
    row["route"] = rng.u8(..3).into();
    row["ms"] = if rng.u8(..8) == 0 { "slow".into() } else { rng.u8(..20).into() };
    row["steps"] = (0..rng.u8(..4)).map(|_| stamped(rng)).collect();
    row
}

fn spelt(rng: &mut Rng, millis: i64) -> Value {
    let time = Timestamp::from_millisecond(millis).unwrap();
    match rng.u8(..7) {
        0 => json!(millis),
        1 => json!(millis / 1000),
        2 => json!({"$$date": millis}),
        3 => json!({"$date": time.to_string()}),
        4 => json!(time.display_with_offset(Offset::constant(-7)).to_string()),
        5 => json!(time.to_string().replace('T', " ").replace('Z', "")),
        _ => json!(time.to_string()),
    }
}

#[derive(Clone, Debug)]
pub enum Condition {
    /// An operator, and the seconds that are added to the present.
    Time(&'static str, i64),
    Between(i64, i64),
    Route(u8),
    AnyStep(Box<Condition>),
    Not(Box<Condition>),
    And(Box<Condition>, Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
}

impl Condition {
    fn on_time(rng: &mut Rng) -> Self {
        match rng.choice(["$gt", "$gte", "$lt", "$lte", "$between"]).unwrap() {
            "$between" => Self::Between(rng.i64(-20..0), rng.i64(-5..15)),
            operator => Self::Time(operator, rng.i64(-20..20)),
        }
    }

    fn random(rng: &mut Rng) -> Self {
        let inner = |rng: &mut Rng| Box::new(Self::random(rng));
        match rng.u8(..11) {
            0 => Self::Route(rng.u8(..3)),
            1 => Self::AnyStep(Box::new(Self::on_time(rng))),
            2 => Self::Not(inner(rng)),
            3 => Self::And(inner(rng), inner(rng)),
            4 => Self::And(Box::new(Self::Route(rng.u8(..3))), inner(rng)),
            5 => Self::Or(inner(rng), inner(rng)),
            _ => Self::on_time(rng),
        }
    }

    fn json(&self, path: &str) -> Value {
        let now = |seconds: &i64| json!({"$now": format!("{seconds}s")});
        match self {
            Self::Time(operator, seconds) => json!({path: {*operator: now(seconds)}}),
            Self::Between(low, high) => json!({path: {"$between": [now(low), now(high)]}}),
            Self::Route(route) => json!({"route": route}),
            Self::AnyStep(inner) => json!({"steps": {"$elemMatch": inner.json(path)}}),
            Self::Not(inner) => json!({"$not": inner.json(path)}),
            Self::And(a, b) => json!({"$and": [a.json(path), b.json(path)]}),
            Self::Or(a, b) => json!({"$or": [a.json(path), b.json(path)]}),
        }
    }

    fn holds(&self, row: &Value, now: i64) -> bool {
        match self {
            Self::Time(operator, seconds) => row["at_ms"].as_i64().is_some_and(|at| {
                let bound = now + seconds * 1000;
                match *operator {
                    "$gt" => at > bound,
                    "$gte" => at >= bound,
                    "$lt" => at < bound,
                    _ => at <= bound,
                }
            }),
            Self::Between(low, high) => {
                Self::Time("$gte", *low).holds(row, now)
                    && Self::Time("$lte", *high).holds(row, now)
            }
            Self::Route(route) => row["route"] == *route,
            Self::AnyStep(inner) => steps(row).iter().any(|step| inner.holds(step, now)),
            Self::Not(inner) => !inner.holds(row, now),
            Self::And(a, b) => a.holds(row, now) && b.holds(row, now),
            Self::Or(a, b) => a.holds(row, now) || b.holds(row, now),
        }
    }
}

fn steps(row: &Value) -> &[Value] {
    row["steps"].as_array().unwrap()
}

/// What follows the filter.
#[derive(Clone, Debug)]
enum Shape {
    Rows,
    /// The steps that pass, as rows.
    Unwound(Condition),
    /// The first step that passes.
    Projected(Condition),
    /// The first two rows of the same route that pass.
    Joined(Condition),
    /// The same, by a filter from each row in place of a key.
    Sought(Condition),
    /// By ten seconds and route, of the buckets whose start passes.
    Grouped(Condition),
}

#[derive(Clone, Debug)]
pub struct Query {
    filter: Condition,
    shape: Shape,
    is_sorted: bool,
    pub skip: usize,
    pub limit: usize,
}

impl Query {
    pub fn random(rng: &mut Rng) -> Self {
        let shape = match rng.u8(..7) {
            0 => Shape::Unwound(Condition::on_time(rng)),
            1 => Shape::Projected(Condition::on_time(rng)),
            2 => Shape::Joined(Condition::random(rng)),
            3 => Shape::Grouped(Condition::Not(Box::new(Condition::on_time(rng)))),
            4 => Shape::Sought(Condition::random(rng)),
            _ => Shape::Rows,
        };
        let (skip, limit) = if rng.bool() { (0, usize::MAX) } else { (rng.usize(..3), 4) };
        Self { filter: Condition::random(rng), shape, is_sorted: rng.bool(), skip, limit }
    }

    pub fn cursor(&self, db: &Database) -> Cursor {
        let log = db.collection("log");
        let rows = log.find(self.filter.json("at"));
        let rows = match &self.shape {
            Shape::Rows => rows,
            Shape::Unwound(test) => rows.unwind("steps").filter(test.json("steps.at")),
            Shape::Projected(test) => {
                rows.project(json!({"route": 1, "steps": {"$elemMatch": test.json("at")}}))
            }
            Shape::Joined(test) => {
                rows.join(Join::many(&log, "route", "route").filter(test.json("at")).limit(2))
            }
            Shape::Sought(test) => {
                let filter = json!({"$and": [{"route": {"$row": "route"}}, test.json("at")]});
                let join = json!({"from": "log", "many": true, "filter": filter, "limit": 2});
                rows.join(Join::from_json(db, &join))
            }
            Shape::Grouped(test) => {
                let group = Group::by("route").bucket("at", "10s").count("n");
                let group = group.percentile("p50", "ms", 50).percentile("p95", "ms", 95);
                rows.group(group).filter(test.json("_id.at"))
            }
        };
        rows.sort(if self.is_sorted { self.sort() } else { "" }).skip(self.skip).limit(self.limit)
    }

    fn sort(&self) -> &'static str {
        if matches!(self.shape, Shape::Grouped(_)) { "n" } else { "route" }
    }

    pub fn answer(&self, log: &[Value], now: i64) -> Vec<Value> {
        let passing = log.iter().filter(|row| self.filter.holds(row, now));
        let with = |row: &Value, key: &str, value: Value| {
            let mut row = row.clone();
            row[key] = value;
            row
        };
        let mut rows = Vec::new();
        match &self.shape {
            Shape::Rows => rows.extend(passing.cloned()),
            Shape::Unwound(test) => {
                for row in passing {
                    let steps = steps(row).iter().filter(|step| test.holds(step, now));
                    rows.extend(steps.map(|step| with(row, "steps", step.clone())));
                }
            }
            Shape::Projected(test) => {
                for row in passing {
                    let bare = json!({"_id": row["_id"], "route": row["route"]});
                    rows.push(match steps(row).iter().find(|step| test.holds(step, now)) {
                        Some(step) => with(&bare, "steps", json!([step])),
                        None => bare,
                    });
                }
            }
            Shape::Joined(test) | Shape::Sought(test) => {
                for row in passing {
                    let is_partner =
                        |it: &&Value| it["route"] == row["route"] && test.holds(it, now);
                    let partners = log.iter().filter(is_partner).take(2).cloned().collect();
                    rows.push(with(row, "log", partners));
                }
            }
            Shape::Grouped(test) => rows = groups(passing, test, now),
        }
        if self.is_sorted {
            rows.sort_by_key(|row| row[self.sort()].as_u64());
        }
        rows.into_iter().skip(self.skip).take(self.limit).collect()
    }
}

fn groups<'r>(rows: impl Iterator<Item = &'r Value>, having: &Condition, now: i64) -> Vec<Value> {
    let mut groups = BTreeMap::<_, Vec<&Value>>::new();
    for row in rows {
        let start = row["at_ms"].as_i64().map(|at| at / 10_000 * 10_000);
        groups.entry((start, row["route"].as_u64())).or_default().push(row);
    }
    groups.retain(|(start, _), _| having.holds(&json!({"at_ms": start}), now));
    let row = |((start, route), members): ((Option<i64>, _), Vec<&Value>)| {
        let mut numbers: Vec<_> = members.iter().filter_map(|row| row["ms"].as_u64()).collect();
        numbers.sort_unstable();
        let percentile = |p: usize| {
            let rank = (1..=numbers.len()).find(|rank| rank * 100 >= p * numbers.len());
            rank.map(|rank| numbers[rank - 1])
        };
        let at = start.map(|start| Timestamp::from_millisecond(start).unwrap().to_string());
        let id = json!({"at": at, "route": route});
        json!({"_id": id, "n": members.len(), "p50": percentile(50), "p95": percentile(95)})
    };
    groups.into_iter().map(row).collect()
}
