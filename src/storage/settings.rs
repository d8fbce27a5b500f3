//! The choices that bear on storage.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use super::backend::Backend;
use super::cipher::Cipher;
use super::codec::Codec;
use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};

/// What a write that has returned is sure to survive.
///
/// ```
/// use rilldb::{Durability, Options, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Options::new().durability(Durability::Manual).open(&path).await?;
/// db.collection("todos").insert(json!({"title": "Tidy"})).await?;
/// assert!(!db.status().is_saved());
/// db.save().await?;
/// assert!(db.status().is_saved());
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// The death of the process, `kill -9` included: each commit is appended to the journal.
    #[default]
    Journal,
    /// A power cut: the journal is also fsynced. Concurrent writers share one fsync.
    Sync,
    /// Nothing, until `save()` or `close()`. Other processes do not see unsaved commits, so their
    /// writes are merged as outside edits are, and `$inc` may not add up.
    Manual,
}

/// How collections are laid out in a file.
///
/// ```
/// use rilldb::{Layout, Options, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Options::new().layout(Layout::Lines).collection_name("log").open(&path).await?;
/// db.collection("log").insert_many([json!({"id": 1}), json!({"id": 2})]).await?;
/// db.close().await?;
/// assert_eq!(std::fs::read_to_string(&path)?.lines().count(), 2);
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// `{"todos": [...], "settings": {...}}`: each array of objects is a collection.
    Object,
    /// `[{...}, {...}]`: one collection.
    Array,
    /// `{"k1": {...}, "k2": {...}}`: one collection, with the ids for keys.
    Keyed,
    /// A document a line, as in JSON Lines and NeDB: one collection.
    Lines,
    /// A folder with a file for each collection.
    Folder,
}

/// How outside edits and other processes' commits are noticed.
///
/// ```
/// use rilldb::{Options, Watch};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Options::new().watch(Watch::Poll(std::time::Duration::from_millis(20))).open(&path).await?;
/// let mut changes = db.changes();
/// std::fs::write(&path, r#"{"todos": [{"id": 1}]}"#)?;
/// assert_eq!(changes.recv().await.unwrap().unwrap().changes()[0].id(), 1.into());
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Watch {
    /// By the operating system's events, backed by a check every two seconds.
    #[default]
    Events,
    /// By checking at this interval, for network and container mounts that raise no events.
    Poll(Duration),
    /// Only on `reload()`, and as far as a write or a save needs it to lose nothing.
    Off,
}

/// Who wins when an outside edit and an unsaved write change the same field.
/// Either way the loser's version is kept in `displaced.jsonl`.
///
/// ```
/// use rilldb::{Durability, OnConflict, Options, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// std::fs::write(&path, r#"{"todos": [{"id": 1, "title": "Tidy"}]}"#)?;
/// let options = Options::new().on_conflict(OnConflict::ProgramWins).durability(Durability::Manual);
/// let db = options.open(&path).await?;
/// db.collection("todos").update_one(1, json!({"$set": {"title": "Ours"}})).await?;
/// std::fs::write(&path, r#"{"todos": [{"id": 1, "title": "Theirs"}]}"#)?;
/// db.reload().await?;
/// assert_eq!(db.collection("todos").get(1)?.unwrap()["title"], "Ours");
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnConflict {
    /// The edit.
    #[default]
    FileWins,
    /// The write.
    ProgramWins,
}

type OpenBackend = fn(&Path, &Settings) -> Result<Arc<dyn Backend>>;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub read_only: bool,
    pub durability: Durability,
    pub watch: Watch,
    pub on_conflict: OnConflict,
    /// Unless it is set, saves are also paced by their size.
    pub save_delay: Option<Duration>,
    pub save_in_place: bool,
    pub layout: Option<Layout>,
    pub collection_name: Option<Name>,
    pub id_field: Option<SmolStr>,
    pub id_fields: HashMap<Name, SmolStr>,
    pub keyed: HashSet<Name>,
    pub indent: String,
    pub max_document: usize,
    pub max_file: u64,
    pub max_corrupt_share: f64,
    /// Whether reading goes on after a mistake, to report every problem.
    pub thorough: bool,
    pub memory_budget: Option<usize>,
    /// The field by which each split collection is split.
    pub splits: HashMap<Name, SmolStr>,
    /// Comes with the first split, so that a program with none does not link the code.
    pub open_split: Option<OpenBackend>,
    /// The filters for collections of which only a part is held.
    pub subsets: HashMap<Name, serde_json::Value>,
    pub codec: Option<Arc<dyn Codec>>,
    pub cipher: Option<Arc<Cipher>>,
    #[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
    pub disk: super::os::Disk,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            read_only: false,
            durability: Durability::default(),
            watch: Watch::default(),
            on_conflict: OnConflict::default(),
            save_delay: None,
            save_in_place: false,
            layout: None,
            collection_name: None,
            id_field: None,
            id_fields: HashMap::default(),
            keyed: HashSet::default(),
            indent: "  ".to_owned(),
            max_document: 64 << 20,
            max_file: 2 << 30,
            max_corrupt_share: 0.1,
            thorough: false,
            memory_budget: None,
            splits: HashMap::default(),
            open_split: None,
            subsets: HashMap::default(),
            codec: None,
            cipher: None,
            #[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
            disk: Default::default(),
        }
    }
}

impl Settings {
    /// The split collection of which `name` is a part.
    #[inline]
    pub fn whole_of(&self, name: &str) -> Option<&Name> {
        if self.splits.is_empty() {
            return None;
        }
        self.splits.get_key_value(name.rsplit_once('@')?.0).map(|(whole, _)| whole)
    }

    /// The id field that was configured for the collection.
    pub fn id_field_of(&self, collection: &str) -> Option<&str> {
        let collection = self.whole_of(collection).map_or(collection, Name::as_str);
        let configured = self.id_fields.get(collection).or(self.id_field.as_ref());
        // One part cannot tell which field the others use.
        configured
            .map(SmolStr::as_str)
            .or_else(|| self.splits.contains_key(collection).then_some("_id"))
    }

    /// Refuses the options that `storage` could only ignore, to somebody's cost.
    pub(super) fn refuse_file_options(&self, storage: &str) -> Result<()> {
        let given = [
            (self.cipher.is_some(), "encryption"),
            (self.codec.is_some(), "a codec"),
            (!self.keyed.is_empty(), "a keyed collection"),
            (!self.splits.is_empty(), "a split collection"),
        ];
        given.iter().find(|(is_given, _)| *is_given).map_or(Ok(()), |(_, option)| {
            Err(Error::new(
                ErrorKind::Unsupported,
                format!("{option} is for files, not for {storage}"),
            ))
        })
    }

    pub(super) fn refuse_subsets(&self) -> Result<()> {
        self.subsets.keys().next().map_or(Ok(()), |name| {
            let message = format!("only on MongoDB can a node hold a subset of `{name}`");
            Err(Error::new(ErrorKind::Unsupported, message))
        })
    }
}
