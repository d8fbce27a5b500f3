//! A commit that changes very much is journalled in another way, which must tell others just the same.

use rilldb::{Change, OnConflict};

use super::*;
use crate::support::ok;

/// Enough for several pieces.
const ROWS: usize = 2400;

fn large_file() -> Scratch {
    let row = |n: usize| {
        let id = if n.is_multiple_of(2) { json!(n) } else { json!(format!("\"{n}\"")) };
        json!({"id": id, "n": n, "old": {"deep": [n]}, "text": "x".repeat(100)})
    };
    let rows: Value = (0..ROWS).map(row).collect();
    Scratch::new("db.json", json!({"t": rows, "log": [{"id": 1}]}).to_string())
}

fn update() -> Value {
    json!({"$inc": {"n": 0.5}, "$unset": {"old": 1}, "$set": {"a \"key\"": null, "new": [{}]}})
}

/// As text, so that the order of keys counts.
fn text_of(db: &Database) -> String {
    let rows = ["t", "log"].map(|name| db.collection(name).find(json!({})).all().unwrap());
    format!("{rows:?}")
}

fn printed(changes: &[Change]) -> String {
    format!("{changes:?}")
}

#[test]
fn other_processes_and_recovery_get_the_same_changes_from_a_large_commit() {
    let file = large_file();
    let (db, other) = (file.open_still(), file.open_still());
    let (mut ours, mut theirs) = (db.changes(), other.changes());
    ok(db.transaction(|tx| {
        tx.collection("log").update_one(json!({}), json!({"$set": {"done": true}}))?;
        let t = tx.collection("t");
        t.update_many(json!({}), update())?;
        t.remove_one(json!({"id": 10}))?;
        t.insert(json!({"id": "new"}))?;
        t.move_before(20, Some(4.into()))
    }));
    ok(other.reload());
    let [ours, theirs] = [&mut ours, &mut theirs].map(|it| it.try_recv().unwrap().unwrap());
    assert_eq!(ours.changes().len(), ROWS + 2);
    assert!(printed(ours.changes()) == printed(theirs.changes()));
    assert!(text_of(&file.copy().open_still()) == text_of(&db));

    ok(other.save());
    assert!(file.json()["t"] == rows(&db, "t"));
}

/// Changes one field that the update changed and one that it did not, and removes a row.
fn edit(file: &Scratch) {
    let mut data = file.json();
    data["t"][0]["n"] = json!("edited");
    data["t"][2]["text"] = json!("edited");
    data["t"].as_array_mut().unwrap().remove(4);
    file.write_settled(data.to_string());
}

#[test]
fn an_edit_after_a_crash_merges_with_a_large_commit_and_displaces_whole_rows() {
    for winner in [OnConflict::FileWins, OnConflict::ProgramWins] {
        let (file, options) = (large_file(), still().on_conflict(winner));
        let db = file.open_with(options.clone());
        ok(db.collection("t").update_many(json!({}), update()));
        let crashed = file.copy();
        edit(&file);
        edit(&crashed);
        ok(db.reload());
        let recovered = crashed.open_with(options);
        assert!(text_of(&recovered) == text_of(&db), "{winner:?}");
        assert_eq!(rows(&db, "t")[2]["n"], 2.5);

        if winner == OnConflict::FileWins {
            ok(recovered.save());
            let lost = ok(recovered.displaced());
            let is_kept = |n: f64| {
                lost.iter().any(|version| {
                    version.doc()["n"] == n && version.doc()["text"] == "x".repeat(100)
                })
            };
            assert!(is_kept(0.5) && is_kept(4.5));
        }
    }
}

#[test]
fn a_consumer_gets_every_row_of_a_large_commit() {
    let file = large_file();
    let db = file.open_still();
    let mut consumer = ok(db.consumer("audit"));
    let written = ok(db.collection("t").update_many(json!({}), update()));
    let delivery = ok(consumer.recv_waiting()).unwrap();
    assert_eq!(delivery.events().len(), ROWS);
    for (event, change) in delivery.events().iter().zip(written.changes()) {
        assert!(
            (event.change().before(), event.change().after()) == (change.before(), change.after())
        );
    }
}

#[test]
fn dates_that_many_rows_get_are_spelt_as_the_files_are() {
    let row = |n: usize| json!({"id": n, "at": "2026-01-02T03:04:05Z"});
    let file =
        Scratch::new("db.json", json!({"t": Value::from_iter((0..1100).map(row))}).to_string());
    let db = file.open_still();
    ok(db.collection("t").update_many(json!({}), json!({"$set": {"at": {"$$date": 0}}})));
    let query = db.collection("t").find(json!({"at": "1970-01-01T00:00:00Z"}));
    assert_eq!(query.count().unwrap(), 1100);
}
