//! What files can tell that their rows do not.

use crate::commit::Name;
use crate::conventions::LogSigns;
use crate::document::Document;
use crate::error::Result;
use crate::notice::Notice;

/// A backend whose data is in files, which other programs may read too.
pub(crate) trait DataFiles {
    /// `None` unless the collection is a lines file that may be another store's.
    fn log_signs(&self, collection: &Name) -> Option<LogSigns>;

    /// The id field, and the id of the last row that any process removed, as far back as the journal goes.
    fn last_removed(&self, collection: &Name) -> Option<(Name, Document)>;

    /// Whether a folder's file, which need not be loaded, may have its rows in a store's wrapping.
    fn may_be_wrapped(&self, member: &Name) -> bool;

    /// The rows that a few of a folder's files start with, without loading them.
    fn first_rows(&self) -> Vec<(Name, Vec<Document>)>;

    /// Each thing in a folder that is not read, with the way to bring it in.
    fn left_out(&self) -> Result<Vec<Notice>>;
}
