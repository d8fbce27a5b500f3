//! What a dashboard's charts cost. It reads `/proc`, so it runs on Linux, and needs Node 20 and npm.
//!
//! `cargo bench --no-default-features --bench charts [-- grouped | log]`
//!
//! `grouped` opens and writes to a grouped view beside Perspective. `log` follows a growing log with
//! a per-minute p95 by route. Every result is checked.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use fastrand::Rng;
use jiff::Timestamp;
use rilldb::{Collection, Database, Group, Live, Options, Value, block_on, field, json};

const ROWS: u32 = 100_000;
const WRITES: usize = 10_000;
const OPENS: usize = 5;

const LINES: i64 = 1_000_000;
const LINES_A_SECOND: u32 = 1000;
const SECONDS: u32 = 15;
const HOUR: i64 = 3_600_000;
/// Of one core, in percent.
const CPU_LIMIT: f64 = 15.0;

fn main() {
    let args: Vec<String> = std::env::args().skip(1).filter(|arg| !arg.starts_with("--")).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    let folder = tempfile::tempdir().unwrap();
    match args[..] {
        [] => {
            grouped(folder.path());
            log(folder.path());
        }
        ["grouped"] => grouped(folder.path()),
        ["log"] => log(folder.path()),
        ["logger", path] => logger(Path::new(path)),
        _ => panic!("expected `grouped`, `log` or nothing"),
    }
}

fn route(rng: &mut Rng) -> String {
    format!("/api/route{:02}", rng.u8(..20))
}

fn millis_since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}

fn median(times: impl Iterator<Item = f64>) -> f64 {
    let mut times: Vec<_> = times.collect();
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn shown(live: &Live) -> Vec<Value> {
    live.rows().iter().map(|row| row.to_value()).collect()
}

fn grouped(folder: &Path) {
    let mut rng = Rng::with_seed(1);
    let row = |rng: &mut Rng, id| json!({"id": id, "route": route(rng), "ms": rng.u16(..2000)});
    let rows: Vec<_> = (0..ROWS).map(|id| row(&mut rng, id)).collect();
    let ids: Vec<_> = (0..WRITES).map(|_| rng.u32(..ROWS)).collect();
    let writes: Vec<_> = ids.into_iter().map(|id| row(&mut rng, id)).collect();
    let path = folder.join("rows.json");
    fs::write(&path, json!(rows).to_string()).unwrap();
    fs::write(folder.join("writes.json"), json!(writes).to_string()).unwrap();

    let peer = perspective(folder);
    let opens: Vec<_> = (0..OPENS).map(|_| time_opening(&path)).collect();

    let table = Database::memory().collection("rows");
    block_on(table.insert_many(&rows)).unwrap();
    let mut live = by_route(&table);
    let (warm_up, timed) = writes.split_at(WRITES / 10);
    replay(&table, &mut live, warm_up);
    let write = replay(&table, &mut live, timed);
    assert_eq!(json!(shown(&live)), peer["rows"], "the two results differ");

    println!(
        "| {ROWS} rows | rilldb | Perspective {} | Ratio |",
        peer["version"].as_str().unwrap()
    );
    println!("|---|--:|--:|--:|");
    for (what, key, ours, unit) in [
        ("load the file", "load", median(opens.iter().map(|open| open.load)), "ms"),
        ("open the view", "group", median(opens.iter().map(|open| open.group)), "ms"),
        ("a write", "write", write, "µs"),
    ] {
        let theirs = peer[key].as_f64().unwrap();
        println!("| {what} | {ours:.1} {unit} | {theirs:.1} {unit} | {:.1}× |", theirs / ours);
    }
}

fn perspective(folder: &Path) -> Value {
    let mut command = Command::new("benches/perspective/run");
    let output = command.arg(folder).arg(OPENS.to_string()).stderr(Stdio::inherit()).output();
    let output = output.expect("run this from the package's folder");
    assert!(output.status.success(), "Perspective could not be measured");
    serde_json::from_slice(&output.stdout).unwrap()
}

/// In milliseconds.
struct Opening {
    load: f64,
    group: f64,
}

fn time_opening(path: &Path) -> Opening {
    let start = Instant::now();
    let db = block_on(Options::new().read_only(true).open(path)).unwrap();
    let load = millis_since(start);
    let live = by_route(&db.collection("rows"));
    let group = millis_since(start) - load;
    assert_eq!(live.rows().len(), 20);
    Opening { load, group }
}

fn by_route(table: &Collection) -> Live {
    let groups = table.find(json!({})).group(Group::by("route").count("n").sum("total", "ms"));
    let mut live = groups.debounce(Duration::ZERO).live().unwrap();
    live.try_recv();
    live
}

/// The mean microseconds from a write until the subscriber has its new rows.
fn replay(table: &Collection, live: &mut Live, writes: &[Value]) -> f64 {
    let start = Instant::now();
    for write in writes {
        let update = json!({"$set": {"route": write["route"], "ms": write["ms"]}});
        block_on(table.update_one(json!({"id": write["id"]}), update)).unwrap();
        live.try_recv();
    }
    millis_since(start) * 1e3 / writes.len() as f64
}

/// Nearly every duration is another number, which is the most work for a percentile.
fn line(rng: &mut Rng, millis: i64) -> String {
    let at = Timestamp::from_millisecond(millis).unwrap();
    let ms = f64::from(rng.u32(..2_000_000)) / 1000.0;
    format!(r#"{{"at":"{at:.3}","route":"{}","status":200,"ms":{ms:.3}}}"#, route(rng)) + "\n"
}

/// Another process, so that its work is not counted. Each line is a write of its own.
fn logger(path: &Path) {
    let mut file = File::options().append(true).open(path).unwrap();
    let mut rng = Rng::new();
    let start = Instant::now();
    for number in 1..=LINES_A_SECOND * SECONDS {
        file.write_all(line(&mut rng, Timestamp::now().as_millisecond()).as_bytes()).unwrap();
        let due = Duration::from_secs(1) * number / LINES_A_SECOND;
        std::thread::sleep(due.saturating_sub(start.elapsed()));
    }
}

/// All lines are of the last hour. The oldest are as dense as the new ones will be, so that as many
/// leave the window as enter it.
fn write_log(path: &Path) {
    const DENSE: i64 = 120_000;
    let first = Timestamp::now().as_millisecond() - HOUR;
    let mut rng = Rng::with_seed(2);
    let mut file = BufWriter::new(File::create(path).unwrap());
    for number in 0..LINES {
        let after = match number {
            ..DENSE => number,
            _ => DENSE + (number - DENSE) * (HOUR - DENSE) / (LINES - DENSE),
        };
        file.write_all(line(&mut rng, first + after).as_bytes()).unwrap();
    }
    file.flush().unwrap();
}

fn log(folder: &Path) {
    let path = folder.join("log.jsonl");
    write_log(&path);
    let lines = block_on(Database::open(&path)).unwrap().collection("log");
    let tailing = share_of_a_core(&path, &lines);

    let start = Instant::now();
    let group = Group::by("route").bucket("at", "1m").percentile("p95", "ms", 95);
    let p95 = lines.find(field("at").gt_now("-1h")).group(group);
    let mut live = p95.live().unwrap();
    live.try_recv();
    let opening = millis_since(start);
    let subscriber = p95.observe(|_, _| {}).unwrap();
    let following = share_of_a_core(&path, &lines);
    drop(subscriber);

    while live.try_recv().is_some() {}
    check_percentiles(&path, &shown(&live));
    println!(
        "p95 by minute and route on {LINES} lines, with {LINES_A_SECOND} more a second: \
         {following:.1}% of a core (tailing alone {tailing:.1}%, limit {CPU_LIMIT}%); \
         {} groups open in {opening:.0} ms",
        live.rows().len()
    );
    assert!(following < CPU_LIMIT, "over the limit");
}

/// In percent, while the logger runs and until its last line has arrived.
fn share_of_a_core(path: &Path, lines: &Collection) -> f64 {
    let count = || lines.find(json!({})).count().unwrap();
    let expected = count() + (LINES_A_SECOND * SECONDS) as usize;
    let (cpu, start) = (cpu_millis(), Instant::now());
    let logger = Command::new(std::env::current_exe().unwrap()).arg("logger").arg(path).status();
    assert!(logger.unwrap().success());
    while count() < expected {
        std::thread::sleep(Duration::from_millis(50));
    }
    (cpu_millis() - cpu) / millis_since(start) * 100.0
}

/// Of this process's own threads.
fn cpu_millis() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap();
    let ticks = stat.rsplit_once(')').unwrap().1.split_whitespace().skip(11).take(2);
    ticks.map(|ticks| ticks.parse::<f64>().unwrap() * 10.0).sum()
}

/// Compares with the file, but for the oldest minute, which shrinks from one moment to the next.
fn check_percentiles(path: &Path, rows: &[Value]) {
    let oldest = rows[0]["_id"]["at"].as_str().unwrap();
    let age =
        Timestamp::now().as_millisecond() - oldest.parse::<Timestamp>().unwrap().as_millisecond();
    assert!((HOUR..HOUR + 61_000).contains(&age), "the window starts at {oldest}");

    let mut groups = BTreeMap::<_, Vec<f64>>::new();
    for line in fs::read_to_string(path).unwrap().lines() {
        let line: Value = serde_json::from_str(line).unwrap();
        let minute = format!("{}:00Z", &line["at"].as_str().unwrap()[..16]);
        if minute.as_str() > oldest {
            let key = (minute, line["route"].as_str().unwrap().to_owned());
            groups.entry(key).or_default().push(line["ms"].as_f64().unwrap());
        }
    }
    let expected = groups.into_iter().map(|((at, route), mut times)| {
        times.sort_by(f64::total_cmp);
        json!({"_id": {"at": at, "route": route}, "p95": times[(times.len() * 95).div_ceil(100) - 1]})
    });
    let whole_minutes = rows.iter().filter(|row| row["_id"]["at"] != oldest).cloned();
    assert!(whole_minutes.eq(expected), "the percentiles differ from the file's");
}
