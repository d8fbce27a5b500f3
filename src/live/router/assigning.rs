//! Noting in each view's entry what a commit holds for it.

use std::ops::Range;

use super::{Entry, Router, ViewId};
use crate::commit::{Change, ChangeSet};
use crate::live::view::View;
use crate::query::Reads;
use crate::tables::State;

/// Scanning a table for this many views costs about as much as routing a change to each row.
const FEW_VIEWS: usize = 8;

impl Entry {
    fn is_clean(&self) -> bool {
        self.changes.is_empty() && self.touched.is_empty()
    }

    /// Whether the change leaves alone every field that the view reads.
    #[inline]
    fn ignores(&self, change: &Change) -> bool {
        let (Reads::Fields(fields), Some((before, after))) = (&self.reads, change.in_place())
        else {
            return false;
        };
        fields.iter().all(|field| before.root().field(field) == after.root().field(field))
    }
}

impl Router {
    /// Adds the views that got anything to `dirty`. `state` is the state after the changes.
    pub(super) fn assign(&mut self, changes: &ChangeSet, state: &State, dirty: &mut Vec<ViewId>) {
        let mut start = 0;
        for run in changes.runs() {
            match self.few_views_of(run, state) {
                Some(views) => self.assign_all(&views, start..start + run.len(), dirty),
                None => self.assign_each(run, start, dirty),
            }
            start += run.len();
        }
    }

    /// The views of a collection, if they are so few, and these changes to it so many, that they had
    /// better all start again than be told which concern them.
    fn few_views_of(&self, run: &[Change], state: &State) -> Option<Vec<ViewId>> {
        let name = &run[0].collection;
        if !View::are_many(run.len(), name, state) {
            return None;
        }
        let mut views = Vec::new();
        for (id, entry) in &self.views {
            if entry.joins.iter().any(|join| join.partners.collection == *name) {
                return None;
            }
            views.extend(entry.view.plan().filter(|plan| plan.collection == *name).map(|_| *id));
        }
        (views.len() <= FEW_VIEWS).then_some(views)
    }

    /// Gives each of the views the changes at these positions.
    fn assign_all(&mut self, views: &[ViewId], positions: Range<usize>, dirty: &mut Vec<ViewId>) {
        for id in views {
            let Some(entry) = self.views.get_mut(id) else { continue };
            dirty.extend(entry.is_clean().then_some(*id));
            entry.changes.push(positions.clone());
        }
    }

    /// Gives each change to the views that it concerns. The first is at position `start`.
    fn assign_each(&mut self, run: &[Change], start: usize, dirty: &mut Vec<ViewId>) {
        let Some(listeners) = self.collections.get(&run[0].collection) else { return };
        for (position, change) in (start..).zip(run) {
            listeners.each_concerned(change, &mut |(id, join), key| {
                let Some(entry) = self.views.get_mut(&id) else { return };
                let was_clean = entry.is_clean();
                match join {
                    Some(number) => entry.touched.push((number, key.clone())),
                    None if entry.ignores(change) => return,
                    None => match entry.changes.last_mut() {
                        Some(run) if run.end >= position => run.end = position + 1,
                        _ => entry.changes.push(position..position + 1),
                    },
                }
                dirty.extend(was_clean.then_some(id));
            });
        }
    }
}
