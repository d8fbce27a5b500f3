//! Real files: what we read, what we change, and what we never lose.

mod bulk;
mod compatibility;
mod consumers;
mod folders;
mod formats;
mod hidden_folder;
#[cfg(target_os = "linux")]
mod holders;
mod logs;
mod merging;
mod neighbours;
mod nested;
mod options;
mod outside;
mod owners;
mod patches;
mod preserving;
mod processes;
mod property;
mod reading;
mod soak;
mod spans;
mod watching;
#[cfg(windows)]
mod windows;
mod wrapped;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rilldb::{
    Database, Document, Notice, NoticeKind, Notices, Options, Value, Watch, block_on, json,
};

/// A data file in a folder of its own.
pub struct Scratch {
    pub folder: tempfile::TempDir,
    pub path: PathBuf,
}

impl Scratch {
    pub fn missing(name: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { path: folder.path().join(name), folder }
    }

    pub fn new(name: &str, contents: impl AsRef<[u8]>) -> Self {
        let scratch = Self::missing(name);
        scratch.write(contents);
        scratch
    }

    pub fn write(&self, contents: impl AsRef<[u8]>) {
        patiently(|| std::fs::write(&self.path, &contents));
    }

    /// As an editor that saves atomically does.
    pub fn replace(&self, contents: impl AsRef<[u8]>) {
        replace(&self.path, contents);
    }

    /// Dated back, so that nobody waits for it to settle.
    pub fn write_settled(&self, contents: impl AsRef<[u8]>) {
        self.replace(contents);
        let file = std::fs::File::options().write(true).open(&self.path).unwrap();
        file.set_modified(std::time::SystemTime::now() - Duration::from_secs(60)).unwrap();
    }

    /// As `>>` opens it.
    pub fn logger(&self) -> std::fs::File {
        std::fs::File::options().append(true).create(true).open(&self.path).unwrap()
    }

    pub fn journal(&self) -> String {
        std::fs::read_to_string(self.hidden().join("journal")).unwrap()
    }

    pub fn text(&self) -> String {
        patiently(|| std::fs::read_to_string(&self.path))
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    pub fn hidden(&self) -> PathBuf {
        self.folder
            .path()
            .join(format!(".{}.rilldb", self.path.file_name().unwrap().to_str().unwrap()))
    }

    pub fn open(&self) -> Database {
        self.open_with(Options::new())
    }

    pub fn open_with(&self, options: Options) -> Database {
        block_on(options.open(&self.path)).unwrap()
    }

    /// Nothing happens in the background, so the test decides the order of events.
    pub fn open_still(&self) -> Database {
        self.open_with(still())
    }

    /// What a crash at this moment would leave.
    pub fn copy(&self) -> Self {
        let copy = Self::missing(self.path.file_name().unwrap().to_str().unwrap());
        copy_folder(self.folder.path(), copy.folder.path());
        copy
    }
}

/// On Windows, a file that is being read or saved is in use for that moment, or even missing.
#[track_caller]
pub fn patiently<T>(mut attempt: impl FnMut() -> std::io::Result<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(if cfg!(windows) { 10 } else { 0 });
    loop {
        match attempt() {
            Err(_) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(1)),
            result => return result.unwrap(),
        }
    }
}

pub fn replace(path: &Path, contents: impl AsRef<[u8]>) {
    let draft = path.with_extension("draft");
    std::fs::write(&draft, contents).unwrap();
    patiently(|| std::fs::rename(&draft, path));
}

/// In one write, as a logger must.
pub fn log(logger: &mut std::fs::File, doc: Value) {
    std::io::Write::write_all(logger, format!("{doc}\n").as_bytes()).unwrap();
}

pub fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => _ = std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap(),
        }
    }
}

pub fn still() -> Options {
    Options::new().watch(Watch::Off).save_delay(Duration::from_secs(3600))
}

pub fn rows(db: &Database, collection: &str) -> Value {
    db.collection(collection)
        .find(json!({}))
        .all()
        .unwrap()
        .iter()
        .map(Document::to_value)
        .collect()
}

/// A document with its keys in the order given.
pub fn doc(text: &str) -> Document {
    text.parse().unwrap()
}

#[track_caller]
pub fn insert(db: &Database, collection: &str, doc: Value) {
    block_on(db.collection(collection).insert(doc)).unwrap();
}

pub fn set(db: &Database, collection: &str, filter: Value, fields: Value) {
    assert_eq!(
        block_on(db.collection(collection).update_one(filter, json!({"$set": fields})))
            .unwrap()
            .matched(),
        1
    );
}

#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
pub fn until(mut condition: impl FnMut() -> bool) {
    eventually(|| condition().then_some(()));
}

#[track_caller]
pub fn next_notice(notices: &mut Notices, kind: NoticeKind) -> Notice {
    eventually(|| notices.try_recv().filter(|notice| notice.kind() == kind))
}

pub fn drain(notices: &mut Notices) -> Vec<Notice> {
    std::iter::from_fn(|| notices.try_recv()).collect()
}

/// Each displaced version as `[reason, document]`.
pub fn displaced(db: &Database) -> Value {
    block_on(db.displaced())
        .unwrap()
        .iter()
        .inspect(|it| assert_eq!(format!("{:?}", it.kind()).to_lowercase(), it.reason()))
        .map(|version| json!([version.reason(), version.doc()]))
        .collect()
}
