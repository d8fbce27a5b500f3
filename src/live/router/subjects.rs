//! Which view shows a subject, so that cursors with the same plan can share it.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::ViewId;
use crate::live::view::Subject;

#[derive(Default)]
pub(super) struct Subjects {
    table: HashTable<Shown>,
    hasher: RandomState,
}

struct Shown {
    /// Kept, since a plan is slow to hash again as the table grows.
    hash: u64,
    subject: Arc<Subject>,
    view: ViewId,
}

impl Subjects {
    pub fn view_of(&self, subject: &Subject) -> Option<ViewId> {
        let hash = self.hasher.hash_one(subject);
        let shown = self.table.find(hash, |shown| shown.hash == hash && *shown.subject == *subject);
        shown.map(|shown| shown.view)
    }

    /// Two views that were built at the same time may have one subject.
    pub fn add(&mut self, subject: &Arc<Subject>, view: ViewId) {
        let hash = self.hasher.hash_one(&**subject);
        let shown = Shown { hash, subject: Arc::clone(subject), view };
        self.table.insert_unique(hash, shown, |shown| shown.hash);
    }

    pub fn remove(&mut self, subject: &Subject, view: ViewId) {
        let hash = self.hasher.hash_one(subject);
        if let Ok(entry) = self.table.find_entry(hash, |shown| shown.view == view) {
            entry.remove();
        }
        // A small table that keeps emptying and filling is better left alone.
        if self.table.len() * 4 + 8 < self.table.capacity() {
            self.table.shrink_to_fit(|shown| shown.hash);
        }
    }
}
