//! What backends that present data of their own need of drafts.

use std::sync::Arc;

use crate::commit::{CollectionChange, Name};
use crate::tables::{Draft, Rows, State};

/// The state that publishing the draft leads to.
pub(super) fn state_after(before: &State, draft: &Draft) -> State {
    let mut after = before.clone();
    if draft.tables.is_empty() {
        for change in &draft.changes {
            after
                .table_mut(&change.collection)
                .apply(change.before.as_ref(), change.after.as_ref());
        }
    }
    after
        .tables
        .extend(draft.tables.iter().map(|(name, _, table)| (name.clone(), Arc::clone(table))));
    after
}

/// Gives a table other rows, or none if the collection is gone. Its indexes follow.
pub(super) fn set_rows(state: &mut State, name: &Name, rows: Option<Rows>) {
    let table = state.table(name).with_rows(rows);
    state.tables.insert(name.clone(), Arc::new(table));
}

pub(super) fn renames(draft: &Draft) -> Vec<(Name, Name)> {
    let pair = |change: &CollectionChange| match change {
        CollectionChange::Renamed { from, to } => Some((from.into(), to.into())),
        _ => None,
    };
    draft.collections.iter().filter_map(pair).collect()
}
