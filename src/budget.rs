//! Limiting how long queries may work and how much they may build, and stopping them.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::runtime::{Instant, Moment, Present, now, wall_moment};

/// An amount of time that queries may work for, and a way to stop them from another thread.
///
/// Clones share it, and every call that is given it draws on it. Only the time spent finding,
/// joining, grouping and sorting rows, and working out an update's new versions, counts; storing
/// them and waiting for other writers do not. A call that runs out fails with
/// [`ErrorKind::OverBudget`], and after [`cancel`](Self::cancel) with [`ErrorKind::Cancelled`].
/// It is looked at every few dozen rows, and within a large one.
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
    max_bytes: AtomicUsize,
    spent_nanos: AtomicU64,
    is_cancelled: AtomicBool,
}

impl Budget {
    /// A budget of this much time. With [`Duration::MAX`] it ends only by being cancelled.
    pub fn new(time: Duration) -> Self {
        Self(Arc::new(Account {
            time,
            max_bytes: usize::MAX.into(),
            spent_nanos: 0.into(),
            is_cancelled: false.into(),
        }))
    }

    /// Has a call fail with [`ErrorKind::Limit`] as soon as its joins, projections, computed
    /// fields, groups or update have added more than this to the documents that it read.
    #[must_use]
    pub fn max_bytes(self, bytes: usize) -> Self {
        self.0.max_bytes.store(bytes, Relaxed);
        self
    }

    /// Stops the calls that are using it, and refuses later ones. A write that has worked out its
    /// changes may still commit.
    pub fn cancel(&self) {
        self.0.is_cancelled.store(true, Relaxed);
    }

    pub(crate) fn limits(&self) -> Limits {
        Limits { time: self.0.time, bytes: self.0.max_bytes.load(Relaxed) }
    }
}

/// What a budget allows before anything has drawn on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Limits {
    time: Duration,
    bytes: usize,
}

impl Limits {
    pub fn fresh_budget(self) -> Budget {
        Budget::new(self.time).max_bytes(self.bytes)
    }
}

/// Charges a budget for the time from its start until it is dropped. The default has no limit.
///
/// It goes wherever a piece of work goes, so it also says what time it is for that work.
#[derive(Default)]
pub(crate) struct Meter {
    running: Option<Running>,
    present: Present,
}

struct Running {
    account: Arc<Account>,
    since: Instant,
    built_bytes: AtomicUsize,
}

impl Meter {
    #[inline]
    pub fn start(budget: Option<&Budget>) -> Self {
        let running = budget.map(|budget| Running {
            account: Arc::clone(&budget.0),
            since: now(),
            built_bytes: 0.into(),
        });
        Self { running, present: Present::default() }
    }

    /// Has the work take `now` for the present. With `None` it reads the wall clock.
    #[inline]
    pub fn at(self, now: impl Into<Option<Moment>>) -> Self {
        Self { present: now.into().map(Present::at).unwrap_or_default(), ..self }
    }

    #[inline]
    pub fn present(&self) -> &Present {
        &self.present
    }

    /// Once this has failed it always does. So a loop may simply stop, and leave the error to
    /// whoever checks after it.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.running.as_ref().map_or(Ok(()), Running::check)
    }

    #[inline]
    pub fn has_limits(&self) -> bool {
        self.running.is_some()
    }

    #[inline]
    pub fn has_run_out(&self) -> bool {
        self.check().is_err()
    }

    /// Counts bytes that were built, or are about to be.
    #[inline]
    pub fn add_bytes(&self, bytes: usize) {
        if let Some(running) = &self.running {
            running.built_bytes.fetch_add(bytes, Relaxed);
        }
    }

    /// Runs `work` with the clock stopped.
    #[inline]
    pub fn uncharged<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let stopped = self.running.as_mut().map(|running| (running, now()));
        let result = work();
        if let Some((running, at)) = stopped {
            running.since += now() - at;
        }
        result
    }

    /// For work that builds nothing.
    #[inline]
    pub fn effort(&self) -> Effort<'_> {
        self.effort_beyond(0)
    }

    /// For building one value, whose first `free` bytes do not count.
    #[inline]
    pub fn effort_beyond(&self, free: usize) -> Effort<'_> {
        Effort {
            running: self.running.as_ref(),
            present: Some(&self.present),
            size: Cell::new(free),
            ..Effort::default()
        }
    }
}

impl Running {
    fn check(&self) -> Result<()> {
        let Account { time, max_bytes, spent_nanos, is_cancelled } = &*self.account;
        if is_cancelled.load(Relaxed) {
            return Err(Error::new(ErrorKind::Cancelled, "the query was cancelled"));
        }
        if self.has_built_too_much() {
            let message = format!(
                "the query would build more than its budget of {} bytes; ask for fewer rows or fields",
                max_bytes.load(Relaxed)
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        if Duration::from_nanos(spent_nanos.load(Relaxed)) + (now() - self.since) < *time {
            return Ok(());
        }
        let message = format!(
            "the query needs more than its budget of {time:?}; simplify it, or add an index"
        );
        Err(Error::new(ErrorKind::OverBudget, message))
    }

    fn has_built_too_much(&self) -> bool {
        self.built_bytes.load(Relaxed) > self.account.max_bytes.load(Relaxed)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.account.spent_nanos.fetch_add((now() - self.since).as_nanos() as u64, Relaxed);
    }
}

/// How many bytes are gone through between two looks at the clock.
const BYTES_A_LOOK: usize = 16 << 10;
/// What the smallest step counts as.
const BYTES_A_STEP: usize = 16;

/// Meters the steps inside a document, which are too short to read the clock for each. Once it
/// has refused one, what was worked out is wrong, and the meter's check fails.
#[derive(Default)]
pub(crate) struct Effort<'m> {
    running: Option<&'m Running>,
    present: Option<&'m Present>,
    unchecked: Cell<usize>,
    /// Of the value being built, as far as it is paid for.
    size: Cell<usize>,
    is_over: Cell<bool>,
}

impl Effort<'_> {
    /// Whether to take a step that may go through this many bytes.
    #[inline(always)]
    pub fn allows(&self, bytes: usize) -> bool {
        self.running.is_none_or(|running| self.count_step(running, bytes))
    }

    /// Whether to go on with a value that has reached this size.
    #[inline(always)]
    pub fn allows_size(&self, bytes: usize) -> bool {
        self.running.is_none_or(|running| self.count_size(running, bytes))
    }

    #[inline(always)]
    pub fn is_over(&self) -> bool {
        self.is_over.get()
    }

    /// Whether it is `moment` or later. Without a meter, each call reads the wall clock.
    pub fn has_reached(&self, moment: Moment) -> bool {
        match self.present {
            Some(present) => present.has_reached(moment),
            None => wall_moment() >= moment,
        }
    }

    /// Fails if a step was refused.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.running.filter(|_| self.is_over()).map_or(Ok(()), Running::check)
    }

    #[inline(never)]
    fn count_step(&self, running: &Running, bytes: usize) -> bool {
        self.unchecked.set(self.unchecked.get().saturating_add(bytes.max(BYTES_A_STEP)));
        if self.unchecked.get() >= BYTES_A_LOOK && !self.is_over() {
            self.unchecked.set(0);
            self.is_over.set(running.check().is_err());
        }
        !self.is_over()
    }

    #[inline(never)]
    fn count_size(&self, running: &Running, bytes: usize) -> bool {
        let growth = bytes.saturating_sub(self.size.get());
        self.size.set(self.size.get() + growth);
        running.built_bytes.fetch_add(growth, Relaxed);
        if running.has_built_too_much() {
            self.is_over.set(true);
        }
        self.count_step(running, growth)
    }
}
