//! What a person waits for after a click, with no declared index, beside SQLite with none.

mod ours;
mod sqlite;
mod tickets;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::{Value, json};

use crate::Outcome;

const DOCS: usize = 120_000;
const ROUNDS: usize = 3;

/// The scenarios that SQLite runs too, with how many times faster we must be.
const COMPARED: [(&str, f64); 7] = [
    ("sort", 3.0),
    ("keystroke", 3.0),
    ("count", 5.0),
    ("group", 5.0),
    ("extremes", 2.0),
    ("bulk", 1.5),
    ("bulk-text", 1.5),
];
const OURS_ALONE: [&str; 4] = ["pages", "scroll", "jumps", "drain"];
const MAX_PAGE_MB: f64 = 0.5;
const MAX_GROWTH: f64 = 12.0;

const PAGE: usize = 50;
const HEADINGS: [&str; 7] =
    ["title", "-title", "score", "status,-score", "body", "-_id", "owner,project"];
const TYPED: [&str; 9] = ["t", "ti", "tim", "timeo", "c", "CA", "case3", "case31", "case3141"];
/// How often a count or a group is started, each time with a slightly different filter.
const STARTS: usize = 5;

/// Named by what they measure and their unit. `ms` is the one that is compared.
type Figures = BTreeMap<String, f64>;

/// One side's run of one scenario.
#[derive(Default)]
struct Record {
    millis: Vec<f64>,
    figures: Figures,
    results: DefaultHasher,
}

impl Record {
    #[inline(never)] // So that a profiler can tell the timed part.
    fn time<R>(&mut self, step: impl FnOnce() -> Outcome<R>) -> Outcome<R> {
        let start = Instant::now();
        let output = step()?;
        self.millis.push(start.elapsed().as_secs_f64() * 1e3);
        Ok(output)
    }

    /// Rows that the other side must get too.
    fn expect(&mut self, rows: &[Value]) {
        json!(rows).to_string().hash(&mut self.results);
    }

    fn note(&mut self, name: &str, figure: f64) {
        self.figures.insert(name.to_owned(), figure);
    }

    fn into_json(mut self) -> Value {
        let millis = std::mem::take(&mut self.millis);
        self.note("first ms", millis[0]);
        self.note("worst ms", millis.iter().copied().fold(0.0, f64::max));
        self.note("mean ms", millis.iter().sum::<f64>() / millis.len() as f64);
        self.note("ms", median(millis));
        json!({"figures": self.figures, "results": self.results.finish()})
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Each run has a process of its own, so that its first query is really the first.
fn run_apart(side: &str, name: &str, docs: usize) -> Outcome<Value> {
    let output = Command::new(std::env::current_exe()?)
        .args(["everyday", side, name, &docs.to_string()])
        .stderr(Stdio::inherit())
        .output()?;
    if !output.status.success() {
        return Err(format!("`{name}` failed for {side}").into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn rounds() -> Outcome<usize> {
    let count = std::env::var("RILLDB_BENCH_ROUNDS").map_or(Ok(ROUNDS), |count| count.parse())?;
    Ok(count.max(1))
}

/// Two runs that take turns, so that a slow spell of the machine falls on both.
fn in_turns(name: &str, sides: [(&str, usize); 2]) -> Outcome<[Vec<Value>; 2]> {
    let mut runs = [Vec::new(), Vec::new()];
    for _ in 0..rounds()? {
        for ((side, docs), runs) in sides.iter().zip(&mut runs) {
            runs.push(run_apart(side, name, *docs)?);
        }
    }
    Ok(runs)
}

fn figure(runs: &[Value], name: &str) -> f64 {
    median(runs.iter().map(|run| run["figures"][name].as_f64().unwrap_or(f64::NAN)).collect())
}

fn compare(scenarios: &[(&str, f64)]) -> Outcome<()> {
    println!("| Scenario | SQLite | rilldb | Its first | Its worst | Ratio |");
    println!("|---|--:|--:|--:|--:|--:|");
    for (name, floor) in scenarios {
        let [theirs, ours] = in_turns(name, [("sqlite", DOCS), ("rilldb", DOCS)])?;
        if ours.iter().any(|run| run["results"] != theirs[0]["results"]) {
            return Err(format!("`{name}` gave other results than SQLite").into());
        }
        let peer = figure(&theirs, "ms");
        let [usual, first, worst] = ["ms", "first ms", "worst ms"].map(|it| figure(&ours, it));
        let ratio = peer / usual;
        println!(
            "| {name} | {peer:.1} ms | {usual:.2} ms | {first:.2} ms | {worst:.2} ms | {ratio:.2}× |"
        );
        if ratio < *floor {
            eprintln!("missed: {name} is {ratio:.2}× SQLite, and its floor is {floor}×");
        }
    }
    Ok(())
}

fn alone() -> Outcome<()> {
    println!("| Scenario | Median | Mean | Worst | MB a page |\n|---|--:|--:|--:|--:|");
    for name in OURS_ALONE {
        let runs = (0..rounds()?).map(|_| run_apart("rilldb", name, DOCS));
        let runs = runs.collect::<Outcome<Vec<_>>>()?;
        let [usual, mean, worst] = ["ms", "mean ms", "worst ms"].map(|it| figure(&runs, it));
        let megabytes = figure(&runs, "MB a page");
        let memory = if megabytes.is_nan() { String::new() } else { format!("{megabytes:.3}") };
        println!("| {name} | {usual:.3} ms | {mean:.3} ms | {worst:.2} ms | {memory} |");
        if megabytes > MAX_PAGE_MB {
            eprintln!("missed: a page takes {megabytes:.2} MB, and may take {MAX_PAGE_MB}");
        }
    }
    Ok(())
}

fn growth() -> Outcome<()> {
    println!(
        "| Scenario | Figure | 100,000 documents | 1,000,000 | Growth |\n|---|---|--:|--:|--:|"
    );
    let compared = COMPARED.into_iter().map(|(name, _)| name).filter(|name| *name != "bulk-text");
    for name in compared.chain(OURS_ALONE) {
        let [small, large] = in_turns(name, [("rilldb", 100_000), ("rilldb", 1_000_000)])?;
        for what in ["ms", "first ms", "reading the diffs ms", "MB a page"] {
            let (small, large) = (figure(&small, what), figure(&large, what));
            if small.is_nan() {
                continue;
            }
            let growth = large / small;
            println!("| {name} | {what} | {small:.3} | {large:.3} | {growth:.1}× |");
            if growth > MAX_GROWTH {
                eprintln!("missed: {name} ({what}) grows {growth:.1}×, and may grow {MAX_GROWTH}×");
            }
        }
    }
    Ok(())
}

fn measure(
    side: fn(&str, usize, &mut Record) -> Outcome<()>,
    name: &str,
    docs: &str,
) -> Outcome<()> {
    let mut record = Record::default();
    side(name, docs.parse()?, &mut record)?;
    println!("{}", record.into_json());
    Ok(())
}

pub fn main(arguments: &[&str]) -> Outcome<()> {
    match *arguments {
        [] => {
            compare(&COMPARED)?;
            println!();
            alone()
        }
        ["growth"] => growth(),
        ["rilldb", name, docs] => measure(ours::run, name, docs),
        ["sqlite", name, docs] => measure(sqlite::run, name, docs),
        [name] if let Some(only) = COMPARED.iter().find(|it| it.0 == name) => compare(&[*only]),
        _ => {
            Err("usage: everyday [SCENARIO | growth | rilldb SCENARIO DOCS | sqlite SCENARIO DOCS]"
                .into())
        }
    }
}
