//! Runs each measurement in a process of its own, next to its peers', and prints Markdown.

use std::process::{Command, Stdio};

use serde_json::Value;

use crate::Outcome;
use crate::input::text;

/// Each workload with its unit, its fastest peers, and how many times better we must be than the
/// first of them.
const WORKLOADS: [(&str, &str, &str, f64); 14] = [
    ("top50", "µs", "tanstack", 30.0),
    ("fanout", "µs", "tinybase", 10.0),
    ("wide", "µs", "tanstack", 15.0),
    ("group", "µs", "tanstack", 50.0),
    ("join", "µs", "rxdb,tanstack", 50.0),
    ("subscribe", "µs", "lokijs,tinybase", 5.0),
    ("insert", "µs", "sqlite", 5.0),
    ("update", "µs", "sqlite", 5.0),
    ("remove", "µs", "sqlite", 5.0),
    ("find", "µs", "lokijs", 0.5),
    ("scan", "µs", "lowdb", 1.0),
    ("open", "ms", "lokijs,sqlite", 1.5),
    ("memory", "MB", "lokijs,sqlite", 1.2),
    ("reload", "ms", "lowdb", 8.0),
];
const ROUNDS: usize = 3;
const LIVE: [&str; 5] = ["top50", "fanout", "wide", "group", "join"];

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

fn figure(folder: &str, name: &str) -> Outcome<Vec<(String, f64)>> {
    Ok(vec![(name.to_owned(), ours(folder, name)?.as_f64().ok_or("not a number")?)])
}

/// Each peer's name and verified figure.
fn theirs(harness: &str, folder: &str, name: &str, peers: &str) -> Outcome<Vec<(String, f64)>> {
    let lines = output_of(Command::new(harness).args([
        "bench",
        folder,
        "--workload",
        name,
        "--peer",
        peers,
    ]))?;
    let verified = |line: &Value| {
        Some((
            format!("{} {}", text(&line["peer"]), text(&line["version"])),
            line["value"].as_f64().filter(|_| line["verified"] == true)?,
        ))
    };
    Ok(lines.iter().map(verified).collect::<Option<_>>().ok_or("a peer gave no verified figure")?)
}

/// The median of each figure over the rounds. What is to be compared is measured in the same
/// round, so that a slow spell of the machine falls on both sides.
fn medians(round: impl Fn() -> Outcome<Vec<(String, f64)>>) -> Outcome<Vec<(String, f64)>> {
    let count = std::env::var("RILLDB_BENCH_ROUNDS").map_or(Ok(ROUNDS), |count| count.parse())?;
    let rounds = (0..count.max(1)).map(|_| round()).collect::<Outcome<Vec<_>>>()?;
    let median = |(at, (name, _)): (usize, &(String, f64))| {
        let mut values: Vec<_> = rounds.iter().map(|figures| figures[at].1).collect();
        values.sort_by(f64::total_cmp);
        (name.clone(), values[values.len() / 2])
    };
    Ok(rounds[0].iter().enumerate().map(median).collect())
}

fn pair(first: (&str, &str), second: (&str, &str)) -> Outcome<(f64, f64)> {
    let both = medians(|| Ok([figure(first.0, first.1)?, figure(second.0, second.1)?].concat()))?;
    Ok((both[0].1, both[1].1))
}

/// Three significant digits.
fn round(value: f64) -> String {
    format!("{value:.*}", (2.0 - value.log10().floor()).clamp(0.0, 3.0) as usize)
}

pub fn ratios(folder: &str, harness: &str) -> Outcome<()> {
    println!(
        "| Workload | rilldb | Peer | Its figure | Ratio | Floor |\n|---|--:|---|--:|--:|--:|"
    );
    for (name, unit, peers, floor) in WORKLOADS {
        let mut rows = medians(|| {
            let mut figures =
                [figure(folder, name)?, theirs(harness, folder, name, peers)?].concat();
            if matches!(name, "insert" | "update" | "remove" | "find") {
                let sqlite = figure(folder, &format!("rusqlite:{name}"))?[0].1;
                figures.push(("SQLite by rusqlite".to_owned(), sqlite));
            }
            Ok(figures)
        })?;
        let (_, value) = rows.remove(0);
        for (position, (peer, other)) in rows.into_iter().enumerate() {
            let missed = if other / value < floor { " MISSED" } else { "" };
            let [name, value_text, floor] =
                [name.to_owned(), format!("{} {unit}", round(value)), format!("{floor}×{missed}")]
                    .map(|cell| if position == 0 { cell } else { String::new() });
            println!(
                "| {name} | {value_text} | {peer} | {} {unit} | {}× | {floor} |",
                round(other),
                round(other / value)
            );
        }
    }
    println!("\n| Workload | On a file, subscribers in tokio tasks |\n|---|--:|");
    for name in LIVE {
        println!(
            "| {name} | {} µs |",
            round(medians(|| figure(folder, &format!("task:{name}")))?[0].1)
        );
    }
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
        "\ntop50 beside 100 cursors that it does not affect: {} µs; beside 100,000: {} µs ({}×).",
        round(few),
        round(many),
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
