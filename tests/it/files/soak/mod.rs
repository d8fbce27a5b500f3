//! Everything at once, for a long time: two writing processes that are killed at random, an editor
//! that sometimes saves a typo or saves slowly, and hundreds of live cursors. `log` does the same
//! to a lines file that a logger holds.
//!
//! `RILLDB_SOAK_SECONDS=600 cargo test --test it soak::results -- --ignored --nocapture`
//!
//! It watches the memory of its process, which `log` must therefore not share.

#[cfg(target_os = "linux")]
mod log;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Sender, channel};
use std::thread::sleep;

use fastrand::Rng;
use rilldb::{Group, Join, Live};

use super::*;

const WRITER: &str = "files::soak::writer";
const USERS: i64 = 8;
/// The editor removes the oldest items beyond this many, so that the data does not grow.
const ITEMS: usize = 120;

fn item(id: &str, rng: &mut Rng) -> Value {
    json!({"id": id, "owner": rng.i64(0..USERS), "score": rng.i64(0..100)})
}

#[test]
#[ignore = "the soak runs it as its child process"]
fn writer() {
    let (Ok(life), Ok(path)) = (std::env::var("RILLDB_CHILD"), std::env::var("RILLDB_FILE")) else {
        return;
    };
    let mut rng = Rng::with_seed(life.parse().unwrap());
    let db = eventually(|| match block_on(Database::open(&path)) {
        Err(error) if error.kind() == rilldb::ErrorKind::InvalidFile => None,
        opened => Some(opened.unwrap()),
    });
    for step in 0.. {
        let id = format!("{life}-{step}");
        block_on(db.collection("items").insert(item(&id, &mut rng))).unwrap();
        println!("done {id}.");
        let transfer = db.transaction(|tx| {
            [3, -3].into_iter().try_for_each(|amount| {
                let user = json!({"id": rng.i64(0..USERS)});
                tx.collection("users").update_one(user, json!({"$inc": {"n": amount}})).map(drop)
            })
        });
        block_on(transfer).unwrap();
        sleep(Duration::from_millis(rng.u64(..300)));
    }
}

struct Writer(Child);

impl Writer {
    /// Runs the test of this name, which prints `done ID.` for each write.
    fn start(test: &str, life: u64, path: &Path, acknowledged: Sender<String>) -> Self {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", test, "--ignored", "--nocapture"])
            .env("RILLDB_CHILD", life.to_string())
            .env("RILLDB_FILE", path)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        std::thread::spawn(move || {
            lines
                .filter_map(|line| Some(line.rsplit_once("done ")?.1.strip_suffix('.')?.to_owned()))
                .try_for_each(|id| acknowledged.send(id))
        });
        Self(child)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// As an export does, over more than a second.
fn write_slowly(file: &mut std::fs::File, text: &str) {
    for piece in text.as_bytes().chunks(text.len() / 6 + 1) {
        sleep(Duration::from_millis(200));
        std::io::Write::write_all(file, piece).unwrap();
    }
}

fn seconds() -> u32 {
    std::env::var("RILLDB_SOAK_SECONDS").map_or(600, |text| text.parse().unwrap())
}

/// Adds an item, from a buffer that is a little stale. Gives the ids of the old ones that it removed.
fn edit(file: &Scratch, id: &str, rng: &mut Rng, with_typo: bool) -> Vec<String> {
    let mut json = file.json();
    let items = json["items"].as_array_mut().unwrap();
    let removed = items.drain(..items.len().saturating_sub(ITEMS));
    let removed = removed.map(|item| item["id"].as_str().unwrap().to_owned()).collect();
    items.push(item(id, rng));
    let at = rng.usize(..items.len());
    items[at]["score"] = rng.i64(0..100).into();
    let text = serde_json::to_string_pretty(&json).unwrap();
    sleep(Duration::from_millis(rng.u64(..30)));
    let slowly = |file: &Scratch, text: String| {
        write_slowly(&mut std::fs::File::create(&file.path).unwrap(), &text)
    };
    let save = [Scratch::write, Scratch::replace, slowly][rng.usize(..9) / 4];
    if with_typo {
        save(file, text.replacen(':', ";", 1));
        sleep(Duration::from_millis(rng.u64(..1000)));
    }
    save(file, text);
    removed
}

/// A live cursor, and the rows that its diffs add up to.
struct View {
    kind: i64,
    least: i64,
    live: Live<Document>,
    rows: Vec<Document>,
}

impl View {
    fn new(db: &Database, number: i64) -> Self {
        let (kind, least) = (number % 3, number / 3);
        let (items, users) = (db.collection("items"), db.collection("users"));
        let high = json!({"score": {"$gte": least}});
        let cursor = match kind {
            0 => {
                let owner = Join::one(&users, "owner", "id").into_field("user");
                items.find(high).join(owner).sort("score").limit(5)
            }
            1 => {
                let totals = Group::by("owner").count("n").sum("total", "score");
                items.find(high).group(totals).sort("_id")
            }
            _ => {
                let owned = Join::many(&items, "id", "owner").filter(high).into_field("items");
                users.find(json!({"id": least % USERS})).join(owned)
            }
        };
        Self { kind, least, live: cursor.live().unwrap(), rows: Vec::new() }
    }

    /// Gives the commit that the rows now stand at, if they changed.
    fn catch_up(&mut self) -> Option<u64> {
        let batch = self.live.try_recv()?;
        batch.apply(&mut self.rows);
        Some(batch.seq())
    }

    fn actual(&self) -> Vec<Value> {
        self.rows.iter().map(Document::to_value).collect()
    }

    /// Worked out without the engine.
    fn expected(&self, data: &Value) -> Vec<Value> {
        let number = |item: &Value, key: &str| item[key].as_i64().unwrap();
        let user = |id: i64| data["users"][id as usize].clone();
        let mut items = data["items"].as_array().unwrap().clone();
        items.retain(|item| number(item, "score") >= self.least);
        match self.kind {
            0 => {
                items.sort_by_key(|item| number(item, "score"));
                items.truncate(5);
                items.iter_mut().for_each(|item| item["user"] = user(number(item, "owner")));
                items
            }
            1 => {
                let mut groups = BTreeMap::<i64, (i64, i64)>::new();
                for item in &items {
                    let (n, total) = groups.entry(number(item, "owner")).or_default();
                    (*n, *total) = (*n + 1, *total + number(item, "score"));
                }
                let row = |(owner, (n, total))| json!({"_id": owner, "n": n, "total": total});
                groups.into_iter().map(row).collect()
            }
            _ => {
                let mut user = user(self.least % USERS);
                items.retain(|item| item["owner"] == user["id"]);
                user["items"] = items.into();
                vec![user]
            }
        }
    }
}

#[track_caller]
fn assert_no_half_transaction(data: &Value) {
    let balances = data["users"].as_array().unwrap().iter().map(|user| user["n"].as_i64().unwrap());
    assert_eq!(balances.sum::<i64>(), 0, "{}", data["users"]);
}

/// In KiB, where the system tells.
fn resident(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()
}

#[test]
#[ignore = "takes ten minutes, or RILLDB_SOAK_SECONDS"]
fn results_stay_right_memory_stays_flat_and_nothing_is_lost() {
    let seconds = seconds();
    let users: Value = (0..USERS).map(|id| json!({"id": id, "n": 0})).collect();
    let mut rng = Rng::with_seed(10);
    let start = json!({"users": users, "items": [item("first", &mut rng)]});
    let file = Scratch::new("db.json", start.to_string());
    let db = file.open();
    let mut views: Vec<_> = (0..300).map(|number| View::new(&db, number)).collect();
    let (sender, acknowledged) = channel();
    let mut writers = [0, 1].map(|life| Writer::start(WRITER, life, &file.path, sender.clone()));
    let memory = |writers: &[Writer; 2]| [std::process::id(), writers[0].0.id()].map(resident);

    // An id is accounted for once the editor has seen it grow old in the file.
    let (mut owed, mut grown_old) = (BTreeSet::new(), BTreeSet::new());
    let (mut writes, mut edits, mut typos, mut kills, mut checks) = (0, 0, 0, 0, 0);
    let (began, mut warm) = (Instant::now(), None);
    let progress = || began.elapsed().as_secs_f64() / f64::from(seconds);
    while progress() < 1.0 {
        sleep(Duration::from_millis(100));
        for writer in &mut writers {
            assert_eq!(writer.0.try_wait().unwrap(), None, "a writer failed");
        }
        owed.extend(acknowledged.try_iter().inspect(|_| writes += 1));
        if rng.u8(..4) == 0 {
            let (id, with_typo) = (format!("edit-{edits}"), rng.u8(..8) == 0);
            grown_old.extend(edit(&file, &id, &mut rng, with_typo));
            owed.insert(id);
            owed.retain(|id| !grown_old.remove(id));
            (edits, typos) = (edits + 1, typos + u32::from(with_typo));
        }
        if rng.u8(..15) == 0 {
            // The first is spared later on, so that its memory can be followed.
            let victim = &mut writers[if progress() < 0.4 { rng.usize(..2) } else { 1 }];
            victim.0.kill().unwrap();
            kills += 1;
            *victim = Writer::start(WRITER, 1 + kills, &file.path, sender.clone());
        }
        let (seq, data) = (db.seq(), db.at("").get::<Value>().unwrap().unwrap());
        let is_of_that_commit = db.seq() == seq;
        assert_no_half_transaction(&data);
        for view in &mut views {
            if view.catch_up() == Some(seq) && is_of_that_commit && rng.u8(..16) == 0 {
                assert_eq!(view.actual(), view.expected(&data), "at commit {seq}");
                checks += 1;
            }
        }
        warm = warm.or_else(|| (progress() > 0.6).then(|| memory(&writers)));
    }
    let (warm, last) = (warm.unwrap(), memory(&writers));
    drop((writers, sender));
    owed.extend(acknowledged.iter().inspect(|_| writes += 1));

    let heir = file.open_still();
    block_on(heir.collection("items").insert(item("last", &mut rng))).unwrap();
    block_on(heir.save()).unwrap();
    let data = file.json();
    assert_no_half_transaction(&data);
    for view in &mut views {
        until(|| {
            view.catch_up();
            view.actual() == view.expected(&data)
        });
    }
    let mut account_for = |doc: &Value| _ = owed.remove(doc["id"].as_str().unwrap_or_default());
    data["items"].as_array().unwrap().iter().for_each(&mut account_for);
    grown_old.iter().for_each(|id| account_for(&json!({"id": id})));
    displaced(&heir).as_array().unwrap().iter().for_each(|version| account_for(&version[1]));
    let journal = file.hidden().join("journal").metadata().unwrap().len();
    println!(
        "{writes} inserts, {edits} edits ({typos} with a typo), {kills} kills, {checks} results \
         checked; a journal of {journal} bytes; reader and writer went from {warm:?} to {last:?} KiB"
    );
    assert_eq!(owed, BTreeSet::new(), "these were lost");
    assert!(writes > 0 && checks > 0 && journal < 4 << 20);
    for (warm, last) in warm.into_iter().flatten().zip(last.into_iter().flatten()) {
        assert!(last < warm + (8 << 10), "memory grew from {warm} to {last} KiB");
    }
}
