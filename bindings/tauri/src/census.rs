//! Counts the lines that exist, including those that have ended and are finishing their requests.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Census {
    count: Mutex<usize>,
    lowered: Condvar,
}

/// Counts as one until it is dropped.
pub(crate) struct Counted(Arc<Census>);

impl Census {
    pub fn add(self: &Arc<Self>) -> Counted {
        *self.count.lock() += 1;
        Counted(Arc::clone(self))
    }

    pub fn count(&self) -> usize {
        *self.count.lock()
    }

    /// Gives how many are left when the patience has run out.
    pub fn wait_for_zero(&self, patience: Duration) -> usize {
        let mut count = self.count.lock();
        self.lowered.wait_while_for(&mut count, |count| *count > 0, patience);
        *count
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        *self.0.count.lock() -= 1;
        self.0.lowered.notify_all();
    }
}
