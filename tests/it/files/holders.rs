//! A file that another program has open for writing is never replaced.

use std::io::{Seek, Write};
use std::os::unix::fs::MetadataExt;

use rilldb::ErrorKind;

use super::*;

fn inode(file: &Scratch) -> u64 {
    file.path.metadata().unwrap().ino()
}

#[test]
fn inserts_are_appended_beside_a_logger_and_an_update_waits_until_it_lets_go() {
    let file = Scratch::new("t.jsonl", "{\"_id\":1}\n");
    let (mut logger, db) = (file.logger(), file.open());
    let (before, mut notices) = (inode(&file), db.notices());
    set(&db, "t", json!({"_id": 1}), json!({"n": 1}));
    let notice = next_notice(&mut notices, NoticeKind::SaveFailed).to_string();
    assert!(
        notice.contains(&format!("(process {}) has it open for writing", std::process::id())),
        "{notice}"
    );
    assert_eq!(db.status().last_error().map(rilldb::Error::kind), Some(ErrorKind::Busy));

    for id in [2, 4] {
        insert(&db, "t", json!({"_id": id}));
        until(|| db.status().unsaved() == 1);
        log(&mut logger, json!({"_id": id + 1}));
        until(|| db.collection("t").get(id + 1).unwrap().is_some());
    }
    let rest = "{\"_id\":2}\n{\"_id\":3}\n{\"_id\":4}\n{\"_id\":5}\n";
    assert_eq!((file.text(), inode(&file)), (format!("{{\"_id\":1}}\n{rest}"), before));
    assert_eq!(rows(&file.copy().open_still(), "t"), rows(&db, "t"));
    assert!(block_on(db.save()).unwrap_err().to_string().contains("safe in the journal"));

    drop(logger);
    until(|| db.status().is_saved() && db.status().last_error().is_none());
    assert_eq!(file.text(), format!("{{\"_id\":1,\"n\":1}}\n{rest}"));
    assert_eq!(displaced(&db), json!([]));
}

#[test]
fn a_loggers_unfinished_line_is_not_split() {
    let file = Scratch::new("t.jsonl", "{\"n\":1}\n");
    let (mut logger, db) = (file.logger(), file.open());
    logger.write_all(b"{\"n\":").unwrap();
    insert(&db, "t", json!({"n": 3}));
    assert_eq!(block_on(db.save()).unwrap_err().kind(), ErrorKind::Busy);
    logger.write_all(b"2}\n").unwrap();
    until(|| db.status().is_saved());
    assert_eq!(file.text(), "{\"n\":1}\n{\"n\":2}\n{\"n\":3}\n");
    assert_eq!(rows(&db, "t"), json!([{"n": 1}, {"n": 2}, {"n": 3}]));
}

#[test]
fn nothing_is_appended_where_the_holders_next_write_would_land() {
    let file = Scratch::missing("t.jsonl");
    let mut export = std::fs::File::create(&file.path).unwrap();
    export.write_all(b"{\"n\":1}\n").unwrap();
    let db = file.open();
    insert(&db, "t", json!({"n": 3}));
    assert_eq!(block_on(db.save()).unwrap_err().kind(), ErrorKind::Busy);
    export.write_all(b"{\"n\":2}\n").unwrap();
    drop(export);
    until(|| db.status().is_saved());
    assert_eq!(file.text(), "{\"n\":1}\n{\"n\":2}\n{\"n\":3}\n");
}

/// As TinyDB does.
#[test]
fn a_store_that_keeps_its_file_open_is_followed_and_the_next_process_saves_after_it() {
    let file = Scratch::new("db.json", r#"{"t":[{"id":1}]}"#);
    let mut owner = std::fs::File::options().write(true).open(&file.path).unwrap();
    let db = file.open();
    set(&db, "t", json!({"id": 1}), json!({"ours": true}));
    owner.rewind().and_then(|()| owner.write_all(br#"{"t":[{"id":1},{"id":2}]}"#)).unwrap();
    until(|| rows(&db, "t") == json!([{"id": 1, "ours": true}, {"id": 2}]));
    assert_eq!(block_on(db.close()).unwrap_err().kind(), ErrorKind::Busy);

    // The commit is not its own, so it has not failed.
    block_on(file.open_still().close()).unwrap();
    let _next = file.open();
    drop(owner);
    until(|| file.text() == r#"{"t":[{"id":1,"ours":true},{"id":2}]}"#);
}

#[test]
fn the_journal_is_shortened_while_a_commit_waits() {
    let file = Scratch::new("t.jsonl", "{\"_id\":0}\n");
    let (_logger, db) = (file.logger(), file.open_with(Options::new().save_delay(Duration::ZERO)));
    set(&db, "t", json!({"_id": 0}), json!({"n": 1}));
    for id in 1..=12 {
        insert(&db, "t", json!({"_id": id, "pad": "x".repeat(400_000)}));
        until(|| db.status().unsaved() == 1);
    }
    until(|| file.journal().len() < 3 << 20);
    let heir = file.copy().open_still();
    assert_eq!((heir.status().unsaved(), rows(&heir, "t") == rows(&db, "t")), (1, true));
}

#[test]
fn a_save_in_place_reaches_a_hard_link_and_suits_vim() {
    for has_vim in [false, true] {
        let file = Scratch::new("t.json", r#"[{"id":1,"text":"long enough to shrink"}]"#);
        let link = file.path.with_extension("link");
        std::fs::hard_link(&file.path, &link).unwrap();
        if has_vim {
            std::fs::write(file.folder.path().join(".t.json.swp"), "").unwrap();
        }
        let db = file.open_with(still().save_in_place(!has_vim));
        for text in ["short", "long enough to grow it again, and more"] {
            set(&db, "t", json!({"id": 1}), json!({"text": text}));
            block_on(db.save()).unwrap();
            assert_eq!(
                std::fs::read_to_string(&link).unwrap(),
                format!(r#"[{{"id":1,"text":"{text}"}}]"#)
            );
        }
    }
}

#[test]
fn an_access_control_list_is_neither_lost_nor_gained() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};
    // Kind, permissions and id: the owner, one named user, the group, the mask and the others.
    let list = |user: u16| {
        let entries = [(1, 6, !0), (2, user, 4242), (4, 4, !0), (16, 4, !0), (32, 4, !0)];
        let entry = |(kind, may, id): (u16, u16, u32)| {
            [&kind.to_le_bytes()[..], &may.to_le_bytes(), &id.to_le_bytes()].concat()
        };
        [vec![2, 0, 0, 0], entries.into_iter().flat_map(entry).collect()].concat()
    };
    let named_user = |path: &Path| {
        let mut list = [0; 64];
        getxattr(path, "system.posix_acl_access", &mut list[..]).ok().map(|_| list[14])
    };
    for (attribute, expected) in [("access", Some(0)), ("default", None)] {
        let file = Scratch::new("t.json", "[]");
        // The file shuts that user out, or the folder would let them in where the file does not.
        let (path, list) =
            if expected.is_some() { (&*file.path, list(0)) } else { (file.folder.path(), list(4)) };
        match setxattr(path, format!("system.posix_acl_{attribute}"), &list, XattrFlags::empty()) {
            Err(rustix::io::Errno::NOTSUP) => return,
            result => result.unwrap(),
        }
        insert(&file.open_still(), "t", json!({}));
        let found = [file.path.clone(), file.hidden(), file.hidden().join("journal")]
            .map(|path| named_user(&path));
        assert_eq!(found, [expected; 3], "{attribute}");
    }
}

#[test]
fn opening_during_a_slow_export_waits_for_it_or_says_that_rows_may_be_missing() {
    let file = Scratch::new("t.jsonl", "{\"id\":1}\n{\"id\":2}\n");
    insert(&file.open_still(), "t", json!({"id": 3}));
    let mut export = std::fs::File::create(&file.path).unwrap();
    log(&mut export, json!({"id": 1}));
    let reader = file.open_with(still().read_only(true));
    assert!(drain(&mut reader.notices())[0].to_string().contains("rows may be missing"));
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| file.open_still());
        for id in 2..4 {
            // It is the export that is slow.
            std::thread::sleep(Duration::from_millis(150));
            log(&mut export, json!({"id": id}));
        }
        assert_eq!(rows(&writer.join().unwrap(), "t"), json!([{"id": 1}, {"id": 2}, {"id": 3}]));
    });
}
