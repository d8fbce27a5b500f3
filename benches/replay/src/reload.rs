//! Another process edits the file: how soon a subscriber knows, and what it costs everyone else.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rilldb::{Database, Origin, block_on};
use serde_json::{Value, json};

use crate::Outcome;
use crate::input::{Input, apply, check, list, options, text, verify};
use crate::live::subscribe_to;

fn now() -> Outcome<f64> {
    Ok(SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs_f64())
}

/// The other process. For each write on standard input it changes that field in the file's text,
/// replaces the file by a rename, and answers with the time just before the rename.
pub fn serve_edits(path: &Path) -> Outcome<()> {
    for line in std::io::stdin().lines() {
        let (write, mut contents): (Value, _) =
            (serde_json::from_str(&line?)?, std::fs::read_to_string(path)?);
        let start = contents
            .find(&format!("\"_id\": \"{}\"", text(&write["id"])))
            .ok_or("no such document")?;
        for (field, value) in write["set"].as_object().into_iter().flatten() {
            let key = format!("\"{field}\": ");
            let from = start + contents[start..].find(&key).ok_or("no such field")? + key.len();
            contents.replace_range(
                from..from + contents[from..].find([',', '\n']).ok_or("no end")?,
                &value.to_string(),
            );
        }
        let draft = path.with_extension("new");
        std::fs::write(&draft, contents)?;
        std::fs::File::open(&draft)?.sync_all()?;
        let renamed_at = now()?;
        std::fs::rename(draft, path)?;
        println!("{renamed_at}");
    }
    Ok(())
}

struct Editor(Child, BufReader<ChildStdout>);

impl Editor {
    fn start(path: &Path) -> Outcome<Self> {
        let mut child = Command::new(std::env::current_exe()?)
            .arg("edit")
            .arg(path)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let answers = BufReader::new(child.stdout.take().ok_or("no pipe")?);
        Ok(Self(child, answers))
    }

    fn ask(&mut self, write: &Value) -> Outcome<()> {
        Ok(writeln!(self.0.stdin.as_ref().ok_or("no pipe")?, "{write}")?)
    }

    fn renamed_at(&mut self) -> Outcome<f64> {
        let mut answer = String::new();
        self.1.read_line(&mut answer)?;
        Ok(answer.trim().parse()?)
    }
}

/// Mean milliseconds from the rename until the subscriber has the new result.
pub fn latency(input: &Input) -> Outcome<f64> {
    let ((path, _folder), workload) = (input.copy()?, input.read("reload")?);
    let (queries, writes) = (list(&workload["queries"]), &list(&workload["writes"])[..11]);
    let (mut lives, mut editor) =
        (subscribe_to(&block_on(Database::open(&path))?, queries)?, Editor::start(&path)?);
    let mut times = Vec::new();
    for write in writes {
        editor.ask(write)?;
        block_on(lives[0].recv());
        times.push((now()? - editor.renamed_at()?) * 1e3);
    }
    let mut data = input.read("db")?;
    apply(&mut data, writes);
    verify(&data, queries, [lives[0].rows()].into_iter())?;
    Ok(times[1..].iter().sum::<f64>() / (times.len() - 1) as f64)
}

/// For ten seconds, a write and a read each millisecond, while saves run and the file is edited
/// every second. Gives the percentiles of both, in microseconds.
pub fn disturbed(input: &Input) -> Outcome<Value> {
    let ((path, _folder), workload) = (input.copy()?, input.read("top50")?);
    let db = block_on(options().open(&path))?;
    let (tickets, mut changes, is_over) =
        (db.collection("tickets"), db.changes(), AtomicBool::new(false));
    block_on(tickets.create_index("status,-score"))?;
    let (mut lives, script) =
        (subscribe_to(&db, list(&workload["queries"]))?, crate::live::Script::new(&db, &workload));
    let (mut writes, mut reads, mut reloads, mut saves, mut unsaved) =
        (Vec::new(), Vec::new(), 0, 0, 0);
    std::thread::scope(|scope| {
        let editing = scope.spawn(|| {
            let (mut editor, mut round) = (Editor::start(&path)?, 0);
            while !is_over.load(Relaxed) {
                round += 1;
                editor.ask(&json!({"id": "u0001", "set": {"name": format!("Edited {round}")}}))?;
                editor.renamed_at()?;
                std::thread::sleep(Duration::from_secs(1));
            }
            Outcome::Ok(())
        });
        let begun = Instant::now();
        let played = (0..10_000).try_for_each(|at| {
            std::thread::sleep(
                (begun + Duration::from_millis(at as u64))
                    .saturating_duration_since(Instant::now()),
            );
            let start = Instant::now();
            block_on(script.write(at))?;
            writes.push(start.elapsed());
            let start = Instant::now();
            check(
                tickets.find(json!({"status": "open"})).sort("-score").limit(50).all()?.len() == 50,
            )?;
            reads.push(start.elapsed());
            lives[0].try_recv();
            reloads += std::iter::from_fn(|| changes.try_recv())
                .flatten()
                .filter(|commit| commit.origin() == Origin::File)
                .count();
            saves += usize::from(std::mem::replace(&mut unsaved, db.status().unsaved()) > unsaved);
            Outcome::Ok(())
        });
        is_over.store(true, Relaxed);
        played.and(editing.join().map_err(|_| "the editor failed")?)
    })?;
    check(reloads > 0 && saves > 0)?;
    let summary = |mut times: Vec<Duration>| {
        times.sort_unstable();
        [times.len() / 2, times.len() * 99 / 100, times.len() - 1]
            .map(|rank| times[rank].as_secs_f64() * 1e6)
    };
    Ok(
        json!({"write": summary(writes), "read": summary(reads), "reloads": reloads, "saves": saves}),
    )
}
