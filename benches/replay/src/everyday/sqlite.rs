//! The scenarios in SQLite: each document is JSONB, its fastest form, in a table with no index.

use rusqlite::{Connection, Params};
use serde_json::Value;

use super::tickets::ticket;
use super::{HEADINGS, PAGE, Record, STARTS, TYPED};
use crate::Outcome;

fn fill(db: &Connection, docs: usize) -> Outcome<()> {
    db.execute_batch("BEGIN; CREATE TABLE t (id INTEGER PRIMARY KEY, doc BLOB NOT NULL)")?;
    let mut insert = db.prepare("INSERT INTO t VALUES (?, jsonb(?))")?;
    for id in 0..docs {
        insert.execute((id as i64, ticket(id).to_string()))?;
    }
    Ok(db.execute_batch("COMMIT")?)
}

/// The query gives one column, of JSON text.
fn rows(db: &Connection, query: &str, params: impl Params) -> Outcome<Vec<Value>> {
    let mut statement = db.prepare(query)?;
    let texts = statement.query_map(params, |row| row.get::<_, String>(0))?;
    texts.map(|text| Ok(serde_json::from_str(&text?)?)).collect()
}

fn page(condition: &str, sort: &str) -> String {
    let term = |key: &str| match key.strip_prefix('-') {
        Some(field) => format!("doc ->> '$.{field}' DESC"),
        None => format!("doc ->> '$.{key}'"),
    };
    let order = sort.split(',').map(term).collect::<Vec<_>>().join(", ");
    format!("SELECT json(doc) FROM t WHERE {condition} ORDER BY {order}, id LIMIT {PAGE}")
}

fn summary(name: &str) -> Outcome<&'static str> {
    Ok(match name {
        "count" => "SELECT json_quote(count(*)) FROM t WHERE doc ->> '$.project' != ?",
        "group" => {
            "SELECT json_object('_id', k, 'n', n, 'sum', s) FROM (
               SELECT doc ->> '$.status' AS k, count(*) AS n, sum(doc ->> '$.score') AS s
               FROM t WHERE id >= ? GROUP BY k ORDER BY k)"
        }
        "extremes" => {
            "SELECT json_object('_id', k, 'low', low, 'high', high) FROM (
               SELECT doc ->> '$.project' AS k, min(doc ->> '$.score') AS low,
                      max(doc ->> '$.score') AS high
               FROM t WHERE id >= ? GROUP BY k ORDER BY k)"
        }
        _ => return Err(format!("SQLite has no scenario `{name}`").into()),
    })
}

fn bulk(docs: usize, record: &mut Record) -> Outcome<()> {
    let folder = tempfile::tempdir()?;
    let db = Connection::open(folder.path().join("db.sqlite"))?;
    db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")?;
    fill(&db, docs)?;
    let update = "UPDATE t SET doc = jsonb_set(doc, '$.score', -(doc ->> '$.score'))";
    record.time(|| Ok(db.execute(update, ())?))?;
    record.expect(&rows(&db, &page("doc ->> '$.status' = 'open'", "-score"), ())?);
    record.expect(&rows(&db, "SELECT json(doc) FROM t ORDER BY doc ->> '$.score', id", ())?);
    Ok(())
}

pub fn run(name: &str, docs: usize, record: &mut Record) -> Outcome<()> {
    if name == "bulk" {
        return bulk(docs, record);
    }
    let db = Connection::open_in_memory()?;
    fill(&db, docs)?;
    match name {
        "sort" => {
            for heading in HEADINGS {
                let found = record.time(|| rows(&db, &page("true", heading), ()))?;
                record.expect(&found);
            }
        }
        "keystroke" => {
            let query = page("doc ->> '$.title' LIKE ?1 OR doc ->> '$.body' LIKE ?1", "-score");
            for typed in TYPED {
                let found = record.time(|| rows(&db, &query, [format!("%{typed}%")]))?;
                record.expect(&found);
            }
        }
        _ => {
            for start in 0..STARTS {
                let found = record.time(|| rows(&db, summary(name)?, [start as i64]))?;
                record.expect(&found);
            }
        }
    }
    Ok(())
}
