//! Choices for opening a database.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::model::Model;
use super::transaction::Transaction;
use crate::commit::Name;
use crate::document::OwnedValue;
use crate::error::Result;
use crate::query::Closure;
use crate::storage::{Durability, Layout, OnConflict, Settings, Watch};

pub(super) type Migration = Closure<dyn Fn(&mut Transaction) -> Result<()> + Send + Sync>;

/// How to open a database.
///
/// ```
/// use rilldb::{Durability, Options, block_on, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("app.json");
/// let options = Options::new().durability(Durability::Sync).defaults(json!({"settings": {"theme": "light"}}));
/// let db = block_on(options.open(&path))?;
/// assert_eq!(db.at("/settings/theme").get::<String>()?.as_deref(), Some("light"));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(super) settings: Settings,
    pub(super) no_auto_index: bool,
    pub(super) models: BTreeMap<Name, Model>,
    pub(super) migrations: Vec<(u32, Migration)>,
    pub(super) migration_backup: Option<PathBuf>,
    pub(super) defaults: Option<Result<OwnedValue>>,
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident($argument:ident: $kind:ty) => $field:ident = $value:expr;)*) => {$(
        $(#[$doc])*
        pub fn $name(mut self, $argument: $kind) -> Self {
            self.settings.$field = $value;
            self
        }
    )*};
}

impl Options {
    /// The defaults, as [`Database::open`](crate::Database::open) uses them.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Refuses every write, and writes nothing to the disk. Without it, a database that only reads
        /// still saves the commits that a dead process left in the journal.
        read_only(yes: bool) => read_only = yes;
        /// What a write that has returned survives.
        durability(durability: Durability) => durability = durability;
        /// How changes from outside are noticed.
        watch(watch: Watch) => watch = watch;
        /// Who wins when an outside edit and an unsaved write change the same field.
        on_conflict(winner: OnConflict) => on_conflict = winner;
        /// How long writes must pause before the file is saved. Under steady writes it is saved
        /// after ten times as long, or less often if saving is slow. Unless this is set, it is
        /// 100 ms, and a large file also rests between saves, for longer the larger it is.
        save_delay(delay: Duration) => save_delay = Some(delay);
        /// Writes each save into the file itself, rather than put a new file in its place, so that
        /// hard links and programs that know the file by its inode see it. Other programs may then
        /// read half a save. One that a crash cut short is finished from the hidden folder.
        save_in_place(yes: bool) => save_in_place = yes;
        /// The layout to read the file in, or to create it in. Otherwise its content decides, and
        /// then its extension.
        layout(layout: Layout) => layout = Some(layout);
        /// The name of the collection in a file that is just one. Otherwise it is the file's name
        /// without its extension.
        collection_name(name: &str) => collection_name = Some(name.into());
        /// The field that holds the ids, in every collection whose [`Model`] does not say.
        /// Otherwise it is the first of `_id`, `id`, `$id` and `$idbID` that a collection uses.
        id_field(field: &str) => id_field = Some(field.into());
        /// One level of indentation in a new file, of spaces or tabs; two spaces unless set. `""`
        /// writes it minified. An existing file keeps its own.
        indent(indent: &str) => indent = indent.to_owned();
        /// The largest document, as minified JSON, that is read or written; 64 MiB unless set.
        max_document_size(bytes: usize) => max_document = bytes;
        /// The largest file that is read or written, also after decompression; 2 GiB unless set.
        max_file_size(bytes: u64) => max_file = bytes;
        /// The share of a lines file that may be corrupt before it is refused; 0.1 unless set.
        max_corrupt_share(share: f64) => max_corrupt_share = share;
    }

    /// Reads the object of objects under this top-level key, such as `{"users": {"ann": {…}}}`, as
    /// a collection with the keys for ids.
    pub fn keyed(mut self, collection: &str) -> Self {
        self.settings.keyed.insert(collection.into());
        self
    }

    /// A folder lets go of its idlest collections to keep the rest, and room for saving one, within
    /// this many bytes. One with a live cursor, a running query or unsaved writes always stays.
    /// No limit unless set.
    pub fn memory_budget(mut self, bytes: usize) -> Self {
        self.settings.memory_budget = Some(bytes);
        self
    }

    /// Keeps a folder's collection in a file for each value of a top-level field, such as
    /// `events@2026-03.json`. A query that fixes the field, by equality or `$in`, loads only those
    /// files. The values must be strings, integers, booleans or null.
    pub fn split(mut self, collection: &str, field: &str) -> Self {
        self.settings.splits.insert(collection.into(), field.into());
        self.settings.open_split = Some(crate::storage::open_split);
        self
    }

    /// On MongoDB, holds only the documents of the collection that match the filter. Queries and
    /// writes see no others.
    #[cfg(feature = "mongodb")]
    pub fn subset(mut self, collection: &str, filter: serde_json::Value) -> Self {
        self.settings.subsets.insert(collection.into(), filter);
        self
    }

    /// Keeps the file in a format of your own. Without this, `.yaml` and `.yml` files are YAML
    /// (feature `yaml`), and all others JSON.
    pub fn codec(mut self, codec: impl crate::storage::Codec) -> Self {
        self.settings.codec = Some(Arc::new(codec));
        self
    }

    /// Encrypts the file, the journal, backups and displaced versions with XChaCha20-Poly1305.
    /// An existing file must have been encrypted with the same key.
    #[cfg(feature = "encryption")]
    pub fn key(mut self, key: [u8; 32]) -> Self {
        self.settings.cipher =
            Some(Arc::new(crate::storage::Secret::key(&*zeroize::Zeroizing::new(key))));
        self
    }

    /// As [`key`](Self::key), with the key derived by Argon2id.
    ///
    /// ```
    /// # use rilldb::{Database, ErrorKind, Options, json};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// # rilldb::block_on(async {
    /// let db = Options::new().passphrase("correct horse").open(&path).await?;
    /// db.collection("notes").insert(json!({"text": "secret"})).await?;
    /// db.close().await?;
    /// assert_eq!(Database::open(&path).await.unwrap_err().kind(), ErrorKind::Encrypted);
    /// # Ok::<(), rilldb::Error>(()) })?;
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    #[cfg(feature = "encryption")]
    pub fn passphrase(mut self, passphrase: &str) -> Self {
        self.settings.cipher = Some(Arc::new(crate::storage::Secret::passphrase(passphrase)));
        self
    }

    /// Whether a query shape that has scanned a collection of 5,000 documents or more eight times
    /// (32 if only its sort could use one) gets an index, built in the background. On unless set.
    /// The budget is four such indexes a collection, and four million entries (about 180 MB) a
    /// database.
    pub fn auto_index(self, on: bool) -> Self {
        Self { no_auto_index: !on, ..self }
    }

    /// Gives a collection rules and hooks. Stored documents that break them fail the open, with
    /// their line, unless a migration mends them first. Where collections are loaded on first use,
    /// as in a folder, they raise a warning then.
    ///
    /// ```
    /// # use rilldb::{Ids, Model, Options, json};
    /// # rilldb::block_on(async {
    /// let db = Options::new().model("todos", Model::new().ids(Ids::counting())).memory().await?;
    /// assert_eq!(db.collection("todos").insert(json!({"title": "Tidy"})).await?, 1.into());
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn model(mut self, collection: &str, model: Model) -> Self {
        self.models.insert(collection.into(), model);
        self
    }

    /// What a file that does not exist yet starts with. It is written at once, unless read-only.
    pub fn defaults(self, contents: impl Serialize) -> Self {
        Self { defaults: Some(OwnedValue::from_serialize(&contents)), ..self }
    }

    /// Step number `version`, from 1 up, in the history of the data.
    ///
    /// At open, the steps that the file has not had run in order, as one commit, after a backup
    /// into the hidden folder. Of several processes that start together, only one runs them. The
    /// version is kept in the file, and a file from a later version is refused. Models do not
    /// apply inside a step; they are checked against the result.
    ///
    /// ```
    /// use rilldb::{Options, block_on, json};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("app.json");
    /// std::fs::write(&path, r#"{"users": [{"id": 1, "mail": "ann@example.com"}]}"#)?;
    /// let options = Options::new().migration(1, |tx| {
    ///     tx.collection("users").update_many(json!({}), json!({"$rename": {"mail": "email"}})).map(drop)
    /// });
    /// let db = block_on(options.open(&path))?;
    /// assert_eq!(db.collection("users").get(1)?.unwrap()["email"], "ann@example.com");
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn migration(
        mut self,
        version: u32,
        step: impl Fn(&mut Transaction) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.migrations.push((version, Closure(Arc::new(step))));
        self
    }

    /// Where the data is copied before it is migrated, as by [`Database::backup`](crate::Database::backup).
    /// A file's or a folder's copy otherwise goes into its hidden folder. MongoDB and a custom
    /// storage have no such place, so without this they are migrated with no backup.
    pub fn migration_backup(self, path: impl AsRef<Path>) -> Self {
        Self { migration_backup: Some(path.as_ref().to_owned()), ..self }
    }
}
