//! The `Storage` trait.

use std::sync::{Arc, Mutex};

use rilldb::{
    Database, Error, ErrorKind, NoticeKind, Options, Origin, Outside, PendingCommit, Result,
    Storage, Stored, json,
};

use super::{assert_says, everything, ok, refused, rows, wait_for_notice, wait_until};

/// A text with a version, which several databases share.
#[derive(Clone, Default)]
pub struct Shelf {
    shared: Arc<Mutex<Shared>>,
    seen: u64,
}

#[derive(Default)]
struct Shared {
    text: String,
    version: u64,
    watchers: Vec<Outside>,
}

impl Shelf {
    pub fn open(&self, options: Options) -> Database {
        ok(options.open_storage(self.clone()))
    }

    fn edit(&self, text: &str) {
        self.shared.lock().unwrap().replace(text.to_owned());
    }
}

impl Shared {
    fn replace(&mut self, text: String) {
        (self.text, self.version) = (text, self.version + 1);
        self.watchers.iter().for_each(Outside::changed);
    }
}

impl Storage for Shelf {
    fn load(&mut self) -> Result<Stored> {
        let shared = self.shared.lock().unwrap();
        self.seen = shared.version;
        Stored::from_json(&shared.text)
    }

    fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()> {
        let mut shared = self.shared.lock().unwrap();
        if shared.version != self.seen {
            return Err(Error::new(ErrorKind::Conflict, "the shelf has changed"));
        }
        shared.replace(commit.to_json());
        self.seen = shared.version;
        Ok(())
    }

    fn watch(&mut self, outside: Outside) -> Result<()> {
        self.shared.lock().unwrap().watchers.push(outside);
        Ok(())
    }
}

/// Starts empty, and hands each commit to a closure.
struct Sink<F>(F);

impl<F: FnMut(&PendingCommit<'_>) -> Result<()> + Send + 'static> Storage for Sink<F> {
    fn load(&mut self) -> Result<Stored> {
        Ok(Stored::new())
    }

    fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()> {
        self.0(commit)
    }
}

#[test]
fn a_storage_is_told_each_part_of_a_commit_and_is_dropped_at_close() {
    let (send, told) = std::sync::mpsc::channel();
    let db = ok(Options::new().open_storage(Sink(move |commit: &PendingCommit<'_>| {
        let changed: Vec<_> = commit.changes().map(|change| change.id()).collect();
        let (values, docs) =
            (Vec::from_iter(commit.values()), Vec::from_iter(commit.documents("docs")));
        send.send(json!([changed, commit.collections().len(), values, commit.tag(), docs]))
            .map_err(Error::custom)
    })));
    ok(db.transaction(|tx| {
        tx.tag("first");
        tx.collection("docs").insert(json!({"id": 1}))?;
        tx.set_at("/theme", "dark")
    }));
    ok(db.collection("docs").insert(json!({"id": 2})));
    ok(db.close());
    let expected = [
        json!([[1], 1, [["theme", "dark"]], "first", [{"id": 1}]]),
        json!([[2], 0, [], null, [{"id": 1}, {"id": 2}]]),
    ];
    assert_eq!(Vec::from_iter(told), expected);
}

#[test]
fn a_write_that_the_storage_refuses_or_panics_on_is_not_seen() {
    let db =
        ok(Options::new().open_storage(Sink(|commit: &PendingCommit<'_>| match commit.tag() {
            Some("refuse") => Err(Error::new(ErrorKind::Unavailable, "the line is down")),
            Some(_) => panic!("on purpose"),
            None => Ok(()),
        })));
    let docs = db.collection("docs");
    assert_eq!(refused(docs.insert(json!({"id": 1})).tag("refuse")).kind(), ErrorKind::Unavailable);
    assert_says(refused(docs.insert(json!({"id": 2})).tag("panic")), &["the storage panicked"]);
    ok(docs.insert(json!({"id": 3})));
    assert_eq!(rows(&everything(&db, "docs")), json!([{"id": 3}]));
}

#[test]
fn outside_changes_become_commits_and_a_broken_one_keeps_the_last_state() {
    let shelf = Shelf::default();
    shelf.edit(r#"{"docs": [{"id": 1}, {"id": 2}]}"#);
    let db = shelf.open(Options::new());
    let (mut changes, mut notices) = (db.changes(), db.notices());

    shelf.edit("{\n oops");
    assert_says(wait_for_notice(&mut notices, NoticeKind::InvalidFile), &["line 2"]);
    assert_eq!(refused(db.collection("docs").insert(json!({}))).kind(), ErrorKind::InvalidFile);
    assert_eq!(everything(&db, "docs").count().unwrap(), 2);

    shelf.edit(r#"{"docs": [{"id": 1}, {"id": 2, "n": 1}]}"#);
    wait_until(|| db.status().problem().is_none());
    let commit = changes.try_recv().unwrap().unwrap();
    assert_eq!((commit.origin(), commit.changes().len()), (Origin::Remote, 1));
}

#[cfg(feature = "encryption")]
#[test]
fn a_key_is_refused_rather_than_ignored() {
    let error = refused(Options::new().key([1; 32]).open_storage(Shelf::default()));
    assert_says(error, &["encryption is for files"]);
}

#[test]
fn a_migration_is_preceded_by_a_backup_where_one_is_asked_for() {
    let (shelf, folder) = (Shelf::default(), tempfile::tempdir().unwrap());
    shelf.edit(r#"{"docs": [{"_id": 1}]}"#);
    let clearing =
        Options::new().migration(1, |tx| tx.collection("docs").remove_many(json!({})).map(drop));
    // A file stands where the backup's folder would be.
    std::fs::write(folder.path().join("file"), "").unwrap();
    refused(
        clearing
            .clone()
            .migration_backup(folder.path().join("file/old.json"))
            .open_storage(shelf.clone()),
    );

    let backup = folder.path().join("old.json");
    assert_eq!(
        rows(&everything(&shelf.open(clearing.migration_backup(&backup)), "docs")),
        json!([])
    );
    assert_eq!(rows(&everything(&ok(Database::open(backup)), "docs")), json!([{"_id": 1}]));
}

#[test]
fn a_conflict_brings_in_what_the_other_writer_stored_without_a_further_write() {
    let shelf = Shelf::default();
    let db = shelf.open(Options::new());
    // The other writer tells nobody, so only the refusal shows that it was there.
    shelf.shared.lock().unwrap().watchers.clear();
    shelf.edit(r#"{"docs": [{"_id": "theirs"}]}"#);
    let error = refused(db.transaction(|tx| tx.collection("docs").insert(json!({"_id": "ours"}))));
    assert_eq!(error.kind(), ErrorKind::Conflict);
    wait_until(|| rows(&everything(&db, "docs")) == json!([{"_id": "theirs"}]));
}
