//! Runs each measurement in a process of its own, next to its peers', and prints Markdown.

use std::process::{Command, Stdio};

use serde_json::Value;

use crate::Outcome;
use crate::input::text;

struct Workload {
    name: &'static str,
    unit: &'static str,
    /// The fastest in JavaScript.
    peers: &'static str,
    /// How many times better we aim to be than the first of them.
    floor: f64,
    native: Option<Native>,
}

#[derive(Clone, Copy)]
enum Native {
    Dataflow,
    Sqlite,
}

const fn workload(
    name: &'static str,
    unit: &'static str,
    peers: &'static str,
    floor: f64,
    native: Option<Native>,
) -> Workload {
    Workload { name, unit, peers, floor, native }
}

const WORKLOADS: [Workload; 14] = [
    workload("top50", "µs", "tanstack", 30.0, Some(Native::Dataflow)),
    workload("fanout", "µs", "tinybase", 10.0, None),
    workload("wide", "µs", "tanstack", 15.0, None),
    workload("group", "µs", "tanstack", 50.0, Some(Native::Dataflow)),
    workload("join", "µs", "rxdb,tanstack", 50.0, Some(Native::Dataflow)),
    workload("subscribe", "µs", "lokijs,tinybase", 5.0, None),
    workload("insert", "µs", "sqlite", 5.0, Some(Native::Sqlite)),
    workload("update", "µs", "sqlite", 5.0, Some(Native::Sqlite)),
    workload("remove", "µs", "sqlite", 5.0, Some(Native::Sqlite)),
    workload("find", "µs", "lokijs", 0.5, Some(Native::Sqlite)),
    workload("scan", "µs", "lowdb", 1.0, None),
    workload("open", "ms", "lokijs,sqlite", 1.5, None),
    workload("memory", "MB", "lokijs,sqlite", 1.2, None),
    workload("reload", "ms", "lowdb", 8.0, None),
];
const DATAFLOW_FLOOR: f64 = 2.0;
const ROUNDS: usize = 3;
const LIVE: [&str; 5] = ["top50", "fanout", "wide", "group", "join"];

/// The programs that run the peers.
pub struct Harnesses<'h> {
    pub javascript: &'h str,
    pub dataflow: &'h str,
}

struct Peer {
    name: String,
    figure: f64,
    floor: Option<f64>,
}

fn output_of(command: &mut Command) -> Outcome<Vec<Value>> {
    let output = command.stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("{command:?} failed").into());
    }
    Ok(serde_json::Deserializer::from_slice(&output.stdout)
        .into_iter()
        .collect::<Result<_, _>>()?)
}

fn ours(folder: &str, name: &str) -> Outcome<Value> {
    Ok(output_of(Command::new(std::env::current_exe()?).args(["measure", folder, name]))?.remove(0))
}

fn number(value: &Value) -> Outcome<f64> {
    Ok(value.as_f64().ok_or("not a number")?)
}

fn figure(folder: &str, name: &str) -> Outcome<f64> {
    number(&ours(folder, name)?)
}

/// They take long to set up, so each runs once.
fn in_javascript(workload: &Workload, folder: &str, harness: &str) -> Outcome<Vec<Peer>> {
    let mut command = Command::new(harness);
    command.args(["bench", folder, "--workload", workload.name, "--peer", workload.peers]);
    let mut peers = Vec::new();
    for line in output_of(command.args(["--seconds", "1"]))? {
        let name = format!("{} {}", text(&line["peer"]), text(&line["version"]));
        let Some(figure) = line["value"].as_f64().filter(|_| line["verified"] == true) else {
            return Err(format!("{name} gave no verified figure for {}", workload.name).into());
        };
        peers.push(Peer { name, figure, floor: peers.is_empty().then_some(workload.floor) });
    }
    Ok(peers)
}

impl Native {
    fn measure(self, name: &str, folder: &str, dataflow: &str) -> Outcome<f64> {
        match self {
            Self::Dataflow => number(&output_of(Command::new(dataflow).args([folder, name]))?[0]),
            Self::Sqlite => figure(folder, &format!("rusqlite:{name}")),
        }
    }

    fn peer(self, figure: f64) -> Peer {
        let (name, floor) = match self {
            Self::Dataflow => ("differential-dataflow 0.26", Some(DATAFLOW_FLOOR)),
            Self::Sqlite => ("SQLite by rusqlite", None),
        };
        Peer { name: name.to_owned(), figure, floor }
    }
}

/// The median of each figure over the rounds. What is to be compared is measured in the same
/// round, so that a slow spell of the machine falls on both sides.
fn medians<const N: usize>(round: impl Fn() -> Outcome<[f64; N]>) -> Outcome<[f64; N]> {
    let count = std::env::var("RILLDB_BENCH_ROUNDS").map_or(Ok(ROUNDS), |count| count.parse())?;
    let mut rounds = (0..count.max(1)).map(|_| round()).collect::<Outcome<Vec<_>>>()?;
    Ok(std::array::from_fn(|at| {
        rounds.sort_by(|a, b| a[at].total_cmp(&b[at]));
        rounds[rounds.len() / 2][at]
    }))
}

fn pair(first: (&str, &str), second: (&str, &str)) -> Outcome<(f64, f64)> {
    Ok(medians(|| Ok([figure(first.0, first.1)?, figure(second.0, second.1)?]))?.into())
}

/// Three significant digits.
fn round(value: f64) -> String {
    format!("{value:.*}", (2.0 - value.log10().floor()).clamp(0.0, 3.0) as usize)
}

/// Our figure, and the peers'.
fn compare(workload: &Workload, folder: &str, harnesses: &Harnesses) -> Outcome<(f64, Vec<Peer>)> {
    let mut peers = in_javascript(workload, folder, harnesses.javascript)?;
    let ours = || figure(folder, workload.name);
    let Some(native) = workload.native else {
        let [ours] = medians(|| Ok([ours()?]))?;
        return Ok((ours, peers));
    };
    let theirs = || native.measure(workload.name, folder, harnesses.dataflow);
    let [ours, theirs] = medians(|| Ok([ours()?, theirs()?]))?;
    peers.push(native.peer(theirs));
    Ok((ours, peers))
}

/// Standard output gets the tables of docs/performance.md, and standard error the missed floors.
pub fn ratios(folder: &str, harnesses: &Harnesses) -> Outcome<()> {
    let mut missed = Vec::new();
    println!("| Workload | rilldb | Peer | Its figure | Ratio |\n|---|--:|---|--:|--:|");
    for workload @ Workload { name, unit, .. } in &WORKLOADS {
        let (ours, peers) = compare(workload, folder, harnesses)?;
        let mut head = format!("{name} | {} {unit}", round(ours));
        for Peer { name: peer, figure, floor } in peers {
            let ratio = figure / ours;
            println!("| {head} | {peer} | {} {unit} | {}× |", round(figure), round(ratio));
            head = " | ".to_owned();
            if let Some(floor) = floor.filter(|floor| ratio < *floor) {
                missed.push(format!("{name} is {}× {peer}, and not {floor}×", round(ratio)));
            }
        }
    }
    println!("\n| Workload | On a file, subscribers in tokio tasks |\n|---|--:|");
    for name in LIVE {
        println!("| {name} | {} µs |", round(figure(folder, &format!("task:{name}"))?));
    }
    missed.iter().for_each(|line| eprintln!("missed: {line}"));
    Ok(())
}

pub fn growth(folder: &str, large: &str) -> Outcome<()> {
    println!("| Measurement | 100,000 documents | 1,000,000 | Growth |\n|---|--:|--:|--:|");
    for (name, unit) in LIVE.map(|name| (name, "µs")).into_iter().chain([
        ("open", "ms"),
        ("save", "ms"),
        ("memory", "MB"),
    ]) {
        let (small, big) = pair((folder, name), (large, name))?;
        println!(
            "| {name} | {} {unit} | {} {unit} | {}× |",
            round(small),
            round(big),
            round(big / small)
        );
    }
    let (few, many) = pair((folder, "bystanders:100"), (folder, "bystanders:100000"))?;
    println!(
        "\nBeside 100,000 cursors that its writes do not affect, `top50` takes {}× its time beside 100.",
        round(many / few)
    );
    let disturbed = ours(folder, "disturbed")?;
    println!(
        "\n| During {} saves and {} reloads | Median | p99 | Worst |\n|---|--:|--:|--:|",
        disturbed["saves"], disturbed["reloads"]
    );
    for kind in ["write", "read"] {
        let cells = [0, 1, 2]
            .map(|at| format!("{} µs", round(disturbed[kind][at].as_f64().unwrap_or(f64::NAN))));
        println!("| {kind} | {} |", cells.join(" | "));
    }
    Ok(())
}
