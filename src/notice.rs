//! Things that happen in the background and that an application may want to show.

use std::fmt;

use crate::document::Id;
use crate::error::{Error, Location};

/// A report of something that no call returned: a reload, a typo in the file, a failed save.
///
/// Its text is fit to show to the person who edits the file.
///
/// ```
/// use rilldb::Database;
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// let mut notices = db.notices();
/// std::fs::write(&path, "{\n\"todos\": [oops]}")?;
/// assert!(db.reload().await.is_err());
/// let notice = notices.recv().await.unwrap();
/// assert_eq!(notice.location().map(|at| at.line()), Some(2));
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Notice {
    kind: NoticeKind,
    message: String,
    location: Option<Location>,
    document: Option<(String, Id)>,
    error: Option<Error>,
}

/// The class of a [`Notice`].
///
/// ```
/// use rilldb::{Database, NoticeKind, json};
///
/// # rilldb::block_on(async {
/// let db = Database::memory();
/// let mut notices = db.notices();
/// db.collection("todos").insert_many([json!({"id": 1}), json!({"id": 1})]).detach();
/// assert_eq!(notices.recv().await.unwrap().kind(), NoticeKind::WriteFailed);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoticeKind {
    /// An outside edit was read and changed something.
    Reloaded,
    /// The file is invalid, empty or missing. Queries keep the last good state.
    InvalidFile,
    /// The file or the server is usable again.
    Recovered,
    /// An outside edit and an unsaved write changed the same thing.
    Conflict,
    /// A background save failed and will be tried again.
    SaveFailed,
    /// The data was read, with something worth knowing: duplicate ids, a legacy encoding, a
    /// corrupt line, a rule that another process broke.
    Warning,
    /// A detached write, or an expiry, failed.
    WriteFailed,
    /// A subscription or a hook ended, or a hook returned an error.
    SubscriberFailed,
    /// The server cannot be reached. Queries keep the last state, and writes fail.
    Unavailable,
}

impl Notice {
    /// A notice of the given kind, for a custom storage to raise.
    pub fn new(kind: NoticeKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), location: None, document: None, error: None }
    }

    pub(crate) fn from_error(kind: NoticeKind, error: Error) -> Self {
        let location = error.location().cloned();
        Self { location, ..Self::new(kind, error.message()) }.with_error(error)
    }

    pub(crate) fn with_error(self, error: Error) -> Self {
        Self { error: Some(error), ..self }
    }

    pub(crate) fn at(self, location: Location) -> Self {
        Self { location: Some(location), ..self }
    }

    pub(crate) fn about(self, collection: &str, id: Id) -> Self {
        Self { document: Some((collection.to_owned(), id)), ..self }
    }

    /// The class of the notice.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }

    /// The place in the file, if the notice is about one.
    pub fn location(&self) -> Option<&Location> {
        self.location.as_ref()
    }

    /// The collection and id of the document, if the notice is about one.
    pub fn document(&self) -> Option<(&str, &Id)> {
        self.document.as_ref().map(|(collection, id)| (collection.as_str(), id))
    }

    /// The error behind the notice, if there is one.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = &self.location {
            write!(f, "{location}: ")?;
        }
        f.write_str(&self.message)
    }
}
