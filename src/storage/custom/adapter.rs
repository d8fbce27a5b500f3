//! A custom storage as a backend.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::{PendingCommit, Storage};
use crate::commit::Origin;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::runtime::Lane;
use crate::storage::backend::{Backend, Host, Label, MayWait, WriteGuard, refuse_single_value};
use crate::storage::{Settings, Status, Watch, write_plain};
use crate::tables::{Contents, Draft, State};

/// How a [`Storage`] tells its database of what others did. Its methods never block, may be called
/// from any thread, and do nothing once the database is closed.
///
/// ```
/// use rilldb::{Error, Options, Outside, PendingCommit, Result, Storage, Stored};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// /// A file that the application is told to read again.
/// struct Config(std::path::PathBuf, std::sync::mpsc::Sender<Outside>);
///
/// impl Storage for Config {
///     fn load(&mut self) -> Result<Stored> {
///         Stored::from_json(&std::fs::read_to_string(&self.0)?)
///     }
///     fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()> {
///         Ok(std::fs::write(&self.0, commit.to_json())?)
///     }
///     fn watch(&mut self, outside: Outside) -> Result<()> {
///         self.1.send(outside).map_err(Error::custom)
///     }
/// }
///
/// std::fs::write(&path, "{}")?;
/// let (send, outside) = std::sync::mpsc::channel();
/// let db = Options::new().open_storage(Config(path.clone(), send)).await?;
/// let mut changes = db.changes();
///
/// std::fs::write(&path, r#"{"hosts": [{"id": 1}]}"#)?;
/// outside.recv().unwrap().changed();
/// assert_eq!(changes.recv().await.unwrap().unwrap().changes()[0].collection(), "hosts");
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone)]
pub struct Outside {
    adapter: Weak<Adapter>,
    host: Weak<dyn Host>,
}

impl Outside {
    /// The stored data has changed. It is loaded again, before the next write at the latest, and
    /// the difference becomes a commit. If that fails, queries keep the last state, a notice says
    /// why, and writes fail until it loads.
    pub fn changed(&self) {
        if let Some(adapter) = self.adapter.upgrade() {
            adapter.reload_soon();
        }
    }

    /// Passes a notice to [`Database::notices`](crate::Database::notices).
    pub fn notify(&self, notice: Notice) {
        if let Some(host) = self.host.upgrade() {
            host.notify(notice.clone());
        }
    }

    fn reload(&self) {
        let Some(adapter) = self.adapter.upgrade() else { return };
        let Some(host) = self.host.upgrade() else { return };
        adapter.is_reload_queued.store(false, SeqCst);
        // A failure has gone out as a notice.
        let _ = host.with_write_lock(|guard| adapter.refresh(guard));
    }
}

impl fmt::Debug for Outside {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outside").finish_non_exhaustive()
    }
}

pub(crate) struct Adapter {
    /// `None` once the database is closed.
    storage: Mutex<Option<Box<dyn Storage>>>,
    settings: Settings,
    is_stale: AtomicBool,
    is_new: AtomicBool,
    has_written: AtomicBool,
    problem: Mutex<Option<Error>>,
    /// `None` unless outside changes are being followed.
    follower: Mutex<Option<Outside>>,
    is_reload_queued: AtomicBool,
    reloads: Lane,
}

impl Adapter {
    pub fn new(storage: Box<dyn Storage>, settings: &Settings) -> Result<Arc<Self>> {
        settings.refuse_file_options("a custom storage")?;
        settings.refuse_subsets()?;
        Ok(Arc::new(Self {
            storage: Mutex::new(Some(storage)),
            settings: settings.clone(),
            is_stale: AtomicBool::new(false),
            is_new: AtomicBool::new(false),
            has_written: AtomicBool::new(false),
            problem: Mutex::default(),
            follower: Mutex::default(),
            is_reload_queued: AtomicBool::new(false),
            reloads: Lane::default(),
        }))
    }

    fn reload_soon(&self) {
        self.is_stale.store(true, SeqCst);
        let Some(outside) = self.follower.lock().clone() else { return };
        if !self.is_reload_queued.swap(true, SeqCst) {
            self.reloads.push(move || outside.reload());
        }
    }

    fn call<R>(&self, method: impl FnOnce(&mut dyn Storage) -> Result<R>) -> Result<R> {
        let mut storage = self.storage.lock();
        let storage = (storage.as_deref_mut())
            .ok_or_else(|| Error::new(ErrorKind::Closed, "the database is closed"))?;
        catch_unwind(AssertUnwindSafe(|| method(storage))).unwrap_or_else(|_| {
            self.is_stale.store(true, SeqCst);
            Err(Error::new(ErrorKind::Custom, "the storage panicked"))
        })
    }

    fn load(&self, state: &State) -> Result<Contents> {
        self.call(|storage| storage.load())?.aligned(state, &self.settings)
    }

    fn refresh(&self, guard: &mut dyn WriteGuard) -> Result<()> {
        if !self.is_stale.swap(false, SeqCst) {
            return Ok(());
        }
        let state = guard.state();
        let outcome = self.load(&state).map(|contents| {
            guard.publish(Draft::replacing(&state, &contents, &[]), Label::of(Origin::Remote));
        });
        self.is_stale.fetch_or(outcome.is_err(), SeqCst);
        let earlier = std::mem::replace(&mut *self.problem.lock(), outcome.clone().err());
        match (&outcome, earlier) {
            (Ok(()), Some(_)) => {
                guard.notify(Notice::new(NoticeKind::Recovered, "the storage can be read again"));
            }
            (Err(error), None) if error.kind() == ErrorKind::InvalidFile => {
                guard.notify(Notice::from_error(NoticeKind::InvalidFile, error.clone()));
            }
            (Err(error), None) => {
                guard.notify(Notice::from_error(NoticeKind::Unavailable, error.clone()));
            }
            _ => {}
        }
        outcome
    }
}

impl Backend for Adapter {
    fn start(self: Arc<Self>, host: Weak<dyn Host>, guard: &mut dyn WriteGuard) -> Result<()> {
        if self.settings.watch != Watch::Off {
            let outside = Outside { adapter: Arc::downgrade(&self), host };
            *self.follower.lock() = Some(outside.clone());
            self.call(|storage| storage.watch(outside))?;
        }
        let contents = self.load(&guard.state())?;
        self.is_new.store(contents.is_empty(), SeqCst);
        guard.seed(contents);
        Ok(())
    }

    fn begin(&self, guard: &mut dyn WriteGuard, may_wait: MayWait) -> Result<bool> {
        if may_wait == MayWait::Yes { self.refresh(guard).map(|()| true) } else { Ok(false) }
    }

    fn append(&self, before: &State, draft: &Draft, label: &Label) -> Result<()> {
        refuse_single_value(draft)?;
        let stored = self.call(|storage| storage.store(&PendingCommit::new(before, draft, label)));
        match stored.as_ref().map_err(Error::kind) {
            Ok(()) => self.has_written.store(true, SeqCst),
            Err(ErrorKind::Conflict | ErrorKind::OutcomeUnknown) => self.reload_soon(),
            Err(_) => {}
        }
        stored
    }

    fn end(&self) {}

    fn save(&self, _: &dyn Host) -> Result<()> {
        self.call(|storage| storage.flush())
    }

    fn save_on_close(&self, host: &dyn Host) -> Result<()> {
        if self.has_written.load(SeqCst) { self.save(host) } else { Ok(()) }
    }

    fn reload(&self, host: &dyn Host) -> Result<()> {
        host.with_write_lock(|guard| {
            self.is_stale.store(true, SeqCst);
            self.refresh(guard)
        })
    }

    fn backup(&self, contents: &Contents, to: Option<&Path>, _: &str) -> Result<()> {
        to.map_or(Ok(()), |path| write_plain(contents, path, &self.settings))
    }

    fn stop(&self) {
        self.follower.lock().take();
        let storage = self.storage.lock().take();
        drop(storage);
    }

    fn status(&self) -> Status {
        Status { problem: self.problem.lock().clone(), ..Status::default() }
    }

    fn is_new(&self) -> bool {
        self.is_new.load(SeqCst)
    }
}
