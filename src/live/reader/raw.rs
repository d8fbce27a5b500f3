//! A subscription, whatever its rows are read as.

use std::sync::Arc;
use std::task::{Poll, Waker};

use crate::budget::Budget;
use crate::error::{Error, Result};
use crate::live::delta::News;
use crate::live::mailbox::{Mailbox, Taken};
use crate::live::pace::Pace;
use crate::live::router::ViewId;
use crate::live::view::Subject;
use crate::live::wakeups::Wakeups;
use crate::runtime::Moment;
use crate::tables::Ranked;

/// A subscription's start.
pub(crate) struct Snapshot {
    pub view: ViewId,
    pub mailbox: Arc<Mailbox>,
    pub rows: Vec<Ranked>,
    pub seq: u64,
    /// The time that the rows are for, if they depend on it.
    pub now: Moment,
}

/// The database, as a subscriber sees it. Holding it keeps the database open.
pub(crate) trait Feed: Send + Sync {
    fn subscribe(
        &self,
        subject: &Arc<Subject>,
        pace: Pace,
        budget: Option<&Budget>,
    ) -> Result<Snapshot>;
    /// False if the view cannot simply be moved there.
    fn slide(&self, view: ViewId, subject: &Arc<Subject>) -> Result<bool>;
    fn unsubscribe(&self, view: ViewId, mailbox: Arc<Mailbox>);
}

/// It must go into a [`Live`](super::Live), whose drop unsubscribes.
pub(crate) struct RawLive {
    feed: Arc<dyn Feed>,
    pub(super) subject: Arc<Subject>,
    view: ViewId,
    pub(super) mailbox: Arc<Mailbox>,
    /// The rows at subscription and their commit, until they are delivered.
    fresh: Option<(Vec<Ranked>, u64)>,
    /// Taken from the mailbox, and yet to be shown.
    news: News,
}

impl RawLive {
    /// The budget is for the first result alone.
    pub fn start(
        feed: Arc<dyn Feed>,
        subject: Subject,
        pace: Pace,
        budget: Option<&Budget>,
    ) -> Result<Self> {
        let subject = Arc::new(subject);
        let Snapshot { view, mailbox, rows, seq, .. } = feed.subscribe(&subject, pace, budget)?;
        Ok(Self { feed, subject, view, mailbox, fresh: Some((rows, seq)), news: News::default() })
    }

    pub fn is_fed_by(&self, feed: *const ()) -> bool {
        std::ptr::addr_eq(Arc::as_ptr(&self.feed), feed)
    }

    /// Switches to another subject, keeping the rows to diff against.
    pub fn switch(&mut self, subject: Subject, pace: Pace, budget: Option<&Budget>) -> Result<()> {
        let subject = Arc::new(subject);
        if self.fresh.is_none() && self.feed.slide(self.view, &subject)? {
            self.mailbox.set_pace(pace);
        } else {
            let Snapshot { view, mailbox, rows, seq, .. } =
                self.feed.subscribe(&subject, pace, budget)?;
            let old = std::mem::replace(&mut self.mailbox, mailbox);
            self.fresh = Some((rows, seq));
            old.pass_on_to(&self.mailbox);
            self.feed.unsubscribe(std::mem::replace(&mut self.view, view), old);
        }
        self.subject = subject;
        Ok(())
    }

    pub(super) fn set_window(&mut self, skip: usize, limit: usize) -> Result<()> {
        let Subject::Rows(plan) = &*self.subject else { return Ok(()) };
        self.switch(Subject::Rows(plan.with_window(skip, limit)), self.mailbox.pace(), None)
    }

    pub(super) fn fail(&self, error: Error) {
        let mut wakeups = Wakeups::default();
        self.mailbox.end(Some(error), &mut wakeups);
        wakeups.fire_here();
    }

    pub(super) fn seize(&mut self) {
        self.mailbox.take_pending(&mut self.news);
    }

    /// The commit that the fresh rows or the deltas now at hand lead to; `None` at the end.
    pub(super) fn poll(&mut self, waker: Option<&Waker>) -> Poll<Option<u64>> {
        if let Some((_, seq)) = &self.fresh {
            return Poll::Ready(Some(*seq));
        }
        match self.mailbox.take(&mut self.news, waker) {
            Taken::Deltas { seq } => Poll::Ready(Some(seq)),
            Taken::Nothing => Poll::Pending,
            Taken::Ended => Poll::Ready(None),
        }
    }

    pub(super) fn is_fresh(&self) -> bool {
        self.fresh.is_some()
    }

    /// What is at hand, with the rows at subscription if they are yet to be shown.
    pub(super) fn news(&mut self) -> &mut News {
        if let Some((rows, _)) = self.fresh.take() {
            // A result that came whole is a later one.
            self.news.whole.get_or_insert_with(|| rows.into());
        }
        &mut self.news
    }

    pub(super) fn unsubscribe(&self) {
        self.feed.unsubscribe(self.view, Arc::clone(&self.mailbox));
    }
}
