//! Lending the write lock to a transaction, whose closure must run on its caller's thread.
//!
//! The queue's thread waits for the lock and holds it, and the borrower hands it what to commit.
//!
//! Invariant: once the borrower has accepted, the lender waits until it submits or is dropped.

use std::sync::Arc;

use crate::runtime::Instant;
use crate::runtime::sync::{Condvar, Mutex};

enum State<T> {
    Open,
    Accepted,
    Submitted(T),
    /// Either side gave up, or the submission was taken.
    Over,
}

struct Loan<T> {
    state: Mutex<State<T>>,
    is_settled: Condvar,
}

pub(super) struct Lender<T>(Arc<Loan<T>>);

pub(super) struct Borrower<T>(Arc<Loan<T>>);

pub(super) fn loan<T>() -> (Lender<T>, Borrower<T>) {
    let loan = Arc::new(Loan { state: Mutex::new(State::Open), is_settled: Condvar::new() });
    (Lender(Arc::clone(&loan)), Borrower(loan))
}

impl<T> Lender<T> {
    /// Waits for the submission, but takes back an offer that is not accepted by `deadline`.
    pub fn wait(self, deadline: Instant) -> Option<T> {
        let Loan { state, is_settled } = &*self.0;
        let mut state = state.lock();
        while matches!(*state, State::Open) {
            if is_settled.wait_until(&mut state, deadline).timed_out() {
                break;
            }
        }
        while matches!(*state, State::Accepted) {
            is_settled.wait(&mut state);
        }
        match std::mem::replace(&mut *state, State::Over) {
            State::Submitted(submission) => Some(submission),
            _ => None,
        }
    }
}

impl<T> Borrower<T> {
    /// False if the offer was taken back.
    pub fn accept(&self) -> bool {
        let mut state = self.0.state.lock();
        let is_open = matches!(*state, State::Open);
        if is_open {
            *state = State::Accepted;
        }
        is_open
    }

    pub fn submit(self, submission: T) {
        let mut state = self.0.state.lock();
        debug_assert!(matches!(*state, State::Accepted));
        *state = State::Submitted(submission);
    }
}

impl<T> Drop for Borrower<T> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        if !matches!(*state, State::Submitted(_)) {
            *state = State::Over;
        }
        self.0.is_settled.notify_all();
    }
}
