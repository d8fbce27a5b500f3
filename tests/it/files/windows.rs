//! Beside programs that open, hold and replace files as those on Windows do.

use std::fs::File;
use std::os::windows::fs::{MetadataExt, OpenOptionsExt};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use winsafe::co::{FILE_ATTRIBUTE, MOVEFILE};

use super::*;
use crate::support::{assert_says, ok, refused};

const SHARE_NOTHING: u32 = 0;
const SHARE_READ: u32 = 1;
const SHARE_READ_AND_WRITE: u32 = 3;
const SHARE_ALL: u32 = 7;

fn hold(path: &Path, sharing: u32) -> File {
    eventually(|| File::options().read(true).share_mode(sharing).open(path).ok())
}

/// Holds the file as a scanner does: for a while, whatever happens meanwhile.
fn while_scanned<R>(path: &Path, sharing: u32, work: impl FnOnce() -> R) -> R {
    let held = hold(path, sharing);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            std::thread::sleep(Duration::from_millis(700));
            drop(held);
        });
        work()
    })
}

/// Without NTFS's rename, which few editors ask for. It fails if the file is open at all.
fn move_over(draft: &Path, path: &Path) -> bool {
    winsafe::MoveFileEx(draft.to_str().unwrap(), path.to_str(), MOVEFILE::REPLACE_EXISTING).is_ok()
}

fn has(path: &Path, attribute: FILE_ATTRIBUTE) -> bool {
    path.metadata().unwrap().file_attributes() & attribute.raw() != 0
}

/// Each is saved in its own way.
fn document_and_log() -> [Scratch; 2] {
    [Scratch::new("t.json", r#"[{"id":1}]"#), Scratch::new("t.jsonl", "{\"id\":1}\n")]
}

fn save_n(db: &Database, n: i32) {
    set(db, "t", json!({"id": 1}), json!({"n": n}));
    ok(db.save());
}

#[test]
fn an_editors_thirty_saves_beside_a_busy_writer_are_seldom_refused_and_never_lost() {
    let filler: Value = (0..10_000).map(|id| json!({"id": id, "text": "some words"})).collect();
    let file = Scratch::new("db.json", json!({"edits": [], "rows": filler}).to_string());
    let db = file.open_with(Options::new());
    let is_done = AtomicBool::new(false);
    let (inserted, refusals) = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut inserted = 0;
            while !is_done.load(SeqCst) && inserted < 2000 {
                ok(db.collection("rows").insert(json!({"id": format!("ours-{inserted}")})));
                inserted += 1;
                std::thread::sleep(Duration::from_millis(250));
            }
            inserted
        });
        let (draft, mut refusals) = (file.path.with_extension("draft"), 0);
        for id in 0..30 {
            let mut json = file.json();
            json["edits"].as_array_mut().unwrap().push(json!({"id": id}));
            std::fs::write(&draft, json.to_string()).unwrap();
            // The moment of the save, not a wait for anything.
            std::thread::sleep(Duration::from_millis(fastrand::Rng::with_seed(id).u64(..500)));
            // Any program that reads the file refuses an editor for that instant.
            refusals += usize::from(!move_over(&draft, &file.path));
            until(|| !draft.exists() || move_over(&draft, &file.path));
            until(|| db.collection("edits").get(id).unwrap().is_some());
        }
        is_done.store(true, SeqCst);
        (writer.join().unwrap(), refusals)
    });
    println!("{refusals} of 30 were refused at first, beside {inserted} inserts");
    assert!(refusals <= 2, "{refusals} of 30 found the file open");

    ok(db.save());
    assert_eq!(file.json()["edits"].as_array().unwrap().len(), 30);
    let everything = file.text() + &displaced(&db).to_string();
    assert!((0..inserted).all(|n| everything.contains(&format!("\"ours-{n}\""))));
}

#[test]
fn the_file_is_closed_while_it_is_parsed_and_between_saves() {
    let file = Scratch::new("t.json", r#"[{"id":1}]"#);
    let (path, looks) = (file.path.clone(), std::sync::Arc::new(std::sync::Mutex::new(Vec::new())));
    let is_closed =
        move || File::options().read(true).share_mode(SHARE_NOTHING).open(&path).is_ok();
    let (look, seen) = (is_closed.clone(), looks.clone());
    // A rule runs in the middle of taking in an edit.
    let model = rilldb::Model::new().check("edited", move |_| {
        seen.lock().unwrap().push(look());
        Ok(())
    });
    let db = file.open_with(still().model("t", model));
    file.replace(r#"[{"id":1,"edited":true}]"#);
    ok(db.reload());
    save_n(&db, 1);
    let looks = looks.lock().unwrap();
    assert!(is_closed() && !looks.is_empty() && !looks.contains(&false), "{looks:?}");
}

#[test]
fn a_scanner_is_waited_out_by_an_open_a_reload_and_a_save() {
    for sharing in [SHARE_NOTHING, SHARE_READ] {
        for file in document_and_log() {
            let db = while_scanned(&file.path, sharing, || file.open_still());
            file.write(file.text().replace("1}", "1,\"edited\":true}"));
            while_scanned(&file.path, sharing, || ok(db.reload()));
            assert_eq!(rows(&db, "t")[0]["edited"], true);
            while_scanned(&file.path, sharing, || save_n(&db, 7));
            ok(db.collection("t").insert(json!({"id": 2})));
            while_scanned(&file.path, sharing, || ok(db.close()));
            assert_says(file.text(), &["edited", "\"n\":7", "\"id\":2"]);

            let journal = file.hidden().join("journal");
            while_scanned(&journal, sharing, || save_n(&file.open_still(), 8));
            assert_says(file.text(), &["\"n\":8"]);
        }
    }
}

#[test]
fn a_holder_that_stays_is_an_error_that_names_the_file_and_loses_nothing() {
    let file = Scratch::new("t.json", r#"[{"id":1}]"#);
    let held = hold(&file.path, SHARE_NOTHING);
    assert_says(refused(still().open(&file.path)), &["t.json"]);
    drop(held);

    let (db, held) = (file.open_still(), hold(&file.path, SHARE_READ));
    set(&db, "t", json!({"id": 1}), json!({"n": 1}));
    let error = refused(db.save());
    assert_eq!(error.kind(), rilldb::ErrorKind::Busy, "{error}");
    assert_says(error, &["t.json", "safe in the journal"]);
    drop(held);
    ok(db.save());
    assert_eq!(file.json(), json!([{"id": 1, "n": 1}]));
}

#[test]
fn a_reader_that_stays_and_allows_writing_does_not_hold_up_a_save() {
    for sharing in [SHARE_READ_AND_WRITE, SHARE_ALL] {
        for file in document_and_log() {
            let _held = hold(&file.path, sharing);
            let db = file.open_still();
            for n in [1, 2] {
                save_n(&db, n);
                assert_says(file.text(), &[&format!("\"n\":{n}")]);
            }
        }
    }
}

#[test]
fn the_journal_is_shortened_again_and_again_while_others_have_it_open() {
    let file = Scratch::new("t.json", r#"[{"id":1}]"#);
    let (db, other, idle) = (file.open_still(), file.open_still(), file.open_still());
    let count =
        |db: &Database| ok(db.collection("t").update_one(json!({}), json!({"$inc": {"n": 1}})));
    count(&idle);
    for _ in 0..3 {
        for n in 0..8 {
            set(&db, "t", json!({}), json!({"bulk": n.to_string().repeat(300_000)}));
        }
        count(&other);
        ok(db.compact());
        assert!(file.hidden().join("journal").metadata().unwrap().len() < 3 << 19);
    }
    count(&idle);
    assert_eq!((rows(&idle, "t")[0]["n"].as_i64(), displaced(&db)), (Some(5), json!([])));
}

#[test]
fn a_replacement_of_the_same_size_and_time_is_told_by_its_id() {
    let file = Scratch::missing("t.json");
    file.write_settled(r#"[{"id":1}]"#);
    let (db, draft) = (file.open_still(), file.path.with_extension("draft"));
    std::fs::write(&draft, r#"[{"id":2}]"#).unwrap();
    let time = file.path.metadata().unwrap().modified().unwrap();
    File::options().write(true).open(&draft).unwrap().set_modified(time).unwrap();
    assert!(move_over(&draft, &file.path));
    ok(db.reload());
    assert_eq!(rows(&db, "t"), json!([{"id": 2}]));
}

#[test]
fn our_folder_is_hidden_and_a_save_keeps_the_attributes() {
    for file in document_and_log() {
        let db = file.open_still();
        save_n(&db, 1);
        assert!(
            has(&file.hidden(), FILE_ATTRIBUTE::HIDDEN) && !has(&file.path, FILE_ATTRIBUTE::HIDDEN)
        );
        let both = FILE_ATTRIBUTE::HIDDEN | FILE_ATTRIBUTE::SYSTEM;
        winsafe::SetFileAttributes(file.path.to_str().unwrap(), both).unwrap();
        save_n(&db, 2);
        assert!(has(&file.path, FILE_ATTRIBUTE::HIDDEN) && has(&file.path, FILE_ATTRIBUTE::SYSTEM));
    }
}

/// Not for Wine, which makes a file's list up from its mode and cannot protect it from its folder's.
#[test]
fn a_save_keeps_the_access_control_list_and_our_files_are_as_private() {
    use windows_permissions::constants::{
        SeObjectType::SE_FILE_OBJECT, SecurityInformation as Part,
    };
    use windows_permissions::{LocalBox, SecurityDescriptor, utilities, wrappers};
    let list = |path: &Path| {
        let found = wrappers::GetNamedSecurityInfo(path, SE_FILE_OBJECT, Part::Dacl).unwrap();
        let text =
            wrappers::ConvertSecurityDescriptorToStringSecurityDescriptor(&found, Part::Dacl);
        // Without the mark that inheritance has been worked out.
        text.unwrap().into_string().unwrap().replacen("PAI(", "P(", 1)
    };
    let me = utilities::current_process_sid().unwrap();
    for (everybody, is_public) in [("", false), ("(A;;FR;;;WD)", true)] {
        for file in document_and_log() {
            let wanted: LocalBox<SecurityDescriptor> =
                format!("D:P(A;;FA;;;{me}){everybody}").parse().unwrap();
            let (parts, dacl) = (Part::Dacl | Part::ProtectedDacl, wanted.dacl());
            wrappers::SetNamedSecurityInfo(
                &file.path,
                SE_FILE_OBJECT,
                parts,
                None,
                None,
                dacl,
                None,
            )
            .unwrap();
            let before = list(&file.path);
            let db = file.open_still();
            save_n(&db, 1);
            ok(db.close());
            assert_eq!(list(&file.path), before);
            assert_eq!(before.contains(";WD)"), is_public, "{before}");
            for ours in [file.hidden(), file.hidden().join("journal")] {
                let list = list(&ours);
                assert_eq!(list.contains(";WD)"), is_public, "{list}");
                assert!(!list.contains(";SY)") && !list.contains(";BU)"), "{list}");
            }
        }
    }
}

#[test]
fn an_insert_waits_for_a_holder_that_may_write_over_it() {
    let file = Scratch::new("t.jsonl", "");
    let mut holder = File::create(&file.path).unwrap();
    log(&mut holder, json!({"_id": 1}));
    let db = file.open_still();
    insert(&db, "t", json!({"_id": "ours"}));
    assert_eq!(refused(db.save()).kind(), rilldb::ErrorKind::Busy);
    log(&mut holder, json!({"_id": 2}));
    drop(holder);
    ok(db.save());
    assert_eq!(file.text(), "{\"_id\":1}\n{\"_id\":2}\n{\"_id\":\"ours\"}\n");
}
