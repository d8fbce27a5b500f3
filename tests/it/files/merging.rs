use rilldb::{Index, OnConflict};

use super::*;

fn file_of(rows: Value) -> String {
    json!({"t": rows}).to_string()
}

/// Makes unsaved writes, then an edit, and gives the rows and the displaced versions: first as the
/// running process merges them, then as the next one does after a crash.
fn merge(
    winner: OnConflict,
    start: Value,
    write: impl Fn(&Database),
    edited: Value,
) -> [(Value, Value); 2] {
    let file = Scratch::new("db.json", file_of(start));
    let running = file.open_with(still().on_conflict(winner));
    write(&running);
    file.write(file_of(edited));
    let crashed = file.copy();
    block_on(running.reload()).unwrap();
    [(&file, running), (&crashed, crashed.open_with(still().on_conflict(winner)))].map(
        |(file, db)| {
            let merged = rows(&db, "t");
            block_on(db.save()).unwrap();
            assert_eq!((&file.json()["t"], &rows(&db, "t")), (&merged, &merged));
            let conflicts: Vec<_> = displaced(&db)
                .as_array()
                .unwrap()
                .iter()
                .filter(|version| version[0] == "conflict")
                .map(|version| version[1].clone())
                .collect();
            (merged, conflicts.into())
        },
    )
}

#[track_caller]
fn check(start: Value, write: impl Fn(&Database), edited: Value, merged: Value, losers: Value) {
    assert_eq!(
        merge(OnConflict::FileWins, start, write, edited),
        [(merged.clone(), losers.clone()), (merged, losers)]
    );
}

#[test]
fn changes_to_different_fields_both_stay() {
    let write = |db: &Database| set(db, "t", json!({"id": 1}), json!({"a": 1, "o.x": 1}));
    check(
        json!([{"id": 1, "a": 0, "b": 0}]),
        write,
        json!([{"id": 0}, {"id": 1, "a": 0, "b": 2, "o": {"y": 2}}]),
        json!([{"id": 0}, {"id": 1, "a": 1, "b": 2, "o": {"x": 1, "y": 2}}]),
        json!([]),
    );
}

#[test]
fn where_both_changed_a_field_the_file_wins_unless_told_otherwise() {
    let (start, edited) = (json!([{"id": 1, "a": 0, "b": 0}]), json!([{"id": 1, "a": 2, "b": 0}]));
    let write = |db: &Database| set(db, "t", json!({"id": 1}), json!({"a": 1, "b": 1}));
    check(
        start.clone(),
        write,
        edited.clone(),
        json!([{"id": 1, "a": 2, "b": 1}]),
        json!([{"id": 1, "a": 1, "b": 1}]),
    );
    let outcome = (json!([{"id": 1, "a": 1, "b": 1}]), edited.clone());
    assert_eq!(merge(OnConflict::ProgramWins, start, write, edited), [outcome.clone(), outcome]);
}

#[test]
fn later_increments_do_not_slip_past_an_edit_that_equals_an_earlier_value() {
    let write =
        |db: &Database| (1..=5).for_each(|n| set(db, "t", json!({"id": 1}), json!({"n": n})));
    check(
        json!([{"id": 1, "n": 0}]),
        write,
        json!([{"id": 1, "n": 2}]),
        json!([{"id": 1, "n": 2}]),
        json!([{"id": 1, "n": 5}]),
    );
}

#[test]
fn a_removal_against_a_change_and_two_inserts_of_one_id_are_conflicts() {
    let write = |db: &Database| {
        set(db, "t", json!({"id": 1}), json!({"a": 1}));
        block_on(db.collection("t").remove_one(json!({"id": 2}))).unwrap();
        block_on(db.collection("t").insert(json!({"id": 3, "ours": true}))).unwrap();
    };
    let edited = json!([{"id": 2, "a": 2}, {"id": 3, "theirs": true}]);
    check(
        json!([{"id": 1}, {"id": 2}]),
        write,
        edited.clone(),
        edited,
        json!([{"id": 1, "a": 1}, {"id": 3, "ours": true}]),
    );
}

#[test]
fn a_transaction_that_conflicts_is_displaced_whole() {
    let transfer = |db: &Database| {
        block_on(db.transaction(|tx| {
            tx.collection("t").update_one(json!({"id": 1}), json!({"$inc": {"n": -5}}))?;
            tx.collection("t").update_one(json!({"id": 2}), json!({"$inc": {"n": 5}})).map(drop)
        }))
        .unwrap();
    };
    let edited = json!([{"id": 1, "n": 99}, {"id": 2, "n": 0}]);
    check(
        json!([{"id": 1, "n": 10}, {"id": 2, "n": 0}]),
        transfer,
        edited.clone(),
        edited,
        json!([{"id": 1, "n": 5}, {"id": 2, "n": 5}]),
    );
}

#[test]
fn rows_without_ids_are_found_by_their_contents() {
    let write = |db: &Database| {
        set(db, "t", json!({"n": 2}), json!({"x": 1}));
        block_on(db.collection("t").remove_one(json!({"n": 3}))).unwrap();
        block_on(db.collection("t").insert(json!({"n": 4}))).unwrap();
    };
    check(
        json!([{"n": 1}, {"n": 2}, {"n": 3}]),
        write,
        json!([{"n": 0}, {"n": 3}, {"n": 1}, {"n": 2}]),
        json!([{"n": 0}, {"n": 1}, {"n": 2, "x": 1}, {"n": 4}]),
        json!([]),
    );
}

#[test]
fn a_conflict_raises_one_notice_that_names_the_document() {
    let file = Scratch::new("db.json", file_of(json!([{"id": 1, "a": 0}])));
    let (writer, reader) = (file.open_still(), file.open_still());
    set(&writer, "t", json!({"id": 1}), json!({"a": 1}));
    file.write(file_of(json!([{"id": 1, "a": 2}])));
    for db in [reader, writer] {
        let mut notices = db.notices();
        (0..2).for_each(|_| block_on(db.reload()).unwrap());
        let conflicts: Vec<_> = drain(&mut notices)
            .into_iter()
            .filter(|notice| notice.kind() == NoticeKind::Conflict)
            .collect();
        assert!(
            matches!(&conflicts[..], [only] if only.document() == Some(("t", &1.into())) && only.to_string().contains("`a`")),
            "{conflicts:?}"
        );
    }
}

#[test]
fn what_a_stale_editor_undoes_is_displaced_even_if_nothing_was_running() {
    for is_running in [true, false] {
        let stale = file_of(json!([{"id": 1, "a": 0}]));
        let file = Scratch::new("db.json", &stale);
        let mut db = file.open_still();
        set(&db, "t", json!({"id": 1}), json!({"a": 1}));
        block_on(db.collection("t").insert(json!({"id": 2}))).unwrap();
        block_on(db.save()).unwrap();
        file.write(&stale);
        if !is_running {
            db = file.open_still();
            assert!(!file.hidden().join("displaced.jsonl").exists());
        }
        block_on(db.reload()).unwrap();
        block_on(db.collection("other").insert(json!({}))).unwrap();

        let text = std::fs::read_to_string(file.hidden().join("displaced.jsonl")).unwrap();
        let mut lines: Vec<Value> =
            text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        lines.sort_by_key(|line| line["doc"]["id"].as_i64());
        let summary: Value = lines
            .iter()
            .map(|line| {
                json!([line["collection"], line["reason"], line["doc"], line["time"].is_string()])
            })
            .collect();
        assert_eq!(
            summary,
            json!([["t", "overwritten", {"id": 1, "a": 1}, true], ["t", "removed", {"id": 2}, true]])
        );

        block_on(db.displaced())
            .unwrap()
            .iter()
            .for_each(|version| block_on(db.restore(version)).unwrap());
        block_on(db.purge_displaced()).unwrap();
        assert_eq!(
            (rows(&db, "t"), displaced(&db)),
            (json!([{"id": 1, "a": 1}, {"id": 2}]), json!([]))
        );
    }
}

#[test]
fn a_write_that_follows_an_edit_builds_on_it() {
    let file = Scratch::new("db.json", file_of(json!([{"id": 1, "n": 0}])));
    let db = file.open_with(still().watch(Watch::Poll(Duration::from_secs(3600))));
    file.write(file_of(json!([{"id": 1, "n": 100}])));
    block_on(db.collection("t").update_one(json!({}), json!({"$inc": {"n": 1}}))).unwrap();
    assert_eq!(rows(&db, "t"), json!([{"id": 1, "n": 101}]));
}

#[test]
fn an_edit_that_breaks_a_unique_index_is_a_broken_file_but_a_peers_commit_is_applied() {
    let file = Scratch::new("db.json", "[\n{\"id\": 1, \"a\": 1}\n]");
    let db = file.open_still();
    block_on(db.collection("db").create_index(Index::on("a").unique())).unwrap();
    file.write_settled("[\n{\"id\": 1, \"a\": 1},\n{\"id\": 2, \"a\": 1}\n]");
    let error = block_on(db.reload()).unwrap_err();
    assert!(
        error.to_string().contains("db.json:3:1") && error.to_string().contains("unique index `a`"),
        "{error}"
    );

    file.write("[\n{\"id\": 1, \"a\": 1}\n]");
    let (peer, mut notices) = (file.open_still(), db.notices());
    block_on(peer.collection("db").insert(json!({"a": 1}))).unwrap();
    block_on(db.reload()).unwrap();
    assert_eq!(rows(&db, "db"), rows(&peer, "db"));
    next_notice(&mut notices, NoticeKind::Warning);
}

#[test]
fn deleting_the_hidden_folder_loses_nothing_that_a_writer_still_has() {
    let file = Scratch::new("db.json", file_of(json!([{"id": 1}])));
    let db = file.open_still();
    set(&db, "t", json!({"id": 1}), json!({"a": 1}));
    let removed = std::fs::remove_dir_all(file.hidden());
    set(&db, "t", json!({"id": 1}), json!({"b": 2}));
    if let Err(error) = removed {
        // Without NTFS, our open files go only when we close them.
        assert_eq!((cfg!(windows), error.kind()), (true, std::io::ErrorKind::DirectoryNotEmpty));
        block_on(db.close()).unwrap();
    }
    assert_eq!(rows(&file.copy().open_still(), "t"), json!([{"id": 1, "a": 1, "b": 2}]));
}

#[test]
fn a_transaction_is_not_halved_by_an_edit_that_arrives_at_one_of_its_values() {
    let accounts = |a: i32, b: i32| json!([{"id": "a", "n": a}, {"id": "b", "n": b}]);
    // An edit that made the whole of it is no conflict.
    for (edited, is_conflict) in [(accounts(0, 0), true), (accounts(0, 3), false)] {
        let file = Scratch::new("t.json", accounts(3, 0).to_string());
        let db = file.open_still();
        block_on(db.transaction(|tx| {
            tx.collection("t").update_one(json!({"id": "a"}), json!({"$inc": {"n": -3}}))?;
            tx.collection("t").update_one(json!({"id": "b"}), json!({"$inc": {"n": 3}}))
        }))
        .unwrap();
        file.write_settled(edited.to_string());
        block_on(db.reload()).unwrap();
        assert_eq!(rows(&db, "t"), edited);
        let lost = is_conflict.then(|| json!(["conflict", {"id": "b", "n": 3}]));
        assert_eq!(displaced(&db), lost.into_iter().collect::<Value>());
    }
}

#[test]
fn a_removed_version_is_not_restored_over_the_next_holder_of_its_id() {
    let file = Scratch::new("t.json", r#"[{"id": 1}]"#);
    let db = file.open_still();
    block_on(db.collection("t").insert(json!({"x": 1}))).unwrap();
    block_on(db.save()).unwrap();
    file.write_settled(r#"[{"id": 1}]"#);
    block_on(db.close()).unwrap();

    let db = file.open_still();
    block_on(db.collection("t").insert(json!({"id": 2, "y": 1}))).unwrap();
    let lost = block_on(db.displaced()).unwrap().remove(0);
    assert_eq!(block_on(db.restore(&lost)).unwrap_err().kind(), rilldb::ErrorKind::Duplicate);
    assert_eq!(rows(&db, "t"), json!([{"id": 1}, {"id": 2, "y": 1}]));
}

#[test]
fn a_failed_save_says_that_the_write_stands_and_shows_in_the_status() {
    let file = Scratch::new("t.json", "[]");
    let db = file.open_still();
    block_on(db.collection("t").insert(json!({"id": 1}))).unwrap();
    file.write_settled("[oops");
    let error = block_on(db.save()).unwrap_err().to_string();
    assert!(error.contains("safe in the journal"), "{error}");
    assert_eq!(db.status().last_error().unwrap().to_string(), error);
    file.write_settled("[]");
    block_on(db.save()).unwrap();
    assert!(db.status().last_error().is_none() && file.json() == json!([{"id": 1}]));
}

#[test]
fn nobody_sees_half_a_transaction_when_a_process_missed_the_text_before_a_typo() {
    let text = |n: [i64; 3]| json!({"t": ([0, 1, 2].map(|id| json!({"id": id, "n": n[id]})))});
    let balances = |db: &Database| [0, 1, 2].map(|id| rows(db, "t")[id]["n"].as_i64().unwrap());
    let transfer = |db: &Database, from: i64, to: i64| {
        let done = block_on(db.transaction(|tx| {
            tx.collection("t").update_one(from, json!({"$inc": {"n": -3}}))?;
            tx.collection("t").update_one(to, json!({"$inc": {"n": 3}}))
        }));
        done.unwrap();
    };
    let file = Scratch::new("db.json", text([0, 0, 0]).to_string());
    let (informed, behind) = (file.open_still(), file.open_still());
    file.write_settled(text([5, 0, -5]).to_string());
    block_on(informed.reload()).unwrap();
    transfer(&informed, 1, 0);
    file.write_settled("{\"t\": [typo");
    for db in [&informed, &behind] {
        block_on(db.reload()).unwrap_err();
    }
    assert_eq!((balances(&informed), balances(&behind)), ([8, -3, -5], [0, 0, 0]));

    transfer(&behind, 2, 0);
    block_on(informed.reload()).unwrap_err();
    for db in [&informed, &behind] {
        assert_eq!(balances(db).iter().sum::<i64>(), 0, "{:?}", balances(db));
    }

    file.write_settled(format!("{:#}", text([5, 0, -5])));
    for db in [&behind, &informed] {
        block_on(db.reload()).unwrap();
        assert_eq!(balances(db), [8, -3, -5]);
    }
    let lost = json!(["conflict", {"id": 2, "n": -3}]);
    assert!(displaced(&informed).as_array().unwrap().contains(&lost));
}
