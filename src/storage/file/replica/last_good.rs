//! Keeping a copy of what a file holds, for the day that it is emptied, broken or edited under a patch.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Replica;
use crate::commit::Name;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::WriteGuard;
use crate::storage::file::data_file::{DataFile, Health};
use crate::storage::file::displaced;
use crate::storage::os;
use crate::tables::Rows;

/// A larger file is not copied merely because it was saved.
const MOST_AT_CLOSE: u64 = 16 << 20;

impl Replica {
    /// Until the file is mended, what it held may be only in our memory.
    pub(super) fn keep_last_good(&mut self, name: &Name) {
        let is_writer = self.is_writer();
        let Some(file) = self.files.get_mut(name).filter(|_| !self.context.settings.read_only)
        else {
            return;
        };
        let (source, version) = (Arc::clone(file.source()), Arc::clone(file.version()));
        // Whoever deletes a file that we have merely read expects no copy to appear.
        if (!is_writer && !os::exists(&source.path))
            || file.saved_contents().values().all(Rows::is_empty)
        {
            return;
        }
        if let Err(error) =
            displaced::keep_last_good(&self.context, &source, &version, file.saved_contents())
        {
            let error = error.within("cannot keep the file's last good contents");
            self.notices.extend([Notice::from_error(NoticeKind::Warning, error)]);
        }
    }

    /// For closing, which cannot wait to see whether a doubtful file is mended.
    pub fn keep_last_good_if_in_doubt(&mut self, write: &dyn WriteGuard) {
        let is_in_doubt = |file: &DataFile| match file.health() {
            Health::Good => {
                file.version().size > 0
                    && file.source().path.metadata().is_ok_and(|found| found.len() == 0)
            }
            Health::Suspect(_, problem) => problem.is_none(),
            Health::Broken(_) => false,
        };
        let names: Vec<Name> = self
            .files
            .iter()
            .filter(|(_, file)| is_in_doubt(file))
            .map(|(name, _)| name.clone())
            .collect();
        names.iter().for_each(|name| self.keep_last_good(name));
        self.notices.send(write);
    }

    /// For closing, after which nobody may be there to see what happens to the files.
    pub fn leave_copies(&mut self) {
        let filing = self.context.places.filing;
        let patched = self.recorded.unsaved().iter().filter(|entry| entry.has_patches());
        let patched: BTreeSet<Name> = patched.flat_map(|entry| entry.files(filing)).collect();
        for (name, file) in &self.files {
            let version = file.version();
            let is_wanted = (self.is_writer() && patched.contains(name))
                || (self.rewritten.contains(name) && version.size <= MOST_AT_CLOSE);
            if is_wanted && !version.contents.values().all(Rows::is_empty) {
                // The data is safe without it.
                let _ = displaced::copy_last_good(&self.context, file.source(), version.hash);
            }
        }
    }

    /// If a file was edited under unsaved patches, finds the text that they were made for.
    pub(super) fn recall_base(&self, name: &Name, file: &mut DataFile) {
        if let Some(base) = self.recorded.base(name)
            && file.standing().is_ahead()
            && self.recorded.has_patches()
            && let Some(contents) =
                displaced::read_last_good(&self.context, file.source(), base.hash)
        {
            file.note_before_edit(base.hash, contents);
        }
    }
}
