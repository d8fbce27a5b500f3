//! A database in the browser's IndexedDB: a snapshot and a log of commits, which all tabs share.
//!
//! IndexedDB must be awaited, and a [`Backend`]'s methods cannot do that. So the engine stores a
//! write through a [`Writer`] first, and then takes the usual road, where nothing is left to do.

#![warn(dead_code, unused_imports)]

mod channel;
mod connection;
mod lock;
mod log;
mod record;
mod tab;
mod web;

use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use send_wrapper::SendWrapper;

pub(crate) use tab::Writer;

use super::backend::{Backend, Host, Label, MayWait, WriteGuard};
use super::{Durability, Settings, Status, write_plain};
use crate::commit::is_hidden;
use crate::error::{Error, ErrorKind, Result};
use crate::tables::{Contents, Draft, State};
use tab::Tab;

pub(crate) struct IndexedDb {
    /// JavaScript's objects belong to one thread, and a page has no other.
    tab: SendWrapper<Rc<Tab>>,
    settings: Settings,
    /// What was stored at the open, until the start.
    first_contents: Mutex<Contents>,
    is_new: bool,
    chore: Mutex<Option<Chore>>,
}

/// What a [`Backend`]'s method was asked for, and could not wait for.
enum Chore {
    Reload,
    Compact,
}

impl IndexedDb {
    pub async fn open(name: &str, settings: &Settings) -> Result<Arc<Self>> {
        settings.refuse_file_options("IndexedDB")?;
        settings.refuse_subsets()?;
        if settings.durability == Durability::Manual {
            let message = "`Durability::Manual` is for files, not for IndexedDB";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let within = |error: Error| {
            error.within(format_args!("cannot open the IndexedDB database `{name}`"))
        };
        let mut contents = Contents::new();
        let mut tab = Tab::open(name, settings.durability, &mut contents).await.map_err(within)?;
        conform(&mut contents, settings).map_err(within)?;
        Ok(Arc::new(Self {
            is_new: tab.is_new(),
            tab: SendWrapper::new(Rc::new(tab)),
            settings: settings.clone(),
            first_contents: Mutex::new(contents),
            chore: Mutex::default(),
        }))
    }

    /// Waits for the other tabs' writes, and publishes them.
    pub async fn writer(&self) -> Result<Writer<'_>> {
        self.tab.writer().await
    }

    /// Does what [`Backend::reload`] or [`Backend::compact`] was just asked for.
    pub async fn do_chore(&self) -> Result<()> {
        let chore = self.chore.lock().take();
        match chore {
            Some(Chore::Reload) => self.tab.catch_up().await.map(drop),
            Some(Chore::Compact) => self.tab.compact().await,
            None => Ok(()),
        }
    }
}

/// Checks what is stored against the options.
fn conform(contents: &mut Contents, settings: &Settings) -> Result<()> {
    for (name, rows) in contents.iter_mut().filter(|(name, _)| !is_hidden(name)) {
        let sizes = rows.docs().try_for_each(|doc| doc.check_size(settings.max_document));
        sizes.map_err(|error| error.within(format_args!("collection `{name}`")))?;
        let Some(wanted) = settings.id_field_of(name) else { continue };
        if rows.id_field != wanted && !rows.is_empty() {
            let stored = &rows.id_field;
            let message = format!(
                "collection `{name}` has its ids in `{stored}`, not in `{wanted}`; to change that, copy it to a new collection"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        rows.id_field = wanted.into();
    }
    Ok(())
}

impl Backend for IndexedDb {
    fn start(self: Arc<Self>, host: Weak<dyn Host>, guard: &mut dyn WriteGuard) -> Result<()> {
        guard.seed(std::mem::take(&mut self.first_contents.lock()));
        self.tab.start(host, self.settings.watch);
        Ok(())
    }

    fn begin(&self, _: &mut dyn WriteGuard, may_wait: MayWait) -> Result<bool> {
        Ok(may_wait == MayWait::Yes)
    }

    fn append(&self, _: &State, _: &Draft, _: &Label) -> Result<()> {
        if self.tab.take_appended() {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Unsupported, "a write to IndexedDB must be awaited"))
    }

    fn end(&self) {}

    /// Each write is stored before it returns.
    fn save(&self, _: &dyn Host) -> Result<()> {
        Ok(())
    }

    fn reload(&self, _: &dyn Host) -> Result<()> {
        *self.chore.lock() = Some(Chore::Reload);
        Ok(())
    }

    fn compact(&self, _: &dyn Host) -> Result<()> {
        if self.settings.read_only {
            return Err(Error::new(ErrorKind::ReadOnly, "the database was opened read-only"));
        }
        *self.chore.lock() = Some(Chore::Compact);
        Ok(())
    }

    fn backup(&self, contents: &Contents, to: Option<&Path>, _: &str) -> Result<()> {
        to.map_or(Ok(()), |path| write_plain(contents, path, &self.settings))
    }

    fn stop(&self) {
        self.tab.stop();
    }

    fn status(&self) -> Status {
        self.tab.status()
    }

    fn is_new(&self) -> bool {
        self.is_new
    }

    fn as_indexed_db(&self) -> Option<&IndexedDb> {
        Some(self)
    }
}
