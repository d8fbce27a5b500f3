//! Work that runs one piece at a time, in order.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::channel::oneshot;
use parking_lot::Mutex;

use super::{Work, answered, run, spawn};
use crate::error::{Result, catch_panic};

/// It borrows a thread of the pool for as long as it has work. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Lane(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    waiting: VecDeque<Work>,
    is_served: bool,
}

impl Lane {
    pub fn push(&self, work: impl FnOnce() + Send + 'static) {
        let mut state = self.0.lock();
        state.waiting.push_back(Box::new(work));
        if std::mem::replace(&mut state.is_served, true) {
            return;
        }
        drop(state);
        let lane = self.clone();
        spawn(move || {
            while let Some(work) = lane.next() {
                run(work);
            }
        });
    }

    pub async fn run<R: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<R> + Send + 'static,
    ) -> Result<R> {
        let (reply, answer) = oneshot::channel();
        self.push(move || drop(reply.send(catch_panic(work))));
        answered(answer).await
    }

    fn next(&self) -> Option<Work> {
        let mut state = self.0.lock();
        let next = state.waiting.pop_front();
        if next.is_none() {
            *state = State::default();
        }
        next
    }
}
