//! The workloads on a file, without subscribers.

use std::hint::black_box;
use std::time::Instant;

use rilldb::{Database, Document, Index, block_on};
use serde_json::{Value, json};

use crate::Outcome;
use crate::input::{Input, apply, check, cursor, list, options, text, time_steps, verify};

/// A workload with its documents, and what they are after its writes.
pub struct Work {
    pub spec: Value,
    pub before: Vec<Value>,
    pub after: Vec<Value>,
    /// Kept, because freeing it would leave the store a heap in tatters.
    _source: Value,
}

impl Work {
    pub fn read(input: &Input, name: &str) -> Outcome<Self> {
        let spec = input.read(name)?;
        let source = input.read("db")?;
        let docs = list(&source["tickets"])[..spec["docs"].as_u64().unwrap_or(0) as usize].to_vec();
        let mut data = json!({"tickets": docs});
        apply(&mut data, list(&spec["writes"]));
        let after = if name == "remove" { Vec::new() } else { list(&data["tickets"]).to_vec() };
        Ok(Self {
            spec,
            before: if name == "insert" { Vec::new() } else { docs },
            after,
            _source: source,
        })
    }

    pub fn steps(&self) -> usize {
        self.before.len().max(self.after.len())
    }

    fn create(&self, folder: &tempfile::TempDir) -> Outcome<Database> {
        let db = block_on(options().open(folder.path().join("db.json")))?;
        block_on(db.collection("tickets").create_index(Index::on(text(&self.spec["index"]))))?;
        block_on(db.collection("tickets").insert_many(&self.before))?;
        block_on(db.save())?;
        Ok(db)
    }
}

pub fn write(input: &Input, name: &str) -> Outcome<f64> {
    let (work, folder) = (Work::read(input, name)?, tempfile::tempdir()?);
    let (tickets, writes) =
        (work.create(&folder)?.collection("tickets"), list(&work.spec["writes"]));
    let numbers =
        |write: &Value| (write["filter"]["score"].as_i64(), write["set"]["priority"].as_i64());
    let writes: Vec<_> = writes.iter().map(numbers).collect();
    let micros = time_steps(work.steps(), |at| {
        match name {
            "insert" => drop(block_on(tickets.insert(&work.after[at]))?),
            "update" => {
                let (score, priority) = writes[at];
                let update = json!({"$set": {"priority": priority}});
                block_on(tickets.update_one(json!({"score": score}), update))?;
            }
            _ => drop(block_on(tickets.remove_one(json!({"score": writes[at].0})))?),
        }
        Ok(())
    })?;
    // The store is left open: the files must be complete without a last flush.
    let second = block_on(Database::open(folder.path().join("db.json")))?;
    check(second.collection("tickets").find(json!({})).all()? == work.after).map(|()| micros)
}

pub fn find(input: &Input) -> Outcome<f64> {
    let (work, folder) = (Work::read(input, "find")?, tempfile::tempdir()?);
    let tickets = work.create(&folder)?.collection("tickets");
    let filters: Vec<_> =
        list(&work.spec["queries"]).iter().map(|query| query["filter"]["score"].as_i64()).collect();
    let mut found: Vec<Option<Document>> = vec![None; filters.len()];
    let micros = time_steps(filters.len() * 300, |at| {
        found[at % filters.len()] =
            tickets.find(json!({"score": filters[at % filters.len()]})).first()?;
        Ok(())
    })?;
    let by_score: std::collections::HashMap<_, _> =
        work.before.iter().map(|doc| (doc["score"].as_i64(), doc)).collect();
    check(
        found
            .iter()
            .zip(filters)
            .all(|(doc, filter)| doc.as_ref().is_some_and(|doc| doc == by_score[&filter])),
    )
    .map(|()| micros)
}

pub fn scan(input: &Input) -> Outcome<f64> {
    let (tickets, filter) = (
        block_on(options().open(input.0.join("db.json")))?.collection("tickets"),
        input.read("scan")?["queries"][0]["filter"].take(),
    );
    let mut count = 0;
    let micros = time_steps(1000, |_| {
        count = black_box(tickets.find(&filter).count()?);
        Ok(())
    })?;
    let is_wanted = |doc: &&Value| {
        doc["priority"].as_i64() >= filter["priority"]["$gte"].as_i64()
            && doc["meta"]["region"] == filter["meta.region"]
    };
    check(count == list(&input.read("db")?["tickets"]).iter().filter(is_wanted).count())
        .map(|()| micros)
}

/// Milliseconds to the first answer.
pub fn open(input: &Input) -> Outcome<f64> {
    let (workload, mut times, mut rows) = (input.read("open")?, Vec::new(), Vec::new());
    while times.len() < 3 || times.iter().sum::<f64>() < 1000.0 {
        let start = Instant::now();
        let db = block_on(Database::open(input.0.join("db.json")))?;
        rows = cursor(&db, &workload["queries"][0]).all()?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
        block_on(db.close())?;
    }
    verify(&input.read("db")?, list(&workload["queries"]), [&rows[..]].into_iter())?;
    Ok(times.iter().sum::<f64>() / times.len() as f64)
}

fn resident_megabytes() -> Outcome<f64> {
    let output = std::process::Command::new("ps")
        .args(["-o", "rss=", "-p", &std::process::id().to_string()])
        .output()?;
    Ok(String::from_utf8(output.stdout)?.trim().parse::<f64>()? * 1024.0 / 1e6)
}

pub fn memory(input: &Input) -> Outcome<f64> {
    let (workload, before) = (input.read("memory")?, resident_megabytes()?);
    let db = block_on(Database::open(input.0.join("db.json")))?;
    let rows = cursor(&db, &workload["queries"][0]).all()?;
    // As long as the peers get for collecting their garbage.
    std::thread::sleep(std::time::Duration::from_millis(500));
    let megabytes = resident_megabytes()? - before;
    verify(&input.read("db")?, list(&workload["queries"]), [&rows[..]].into_iter())
        .map(|()| megabytes)
}

/// Milliseconds to save one changed field, fsyncs included.
pub fn save(input: &Input) -> Outcome<f64> {
    let (path, _folder) = input.copy()?;
    let db = block_on(options().open(&path))?;
    let micros = time_steps(5, |at| {
        block_on(
            db.collection("users")
                .update_one(json!({}), json!({"$set": {"name": format!("Saved {at}")}})),
        )?;
        Ok(block_on(db.save())?)
    })?;
    check(std::fs::read_to_string(path)?.contains("Saved 4")).map(|()| micros / 1e3)
}
