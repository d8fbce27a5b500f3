//! The databases that are shared, and the lines that pages have open to them.

use std::collections::HashMap;
use std::fmt;
use std::io::{Write, stderr};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rilldb::{Database, Endpoint, ErrorKind, block_on};

use crate::census::Census;
use crate::line::{ENDED, Line};

const MAX_LINES_EACH: usize = 64;
/// How long quitting waits for requests that have arrived. The save itself has no limit.
const QUIT_PATIENCE: Duration = Duration::from_secs(5);

/// The most that a window may do with a database. Its capabilities must allow that too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    /// It cannot connect, or learn that the database exists.
    None,
    /// It may query and subscribe.
    Read,
    /// It may also write and save.
    Write,
}

/// The plugin's state, from [`RilldbExt::rilldb`](crate::RilldbExt::rilldb). Clones share it.
#[derive(Clone)]
pub struct Rilldb {
    state: Arc<Mutex<State>>,
    census: Arc<Census>,
}

#[derive(Default)]
struct State {
    databases: HashMap<String, Arc<Shared>>,
    lines: Vec<OpenLine>,
}

/// The endpoints outlive the lines, since they know which queued writes have been applied.
struct Shared {
    db: Database,
    reading: Endpoint,
    writing: Endpoint,
    access: Box<dyn Fn(&str) -> Access + Send + Sync>,
}

/// The labels of the page that opened a line. No other page can use it.
pub(crate) struct Owner {
    pub window: String,
    pub webview: String,
}

struct OpenLine {
    owner: Owner,
    /// The page's name for it.
    name: String,
    database: String,
    line: Arc<Line>,
}

impl OpenLine {
    fn is(&self, webview: &str, name: &str) -> bool {
        self.owner.webview == webview && self.name == name
    }
}

impl State {
    fn end_lines(&mut self, should_end: impl Fn(&OpenLine) -> bool) {
        for open in self.lines.extract_if(.., |open| should_end(open)) {
            open.line.end();
        }
    }

    fn withdraw(&mut self, name: &str) -> Option<Arc<Shared>> {
        self.end_lines(|open| open.database == name);
        self.databases.remove(name)
    }
}

impl Rilldb {
    pub(crate) fn new() -> Self {
        Self { state: Arc::default(), census: Arc::default() }
    }

    /// Lets pages connect to `db` by `name`, and saves it when the app quits.
    ///
    /// `access` is asked, on the main thread, each time that a page connects. It gets the label of
    /// the window, or of the webview if the window has several.
    ///
    /// A database that had this name is [withdrawn](Self::withdraw), and its pages connect again.
    /// That is also how to change the access of pages that are connected.
    pub fn share(
        &self,
        name: &str,
        db: Database,
        access: impl Fn(&str) -> Access + Send + Sync + 'static,
    ) {
        let mut state = self.state.lock();
        let (reading, writing) = match state.databases.get(name) {
            // They know which queued writes have been applied.
            Some(old) if old.db.run_id() == db.run_id() => {
                (old.reading.clone(), old.writing.clone())
            }
            _ => (Endpoint::read_only(db.clone()), Endpoint::new(db.clone())),
        };
        let shared = Shared { db, reading, writing, access: Box::new(access) };
        let replaced = state.withdraw(name);
        state.databases.insert(name.to_owned(), Arc::new(shared));
        // Dropping the last handle of a database saves it, which other pages need not wait for.
        drop(state);
        drop(replaced);
    }

    /// Disconnects every page from a database, and gives it back. Quitting no longer saves it, so
    /// [`close`](Database::close) it.
    pub fn withdraw(&self, name: &str) -> Option<Database> {
        let shared = self.state.lock().withdraw(name)?;
        Some(shared.db.clone())
    }

    /// How many connections pages have, over all databases. One counts until its subscriptions
    /// have ended.
    pub fn connections(&self) -> usize {
        self.census.count()
    }

    pub(crate) fn open(
        &self,
        owner: Owner,
        name: String,
        database: String,
        permitted: Access,
    ) -> Result<(), String> {
        let webview = &owner.webview;
        let refusal = || format!("no database named `{database}` is shared with `{webview}`");
        let shared = self.state.lock().databases.get(&database).cloned().ok_or_else(refusal)?;
        // The app's code runs without the lock, so the database may be withdrawn meanwhile.
        let endpoint = match (shared.access)(webview).min(permitted) {
            Access::None => return Err(refusal()),
            Access::Read => &shared.reading,
            Access::Write => &shared.writing,
        };
        let mut state = self.state.lock();
        if !state.databases.get(&database).is_some_and(|now| Arc::ptr_eq(now, &shared)) {
            return Err(refusal());
        }
        if state.lines.iter().any(|open| open.is(webview, &name)) {
            // Tauri has repeated the call.
            return Ok(());
        }
        let held = state.lines.iter().filter(|open| open.owner.webview == *webview).count();
        if held >= MAX_LINES_EACH {
            return Err(format!("`{webview}` is at its limit of {MAX_LINES_EACH} connections"));
        }
        let line = Arc::new(Line::new(endpoint, self.census.add()));
        state.lines.push(OpenLine { owner, name, database, line });
        Ok(())
    }

    pub(crate) fn line(&self, webview: &str, name: &str) -> Result<Arc<Line>, String> {
        let state = self.state.lock();
        let open = state.lines.iter().find(|open| open.is(webview, name)).ok_or(ENDED)?;
        Ok(Arc::clone(&open.line))
    }

    pub(crate) fn close(&self, webview: &str, name: &str) {
        self.state.lock().end_lines(|open| open.is(webview, name));
    }

    pub(crate) fn end_lines(&self, is_gone: impl Fn(&Owner) -> bool) {
        self.state.lock().end_lines(|open| is_gone(&open.owner));
    }

    /// Saves and does not close, since the databases are the app's.
    pub(crate) fn quit(&self) {
        let databases = std::mem::take(&mut self.state.lock().databases);
        self.end_lines(|_| true);
        let busy = self.census.wait_for_zero(QUIT_PATIENCE);
        if busy > 0 {
            report(&format!("quitting with unfinished requests on {busy} of the connections"));
        }
        for (name, shared) in databases {
            if let Err(error) = block_on(shared.db.save())
                && !matches!(error.kind(), ErrorKind::Closed | ErrorKind::ReadOnly)
            {
                report(&format!("`{name}` was not saved on quitting: {error}"));
            }
        }
    }
}

/// No window is left to show it, and the app may have no logger.
fn report(failure: &str) {
    log::error!("rilldb: {failure}");
    _ = writeln!(stderr(), "rilldb: {failure}");
}

impl fmt::Debug for Rilldb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rilldb").field("connections", &self.connections()).finish_non_exhaustive()
    }
}
