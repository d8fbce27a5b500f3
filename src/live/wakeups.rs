//! Readers to wake, which is put off until no lock of ours is held.

use std::sync::Arc;
use std::task::Waker;

use smallvec::SmallVec;

use super::mailbox::Mailbox;
use crate::runtime::spawn;

/// Dropping it wakes them, with the callbacks on another thread. That is always safe, whereas a
/// callback on this one may wait for whatever this thread is in the middle of.
#[derive(Default)]
pub(crate) struct Wakeups {
    tasks: SmallVec<[Waker; 2]>,
    callbacks: SmallVec<[Arc<Mailbox>; 2]>,
}

impl Wakeups {
    #[inline]
    pub fn add_task(&mut self, task: Option<Waker>) {
        if let Some(task) = task {
            self.tasks.push(task);
        }
    }

    pub(super) fn add_callback_of(&mut self, mailbox: &Arc<Mailbox>) {
        self.callbacks.push(Arc::clone(mailbox));
    }

    /// For the application's own threads, which the database does not wait for.
    #[inline]
    pub fn fire_here(mut self) {
        if self.is_empty() {
            return;
        }
        self.wake_tasks();
        for mailbox in std::mem::take(&mut self.callbacks) {
            mailbox.call_back();
        }
    }

    /// As dropping it, and runs `next` after the callbacks.
    pub fn fire_elsewhere_then(mut self, next: impl FnOnce() + Send + 'static) {
        self.wake_tasks();
        if self.callbacks.is_empty() {
            return next();
        }
        spawn(move || {
            self.fire_here();
            next();
        });
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.tasks.is_empty() && self.callbacks.is_empty()
    }

    fn wake_tasks(&mut self) {
        for task in std::mem::take(&mut self.tasks) {
            task.wake();
        }
    }
}

impl Drop for Wakeups {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            std::mem::take(self).fire_elsewhere_then(|| {});
        }
    }
}
