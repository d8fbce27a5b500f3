//! Which of a folder's collections are in use, and whether memory is short.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use dashmap::DashMap;

use crate::commit::Name;

#[derive(Default)]
pub(super) struct Usage {
    /// When each collection was last used, by the clock.
    last: DashMap<Name, u64>,
    clock: AtomicU64,
    is_crowded: AtomicBool,
}

impl Usage {
    pub fn touch(&self, name: &str) {
        self.last.insert(name.into(), self.clock.fetch_add(1, Relaxed));
    }

    pub fn last_use(&self, name: &Name) -> Option<u64> {
        self.last.get(name).map(|tick| *tick)
    }

    pub fn forget(&self, name: &Name) {
        self.last.remove(name);
    }

    /// Whether unsaved files hold us above the budget.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.is_crowded.load(Relaxed)
    }

    pub fn set_crowded(&self, is_crowded: bool) {
        self.is_crowded.store(is_crowded, Relaxed);
    }
}
