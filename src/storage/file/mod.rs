//! A file, or a folder of files, that people and other processes change too.
//!
//! The state is always the files' text with the journal's unsaved entries merged on top. Every
//! process works that out for itself, from the same two inputs. A process that writes also
//! records in the journal what it found, so that later entries build on it.
//!
//! | File | Job |
//! |---|---|
//! | `catch_up` | reading other processes' records, and getting ready to write |
//! | `load`, `refresh`, `merge` | reading a file, reading it again once changed, and making a commit of it |
//! | `save`, `swap`, `shorten` | writing a file, putting it in place, and trimming the journal |
//! | `storable`, `backup` | refusing what no save could write, and writing a copy |
//! | `watcher`, `saver` | the two background threads |

mod backup;
mod catch_up;
mod displaced;
mod entry;
mod folder;
mod journal;
mod ledger;
mod load;
mod merge;
mod places;
mod record;
mod refresh;
mod replay;
mod sample;
mod save;
mod saver;
mod shorten;
mod storable;
mod swap;
mod version;
mod watcher;

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::Mutex;

pub(crate) use backup::write_plain;

use self::entry::Entry;
use self::journal::Journal;
use self::ledger::Ledger;
use self::places::Places;
use self::record::Record;
use self::refresh::Turns;
use self::sample::{Hash, MISSING};
use self::version::{Source, Version};
use super::backend::{Backend, Host, Label, Lazy, Turn};
use super::disk::{Stamp, shut_out_like};
use super::displaced::Displaced;
use super::settings::{Durability, Layout, Settings};
use super::status::Status;
use crate::commit::{INDEXES, Name};
use crate::document::Id;
use crate::error::{Error, ErrorKind, Location, Result};
use crate::store::{Contents, Draft, State};

/// What does not change while the database is open.
struct Context {
    settings: Settings,
    places: Places,
    /// Our name for a collection that is the whole file.
    stem: Name,
}

/// A data file that is loaded.
struct Sheet {
    source: Arc<Source>,
    /// The last good text that we read or wrote.
    version: Arc<Version>,
    /// With `absorbed` on top, what the text of `floor_hash` holds. That is ahead of `version`
    /// after another process's save, which we need not read in order to write.
    floor: Contents,
    absorbed: Vec<Arc<Entry>>,
    floor_hash: Hash,
    /// The journal has moved to a text that we have not read.
    is_stale: bool,
    /// Entries up to this number are in the text, though a saver died before it could say so.
    presumed_saved: u64,
    /// It was edited while we kept no account of what that displaced.
    is_unwitnessed: bool,
    /// The stamp when we last looked, and whether it proves anything.
    seen: (Option<Stamp>, bool),
    /// Contents that we would rather not believe yet, and since when they have stood.
    suspect: Option<(Hash, Instant)>,
    problem: Option<Error>,
    /// The kinds of remark that were made about it, so as not to repeat them at each reload.
    remarks: Vec<String>,
}

/// Taken only within the turn, or briefly to read.
#[derive(Default)]
struct Shared {
    journal: Journal,
    ledger: Ledger,
    sheets: BTreeMap<Name, Sheet>,
    /// Our commits that are not in the journal: under `Durability::Manual`, or after it was deleted.
    local: Vec<Arc<Entry>>,
    /// Versions to append to `displaced.jsonl` at the next chance.
    owed: Vec<Displaced>,
    /// The state is not what the sheets and the ledger come to.
    needs_merge: bool,
    has_written: bool,
    /// The conflicts that a notice went out for, while they may be found again.
    reported: foldhash::HashSet<u64>,
}

pub(super) struct FileStore {
    context: Context,
    shared: Mutex<Shared>,
    unsaved: AtomicUsize,
    status: Mutex<Status>,
    /// The number of the last record that is known to be on the disk.
    synced: AtomicU64,
    was_missing: AtomicBool,
    watcher: watcher::Watcher,
    saver: saver::Saver,
    usage: folder::Usage,
}

impl Context {
    fn prepare_hidden_folder(&self) -> std::io::Result<()> {
        let (disk, hidden, model) = (&self.settings.disk, &self.places.hidden, self.places.model());
        hidden.parent().map_or(Ok(()), |parent| disk.create_folder(parent, None))?;
        disk.create_folder(hidden, model.as_ref())?;
        model.iter().for_each(|model| shut_out_like(hidden, model));
        let ignore = hidden.join(".gitignore");
        if Stamp::at(&ignore)?.is_none_or(|stamp| stamp.len == 0) {
            disk.append(&disk.open_or_create(&ignore, model.as_ref())?, &ignore, b"*\n")?;
        }
        Ok(())
    }

    /// A file in the hidden folder, which is made if need be.
    fn open_own(&self, name: &str) -> Result<File> {
        let path = self.places.hidden.join(name);
        let opened = self
            .prepare_hidden_folder()
            .and_then(|()| self.settings.disk.open_or_create(&path, self.places.model().as_ref()));
        opened.map_err(|error| Error::io("create", &path, error))
    }

    /// Atomically and durably. Only one process at a time may do this for a name.
    fn replace_own(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let (disk, hidden) = (&self.settings.disk, &self.places.hidden);
        let (path, draft) = (hidden.join(name), hidden.join(format!("{name}.new")));
        let written = self
            .prepare_hidden_folder()
            .and_then(|()| disk.write_new(&draft, bytes, self.places.model().as_ref()));
        written
            .and_then(|_| disk.rename(&draft, &path))
            .and_then(|()| disk.sync_folder(hidden))
            .map_err(|error| Error::io("write", &path, error))
    }

    /// Keeps a whole text that is about to be lost, and gives its path.
    fn set_aside(&self, hash: Hash, bytes: &[u8]) -> Result<PathBuf> {
        let name = format!("displaced-{hash:016x}");
        self.replace_own(&name, bytes).map(|()| self.places.hidden.join(name))
    }

    fn is_manual(&self) -> bool {
        self.settings.durability == Durability::Manual
    }
}

impl Shared {
    /// Whether the one sheet is one collection, which the journal then does not name.
    #[inline]
    fn is_alone(&self, context: &Context) -> bool {
        !context.places.is_folder
            && self
                .sheets
                .values()
                .next()
                .is_some_and(|sheet| sheet.floor.get(&context.stem).is_some_and(|rows| rows.alone))
    }

    /// The journal's lock must be held, and all news read. Gives the entries that a save covered.
    #[inline]
    fn record(&mut self, context: &Context, record: Record) -> Result<Vec<Arc<Entry>>> {
        let is_alone = self.is_alone(context);
        self.journal.append(context, &record, is_alone)?;
        Ok(self.ledger.apply(record, &context.places))
    }
}

impl FileStore {
    pub fn new(path: &Path, settings: &Settings) -> Result<Arc<Self>> {
        let places = Places::new(path, settings)?;
        let stem = places.naming(&Name::default(), &places.path, settings).name;
        Ok(Arc::new(Self {
            context: Context { settings: settings.clone(), places, stem },
            shared: Mutex::default(),
            unsaved: AtomicUsize::new(0),
            status: Mutex::default(),
            synced: AtomicU64::new(0),
            was_missing: AtomicBool::new(false),
            watcher: watcher::Watcher::default(),
            saver: saver::Saver::default(),
            usage: folder::Usage::default(),
        }))
    }

    /// Copies what `status` reports out of `shared`, whose holder may be waiting for a lock.
    fn update_status(&self, shared: &Shared) {
        self.unsaved.store(shared.ledger.unsaved.len() + shared.local.len(), Relaxed);
        self.status.lock().problem = shared.sheets.values().find_map(|sheet| sheet.problem.clone());
    }

    fn whole_sheet<R>(&self, read: impl FnOnce(&Sheet) -> R) -> Option<R> {
        self.shared.lock().sheets.get("").filter(|_| !self.context.places.is_folder).map(read)
    }
}

impl Backend for FileStore {
    fn start(self: Arc<Self>, host: Weak<dyn Host>, turn: &mut dyn Turn) -> Result<()> {
        if self.context.places.is_folder {
            self.catch_up(&mut self.shared.lock(), turn)?;
            self.check_key()?;
            self.was_missing.store(self.members()?.is_empty(), Relaxed);
        } else {
            let contents = self.load_sheets(turn, &Name::default())?;
            turn.seed(contents);
            let shared = self.shared.lock();
            self.was_missing.store(
                shared.ledger.unsaved.is_empty()
                    && shared.sheets.values().all(|sheet| sheet.floor_hash == MISSING),
                Relaxed,
            );
        }
        self.saver.attach(&self, host.clone());
        self.watcher.start(&self, host)
    }

    fn wait_for_room(&self) {
        self.wait_for_eviction();
    }

    #[inline]
    fn begin(&self, turn: &mut dyn Turn, may_wait: bool) -> Result<bool> {
        if self.context.is_manual() {
            return Ok(true);
        }
        if !may_wait && self.usage.is_crowded() {
            return Ok(false);
        }
        let is_ready = self.get_ready(turn, may_wait);
        if !matches!(is_ready, Ok(true)) {
            self.shared.lock().journal.unlock();
        }
        is_ready
    }

    #[inline]
    fn append(&self, before: &State, draft: &Draft, label: &Label) -> Result<()> {
        let (context, shared) = (&self.context, &mut *self.shared.lock());
        let mut entry = Entry::new(before, draft, label);
        entry.label.indivisible |= entry.spans_collections(&context.settings);
        self.check_storable(shared, &entry)?;
        if context.is_manual() {
            shared.local.push(Arc::new(entry));
        } else {
            // A sheet that the transaction loaded may hold an edit that the journal does not know.
            if context.places.is_folder {
                self.declare_if_needed(shared)?;
            }
            entry.number = shared.journal.number + 1;
            shared.record(context, Record::Commit(Arc::new(entry)))?;
            shared.has_written = true;
            self.saver.note_write();
        }
        self.unsaved.fetch_add(1, Relaxed);
        Ok(())
    }

    #[inline]
    fn end(&self) {
        self.shared.lock().journal.unlock();
    }

    fn needs_sync(&self) -> bool {
        self.context.settings.durability == Durability::Sync
    }

    fn sync(&self) -> Result<()> {
        let (file, number) = {
            let journal = &self.shared.lock().journal;
            (journal.open.as_ref().map(|open| Arc::clone(&open.file)), journal.number)
        };
        if let Some(file) = file.filter(|_| self.synced.load(Relaxed) != number) {
            let path = &self.context.places.journal;
            self.context.settings.disk.sync(&file, path).map_err(|error| {
                Error::io("sync", path, error).into_kind(ErrorKind::OutcomeUnknown)
            })?;
            self.synced.store(number, Relaxed);
        }
        Ok(())
    }

    fn save(&self, host: &dyn Host) -> Result<()> {
        self.save_all(host, false)
    }

    fn has_written(&self) -> bool {
        let shared = self.shared.lock();
        shared.has_written || !shared.local.is_empty()
    }

    fn reload(&self, host: &dyn Host) -> Result<()> {
        host.with_turn(|turn| self.catch_up(&mut self.shared.lock(), turn))?;
        let names: Vec<Name> = self.shared.lock().sheets.keys().cloned().collect();
        let outcomes: Vec<_> =
            names.iter().map(|name| self.refresh_patiently(&mut Turns::Host(host), name)).collect();
        outcomes.into_iter().collect()
    }

    fn compact(&self, host: &dyn Host) -> Result<()> {
        self.save_all(host, true)
    }

    fn backup(&self, contents: &Contents, to: Option<&Path>, label: &str) -> Result<()> {
        self.write_backup(contents, to, label)
    }

    fn saves_manually(&self) -> bool {
        self.context.is_manual()
    }

    fn stop(&self) {
        self.watcher.stop();
        self.saver.stop();
    }

    fn status(&self) -> Status {
        Status { unsaved: self.unsaved.load(Relaxed), ..self.status.lock().clone() }
    }

    fn is_new(&self) -> bool {
        self.was_missing.load(Relaxed)
    }

    fn layout(&self) -> Option<Layout> {
        self.whole_sheet(|sheet| sheet.version.parsed.layout()).unwrap_or(Some(Layout::Folder))
    }

    fn locate(&self, collection: &str, id: &Id) -> Option<Location> {
        let name = self.context.places.sheet_of(&collection.into(), id.get());
        let (source, version) = self
            .shared
            .lock()
            .sheets
            .get(&name)
            .map(|sheet| (Arc::clone(&sheet.source), Arc::clone(&sheet.version)))?;
        source.locate(&version, collection, id, &self.context.settings)
    }

    fn stem(&self) -> Option<Name> {
        (!self.context.places.is_folder).then(|| self.context.stem.clone())
    }

    fn records_indexes(&self) -> bool {
        let is_nedb = |sheet: &Sheet| {
            sheet.source.naming.extension == "db" || sheet.floor.contains_key(INDEXES)
        };
        self.whole_sheet(|sheet| {
            sheet.version.parsed.layout() == Some(Layout::Lines) && is_nedb(sheet)
        })
        .unwrap_or(false)
    }

    fn displaced(&self) -> Result<Vec<Displaced>> {
        self.all_displaced()
    }

    fn purge_displaced(&self, host: &dyn Host) -> Result<()> {
        if !self.context.places.hidden.exists() {
            return Ok(());
        }
        host.with_turn(|turn| {
            let purged = self.get_ready(turn, true).and_then(|_| displaced::purge(&self.context));
            self.end();
            purged
        })
    }

    fn lazy(&self) -> Option<&dyn Lazy> {
        self.context.places.is_folder.then_some(self)
    }
}
