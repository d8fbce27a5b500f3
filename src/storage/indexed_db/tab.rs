//! One tab's side of a database: it follows the others' commits, and takes turns to add its own.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use super::channel::Channel;
use super::connection::Connection;
use super::lock::TabLock;
use super::log::{Log, Replica};
use super::record::Record;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::runtime;
use crate::storage::backend::{Host, Label, refuse_single_value};
use crate::storage::{Durability, Status, Watch};
use crate::tables::{Contents, Draft, State};

/// A tab may die between its commit and its message.
const LOOK_EVERY: Duration = Duration::from_secs(2);

pub(super) struct Tab {
    name: String,
    connection: Connection,
    channel: Channel,
    /// Whoever holds it has the engine's state at the log's position, and alone moves them on.
    log: Mutex<Log>,
    /// `None` before the start and after the stop.
    host: RefCell<Option<Weak<dyn Host>>>,
    status: RefCell<Status>,
    /// Whether a commit is stored and not yet published.
    has_appended: Cell<bool>,
}

/// The right to add the next commit, on top of the engine's present state.
pub(crate) struct Writer<'t> {
    tab: &'t Tab,
    log: MutexGuard<'t, Log>,
    lock: Option<TabLock>,
}

impl Tab {
    /// Connects, and fills `contents` with what is stored.
    pub async fn open(name: &str, durability: Durability, contents: &mut Contents) -> Result<Self> {
        let connection = Connection::open(name, durability).await?;
        let mut log = Log::default();
        log.catch_up(&connection, contents).await?;
        Ok(Self {
            name: name.to_owned(),
            connection,
            channel: Channel::new(&shared_name(name)),
            log: Mutex::new(log),
            host: RefCell::default(),
            status: RefCell::default(),
            has_appended: Cell::new(false),
        })
    }

    pub fn is_new(&mut self) -> bool {
        self.log.get_mut().is_empty()
    }

    pub fn start(self: &Rc<Self>, host: Weak<dyn Host>, watch: Watch) {
        self.host.replace(Some(host));
        let interval = match watch {
            Watch::Off => return,
            Watch::Poll(interval) => interval,
            Watch::Events => {
                self.channel.listen();
                LOOK_EVERY
            }
        };
        let tab = Rc::clone(self);
        runtime::drive(async move {
            while tab.host().is_ok() {
                tab.channel.wait(interval).await;
                // A failure has gone out as a notice.
                let _ = tab.catch_up().await;
            }
        });
    }

    pub fn stop(&self) {
        self.host.take();
        self.channel.close();
        self.connection.close();
    }

    pub fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    pub fn take_appended(&self) -> bool {
        self.has_appended.take()
    }

    pub async fn writer(&self) -> Result<Writer<'_>> {
        let lock = TabLock::acquire(&shared_name(&self.name)).await;
        Ok(Writer { tab: self, log: self.catch_up().await?, lock })
    }

    /// Publishes the commits that we lack.
    pub async fn catch_up(&self) -> Result<MutexGuard<'_, Log>> {
        let mut log = self.log.lock().await;
        let outcome = log.catch_up(&self.connection, &mut &*self).await;
        let outcome = outcome.map_err(|error| self.failed_to("read", error));
        let host = self.host()?;
        let problem = outcome.clone().err();
        let earlier = std::mem::replace(&mut self.status.borrow_mut().problem, problem.clone());
        match (problem, earlier) {
            (None, Some(_)) => {
                host.notify(Notice::new(NoticeKind::Recovered, "IndexedDB can be read again"));
            }
            (Some(error), None) if error.kind() == ErrorKind::InvalidFile => {
                host.notify(Notice::from_error(NoticeKind::InvalidFile, error));
            }
            (Some(error), None) => host.notify(Notice::from_error(NoticeKind::Unavailable, error)),
            _ => {}
        }
        outcome.map(|()| log)
    }

    pub async fn compact(&self) -> Result<()> {
        let mut log = self.catch_up().await?;
        let state = self.host()?.snapshot();
        self.note_compaction(log.compact(&self.connection, &state).await)
    }

    fn note_compaction(&self, outcome: Result<()>) -> Result<()> {
        let outcome = outcome.map_err(|error| self.failed_to("compact", error));
        self.status.borrow_mut().last_error = outcome.clone().err();
        outcome
    }

    fn host(&self) -> Result<Arc<dyn Host>> {
        let host = self.host.borrow().as_ref().and_then(Weak::upgrade);
        host.ok_or_else(|| Error::new(ErrorKind::Closed, "the database is closed"))
    }

    fn failed_to(&self, doing: &str, error: Error) -> Error {
        error.within(format_args!("cannot {doing} the IndexedDB database `{}`", self.name))
    }
}

impl Replica for &Tab {
    fn contents(&self) -> Result<Contents> {
        Ok(self.host()?.snapshot().contents())
    }

    fn apply(&mut self, record: &Record) -> Result<usize> {
        self.host()?.with_write_lock(|guard| {
            let state = guard.state();
            let mut contents = state.contents();
            let replaced = record.apply(&mut contents);
            let draft = Draft::replacing(&state, &contents, &record.renamed);
            guard.publish(draft, record.label.clone());
            Ok(replaced)
        })
    }
}

impl Writer<'_> {
    /// Stores a draft. The caller must publish it before it next waits.
    pub async fn append(&mut self, before: &State, draft: &Draft, label: &Label) -> Result<()> {
        let tab = self.tab;
        refuse_single_value(draft)?;
        let appended = self.log.append(&tab.connection, before, draft, label).await;
        appended.map_err(|error| tab.failed_to("write to", error))?;
        tab.has_appended.set(true);
        tab.channel.announce();
        Ok(())
    }

    /// Lets the next tab write, and shortens the log if that is due.
    pub async fn finish(self) {
        let Self { tab, mut log, lock } = self;
        drop(lock);
        let Ok(host) = tab.host() else { return };
        let state = host.snapshot();
        if log.is_wasteful(&state)
            && let Err(error) = tab.note_compaction(log.shorten(&tab.connection, &state).await)
        {
            host.notify(Notice::from_error(NoticeKind::SaveFailed, error));
        }
    }
}

/// What the lock and the channel are called, among those of the whole site.
fn shared_name(name: &str) -> String {
    format!("rilldb:{name}")
}
