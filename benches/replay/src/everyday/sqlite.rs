//! The scenarios in SQLite: each document is JSONB, its fastest form, in a table with no index.

use rusqlite::{Connection, Params};
use serde_json::Value;

use super::tickets::ticket;
use super::{HEADINGS, PAGE, Record, STARTS, TYPED};
use crate::Outcome;

/// `form` is `jsonb`, or `json` for text.
fn fill(db: &Connection, docs: usize, form: &str) -> Outcome<()> {
    db.execute_batch("BEGIN; CREATE TABLE t (id INTEGER PRIMARY KEY, doc BLOB NOT NULL)")?;
    let mut insert = db.prepare(&format!("INSERT INTO t VALUES (?, {form}(?))"))?;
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

/// Taking the fields out first keeps whole documents out of SQLite's sorter.
fn summary(name: &str) -> Outcome<String> {
    let grouped = |key: &str, outputs: &str| {
        format!(
            "WITH picked AS MATERIALIZED (
               SELECT doc ->> '$.{key}' AS k, doc ->> '$.score' AS score FROM t WHERE id >= ?)
             SELECT json_object('_id', k, {outputs}) FROM picked GROUP BY k ORDER BY k"
        )
    };
    Ok(match name {
        "count" => "SELECT json_quote(count(*)) FROM t WHERE doc ->> '$.project' != ?".to_owned(),
        "group" => grouped("status", "'n', count(*), 'sum', sum(score)"),
        "extremes" => grouped("project", "'low', min(score), 'high', max(score)"),
        _ => return Err(format!("SQLite has no scenario `{name}`").into()),
    })
}

fn bulk(docs: usize, form: &str, record: &mut Record) -> Outcome<()> {
    let folder = tempfile::tempdir()?;
    let db = Connection::open(folder.path().join("db.sqlite"))?;
    db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")?;
    fill(&db, docs, form)?;
    let update = format!("UPDATE t SET doc = {form}_set(doc, '$.score', -(doc ->> '$.score'))");
    record.time(|| Ok(db.execute(&update, ())?))?;
    record.expect(&rows(&db, &page("doc ->> '$.status' = 'open'", "-score"), ())?);
    record.expect(&rows(&db, "SELECT json(doc) FROM t ORDER BY doc ->> '$.score', id", ())?);
    Ok(())
}

pub fn run(name: &str, docs: usize, record: &mut Record) -> Outcome<()> {
    match name {
        "bulk" => return bulk(docs, "jsonb", record),
        "bulk-text" => return bulk(docs, "json", record),
        _ => {}
    }
    let db = Connection::open_in_memory()?;
    fill(&db, docs, "jsonb")?;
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
                let found = record.time(|| rows(&db, &summary(name)?, [start as i64]))?;
                record.expect(&found);
            }
        }
    }
    Ok(())
}
