//! SQLite through rusqlite, set up as `benches/peers/peers/sqlite.js` sets it up.

use rusqlite::Connection;
use serde_json::Value;

use crate::Outcome;
use crate::input::{Input, check, list, text, time_steps};
use crate::store::Work;

const INSERT: &str = "INSERT INTO tickets VALUES (?, jsonb(?))";
const UPDATE: &str = "UPDATE tickets SET doc = jsonb_patch(doc, ?) WHERE doc ->> '$.score' = ?";
const REMOVE: &str = "DELETE FROM tickets WHERE doc ->> '$.score' = ?";
const FIND: &str = "SELECT json(doc) FROM tickets WHERE doc ->> '$.score' = ?";

pub fn measure(input: &Input, name: &str) -> Outcome<f64> {
    let (work, folder) = (Work::read(input, name)?, tempfile::tempdir()?);
    let db = Connection::open(folder.path().join("db.sqlite"))?;
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN;
         CREATE TABLE tickets (id TEXT PRIMARY KEY, doc BLOB NOT NULL);
         CREATE INDEX tickets_index ON tickets (doc ->> '$.score');",
    )?;
    let insert =
        |doc: &Value| db.prepare_cached(INSERT)?.execute((text(&doc["_id"]), doc.to_string()));
    work.before.iter().try_for_each(|doc| insert(doc).map(drop))?;
    db.execute_batch("COMMIT")?;

    let steps = list(&work.spec[if name == "find" { "queries" } else { "writes" }]);
    let micros = time_steps(work.steps(), |at| {
        let score = || steps[at]["filter"]["score"].as_i64();
        check(match name {
            "insert" => insert(&work.after[at])? == 1,
            "update" => {
                db.prepare_cached(UPDATE)?.execute((steps[at]["set"].to_string(), score()))? == 1
            }
            "remove" => db.prepare_cached(REMOVE)?.execute([score()])? == 1,
            _ => {
                serde_json::from_str::<Value>(
                    &db.prepare_cached(FIND)?
                        .query_row([score()], |row| row.get::<_, String>(0))?,
                )?["score"]
                    .as_i64()
                    == score()
            }
        })
    })?;
    let mut all = db.prepare("SELECT json(doc) FROM tickets ORDER BY rowid")?;
    let stored = all
        .query_map([], |row| row.get::<_, String>(0))?
        .map(|json| Ok(serde_json::from_str(&json?)?));
    check(stored.collect::<Outcome<Vec<Value>>>()? == work.after).map(|()| micros)
}
