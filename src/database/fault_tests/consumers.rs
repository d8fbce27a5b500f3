//! Cuts a consumer and its writer off at each file operation in turn. What was delivered before and
//! what is delivered after must tell one story, which ends with the data.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::machine::{Machine, Survivors};
use super::{scratch, still, write_settled};
use crate::database::{Consumer, Database, block_on};
use crate::error::Result;
use crate::storage::{Disk, Operation};

#[derive(Default)]
struct Run {
    machine: Machine,
    /// The process dies when there are none left.
    operations: usize,
}

impl Run {
    fn intercept(&mut self, operation: Operation<'_>, path: &Path) -> io::Result<()> {
        if matches!(operation, Operation::Lock | Operation::FindHolders | Operation::ListEntry) {
            return Ok(());
        }
        self.operations = self.operations.checked_sub(1).ok_or(io::Error::other("it is dead"))?;
        self.machine.note(operation, path);
        Ok(())
    }
}

/// Each event's id, and its text.
type Events = Vec<(String, String)>;

fn drain(consumer: &mut Consumer, events: &mut Events) -> Result<()> {
    while let Some(delivery) = block_on(consumer.recv_waiting())? {
        for event in delivery.events() {
            events.push((event.id(), event.to_string()));
            block_on(consumer.ack_event(event))?;
        }
    }
    Ok(())
}

fn work(db: &Database, path: &Path, run: &Mutex<Run>, events: &mut Events) -> Result<()> {
    let (mut consumer, orders) = (block_on(db.consumer("mailer"))?, db.collection("orders"));
    block_on(orders.insert_many([json!({"id": 2}), json!({"id": 3})]))?;
    drain(&mut consumer, events)?;
    std::fs::remove_file(path)?;
    write_settled(path, r#"{"orders": [{"id": 1, "by": "hand"}]}"#);
    run.lock().machine.sync_folder(path.parent().unwrap());
    block_on(db.reload())?;
    block_on(orders.update_one(json!({"id": 1}), json!({"$set": {"paid": true}})))?;
    // The tag makes the journal long enough to be shortened.
    block_on(db.at("/open").set(true).tag(&"x".repeat(1 << 20)))?;
    block_on(db.compact())?;
    block_on(orders.remove_one(json!({"id": 2})))?;
    drain(&mut consumer, events)
}

fn check(path: &Path, mut events: Events, case: &str) {
    let db = block_on(still().open(path)).unwrap();
    let orders = db.collection("orders");
    // It takes the number of any record that was lost.
    block_on(orders.insert(json!({"id": 9}))).unwrap();
    drain(&mut block_on(db.consumer("mailer")).unwrap(), &mut events).unwrap();

    let (mut seen, mut data) = (BTreeMap::new(), vec![json!({"id": 1})]);
    for (id, text) in &events {
        if let Some(earlier) = seen.insert(id, text) {
            assert_eq!(earlier, text, "{case}");
            continue;
        }
        let event: Value = serde_json::from_str(text).unwrap();
        assert_eq!(event["net"], Value::Null, "{case}");
        if event["before"].is_object() {
            let at = data.iter().position(|doc| *doc == event["before"]);
            data.remove(at.unwrap_or_else(|| panic!("{case}: {events:#?}")));
        }
        data.extend(event["after"].is_object().then(|| event["after"].clone()));
    }
    let mut stored: Vec<_> =
        orders.find(json!({})).all().unwrap().iter().map(|it| it.to_value()).collect();
    for docs in [&mut data, &mut stored] {
        docs.sort_by_key(|doc| doc["id"].as_u64());
    }
    assert_eq!(data, stored, "{case}: {events:#?}");
}

#[test]
fn neither_a_kill_nor_a_power_cut_makes_a_consumer_skip_an_event_or_reuse_an_id() {
    for operations in 0.. {
        let folder = scratch();
        let home = folder.path().canonicalize().unwrap();
        let path = home.join("shop.json");
        write_settled(&path, r#"{"orders": [{"id": 1}]}"#);
        let run = Arc::new(Mutex::new(Run { operations: usize::MAX, ..Run::default() }));
        run.lock().machine.sync_folder(&home);
        let (mut options, shared) = (still(), Arc::clone(&run));
        options.settings.disk =
            Disk(Some(Arc::new(move |op, path| shared.lock().intercept(op, path))));
        let db = block_on(options.open(&path)).unwrap();
        drop(block_on(db.consumer("mailer")).unwrap());

        run.lock().operations = operations;
        let mut events = Events::new();
        let is_complete = work(&db, &path, &run, &mut events).is_ok() && run.lock().operations > 0;
        run.lock().operations = 0;
        drop(db);
        for survivors in [Survivors::Everything, Survivors::NamesAndHalfWrites, Survivors::Synced] {
            let after = scratch();
            run.lock().machine.restore(&home, after.path(), survivors);
            let case = format!("{survivors:?} after {operations} operations");
            check(&after.path().join("shop.json"), events.clone(), &case);
        }
        if is_complete {
            assert_eq!(events.len(), 5);
            return;
        }
    }
}
