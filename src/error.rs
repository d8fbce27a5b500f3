//! The crate's one error type.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A result whose error is [`Error`].
///
/// ```
/// use rilldb::{Database, json};
///
/// fn open_todos(db: &Database) -> rilldb::Result<usize> {
///     db.collection("todos").find(json!({"done": false})).count()
/// }
/// assert_eq!(open_todos(&Database::memory())?, 0);
/// # Ok::<(), rilldb::Error>(())
/// ```
pub type Result<T> = std::result::Result<T, Error>;

type Source = Box<dyn std::error::Error + Send + Sync>;

/// What went wrong, where, and why. Branch on [`kind`](Error::kind); show the text to people.
///
/// ```
/// use rilldb::{Database, ErrorKind, json};
///
/// let todos = Database::memory().collection("todos");
/// let error = todos.find(json!({"age": {"$gtt": 3}})).all().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::InvalidQuery);
/// assert!(error.to_string().contains("$gtt"));
/// ```
#[derive(Clone)]
pub struct Error(Arc<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    location: Option<Location>,
    source: Option<Arc<Source>>,
    violations: Vec<Violation>,
}

/// One broken rule of a model; see [`Error::violations`].
///
/// ```
/// use rilldb::{Model, Options, json};
///
/// # rilldb::block_on(async {
/// let model = Model::new().check("age", |age| age.as_u64().map(drop).ok_or("is no age".into()));
/// let users = Options::new().model("users", model).memory().await?.collection("users");
/// let error = users.insert(json!({"age": -1})).await.unwrap_err();
/// let violation = &error.violations()[0];
/// assert_eq!((violation.path(), violation.message()), ("age", "is no age"));
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    path: String,
    message: String,
}

impl Violation {
    pub(crate) fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), message: message.into() }
    }

    /// The field's dotted path; empty for a rule about the whole document.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// What is wrong with it.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_empty() {
            write!(f, "`{}`: ", self.path)?;
        }
        f.write_str(&self.message)
    }
}

/// The class of an [`Error`].
///
/// ```
/// use rilldb::{Database, ErrorKind, json};
///
/// # rilldb::block_on(async {
/// let users = Database::memory().collection("users");
/// users.insert(json!({"id": "ann"})).await?;
/// let error = users.insert(json!({"id": "ann"})).await.unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Duplicate);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A filter, update, sort, projection, index, path or option is malformed.
    InvalidQuery,
    /// A value cannot be stored, or an update cannot be applied to a document.
    InvalidDocument,
    /// A stored document does not fit the Rust type that was asked for.
    TypeMismatch,
    /// An id, a collection name or the key of a unique index is taken.
    Duplicate,
    /// A document breaks a schema or a reference.
    Validation,
    /// The document, collection, index or file that was named does not exist.
    NotFound,
    /// Somebody else changed the same data first. Nothing was written.
    Conflict,
    /// The file is not in a form that can be read. It was left as it is.
    InvalidFile,
    /// The key or passphrase is missing or wrong, or the encrypted data was altered.
    Encrypted,
    /// The operating system refused an operation.
    Io,
    /// The database was opened read-only.
    ReadOnly,
    /// The database was closed.
    Closed,
    /// A limit on size or nesting was exceeded.
    Limit,
    /// The call was made from inside a transaction or a closure, where it would wait for itself.
    Reentrant,
    /// The collection lives on a network and must be loaded first.
    NotLoaded,
    /// The storage or the file's layout cannot do this.
    Unsupported,
    /// The write was not attempted, because a commit hook or the queue of writes is too far behind.
    Busy,
    /// The storage cannot be reached. Nothing was written.
    Unavailable,
    /// The write may or may not have been stored.
    OutcomeUnknown,
    /// The application's own error; see [`Error::custom`].
    Custom,
    /// A query used up the time of its [`Budget`](crate::Budget). Nothing was written.
    OverBudget,
    /// A query's [`Budget`](crate::Budget) was cancelled. Nothing was written.
    Cancelled,
}

/// A place in a file.
///
/// ```
/// use rilldb::Database;
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// std::fs::write(&path, "[\n  {\"id\": oops}\n]")?;
/// let error = Database::open(&path).await.unwrap_err();
/// let at = error.location().unwrap();
/// assert_eq!((at.line(), at.column()), (2, 10));
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    path: PathBuf,
    line: usize,
    column: usize,
}

impl Location {
    pub(crate) fn new(path: impl Into<PathBuf>, line: usize, column: usize) -> Self {
        Self { path: path.into(), line, column }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The column in characters, counted from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.path.display(), self.line, self.column)
    }
}

impl Error {
    /// An error of the given kind, for a custom storage or codec to return.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::with_message(kind, message.into())
    }

    #[cold]
    fn with_message(kind: ErrorKind, message: String) -> Self {
        Self(Arc::new(Details {
            kind,
            message,
            location: None,
            source: None,
            violations: Vec::new(),
        }))
    }

    /// Carries an application's own error out of a transaction or a hook.
    /// [`downcast_ref`](Error::downcast_ref) gets it back.
    ///
    /// ```
    /// # use rilldb::{Database, Error};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// let error = db.transaction(|_| "many".parse::<u32>().map_err(Error::custom)).await.unwrap_err();
    /// assert!(error.downcast_ref::<std::num::ParseIntError>().is_some());
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn custom(error: impl Into<Source>) -> Self {
        let source = error.into();
        Self::new(ErrorKind::Custom, source.to_string()).caused_by(source)
    }

    /// The class of the error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The place in a file that the error is about, if there is one.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// The underlying error, if it is an `E`: what was given to [`custom`](Error::custom), or the
    /// [`std::io::Error`] behind [`ErrorKind::Io`].
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        self.0.source.as_ref()?.downcast_ref()
    }

    /// Every rule that the document broke, for [`ErrorKind::Validation`]: what a form would show.
    pub fn violations(&self) -> &[Violation] {
        &self.0.violations
    }

    pub(crate) fn unless_empty(violations: Vec<Violation>) -> Result<()> {
        if violations.is_empty() {
            return Ok(());
        }
        let mut error = Self::new(
            ErrorKind::Validation,
            violations.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "),
        );
        Arc::make_mut(&mut error.0).violations = violations;
        Err(error)
    }

    pub(crate) fn query(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidQuery, message)
    }

    pub(crate) fn document(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidDocument, message)
    }

    /// `doing` completes "cannot …", as in "read" or "create the journal".
    pub(crate) fn io(doing: &str, path: &Path, error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("{}: cannot {doing}: {error}", path.display()))
            .caused_by(error)
    }

    pub(crate) fn caused_by(mut self, source: impl Into<Source>) -> Self {
        Arc::make_mut(&mut self.0).source = Some(Arc::new(source.into()));
        self
    }

    pub(crate) fn at(mut self, location: Location) -> Self {
        Arc::make_mut(&mut self.0).location = Some(location);
        self
    }

    /// Puts `context: ` before the message.
    pub(crate) fn within(self, context: impl fmt::Display) -> Self {
        self.with_context(&context)
    }

    #[cold]
    fn with_context(mut self, context: &dyn fmt::Display) -> Self {
        let details = Arc::make_mut(&mut self.0);
        details.message = format!("{context}: {}", details.message);
        self
    }

    pub(crate) fn followed_by(mut self, remark: &str) -> Self {
        Arc::make_mut(&mut self.0).message.push_str(remark);
        self
    }

    pub(crate) fn into_kind(mut self, kind: ErrorKind) -> Self {
        Arc::make_mut(&mut self.0).kind = kind;
        self
    }

    /// The text without the location.
    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }
}

/// The error that stands for a panic in a user's closure.
pub(crate) fn panic_error(panic: &(dyn Any + Send)) -> Error {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    let text = panic.downcast_ref::<&str>().copied().or(owned);
    Error::new(ErrorKind::Custom, format!("a closure panicked: {}", text.unwrap_or("no message")))
}

/// Turns a panic, which can only be a user's closure's, into an error.
#[inline]
pub(crate) fn catch_panic<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(panic_error(&*panic)))
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = &self.0.location {
            write!(f, "{location}: ")?;
        }
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.0.kind)
    }
}

impl std::error::Error for Error {
    /// The text already holds the underlying error's, so the chain goes on from that one's source.
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_ref()?.source()
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, error.to_string()).caused_by(error)
    }
}
