//! The connection: the driver on a thread of its own, behind blocking calls.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use futures::TryStreamExt;
use mongodb::bson::{Document, RawDocument, Timestamp, doc};
use mongodb::error::ErrorKind as Cause;
use mongodb::options::ClientOptions;
use mongodb::{Client, Database};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;

use super::SERVER_VALUES;
use crate::error::{Error, ErrorKind, Result};

/// Long enough for an election, which by default starts ten seconds after the primary is lost.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(15);
/// A wait for a majority looks this often whether a close is waiting for it.
const WAIT_STEP_MILLIS: i32 = 1000;
/// MongoDB 6.0, the first whose change streams tell of new collections.
const WIRE_VERSION: i32 = 17;

/// The server's error codes that we act on.
pub(super) mod code {
    pub const NAMESPACE_NOT_FOUND: i32 = 26;
    pub const INDEX_NOT_FOUND: i32 = 27;
    pub const NAMESPACE_EXISTS: i32 = 48;
    pub const TIME_LIMIT: i32 = 50;
    pub const INDEX_OPTIONS_CONFLICT: i32 = 85;
    pub const WRITE_CONFLICT: i32 = 112;
    pub const SNAPSHOT_TOO_OLD: i32 = 239;
    pub const SNAPSHOT_UNAVAILABLE: i32 = 246;
    pub const STREAM_FATAL: i32 = 280;
    pub const HISTORY_LOST: i32 = 286;
}

/// Keeps the driver's thread running.
struct Runtime {
    handle: Handle,
    stop: Arc<Notify>,
}

impl Runtime {
    fn start() -> Result<Self> {
        let (stop, (send, receive)) = (Arc::new(Notify::new()), mpsc::channel());
        let stopped = Arc::clone(&stop);
        std::thread::Builder::new().name("rilldb-mongodb".to_owned()).spawn(move || {
            match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    let _ = send.send(Ok(runtime.handle().clone()));
                    runtime.block_on(stopped.notified());
                }
                Err(error) => drop(send.send(Err(error))),
            }
        })?;
        Ok(Self { handle: receive.recv().map_err(|_| closed())??, stop })
    }

    /// Unlike `block_on`, this also works on a thread of the application's runtime.
    fn run<R: Send + 'static>(&self, task: impl Future<Output = R> + Send + 'static) -> Result<R> {
        let (send, receive) = mpsc::channel();
        self.handle.spawn(async move { drop(send.send(task.await)) });
        receive.recv().map_err(|_| closed())
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.stop.notify_one();
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the database is closed")
}

pub(super) struct Link {
    pub db: Database,
    /// The URL without credentials and options, for messages.
    pub shown: String,
    /// How long to wait for a primary, or for a majority.
    pub patience: Duration,
    /// The change streams that are open on the server.
    pub cursors: Mutex<BTreeSet<i64>>,
    is_closing: AtomicBool,
    runtime: Runtime,
}

impl Link {
    pub fn connect(url: &str) -> Result<Self> {
        let (runtime, owned) = (Runtime::start()?, url.to_owned());
        let parsed = runtime.run(async move { ClientOptions::parse(owned).await })?;
        let mut options = parsed.map_err(|error| match url.contains('@') {
            // The driver quotes what it cannot parse, which may be part of the password.
            true => Error::query(
                "the MongoDB URL is invalid; check its options, and percent-encode any of `:/?#[]@%` in the user name and password",
            ),
            false => Error::query(format!("the MongoDB URL is invalid: {}", error.kind)),
        })?;
        let name = options.default_database.clone().filter(|name| !name.contains('@'));
        let name = name.ok_or_else(|| {
            Error::query("the MongoDB URL must name a database, as in mongodb://host/database")
        })?;
        let hosts: Vec<_> = options.hosts.iter().map(ToString::to_string).collect();
        let shown = format!("mongodb://{}/{name}", hosts.join(","));
        let patience = *options.server_selection_timeout.get_or_insert(DEFAULT_PATIENCE);
        options.app_name.get_or_insert_with(|| "rilldb".to_owned());
        // What is promised of reads and writes holds only on the primary, with our own concerns.
        (options.selection_criteria, options.read_concern, options.write_concern) =
            (None, None, None);
        let client = runtime.run(async move { Client::with_options(options) })?;
        let db = client.map_err(|error| translate(error).within(&shown))?.database(&name);
        let link = Self {
            db,
            shown,
            patience,
            cursors: Mutex::default(),
            is_closing: false.into(),
            runtime,
        };

        let hello = link.command(doc! {"hello": 1})?;
        let needed = if !hello.contains_key("setName") {
            "a replica set is needed, for transactions and change streams; one member is enough: start mongod with `--replSet rs0` and run `rs.initiate()`"
        } else if hello.get_i32("maxWireVersion").unwrap_or(0) < WIRE_VERSION {
            "MongoDB 6.0 or later is needed"
        } else {
            return Ok(link);
        };
        Err(Error::new(ErrorKind::Unsupported, needed).within(&link.shown))
    }

    pub fn run<R: Send + 'static, F: Future<Output = Result<R>> + Send + 'static>(
        &self,
        task: impl FnOnce(Database) -> F,
    ) -> Result<R> {
        self.runtime.run(task(self.db.clone()))?.map_err(|error| error.within(&self.shown))
    }

    pub fn command(&self, command: Document) -> Result<Document> {
        self.run(|db| async move { db.run_command(command).await.map_err(translate) })
    }

    /// Runs a command that gives a cursor, and converts each of its documents. They are left as
    /// bytes until then, so that one which is broken does not fail the others.
    pub fn read_all<T: Send + 'static>(
        &self,
        command: Document,
        convert: fn(&RawDocument) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.run(|db| async move {
            let mut batches = db.run_cursor_command(command).batch().await.map_err(translate)?;
            let mut all = Vec::new();
            while let Some(batch) = batches.try_next().await.map_err(translate)? {
                for raw in batch.doc_slices().map_err(translate)? {
                    let raw = raw.map_err(malformed)?.as_document();
                    all.push(convert(raw.ok_or_else(|| malformed("a result is no document"))?)?);
                }
            }
            Ok(all)
        })
    }

    pub fn patience_millis(&self) -> i32 {
        i32::try_from(self.patience.as_millis()).unwrap_or(i32::MAX)
    }

    /// Runs a command that changes the catalogue, and waits for a majority.
    pub fn alter(&self, command: Document) -> Result<()> {
        self.alter_in(self.db.clone(), command)
    }

    pub fn alter_in(&self, db: Database, mut command: Document) -> Result<()> {
        command.insert("writeConcern", doc! {"w": "majority", "wtimeout": self.patience_millis()});
        let unknown = |cause: &dyn std::fmt::Display| {
            let message = format!("{}: no majority confirmed the change: {cause}", self.shown);
            Error::new(ErrorKind::OutcomeUnknown, message)
        };
        match self.run(|_| async move { db.run_command(command).await.map_err(translate) }) {
            Ok(reply) => reply.get("writeConcernError").map_or(Ok(()), |cause| Err(unknown(cause))),
            Err(error) if error.kind() == ErrorKind::Unavailable && !found_no_server(&error) => {
                Err(error.into_kind(ErrorKind::OutcomeUnknown))
            }
            Err(error) => Err(error),
        }
    }

    /// The time of the primary's latest write, once a majority has it. A read as of that time
    /// would wait for this too, but a time limit on the read would also cut a large one short.
    pub fn confirmed_now(&self) -> Result<Timestamp> {
        let time =
            self.command(doc! {"ping": 1})?.get_timestamp("operationTime").map_err(malformed)?;
        let wait = doc! {
            "find": SERVER_VALUES, "filter": {"_id": {"$in": []}}, "maxTimeMS": WAIT_STEP_MILLIS,
            "readConcern": {"level": "majority", "afterClusterTime": time},
        };
        let began = Instant::now();
        loop {
            let Err(error) = self.command(wait.clone()) else { return Ok(time) };
            if code_of(&error) != Some(code::TIME_LIMIT) {
                return Err(error);
            }
            if began.elapsed() >= self.patience || self.is_closing.load(Relaxed) {
                return Err(error.followed_by(
                    "; no majority of the replica set has the latest write, as when too few members with data are up",
                ));
            }
        }
    }

    pub fn expect_close(&self) {
        self.is_closing.store(true, Relaxed);
    }

    /// Frees a change stream on the server, without waiting.
    pub fn abandon(&self, cursor: i64) {
        self.runtime.handle.spawn(kill_cursors(self.db.clone(), vec![cursor]));
    }

    /// Calls that are still waiting fail.
    pub fn close(&self) {
        let (db, cursors) =
            (self.db.clone(), Vec::from_iter(std::mem::take(&mut *self.cursors.lock())));
        let _ = self.runtime.run(kill_cursors(db, cursors));
        self.runtime.stop.notify_one();
    }
}

/// A courtesy, since the server would time them out.
async fn kill_cursors(db: Database, cursors: Vec<i64>) {
    let kill = db.run_command(doc! {"killCursors": "$cmd.aggregate", "cursors": cursors});
    drop(tokio::time::timeout(Duration::from_millis(250), kill.into_future()).await);
}

pub(super) fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("the server's reply is not as expected: {cause}"))
}

pub(super) fn kind_of(code: i32) -> ErrorKind {
    match code {
        11000 => ErrorKind::Duplicate,
        code::WRITE_CONFLICT => ErrorKind::Conflict,
        // DocumentValidationFailure
        121 => ErrorKind::Validation,
        // BadValue, InvalidNamespace
        2 | 73 => ErrorKind::InvalidQuery,
        // DollarPrefixedFieldName, InvalidIdField, CannotIndexParallelArrays
        52 | 53 | 171 => ErrorKind::InvalidDocument,
        // TransactionTooLarge, TransactionExceededLifetimeLimitSeconds, TransactionTooLargeForCache,
        // BSONObjectTooLarge
        257 | 290 | 388 | 10334 => ErrorKind::Limit,
        // OperationNotSupportedInTransaction, CommandNotSupportedOnView: capped, a time series or a view.
        263 | 166 => ErrorKind::Unsupported,
        code::TIME_LIMIT => ErrorKind::Unavailable,
        // The member is unreachable, shutting down or no longer the primary.
        6 | 7 | 89 | 91 | 189 | 9001 | 10107 | 11600 | 11602 | 13435 | 13436 => {
            ErrorKind::Unavailable
        }
        _ => ErrorKind::Io,
    }
}

pub(super) fn translate(error: mongodb::error::Error) -> Error {
    let (kind, message) = match &*error.kind {
        Cause::Command(cause) => {
            (kind_of(cause.code), format!("the server says: {}", cause.message))
        }
        Cause::ServerSelection { .. } => {
            (ErrorKind::Unavailable, "cannot reach a primary".to_owned())
        }
        cause @ (Cause::Io(_) | Cause::ConnectionPoolCleared { .. }) => {
            (ErrorKind::Unavailable, format!("the connection was lost: {cause}"))
        }
        cause => (ErrorKind::Io, cause.to_string()),
    };
    Error::new(kind, message).caused_by(error)
}

fn cause(error: &Error) -> Option<&mongodb::error::Error> {
    error.downcast_ref()
}

pub(super) fn code_of(error: &Error) -> Option<i32> {
    if let Cause::Command(cause) = &*cause(error)?.kind { Some(cause.code) } else { None }
}

pub(super) fn has_label(error: &Error, label: &str) -> bool {
    cause(error).is_some_and(|cause| cause.contains_label(label))
}

/// Whether the driver has already waited as long as it may.
pub(super) fn found_no_server(error: &Error) -> bool {
    cause(error).is_some_and(|cause| matches!(*cause.kind, Cause::ServerSelection { .. }))
}

/// Whether all the patience was spent, on a primary or on a majority.
pub(super) fn waited_in_vain(error: &Error) -> bool {
    found_no_server(error) || code_of(error) == Some(code::TIME_LIMIT)
}
