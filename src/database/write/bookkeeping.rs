//! Keeping the counters and indexes that another store has beside its rows, in the same commit.

use std::sync::Arc;

use super::lookup::read_path;
use super::paths::PathEdit;
use super::transaction::RawTransaction;
use crate::commit::{Name, VALUES, is_hidden};
use crate::conventions::{Entry, STATS, Shelf};
use crate::document::{Document, OwnedValue, Path};
use crate::error::Result;
use crate::query::SortKey;
use crate::tables::nested::name_of;
use crate::tables::{Form, IndexSpec, Rows, State, Table, changes_between};

/// How deep a store's rows may lie: LokiJS's in a folder are at `/db/collections/0/data`.
const DEEPEST: usize = 4;

impl RawTransaction {
    /// Runs `work` if the rows at this path are some store's.
    pub(super) fn on_shelf<R>(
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
    pub(super) fn has_owner(&self, name: &Name) -> bool {
        if self.engine.data_files().is_none() {
            return false;
        }
        let state = self.stage.origin();
        let is_likely = match name.strip_prefix('/').and_then(|path| path.rsplit_once('/')) {
            Some((holder, key)) => Shelf::is_key_of_rows(key) || !holder.contains('/'),
            None => Shelf::is_key_of_rows(name) || has_value(state, STATS),
        };
        is_likely
            && !is_hidden(name)
            && !state.table(name).rows.alone
            && self.on_shelf(state, &self.engine.path_to(state, name), |_| ()).is_some()
    }

    /// Gives a table to any store's rows that an edit by path goes through, so that their books
    /// are kept as for any other write.
    pub(super) fn name_owners_rows(&mut self, tokens: &[String]) -> Result<()> {
        if self.engine.data_files().is_none() {
            return Ok(());
        }
        for len in 2..=tokens.len().min(DEEPEST) {
            let (path, key) = (&tokens[..len], &tokens[len - 1]);
            let may_be_bucket = len == 2 && !key.starts_with("__");
            if (may_be_bucket || Shelf::is_key_of_rows(key))
                && self.on_shelf(self.stage.origin(), path, |_| ()).is_some()
            {
                return self.name_place(&name_of(path));
            }
        }
        Ok(())
    }

    /// A written row with the fields that the file's owner gives each. `None` in an ordinary file.
    pub(super) fn with_owners_fields(
        &mut self,
        name: &Name,
        old: Option<&Document>,
        new: &Document,
    ) -> Result<Option<Document>> {
        self.mind_catalogue(name, old, new)?;
        if !self.has_owner(name) {
            return Ok(None);
        }
        let state = Arc::clone(self.stage.state());
        let (path, rows) = (self.engine.path_to(&state, name), &state.table(name).rows);
        let completed = self.on_shelf(&state, &path, |shelf| {
            let doc = match old {
                Some(old) => shelf.carry_over(old, new.clone()),
                None => shelf.complete(new.clone(), rows),
            };
            Completed {
                // Beside a mirror it waits for the end, since setting it copies all the rows.
                counter: shelf.count([&doc]).filter(|_| !rows.is_mirror()),
                key_field: shelf.key_field().filter(|_| rows.is_empty()),
                unique: shelf.unique_fields(),
                doc,
            }
        });
        drop(state);
        let Some(Completed { doc, counter, key_field, unique }) = completed else {
            return Ok(None);
        };
        if let Some(field) = key_field {
            self.repeat_keys_in(name, field);
        }
        self.keep_unique(name, unique.iter().map(|field| unique_index(field)).collect());
        self.enter(&path, counter)?;
        Ok(Some(doc))
    }

    /// Has the rows of an empty object carry their keys in this field.
    pub(super) fn repeat_keys_in(&mut self, name: &Name, field: &str) {
        let mut table = Table::clone(self.stage.state().table(name));
        if table.rows.form != Form::List {
            table.rows.form = Form::Keyed { implicit: false };
            table.rows.id_field = field.into();
            self.stage.replace(name, table);
        }
    }

    /// Brings the owners' books in line with all that the transaction did, or refuses it.
    #[inline]
    pub(super) fn keep_books(&mut self) -> Result<()> {
        let mut owned = Vec::new();
        self.stage.each_touched(|name| {
            if self.has_owner(name) {
                owned.push(name.clone());
            }
        });
        for name in owned {
            let state = Arc::clone(self.stage.state());
            let path = self.engine.path_to(&state, &name);
            let none = Rows::default();
            let rows = state.rows(&name).unwrap_or(&none);
            let mut changes = changes_between(&name, &self.stage.origin().table(&name).rows, rows);
            changes.retain(|change| change.kind.is_some());
            if changes.is_empty() {
                continue;
            }
            let review = |shelf: &Shelf<'_>| (shelf.books(rows, &changes), shelf.unique_fields());
            let Some((books, unique)) = self.on_shelf(&state, &path, review) else { continue };
            drop(state);
            // Rows that came through what encloses them have met no index yet.
            self.keep_unique(&name, unique.iter().map(|field| unique_index(field)).collect());
            let table = self.stage.state().table(&name);
            let clash = changes.iter().find_map(|change| table.clash(change.after()?));
            let books = clash.map_or(books, Err);
            self.enter(
                &path,
                books.map_err(|error| error.within(format_args!("collection `{name}`")))?,
            )?;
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
pub(super) fn has_value(state: &State, key: &str) -> bool {
    state.rows(VALUES).is_some_and(|values| values.get(OwnedValue::string(key).get()).is_some())
}

struct Completed {
    doc: Document,
    counter: Option<Entry>,
    key_field: Option<&'static str>,
    unique: Vec<String>,
}

fn unique_index(field: &str) -> IndexSpec {
    let column = SortKey { path: Path::key(field), descending: false };
    IndexSpec { unique: true, sparse: true, ..IndexSpec::on(vec![column]) }
}
