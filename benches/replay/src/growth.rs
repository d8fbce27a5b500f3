//! What cursors cost that a write does not concern.

use rilldb::{Group, block_on};
use serde_json::json;

use crate::Outcome;
use crate::input::{Input, check, list};
use crate::live::{Script, subscribe_to, verify_after};

/// The top50 workload beside `count` other cursors on the same collection: a quarter each by
/// equality, by `$in`, by a range of the field that is written, and grouped. One in a hundred
/// instead has a filter that no key can answer, and reads only fields that are not written.
pub fn bystanders(input: &Input, count: i64) -> Outcome<f64> {
    let (source, workload) = (input.in_memory()?, input.read("top50")?);
    let db = block_on(crate::input::options().memory())?;
    let tickets = db.collection("tickets");
    let cursor = |n: i64| match n % 4 {
        0 if n % 100 == 0 => {
            tickets.find(json!({"tags": {"$size": n + 3}})).group(Group::all().count("n"))
        }
        0 => tickets.find(json!({"project": -n - 1})),
        1 => {
            tickets.find(json!({"owner": {"$in": [format!("nobody {n}"), format!("no one {n}")]}}))
        }
        2 => tickets.find(json!({"score": {"$gte": -10 * n - 5, "$lt": -10 * n}})),
        _ => tickets.find(json!({"project": -n - 1})).group(Group::by("owner").count("n")),
    };
    let mut others = (0..count).map(|n| cursor(n).live()).collect::<Result<Vec<_>, _>>()?;
    block_on(tickets.insert_many(source.collection("tickets").find(json!({})).all()?))?;
    block_on(tickets.create_index("status,-score"))?;
    let mut lives = subscribe_to(&db, list(&workload["queries"]))?;
    let micros = Script::new(&db, &workload).play(&mut lives)?;
    check(others.iter_mut().all(|other| other.try_recv().is_some() && other.try_recv().is_none()))?;
    verify_after(input, &workload, &lives).map(|()| micros)
}
