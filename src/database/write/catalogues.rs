//! Writes that would miss another store's rows: into its list of tables, or beside them.

use super::lookup::{member_names, read_path};
use super::transaction::RawTransaction;
use crate::commit::{Name, VALUES};
use crate::conventions::{CATALOGUES, Shelf};
use crate::document::{Document, ValueRef};
use crate::error::{Error, Result};
use crate::tables::nested::{name_of, pointer_to};

fn path(keys: &[&str]) -> Vec<String> {
    keys.iter().map(|key| (*key).to_owned()).collect()
}

/// If the name is that of some store's list of tables, the key under which each has its rows.
pub(super) fn catalogue_key(name: &str) -> Option<&'static str> {
    let is_last_part = |list: &str| {
        name.strip_suffix(list).is_some_and(|start| start.is_empty() || start.ends_with('/'))
    };
    CATALOGUES.into_iter().find(|(list, _)| is_last_part(list)).map(|(_, key)| key)
}

impl RawTransaction {
    /// For a write to a store's list of tables. A row that is no table is refused. A table's rows
    /// are given a table of ours before they change, so that their books are kept.
    #[inline]
    pub(super) fn mind_catalogue(
        &mut self,
        name: &Name,
        old: Option<&Document>,
        new: &Document,
    ) -> Result<()> {
        let Some(key) = catalogue_key(name).filter(|_| self.engine.data_files().is_some()) else {
            return Ok(());
        };
        let state = self.stage.state();
        let rows = &state.table(name).rows;
        let rank =
            old.and_then(|old| rows.get(old.id_value())).map_or(0, |row| rows.rank(row.order));
        let place = [self.engine.path_to(state, name), path(&[&rank.to_string(), key])].concat();
        let refuse = |shelf: &Shelf<'_>| {
            let place = pointer_to(&place);
            shelf.refusal(format_args!(
                "`{name}` is its own list, which holds no rows; name a place such as `{place}`"
            ))
        };
        let Some(refusal) = self.on_shelf(self.stage.origin(), &place, refuse) else {
            return Ok(());
        };
        if !new.root().field(key).is_some_and(ValueRef::is_array) {
            return Err(refusal);
        }
        let is_named = self.stage.tables().places.path(&name_of(&place)).is_some();
        if old.is_some() && !is_named { self.name_place(&name_of(&place)) } else { Ok(()) }
    }

    /// Refuses a new top-level collection in a file whose owner would drop it, or fail on it.
    pub(super) fn check_no_stray(&self, name: &Name) -> Result<()> {
        let state = self.stage.origin();
        if state.lazy || self.engine.data_files().is_none() {
            return Ok(());
        }
        let read = |keys: &[&str]| read_path(&[], state, &path(keys));
        let mut places = Vec::new();
        for (list, key) in CATALOGUES {
            let is_namesake = |table: &Document| {
                table.root().field("name").and_then(ValueRef::as_str) == Some(name)
            };
            let rank = state.table(list).rows.docs().position(is_namesake).unwrap_or(0);
            places.push(path(&[list, &rank.to_string(), key]));
        }
        // With more keys than the store writes, it is some program's own file.
        if member_names(state).len() == 3 {
            places.extend(["items", "rows", "storeData"].map(|key| path(&[key])));
        }
        let first_value = state.table(VALUES).rows.docs().next();
        places.extend(
            first_value.and_then(|doc| doc.id_value().as_str()).map(|key| path(&[key, "default"])),
        );

        let cause = |place: &[String]| {
            format!(
                "`{name}` would stand outside its tables; name a place such as `{}`",
                name_of(place)
            )
        };
        for place in &places {
            self.on_shelf(state, place, |shelf| Err(shelf.refusal(cause(place))))
                .unwrap_or(Ok(()))?;
        }
        if read(&["schemas", name]).is_some()
            && read(&["path"]).is_some()
            && read(&["tables", name]).is_some()
        {
            return Err(Error::document(format!(
                "the file is jsldb's, and {}",
                cause(&path(&["tables", name]))
            )));
        }
        Ok(())
    }
}
