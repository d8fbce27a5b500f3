//! What 100,000 rows cost below the top level, beside the same rows at the top.
//!
//! `cargo bench --no-default-features --bench nested`

use std::error::Error;
use std::time::{Duration, Instant};

use rilldb::{Options, Value, Watch, block_on, json};

const ROWS: usize = 100_000;
const WRITES: usize = 20_000;
const ROUNDS: usize = 3;
const STEPS: [&str; 6] = ["open", "update", "insert", "seen elsewhere", "save", "reload"];

type Times = [Duration; STEPS.len()];

fn main() -> Result<(), Box<dyn Error>> {
    let row =
        |n: usize| json!({"id": n, "title": format!("Row number {n}"), "tags": ["a"], "n": 0});
    let list: Value = (1..=ROWS).map(row).collect();
    let keyed: serde_json::Map<_, _> = (1..=ROWS).map(|n| (n.to_string(), row(n))).collect();
    let layouts = [
        ("items", json!({"items": list})),
        ("/data/items", json!({"data": {"items": list}})),
        ("/data/keyed", json!({"data": {"keyed": keyed}})),
    ];
    let mut best = [[Duration::MAX; STEPS.len()]; 3];
    for _ in 0..ROUNDS {
        for ((name, data), best) in layouts.iter().zip(&mut best) {
            let times = measure(name, &serde_json::to_string_pretty(data)?)?;
            best.iter_mut().zip(times).for_each(|(best, time)| *best = time.min(*best));
        }
    }
    println!("{:16}{:>10}{:>22}{:>22}", "", layouts[0].0, layouts[1].0, layouts[2].0);
    for (at, step) in STEPS.iter().enumerate() {
        print!("{step:16}{:>10.1?}", best[0][at]);
        for times in &best[1..] {
            print!("{:>14.1?} {:>6.2}x", times[at], times[at].div_duration_f64(best[0][at]));
        }
        println!();
    }
    Ok(())
}

fn timed<R>(work: impl FnOnce() -> rilldb::Result<R>) -> rilldb::Result<(Duration, R)> {
    let start = Instant::now();
    work().map(|result| (start.elapsed(), result))
}

fn measure(name: &str, text: &str) -> Result<Times, Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db.json");
    std::fs::write(&path, text)?;
    let options = Options::new().watch(Watch::Off).save_delay(Duration::from_secs(3600));
    let (open, db) = timed(|| {
        let db = block_on(options.clone().open(&path))?;
        assert_eq!(db.collection(name).find(json!({})).count()?, ROWS);
        Ok(db)
    })?;
    let rows = db.collection(name);
    let bump =
        |n: usize| rows.update_one(json!({"id": n * 7 % ROWS + 1}), json!({"$inc": {"n": 1}}));
    let (update, ()) = timed(|| (0..WRITES).try_for_each(|n| block_on(bump(n)).map(drop)))?;
    let add = |n: usize| rows.insert(json!({"id": ROWS + 1 + n}));
    let (insert, ()) = timed(|| (0..WRITES).try_for_each(|n| block_on(add(n)).map(drop)))?;
    block_on(db.save())?;

    // A process that has never named the place takes in a commit before each of its own.
    let other = block_on(options.open(&path))?;
    let take_turns = |n: usize| {
        block_on(bump(n))?;
        block_on(other.collection("log").insert(json!({}))).map(drop)
    };
    take_turns(0)?;
    let (elsewhere, ()) = timed(|| (0..WRITES / 10).try_for_each(take_turns))?;
    block_on(other.close())?;
    block_on(db.reload())?;

    block_on(bump(1))?;
    let (save, ()) = timed(|| block_on(db.save()))?;
    std::fs::write(&path, std::fs::read_to_string(&path)?.replacen("number 5000", "five", 1))?;
    let (reload, ()) = timed(|| block_on(db.reload()))?;
    let each = |time: Duration| time / WRITES as u32;
    Ok([open, each(update), each(insert), each(elsewhere) * 10, save, reload])
}
