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

    /// The id field, and the last row that any process removed, as far back as the journal goes.
    fn last_removed(&self, collection: &Name) -> Option<(Name, Document)>;

    /// Each thing in a folder that is not read, with the way to bring it in.
    fn left_out(&self) -> Result<Vec<Notice>>;
}
