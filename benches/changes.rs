//! What a consumer costs a writer, and how fast `rilldb changes` delivers.
//!
//! `cargo bench --bench changes [-- DOCUMENTS [WRITES]]`
//!
//! The settings take turns, and each figure is the median of its rounds. `RILLDB` names the command,
//! if it is not the one that cargo built.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rilldb::{Database, Value, block_on, json};

const ROUNDS: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Setting {
    NoConsumer,
    Stopped,
    SameProcess,
    OtherProcess,
}

struct Measured {
    writing: Duration,
    /// From the first write, or from the start of `--once`, until the last event.
    delivering: Option<Duration>,
}

fn main() {
    let mut numbers = std::env::args().filter_map(|arg| arg.parse().ok());
    let (documents, writes) = (numbers.next().unwrap_or(10_000), numbers.next().unwrap_or(100_000));
    let settings =
        [Setting::NoConsumer, Setting::Stopped, Setting::SameProcess, Setting::OtherProcess];
    let rounds: Vec<_> =
        (0..ROUNDS).map(|_| settings.map(|setting| measure(setting, documents, writes))).collect();
    let median = |figure: &dyn Fn(&[Measured; 4]) -> Option<Duration>| {
        let mut all: Vec<_> = rounds.iter().filter_map(figure).collect();
        all.sort();
        all.get(all.len() / 2).map(Duration::as_secs_f64)
    };
    println!("{writes} updates to {documents} documents");
    let alone = median(&|round| Some(round[0].writing)).unwrap();
    for (at, setting) in settings.iter().enumerate() {
        let writing = median(&|round| Some(round[at].writing)).unwrap();
        print!(
            "{setting:?}: {:.2} µs a write, {:.2}×",
            writing * 1e6 / writes as f64,
            writing / alone
        );
        match median(&|round| round[at].delivering) {
            Some(seconds) => println!("; {:.0} events a second", writes as f64 / seconds),
            None => println!(),
        }
    }
}

fn order(number: usize) -> Value {
    json!({"id": number, "customer": format!("customer-{}", number % 997), "total": number % 500, "paid": false, "visits": 0})
}

fn measure(setting: Setting, documents: usize, writes: usize) -> Measured {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shop.json");
    let orders: Vec<_> = (0..documents).map(order).collect();
    std::fs::write(&path, json!({"orders": orders}).to_string()).unwrap();
    let db = block_on(Database::open(&path)).unwrap();
    if !matches!(setting, Setting::NoConsumer) {
        drop(block_on(db.consumer("bench")).unwrap());
    }
    let follower = match setting {
        Setting::NoConsumer | Setting::Stopped => None,
        Setting::SameProcess => {
            let mut consumer = block_on(db.consumer("bench")).unwrap();
            Some(std::thread::spawn(move || {
                for _ in 0..writes {
                    let delivery = block_on(consumer.recv()).unwrap().unwrap();
                    assert_eq!(delivery.events().len(), 1);
                    block_on(consumer.ack(&delivery)).unwrap();
                }
                Instant::now()
            }))
        }
        Setting::OtherProcess => {
            let mut child = changes(&path, &[]);
            // It says when it is following.
            child.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
            Some(std::thread::spawn(move || read_events(child, writes)))
        }
    };

    let (orders, began) = (db.collection("orders"), Instant::now());
    for count in 0..writes {
        let filter = json!({"id": count * 7919 % documents});
        block_on(orders.update_one(filter, json!({"$inc": {"visits": 1}}))).unwrap();
    }
    let writing = began.elapsed();
    let mut delivering = follower.map(|follower| follower.join().unwrap() - began);
    block_on(db.close()).unwrap();
    if matches!(setting, Setting::Stopped) {
        let began = Instant::now();
        delivering = Some(read_events(changes(&path, &["--once"]), writes) - began);
    }
    Measured { writing, delivering }
}

fn changes(path: &Path, flags: &[&str]) -> Child {
    let program =
        std::env::var_os("RILLDB").map_or(env!("CARGO_BIN_EXE_rilldb").into(), PathBuf::from);
    let mut command = Command::new(program);
    command.arg("changes").arg(path).args(["--name", "bench"]).args(flags);
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Gives when the last one came.
fn read_events(mut child: Child, count: usize) -> Instant {
    let mut out = BufReader::with_capacity(1 << 16, child.stdout.take().unwrap());
    let mut line = Vec::new();
    for _ in 0..count {
        line.clear();
        out.read_until(b'\n', &mut line).unwrap();
        assert!(line.ends_with(b"}}\n"), "not one write's event: {}", line.escape_ascii());
    }
    let done = Instant::now();
    let _ = child.kill();
    child.wait().unwrap();
    done
}
