//! Fails, or cuts off, each file operation of a run in turn. Whatever happens, the next open must
//! have every acknowledged write, no half of a transaction, and every outside edit.

use std::collections::HashMap;
use std::io::{self, ErrorKind as IoKind, Write as _};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Database, Options, block_on};
use crate::storage::{Disk, Durability, Operation, Watch};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// This one operation fails; a write gets halfway.
    Once(IoKind),
    /// The process dies here, so nothing more happens.
    Kill,
    /// The same, and what was not synced is gone.
    PowerCut,
}

#[derive(Clone, Copy, Debug)]
struct Scenario {
    is_folder: bool,
    can_exchange: bool,
    /// Somebody saves the file in the instant before our first exchange.
    is_raced: bool,
}

#[derive(Default)]
struct Machine {
    operations: usize,
    is_dead: bool,
    has_raced: bool,
    /// By inode: the files that we wrote to, and how much of each is on the disk.
    synced: HashMap<u64, u64>,
}

fn still() -> Options {
    Options::new().watch(Watch::Off).save_delay(Duration::from_secs(3600))
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

fn faulty(
    machine: Arc<Mutex<Machine>>,
    fault: Fault,
    at: usize,
    scenario: Scenario,
    edited: PathBuf,
) -> Disk {
    Disk(Some(Arc::new(move |operation: Operation<'_>, path: &Path| {
        let mut machine = machine.lock();
        if machine.is_dead {
            return Err(io::Error::other("the process is dead"));
        }
        if operation == Operation::Exchange && !scenario.can_exchange {
            return Err(IoKind::Unsupported.into());
        }
        if let (Ok(file), Operation::Write(_)) = (path.metadata(), operation) {
            let synced = machine.synced.entry(file.ino()).or_insert(file.len());
            *synced = file.len().min(*synced);
        }
        machine.operations += 1;
        if machine.operations == at {
            if let Operation::Write(bytes) = operation {
                std::fs::File::options()
                    .append(true)
                    .open(path)?
                    .write_all(&bytes[..bytes.len() / 2])?;
            }
            machine.is_dead = !matches!(fault, Fault::Once(_));
            return Err(if let Fault::Once(kind) = fault {
                kind.into()
            } else {
                io::Error::other("the process died")
            });
        }
        if operation == Operation::Sync {
            let file = path.metadata()?;
            machine.synced.insert(file.ino(), file.len());
        }
        if operation == Operation::Exchange
            && scenario.is_raced
            && !std::mem::replace(&mut machine.has_raced, true)
        {
            let draft = edited.with_extension("draft");
            std::fs::write(
                &draft,
                std::fs::read_to_string(&edited)?.replace("unedited", "edited"),
            )?;
            machine.synced.remove(&draft.metadata()?.ino());
            std::fs::rename(draft, &edited)?;
        }
        Ok(())
    })))
}

fn transfer(db: &Database) -> bool {
    let step = |tx: &mut super::Transaction| {
        tx.collection("a").update_one(json!({}), json!({"$inc": {"n": 1}}))?;
        // Without ids, so that replaying a saved commit would show.
        tx.collection("b").insert(json!({"padding": "x".repeat(40)})).map(drop)
    };
    block_on(db.transaction(step)).is_ok()
}

/// Gives false once `at` is beyond the last operation.
fn run(scenario: Scenario, fault: Fault, at: usize) -> bool {
    let (home, case) = (tempfile::tempdir().unwrap(), format!("{scenario:?}, {fault:?} at {at}"));
    let (a, b) = (json!([{"id": 1, "n": 0, "note": "unedited"}]), json!([{}]));
    let path = home.path().join("data");
    let files = match scenario.is_folder {
        true => vec![(path.join("a.json"), a), (path.join("b.json"), b)],
        false => vec![(path.clone(), json!({"a": a, "b": b}))],
    };
    std::fs::create_dir_all(files[0].0.parent().unwrap()).unwrap();
    files.iter().for_each(|(file, json)| std::fs::write(file, json.to_string()).unwrap());

    let machine = Arc::new(Mutex::new(Machine::default()));
    let mut options = still().durability(if fault == Fault::PowerCut {
        Durability::Sync
    } else {
        Durability::Journal
    });
    options.settings.disk = faulty(Arc::clone(&machine), fault, at, scenario, files[0].0.clone());
    let db = block_on(options.open(&path)).unwrap();
    let mut acknowledged = 0;
    for _ in 0..2 {
        acknowledged += (0..2).filter(|_| transfer(&db)).count();
        let _ = block_on(db.save());
    }
    acknowledged += usize::from(transfer(&db));
    let count = |db: &Database| db.collection("b").find(json!({})).count().unwrap() - 1;
    if let Fault::Once(_) = fault {
        assert_eq!(count(&db), acknowledged, "{case}: a failed write changed something");
    }
    let was_hit = {
        let mut machine = machine.lock();
        machine.is_dead = true;
        machine.operations >= at
    };
    drop(db);
    for file in files_in(home.path()).into_iter().filter(|_| fault == Fault::PowerCut) {
        if let Some(synced) = machine.lock().synced.get(&file.metadata().unwrap().ino()) {
            let file = std::fs::File::options().write(true).open(file).unwrap();
            file.set_len(file.metadata().unwrap().len().min(*synced)).unwrap();
        }
    }

    let note = if machine.lock().has_raced { "edited" } else { "unedited" };
    let check = |db: &Database, least: usize, most: usize| {
        let found = count(db);
        assert!((least..=most).contains(&found), "{case}: {least} acknowledged, {found} found");
        assert_eq!(
            db.collection("a").get(1).unwrap().unwrap(),
            json!({"id": 1, "n": found, "note": note}),
            "{case}"
        );
        found
    };
    files.iter().for_each(|(file, _)| {
        assert!(serde_json::from_slice::<Value>(&std::fs::read(file).unwrap()).is_ok(), "{case}")
    });
    let db = block_on(still().open(&path)).unwrap();
    let found = check(&db, acknowledged, acknowledged + usize::from(fault == Fault::PowerCut));
    assert!(transfer(&db), "{case}");
    block_on(db.close()).unwrap();
    // The files alone now hold it all.
    std::fs::remove_dir_all(if scenario.is_folder {
        path.join(".rilldb")
    } else {
        home.path().join(".data.rilldb")
    })
    .unwrap();
    check(&block_on(still().open(&path)).unwrap(), found + 1, found + 1);
    was_hit
}

fn at_every_step(scenario: Scenario) {
    let errors =
        [IoKind::StorageFull, IoKind::ResourceBusy, IoKind::PermissionDenied].map(Fault::Once);
    for fault in errors
        .into_iter()
        .take(if scenario.is_folder { 1 } else { 3 })
        .chain([Fault::Kill, Fault::PowerCut])
    {
        let steps = (1..).take_while(|at| run(scenario, fault, *at)).count();
        assert!(steps > 30, "only {steps} operations went through the seam");
    }
}

#[test]
fn a_file_survives_a_fault_at_every_step() {
    at_every_step(Scenario { is_folder: false, can_exchange: true, is_raced: false });
}

#[test]
fn so_does_one_on_a_disk_that_cannot_exchange() {
    at_every_step(Scenario { is_folder: false, can_exchange: false, is_raced: false });
}

#[test]
fn so_does_an_edit_that_the_exchange_displaced() {
    at_every_step(Scenario { is_folder: false, can_exchange: true, is_raced: true });
}

#[test]
fn a_transaction_across_a_folders_files_stays_whole() {
    at_every_step(Scenario { is_folder: true, can_exchange: true, is_raced: true });
}
