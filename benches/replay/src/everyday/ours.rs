//! The scenarios in rilldb, with its default options. A time ends when the reader has the rows.

use std::time::{Duration, Instant};

use rilldb::{Collection, Cursor, Database, Document, Group, Live, block_on};
use serde_json::{Value, json};

use super::tickets::{scatter, ticket};
use super::{HEADINGS, PAGE, Record, STARTS, TYPED};
use crate::Outcome;
use crate::input::check;

fn fill(db: &Database, docs: usize) -> Outcome<Collection> {
    let tickets = db.collection("tickets");
    for start in (0..docs).step_by(1000) {
        block_on(tickets.insert_many((start..docs.min(start + 1000)).map(ticket)))?;
    }
    Ok(tickets)
}

fn catch_up(live: &mut Live) {
    while live.try_recv().is_some() {}
}

fn open(cursor: &Cursor) -> Outcome<Live> {
    let mut live = cursor.clone().debounce(Duration::ZERO).live()?;
    catch_up(&mut live);
    Ok(live)
}

fn values(live: &Live) -> Vec<Value> {
    live.rows().iter().map(Document::to_value).collect()
}

/// Has one page show each query in turn.
fn requery(
    tickets: &Collection,
    texts: &[&str],
    cursor: impl Fn(&str) -> Cursor,
    record: &mut Record,
) -> Outcome<()> {
    let mut live = open(&tickets.find(json!({})).limit(PAGE))?;
    for text in texts {
        record.time(|| {
            live.requery(&cursor(text).limit(PAGE))?;
            catch_up(&mut live);
            Ok(())
        })?;
        record.expect(&values(&live));
    }
    Ok(())
}

fn count(tickets: &Collection, record: &mut Record) -> Outcome<()> {
    for start in 0..STARTS {
        let others = || tickets.find(json!({"project": {"$ne": start}}));
        let count = record.time(|| Ok(others().live_count()?))?;
        record.expect(&[json!(count.get())]);
    }
    Ok(())
}

fn group(tickets: &Collection, group: &Group, record: &mut Record) -> Outcome<()> {
    for start in 0..STARTS {
        let rows = || tickets.find(json!({"_id": {"$gte": start}}));
        let live = record.time(|| open(&rows().group(group.clone())))?;
        record.expect(&values(&live));
    }
    Ok(())
}

fn bulk(docs: usize, record: &mut Record) -> Outcome<()> {
    let folder = tempfile::tempdir()?;
    let db = block_on(Database::open(folder.path().join("db.json")))?;
    let tickets = db.collection("tickets");
    block_on(tickets.insert_many((0..docs).map(ticket)))?;
    let mut lives = [
        open(&tickets.find(json!({"status": "open"})).sort("-score").limit(PAGE))?,
        open(&tickets.find(json!({})).sort("score"))?,
    ];
    record
        .time(|| Ok(block_on(tickets.update_many(json!({}), json!({"$mul": {"score": -1}})))?))?;
    let start = Instant::now();
    lives.iter_mut().for_each(catch_up);
    record.note("reading the diffs ms", start.elapsed().as_secs_f64() * 1e3);
    lives.iter().for_each(|live| record.expect(&values(live)));
    Ok(block_on(db.close())?)
}

fn resident_mb() -> Outcome<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).ok_or("no VmRSS")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? / 1e3)
}

/// A hundred pages at once, and what they cost in memory, with any automatic indexes.
fn pages(tickets: &Collection, record: &mut Record) -> Outcome<()> {
    let (before, mut lives) = (resident_mb()?, Vec::new());
    for project in 0..100 {
        let others = tickets.find(json!({"project": {"$ne": project}}));
        let page = others.sort(HEADINGS[project % HEADINGS.len()]).limit(PAGE);
        lives.push(record.time(|| open(&page))?);
    }
    record.note("MB a page", (resident_mb()? - before) / lives.len() as f64);
    Ok(())
}

/// Moves a page to each of these ranks.
fn scroll(tickets: &Collection, ranks: &[usize], record: &mut Record) -> Outcome<()> {
    let sorted = tickets.find(json!({})).sort("title");
    let mut live = open(&sorted.clone().limit(PAGE))?;
    let mut seen = Vec::new();
    for &rank in ranks {
        record.time(|| {
            live.set_window(rank, PAGE)?;
            catch_up(&mut live);
            Ok(())
        })?;
        seen.push(live.rows().to_vec());
    }
    let all = sorted.all()?;
    check(ranks.iter().zip(seen).all(|(rank, rows)| all[*rank..].iter().take(PAGE).eq(&rows)))
}

/// A queue, whose first row is removed again and again.
fn drain(tickets: &Collection, removals: usize, record: &mut Record) -> Outcome<()> {
    let queue = tickets.find(json!({"status": {"$ne": "closed"}})).sort("-score").limit(PAGE);
    let mut live = open(&queue)?;
    for _ in 0..removals {
        let first = live.rows()[0].id();
        record.time(|| {
            block_on(tickets.remove_one(first))?;
            catch_up(&mut live);
            Ok(())
        })?;
    }
    check(live.rows() == queue.all()?)
}

pub fn run(name: &str, docs: usize, record: &mut Record) -> Outcome<()> {
    if name.starts_with("bulk") {
        return bulk(docs, record);
    }
    let tickets = &fill(&Database::memory(), docs)?;
    let sorted = |heading: &str| tickets.find(json!({})).sort(heading);
    let searched = |typed: &str| {
        let has = json!({"$regex": typed, "$options": "i"});
        tickets.find(json!({"$or": [{"title": has}, {"body": has}]})).sort("-score")
    };
    match name {
        "sort" => requery(tickets, &HEADINGS, sorted, record),
        "keystroke" => requery(tickets, &TYPED, searched, record),
        "count" => count(tickets, record),
        "group" => group(tickets, &Group::by("status").count("n").sum("sum", "score"), record),
        "extremes" => {
            group(tickets, &Group::by("project").min("low", "score").max("high", "score"), record)
        }
        "pages" => pages(tickets, record),
        "scroll" => scroll(tickets, &Vec::from_iter((1..2000).map(|step| 10 * step)), record),
        "jumps" => scroll(tickets, &Vec::from_iter((0..50).map(|n| scatter(n) % docs)), record),
        "drain" => drain(tickets, docs / 4, record),
        _ => Err(format!("there is no scenario `{name}`").into()),
    }
}
