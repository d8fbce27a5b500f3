//! How the stored data stands.

use crate::error::Error;

/// Whether the file holds every commit, and what is wrong if anything is.
///
/// ```
/// let db = rilldb::Database::memory();
/// assert!(db.status().is_saved() && db.status().problem().is_none());
/// ```
#[derive(Clone, Debug, Default)]
pub struct Status {
    pub(crate) unsaved: usize,
    pub(crate) problem: Option<Error>,
    pub(crate) last_error: Option<Error>,
}

impl Status {
    /// Whether no commit is waiting for a save.
    pub fn is_saved(&self) -> bool {
        self.unsaved == 0
    }

    /// How many commits, of any process, are not in the file yet.
    pub fn unsaved(&self) -> usize {
        self.unsaved
    }

    /// Why the file is invalid, empty or missing, or the server out of reach. Queries serve the
    /// last good state meanwhile.
    pub fn problem(&self) -> Option<&Error> {
        self.problem.as_ref()
    }

    /// Why the latest save failed; `None` again once one succeeds.
    pub fn last_error(&self) -> Option<&Error> {
        self.last_error.as_ref()
    }
}
