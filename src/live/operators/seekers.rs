//! The rows that found partners by a filter of their own, indexed by what they looked for.
//!
//! Each such filter is like a small live query, so it is indexed as the router indexes those. A
//! change is then tested against few of them.

use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::budget::Effort;
use crate::commit::{Change, Name};
use crate::document::{Document, Id};
use crate::live::router::listeners::{Hook, Listeners};
use crate::live::sets::shrink;
use crate::plan::Sought;
use crate::query::Reads;

/// Names a search to the listeners.
type SearchId = u64;

struct Search {
    row: Id,
    sought: Arc<Sought>,
    hooks: Vec<Hook>,
}

#[derive(Default)]
pub(super) struct Seekers {
    listeners: HashMap<Name, Listeners>,
    searches: HashMap<SearchId, Search>,
    by_row: HashMap<Id, Range<SearchId>>,
    next_id: SearchId,
    /// The rows whose partners the noted changes concern.
    pub outdated: HashSet<Id>,
}

impl Seekers {
    pub fn add(&mut self, row: &Id, all_sought: Vec<Arc<Sought>>) {
        let first = self.next_id;
        for sought in all_sought {
            let listeners = self.listeners.entry(sought.collection.clone()).or_default();
            let hooks = listeners.hooks_for(&sought.filter, &Reads::Everything);
            for hook in &hooks {
                listeners.set(hook.clone(), (self.next_id, None), true);
            }
            self.searches.insert(self.next_id, Search { row: row.clone(), sought, hooks });
            self.next_id += 1;
        }
        self.by_row.insert(row.clone(), first..self.next_id);
    }

    pub fn remove(&mut self, row: &Id) {
        for id in self.by_row.remove(row).unwrap_or_default() {
            if let Some(search) = self.searches.remove(&id)
                && let Some(listeners) = self.listeners.get_mut(&search.sought.collection)
            {
                for hook in search.hooks {
                    listeners.set(hook, (id, None), false);
                }
            }
        }
        shrink(&mut self.by_row);
        shrink(&mut self.searches);
    }

    /// Marks the rows that had the changed document among their candidates, or have it now.
    pub fn note(&mut self, change: &Change, effort: &Effort<'_>) {
        let Some(listeners) = self.listeners.get(&change.collection) else { return };
        listeners.each_concerned(change, &mut |(id, _), _| {
            let Some(search) = self.searches.get(&id) else { return };
            let passes = |doc: &Document| search.sought.filter.matches_within(doc, effort);
            if !self.outdated.contains(&search.row)
                && (change.before().is_some_and(passes) || change.after().is_some_and(passes))
            {
                self.outdated.insert(search.row.clone());
            }
        });
    }
}
