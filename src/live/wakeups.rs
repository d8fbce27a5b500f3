//! Readers to wake, which is put off until no lock of ours is held.

use std::sync::Arc;
use std::task::Waker;

use smallvec::SmallVec;

use super::mailbox::Mailbox;
use crate::runtime::spawn;

/// Dropping it wakes them, with the callbacks on another thread. That is always safe, whereas a
/// callback on this one may wait for whatever this thread is in the middle of.
#[derive(Default)]
pub(crate) struct Wakeups(Option<Readers>);

#[derive(Default)]
struct Readers {
    tasks: SmallVec<[Waker; 2]>,
    callbacks: SmallVec<[Arc<Mailbox>; 2]>,
}

impl Wakeups {
    #[inline]
    pub fn add_task(&mut self, task: Option<Waker>) {
        if let Some(task) = task {
            self.0.get_or_insert_default().tasks.push(task);
        }
    }

    pub(super) fn add_callback_of(&mut self, mailbox: &Arc<Mailbox>) {
        self.0.get_or_insert_default().callbacks.push(Arc::clone(mailbox));
    }

    /// For the application's own threads, which the database does not wait for.
    #[inline]
    pub fn fire_here(mut self) {
        if let Some(readers) = self.0.take() {
            readers.tasks.into_iter().for_each(Waker::wake);
            readers.callbacks.into_iter().for_each(Mailbox::call_back);
        }
    }

    /// As dropping it, and runs `next` after the callbacks.
    pub fn fire_elsewhere_then(mut self, next: impl FnOnce() + Send + 'static) {
        let Readers { tasks, callbacks } = self.0.take().unwrap_or_default();
        tasks.into_iter().for_each(Waker::wake);
        if callbacks.is_empty() {
            return next();
        }
        spawn(move || {
            callbacks.into_iter().for_each(Mailbox::call_back);
            next();
        });
    }
}

impl Drop for Wakeups {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() {
            std::mem::take(self).fire_elsewhere_then(|| {});
        }
    }
}
