//! A logger holds the file for seconds at a time, and now and then a program rewrites it slowly.

use super::*;

const WRITER: &str = "files::soak::log::writer";

/// Inserts rows without ids, so that one that is appended twice shows, and marks some of them.
#[test]
#[ignore = "the soak runs it as its child process"]
fn writer() {
    let (Ok(life), Ok(path)) = (std::env::var("RILLDB_CHILD"), std::env::var("RILLDB_FILE")) else {
        return;
    };
    let mut rng = Rng::with_seed(life.parse().unwrap());
    let log = eventually(|| block_on(Database::open(&path)).ok()).collection("log");
    for step in 0.. {
        block_on(log.insert(json!({"name": format!("{life}-{step}")}))).unwrap();
        println!("done {life}-{step}.");
        let name = format!("{life}-{}", rng.u32(0..=step));
        if rng.u8(..10) == 0 {
            let marked =
                block_on(log.update_one(json!({"name": name}), json!({"$set": {"mark": true}})))
                    .unwrap();
            if marked.matched() == 1 {
                println!("done {name} marked.");
            }
        }
        sleep(Duration::from_millis(rng.u64(..200)));
    }
}

/// What a row shows to have been written.
fn writes_in(doc: &Value) -> Vec<String> {
    let name = doc["name"].as_str().unwrap_or_default();
    [name.to_owned()]
        .into_iter()
        .chain((doc["mark"] == true).then(|| format!("{name} marked")))
        .collect()
}

#[test]
#[ignore = "takes ten minutes, or RILLDB_SOAK_SECONDS"]
fn every_line_is_in_the_file_once_or_displaced() {
    let mut rng = Rng::with_seed(15);
    let file = Scratch::new("log.jsonl", "{\"name\":\"first\"}\n");
    let reader = file.open_with(Options::new().read_only(true));
    let (sender, acknowledged) = channel();
    let mut writers = [0, 1].map(|life| Writer::start(WRITER, life, &file.path, sender.clone()));
    let (mut logged, mut rewrites, mut kills) = (0, 0, 0);
    let began = Instant::now();
    while began.elapsed().as_secs() < seconds().into() {
        let mut logger = file.logger();
        for _ in 0..rng.u32(..150) {
            log(&mut logger, json!({"name": format!("logger-{logged}")}));
            logged += 1;
            sleep(Duration::from_millis(rng.u64(..40)));
            if rng.u8(..100) == 0 {
                kills += 1;
                writers[rng.usize(..2)] =
                    Writer::start(WRITER, 1 + kills, &file.path, sender.clone());
            }
        }
        drop(logger);
        sleep(Duration::from_millis(rng.u64(..1500)));
        if rng.u8(..4) == 0 {
            let text = file.text();
            write_slowly(&mut std::fs::File::create(&file.path).unwrap(), &text);
            rewrites += 1;
        }
        for writer in &mut writers {
            assert_eq!(writer.0.try_wait().unwrap(), None, "a writer failed");
        }
    }
    drop((writers, sender));
    let heir = file.open_still();
    insert(&heir, "log", json!({"name": "last"}));
    block_on(heir.save()).unwrap();

    let docs: Vec<Value> =
        file.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let mut found = BTreeSet::new();
    for write in docs.iter().flat_map(writes_in) {
        assert!(found.insert(write.clone()), "{write} is there twice");
    }
    assert!(
        (0..logged).all(|line| found.contains(&format!("logger-{line}"))),
        "the logger lost a line"
    );
    let mut missing: Vec<String> = acknowledged.iter().collect();
    let writes = missing.len();
    missing.retain(|write| !found.contains(write));
    println!(
        "{writes} writes, {logged} logged lines, {rewrites} slow rewrites, {kills} kills; {} writes are only displaced",
        missing.len()
    );
    let kept: BTreeSet<_> = displaced(&heir)
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|version| writes_in(&version[1]))
        .collect();
    missing.retain(|write| !kept.contains(write));
    assert!(writes > 0 && missing.is_empty(), "these were lost: {missing:?}");
    until(|| rows(&reader, "log") == json!(docs));
}
