//! Which lazily loaded collections are in use, and so must not be evicted.
//!
//! Invariant: an eviction either sees a pin, or is over when `wait_for_evictions` returns to the
//! pin's maker. That one never has to wait for the write lock.

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::{Condvar, Mutex};

use crate::commit::Name;

#[derive(Default)]
pub(super) struct Pins {
    state: Mutex<State>,
    eviction_ended: Condvar,
}

#[derive(Default)]
struct State {
    by_name: HashMap<Name, Weak<()>>,
    /// How many holders of tokens have left since the dead names were last cleared away.
    departures: usize,
    evictions: usize,
}

/// While it lives, whatever was found unpinned may be about to go.
pub(super) struct Eviction<'p>(&'p Pins);

impl Pins {
    /// The name is pinned while the token lives.
    pub fn pin(&self, name: &Name) -> Arc<()> {
        let by_name = &mut self.state.lock().by_name;
        if let Some(token) = by_name.get(name).and_then(Weak::upgrade) {
            return token;
        }
        if by_name.len() == by_name.capacity() {
            by_name.retain(|_, pin| pin.strong_count() > 0);
        }
        let token = Arc::new(());
        by_name.insert(name.clone(), Arc::downgrade(&token));
        token
    }

    /// Gives back the memory of names that nobody pins, once they may be half of all.
    pub fn note_departures(&self, count: usize) {
        let mut state = self.state.lock();
        state.departures += count;
        if state.departures * 2 >= state.by_name.len() {
            state.by_name.retain(|_, pin| pin.strong_count() > 0);
            state.by_name.shrink_to_fit();
            state.departures = 0;
        }
    }

    pub fn is_pinned(&self, name: &str) -> bool {
        self.state.lock().by_name.get(name).is_some_and(|pin| pin.strong_count() > 0)
    }

    pub fn begin_eviction(&self) -> Eviction<'_> {
        self.state.lock().evictions += 1;
        Eviction(self)
    }

    pub fn wait_for_evictions(&self) {
        self.eviction_ended.wait_while(&mut self.state.lock(), |state| state.evictions > 0);
    }
}

impl Drop for Eviction<'_> {
    fn drop(&mut self) {
        self.0.state.lock().evictions -= 1;
        self.0.eviction_ended.notify_all();
    }
}
