//! The generated data and writes, as the plain numbers that suit a dataflow best.

use std::collections::HashMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Outcome;

const STATUSES: [&str; 4] = ["open", "active", "review", "closed"];
pub const OPEN: u8 = 0;

/// Only the fields that a query reads. Tickets and users are known by their positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Ticket {
    pub number: u32,
    pub score: u32,
    pub owner: u32,
    pub status: u8,
    pub priority: u8,
}

pub enum Write {
    Score { ticket: usize, score: u32 },
    Status { ticket: usize, status: u8 },
    Name { user: usize, name: String },
}

pub struct Workload {
    pub tickets: Vec<Ticket>,
    pub names: Vec<String>,
    pub writes: Vec<Write>,
    /// For each write, whether it changes the result.
    pub affects: Vec<bool>,
}

fn read(folder: &Path, name: &str) -> Outcome<Value> {
    Ok(serde_json::from_slice(&std::fs::read(folder.join(format!("{name}.json")))?)?)
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> Outcome<&str> {
    Ok(value.as_str().ok_or("expected a string")?)
}

fn number(value: &Value) -> Outcome<u32> {
    Ok(value.as_u64().ok_or("expected a number")?.try_into()?)
}

fn status(value: &Value) -> Outcome<u8> {
    Ok(STATUSES.iter().position(|known| value == known).ok_or("unknown status")? as u8)
}

impl Workload {
    pub fn read(folder: &Path, name: &str) -> Outcome<Self> {
        let (db, script) = (read(folder, "db")?, read(folder, name)?);
        let (tickets, users) = (list(&db["tickets"]), list(&db["users"]));
        let mut positions = HashMap::new();
        for (position, doc) in tickets.iter().enumerate().chain(users.iter().enumerate()) {
            positions.insert(text(&doc["_id"])?, position);
        }
        let position = |id: &Value| Outcome::Ok(*positions.get(text(id)?).ok_or("unknown id")?);
        let ticket = |doc: &Value| {
            Ok(Ticket {
                number: position(&doc["_id"])? as u32,
                score: number(&doc["score"])?,
                owner: position(&doc["owner"])? as u32,
                status: status(&doc["status"])?,
                priority: number(&doc["priority"])? as u8,
            })
        };
        let write = |write: &Value| {
            let (at, set) = (position(&write["id"])?, &write["set"]);
            Ok(match (set.get("score"), set.get("status")) {
                (Some(score), _) => Write::Score { ticket: at, score: number(score)? },
                (_, Some(name)) => Write::Status { ticket: at, status: status(name)? },
                _ => Write::Name { user: at, name: text(&set["name"])?.to_owned() },
            })
        };
        let name = |user: &Value| text(&user["name"]).map(str::to_owned);
        Ok(Self {
            tickets: tickets.iter().map(ticket).collect::<Outcome<_>>()?,
            names: users.iter().map(name).collect::<Outcome<_>>()?,
            writes: list(&script["writes"]).iter().map(write).collect::<Outcome<_>>()?,
            affects: list(&script["affected"]).iter().map(|hit| !list(hit).is_empty()).collect(),
        })
    }
}
