//! What this process knows of the files and the journal.
//!
//! Invariant: the engine's data is the loaded files' saved contents, with the journal's unsaved
//! entries merged on top, and then our local ones. Only while a merge is due, or a file must be
//! read, is it older than that. Every process works the data out for itself from the same inputs.
//! One that writes also records what it found, so that later entries build on it.

mod catch_up;
mod declare;
mod folder;
mod last_good;
mod load;
mod merging;
mod notices;
mod reading;
mod ready;
mod saving;
mod storable;
mod telling;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(super) use folder::share_of;
pub(super) use reading::{Begun, Freshness};
pub(super) use saving::{Plan, Purpose};
pub(super) use telling::Told;

use super::context::Context;
use super::data_file::DataFile;
use super::journal::{Entry, Journal, JournalState, Mark, Record, Unread, Unsynced, WholeFile};
use super::locks::{FileGuard, JournalGuard};
use crate::commit::Name;
use crate::error::Result;
use crate::storage::displaced::Displaced;

pub(super) struct Replica {
    context: Arc<Context>,
    journal: Journal,
    recorded: JournalState,
    files: BTreeMap<Name, DataFile>,
    /// Our commits that are not in the journal: under `Durability::Manual`, or after it was deleted.
    local: Vec<Arc<Entry>>,
    recently_saved: RecentlySaved,
    /// Versions to append to `displaced.jsonl` at the next chance.
    to_displace: Vec<Displaced>,
    /// The files that we have written whole.
    rewritten: BTreeSet<Name>,
    role: Role,
    own: OwnCommits,
    is_merge_due: bool,
    /// Whether the journal was replaced, and we have yet to see what that has undone.
    is_checking_replacement: bool,
    /// The data before an edit that is yet to be declared, while there are consumers.
    told: Option<Told>,
    /// A consumer's snapshot from which the records have turned out not to lead here.
    stranded: Option<Mark>,
    notices: notices::Notices,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// It keeps no account of what edits destroy, and tells the journal nothing.
    Reader,
    Writer,
}

/// Our own commits that are in the journal and not yet saved.
#[derive(Default)]
struct OwnCommits {
    /// In order.
    numbers: Vec<u64>,
    /// Held while there are any, so that other processes leave them to us.
    claim: Option<FileGuard>,
}

impl OwnCommits {
    fn contains(&self, entry: &Entry) -> bool {
        self.numbers.binary_search(&entry.number).is_ok()
    }
}

/// The last commits that reached the files, by which to tell that an edit takes one back.
#[derive(Default)]
struct RecentlySaved {
    entries: VecDeque<Arc<Entry>>,
    size: usize,
}

impl RecentlySaved {
    const MOST: usize = 1 << 20;

    fn add(&mut self, entries: &[Arc<Entry>]) {
        for entry in entries {
            self.size += entry.size();
            self.entries.push_back(Arc::clone(entry));
            while self.size > Self::MOST
                && let Some(oldest) = self.entries.pop_front()
            {
                self.size -= oldest.size();
            }
        }
    }
}

/// For a database that is one file.
#[inline]
fn whole_file<'c>(context: &'c Context, files: &BTreeMap<Name, DataFile>) -> WholeFile<'c> {
    let file = files.get("").filter(|_| !context.places.is_folder())?;
    file.saved_collections().get(&context.stem)?.alone.then_some(&context.stem)
}

impl Replica {
    pub fn new(context: Arc<Context>) -> Self {
        Self {
            journal: Journal::new(Arc::clone(&context)),
            recorded: JournalState::new(context.places.filing),
            context,
            files: BTreeMap::new(),
            local: Vec::new(),
            recently_saved: RecentlySaved::default(),
            to_displace: Vec::new(),
            rewritten: BTreeSet::new(),
            role: Role::Reader,
            own: OwnCommits::default(),
            is_merge_due: false,
            is_checking_replacement: false,
            told: None,
            stranded: None,
            notices: notices::Notices::default(),
        }
    }

    pub fn files(&self) -> &BTreeMap<Name, DataFile> {
        &self.files
    }

    #[inline]
    pub fn is_writer(&self) -> bool {
        self.role == Role::Writer
    }

    pub fn has_records(&self) -> bool {
        self.journal.number() > 0
    }

    /// An error counts, so that catching up reports it.
    pub fn has_news(&self) -> bool {
        !matches!(self.journal.unread(), Ok(Unread::Nothing))
    }

    pub fn history(&self) -> Result<Vec<Record>> {
        self.journal.history()
    }

    pub fn unsynced(&self) -> Unsynced {
        self.journal.unsynced()
    }

    pub fn has_unsaved(&self) -> bool {
        self.unsaved().next().is_some()
    }

    /// Whether there are unsaved commits, and a crash would lose none of them.
    pub fn is_all_journalled(&self) -> bool {
        self.has_unsaved() && self.local.is_empty()
    }

    /// Whether a file must be read before the data is current again.
    #[inline]
    pub fn must_read(&self) -> bool {
        self.files.values().any(|file| file.standing().must_read())
    }

    #[inline]
    fn is_ahead(&self) -> bool {
        self.files.values().any(|file| file.standing().is_ahead())
    }

    fn unsaved(&self) -> impl Iterator<Item = &Arc<Entry>> + Clone {
        self.recorded.unsaved().iter().chain(&self.local)
    }

    fn unsaved_files(&self) -> BTreeSet<Name> {
        let mut names = self.recorded.unsaved_files();
        names.extend(self.local.iter().flat_map(|entry| entry.files(self.context.places.filing)));
        names
    }

    /// Whether the unsaved changes to a file merely add rows; `None` if there are none.
    fn only_inserts_wait_for(&self, name: &Name) -> Option<bool> {
        let edits = self.unsaved().flat_map(|entry| &entry.edits);
        let mut edits =
            edits.filter(|edit| edit.file(self.context.places.filing) == *name).peekable();
        edits.peek().is_some().then(|| edits.all(|edit| edit.action.target().is_none()))
    }

    /// All news must have been read.
    #[inline]
    fn append(&mut self, lock: &JournalGuard, record: &Record) -> Result<()> {
        let names_events = self.recorded.has_consumers() || matches!(record, Record::Consumers(_));
        let salt = names_events.then(|| uuid::Uuid::new_v4().as_u64_pair().1);
        self.journal.append(lock, record, whole_file(&self.context, &self.files), salt)
    }

    /// For a record that leaves the data and the loaded files as they are.
    #[inline]
    fn record(&mut self, lock: &JournalGuard, record: Record) -> Result<()> {
        self.append(lock, &record)?;
        self.recorded.apply(record);
        Ok(())
    }

    /// Journals a commit of ours, and gives the memory that it takes until it is saved.
    fn record_commit(&mut self, lock: &JournalGuard, mut entry: Entry) -> Result<usize> {
        debug_assert!(!self.must_read(), "a commit must build on the journal's base");
        // Preparing may add a record, which takes a number.
        if !self.journal.is_prepared() {
            self.journal.prepare(lock)?;
        }
        if self.own.numbers.is_empty() {
            self.own.claim = self.context.locks.claim_commits();
        }
        let number = self.journal.number() + 1;
        entry.number = number;
        let entry = entry.compacted();
        let size = entry.size();
        self.record(lock, Record::Commit(entry))?;
        self.own.numbers.push(number);
        self.role = Role::Writer;
        Ok(size)
    }

    /// Whether the files lack a commit that we made.
    pub fn has_own_unsaved(&self) -> bool {
        !self.local.is_empty()
            || self.recorded.unsaved().iter().any(|entry| self.own.contains(entry))
    }

    /// After a save has covered these entries.
    fn note_covered(&mut self, covered: &[Arc<Entry>]) {
        self.recently_saved.add(covered);
        let still_ours = self.recorded.unsaved().iter().filter(|entry| self.own.contains(entry));
        self.own.numbers = still_ours.map(|entry| entry.number).collect();
        if self.own.numbers.is_empty() {
            self.own.claim = None;
        }
    }

    /// Takes a commit that the engine is about to publish. Without the lock, it stays in memory.
    #[inline]
    pub fn commit(&mut self, lock: Option<&JournalGuard>, entry: Entry) -> Result<()> {
        debug_assert!(lock.is_none() == self.context.is_manual());
        self.check_storable(&entry)?;
        match lock {
            None => self.local.push(entry.compacted()),
            Some(lock) => {
                // A file that the transaction loaded may hold an edit that the journal does not know.
                if self.context.places.is_folder() {
                    self.declare_edits(lock)?;
                }
                let size = self.record_commit(lock, entry)?;
                self.context.schedule.note_write(size);
            }
        }
        self.count_unsaved();
        Ok(())
    }

    #[inline]
    fn count_unsaved(&self) {
        self.context
            .status
            .unsaved
            .store(self.recorded.unsaved().len() + self.local.len(), Relaxed);
    }

    fn publish_status(&self) {
        self.count_unsaved();
        let problem = self.files.values().find_map(|file| file.health().problem().cloned());
        self.context.status.troubles.lock().file = problem;
    }
}
