//! Lines files that grow.

use std::io::{Seek, SeekFrom, Write};

use fastrand::Rng;

use super::*;
use crate::seeds::seeds;

/// Large enough to be read by its tail.
fn long_log() -> Scratch {
    let file = Scratch::missing("t.jsonl");
    file.write_settled(
        (0..4000).map(|n| format!("{{\"n\":{n},\"state\":\"old\"}}\n")).collect::<String>(),
    );
    file
}

fn count(db: &Database, filter: Value) -> usize {
    db.collection("t").find(filter).count().unwrap()
}

/// A write looks at a small file first, and by its tail, so this makes that happen at once.
fn look(db: &Database) {
    block_on(db.collection("t").remove_one(json!({"never": true}))).unwrap();
}

fn random_line(rng: &mut Rng, id_field: &str) -> String {
    let id = rng.u32(..60);
    match rng.u8(..40) {
        0 => "oops\n".to_owned(),
        1 => "\r\n// a comment\n".to_owned(),
        2 => format!("{{\n  \"spread\": {id}\n}}\n"),
        3 => format!("{{\"$$deleted\":true,\"_id\":{id}}}\n"),
        4 => format!("{{\"_id\":{id}}}\n"),
        5..15 => "{\"twin\":\"\u{e9}\u{1f600}\"}\n".to_owned(),
        _ => format!("{{\"{id_field}\":{id},\"n\":{}}}\n", rng.u32(..)),
    }
}

#[test]
fn reading_the_tail_in_any_pieces_gives_what_reading_the_whole_gives() {
    for seed in seeds(40) {
        let mut rng = Rng::with_seed(seed);
        let id_field = ["_id", "id", "plain"][rng.usize(..3)];
        let options = still().watch(Watch::Poll(Duration::from_secs(3600))).max_corrupt_share(1.0);
        let file = Scratch::new("t.jsonl", format!("{{\"{id_field}\":-1}}\n"));
        let (mut logger, db) = (file.logger(), file.open_with(options.clone()));
        let text: String = (0..60).map(|_| random_line(&mut rng, id_field)).collect();
        let mut rest = text.as_bytes();
        while !rest.is_empty() {
            let (piece, later) = rest.split_at(rng.usize(1..90).min(rest.len()));
            logger.write_all(piece).unwrap();
            rest = later;
            let whole = Scratch::new("t.jsonl", std::fs::read(&file.path).unwrap());
            let expected = rows(&whole.open_with(options.clone()), "t");
            look(&db);
            let written = String::from_utf8_lossy(&text.as_bytes()[..text.len() - rest.len()]);
            assert_eq!(rows(&db, "t"), expected, "seed {seed}:\n{written}");
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn writers_and_a_logger_share_a_file_and_every_row_is_in_it_once() {
    for seed in seeds(12) {
        let mut rng = Rng::with_seed(seed);
        let file = Scratch::new("t.jsonl", "{\"n\":0}\n");
        let mut logger = file.logger();
        let dbs = [
            file.open_still(),
            file.open_with(Options::new().save_delay(Duration::ZERO)),
            file.open(),
        ];
        let mut marked = Vec::new();
        for n in 1..60 {
            let db = &dbs[rng.usize(..2)];
            match rng.u8(..2) {
                0 => log(&mut logger, json!({"n": n})),
                _ => insert(db, "t", json!({"n": n})),
            }
            if seed % 2 == 1 && rng.u8(..8) == 0 {
                let target = rng.i32(0..=n);
                block_on(db.reload()).unwrap();
                set(db, "t", json!({"n": target}), json!({"mark": true}));
                marked.push(target);
            } else if marked.is_empty() && rng.u8(..6) == 0 {
                block_on(db.save()).unwrap();
            }
        }
        drop(logger);
        block_on(dbs[0].save()).unwrap();
        let mut found: Vec<Value> =
            file.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        for db in &dbs {
            until(|| block_on(db.reload()).is_ok() && rows(db, "t") == json!(found));
        }
        found.sort_by_key(|doc| doc["n"].as_i64());
        let doc =
            |n| if marked.contains(&n) { json!({"n": n, "mark": true}) } else { json!({"n": n}) };
        assert_eq!(found, (0..60).map(doc).collect::<Vec<_>>(), "seed {seed}");
        assert_eq!(displaced(&dbs[0]), json!([]), "seed {seed}");
    }
}

#[test]
fn an_appended_row_keeps_its_identity_and_raises_no_second_commit() {
    let file = long_log();
    let (writer, reader) = (file.open_still(), file.open_still());
    let id = block_on(writer.collection("t").insert(json!({"n": -1}))).unwrap();
    block_on(reader.reload()).unwrap();
    block_on(writer.save()).unwrap();
    for db in [&writer, &reader] {
        block_on(db.reload()).unwrap();
        assert_eq!((db.seq(), count(db, json!({}))), (1, 4001));
    }
    assert!(writer.collection("t").get(id).unwrap().is_some());
}

#[test]
fn lines_are_appended_in_the_files_encoding_and_style() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    for (before, added) in [
        (b"{\"a\": 1}\r\n{\"a\": 2}".to_vec(), "\r\n{\"a\": \"\u{e9}\"}\r\n".as_bytes().to_vec()),
        (utf16("\u{feff}{\"a\":1}\n"), utf16("{\"a\":\"\u{e9}\"}\n")),
        (b"{\"a\":\"\xE0 b\"}\n".to_vec(), b"{\"a\":\"\xE9\"}\n".to_vec()),
    ] {
        let file = Scratch::missing("t.jsonl");
        file.write_settled(&before);
        let link = file.path.with_extension("link");
        std::fs::hard_link(&file.path, &link).unwrap();
        insert(&file.open_still(), "t", json!({"a": "\u{e9}"}));
        assert_eq!(std::fs::read(link).unwrap(), [before, added].concat());
    }
}

#[test]
fn an_edit_in_the_middle_truncation_and_rotation_arrive_while_the_log_never_pauses() {
    let file = long_log();
    let (mut logger, db) = (file.logger(), file.open());
    let log_until = |logger: &mut std::fs::File, is_done: &dyn Fn() -> bool| {
        until(|| {
            logger.write_all(b"{\"state\":\"logged\"}\n").unwrap();
            is_done()
        })
    };
    log_until(&mut logger, &|| count(&db, json!({"state": "logged"})) > 3);

    let mut editor = std::fs::File::options().write(true).open(&file.path).unwrap();
    let at = file.text().find("{\"n\":2000,").unwrap() as u64;
    editor
        .seek(SeekFrom::Start(at))
        .and_then(|_| editor.write_all(b"{\"n\":2000,\"state\":\"new\"}"))
        .unwrap();
    log_until(&mut logger, &|| count(&db, json!({"state": "new"})) == 1);

    editor.set_len(at).unwrap();
    drop(editor);
    log_until(&mut logger, &|| count(&db, json!({"state": "old"})) == 2000);

    drop(logger);
    std::fs::rename(&file.path, file.path.with_extension("1")).unwrap();
    log_until(&mut file.logger(), &|| count(&db, json!({"state": "old"})) == 0);
    until(|| count(&db, json!({})) == file.text().lines().count());
}

#[test]
#[cfg(target_os = "linux")]
fn a_log_that_is_emptied_under_its_logger_is_empty() {
    let file = long_log();
    let (logger, db) = (file.logger(), file.open());
    logger.set_len(0).unwrap();
    until(|| count(&db, json!({})) == 0);
    assert!(db.status().problem().is_none());
}

#[test]
fn a_hidden_line_is_remarked_on_unless_the_file_is_a_stores_and_is_kept_when_it_goes() {
    let text = "{\"_id\":1,\"step\":\"made\"}\n{\"_id\":2}\n{\"_id\":1,\"step\":\"sent\"}\n";
    for (name, more, is_remarked) in [
        ("t.jsonl", "", true),
        ("t.db", "", false),
        ("t.jsonl", "{\"$$deleted\":true,\"_id\":2}\n", false),
        ("t.jsonl", "{\"_id\":2,\"__deleted\":true}\n", false),
    ] {
        let file = Scratch::missing(name);
        file.write_settled(format!("{text}{more}"));
        let db = file.open_still();
        let notices = drain(&mut db.notices());
        let is_about_it =
            |notice: &Notice| notice.to_string().contains(":1:1: this line (1 in all) is hidden");
        assert_eq!(
            (notices.len(), notices.iter().all(is_about_it)),
            (usize::from(is_remarked), true),
            "{notices:?}"
        );
        block_on(db.collection("t").remove_one(json!({"step": "sent"}))).unwrap();
        block_on(db.save()).unwrap();
        assert_eq!(displaced(&db), json!([["superseded", {"_id": 1, "step": "made"}]]));
    }
}

#[test]
fn a_log_that_only_we_write_goes_on_after_it_was_rotated() {
    for (is_moved, is_running) in [(true, true), (false, true), (true, false), (false, false)] {
        let file = Scratch::new("t.jsonl", "{\"_id\":0}\n");
        let mut db = file.open_still();
        insert(&db, "t", json!({"_id": 1}));
        block_on(db.save()).unwrap();
        if is_moved {
            std::fs::rename(&file.path, file.path.with_extension("1")).unwrap();
        }
        file.write("");
        if !is_running {
            db = file.open_still();
            assert!(drain(&mut db.notices())[0].to_string().contains("rotated"));
        }
        // Emptied in place, it may be a slip until somebody goes on with it.
        assert_eq!(block_on(db.reload()).is_ok(), is_moved || !is_running);
        insert(&db, "t", json!({"_id": 2}));
        block_on(db.save()).unwrap();
        assert_eq!((&*file.text(), rows(&db, "t")), ("{\"_id\":2}\n", json!([{"_id": 2}])));
    }
}

#[test]
fn an_insert_is_appended_to_a_log_that_has_a_corrupt_line() {
    let text = format!("{}Traceback\n{{\"n\":1}}\n", "{\"n\":0}\n".repeat(20));
    let file = Scratch::new("t.jsonl", &text);
    insert(&file.open_still(), "t", json!({"n": 2}));
    assert_eq!(file.text(), text + "{\"n\":2}\n");
}

#[test]
fn what_is_added_to_another_hard_link_stays_there() {
    let file = Scratch::new("t.jsonl", "{\"_id\":1}\n");
    let twin = file.path.with_extension("copy");
    std::fs::hard_link(&file.path, &twin).unwrap();
    set(&file.open_still(), "t", json!({"_id": 1}), json!({"n": 1}));
    log(&mut std::fs::File::options().append(true).open(&twin).unwrap(), json!({"_id": "twin"}));
    insert(&file.open_still(), "t", json!({"_id": 2}));
    assert_eq!(file.text(), "{\"_id\":1,\"n\":1}\n{\"_id\":2}\n");
}
