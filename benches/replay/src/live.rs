//! From issuing a write until every affected subscriber can read its new result.

use std::time::Instant;

use rilldb::{Collection, Database, Live, UpdateWrite, block_on};
use serde_json::{Value, json};

use crate::Outcome;
use crate::input::{Input, apply, check, cursor, list, options, text, time_steps, verify};

/// The writes as a program would hold them. Building the filter and the update is timed.
pub struct Script(Vec<Step>);

struct Step {
    collection: Collection,
    id: String,
    /// Each write sets one field.
    set: (String, Value),
    affected: Vec<usize>,
}

impl Script {
    pub fn new(db: &Database, workload: &Value) -> Self {
        let step = |(write, affected): (&Value, &Value)| Step {
            collection: db.collection(text(&write["collection"])),
            id: text(&write["id"]).to_owned(),
            set: write["set"]
                .as_object()
                .into_iter()
                .flatten()
                .map(|(field, value)| (field.clone(), value.clone()))
                .next()
                .unwrap_or_default(),
            affected: list(affected)
                .iter()
                .filter_map(|query| Some(query.as_u64()? as usize))
                .collect(),
        };
        Self(list(&workload["writes"]).iter().zip(list(&workload["affected"])).map(step).collect())
    }

    pub fn write(&self, at: usize) -> UpdateWrite {
        let Step { collection, id, set: (field, value), .. } = &self.0[at];
        collection.update_one(json!({"_id": id}), json!({"$set": {field: value}}))
    }

    pub fn play(&self, lives: &mut [Live]) -> Outcome<f64> {
        time_steps(self.0.len(), |at| {
            block_on(self.write(at))?;
            check(self.0[at].affected.iter().all(|query| lives[*query].try_recv().is_some()))
        })
    }
}

/// An index that gives each query its first rows without a scan. It is kept up in the timed writes.
fn declare_index(db: &Database, queries: &[Value]) -> Outcome<()> {
    if let Some(field) = queries[0]["filter"]
        .as_object()
        .and_then(|filter| filter.keys().next())
        .filter(|_| queries[0]["limit"].is_u64())
    {
        block_on(db.collection("tickets").create_index(format!("{field},-score")))?;
    }
    Ok(())
}

pub fn subscribe_to(db: &Database, queries: &[Value]) -> Outcome<Vec<Live>> {
    let started = |query| -> Outcome<Live> {
        let mut live = cursor(db, query).live()?;
        check(live.try_recv().is_some()).map(|()| live)
    };
    queries.iter().map(started).collect()
}

pub fn verify_after(input: &Input, workload: &Value, lives: &[Live]) -> Outcome<()> {
    let mut data = input.read("db")?;
    apply(&mut data, list(&workload["writes"]));
    verify(&data, list(&workload["queries"]), lives.iter().map(Live::rows))
}

pub fn in_memory(input: &Input, name: &str) -> Outcome<f64> {
    let (db, workload) = (input.in_memory()?, input.read(name)?);
    declare_index(&db, list(&workload["queries"]))?;
    let mut lives = subscribe_to(&db, list(&workload["queries"]))?;
    let micros = Script::new(&db, &workload).play(&mut lives)?;
    verify_after(input, &workload, &lives).map(|()| micros)
}

pub fn subscribe(input: &Input) -> Outcome<f64> {
    let (db, workload) = (input.in_memory()?, input.read("subscribe")?);
    let queries = list(&workload["queries"]);
    declare_index(&db, queries)?;
    let start = Instant::now();
    let lives = subscribe_to(&db, queries)?;
    let micros = start.elapsed().as_secs_f64() * 1e6 / queries.len() as f64;
    verify_after(input, &workload, &lives).map(|()| micros)
}

/// As applications run: journalled and saved, with each subscriber in a tokio task of its own.
pub fn on_file_with_tasks(input: &Input, name: &str) -> Outcome<f64> {
    let ((path, _folder), workload) = (input.copy()?, input.read(name)?);
    let db = block_on(options().open(path))?;
    declare_index(&db, list(&workload["queries"]))?;
    let (lives, script) =
        (subscribe_to(&db, list(&workload["queries"]))?, Script::new(&db, &workload));
    let run = async move {
        let (tell, mut told) = tokio::sync::mpsc::unbounded_channel();
        let follow = |mut live: Live| {
            let tell = tell.clone();
            tokio::spawn(async move {
                while live.recv().await.is_some() && tell.send(()).is_ok() {}
                live
            })
        };
        let tasks: Vec<_> = lives.into_iter().map(follow).collect();
        let (count, mut start) = (script.0.len(), Instant::now());
        for (at, step) in script.0.iter().enumerate() {
            if at == count / 10 {
                start = Instant::now();
            }
            script.write(at).await?;
            for _ in &step.affected {
                told.recv().await;
            }
        }
        let micros = start.elapsed().as_secs_f64() * 1e6 / (count - count / 10) as f64;
        db.close().await?;
        let mut lives = Vec::new();
        for task in tasks {
            lives.push(task.await?);
        }
        Outcome::Ok((micros, lives))
    };
    let runtime = tokio::runtime::Builder::new_multi_thread().build()?;
    let (micros, lives) = runtime.block_on(runtime.spawn(run))??;
    verify_after(input, &workload, &lives).map(|()| micros)
}
