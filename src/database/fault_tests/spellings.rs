//! File systems on which several spellings of a name lead to one file.
//!
//! Here each other spelling is a symlink to the file, which the seam leaves out of listings.

use std::io::{self, ErrorKind as IoKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

use super::{scratch, still, write_settled};
use crate::Model;
use crate::database::{Database, Options, block_on};
use crate::error::ErrorKind;
use crate::storage::{Disk, Operation};

const COMPOSED: &str = "caf\u{e9}";
const DECOMPOSED: &str = "cafe\u{301}";
/// Each group is one name to the file system.
const SPELLINGS: [&[&str]; 2] =
    [&["users", "Users", "USERS"], &[COMPOSED, DECOMPOSED, "CAF\u{c9}"]];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// It lists a name as it was given, as APFS does.
    Preserving,
    /// It lists a name with its accents taken apart, as HFS+ does.
    Decomposing,
}

struct Volume {
    _scratch: tempfile::TempDir,
    folder: PathBuf,
    kind: Kind,
}

fn file_of(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{name}.json"))
}

/// Lets every spelling lead to its file, and none to a file that is gone.
fn link_spellings(folder: &Path, kind: Kind) -> io::Result<()> {
    for group in SPELLINGS {
        for link in group.iter().map(|name| file_of(folder, name)).filter(|it| it.is_symlink()) {
            std::fs::remove_file(link)?;
        }
        let Some(given) = group.iter().find(|name| file_of(folder, name).exists()) else {
            continue;
        };
        let stored = match kind {
            Kind::Preserving => file_of(folder, given),
            Kind::Decomposing => file_of(folder, &given.nfd().collect::<String>()),
        };
        std::fs::rename(file_of(folder, given), &stored)?;
        for link in group.iter().map(|name| file_of(folder, name)).filter(|it| *it != stored) {
            std::os::unix::fs::symlink(&stored, link)?;
        }
    }
    Ok(())
}

impl Volume {
    fn each(files: &[(&str, Value)]) -> [Self; 2] {
        [Kind::Preserving, Kind::Decomposing].map(|kind| {
            let scratch = scratch();
            let folder = scratch.path().canonicalize().unwrap();
            for (name, rows) in files {
                write_settled(&file_of(&folder, name), rows.to_string());
            }
            link_spellings(&folder, kind).unwrap();
            Self { _scratch: scratch, folder, kind }
        })
    }

    fn open(&self, mut options: Options) -> Database {
        let (folder, kind, one_at_a_time) = (self.folder.clone(), self.kind, Mutex::new(()));
        let seam = move |operation: Operation<'_>, path: &Path| {
            let _turn = one_at_a_time.lock();
            match operation {
                Operation::ListEntry if path.is_symlink() => Err(IoKind::NotFound.into()),
                // This follows every change of its names.
                Operation::SyncFolder if path == folder => link_spellings(&folder, kind),
                _ => Ok(()),
            }
        };
        options.settings.disk = Disk(Some(Arc::new(seam)));
        block_on(options.open(&self.folder)).unwrap()
    }

    fn rows(&self, name: &str) -> Value {
        serde_json::from_slice(&std::fs::read(file_of(&self.folder, name)).unwrap()).unwrap()
    }
}

fn count(db: &Database, name: &str) -> usize {
    db.collection(name).find(json!({})).count().unwrap()
}

#[test]
fn another_case_reaches_no_file_past_its_model() {
    let users = json!([{"id": 1, "age": 30}]);
    for volume in Volume::each(&[("users", users.clone())]) {
        assert_eq!(volume.rows("Users"), users, "the file system takes them for one");
        let model =
            Model::new().check("age", |age| age.as_u64().map(drop).ok_or("is no age".into()));
        let db = volume.open(still().model("users", model));
        let bad = json!({"id": 2, "age": -1});
        for name in ["Users", "USERS"] {
            let twin = db.collection(name);
            assert_eq!(count(&db, name), 0);
            assert_eq!(block_on(twin.insert(&bad)).unwrap_err().kind(), ErrorKind::Duplicate);
            let update = twin.update_many(json!({}), json!({"$set": {"age": -1}}));
            assert_eq!(block_on(update).unwrap().matched(), 0);
            let value = block_on(db.at(&format!("/{name}")).set(1));
            assert_eq!(value.unwrap_err().kind(), ErrorKind::Duplicate);
            block_on(db.transaction(|tx| tx.drop_collection(name))).unwrap();
        }
        block_on(db.reload()).unwrap();
        assert_eq!((count(&db, "Users"), count(&db, "users")), (0, 1));
        block_on(db.close()).unwrap();
        assert_eq!(volume.rows("users"), users);
    }
}

#[test]
fn nor_does_it_reach_a_file_that_comes_later() {
    for volume in Volume::each(&[]) {
        let db = volume.open(still());
        assert_eq!(count(&db, "Users"), 0);
        block_on(db.collection("users").insert(json!({"id": 1}))).unwrap();
        block_on(db.save()).unwrap();
        block_on(db.reload()).unwrap();
        assert_eq!((count(&db, "Users"), count(&db, "users")), (0, 1));
    }
}

#[test]
fn a_name_with_accents_keeps_its_rows_and_its_other_forms_are_refused() {
    for (name, twin) in [(COMPOSED, DECOMPOSED), (COMPOSED, "CAF\u{c9}"), (DECOMPOSED, COMPOSED)] {
        for volume in Volume::each(&[]) {
            let case = format!("{name:?} and {twin:?}, {:?}", volume.kind);
            for id in 1..=3 {
                let db = volume.open(still());
                assert_eq!(count(&db, name), id - 1, "{case}");
                block_on(db.collection(name).insert(json!({"id": id}))).unwrap();
                let refused = block_on(db.collection(twin).insert(json!({"id": 0})));
                assert_eq!(refused.unwrap_err().kind(), ErrorKind::Duplicate, "{case}");
                block_on(db.close()).unwrap();
            }
            std::fs::remove_dir_all(volume.folder.join(".rilldb")).unwrap();
            let db = volume.open(still());
            assert_eq!((count(&db, name), count(&db, twin)), (3, 0), "{case}");
        }
    }
}

#[test]
fn a_save_does_not_overwrite_a_twin_that_somebody_made_meanwhile() {
    for volume in Volume::each(&[]) {
        let db = volume.open(still());
        block_on(db.collection("Users").insert(json!({"id": "ours"}))).unwrap();
        write_settled(&file_of(&volume.folder, "users"), r#"[{"id":"theirs"}]"#);
        link_spellings(&volume.folder, volume.kind).unwrap();
        let error = block_on(db.save()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Duplicate, "{error}");
        assert_eq!(volume.rows("users"), json!([{"id": "theirs"}]));
        assert_eq!(count(&db, "Users"), 1);
    }
}
