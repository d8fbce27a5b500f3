//! Finding the rows in a folder whose files another store has wrapped.

use super::Engine;
use super::places::value_of;
use crate::commit::Name;
use crate::conventions::Owner;
use crate::query::Node;
use crate::storage::{DataFiles, MayWait};
use crate::tables::Coverage;
use crate::tables::nested::name_of;

impl Engine {
    /// `None` unless the data is in files.
    #[inline]
    pub(in crate::database) fn data_files(&self) -> Option<&dyn DataFiles> {
        self.backend.as_ref()?.data_files()
    }

    /// For PocketDB's `users.db`, `users` stands for `/users/items`. Only a file that starts as
    /// such a one does is loaded to find out.
    #[inline]
    pub(super) fn rows_in_wrapping(&self, name: &str) -> Option<Name> {
        let files = self.lazy().and(self.data_files())?;
        let mut state = self.snapshot();
        // A model belongs to the name, and would not apply under another.
        let is_declared =
            self.model(name).is_some() || self.config.settings.splits.contains_key(name);
        if state.collection(name).is_some() || name.starts_with('/') || is_declared {
            return None;
        }
        if matches!(state.table(name).coverage, Coverage::Nothing)
            && files.may_be_wrapped(&name.into())
        {
            state = self.load(&name.into(), &Node::ALWAYS, MayWait::Yes).ok()?;
        }
        let key = Owner::key_of_rows(value_of(&state, name)?)?;
        Some(name_of(&[name.to_owned(), key.to_owned()]))
    }
}
