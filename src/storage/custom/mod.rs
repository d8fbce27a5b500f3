//! Storage that an application implements.

mod adapter;
mod pending;
mod stored;

pub use adapter::Outside;
pub use pending::PendingCommit;
pub use stored::Stored;

pub(crate) use adapter::Adapter;

use crate::error::Result;

/// A place of your own to keep a database; see [`Options::open_storage`](crate::Options::open_storage).
///
/// The data is held in memory, and each commit is handed over before anybody can see it. The
/// methods are called one at a time, never on an executor's thread, so they may block; in a browser
/// they run on the page's. They must not use the database. Methods that are added later will have defaults.
///
/// ```
/// use rilldb::{Options, PendingCommit, Result, Storage, Stored, block_on, json};
///
/// struct Text(String);
///
/// impl Storage for Text {
///     fn load(&mut self) -> Result<Stored> {
///         Stored::from_json(&self.0)
///     }
///
///     fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()> {
///         self.0 = commit.to_json();
///         Ok(())
///     }
/// }
///
/// let db = block_on(Options::new().open_storage(Text(r#"{"todos": [{"id": 1}]}"#.into())))?;
/// block_on(db.collection("todos").insert(json!({"title": "Tidy"})))?;
/// assert_eq!(db.collection("todos").find(json!({})).count()?, 2);
/// # Ok::<(), rilldb::Error>(())
/// ```
pub trait Storage: Send + 'static {
    /// Everything that is stored: at open, on `reload()`, and after [`Outside::changed`].
    fn load(&mut self) -> Result<Stored>;

    /// Stores all of a commit or none of it. An error fails the write, and nobody sees it.
    ///
    /// If somebody else wrote first, return [`ErrorKind::Conflict`](crate::ErrorKind::Conflict):
    /// the data is loaded again, and a write other than a transaction is tried again on top of it.
    /// It is also loaded again after [`ErrorKind::OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown).
    fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()>;

    /// Called once, before the first `load`, unless watching is off. Keep the handle if others can
    /// change the data.
    fn watch(&mut self, outside: Outside) -> Result<()> {
        drop(outside);
        Ok(())
    }

    /// Makes what was stored durable: on `save()`, and at the end if anything was written. When the
    /// database closes, the storage is dropped.
    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}
