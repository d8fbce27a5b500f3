//! A file, or a folder of files, that people and other processes change too.
//!
//! `docs/design.md` gives the states, the locks and the format. A module imports only from those
//! below it.
//!
//! | Module | Job |
//! |---|---|
//! | `feed` | consumers |
//! | `watch`, `save`, `backup`, `data_files` | noticing changes; writing the files; writing a copy; telling of them |
//! | `handle` | reaching the replica from outside a write |
//! | `replica` | what this process knows, and every change to it |
//! | `edit`, `ways`, `displaced` | reading a file again; touching one safely; keeping what would be lost |
//! | `history` | what the hidden folder keeps for consumers |
//! | `data_file`, `reconcile` | one file's state; merging, with no I/O |
//! | `journal` | the records, and their file |
//! | `context`, `locks`, `schedule`, `hidden`, `usage` | what all of these share |
//! | `places`, `members`, `source`, `names` | where the files are, and what their bytes hold |

mod backup;
mod context;
mod data_file;
mod data_files;
mod displaced;
mod edit;
mod feed;
mod handle;
mod hidden;
mod history;
mod journal;
mod key;
mod locks;
mod members;
mod names;
mod places;
mod reconcile;
mod replica;
mod save;
mod schedule;
mod source;
mod usage;
mod watch;
mod ways;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(crate) use backup::write_plain;

use self::context::Context;
use self::data_file::DataFile;
use self::edit::Depth;
use self::feed::FileFeeds;
use self::handle::{Handle, Shared};
use self::journal::Entry;
use self::locks::JournalGuard;
use self::replica::{Purpose, Replica};
use super::backend::{Backend, Host, Label, Lazy, MayWait, WriteGuard};
use super::displaced::Displaced;
use super::feed::Feeds;
use super::settings::{Durability, Layout, Settings};
use super::status::Status;
use crate::commit::{INDEXES, Name};
use crate::document::Id;
use crate::error::{ErrorKind, Location, Result};
use crate::query::Node;
use crate::tables::nested::path_of;
use crate::tables::{Contents, Draft, State};

/// The longest that a write waits for a save to free memory.
const WAIT_FOR_ROOM: Duration = Duration::from_secs(2);

pub(super) struct FileBackend {
    shared: Arc<Shared>,
    /// From a write's `begin` to its `end`.
    write_in_progress: Mutex<Option<JournalGuard>>,
    watcher: watch::Watcher,
    feeds: FileFeeds,
    was_new: AtomicBool,
}

impl FileBackend {
    pub fn new(path: &Path, settings: &Settings) -> Result<Arc<Self>> {
        let context = Arc::new(Context::new(path, settings)?);
        let replica = Mutex::new(Replica::new(Arc::clone(&context)));
        let shared = Arc::new(Shared { context, replica });
        Ok(Arc::new(Self {
            feeds: FileFeeds::new(Arc::clone(&shared)),
            shared,
            write_in_progress: Mutex::default(),
            watcher: watch::Watcher::default(),
            was_new: AtomicBool::new(false),
        }))
    }

    #[inline]
    fn context(&self) -> &Context {
        &self.shared.context
    }

    fn handle<'h>(&'h self, host: &'h dyn Host) -> Handle<'h> {
        Handle { shared: &self.shared, host }
    }

    /// `None` for a folder.
    fn single_file<R>(&self, read: impl FnOnce(&DataFile) -> R) -> Option<R> {
        let is_single = !self.context().places.is_folder();
        is_single.then(|| self.shared.replica.lock().files().get("").map(read)).flatten()
    }

    /// Gives whether it is new.
    fn open_folder(&self, write: &mut dyn WriteGuard) -> Result<bool> {
        let mut replica = self.shared.replica.lock();
        replica.catch_up(write)?;
        if !replica.has_records() {
            key::check(self.context())?;
        }
        drop(replica);
        let listing = self.context().places.list()?;
        for (_, file) in &listing.copies {
            write.notify(watch::left_out(self.context(), file));
        }
        Ok(self.shared.members(listing.files).is_empty())
    }

    /// Gives whether it is new.
    fn open_file(&self, write: &mut dyn WriteGuard) -> Result<bool> {
        let contents = self.shared.replica.lock().load(write, &Name::default())?;
        write.seed(contents);
        Ok(self.shared.replica.lock().is_new())
    }

    pub fn evict(&self, write: &mut dyn WriteGuard) {
        self.shared.replica.lock().evict(write, None);
    }
}

impl Backend for FileBackend {
    fn start(self: Arc<Self>, host: Weak<dyn Host>, write: &mut dyn WriteGuard) -> Result<()> {
        let context = self.context();
        let is_new = if context.places.is_folder() {
            self.open_folder(write)
        } else {
            self.open_file(write)
        }?;
        self.was_new.store(is_new, Relaxed);
        if let Some(warning) = context.places.warning() {
            write.notify(warning);
        }
        if context.saves_in_background() {
            save::start_in_background(&self.shared, host.clone())?;
            if self.shared.replica.lock().has_orphaned_commits() {
                context.schedule.ensure();
            }
        }
        self.feeds.start(host.clone());
        self.watcher.start(&self.shared, host)
    }

    /// Writes can change files faster than they are saved, and only a saved file can be let go.
    fn wait_for_room(&self) {
        let context = self.context();
        if !context.usage.is_crowded() {
            return;
        }
        context.schedule.hurry();
        let began = Instant::now();
        let is_saving = |status: Status| !status.is_saved() && status.last_error().is_none();
        while context.usage.is_crowded()
            && is_saving(self.status())
            && began.elapsed() < WAIT_FOR_ROOM
        {
            std::thread::sleep(Duration::from_millis(1));
        }
        context.usage.set_crowded(false);
    }

    #[inline]
    fn begin(&self, write: &mut dyn WriteGuard, may_wait: MayWait) -> Result<bool> {
        if self.context().is_manual() {
            return Ok(true);
        }
        let mut replica = self.shared.replica.lock();
        let lock = if may_wait == MayWait::Yes {
            let lock = replica.get_ready(write)?;
            replica.record_local(&lock)?;
            Some(lock)
        } else if self.context().usage.is_crowded() {
            None
        } else {
            replica.try_get_ready(write)?
        };
        let is_begun = lock.is_some();
        *self.write_in_progress.lock() = lock;
        Ok(is_begun)
    }

    #[inline]
    fn append(&self, before: &State, draft: &Draft, label: &Label) -> Result<()> {
        let mut entry = Entry::new(before, draft, label);
        entry.label.indivisible |= entry.spans_collections(&self.context().settings);
        self.shared.replica.lock().commit(self.write_in_progress.lock().as_ref(), entry)
    }

    #[inline]
    fn end(&self) {
        self.write_in_progress.lock().take();
    }

    fn takes_lifted_rows(&self) -> bool {
        true
    }

    fn needs_sync(&self) -> bool {
        self.context().settings.durability == Durability::Sync
    }

    fn sync(&self) -> Result<()> {
        let unsynced = self.shared.replica.lock().unsynced();
        unsynced.sync(self.context()).map_err(|error| error.into_kind(ErrorKind::OutcomeUnknown))
    }

    fn save(&self, host: &dyn Host) -> Result<()> {
        save::save(self.handle(host), Purpose::Requested)
    }

    fn save_on_close(&self, host: &dyn Host) -> Result<()> {
        save::save_on_close(self.handle(host))
    }

    fn compact(&self, host: &dyn Host) -> Result<()> {
        save::save(self.handle(host), Purpose::Compaction)
    }

    fn reload(&self, host: &dyn Host) -> Result<()> {
        let handle = self.handle(host);
        let names: Vec<Name> = handle.with_replica(|replica, write| {
            replica.catch_up(write)?;
            Ok(replica.files().keys().cloned().collect())
        })?;
        // One broken file does not keep the others from being read.
        let outcomes: Vec<_> =
            names.iter().map(|name| handle.refresh_patiently(name, Depth::Whole)).collect();
        outcomes.into_iter().collect()
    }

    fn backup(&self, contents: &Contents, to: Option<&Path>, label: &str) -> Result<()> {
        backup::write(&self.shared, contents, to, label)
    }

    fn saves_manually(&self) -> bool {
        self.context().is_manual()
    }

    fn stop(&self) {
        self.feeds.stop();
        self.watcher.stop();
        self.context().schedule.task.stop();
    }

    fn status(&self) -> Status {
        self.context().status.get()
    }

    fn is_new(&self) -> bool {
        self.was_new.load(Relaxed)
    }

    fn layout(&self) -> Option<Layout> {
        self.single_file(|file| file.version().layout()).unwrap_or(Some(Layout::Folder))
    }

    fn locate(&self, collection: &str, id: &Id) -> Option<Location> {
        let name = self.context().places.filing.file_of(&collection.into(), id.get());
        let replica = self.shared.replica.lock();
        let around = || replica.files().get(path_of(collection).first()?.as_str());
        let file = replica.files().get(&name).or_else(around)?;
        let (source, version) = (Arc::clone(file.source()), Arc::clone(file.version()));
        drop(replica);
        source.locate(&version, collection, id, &self.context().settings)
    }

    fn stem(&self) -> Option<Name> {
        (!self.context().places.is_folder()).then(|| self.context().stem.clone())
    }

    fn records_indexes(&self) -> bool {
        let is_nedb = |file: &DataFile| {
            let has_its_signs = file.source().naming.extension == "db"
                || file.saved_collections().contains_key(INDEXES);
            file.version().lines.is_some() && has_its_signs
        };
        self.single_file(is_nedb).unwrap_or(false)
    }

    fn displaced(&self) -> Result<Vec<Displaced>> {
        self.shared.replica.lock().displaced()
    }

    fn purge_displaced(&self, host: &dyn Host) -> Result<()> {
        if !self.context().places.hidden.exists() {
            return Ok(());
        }
        self.handle(host).with_replica(|replica, write| {
            displaced::purge(self.context(), &replica.get_ready(write)?)
        })
    }

    fn data_files(&self) -> Option<&dyn super::DataFiles> {
        Some(self)
    }

    fn feeds(&self) -> Option<&dyn Feeds> {
        Some(&self.feeds)
    }

    fn lazy(&self) -> Option<&dyn Lazy> {
        self.context().places.is_folder().then_some(self)
    }
}

impl Lazy for FileBackend {
    fn members(&self) -> Result<Vec<Name>> {
        Ok(self.shared.members(self.context().places.list()?.files).into_iter().collect())
    }

    fn load(&self, write: &mut dyn WriteGuard, name: &Name, _: &Node) -> Result<()> {
        self.shared.replica.lock().load_member(write, name)
    }

    fn touch(&self, name: &str) {
        if self.context().settings.memory_budget.is_some() {
            self.context().usage.touch(name);
        }
    }
}
