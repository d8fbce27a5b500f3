//! What happens around the file: to its folder, to the hidden one, and to the processes before us.

use rilldb::Durability;

use super::*;

const ONE: &str = r#"{"t":[{"id":1,"v":"precious"}]}"#;

#[test]
fn a_dead_writers_commits_are_saved_by_any_database_that_may_write() {
    let file = Scratch::new("db.json", ONE);
    let writer = file.open_still();
    insert(&writer, "t", json!({"id": 2}));
    // While it lives they are its own affair.
    block_on(file.open_still().close()).unwrap();
    assert_eq!(file.text(), ONE);

    let [for_reader, for_closer, for_idler] = [(); 3].map(|()| file.copy());
    block_on(for_reader.open_with(Options::new().read_only(true)).close()).unwrap();
    assert_eq!(for_reader.text(), ONE);
    block_on(for_closer.open_still().close()).unwrap();
    assert_eq!(for_closer.json()["t"][1], json!({"id": 2}));
    let _idle = for_idler.open();
    until(|| for_idler.text() == for_closer.text());
}

#[test]
fn purging_under_manual_durability_saves_nothing() {
    let file = Scratch::new("db.json", ONE);
    let db = file.open_with(still().durability(Durability::Manual));
    insert(&db, "t", json!({"id": 2}));
    block_on(db.save()).unwrap();
    insert(&db, "t", json!({"id": 3}));
    block_on(db.purge_displaced()).unwrap();
    drop(db);
    assert_eq!(rows(&file.open_still(), "t").as_array().unwrap().len(), 2);
}

#[test]
fn a_deleted_file_stays_deleted_unless_there_is_something_to_save() {
    let file = Scratch::new("db.json", ONE);
    let db = file.open_still();
    insert(&db, "t", json!({"id": 2}));
    block_on(db.save()).unwrap();
    std::fs::remove_file(&file.path).unwrap();
    block_on(db.close()).unwrap();
    assert!(!file.path.exists());
}

#[test]
fn an_emptied_or_broken_file_leaves_its_last_good_contents_and_the_way_back() {
    for (slip, is_noticed) in [("", true), ("{oops", true), ("", false)] {
        let file = Scratch::new("db.json", ONE);
        let db = file.open_still();
        insert(&db, "log", json!({"id": 1}));
        file.write_settled(slip);
        let copy = file.hidden().join("last-good-db.json");
        let way_back = "last-good-db.json over it";
        if is_noticed {
            let mut notices = db.notices();
            assert!(block_on(db.reload()).unwrap_err().to_string().contains(way_back));
            assert!(
                next_notice(&mut notices, NoticeKind::InvalidFile).to_string().contains(way_back)
            );
        }
        drop(db);
        assert!(block_on(Database::open(&file.path)).unwrap_err().to_string().contains(way_back));
        std::fs::copy(copy, &file.path).unwrap();
        let db = file.open_still();
        assert_eq!(
            (rows(&db, "t"), rows(&db, "log")),
            (json!([{"id": 1, "v": "precious"}]), json!([{"id": 1}]))
        );
    }
}

#[test]
fn the_notice_of_a_typo_does_not_advise_copying_over_the_file() {
    let file = Scratch::new("db.json", ONE);
    let db = file.open_still();
    insert(&db, "log", json!({"id": 1}));
    let mut notices = db.notices();
    file.write_settled(ONE.replacen(',', "", 1));
    assert!(block_on(db.reload()).is_err());
    let notice = next_notice(&mut notices, NoticeKind::InvalidFile).to_string();
    assert!(notice.ends_with("until the file is fixed"), "{notice}");
}

#[test]
#[cfg(unix)]
fn a_moved_folder_is_never_made_again_and_works_once_it_is_back() {
    let file = Scratch::missing("a/db.json");
    let (home, away) = (file.folder.path().join("a"), file.folder.path().join("b"));
    let db = file.open_still();
    insert(&db, "t", json!({"id": 1}));
    std::fs::rename(&home, &away).unwrap();
    let error = block_on(db.collection("t").insert(json!({"id": 2}))).unwrap_err();
    assert!(
        error.kind() == rilldb::ErrorKind::NotFound
            && error.to_string().contains("moved or deleted"),
        "{error}"
    );
    assert!(block_on(db.save()).is_err() && !home.exists());

    std::fs::rename(&away, &home).unwrap();
    insert(&db, "t", json!({"id": 3}));
    block_on(db.close()).unwrap();
    assert_eq!(file.json(), json!({"t": [{"id": 1}, {"id": 3}]}));
}

#[test]
fn only_an_edit_that_takes_back_a_write_says_so() {
    for is_running in [true, false] {
        for (v, is_taken_back) in [("precious", true), ("third", false)] {
            let file = Scratch::new("db.json", ONE);
            let mut db = file.open_still();
            set(&db, "t", json!({"id": 1}), json!({"v": "ours"}));
            block_on(db.save()).unwrap();
            file.write_settled(json!({"t": [{"id": 1, "v": v}, {"id": 2}]}).to_string());
            if !is_running {
                db = file.open_still();
            }
            let mut notices = db.notices();
            block_on(db.reload()).unwrap();
            insert(&db, "t", json!({"id": 3}));
            let says_so = |notice: &Notice| {
                ["took back", "rilldb displaced"]
                    .iter()
                    .all(|part| notice.to_string().contains(part))
            };
            assert_eq!(drain(&mut notices).iter().any(says_so), is_taken_back, "{v}, {is_running}");
            assert_eq!(displaced(&db), json!([["overwritten", {"id": 1, "v": "ours"}]]));
        }
    }
}

#[test]
#[cfg(unix)]
fn whatever_takes_the_hidden_folders_place_no_write_goes_without_being_displaced() {
    // What the other machine did since it had our folder: nothing, as much as we, or far more.
    for their_writes in [0, 1, 3] {
        for (is_saved, is_in_place) in [(false, false), (false, true), (true, false), (true, true)]
        {
            let case = format!("{their_writes} writes, {is_saved}, {is_in_place}");
            let file = Scratch::new("db.json", ONE);
            let db = file.open_still();
            insert(&db, "t", json!({"id": 2}));
            block_on(db.save()).unwrap();

            let theirs = file.copy();
            let other = theirs.open_still();
            if their_writes > 0 {
                insert(&other, "t", json!({"id": 10, "v": "mine"}));
            }
            if their_writes > 1 {
                // Enough for its journal to be shortened.
                insert(&other, "t", json!({"id": 11, "v": "x".repeat(1_100_000)}));
                block_on(other.collection("t").remove_one(json!({"id": 11}))).unwrap();
                block_on(other.save()).unwrap();
                assert!(theirs.journal().contains(r#""generation":2"#));
            }
            insert(&db, "t", json!({"id": 99, "v": "ours"}));
            if is_saved {
                block_on(db.save()).unwrap();
            }
            if !is_in_place {
                std::fs::remove_dir_all(file.hidden()).unwrap();
            }
            copy_folder(theirs.folder.path(), file.folder.path());

            let mut notices = db.notices();
            insert(&db, "t", json!({"id": 3}));
            block_on(db.close()).unwrap();
            assert!(
                drain(&mut notices)
                    .iter()
                    .any(|notice| notice.to_string().contains("was replaced")),
                "{case}"
            );
            let heir = file.open_still();
            assert_eq!(displaced(&heir), json!([["removed", {"id": 99, "v": "ours"}]]), "{case}");
            assert_eq!(
                rows(&heir, "t").as_array().unwrap().len(),
                3 + their_writes.min(1),
                "{case}"
            );
        }
    }
}

#[test]
fn what_windows_and_sync_clients_leave_in_a_folder_is_no_collection() {
    let folder = tempfile::tempdir().unwrap();
    let copies = [
        "t (Ann's conflicted copy 2026-01-02).json",
        "t.sync-conflict-20260102-030405-ABCDEFG.json",
    ];
    for name in ["t.json"].into_iter().chain(copies) {
        std::fs::write(folder.path().join(name), r#"[{"id": 1}]"#).unwrap();
    }
    std::fs::write(folder.path().join("Thumbs.db"), b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1").unwrap();
    let db = block_on(still().open(folder.path())).unwrap();
    assert_eq!(db.at("").get::<Value>().unwrap().unwrap(), json!({"t": [{"id": 1}]}));
    let notices = drain(&mut db.notices());
    assert!(
        notices.len() == 2
            && notices.iter().zip(copies).all(|(notice, copy)| notice.to_string().contains(copy)),
        "{notices:?}"
    );
}

#[test]
fn a_keyed_collection_and_a_split_one_keep_ids_beyond_64_bits() {
    const ROW: &str = r#"{"_id":89000000000000000721,"key":89000000000000000722}"#;
    let keyed = Scratch::new("t.json", r#"{"1":{"_id":1}}"#);
    let split = Scratch::missing("db/");
    for (file, options) in [(keyed, still()), (split, still().split("t", "key"))] {
        block_on(file.open_with(options.clone()).collection("t").insert(doc(ROW))).unwrap();
        let filter: rilldb::Filter = ROW.parse().unwrap();
        assert_eq!(file.open_with(options).collection("t").find(filter).all().unwrap(), [doc(ROW)]);
    }
}

#[test]
fn a_file_that_is_emptied_while_nothing_runs_can_be_had_back_as_it_was_last_saved() {
    let file = Scratch::new("db.json", format!("{ONE} // mine"));
    for id in [2, 3] {
        insert(&file.open_still(), "t", json!({"id": id}));
    }
    let saved = file.text();
    file.write_settled("");
    let error = block_on(Database::open(&file.path)).unwrap_err().to_string();
    assert!(error.contains("last-good-db.json over it"), "{error}");
    assert_eq!(std::fs::read_to_string(file.hidden().join("last-good-db.json")).unwrap(), saved);
}

#[test]
#[cfg(unix)]
fn a_restored_commit_that_was_saved_long_ago_displaces_what_it_overwrites() {
    use std::os::unix::fs::MetadataExt;
    let file = Scratch::new("db.json", ONE);
    let db = file.open_still();
    set(&db, "t", json!({"id": 1}), json!({"v": "old"}));
    let backup = file.copy();
    // File times move in steps.
    let tick = || {
        let time = || {
            std::fs::write(&backup.path, "x").unwrap();
            backup.path.metadata().map(|found| (found.ctime(), found.ctime_nsec())).unwrap()
        };
        let before = time();
        until(|| time() > before);
    };
    tick();
    set(&db, "t", json!({"id": 1}), json!({"v": "precious", "why": "again"}));
    block_on(db.close()).unwrap();
    tick();
    std::fs::remove_dir_all(file.hidden()).unwrap();
    std::fs::rename(backup.hidden(), file.hidden()).unwrap();

    let heir = file.open_still();
    assert!(drain(&mut heir.notices())[0].to_string().contains("was replaced"));
    block_on(heir.save()).unwrap();
    let newest = json!(["overwritten", {"id": 1, "v": "precious", "why": "again"}]);
    assert!(displaced(&heir).as_array().unwrap().contains(&newest), "{}", displaced(&heir));
}

#[test]
#[cfg(unix)]
fn a_database_that_has_not_written_keeps_anothers_commit_from_a_restored_folder() {
    let file = Scratch::new("db.json", ONE);
    insert(&file.open_still(), "t", json!({"id": 2}));
    let (backup, writer, idle) = (file.copy(), file.open_still(), file.open_still());
    insert(&writer, "t", json!({"id": 8}));
    block_on(idle.reload()).unwrap();
    std::fs::remove_dir_all(file.hidden()).unwrap();
    copy_folder(&backup.hidden(), &file.hidden());
    block_on(idle.reload()).unwrap();
    block_on(idle.close()).unwrap();
    assert_eq!(displaced(&file.open_still()), json!([["removed", {"id": 8}]]));
}
