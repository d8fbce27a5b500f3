use std::io::Write;

use rilldb::{ChangeKind, Diff, Origin};

use super::*;

fn text(n: i32) -> String {
    format!("{:#}", json!({"t": [{"id": 1, "n": 0}, {"id": 2, "n": n}, {"id": 3, "n": 0}]}))
}

#[test]
fn every_style_of_save_gives_one_commit_of_what_differs_again_and_again() {
    for watch in [Watch::Events, Watch::Poll(Duration::from_millis(5))] {
        let file = Scratch::new("db.json", text(0));
        let db = file.open_with(Options::new().watch(watch));
        let (mut changes, mut live) =
            (db.changes(), db.collection("t").find(json!({})).live().unwrap());
        live.try_recv().unwrap();
        for n in 1..10 {
            match n % 3 {
                0 => file.write(text(n)),
                1 => file.replace(text(n)),
                _ => {
                    std::fs::rename(&file.path, file.path.with_extension("bak")).unwrap();
                    file.write(text(n));
                }
            }
            let commit = eventually(|| changes.try_recv()).unwrap();
            assert_eq!(
                (commit.seq(), commit.origin(), commit.changes().len()),
                (n as u64, Origin::File, 1)
            );
            assert!(
                matches!(eventually(|| live.try_recv()).diffs(), [Diff::Update { index: 1, row }] if *row == json!({"id": 2, "n": n}))
            );
        }
    }
}

#[test]
fn reformatting_gives_nothing_and_reordering_gives_a_move() {
    let file = Scratch::new("db.json", r#"[{"a": 1, "b": 2}, {"a": 2}, {"a": 3}]"#);
    let db = file.open_still();
    let mut changes = db.changes();
    file.write("// hello\n[\n{\"b\":2.0,\"a\":1},{\"a\":2},{\"a\":3},]");
    block_on(db.reload()).unwrap();
    assert!(changes.try_recv().is_none());
    file.write(r#"[{"a": 3}, {"a": 1, "b": 2}, {"a": 2}]"#);
    block_on(db.reload()).unwrap();
    assert_eq!(
        changes
            .try_recv()
            .unwrap()
            .unwrap()
            .changes()
            .iter()
            .map(|change| change.kind())
            .collect::<Vec<_>>(),
        [ChangeKind::Move]
    );
    file.write(r#"[{"a": 3}, {"a": 1, "b": 9}, {"a": 2}]"#);
    block_on(db.reload()).unwrap();
    assert_eq!(changes.try_recv().unwrap().unwrap().changes()[0].fields(), ["b"]);
}

#[test]
fn our_own_writes_and_saves_raise_no_reload() {
    let file = Scratch::new("db.json", text(0));
    let db = file.open_with(Options::new().save_delay(Duration::ZERO));
    let (mut changes, mut notices) = (db.changes(), db.notices());
    for n in 1..=1000 {
        set(&db, "t", json!({"id": 2}), json!({"n": n}));
        if n % 100 == 0 {
            until(|| db.status().is_saved());
        }
    }
    // Whatever the watcher made of our saves comes before this edit.
    file.replace(text(-1));
    next_notice(&mut notices, NoticeKind::Reloaded);
    let origins: Vec<_> =
        std::iter::from_fn(|| changes.try_recv()).map(|commit| commit.unwrap().origin()).collect();
    assert_eq!(origins, [vec![Origin::Local; 1000], vec![Origin::File]].concat());
}

#[test]
fn a_broken_file_keeps_the_last_good_state_and_is_never_overwritten() {
    for (broken, cause) in [
        ("{\n  \"t\": [{\"id\": 1,, }]}", "db.json:2:18: expected"),
        ("", "empty"),
        (r#"{"t": [{"id": 1}, 5]}"#, "db.json:1:19"),
    ] {
        let file = Scratch::new("db.json", text(0));
        let db = file.open_with(Options::new().save_delay(Duration::ZERO));
        let mut notices = db.notices();
        file.write(broken);
        let notice = next_notice(&mut notices, NoticeKind::InvalidFile);
        assert!(notice.to_string().contains(cause), "{notice}");

        set(&db, "t", json!({"id": 1}), json!({"n": 7}));
        assert!(
            block_on(db.save()).is_err()
                && db.status().problem().is_some()
                && !db.status().is_saved()
        );
        assert_eq!((file.text().as_str(), rows(&db, "t").as_array().unwrap().len()), (broken, 3));

        file.replace(text(5));
        until(|| db.status().is_saved());
        assert_eq!(
            file.json(),
            json!({"t": [{"id": 1, "n": 7}, {"id": 2, "n": 5}, {"id": 3, "n": 0}]})
        );
        let kinds: Vec<_> = drain(&mut notices).iter().map(Notice::kind).collect();
        assert_eq!(kinds, [NoticeKind::Reloaded, NoticeKind::Recovered]);
    }
}

#[test]
fn a_file_that_somebody_emptied_does_not_open_as_empty() {
    let file = Scratch::new("db.json", text(0));
    set(&file.open_still(), "t", json!({"id": 1}), json!({"n": 7}));
    file.write_settled("");
    assert!(
        block_on(Database::open(&file.path))
            .unwrap_err()
            .to_string()
            .contains("the file is empty, though it held data")
    );
}

#[test]
fn a_deleted_file_is_written_again_by_the_next_save() {
    let file = Scratch::new("db.json", text(0));
    let db = file.open();
    let mut notices = db.notices();
    std::fs::remove_file(&file.path).unwrap();
    assert!(next_notice(&mut notices, NoticeKind::InvalidFile).to_string().contains("missing"));
    set(&db, "t", json!({"id": 2}), json!({"n": 7}));
    block_on(db.save()).unwrap();
    assert_eq!(file.text().trim_end(), text(7));
    assert!(db.status().problem().is_none());
}

#[test]
fn a_half_written_lines_file_is_no_mass_deletion() {
    let lines = |range: std::ops::Range<i32>| {
        range.map(|id| format!("{{\"_id\":{id}}}\n")).collect::<String>()
    };
    let file = Scratch::new("t.jsonl", lines(0..10));
    let db = file.open();
    let mut changes = db.changes();
    let mut writer = std::fs::File::create(&file.path).unwrap();
    writer.write_all(lines(0..3).as_bytes()).unwrap();
    // A write looks at the file first, so the half is certainly seen.
    set(&db, "t", json!({"_id": 9}), json!({"n": 1}));
    writer.write_all(lines(3..11).as_bytes()).unwrap();
    drop(writer);
    let mut kinds = || {
        eventually(|| changes.try_recv())
            .unwrap()
            .changes()
            .iter()
            .map(|change| change.kind())
            .collect::<Vec<_>>()
    };
    assert_eq!([kinds(), kinds()], [[ChangeKind::Update], [ChangeKind::Insert]]);

    block_on(db.save()).unwrap();
    file.write(lines(0..3));
    until(|| rows(&db, "t").as_array().unwrap().len() == 3);
}

#[test]
fn a_file_is_noticed_when_it_appears_even_in_a_new_folder() {
    let file = Scratch::missing("deep/er/db.json");
    let db = file.open();
    std::fs::create_dir_all(file.path.parent().unwrap()).unwrap();
    file.write(text(1));
    until(|| db.collection("t").get(2).unwrap().is_some());
}

#[cfg(unix)]
#[test]
fn a_symlinks_target_is_watched() {
    let (file, link) = (Scratch::new("real.json", text(0)), Scratch::missing("db.json"));
    std::os::unix::fs::symlink(&file.path, &link.path).unwrap();
    let db = link.open();
    file.replace(text(4));
    until(|| rows(&db, "t")[1]["n"] == 4);
}
