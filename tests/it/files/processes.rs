//! Several processes on one file. The children are this test binary, running `child`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use rilldb::Origin;

use super::*;

fn spawn(role: &str, path: &Path) -> Child {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["--exact", "files::processes::child", "--ignored", "--nocapture"])
        .env("RILLDB_CHILD", role)
        .env("RILLDB_FILE", path);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()
}

/// The numbers that a child has acknowledged.
fn acknowledged(child: &mut Child) -> impl Iterator<Item = i64> + use<> {
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
    lines.filter_map(|line| line.rsplit_once("done ")?.1.strip_suffix('.')?.parse().ok())
}

#[test]
#[ignore = "the other tests here run it as their child process"]
fn child() {
    let (Ok(role), Ok(path)) = (std::env::var("RILLDB_CHILD"), std::env::var("RILLDB_FILE")) else {
        return;
    };
    let mut options = Options::new().save_delay(Duration::ZERO);
    if role.starts_with("migrate") {
        println!("done 0.");
        std::io::stdin().read_line(&mut String::new()).unwrap();
        options = options.migration(1, |tx| {
            println!("done 1.");
            tx.collection("a").update_one(json!({}), json!({"$inc": {"n": 1}})).map(drop)
        });
    }
    let db = block_on(options.open(path)).unwrap();
    let (role, count) = role.split_once(' ').unwrap();
    for step in 0..count.parse().unwrap() {
        let done = block_on(db.transaction(|tx| match role {
            "transfer" => {
                let written =
                    tx.collection("a").update_one(json!({}), json!({"$inc": {"n": 1}}))?;
                tx.collection("b").update_one(json!({}), json!({"$inc": {"n": -1}}))?;
                Ok(written.changes()[0].after().unwrap().get("n").unwrap().as_i64().unwrap())
            }
            name => {
                tx.collection("log").insert(json!({"id": format!("{name}-{step}")})).map(|_| step)
            }
        }));
        std::io::stdout().write_all(format!("done {}.\n", done.unwrap()).as_bytes()).unwrap();
        if step % 20 == 19 && role != "transfer" {
            block_on(db.save()).unwrap();
        }
    }
    block_on(db.close()).unwrap();
}

const ACCOUNTS: &str = r#"{"a": [{"id": 1, "n": 0}], "b": [{"id": 1, "n": 0}]}"#;

#[test]
fn a_process_killed_at_any_moment_loses_nothing_that_it_acknowledged() {
    let (file, mut rng) = (Scratch::new("db.json", ACCOUNTS), fastrand::Rng::with_seed(4));
    for _ in 0..if cfg!(windows) { 50 } else { 200 } {
        let mut child = spawn("transfer 1000000", &file.path);
        let mut acknowledged = acknowledged(&mut child);
        let first = acknowledged.next().unwrap();
        // The moment of the kill, not a wait for anything.
        std::thread::sleep(Duration::from_micros(rng.u64(..8000)));
        child.kill().unwrap();
        child.wait().unwrap();
        let last = acknowledged.last().unwrap_or(first);

        // On Windows a kill can fall between the renames of a save, which the next writer finishes.
        if cfg!(unix) || file.path.exists() {
            assert_eq!(
                file.json()["a"][0]["n"].as_i64(),
                file.json()["b"][0]["n"].as_i64().map(|n| -n)
            );
        }
        let db = file.open_still();
        let [a, b] = ["a", "b"].map(|name| rows(&db, name)[0]["n"].as_i64().unwrap());
        assert!(
            a == -b && (last..=last + 1).contains(&a),
            "acknowledged {last}, found {a} and {b}"
        );
        assert_eq!(displaced(&db), json!([]));
    }
}

#[test]
fn increments_from_four_processes_add_up_exactly() {
    let file = Scratch::new("db.json", ACCOUNTS);
    let watcher = file.open();
    let mut children: Vec<_> = (0..4).map(|_| spawn("transfer 300", &file.path)).collect();
    let mut seen: Vec<_> = children.iter_mut().flat_map(acknowledged).collect();
    assert!(children.iter_mut().all(|child| child.wait().unwrap().success()));
    seen.sort_unstable();
    assert_eq!(seen, (1..=1200).collect::<Vec<_>>());
    assert_eq!((file.json()["a"][0]["n"].as_i64(), displaced(&watcher)), (Some(1200), json!([])));
    until(|| rows(&watcher, "b")[0]["n"] == -1200);
}

#[test]
fn with_an_editor_racing_every_write_and_edit_is_in_the_file_or_displaced() {
    let file = Scratch::new("db.json", r#"{"log": [{"id": "start"}]}"#);
    let mut children: Vec<_> =
        (0..4).map(|name| spawn(&format!("{name} 100"), &file.path)).collect();
    let mut expected: Vec<_> =
        (0..4).flat_map(|name| (0..100).map(move |step| format!("{name}-{step}"))).collect();
    while expected.len() < 700
        && children.iter_mut().any(|child| child.try_wait().unwrap().is_none())
    {
        let (mut json, id) = (file.json(), format!("edit-{}", expected.len()));
        json["log"].as_array_mut().unwrap().push(json!({"id": id}));
        file.replace(json.to_string());
        expected.push(id);
        std::thread::sleep(Duration::from_micros(
            fastrand::Rng::with_seed(expected.len() as u64).u64(..4000),
        ));
    }
    assert!(children.iter_mut().all(|child| child.wait().unwrap().success()));

    let db = file.open_still();
    block_on(db.collection("log").insert(json!({"id": "end"}))).unwrap();
    block_on(db.save()).unwrap();
    let everything = file.text()
        + &std::fs::read_to_string(file.hidden().join("displaced.jsonl")).unwrap_or_default();
    expected.retain(|id| !everything.contains(&format!("\"{id}\"")));
    assert_eq!(expected, [""; 0]);
}

#[test]
fn another_writers_commit_arrives_without_a_save_and_its_save_is_no_edit() {
    let file = Scratch::new("db.json", "[{\"n\": 0}]");
    let (watcher, writer) = (file.open(), file.open_still());
    let mut changes = watcher.changes();
    for n in 1..4 {
        block_on(writer.collection("db").insert(json!({"n": n})).tag("peer")).unwrap();
        let commit = eventually(|| changes.try_recv()).unwrap();
        assert_eq!(
            (commit.seq(), commit.origin(), commit.tag()),
            (n, Origin::Process, Some("peer"))
        );
        assert!(!file.text().contains(&n.to_string()));
        block_on(writer.save()).unwrap();
        block_on(watcher.reload()).unwrap();
    }
    assert!(changes.try_recv().is_none());
}

#[test]
fn a_write_does_not_block_its_thread_on_another_writers_lock() {
    use futures::FutureExt;
    let file = Scratch::new("db.json", ACCOUNTS);
    let (holder, waiter) = (file.open_still(), file.open_still());
    let mut write =
        waiter.collection("a").update_one(json!({}), json!({"$inc": {"n": 1}})).into_future();
    block_on(holder.transaction(|tx| {
        assert!((&mut write).now_or_never().is_none());
        tx.collection("a").update_one(json!({}), json!({"$inc": {"n": 10}}))
    }))
    .unwrap();
    assert_eq!(*block_on(write).unwrap().changes()[0].after().unwrap(), json!({"id": 1, "n": 11}));
}

/// The times that this process's threads have gone to sleep, and its CPU time in clock ticks.
#[cfg(target_os = "linux")]
fn effort() -> [u64; 2] {
    let sleeps = std::fs::read_dir("/proc/self/task").unwrap().filter_map(|thread| {
        let status = std::fs::read_to_string(thread.ok()?.path().join("status")).ok()?;
        let count = status.split_once("\nvoluntary_ctxt_switches:")?.1.split_whitespace().next()?;
        count.parse::<u64>().ok()
    });
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap();
    let times = stat.rsplit_once(')').unwrap().1.split_whitespace().skip(11).take(2);
    [sleeps.sum(), times.map(|ticks| ticks.parse::<u64>().unwrap()).sum()]
}

/// True in a process of the test's own, where no other test's work counts. Otherwise it runs one.
#[cfg(target_os = "linux")]
fn is_alone(test: &str) -> bool {
    if std::env::var_os("RILLDB_CHILD").is_some() {
        return true;
    }
    let alone = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", &format!("files::processes::{test}")])
        .env("RILLDB_CHILD", "alone")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&alone.stdout);
    assert!(report.contains(" 1 passed"), "{report}");
    false
}

#[test]
#[cfg(target_os = "linux")]
fn many_databases_share_one_watcher_and_a_few_threads() {
    if !is_alone("many_databases_share_one_watcher_and_a_few_threads") {
        return;
    }
    let files: Vec<_> = (0..150).map(|_| Scratch::new("db.json", ACCOUNTS)).collect();
    let dbs: Vec<_> = files.iter().map(Scratch::open).collect();
    dbs.iter().take(20).for_each(|db| set(db, "a", json!({}), json!({"n": 1})));
    files.iter().skip(20).for_each(|file| file.replace(ACCOUNTS.replace('0', "1")));
    until(|| dbs.iter().all(|db| db.status().is_saved() && rows(db, "a")[0]["n"] == 1));
    until(|| std::fs::read_dir("/proc/self/task").unwrap().count() <= 7);
    let open = std::fs::read_dir("/proc/self/fd")
        .unwrap()
        .filter_map(|file| file.ok()?.path().read_link().ok());
    assert_eq!(open.filter(|target| target.to_string_lossy().contains("inotify")).count(), 1);
}

/// It counts bytes, not time.
#[test]
#[cfg(target_os = "linux")]
fn new_lines_cost_their_own_size_however_long_the_log() {
    if !is_alone("new_lines_cost_their_own_size_however_long_the_log") {
        return;
    }
    let traffic = || {
        let counts = std::fs::read_to_string("/proc/self/io").unwrap();
        let count = |line: &str| line.split_once("char: ")?.1.parse::<usize>().ok();
        counts.lines().filter_map(count).sum::<usize>()
    };
    let line = format!("{}\n", json!({"pad": "x".repeat(50_000)}));
    let file = Scratch::missing("t.jsonl");
    file.write_settled(line.repeat(1000));
    let (mut logger, db) = (file.logger(), file.open());
    let (before, began) = (traffic(), Instant::now());
    for n in 0..10 {
        log(&mut logger, json!({"theirs": n}));
        until(|| db.collection("t").find(json!({"theirs": n})).count().unwrap() == 1);
        insert(&db, "t", json!({"ours": n}));
        block_on(db.save()).unwrap();
    }
    // The audit reads 3 MB a second.
    let allowed = 1_000_000 + began.elapsed().as_millis() as usize * 3000;
    assert!(traffic() - before < allowed, "{} bytes", traffic() - before);
}

/// It counts work done, not time taken, so a busy machine does not fail it.
#[test]
#[cfg(target_os = "linux")]
fn an_idle_watched_database_hardly_wakes() {
    if !is_alone("an_idle_watched_database_hardly_wakes") {
        return;
    }
    let files = [(); 2].map(|()| Scratch::new("db.json", ACCOUNTS));
    let [written, broken] = files.each_ref().map(Scratch::open);
    set(&written, "a", json!({}), json!({"n": 1}));
    files[1].write("{");
    until(|| written.status().is_saved() && broken.status().problem().is_some());
    until(|| {
        let [sleeps, ticks] = effort();
        std::thread::sleep(Duration::from_secs(1));
        let after = effort();
        after[0].abs_diff(sleeps) <= 8 && after[1] - ticks <= 1
    });
}

#[test]
fn of_processes_that_start_together_only_one_migrates() {
    for _ in 0..5 {
        let file = Scratch::new("db.json", ACCOUNTS);
        let mut children = [(); 4].map(|()| spawn("migrate 0", &file.path));
        let mut reports = children.each_mut().map(acknowledged);
        reports.iter_mut().for_each(|report| assert_eq!(report.next(), Some(0)));
        // Each waits for the end of its input, so this is the starting gun.
        children.iter_mut().for_each(|child| drop(child.stdin.take()));
        assert_eq!(reports.into_iter().flatten().count(), 1);
        assert!(children.iter_mut().all(|child| child.wait().unwrap().success()));
        assert_eq!(file.json()["a"], json!([{"id": 1, "n": 1}]));
        assert_eq!(file.json()["$rilldb"], json!({"version": 1}));
    }
}
