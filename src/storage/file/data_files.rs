//! Answers the engine's questions about the files themselves.

use super::FileBackend;
use super::journal::Action;
use super::members::{LeftOut, first_rows, head};
use super::places::Listing;
use super::source::MISSING;
use crate::commit::Name;
use crate::conventions::{LogSigns, Owner};
use crate::document::{Document, ValueRef};
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::storage::DataFiles;

/// How many of a folder's files are looked into for the habits of its keeper.
const MOST_GLIMPSED: usize = 8;

impl DataFiles for FileBackend {
    #[inline]
    fn log_signs(&self, collection: &Name) -> Option<LogSigns> {
        let places = &self.context().places;
        let replica = self.shared.replica.lock();
        let file = replica.files().get(&places.filing.file_of(collection, ValueRef::NULL))?;
        let signs = &file.version().lines.as_ref()?.signs;
        let has_nedb_extension = matches!(&*file.source().naming.extension, "db" | "fdb" | "nedb");
        (has_nedb_extension || signs.commands.is_some()).then(|| LogSigns {
            has_nedb_extension,
            is_blank: file.version().is_blank && file.version().hash != MISSING,
            // A single file's indexes are declared as it is read.
            indexes: if places.is_folder() { signs.indexes.clone() } else { Vec::new() },
            commands: signs.commands,
        })
    }

    fn last_removed(&self, collection: &Name) -> Option<(Name, Document)> {
        let history = self.shared.replica.lock().history().ok()?;
        let mut edits =
            history.iter().flat_map(|record| record.entries()).flat_map(|entry| &entry.edits);
        let last = edits.rfind(|edit| edit.collection == *collection)?;
        let Action::Remove(removed) = &last.action else { return None };
        Some((last.id_field.clone(), removed.doc.without(|key| key != last.id_field)))
    }

    fn may_be_wrapped(&self, member: &Name) -> bool {
        let source = self.context().places.source(member, &self.context().settings);
        source.is_ok_and(|source| Owner::may_have_written(&head(&source.path)))
    }

    fn first_rows(&self) -> Vec<(Name, Vec<Document>)> {
        let places = &self.context().places;
        let listing = places.is_folder().then(|| places.list().ok()).flatten().unwrap_or_default();
        let files = listing.files.into_iter().take(MOST_GLIMPSED);
        files.map(|(name, file)| (name, first_rows(&head(&places.path.join(file))))).collect()
    }

    fn left_out(&self) -> Result<Vec<Notice>> {
        let places = &self.context().places;
        if !places.is_folder() {
            return Ok(Vec::new());
        }
        let notice = |(file, why): (std::path::PathBuf, LeftOut)| {
            let shown = places.shown.join(file);
            let remedy = why.remedy(&shown);
            Notice::new(NoticeKind::Warning, format!("{} is left out: {remedy}", shown.display()))
        };
        let Listing { files, mut left_out, .. } = places.list()?;
        let dangling = files.into_iter().filter(|(_, file)| !places.path.join(file).exists());
        left_out.extend(dangling.map(|(_, file)| (file, LeftOut::Dangling)));
        Ok(left_out.into_iter().map(notice).collect())
    }
}
