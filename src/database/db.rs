//! The handle of an open database.

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::collection::Collection;
use super::engine::{Config, Engine, Handle};
use super::options::Options;
use super::pointer::Pointer;
use super::stream::{Changes, Notices, Subscription};
use super::transaction::Transaction;
use super::write::{RawTransaction, Write, expire};
use crate::commit::{Change, Commit, VALUES, is_hidden};
use crate::compact_sort::CompactSort;
use crate::document::OwnedValue;
use crate::error::{Error, ErrorKind, Result};
use crate::live::Readers;
use crate::runtime::Pending;
use crate::storage::{self, Backend, Displaced, MayWait, Status};
use crate::tables::META_KEY;
use crate::tables::nested::{Certainty, Found, find_in_state, name_of};

/// An open database. Clones share it.
///
/// Reads are synchronous. Writes are futures that run under any executor, or under
/// [`block_on`](crate::block_on); none parks its thread on an fsync, a network or another
/// process's lock. When the last handle, cursor or subscription is dropped, the drop saves the
/// file before it returns, except under [`Durability::Manual`](crate::Durability::Manual), where it
/// discards what is unsaved. [`close`](Self::close) always saves, without blocking, and reports failure.
///
/// ```
/// use rilldb::{Database, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("todos.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// db.collection("todos").insert(json!({"_id": 1, "title": "Tidy"})).await?;
/// db.close().await?;
/// assert!(std::fs::read_to_string(&path)?.contains(r#""title": "Tidy""#));
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone)]
pub struct Database(pub(super) Arc<Handle>);

impl Database {
    /// A database that is kept only in memory.
    ///
    /// ```
    /// # use rilldb::Database;
    /// assert!(Database::memory().collections()?.is_empty());
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn memory() -> Database {
        let config = Config {
            settings: Default::default(),
            models: Default::default(),
            auto_index: true,
            expire,
        };
        let engine = Engine::new(config, None);
        engine.finish_opening();
        Self(Arc::new(Handle(engine)))
    }

    /// Opens a file or a folder with the default [`Options`]. A missing file is an empty
    /// database, and is created by the first write.
    ///
    /// ```
    /// # use rilldb::Database;
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// # rilldb::block_on(async {
    /// std::fs::write(&path, r#"{"todos": [{"id": 1, "title": "Tidy"}]}"#)?;
    /// let db = Database::open(&path).await?;
    /// assert_eq!(db.collection("todos").get(1)?.unwrap()["title"], "Tidy");
    /// # Ok::<(), rilldb::Error>(()) })?;
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidFile`], with the [line and column](Error::location), if the file cannot be
    /// understood, and [`ErrorKind::Io`] if it cannot be read. The file is left as it is.
    ///
    /// # Cancel safety
    ///
    /// It reads on a thread of ours. If the future is dropped, opening goes on, and the database closes again.
    pub async fn open(path: impl AsRef<Path>) -> Result<Database> {
        Self::open_path(path.as_ref().to_owned()).await
    }

    fn open_path(path: PathBuf) -> Pending<'static, Database> {
        Options::new().open_path(path)
    }

    /// A collection, which need not exist yet. A name that starts with `/` is a JSON Pointer to an
    /// array of objects, or to an object of objects whose keys are the ids.
    ///
    /// ```
    /// use rilldb::{Database, block_on, json};
    ///
    /// let db = Database::memory();
    /// block_on(db.collection("/data/items").insert(json!({"id": 1})))?;
    /// assert_eq!(db.at("/data").get()?, Some(json!({"items": [{"id": 1}]})));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn collection(&self, name: &str) -> Collection {
        Collection::new(&self.0, name)
    }

    /// The names of the collections, in alphabetical order. Of a folder's files, those that are
    /// not loaded yet are taken to be collections. If there are none at the top level, the
    /// [`places`](Self::places) stand in.
    pub fn collections(&self) -> Result<Vec<String>> {
        let names = self.top_level_collections()?;
        if names.is_empty() {
            return Ok(self.places().into_iter().map(|(name, _)| name).collect());
        }
        Ok(names)
    }

    /// The other places that hold rows, with how many, in alphabetical order: pointers such as
    /// `/data/items`, and top-level objects of objects. Of a folder, only loaded files are searched.
    ///
    /// Places inside rows are left out, as are empty ones and objects that look like settings,
    /// unless there is nothing else. [`collection`](Self::collection) reads those all the same.
    pub fn places(&self) -> Vec<(String, usize)> {
        let state = self.0.0.snapshot();
        let mut found = find_in_state(&state);
        let is_likely = |place: &Found| place.certainty == Certainty::Likely;
        if state.collections().next().is_some() || found.iter().any(is_likely) {
            found.retain(is_likely);
        }
        let named = found.iter().map(|place| (String::from(name_of(&place.path)), place.count));
        let mut places: Vec<_> = named
            .filter(|(name, _)| self.collection(name).target.check_readable().is_ok())
            .collect();
        places.compact_sort();
        places
    }

    pub(crate) fn top_level_collections(&self) -> Result<Vec<String>> {
        let state = self.0.0.snapshot();
        let unloaded = self
            .0
            .0
            .members()?
            .into_iter()
            .filter(|name| !state.table(name).coverage.covers(&crate::query::Node::ALWAYS));
        let existing = state.collections().map(|(name, _)| name.clone());
        let is_value = |name: &str| {
            name == META_KEY
                || state.table(VALUES).rows.get(OwnedValue::string(name).get()).is_some()
        };
        let names: BTreeSet<_> =
            existing.chain(unloaded).filter(|name| !is_hidden(name) && !is_value(name)).collect();
        Ok(names.into_iter().map(String::from).collect())
    }

    /// Gives a collection a name that is free. Indexes, models and live cursors stay with the
    /// names, so a cursor on the old one becomes empty.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// db.collection("todos").insert(json!({"id": 1})).await?;
    /// db.rename_collection("todos", "tasks").await?;
    /// assert_eq!(db.collections()?, ["tasks"]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn rename_collection(&self, from: &str, to: &str) -> Write<()> {
        let (from, to) = (from.to_owned(), to.to_owned());
        Write::new(
            &self.0,
            Ok(move |transaction: &mut RawTransaction| transaction.rename_collection(&from, &to)),
        )
        .indivisible()
    }

    /// Removes a collection with its documents, and gives whether it existed. One that is the
    /// whole file is only emptied.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// db.collection("todos").insert(json!({"id": 1})).await?;
    /// assert!(db.drop_collection("todos").await?);
    /// assert!(db.collections()?.is_empty());
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn drop_collection(&self, name: &str) -> Write<bool> {
        let name = name.to_owned();
        Write::new(
            &self.0,
            Ok(move |transaction: &mut RawTransaction| transaction.drop_collection(&name)),
        )
    }

    /// The value at a JSON Pointer such as `/settings/theme`, for what is no collection.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// db.at("/settings/theme").set("dark").await?;
    /// assert_eq!(db.at("/settings").get()?, Some(json!({"theme": "dark"})));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn at(&self, pointer: &str) -> Pointer {
        Pointer::new(&self.0, pointer)
    }

    /// An entry of the application's metadata, which travels in the file under `$rilldb`.
    pub fn metadata(&self, key: &str) -> Pointer {
        Pointer::of_keys(&self.0, &[META_KEY, "meta", key])
    }

    /// Runs `f` once, on the caller's thread, and commits what it wrote as one [`Commit`]. If it
    /// returns an error or panics, nothing happened.
    ///
    /// Other writers, in every process, wait meanwhile; readers do not. Inside `f`, reads through
    /// other handles see the state from before it, and their writes fail with
    /// [`ErrorKind::Reentrant`]. Where the storage is a server, losing a race is
    /// [`ErrorKind::Conflict`]. A future that is left unpolled when its turn comes lets later
    /// writes go first.
    ///
    /// ```
    /// use rilldb::{Database, Error, block_on, json};
    ///
    /// let db = Database::memory();
    /// let refused = block_on(db.transaction(|tx| {
    ///     tx.collection("orders").insert(json!({"item": "tea"}))?;
    ///     let taken = tx.collection("stock").update_one(json!({"_id": "tea"}), json!({"$inc": {"n": -1}}))?;
    ///     if taken.matched() == 0 { Err(Error::custom("no tea")) } else { Ok(()) }
    /// }));
    /// assert!(refused.is_err());
    /// assert_eq!(db.collection("orders").find(json!({})).count()?, 0);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before `f` has run, nothing happens. After that, the commit goes ahead.
    pub async fn transaction<R>(&self, f: impl FnOnce(&mut Transaction) -> Result<R>) -> Result<R> {
        let engine = &self.0.0;
        let (mut f, mut output) = (Some(f), None);
        let mut stage = || {
            Transaction::stage(engine, &mut |transaction| {
                output = f.take().map(|f| f(transaction)).transpose()?;
                Ok(())
            })
        };
        let at_once = engine.try_transaction(&mut stage)?;
        let commit = match at_once {
            Some(commit) => commit,
            None => {
                let turn = engine.wait_for_turn().await?;
                engine.transaction_in_turn(turn, &mut stage)?
            }
        };
        commit.await?;
        Ok(output.expect("a transaction that has committed has run"))
    }

    /// Takes a commit back, in a new commit: undo. Later changes to other fields stay. If one of
    /// the same fields has changed since, it fails with [`ErrorKind::Conflict`]. Reverting the new
    /// commit is redo.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// let (todos, mut changes) = (db.collection("todos"), db.changes());
    /// todos.insert(json!({"id": 1})).await?;
    /// db.revert(&changes.recv().await.unwrap().unwrap()).await?;
    /// assert_eq!(todos.get(1)?, None);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn revert(&self, commit: &Commit) -> Write<()> {
        let commit = commit.clone();
        let bytes = commit.all_changes().iter().map(Change::size).sum();
        Write::new(&self.0, Ok(move |transaction: &mut RawTransaction| transaction.revert(&commit)))
            .holding(bytes)
            .indivisible()
    }

    /// The sequence number of the latest commit; 0 before the first.
    pub fn seq(&self) -> u64 {
        self.0.0.bus.numbers.note_told();
        self.0.0.snapshot().seq
    }

    /// A random number for this opening of the database. Sequence numbers start again with each,
    /// so keep this beside one that you store, and [resume](Changes::after) only if it is the same.
    pub fn run_id(&self) -> u64 {
        self.0.0.bus.numbers.run_id()
    }

    /// Every commit from now on.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// let mut changes = db.changes();
    /// db.collection("todos").insert(json!({"id": 1})).await?;
    /// assert_eq!(changes.recv().await.unwrap().unwrap().changes()[0].collection(), "todos");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn changes(&self) -> Changes {
        Changes::new(&self.0.0.bus, None)
    }

    /// Reloads, invalid files, conflicts and failures in the background.
    ///
    /// ```
    /// # use rilldb::{Database, NoticeKind};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// # rilldb::block_on(async {
    /// let db = Database::open(&path).await?;
    /// let mut notices = db.notices();
    /// std::fs::write(&path, r#"{"todos": [{"id": 1}]}"#)?;
    /// db.reload().await?;
    /// while let Some(notice) = notices.recv().await {
    ///     if notice.kind() == NoticeKind::Reloaded {
    ///         break;
    ///     }
    /// }
    /// assert!(db.collection("todos").get(1)?.is_some());
    /// # Ok::<(), rilldb::Error>(()) })?;
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn notices(&self) -> Notices {
        Notices::new(&self.0.0.bus)
    }

    /// Runs `hook` for every commit from now on, one at a time and in order, on the current tokio
    /// runtime or else on a thread of ours. It may write. An error becomes a notice and the hook
    /// goes on; a panic ends it with a notice.
    ///
    /// ```
    /// # use rilldb::{Database, Error, block_on, json};
    /// let db = Database::memory();
    /// let (send, seen) = std::sync::mpsc::channel();
    /// let _hook = db.on_commit(move |commit| {
    ///     let send = send.clone();
    ///     async move { send.send(commit.changes().len()).map_err(Error::custom) }
    /// })?;
    /// block_on(db.collection("todos").insert_many([json!({}), json!({})]))?;
    /// assert_eq!(seen.recv(), Ok(2));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// # When the hook falls behind
    ///
    /// With 1,024 commits or 32 MiB waiting, writes are held until there is room, and fail with
    /// [`ErrorKind::Busy`] if the hook makes no progress for five seconds. Commits that cannot wait
    /// (a hook's, the file's, other processes') are queued all the same, up to 65,536 or 256 MiB,
    /// where the hook ends with a notice. `close()` lets it finish.
    pub fn on_commit<F>(
        &self,
        mut hook: impl FnMut(Commit) -> F + Send + 'static,
    ) -> Result<Subscription>
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        Subscription::on_commit(&self.0, Box::new(move |commit| Box::pin(hook(commit))))
    }

    /// Brings several live cursors and values to the same commit, whatever their debounce, so that
    /// a total never disagrees with the list beside it. It gives what each one's `try_recv` would.
    ///
    /// ```
    /// use rilldb::{Database, block_on, json};
    ///
    /// let db = Database::memory();
    /// let todos = db.collection("todos");
    /// let (mut list, mut total) = (todos.find(json!({})).live()?, todos.find(json!({})).live_count()?);
    /// block_on(todos.insert(json!({"title": "Tidy"})))?;
    ///
    /// db.read_together((&mut list, &mut total))?;
    /// assert_eq!((list.rows().len(), *total.get()), (1, 1));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn read_together<R: Readers>(&self, readers: R) -> Result<R::Output> {
        self.0.read_together(readers)
    }

    /// Whether the file holds every commit, and what is wrong with it if anything is.
    pub fn status(&self) -> Status {
        self.0.0.backend.as_ref().map(|backend| backend.status()).unwrap_or_default()
    }

    fn with_backend(
        &self,
        what: &'static str,
        work: fn(&dyn Backend, &Engine) -> Result<()>,
    ) -> Pending<'_, ()> {
        Box::pin(self.0.0.in_background(what, move |engine| match &engine.backend {
            _ if engine.is_closed() => Err(Error::new(ErrorKind::Closed, "the database is closed")),
            Some(backend) => work(&**backend, engine),
            None => Ok(()),
        }))
    }

    /// Returns once the file holds every commit so far, fsynced. It fails while the file is
    /// invalid, which is never overwritten; the commits are then safe in the journal.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// # rilldb::block_on(async {
    /// let db = Database::open(&path).await?;
    /// db.collection("todos").insert(json!({"title": "Tidy"})).await?;
    /// db.save().await?;
    /// assert!(std::fs::read_to_string(&path)?.contains("Tidy"));
    /// # Ok::<(), rilldb::Error>(()) })?;
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// # Cancel safety
    ///
    /// The save runs on a thread of ours, and goes on if the future is dropped.
    pub async fn save(&self) -> Result<()> {
        self.with_backend("save", save).await
    }

    /// Takes in outside edits and other processes' commits now, rather than when they are
    /// noticed. It fails if the file is invalid.
    ///
    /// ```
    /// # use rilldb::Database;
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// # rilldb::block_on(async {
    /// let db = Database::open(&path).await?;
    /// std::fs::write(&path, r#"{"todos": [{"id": 1}]}"#)?;
    /// db.reload().await?;
    /// assert!(db.collection("todos").get(1)?.is_some());
    /// # Ok::<(), rilldb::Error>(()) })?;
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub async fn reload(&self) -> Result<()> {
        self.with_backend("reload", reload).await
    }

    /// Saves, drops a lines file's superseded lines, and shortens the journal.
    pub async fn compact(&self) -> Result<()> {
        self.with_backend("compact", compact).await
    }

    /// Writes the database as of one commit to another path, atomically. The copy of a file keeps
    /// its layout, comments and encryption. Writes go on meanwhile. A folder is copied file by
    /// file, and only into one that holds no other data files.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// db.collection("todos").insert(json!({"id": 1})).await?;
    /// db.backup(&path).await?;
    /// assert_eq!(Database::open(&path).await?.collections()?, ["todos"]);
    /// # Ok::<(), rilldb::Error>(()) })?;
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub async fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        self.backing_up(path.as_ref().to_owned()).await
    }

    fn backing_up(&self, path: PathBuf) -> Pending<'_, ()> {
        let work = move |engine: &Arc<Engine>| {
            let (state, _pins) = engine.whole_snapshot(MayWait::Yes)?;
            let contents = state.contents();
            match &engine.backend {
                Some(backend) => backend.backup(&contents, Some(&path), ""),
                None => storage::write_plain(&contents, &path, &engine.config.settings),
            }
        };
        Box::pin(self.0.0.in_background("make a backup", work))
    }

    /// The versions of documents that outside edits and conflicts have removed or overwritten
    /// since the database was first written to, oldest first.
    pub async fn displaced(&self) -> Result<Vec<Displaced>> {
        self.listing_displaced().await
    }

    fn listing_displaced(&self) -> Pending<'_, Vec<Displaced>> {
        let list = |engine: &Arc<Engine>| {
            engine.backend.as_ref().map_or(Ok(Vec::new()), |backend| backend.displaced())
        };
        Box::pin(self.0.0.in_background("list displaced documents", list))
    }

    /// Stores a displaced version over the document with its id, or inserts it. One that was
    /// `removed` is refused if its id has since been given to another document.
    pub fn restore(&self, displaced: &Displaced) -> Write<()> {
        let displaced = displaced.clone();
        let bytes = displaced.doc.size();
        Write::new(
            &self.0,
            Ok(move |transaction: &mut RawTransaction| transaction.restore(&displaced)),
        )
        .holding(bytes)
    }

    /// Forgets all displaced versions.
    pub async fn purge_displaced(&self) -> Result<()> {
        self.with_backend("purge displaced documents", purge_displaced).await
    }

    /// Saves, and then ends every stream, for all clones. Reads go on working; writes fail with
    /// [`ErrorKind::Closed`]. If the save fails under [`Durability::Manual`](crate::Durability::Manual),
    /// the database stays open for its other handles to try again.
    ///
    /// ```
    /// # use rilldb::{Database, ErrorKind, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// let todos = db.collection("todos");
    /// db.close().await?;
    /// assert_eq!(todos.insert(json!({})).await.unwrap_err().kind(), ErrorKind::Closed);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Once polled, the close goes on if the future is dropped, but nobody hears how it ended.
    pub async fn close(self) -> Result<()> {
        self.closing().await
    }

    fn closing(&self) -> Pending<'_, ()> {
        Box::pin(self.0.0.close())
    }
}

// As closures in an `async fn`, these would be compiled in the application, with the whole engine.

fn save(backend: &dyn Backend, engine: &Engine) -> Result<()> {
    backend.save(engine)
}

fn reload(backend: &dyn Backend, engine: &Engine) -> Result<()> {
    backend.reload(engine)
}

fn compact(backend: &dyn Backend, engine: &Engine) -> Result<()> {
    backend.compact(engine)
}

fn purge_displaced(backend: &dyn Backend, engine: &Engine) -> Result<()> {
    if engine.config.settings.read_only {
        return Err(Error::new(ErrorKind::ReadOnly, "the database was opened read-only"));
    }
    backend.purge_displaced(engine)
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("seq", &self.0.0.snapshot().seq).finish_non_exhaustive()
    }
}
