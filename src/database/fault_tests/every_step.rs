//! Fails, or cuts off, each file operation of a run in turn. Whatever happens, the next open must
//! have every acknowledged write once, no half of a transaction, and every outside edit.

use std::io::{self, ErrorKind as IoKind, Write as _};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::machine::{Machine, Survivors};
use super::{scratch, still, write_settled};
use crate::database::{Database, Options, Transaction, block_on};
use crate::storage::{Disk, Durability, Operation};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// This one operation fails; a write gets halfway.
    Once(IoKind),
    /// The process dies here, so nothing more happens.
    Kill,
    /// The same, and what was not synced may be gone.
    PowerCut,
    /// This one sync fails and drops its bytes, and the power goes at the end.
    LostSync,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Scenario {
    File,
    WithoutExchange,
    /// Somebody saves the file in the instant before our first exchange.
    RacedFile,
    RacedFolder,
    /// As on Windows, where an exchange takes three renames.
    Relayed,
    RacedRelay,
    InPlace,
    /// A logger adds a line in the instant before our first append.
    RacedLog,
}

impl Scenario {
    fn path(self, home: &Path) -> PathBuf {
        home.join(if self == Self::RacedLog { "b.jsonl" } else { "data" })
    }

    /// The first is the one that is raced.
    fn files(self, home: &Path) -> Vec<(PathBuf, String)> {
        let (a, b) = (json!([{"id": 1, "n": 0, "note": "unedited"}]), json!([{}]));
        let path = self.path(home);
        match self {
            Self::RacedFolder => {
                vec![(path.join("a.json"), a.to_string()), (path.join("b.json"), b.to_string())]
            }
            Self::RacedLog => vec![(path, "{}\n".to_owned())],
            _ => vec![(path, json!({"a": a, "b": b}).to_string())],
        }
    }

    fn is_relayed(self) -> bool {
        matches!(self, Self::Relayed | Self::RacedRelay)
    }

    fn options(self) -> Options {
        still().save_in_place(self == Self::InPlace)
    }

    fn transfer(self, db: &Database) -> bool {
        let step = |tx: &mut Transaction| {
            match self {
                Self::RacedLog => drop(tx.collection("b").insert(json!({"half": "first"}))?),
                _ => drop(tx.collection("a").update_one(json!({}), json!({"$inc": {"n": 1}}))?),
            }
            // Without ids, so that replaying a saved commit would show.
            tx.collection("b")
                .insert(json!({"half": "second", "padding": "x".repeat(40)}))
                .map(drop)
        };
        block_on(db.transaction(step)).is_ok()
    }

    /// How many transfers there are, each of them whole, and whether the outside edit is there.
    fn read(self, db: &Database, case: &str) -> (usize, bool) {
        let count = |filter| db.collection("b").find(filter).count().unwrap();
        let transfers = count(json!({"half": "second"}));
        if self == Self::RacedLog {
            assert_eq!(count(json!({"half": "first"})), transfers, "{case}");
            return (transfers, count(json!({"by": "logger"})) == 1);
        }
        let a = db.collection("a").get(1).unwrap().unwrap().to_value();
        assert_eq!(a["n"], transfers, "{case}");
        (transfers, a["note"] == "edited")
    }
}

struct Run {
    scenario: Scenario,
    fault: Fault,
    at: usize,
    raced_file: PathBuf,
    machine: Machine,
    operations: usize,
    is_dead: bool,
    has_raced: bool,
}

impl Run {
    fn intercept(&mut self, operation: Operation<'_>, path: &Path) -> io::Result<()> {
        match operation {
            _ if self.is_dead => return Err(io::Error::other("the process is dead")),
            Operation::Lock | Operation::FindHolders | Operation::ListEntry => return Ok(()),
            Operation::Exchange if self.scenario.is_relayed() => {
                return Err(IoKind::Unsupported.into());
            }
            Operation::Exchange | Operation::Replace
                if self.scenario == Scenario::WithoutExchange =>
            {
                return Err(IoKind::Unsupported.into());
            }
            _ => {}
        }
        self.race(operation, path)?;
        let counts = self.fault != Fault::LostSync || operation == Operation::Sync;
        self.operations += usize::from(counts);
        if counts && self.operations == self.at {
            return Err(self.strike(operation, path)?);
        }
        self.machine.note(operation, path);
        Ok(())
    }

    fn strike(&mut self, operation: Operation<'_>, path: &Path) -> io::Result<io::Error> {
        let half_write = match operation {
            Operation::Append(bytes) => Some((path.metadata()?.len(), bytes)),
            Operation::WriteAt(at, bytes) => Some((at, bytes)),
            _ => None,
        };
        if let Some((at, bytes)) = half_write {
            self.machine.will_write(path, Some(at), &bytes[..bytes.len() / 2]);
            std::fs::File::options()
                .write(true)
                .open(path)?
                .write_all_at(&bytes[..bytes.len() / 2], at)?;
        }
        match self.fault {
            Fault::Once(kind) => return Ok(kind.into()),
            Fault::LostSync => self.machine.fail_to_sync(path),
            Fault::Kill | Fault::PowerCut => self.is_dead = true,
        }
        Ok(io::Error::other("the fault"))
    }

    /// The other program syncs what it writes.
    fn race(&mut self, operation: Operation<'_>, path: &Path) -> io::Result<()> {
        let file = &self.raced_file;
        match (self.scenario, operation) {
            _ if self.has_raced => return Ok(()),
            (Scenario::RacedFile | Scenario::RacedFolder, Operation::Exchange)
            | (Scenario::RacedRelay, Operation::Replace) => {
                let draft = file.with_extension("draft");
                std::fs::write(
                    &draft,
                    std::fs::read_to_string(file)?.replace("unedited", "edited"),
                )?;
                std::fs::rename(draft, file)?;
                self.machine.sync_folder(file.parent().unwrap());
            }
            (Scenario::RacedLog, Operation::Append(_)) if path == file => {
                let line = b"{\"by\":\"logger\"}\n";
                self.machine.will_write(file, None, line);
                std::fs::File::options().append(true).open(file)?.write_all(line)?;
                self.machine.sync(file);
            }
            _ => return Ok(()),
        }
        self.has_raced = true;
        Ok(())
    }
}

/// Gives false once `at` is beyond the last operation.
fn run(scenario: Scenario, fault: Fault, at: usize) -> bool {
    let folder = scratch();
    let home = folder.path().canonicalize().unwrap();
    let files = scenario.files(&home);
    let mut machine = Machine::default();
    for (file, text) in &files {
        write_settled(file, text);
        machine.sync_folder(file.parent().unwrap());
    }
    machine.sync_folder(&home);
    let raced_file = files[0].0.clone();
    let run = Run {
        scenario,
        fault,
        at,
        raced_file,
        machine,
        operations: 0,
        is_dead: false,
        has_raced: false,
    };
    let run = Arc::new(Mutex::new(run));

    let loses_power = matches!(fault, Fault::PowerCut | Fault::LostSync);
    let mut options = scenario.options().durability(if loses_power {
        Durability::Sync
    } else {
        Durability::Journal
    });
    let seam = Arc::clone(&run);
    options.settings.disk =
        Disk(Some(Arc::new(move |operation, path| seam.lock().intercept(operation, path))));
    let db = block_on(options.open(scenario.path(&home))).unwrap();
    let mut acknowledged = 0;
    for _ in 0..2 {
        acknowledged += (0..2).filter(|_| scenario.transfer(&db)).count();
        let _ = block_on(db.save());
    }
    acknowledged += usize::from(scenario.transfer(&db));
    let case = format!("{scenario:?}, {fault:?} at {at}");
    if let Fault::Once(_) = fault {
        assert_eq!(
            scenario.read(&db, &case).0,
            acknowledged,
            "{case}: a failed write changed something"
        );
    }
    run.lock().is_dead = true;
    drop(db);

    let mut run = run.lock();
    let cuts = if loses_power {
        &[Survivors::NamesAndHalfWrites, Survivors::Synced][..]
    } else {
        &[Survivors::Everything]
    };
    for survivors in cuts {
        let after = scratch();
        run.machine.restore(&home, after.path(), *survivors);
        // A write whose sync failed may be there or not.
        let expected = acknowledged..=acknowledged + usize::from(loses_power);
        check(scenario, after.path(), expected, run.has_raced, &format!("{case}, {survivors:?}"));
    }
    run.operations >= at
}

fn check(
    scenario: Scenario,
    home: &Path,
    expected: std::ops::RangeInclusive<usize>,
    is_edited: bool,
    case: &str,
) {
    if !matches!(scenario, Scenario::InPlace | Scenario::RacedLog) && !scenario.is_relayed() {
        for (file, _) in scenario.files(home) {
            assert!(
                serde_json::from_slice::<Value>(&std::fs::read(file).unwrap()).is_ok(),
                "{case}"
            );
        }
    }
    let path = scenario.path(home);
    let open = || {
        block_on(scenario.options().open(&path)).unwrap_or_else(|error| panic!("{case}: {error}"))
    };
    let db = open();
    let (found, has_edit) = scenario.read(&db, case);
    assert!(
        expected.contains(&found) && has_edit == is_edited,
        "{case}: {found} of {expected:?}, {has_edit}"
    );
    assert!(scenario.transfer(&db), "{case}");
    block_on(db.close()).unwrap();

    // The files alone now hold it all.
    let name = format!(".{}.rilldb", path.file_name().unwrap().display());
    std::fs::remove_dir_all(if path.is_dir() { path.join(".rilldb") } else { home.join(name) })
        .unwrap();
    let db = open();
    assert_eq!(scenario.read(&db, case), (found + 1, is_edited), "{case}");
    assert!(db.notices().try_recv().is_none(), "{case}");
}

fn at_every_step(scenario: Scenario) {
    let errors = [IoKind::StorageFull, IoKind::PermissionDenied].map(Fault::Once);
    for fault in errors.into_iter().chain([Fault::Kill, Fault::PowerCut, Fault::LostSync]) {
        let steps = (1..).take_while(|at| run(scenario, fault, *at)).count();
        assert!(
            steps > if fault == Fault::LostSync { 10 } else { 30 },
            "only {steps} operations went through the seam"
        );
    }
}

#[test]
fn a_file_survives_a_fault_at_every_step() {
    at_every_step(Scenario::File);
}

#[test]
fn so_does_one_on_a_disk_that_cannot_exchange() {
    at_every_step(Scenario::WithoutExchange);
}

#[test]
fn so_does_an_edit_that_the_exchange_displaced() {
    at_every_step(Scenario::RacedFile);
}

#[test]
fn so_does_a_file_that_is_exchanged_in_three_renames() {
    at_every_step(Scenario::Relayed);
}

#[test]
fn so_does_an_edit_that_those_renames_displaced() {
    at_every_step(Scenario::RacedRelay);
}

#[test]
fn so_does_a_file_that_is_saved_in_place() {
    at_every_step(Scenario::InPlace);
}

#[test]
fn a_log_gets_each_line_once_beside_a_loggers() {
    at_every_step(Scenario::RacedLog);
}

#[test]
fn a_transaction_across_a_folders_files_stays_whole() {
    at_every_step(Scenario::RacedFolder);
}
