//! What all clients of one database have in common.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::channel::Channels;
use super::failure::{Failure, Outcome};
use super::notice_log::NoticeLog;
use super::session::Writers;
use super::tasks;
use crate::{Budget, Database};

/// Enough that slow queries leave room for quick ones, and few enough to leave the application
/// most of tokio's blocking threads.
const MAX_READING: usize = 128;
/// Writes have places of their own, since they may all be waiting for one lock.
const MAX_WRITING: usize = 32;
/// Writes by filter may search for long, and must leave the others their places.
const MAX_BULK_WRITING: usize = 16;

/// The kinds of work that have separate places off the async workers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lane {
    Read,
    Write,
    BulkWrite,
}

/// What clients are told, and what they may do.
#[derive(Clone, Debug)]
pub(crate) struct Terms {
    pub title: String,
    pub read_only: bool,
    pub saves_dashboards: bool,
    pub max_subscriptions: usize,
    pub max_joined: usize,
    pub max_query_time: Duration,
    pub max_query_bytes: usize,
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            title: "rilldb".to_owned(),
            read_only: false,
            saves_dashboards: false,
            max_subscriptions: 10_000,
            max_joined: 100_000,
            max_query_time: Duration::from_secs(2),
            max_query_bytes: 64 << 20,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Service {
    pub db: Database,
    pub terms: Terms,
    pub(super) notices: NoticeLog,
    pub(super) writers: Writers,
    pub(super) channels: Arc<Channels>,
    subscriptions: Arc<Semaphore>,
    reading: Arc<Semaphore>,
    writing: Arc<Semaphore>,
    bulk_writing: Arc<Semaphore>,
}

pub(crate) fn semaphore(permits: usize) -> Arc<Semaphore> {
    Arc::new(Semaphore::new(permits.min(Semaphore::MAX_PERMITS)))
}

/// A request's future is dropped when its client leaves.
struct CancelOnDrop(Budget);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Service {
    pub fn new(db: Database, terms: Terms) -> Arc<Self> {
        Arc::new(Self {
            notices: NoticeLog::new(db.notices()),
            writers: Writers::default(),
            channels: Arc::default(),
            subscriptions: semaphore(terms.max_subscriptions),
            reading: semaphore(MAX_READING),
            writing: semaphore(MAX_WRITING),
            bulk_writing: semaphore(MAX_BULK_WRITING),
            db,
            terms,
        })
    }

    /// Serves another database on the same terms, and out of the same places.
    pub fn beside(&self, db: Database) -> Arc<Self> {
        Arc::new(Self {
            notices: NoticeLog::new(db.notices()),
            writers: Writers::default(),
            channels: Arc::default(),
            subscriptions: Arc::clone(&self.subscriptions),
            reading: Arc::clone(&self.reading),
            writing: Arc::clone(&self.writing),
            bulk_writing: Arc::clone(&self.bulk_writing),
            db,
            terms: Terms { saves_dashboards: false, ..self.terms.clone() },
        })
    }

    /// Runs `work` off the async workers. Once started, it finishes even if the client has left.
    pub async fn offload<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        self.offload_in(Lane::Read, async move |service| work(service)).await
    }

    /// Runs a client's request off the async workers, with a budget. That is cancelled if the client
    /// leaves, except for a write by id, whose sender may not care to wait for the answer. A write
    /// is refused if the terms say read-only.
    pub async fn run_request<R: Send + 'static>(
        self: &Arc<Self>,
        lane: Lane,
        work: impl AsyncFnOnce(&Arc<Self>, &Budget) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        if lane != Lane::Read {
            self.check_writable()?;
        }
        let budget = Budget::new(self.terms.max_query_time).max_bytes(self.terms.max_query_bytes);
        let _cancel = (lane != Lane::Write).then(|| CancelOnDrop(budget.clone()));
        self.offload_in(lane, async move |service| work(service, &budget).await).await
    }

    async fn offload_in<R: Send + 'static>(
        self: &Arc<Self>,
        lane: Lane,
        work: impl AsyncFnOnce(&Arc<Self>) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        let places = match lane {
            Lane::Read => &self.reading,
            Lane::Write => &self.writing,
            Lane::BulkWrite => &self.bulk_writing,
        };
        let service = Arc::clone(self);
        let task = tasks::offload(places, async move || work(&service).await);
        task.await.unwrap_or_else(|| Err(Failure::internal()))
    }

    /// A place among the subscriptions, free again when it is dropped.
    pub fn seat(&self) -> Outcome<OwnedSemaphorePermit> {
        Arc::clone(&self.subscriptions).try_acquire_owned().map_err(|_| {
            let most = self.terms.max_subscriptions;
            Failure::too_many(format!("the server is at its limit of {most} subscriptions"))
        })
    }

    pub fn check_writable(&self) -> Outcome<()> {
        if self.terms.read_only {
            return Err(Failure::new(403, "read_only", "the database is served read-only"));
        }
        Ok(())
    }
}
