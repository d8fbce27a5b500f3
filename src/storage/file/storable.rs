//! What a file can hold, checked before a commit is journalled.

use super::entry::{Edit, Entry};
use super::sample::MISSING;
use super::{FileStore, Shared};
use crate::commit::{Name, VALUES, is_hidden};
use crate::document::OwnedValue;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::Layout;
use crate::storage::envelope::too_large;
use crate::store::member_value;

impl FileStore {
    /// Refuses a commit that could be journalled but never saved.
    #[inline]
    pub(super) fn check_storable(&self, shared: &Shared, entry: &Entry) -> Result<()> {
        let (settings, places) = (&self.context.settings, &self.context.places);
        if places.is_folder {
            self.check_members(shared, entry)?;
        }
        let mut growth = 0;
        for (edit, doc) in entry.edits.iter().filter_map(|edit| Some((edit, edit.after.as_ref()?)))
        {
            let Some(sheet) = shared.sheets.get(&places.sheet_of(&edit.collection, doc.id_value()))
            else {
                continue;
            };
            growth += doc
                .size()
                .saturating_sub(edit.before.as_ref().map_or(0, |before| before.doc.size()));
            if growth > 0 && (sheet.version.len + growth) as u64 > settings.max_file {
                return Err(too_large(settings.max_file)
                    .within(format_args!("{}: after this write", sheet.source.shown.display())));
            }
            if sheet.version.has_no_closing_bracket()
                && !is_hidden(&edit.collection)
                && ["$$deleted", "$$indexCreated", "$$indexRemoved"]
                    .iter()
                    .any(|key| doc.root().field(key).is_some())
            {
                return Err(Error::document(
                    "in a lines file, the keys `$$deleted`, `$$indexCreated` and `$$indexRemoved` are NeDB's own",
                ));
            }
            if edit.collection == VALUES && sheet.version.parsed.layout() == Some(Layout::Lines) {
                let message = "a lines file can hold only documents, as an array of objects";
                return Err(Error::new(ErrorKind::Unsupported, message)
                    .within(sheet.source.shown.display()));
            }
            if sheet.version.envelope.codec.is_some() {
                let (key, value) = match edit.collection == VALUES {
                    true => (doc.id_value().as_str().unwrap_or("value"), member_value(doc).into()),
                    false => (&*edit.collection, OwnedValue::build(|out| out.array([doc.root()]))),
                };
                let is_bare = places.is_folder || shared.is_alone(&self.context);
                sheet.version.envelope.check_round_trip(
                    if is_bare {
                        value
                    } else {
                        OwnedValue::build(|out| out.object([(key, value.get())]))
                    }
                    .get(),
                )?;
            }
        }
        Ok(())
    }

    /// Refuses to add a file to a folder, or to remove one, where that cannot be done.
    fn check_members(&self, shared: &Shared, entry: &Entry) -> Result<()> {
        let places = &self.context.places;
        let is_new =
            |name: &Name| shared.sheets.get(name).is_none_or(|sheet| sheet.floor_hash == MISSING);
        let values = |is_wanted: fn(&Edit) -> bool| {
            let edits =
                entry.edits.iter().filter(move |edit| edit.collection == VALUES && is_wanted(edit));
            edits.filter_map(|edit| {
                Some(places.sheet_of(&edit.collection, edit.any_version()?.id_value()))
            })
        };
        let added = || {
            let created = entry.created.iter().map(|created| created.name.clone());
            created.chain(values(|edit| edit.before.is_none()))
        };
        let removed = entry.dropped.iter().cloned().chain(values(|edit| edit.after.is_none()));
        let mut gone = removed
            .filter(|name| !added().any(|other| other == *name))
            .filter_map(|name| shared.sheets.get(&name));
        // A save would remove what the link points to, which lies outside the folder.
        if let Some(sheet) = gone.find(|sheet| sheet.source.path.is_symlink()) {
            let message = "it is a symlink, so it is not removed; empty it, or remove the link";
            return Err(
                Error::new(ErrorKind::Unsupported, message).within(sheet.source.shown.display())
            );
        }
        let dirty = || {
            shared
                .ledger
                .dirty_sheets(places)
                .into_iter()
                .chain(entry.sheets(places))
                .collect::<std::collections::BTreeSet<_>>()
        };
        added().filter(is_new).try_for_each(|name| places.check_new_sheet(&name, dirty().iter()))
    }
}
