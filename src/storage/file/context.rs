//! What every part of the file room may use without the replica's mutex.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::hidden::HiddenFolder;
use super::locks::Locks;
use super::places::Places;
use super::schedule::Schedule;
use super::usage::Usage;
use crate::commit::Name;
use crate::error::{Error, Result};
use crate::storage::os::Disk;
use crate::storage::settings::{Durability, Settings};
use crate::storage::status::Status;

pub(super) struct Context {
    pub settings: Settings,
    pub places: Arc<Places>,
    /// Our name for a collection that is the whole file.
    pub stem: Name,
    pub hidden: Arc<HiddenFolder>,
    pub locks: Locks,
    pub schedule: Schedule,
    pub status: StatusBoard,
    pub open_writes: OpenWrites,
    pub usage: Usage,
    /// How many consumers this open database holds. They need all of a folder watched.
    pub consumers_held: AtomicUsize,
    /// Tells this open database from others, in the names of its files.
    pub instance: u32,
}

impl Context {
    pub fn new(path: &Path, settings: &Settings) -> Result<Self> {
        let places = Arc::new(Places::new(path, settings)?);
        let hidden = Arc::new(HiddenFolder::new(Arc::clone(&places), settings.disk.clone()));
        let stem = match places.is_folder() {
            true => Name::default(),
            false => places.single_file(settings).naming.name,
        };
        Ok(Self {
            settings: settings.clone(),
            places,
            stem,
            locks: Locks::new(Arc::clone(&hidden)),
            hidden,
            schedule: Schedule::new(settings.save_delay),
            status: StatusBoard::default(),
            open_writes: OpenWrites::default(),
            usage: Usage::default(),
            consumers_held: AtomicUsize::new(0),
            instance: uuid::Uuid::new_v4().as_fields().0,
        })
    }

    #[inline]
    pub fn disk(&self) -> &Disk {
        &self.settings.disk
    }

    #[inline]
    pub fn is_manual(&self) -> bool {
        self.settings.durability == Durability::Manual
    }

    pub fn has_consumer_held(&self) -> bool {
        self.consumers_held.load(Relaxed) > 0
    }

    pub fn saves_in_background(&self) -> bool {
        !self.settings.read_only && !self.is_manual()
    }
}

/// A copy of what `status` reports, since the replica's holder may be waiting for a lock.
#[derive(Default)]
pub(super) struct StatusBoard {
    pub unsaved: AtomicUsize,
    pub troubles: Mutex<Troubles>,
}

#[derive(Default)]
pub(super) struct Troubles {
    pub file: Option<Error>,
    pub journal: Option<Error>,
    pub save: Option<Error>,
}

impl StatusBoard {
    pub fn get(&self) -> Status {
        let troubles = self.troubles.lock();
        Status {
            unsaved: self.unsaved.load(Relaxed),
            problem: troubles.journal.clone().or(troubles.file.clone()),
            last_error: troubles.save.clone(),
        }
    }
}

/// The data files that events show to have been written to, and not closed since. Only Linux
/// tells, but it tells of programs that we cannot see otherwise.
#[derive(Default)]
pub(super) struct OpenWrites(Mutex<BTreeSet<OsString>>);

impl OpenWrites {
    pub fn note_write(&self, name: &OsStr) {
        self.0.lock().insert(name.to_owned());
    }

    pub fn note_close(&self, name: &OsStr) {
        self.0.lock().remove(name);
    }

    pub fn contains(&self, real: &Path) -> bool {
        real.file_name().is_some_and(|name| self.0.lock().contains(name))
    }
}
