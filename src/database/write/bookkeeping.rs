//! Keeping the counters and indexes that another store has beside its rows, in the same commit.

use std::sync::Arc;

use super::lookup::read_path;
use super::paths::PathEdit;
use super::transaction::Transaction;
use crate::commit::{Name, VALUES, is_hidden};
use crate::conventions::{Entry, STATS, Shelf, check_is_no_catalogue};
use crate::document::{Document, OwnedValue, Path};
use crate::error::Result;
use crate::query::SortKey;
use crate::tables::{IndexSpec, Rows, State, changes_between};

fn path_of(name: &str) -> Vec<String> {
    vec![name.to_owned()]
}

impl Transaction {
    /// Runs `work` if the rows at this path are some store's.
    fn on_shelf<R>(
        &self,
        state: &State,
        path: &[String],
        work: impl FnOnce(&Shelf<'_>) -> R,
    ) -> Option<R> {
        // A folder is no object that a store wrote.
        let (key, holder) =
            path.split_last().filter(|(_, holder)| !holder.is_empty() || !state.lazy)?;
        let read = |keys: &[&str]| {
            let path = holder.iter().cloned().chain(keys.iter().map(|key| (*key).to_owned()));
            read_path(&[], state, &path.collect::<Vec<_>>())
        };
        Shelf::recognise(key, &read).map(|shelf| work(&shelf))
    }

    /// Whether the collection was some store's before this commit. A copy of such a file is
    /// therefore made as it is.
    #[inline]
    fn has_owner(&self, name: &Name) -> bool {
        let state = self.stage.origin();
        let is_likely =
            name.starts_with('/') || Shelf::is_key_of_rows(name) || has_value(state, STATS);
        is_likely
            && !is_hidden(name)
            && !state.table(name).rows.alone
            && self.engine.data_files().is_some()
            && self.on_shelf(state, &path_of(name), |_| ()).is_some()
    }

    /// A written row with the fields that the file's owner gives each. `None` in an ordinary file.
    #[inline]
    pub(super) fn with_owners_fields(
        &mut self,
        name: &Name,
        old: Option<&Document>,
        new: &Document,
    ) -> Result<Option<Document>> {
        if old.is_none() && self.engine.data_files().is_some() {
            check_is_no_catalogue(name, self.stage.origin(), new)?;
        }
        if !self.has_owner(name) {
            return Ok(None);
        }
        let (path, state) = (path_of(name), Arc::clone(self.stage.state()));
        let completed = self.on_shelf(&state, &path, |shelf| {
            let doc = match old {
                Some(old) => shelf.carry_over(old, new.clone()),
                None => shelf.complete(new.clone(), &state.table(name).rows),
            };
            Completed { counter: shelf.count(&doc), unique: shelf.unique_fields(), doc }
        });
        drop(state);
        let Some(Completed { doc, counter, unique }) = completed else { return Ok(None) };
        self.keep_unique(name, unique.iter().map(|field| unique_index(field)).collect());
        self.enter(&path, counter)?;
        Ok(Some(doc))
    }

    /// Brings the owners' books in line with all that the transaction did, or refuses it.
    #[inline]
    pub(super) fn keep_books(&mut self) -> Result<()> {
        let owned: Vec<Name> =
            self.stage.touched().filter(|name| self.has_owner(name)).cloned().collect();
        for name in owned {
            let (path, state) = (path_of(&name), Arc::clone(self.stage.state()));
            let none = Rows::default();
            let rows = state.rows(&name).unwrap_or(&none);
            let mut changes = changes_between(&name, &self.stage.origin().table(&name).rows, rows);
            changes.retain(|change| change.kind.is_some());
            if changes.is_empty() {
                continue;
            }
            let books =
                self.on_shelf(&state, &path, |shelf| shelf.books(rows, &changes)).transpose();
            drop(state);
            let books = books.map_err(|error| error.within(format_args!("collection `{name}`")))?;
            self.enter(&path, books.into_iter().flatten())?;
        }
        Ok(())
    }

    /// Sets values beside the rows at `path`.
    fn enter(&mut self, path: &[String], entries: impl IntoIterator<Item = Entry>) -> Result<()> {
        for (keys, value) in entries {
            self.edit_path(&[&path[..path.len() - 1], &keys].concat(), &PathEdit::Set(value))?;
        }
        Ok(())
    }
}

#[inline]
fn has_value(state: &State, key: &str) -> bool {
    state.rows(VALUES).is_some_and(|values| values.get(OwnedValue::string(key).get()).is_some())
}

struct Completed {
    doc: Document,
    counter: Option<Entry>,
    unique: Vec<String>,
}

fn unique_index(field: &str) -> IndexSpec {
    let column = SortKey { path: Path::key(field), descending: false };
    IndexSpec { unique: true, sparse: true, ..IndexSpec::on(vec![column]) }
}
