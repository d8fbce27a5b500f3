//! What a file costs beside other programs. It reads `/proc`, so it runs on Linux.
//!
//! `cargo bench --no-default-features --bench sharing [-- SCENARIO [DOCUMENTS]]`
//!
//! Each scenario runs in a process of its own. Its peer, in the same run, is the plain way to do the
//! job: writing the whole file for each change, as lowdb does, or appending a line, as a logger does.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use rilldb::{Database, Value, block_on, json};

type Scenario = fn(&Path, usize);

const SCENARIOS: [(&str, Scenario); 5] = [
    ("ticking", ticking),
    ("tailing", tailing),
    ("logging", logging),
    ("large", large),
    ("many", many),
];

fn main() {
    let args: Vec<String> = std::env::args().skip(1).filter(|arg| !arg.starts_with("--")).collect();
    let Some(name) = args.first() else {
        for (name, _) in SCENARIOS {
            let status = Command::new(std::env::current_exe().unwrap()).arg(name).status();
            assert!(status.unwrap().success());
        }
        return;
    };
    let (_, scenario) =
        SCENARIOS.iter().find(|(known, _)| known == name).expect("no such scenario");
    let documents = args.get(1).map_or(100_000, |count| count.parse().unwrap());
    print!("{name}: ");
    scenario(tempfile::tempdir().unwrap().path(), documents);
}

/// About 290 bytes on one line.
fn event(number: usize) -> Value {
    let mut rng = fastrand::Rng::with_seed(number as u64);
    let mut words = |count| {
        let word = |_| (0..rng.usize(3..10)).map(|_| rng.lowercase()).collect::<String>();
        (0..count).map(word).collect::<Vec<_>>().join(" ")
    };
    json!({"title": words(5), "body": words(22), "tags": [words(1), words(1)], "rank": number, "score": 0, "open": true})
}

fn with_id(number: usize) -> Value {
    let mut doc = event(number);
    doc["_id"] = number.into();
    doc
}

fn line(number: usize) -> String {
    format!("{}\n", event(number))
}

fn new_log(folder: &Path, lines: usize) -> PathBuf {
    let path = folder.join("log.jsonl");
    fs::write(&path, (0..lines).map(line).collect::<String>()).unwrap();
    path
}

fn own(file: &str, key: &str) -> f64 {
    let text = fs::read_to_string(Path::new("/proc/self").join(file)).unwrap();
    text.split_once(key).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

/// Seconds of CPU time, and megabytes.
#[derive(Clone, Copy)]
struct Cost {
    cpu: f64,
    read: f64,
    written: f64,
}

impl Cost {
    fn so_far() -> Self {
        let stat = fs::read_to_string("/proc/self/stat").unwrap();
        let ticks = stat.rsplit_once(')').unwrap().1.split_whitespace().skip(11).take(2);
        let cpu = ticks.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0;
        Self { cpu, read: own("io", "rchar:") / 1e6, written: own("io", "wchar:") / 1e6 }
    }

    /// For each second, while `step` runs at this rate.
    fn of_steady(rate: u32, seconds: u32, mut step: impl FnMut(usize)) -> Self {
        let (before, start) = (Self::so_far(), Instant::now());
        for number in 0..rate * seconds {
            step(number as usize);
            std::thread::sleep(
                (Duration::from_secs(1) * (number + 1) / rate).saturating_sub(start.elapsed()),
            );
        }
        let (after, seconds) = (Self::so_far(), start.elapsed().as_secs_f64());
        Self {
            cpu: (after.cpu - before.cpu) / seconds,
            read: (after.read - before.read) / seconds,
            written: (after.written - before.written) / seconds,
        }
    }
}

impl std::fmt::Display for Cost {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{:.1}% of a core, {:.2} MB/s read, {:.2} MB/s written",
            self.cpu * 100.0,
            self.read,
            self.written
        )
    }
}

/// In milliseconds.
fn median(count: usize, mut step: impl FnMut(usize)) -> f64 {
    let timed = |number| {
        let start = Instant::now();
        step(number);
        start.elapsed()
    };
    let mut times: Vec<_> = (0..count).map(timed).collect();
    times.sort();
    times[count / 2].as_secs_f64() * 1e3
}

/// Two writes a second to a large file.
fn ticking(folder: &Path, documents: usize) {
    let path = folder.join("db.json");
    let text = format!("{:#}", json!({"t": (0..documents).map(with_id).collect::<Value>()}));
    fs::write(&path, &text).unwrap();
    let rows = block_on(Database::open(&path)).unwrap().collection("t");
    let ours = Cost::of_steady(2, 45, |step| {
        block_on(rows.update_one(json!({"_id": step % documents}), json!({"$inc": {"score": 1}})))
            .unwrap();
    });
    let plain = Cost::of_steady(2, 2, |_| fs::write(folder.join("plain.json"), &text).unwrap());
    let (size, ratio) = (text.len() as f64 / 1e6, ours.written / plain.written);
    println!("{size:.0} MB; {ours}; {ratio:.3} of what writing the whole file writes");
}

/// Following a logger's 100 lines a second.
fn tailing(folder: &Path, lines: usize) {
    let path = new_log(folder, lines);
    let mut logger = File::options().append(true).open(&path).unwrap();
    let db = block_on(Database::open(&path)).unwrap();
    let mut count =
        db.collection("log").find(json!({})).debounce(Duration::ZERO).live_count().unwrap();
    count.try_recv();
    let mut delays = Vec::new();
    let ours = Cost::of_steady(100, 10, |step| {
        let start = Instant::now();
        logger.write_all(line(lines + step).as_bytes()).unwrap();
        while *count.get() <= lines + step {
            block_on(count.recv());
        }
        delays.push(start.elapsed().as_secs_f64() * 1e3);
    });
    delays.sort_by(f64::total_cmp);
    let (typical, slow) = (delays[delays.len() / 2], delays[delays.len() * 99 / 100]);
    let ratio = typical / median(5, |_| drop(fs::read(&path).unwrap()));
    println!(
        "{ours}; a line arrives in {typical:.2} ms (p99 {slow:.1}), {ratio:.3} of the time to read the file"
    );
}

/// Our own 100 inserts a second into a log.
fn logging(folder: &Path, lines: usize) {
    let log = block_on(Database::open(new_log(folder, lines))).unwrap().collection("log");
    let ours =
        Cost::of_steady(100, 10, |step| drop(block_on(log.insert(event(lines + step))).unwrap()));
    let mut file = File::create(folder.join("plain.jsonl")).unwrap();
    let plain = Cost::of_steady(100, 1, |step| file.write_all(line(step).as_bytes()).unwrap());
    println!("{ours}; {:.1} times what a logger writes", ours.written / plain.written);
}

/// One field of a large document, and of a large value.
fn large(folder: &Path, documents: usize) {
    const WRITES: usize = 40;
    let items = documents / 10;
    let tree: serde_json::Map<_, _> =
        (0..items).map(|number| (format!("k{number}"), event(number))).collect();
    let data = json!({"chats": [{"_id": 1, "messages": (0..items).map(event).collect::<Value>()}], "tree": tree});
    let path = folder.join("db.json");
    fs::write(&path, data.to_string()).unwrap();
    let db = block_on(Database::open(&path)).unwrap();
    let chats = db.collection("chats");
    let push = median(WRITES, |step| {
        block_on(chats.update_one(json!({"_id": 1}), json!({"$push": {"messages": event(step)}})))
            .unwrap();
    });
    let set =
        median(WRITES, |step| block_on(db.at("/tree/k5/score").set(step + 1)).map(drop).unwrap());
    let record =
        folder.join(".db.json.rilldb/journal").metadata().unwrap().len() as usize / (2 * WRITES);
    let plain = median(5, |_| fs::write(folder.join("plain.json"), data.to_string()).unwrap());
    let size = data["tree"].to_string().len() as f64 / 1e6;
    println!(
        "{size:.1} MB each; a push takes {push:.2} ms and a set {set:.2} ms, at most {:.3} of writing the file; {record} bytes a record",
        push.max(set) / plain
    );
}

/// Two hundred databases that were written to, at rest.
fn many(folder: &Path, _: usize) {
    let open = |number| {
        let db = block_on(Database::open(folder.join(format!("{number}.json")))).unwrap();
        block_on(db.collection("t").insert(event(number))).unwrap();
        db
    };
    let databases: Vec<_> = (0..200).map(open).collect();
    while !databases.iter().all(|db| db.status().is_saved()) {
        std::thread::sleep(Duration::from_millis(10));
    }
    let idle = Cost::of_steady(1, 10, |_| ());
    let open: Vec<_> = fs::read_dir("/proc/self/fd")
        .unwrap()
        .filter_map(|file| file.ok()?.path().read_link().ok())
        .collect();
    let watchers =
        open.iter().filter(|target| target.to_string_lossy().contains("inotify")).count();
    let threads = own("status", "Threads:");
    println!("{threads} threads, {watchers} inotify instance, {} open files; {idle}", open.len());
}
