//! The seam for consumers: a storage that can tell what happened after a place that it remembers.
//!
//! Invariant: from one place, reading gives the same steps under the same ids, or else a net
//! difference under an id of its own. A step is on the disk before anybody is given it.

mod rows;

use std::sync::Arc;

pub(super) use rows::{Sides, related};

use crate::commit::{Commit, Name};
use crate::error::{Error, Result};

const MAX_NAME: usize = 50;

/// Every method may block.
pub(crate) trait Feeds {
    /// Holds the name, which starts at the present if it is new. Without a name, nothing lasts.
    /// `None` while somebody else holds it.
    fn take(&self, name: Option<&str>) -> Result<Option<Taken>>;

    fn list(&self) -> Result<Vec<ConsumerStatus>>;

    /// Gives whether it existed.
    fn remove(&self, name: &str) -> Result<bool>;
}

/// The name is free again when both halves are dropped.
pub(crate) struct Taken {
    pub reader: Box<dyn FeedReader>,
    pub bookmark: Arc<dyn Bookmark>,
    /// The id of the last step that was acknowledged whole, or of the start.
    pub position: String,
    /// The last event that was acknowledged of the step after that.
    pub event: Option<String>,
    pub is_new: bool,
}

pub(crate) trait FeedReader: Send {
    /// Some of the next steps; none only if there are none. After an error it may be called again.
    /// With a `focus`, they tell of all changes to the rows of that name, wherever those lie.
    fn read(&mut self, focus: Option<&Name>) -> Result<Steps>;
}

pub(crate) trait Bookmark: Send + Sync {
    /// All up to the place is done with, and so is the next step up to this event.
    fn set(&self, place: &Place, event: Option<&str>) -> Result<()>;

    /// How many bytes of history are kept for it.
    fn set_limit(&self, _bytes: u64) -> Result<()> {
        Ok(())
    }

    /// Whether `set` goes over a network. If not, it takes microseconds.
    fn is_remote(&self) -> bool {
        false
    }
}

pub(crate) struct Steps {
    pub steps: Vec<Step>,
    /// Whether all that was waiting has now been read.
    pub is_caught_up: bool,
    /// Whether reading again at once would find little or nothing.
    pub is_all: bool,
}

pub(crate) struct Step {
    /// No other step of the database has it.
    pub id: String,
    /// Its changes are grouped by collection, and none is a mere move.
    pub commit: Commit,
    pub fidelity: Fidelity,
    pub from: Place,
    pub to: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fidelity {
    Exact,
    /// It stands for history that was not kept.
    Net,
}

/// A place between two steps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// After a record of the journal, which follows the consumer's snapshot of this serial.
    Record { snapshot: u64, number: u64, checksum: u64 },
    /// After a resume token.
    #[cfg_attr(not(feature = "mongodb"), allow(dead_code))]
    Token(Arc<str>),
}

pub(crate) fn check_consumer_name(name: &str) -> Result<()> {
    if name.is_empty() || name.len() > MAX_NAME || name.contains(char::is_control) {
        return Err(Error::query(format!(
            "a consumer's name takes 1 to {MAX_NAME} bytes and no control characters, unlike {:.80}",
            format!("{name:?}")
        )));
    }
    Ok(())
}

/// How a consumer stands; see [`Database::consumers`](crate::Database::consumers).
///
/// ```
/// use rilldb::{Database, json};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("db.json");
/// # rilldb::block_on(async {
/// let db = Database::open(&path).await?;
/// drop(db.consumer("mailer").await?);
/// db.collection("orders").insert(json!({"id": 7})).await?;
/// let mailer = &db.consumers().await?[0];
/// assert_eq!((mailer.name(), mailer.behind()), ("mailer", Some(1)));
/// # Ok::<(), rilldb::Error>(()) })?;
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConsumerStatus {
    pub(crate) name: String,
    pub(crate) is_held: bool,
    pub(crate) behind: Option<u64>,
}

impl ConsumerStatus {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether a running process holds the name.
    pub fn is_held(&self) -> bool {
        self.is_held
    }

    /// How many commits it has yet to acknowledge, whether or not it would narrow them away. It is
    /// `None` if they are no longer all kept.
    pub fn behind(&self) -> Option<u64> {
        self.behind
    }
}
