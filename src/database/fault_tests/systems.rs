//! File systems and surroundings that lack or refuse something.

use std::fs::File;
use std::io::{self, Write as _};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use serde_json::json;

use super::{scratch, still, write_settled};
use crate::database::{Database, Options, block_on};
use crate::notice::NoticeKind;
use crate::storage::{Disk, Durability, Operation};

struct Setting {
    _folder: tempfile::TempDir,
    path: PathBuf,
}

impl Setting {
    fn new(name: &str, text: &str) -> Self {
        let folder = scratch();
        let path = folder.path().join(name);
        write_settled(&path, text);
        Self { _folder: folder, path }
    }

    /// `refusal` says how the disk answers an operation, if not by doing it.
    fn open(
        &self,
        mut options: Options,
        refusal: impl Fn(Operation<'_>, &Path) -> Option<Errno> + Send + Sync + 'static,
    ) -> Database {
        let seam = move |operation: Operation<'_>, path: &Path| {
            refusal(operation, path).map_or(Ok(()), |errno| Err(io::Error::from(errno)))
        };
        options.settings.disk = Disk(Some(Arc::new(seam)));
        block_on(options.open(&self.path)).unwrap()
    }

    /// As in a container, or beside another user's program.
    fn open_blind(&self, options: Options) -> Database {
        self.open(options, |operation, _| {
            (operation == Operation::FindHolders).then_some(Errno::ACCESS)
        })
    }

    fn text(&self) -> String {
        std::fs::read_to_string(&self.path).unwrap()
    }

    fn inode(&self) -> u64 {
        self.path.metadata().unwrap().ino()
    }
}

fn set(db: &Database, n: i32) {
    block_on(db.collection("t").update_one(json!({"id": 1}), json!({"$set": {"n": n}}))).unwrap();
}

#[track_caller]
fn until(mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[test]
fn without_locks_one_writer_works_and_is_told_so() {
    let file = Setting::new("t.json", r#"[{"id":1}]"#);
    let db =
        file.open(still(), |operation, _| (operation == Operation::Lock).then_some(Errno::NOLCK));
    let mut notices = db.notices();
    (1..4).for_each(|n| set(&db, n));
    block_on(db.close()).unwrap();
    assert_eq!(file.text(), r#"[{"id":1,"n":3}]"#);
    let texts: Vec<_> =
        std::iter::from_fn(|| notices.try_recv()).map(|notice| notice.to_string()).collect();
    assert!(matches!(&texts[..], [one] if one.contains("no locks")), "{texts:?}");
}

#[test]
fn a_refused_full_sync_falls_back_on_a_plain_one() {
    let file = Setting::new("t.json", r#"[{"id":1}]"#);
    let plain = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&plain);
    let db = file.open(still().durability(Durability::Sync), move |operation, _| {
        count.fetch_add(usize::from(operation == Operation::PlainSync), SeqCst);
        (operation == Operation::Sync).then_some(Errno::NOTSUP)
    });
    set(&db, 1);
    let before = plain.load(SeqCst);
    set(&db, 2);
    assert_eq!(plain.load(SeqCst), before + 1);
    block_on(db.close()).unwrap();
    assert_eq!(file.text(), r#"[{"id":1,"n":2}]"#);
}

#[test]
fn a_refused_rename_is_waited_out_and_a_lasting_refusal_saves_in_place() {
    for (refusals, errno, keeps_inode) in
        [(3, Errno::PERM, false), (usize::MAX, Errno::BUSY, true), (1, Errno::XDEV, true)]
    {
        let file = Setting::new("t.json", r#"[{"id":1}]"#);
        let (inode, attempts) = (file.inode(), AtomicUsize::new(0));
        let db = file.open(still(), move |operation, _| {
            (operation == Operation::Exchange && attempts.fetch_add(1, SeqCst) < refusals)
                .then_some(errno)
        });
        set(&db, 1);
        block_on(db.save()).unwrap();
        assert_eq!(
            (&*file.text(), file.inode() == inode),
            (r#"[{"id":1,"n":1}]"#, keeps_inode),
            "{errno}"
        );
    }
}

#[test]
fn a_logger_that_we_cannot_see_loses_no_line_to_any_number_of_saves_or_a_restart() {
    let file = Setting::new("t.jsonl", "{\"id\":1}\n");
    let mut logger = File::options().append(true).open(&file.path).unwrap();
    let db = file.open_blind(Options::new());
    let mut notices = db.notices();
    for n in 0..40 {
        set(&db, n);
        block_on(db.save()).unwrap();
    }
    logger.write_all(b"{\"id\":2}\n{\"id\"").unwrap();
    until(|| db.collection("t").get(2).unwrap().is_some());
    until(|| notices.try_recv().is_some_and(|notice| notice.to_string().contains("copied over")));
    block_on(db.close()).unwrap();

    logger.write_all(b":3}\n").unwrap();
    block_on(file.open_blind(still()).close()).unwrap();
    assert_eq!(file.text(), "{\"id\":1,\"n\":39}\n{\"id\":2}\n{\"id\":3}\n");
}

#[test]
fn what_an_unseen_program_writes_into_a_replaced_file_is_displaced_once() {
    use std::os::unix::fs::FileExt;
    let file = Setting::new("t.json", r#"[{"id":1}]"#);
    let owner = File::options().write(true).open(&file.path).unwrap();
    let db = file.open_blind(Options::new());
    let mut notices = db.notices();
    set(&db, 1);
    block_on(db.save()).unwrap();
    for text in [r#"[{"id":1,"n":1},{"id":2}]"#, r#"[{"id":1,"n":1},{"id":2},{"id":3}]"#] {
        owner.write_all_at(text.as_bytes(), 0).unwrap();
        until(|| notices.try_recv().is_some_and(|notice| notice.kind() == NoticeKind::Conflict));
    }
    let docs: Vec<_> =
        block_on(db.displaced()).unwrap().iter().map(|version| version.doc().to_value()).collect();
    assert_eq!(docs, [json!({"id": 2}), json!({"id": 3})]);
}

#[test]
fn a_journal_that_cannot_be_renamed_over_is_shortened_and_no_crash_in_that_loses_a_write() {
    // The renames are: the refused one, to the heir, the old file's, and to the journal.
    for last_rename in 1..=4 {
        let file = Setting::new("t.json", r#"[{"id":1}]"#);
        let journal = file.path.with_file_name(".t.json.rilldb/journal");
        let renames = AtomicUsize::new(0);
        let db = file.open(still(), move |operation, path| {
            let is_of_journal = operation == Operation::Rename
                && ["journal.short", "journal.next", "journal"].iter().any(|it| path.ends_with(it));
            match renames.fetch_add(usize::from(is_of_journal), SeqCst) + usize::from(is_of_journal)
            {
                1 if is_of_journal => Some(Errno::ACCESS),
                count if count > last_rename => Some(Errno::IO),
                _ => None,
            }
        });
        let other = block_on(still().open(&file.path)).unwrap();
        let bulk = |n: usize| json!({"$set": {"bulk": n.to_string().repeat(300_000)}});
        for n in 0..8 {
            block_on(db.collection("t").update_one(json!({}), bulk(n))).unwrap();
        }
        let long = journal.metadata().unwrap().len();
        assert_eq!(block_on(db.compact()).is_ok(), last_rename == 4);
        assert_eq!(journal.exists(), last_rename != 3);

        let newcomer = block_on(still().open(&file.path)).unwrap();
        for writer in [&other, &newcomer] {
            block_on(writer.collection("t").update_one(json!({}), json!({"$inc": {"n": 1}})))
                .unwrap();
        }
        assert_eq!(newcomer.collection("t").get(1).unwrap().unwrap().to_value()["n"], 2);
        assert_eq!(journal.metadata().unwrap().len() < long, last_rename >= 3);
        assert!(block_on(other.displaced()).unwrap().is_empty());
        assert!(other.notices().try_recv().is_none());
    }
}

fn append(path: &Path, line: &str) {
    File::options().append(true).open(path).unwrap().write_all(line.as_bytes()).unwrap();
}

#[test]
fn a_line_that_is_appended_during_a_save_in_place_or_after_its_failure_follows_the_new_text() {
    for (n, step, fails) in
        [(1, 0, false), (1234567, 0, false), (1234567, 1, false), (1, 1, true), (1234567, 1, true)]
    {
        let file = Setting::new("t.jsonl", "{\"id\":1,\"n\":100}\n{\"id\":2}\n");
        let steps = AtomicUsize::new(0);
        let db = file.open(still().save_in_place(true), move |operation, path| {
            let writes = matches!(
                operation,
                Operation::Append(_) | Operation::WriteAt(..) | Operation::Truncate(_)
            );
            let is_now = writes && path.ends_with("t.jsonl") && steps.fetch_add(1, SeqCst) == step;
            is_now.then(|| append(path, "{\"id\":3}\n")).filter(|()| fails).map(|()| Errno::IO)
        });
        set(&db, n);
        assert_eq!(block_on(db.save()).is_err(), fails);
        block_on(db.close()).unwrap();
        assert_eq!(
            file.text(),
            format!("{{\"id\":1,\"n\":{n}}}\n{{\"id\":2}}\n{{\"id\":3}}\n"),
            "{step}"
        );
    }
}

#[test]
fn an_append_whose_outcome_is_unknown_is_found_after_an_edit_has_moved_it() {
    let file = Setting::new("t.jsonl", "{\"n\":1}\n{\"n\":2}\n");
    let syncs = AtomicUsize::new(0);
    let db = file.open(still(), move |operation, path| {
        let is_now = operation == Operation::Sync
            && path.ends_with("t.jsonl")
            && syncs.fetch_add(1, SeqCst) == 0;
        is_now.then(|| write_settled(path, "{\"n\":2}\n{\"n\":3}\n")).map(|()| Errno::IO)
    });
    block_on(db.collection("t").insert(json!({"n": 3}))).unwrap();
    assert!(block_on(db.save()).is_err());
    block_on(db.close()).unwrap();
    assert_eq!(file.text(), "{\"n\":2}\n{\"n\":3}\n");
}

#[test]
fn a_commit_that_is_journalled_in_pieces_is_whole_or_absent_wherever_the_writing_stops() {
    const ROWS: usize = 3000;
    let rows: serde_json::Value =
        (0..ROWS).map(|id| json!({"id": id, "text": "x".repeat(99)})).collect();
    let updated = |db: &Database| db.collection("t").find(json!({"n": 2})).count().unwrap();
    // If the torn line cannot be cut off either, the journal is as a kill would leave it.
    for can_cut in [true, false] {
        for last_piece in 0.. {
            let file = Setting::new("t.json", &rows.to_string());
            let pieces = AtomicUsize::new(0);
            let db = file.open(still(), move |operation, path| match operation {
                Operation::WriteAt(..) if path.ends_with("journal") => {
                    (pieces.fetch_add(1, SeqCst) == last_piece).then_some(Errno::NOSPC)
                }
                Operation::Truncate(_) if !can_cut => Some(Errno::IO),
                _ => None,
            });
            set(&db, 1);
            let update = json!({"$set": {"n": 2}});
            let is_written = block_on(db.collection("t").update_many(json!({}), update)).is_ok();

            let other = file.open(still(), |_, _| None);
            let mut notices = other.notices();
            let expected = if is_written { ROWS } else { 0 };
            assert_eq!((updated(&db), updated(&other)), (expected, expected));
            set(&other, 3);
            block_on(db.reload()).unwrap();
            assert_eq!(db.collection("t").get(1).unwrap().unwrap()["n"], 3);
            assert!(notices.try_recv().is_none());
            if is_written {
                assert!(last_piece > 3, "it was not written in pieces");
                break;
            }
        }
    }
}
