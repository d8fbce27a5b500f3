//! The commits that one change stream has yet to read.

use std::task::{Poll, Waker};

use parking_lot::Mutex;

use super::backlog::{Backlog, Weighing};
use crate::commit::Commit;
use crate::live::Wakeups;

/// How far a stream may fall behind. The latest commit is kept whatever its size.
const COMMITS: usize = 1024;
const BYTES: usize = 64 << 20;

pub(in crate::database) struct Inbox(Mutex<State>);

struct State {
    unread: Backlog,
    /// How many commits were dropped before those in `unread`.
    missed: u64,
    task: Option<Waker>,
    is_ended: bool,
}

pub(in crate::database) enum Received {
    Commit(Commit),
    Missed(u64),
    Ended,
}

impl Inbox {
    pub(super) fn new(weighing: Weighing) -> Self {
        let unread = Backlog::new(weighing);
        Self(Mutex::new(State { unread, missed: 0, task: None, is_ended: false }))
    }

    pub(super) fn deliver(&self, commit: Commit, wakeups: &mut Wakeups) {
        let mut state = self.0.lock();
        while state.unread.len() >= COMMITS || state.unread.bytes() > BYTES {
            state.unread.pop();
            state.missed += 1;
        }
        state.unread.push(commit);
        wakeups.add_task(state.task.take());
    }

    /// What is unread can still be received.
    pub(super) fn end(&self, wakeups: &mut Wakeups) {
        let mut state = self.0.lock();
        state.is_ended = true;
        wakeups.add_task(state.task.take());
    }

    pub fn poll(&self, waker: &Waker) -> Poll<Received> {
        let mut state = self.0.lock();
        if state.missed > 0 {
            return Poll::Ready(Received::Missed(std::mem::take(&mut state.missed)));
        }
        match state.unread.pop() {
            Some(commit) => Poll::Ready(Received::Commit(commit)),
            None if state.is_ended => Poll::Ready(Received::Ended),
            None => {
                state.task = Some(waker.clone());
                Poll::Pending
            }
        }
    }
}
