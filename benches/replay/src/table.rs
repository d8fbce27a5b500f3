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

fn figure(folder: &str, name: &str) -> Outcome<f64> {
    Ok(ours(folder, name)?.as_f64().ok_or("not a number")?)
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
        let theirs = output_of(Command::new(harness).args([
            "bench",
            folder,
            "--workload",
            name,
            "--peer",
            peers,
        ]))?;
        let value = figure(folder, name)?;
        let verified = |line: &Value| {
            Some((
                format!("{} {}", text(&line["peer"]), text(&line["version"])),
                line["value"].as_f64().filter(|_| line["verified"] == true)?,
            ))
        };
        let mut rows = theirs
            .iter()
            .map(verified)
            .collect::<Option<Vec<_>>>()
            .ok_or("a peer gave no verified figure")?;
        if matches!(name, "insert" | "update" | "remove" | "find") {
            rows.push((
                "SQLite by rusqlite".to_owned(),
                figure(folder, &format!("rusqlite:{name}"))?,
            ));
        }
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
        println!("| {name} | {} µs |", round(figure(folder, &format!("task:{name}"))?));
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
        let (small, big) = (figure(folder, name)?, figure(large, name)?);
        println!(
            "| {name} | {} {unit} | {} {unit} | {}× |",
            round(small),
            round(big),
            round(big / small)
        );
    }
    let (few, many) = (figure(folder, "bystanders:100")?, figure(folder, "bystanders:100000")?);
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
