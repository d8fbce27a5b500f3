//! Works on a folder ten times the memory budget, and reports the peak of resident memory (Linux).
//!
//! `cargo bench --no-default-features --bench folder [-- BUDGET_IN_MIB]`

use std::error::Error;
use std::fmt::Write as _;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use rilldb::{Collection, Database, Options, Value, block_on, json};

type Outcome = Result<(), Box<dyn Error>>;

const FILES: usize = 200;
const WORKLOADS: [&str; 3] = ["read", "write", "transfer"];

fn main() -> Outcome {
    let arguments: Vec<String> =
        std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let mebibytes = arguments.first().map_or(Ok(32), |number| number.parse::<usize>())?;
    if let [_, folder, layout, workload] = &arguments[..] {
        return work(mebibytes << 20, folder.as_ref(), layout, workload);
    }
    println!("budget {mebibytes} MiB, folder {} MiB in {FILES} files", mebibytes * 10);
    for layout in ["collections", "split"] {
        let folder = tempfile::tempdir()?;
        fill(folder.path(), layout, (mebibytes << 20) * 10 / FILES)?;
        // A process for each, because the peak cannot be reset.
        for workload in WORKLOADS {
            let mut child = Command::new(std::env::current_exe()?);
            child.arg(mebibytes.to_string()).arg(folder.path()).args([layout, workload]);
            if !child.status()?.success() {
                return Err(format!("{layout}, {workload} failed").into());
            }
        }
    }
    Ok(())
}

fn fill(folder: &Path, layout: &str, bytes: usize) -> Outcome {
    let mut random = fastrand::Rng::with_seed(1);
    for file in 0..FILES {
        let mut text = String::from("[");
        for number in 0.. {
            let note: String = (0..120).map(|_| random.lowercase()).collect();
            let doc = json!({"_id": format!("{file}-{number}"), "day": format!("d{file}"),
                "number": number, "amount": random.u32(..1000), "tags": ["a", "b"], "note": note});
            write!(text, "{}\n  {doc}", if number == 0 { "" } else { "," })?;
            if text.len() >= bytes {
                break;
            }
        }
        let prefix = if layout == "split" { "events@" } else { "" };
        std::fs::write(folder.join(format!("{prefix}d{file}.json")), text + "\n]\n")?;
    }
    Ok(())
}

/// Visits every file, in a random order.
fn work(budget: usize, folder: &Path, layout: &str, workload: &str) -> Outcome {
    let (mut options, is_split) = (Options::new().memory_budget(budget), layout == "split");
    if is_split {
        options = options.split("events", "day");
    }
    let mut days: Vec<_> = (0..FILES).map(|file| format!("d{file}")).collect();
    fastrand::Rng::with_seed(2).shuffle(&mut days);
    let name = |day: &str| if is_split { "events" } else { day }.to_owned();
    let collection = |db: &Database, day: &str| -> Collection { db.collection(&name(day)) };
    let seventh = |day: &str| -> Value { json!({"day": day, "number": 7}) };
    let add = |amount: i32| json!({"$inc": {"amount": amount}});

    let start = Instant::now();
    let db = block_on(options.open(folder))?;
    for (at, day) in days.iter().enumerate() {
        let found = match workload {
            "read" => collection(&db, day).find(seventh(day)).count()?,
            "write" => block_on(collection(&db, day).update_one(seventh(day), add(1)))?.matched(),
            _ => block_on(db.transaction(|tx| {
                let other = &days[(at + FILES / 2) % FILES];
                tx.collection(&name(other)).update_one(seventh(other), add(-1))?;
                Ok(tx.collection(&name(day)).update_one(seventh(day), add(1))?.matched())
            }))?,
        };
        assert_eq!(found, 1);
    }
    block_on(db.close())?;
    let millis = start.elapsed().as_secs_f64() * 1000.0 / FILES as f64;

    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    let peak = peak.ok_or("no peak in /proc/self/status")?.trim().parse::<f64>()? * 1024.0;
    println!(
        "{layout:12} {workload:9} peak {:6.1} MiB  {:4.2} x budget  {millis:5.1} ms an operation",
        peak / f64::from(1 << 20),
        peak / budget as f64
    );
    Ok(())
}
