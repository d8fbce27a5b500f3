//! Limiting how long queries may work, and stopping them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::runtime::{Instant, now};

/// An amount of time that queries may work for, and a way to stop them from another thread.
///
/// Clones share it, and every call that is given it draws on it. Only the time spent finding,
/// joining, grouping and sorting rows counts; waiting for other writers does not. A call that runs
/// out fails with [`ErrorKind::OverBudget`], and after [`cancel`](Self::cancel) with
/// [`ErrorKind::Cancelled`]. It is looked at every few dozen rows.
///
/// ```
/// use std::time::Duration;
///
/// use rilldb::{Budget, Database, ErrorKind, json};
///
/// let budget = Budget::new(Duration::from_secs(2));
/// let open = Database::memory().collection("todos").find(json!({"done": false})).budget(&budget);
/// assert_eq!(open.count()?, 0);
///
/// budget.cancel();
/// assert_eq!(open.count().unwrap_err().kind(), ErrorKind::Cancelled);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Budget(Arc<Account>);

/// Nothing else is published through these atomics, so they need no ordering.
#[derive(Debug)]
struct Account {
    time: Duration,
    spent_nanos: AtomicU64,
    is_cancelled: AtomicBool,
}

impl Budget {
    /// A budget of this much time. With [`Duration::MAX`] it ends only by being cancelled.
    pub fn new(time: Duration) -> Self {
        Self(Arc::new(Account { time, spent_nanos: 0.into(), is_cancelled: false.into() }))
    }

    /// Stops the calls that are using it, and refuses later ones. A write that has found its
    /// matches may still commit.
    pub fn cancel(&self) {
        self.0.is_cancelled.store(true, Relaxed);
    }
}

/// Charges a budget for the time from its start until it is dropped. The default has no limit.
#[derive(Default)]
pub(crate) struct Meter(Option<Running>);

struct Running {
    account: Arc<Account>,
    since: Instant,
}

impl Meter {
    #[inline]
    pub fn start(budget: Option<&Budget>) -> Self {
        Self(budget.map(|budget| Running { account: Arc::clone(&budget.0), since: now() }))
    }

    /// Once this has failed it always does. So a loop may simply stop, and leave the error to
    /// whoever checks after it.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), Running::check)
    }

    #[inline]
    pub fn has_run_out(&self) -> bool {
        self.check().is_err()
    }
}

impl Running {
    fn check(&self) -> Result<()> {
        let Account { time, spent_nanos, is_cancelled } = &*self.account;
        if is_cancelled.load(Relaxed) {
            return Err(Error::new(ErrorKind::Cancelled, "the query was cancelled"));
        }
        if Duration::from_nanos(spent_nanos.load(Relaxed)) + (now() - self.since) < *time {
            return Ok(());
        }
        let message = format!(
            "the query needs more than its budget of {time:?}; simplify it, or add an index"
        );
        Err(Error::new(ErrorKind::OverBudget, message))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.account.spent_nanos.fetch_add((now() - self.since).as_nanos() as u64, Relaxed);
    }
}
