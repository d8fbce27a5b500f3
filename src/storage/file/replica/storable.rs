//! What a file can hold, checked before a commit is journalled.

use std::collections::BTreeSet;

use super::{Replica, whole_file};
use crate::commit::{Name, VALUES, is_hidden};
use crate::document::{Document, OwnedValue};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::envelope::too_large;
use crate::storage::file::data_file::DataFile;
use crate::storage::file::journal::{Action, Edit, Edits, Entry};
use crate::storage::file::names::Filing;
use crate::storage::file::source::MISSING;
use crate::storage::is_deletion;
use crate::tables::member_value;

const NEDB_KEYS: [&str; 3] = ["$$deleted", "$$indexCreated", "$$indexRemoved"];

impl Replica {
    /// Refuses a commit that could be journalled but never saved. It must have whole documents.
    #[inline]
    pub(super) fn check_storable(&self, entry: &Entry) -> Result<()> {
        let filing = self.context.places.filing;
        if let Some(cause) = &self.context.places.kept_elsewhere {
            let error = Error::new(ErrorKind::Unsupported, cause.as_str());
            return Err(error.within(self.context.places.shown.display()));
        }
        if let Edits::Updates(updates) = &entry.edits
            && let Some(file) = entry.files(filing).next().and_then(|name| self.files.get(&name))
            && !file.version().has_no_closing_bracket()
        {
            return self.check_growth(file, updates.growth);
        }
        if filing == Filing::Folder {
            self.check_members(entry)?;
        }
        let mut growth = 0;
        for edit in &entry.edits {
            let Some((doc, file)) = edit.action.after().zip(self.files.get(&edit.file(filing)))
            else {
                continue;
            };
            growth += doc
                .size()
                .saturating_sub(edit.action.target().map_or(0, |before| before.doc.size()));
            self.check_growth(file, growth)?;
            if file.version().has_no_closing_bracket() {
                self.check_document(file, edit, doc)?;
            }
        }
        Ok(())
    }

    fn check_growth(&self, file: &DataFile, growth: usize) -> Result<()> {
        let limit = self.context.settings.max_file;
        if growth > 0 && (file.version().text_len + growth) as u64 > limit {
            let place = format_args!("{}: after this write", file.source().shown.display());
            return Err(too_large(limit).within(place));
        }
        Ok(())
    }

    /// For lines, and for what a codec stores.
    fn check_document(&self, file: &DataFile, edit: &Edit, doc: &Document) -> Result<()> {
        let version = file.version();
        if !is_hidden(&edit.collection)
            && NEDB_KEYS.iter().any(|key| doc.root().field(key).is_some())
        {
            return Err(Error::document(
                "in a lines file, the keys `$$deleted`, `$$indexCreated` and `$$indexRemoved` are NeDB's own",
            ));
        }
        if version.lines.is_some() && is_deletion(doc.root()) {
            return Err(Error::document(
                "in a lines file, a document of only `_id` and `__deleted` is leaf-db's removal",
            ));
        }
        if edit.collection == VALUES && version.lines.is_some() {
            let message = "a lines file can hold only documents, as an array of objects";
            return Err(
                Error::new(ErrorKind::Unsupported, message).within(file.source().shown.display())
            );
        }
        if version.envelope.codec.is_none() {
            return Ok(());
        }
        let (key, value) = match edit.collection == VALUES {
            true => (doc.id_value().as_str().unwrap_or("value"), member_value(doc).into()),
            false => (&*edit.collection, OwnedValue::build(|out| out.array([doc.root()]))),
        };
        if self.context.places.is_folder() || whole_file(&self.context, &self.files).is_some() {
            return version.envelope.check_round_trip(value.get());
        }
        version
            .envelope
            .check_round_trip(OwnedValue::build(|out| out.object([(key, value.get())])).get())
    }

    /// Refuses to add a file to a folder, or to remove one, where that cannot be done.
    fn check_members(&self, entry: &Entry) -> Result<()> {
        let mut added: BTreeSet<Name> =
            entry.created.iter().map(|created| created.name.clone()).collect();
        let mut removed: BTreeSet<Name> = entry.dropped.iter().cloned().collect();
        for edit in entry.edits.iter().filter(|edit| edit.collection == VALUES) {
            match edit.action {
                Action::Insert(_) => _ = added.insert(edit.file(Filing::Folder)),
                Action::Remove(_) => _ = removed.insert(edit.file(Filing::Folder)),
                Action::Replace(..) | Action::Patch(..) => {}
            }
        }
        // A save would remove what the link points to, which lies outside the folder.
        let mut gone = removed.difference(&added).filter_map(|name| self.files.get(name));
        if let Some(file) = gone.find(|file| file.source().path.is_symlink()) {
            let message = "it is a symlink, so it is not removed; empty it, or remove the link";
            return Err(
                Error::new(ErrorKind::Unsupported, message).within(file.source().shown.display())
            );
        }
        for name in added
            .iter()
            .filter(|name| self.files.get(*name).is_none_or(|file| file.saved().hash == MISSING))
        {
            let mut unsaved = self.unsaved_files();
            unsaved.extend(entry.files(Filing::Folder));
            self.context.places.check_new_name(name, unsaved.iter())?;
        }
        Ok(())
    }
}
