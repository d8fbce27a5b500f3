//! A folder's collections come into memory when they are used, and leave when it runs short.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Replica;
use crate::commit::{Name, VALUES};
use crate::document::OwnedValue;
use crate::error::Result;
use crate::storage::Settings;
use crate::storage::backend::WriteGuard;
use crate::storage::file::data_file::DataFile;
use crate::storage::file::names::Filing;
use crate::storage::os;
use crate::tables::{Contents, Coverage, Rows, State, Table};

/// What a row costs beside its document: the allocation's headers, and its slot, id, order and
/// place in the text.
const ROW_OVERHEAD: usize = 128;
const INDEX_ENTRY: usize = 48;
/// A row of a split collection is in a second table, whose indexes we cannot see and take to be one.
const UNION_OVERHEAD: usize = 64 + INDEX_ENTRY;
/// How many times its text a file takes while it is saved: the old text, the new, and the outlines.
const WHILE_SAVED: usize = 3;

/// The part of the contents that belongs in a data file.
pub(in crate::storage::file) fn share_of(
    filing: Filing,
    name: &Name,
    contents: &Contents,
) -> Contents {
    if filing == Filing::OneFile {
        return contents.clone();
    }
    let mut share = Contents::new();
    if let Some(rows) = contents.get(name) {
        share.insert(name.clone(), rows.clone());
    }
    if let Some(row) =
        contents.get(VALUES).and_then(|values| values.get(OwnedValue::string(name).get()))
    {
        let mut value = Rows::default();
        value.store(row.doc.clone());
        share.insert(VALUES.into(), value);
        let is_ours = |(_, rows): &(_, &Rows)| rows.lifted_from().is_some_and(|at| at[0] == **name);
        share.extend(
            contents.iter().filter(is_ours).map(|(name, rows)| (name.clone(), rows.clone())),
        );
    }
    share
}

fn footprint(state: &State, name: &Name, file: &DataFile, settings: &Settings) -> usize {
    let table = state.table(name);
    let per_row = ROW_OVERHEAD + settings.whole_of(name).map_or(0, |_| UNION_OVERHEAD);
    let value = file.saved_collections().get(VALUES).map_or(0, |values| values.census.bytes);
    let indexes: usize = table.indexes.iter().map(|index| index.len() * INDEX_ENTRY).sum();
    value + table.rows.census.bytes + table.rows.len() * per_row + indexes
}

impl Replica {
    /// Adds the members that only unsaved commits have made, and removes those that they dropped.
    pub fn add_unsaved_members(&self, names: &mut BTreeSet<Name>) {
        for entry in self.unsaved() {
            names.extend(entry.files(Filing::Folder));
            for name in &entry.dropped {
                names.remove(name);
            }
        }
    }

    pub fn load_member(&mut self, write: &mut dyn WriteGuard, name: &Name) -> Result<()> {
        if self.files.contains_key(name) {
            return Ok(());
        }
        let contents = self.load(write, name)?;
        let state = write.state();
        let mut values = Arc::clone(state.table(VALUES));
        for name in
            self.files.keys().filter(|name| matches!(state.table(name).coverage, Coverage::Nothing))
        {
            // The value first, so that whoever finds the name loaded finds its value too.
            if let Some(row) =
                contents.get(VALUES).and_then(|values| values.get(OwnedValue::string(name).get()))
            {
                let table = Arc::make_mut(&mut values);
                table.exists = true;
                table.rows.store(row.doc.clone());
                write.install(&VALUES.into(), table.clone());
            }
            let table = state.table(name).with_rows(contents.get(name).cloned());
            write.install(name, Table { coverage: Coverage::Everything, ..table });
            self.context.usage.touch(name);
        }
        drop((state, contents));
        self.evict(write, Some(name));
        Ok(())
    }

    /// A collection whose file is missing may have come back under another extension.
    pub(super) fn follow_to_other_file(&mut self, name: &Name) -> Result<()> {
        let (places, settings) = (&self.context.places, &self.context.settings);
        let Some(file) = self
            .files
            .get_mut(name)
            .filter(|file| places.is_folder() && !os::exists(&file.source().path))
        else {
            return Ok(());
        };
        let source = places.source(name, settings)?;
        if source.path != file.source().path && os::exists(&source.path) {
            let missing = source.missing(None, settings)?;
            file.move_to(source, missing);
        }
        Ok(())
    }

    /// Lets go of the idlest collections until the rest fit the budget. Those with a live cursor,
    /// a running query or unsaved writes stay.
    pub fn evict(&mut self, write: &mut dyn WriteGuard, keep: Option<&Name>) {
        let context = Arc::clone(&self.context);
        let (settings, usage) = (&context.settings, &context.usage);
        let Some(budget) = settings.memory_budget.filter(|_| context.places.is_folder()) else {
            return;
        };
        if context.has_consumer_held() {
            return usage.set_crowded(false);
        }
        // Capped, or one large file would be let go after each use.
        let largest = self.files.values().map(|file| file.version().text_len).max().unwrap_or(0);
        let budget = budget - (largest * WHILE_SAVED).min(budget / 4);
        let state = write.state();
        let mut total: usize =
            self.files.iter().map(|(name, file)| footprint(&state, name, file, settings)).sum();
        if total <= budget {
            return usage.set_crowded(false);
        }
        let unsaved = self.unsaved_files();
        let is_idle = |(name, file): &(&Name, &DataFile)| {
            let is_needed = keep == Some(name) || unsaved.contains(*name) || write.is_pinned(name);
            !is_needed
                && file.health().problem().is_none()
                && !file.saved_collections().contains_key(VALUES)
        };
        let mut idle: Vec<Name> =
            self.files.iter().filter(is_idle).map(|(name, _)| name.clone()).collect();
        idle.sort_by_cached_key(|name| usage.last_use(name));
        for name in idle {
            if total <= budget {
                break;
            }
            total -= self
                .files
                .remove(&name)
                .map_or(0, |file| footprint(&state, &name, &file, settings));
            usage.forget(&name);
            write.install(
                &name,
                Table { coverage: Coverage::Nothing, ..state.table(&name).with_rows(None) },
            );
        }
        // Saving one file again and again would only slow its writer down.
        usage.set_crowded(total > budget && unsaved.len() > 1 && !context.is_manual());
        if total > budget {
            context.schedule.hurry();
        }
    }
}
