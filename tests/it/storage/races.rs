//! Work in the background, or in another opener, that meets a call halfway.

use std::sync::Barrier;
use std::time::Duration;

use rilldb::{Database, NoticeKind, Options, Watch, json};

use super::{everything, ok, rows, wait_until};

#[test]
fn a_folders_backup_is_whole_while_other_reads_make_it_let_collections_go() {
    let folder = tempfile::tempdir().unwrap();
    let names = ["a", "b", "c", "d"];
    std::fs::create_dir(folder.path().join("db")).unwrap();
    for name in names {
        std::fs::write(folder.path().join(format!("db/{name}.json")), r#"[{"_id": 1}]"#).unwrap();
    }
    let db = ok(Options::new().memory_budget(0).open(folder.path().join("db")));
    std::thread::scope(|scope| {
        let backups = scope.spawn(|| {
            for round in 0..30 {
                let backup = folder.path().join(format!("backup-{round}/"));
                ok(db.backup(&backup));
                let copy = ok(Options::new().read_only(true).watch(Watch::Off).open(backup));
                for name in names {
                    assert_eq!(rows(&everything(&copy, name)), json!([{"_id": 1}]), "`{name}`");
                }
            }
        });
        // Each load lets go of all that is not in use.
        for name in ["x", "y"].into_iter().cycle().take_while(|_| !backups.is_finished()) {
            assert_eq!(db.collection(name).get(1).unwrap(), None);
        }
    });
}

#[test]
fn of_several_that_open_a_new_folder_together_only_one_writes_its_defaults() {
    const OPENERS: usize = 6;
    for _ in 0..8 {
        let folder = tempfile::tempdir().unwrap();
        let (path, start) = (folder.path().join("db/"), Barrier::new(OPENERS));
        let open_and_write = |opener: usize| {
            let options =
                Options::new().defaults(json!({"docs": [{"_id": "first", "by": opener}]}));
            start.wait();
            let db = ok(options.open(&path));
            let first = db.collection("docs").get("first").unwrap().unwrap();
            ok(db.collection("docs").insert(json!({"_id": opener})));
            ok(db.close());
            first
        };
        let seen = std::thread::scope(|scope| {
            let openers: Vec<_> =
                (0..OPENERS).map(|at| scope.spawn(move || open_and_write(at))).collect();
            Vec::from_iter(openers.into_iter().map(|opener| opener.join().unwrap()))
        });
        assert!(seen.iter().all(|first| *first == seen[0]), "{seen:?}");
        assert_eq!(everything(&ok(Database::open(&path)), "docs").count().unwrap(), 1 + OPENERS);
    }
}

#[test]
fn a_file_that_is_mended_while_a_save_finds_it_broken_raises_no_notice_of_a_failed_save() {
    let folder = tempfile::tempdir().unwrap();
    let (path, draft) = (folder.path().join("db.json"), folder.path().join("draft"));
    std::fs::write(&path, r#"{"docs": []}"#).unwrap();
    // Without a watcher, it is the save that comes upon the typo.
    let db = ok(Options::new().watch(Watch::Off).save_delay(Duration::ZERO).open(&path));
    let (mut notices, mut kinds) = (db.notices(), Vec::new());
    for id in 0..10 {
        std::fs::copy(&path, &draft).unwrap();
        std::fs::write(&path, r#"{"docs": [,]}"#).unwrap();
        ok(db.collection("docs").insert(json!({"_id": id})));
        while kinds.last() != Some(&NoticeKind::InvalidFile) {
            kinds.push(rilldb::block_on(notices.recv()).unwrap().kind());
        }
        std::fs::rename(&draft, &path).unwrap();
        ok(db.reload());
        wait_until(|| db.status().is_saved());
        kinds.extend(std::iter::from_fn(|| notices.try_recv()).map(|notice| notice.kind()));
        assert!(!kinds.contains(&NoticeKind::SaveFailed), "{kinds:?}");
        kinds.clear();
    }
    ok(db.close());
    assert_eq!(everything(&ok(Database::open(&path)), "docs").count().unwrap(), 10);
}
