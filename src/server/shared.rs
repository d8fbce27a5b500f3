//! What every request of one server has in common.

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::failure::{Failure, Outcome};
use super::notice_log::NoticeLog;
use super::recent::Recent;
use super::refusal_log::{Listener, RefusalLog};
use super::session::Writers;
use super::token::Token;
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
pub(super) enum Lane {
    Read,
    Write,
    BulkWrite,
}

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub title: String,
    pub read_only: bool,
    pub dashboard: bool,
    pub json_server: bool,
    /// Where named dashboards are kept.
    pub dashboards: Option<Database>,
    pub token: Option<Token>,
    pub hosts: Vec<String>,
    pub origins: Vec<String>,
    pub on_refusal: Option<Listener>,
    pub max_body: usize,
    pub max_subscriptions: usize,
    pub max_joined: usize,
    pub max_query_time: Duration,
    pub max_query_bytes: usize,
    pub max_connections: usize,
    pub stall: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            title: "rilldb".to_owned(),
            read_only: false,
            dashboard: true,
            json_server: false,
            dashboards: None,
            token: None,
            hosts: Vec::new(),
            origins: Vec::new(),
            on_refusal: None,
            max_body: 4 << 20,
            max_subscriptions: 10_000,
            max_joined: 100_000,
            max_query_time: Duration::from_secs(2),
            max_query_bytes: 64 << 20,
            max_connections: 4096,
            stall: Duration::from_secs(30),
        }
    }
}

#[derive(Debug)]
pub(super) struct Shared {
    pub db: Database,
    pub settings: Settings,
    pub notices: NoticeLog,
    pub recent: Recent,
    pub refusals: RefusalLog,
    pub writers: Writers,
    subscriptions: Arc<Semaphore>,
    reading: Arc<Semaphore>,
    writing: Arc<Semaphore>,
    bulk_writing: Arc<Semaphore>,
    stopping: watch::Sender<bool>,
}

pub(super) fn semaphore(permits: usize) -> Arc<Semaphore> {
    Arc::new(Semaphore::new(permits.min(Semaphore::MAX_PERMITS)))
}

/// A request's future is dropped when its client leaves.
struct CancelOnDrop(Budget);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Shared {
    pub fn new(db: Database, settings: Settings) -> Arc<Self> {
        Arc::new(Self {
            notices: NoticeLog::new(db.notices()),
            recent: Recent::default(),
            refusals: RefusalLog::new(settings.on_refusal.clone()),
            writers: Writers::default(),
            subscriptions: semaphore(settings.max_subscriptions),
            reading: semaphore(MAX_READING),
            writing: semaphore(MAX_WRITING),
            bulk_writing: semaphore(MAX_BULK_WRITING),
            stopping: watch::Sender::new(false),
            db,
            settings,
        })
    }

    /// Serves another database under the same rules and limits, and stops when this does.
    pub fn beside(&self, db: Database) -> Arc<Self> {
        Arc::new(Self {
            notices: NoticeLog::new(db.notices()),
            refusals: RefusalLog::new(None),
            recent: Recent::default(),
            writers: Writers::default(),
            subscriptions: Arc::clone(&self.subscriptions),
            reading: Arc::clone(&self.reading),
            writing: Arc::clone(&self.writing),
            bulk_writing: Arc::clone(&self.bulk_writing),
            stopping: self.stopping.clone(),
            db,
            settings: Settings { dashboards: None, ..self.settings.clone() },
        })
    }

    /// Runs `work` off the async workers. Once started, it finishes even if the client has left.
    pub async fn offload<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        self.offload_in(Lane::Read, work).await
    }

    /// Runs a client's request off the async workers, with a budget. That is cancelled if the client
    /// leaves, except for a write by id, whose sender may not care to wait for the answer. A write
    /// is refused if the server is read-only.
    pub async fn run_request<R: Send + 'static>(
        self: &Arc<Self>,
        lane: Lane,
        work: impl FnOnce(&Arc<Self>, &Budget) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        if lane != Lane::Read {
            self.check_writable()?;
        }
        let budget =
            Budget::new(self.settings.max_query_time).max_bytes(self.settings.max_query_bytes);
        let _cancel = (lane != Lane::Write).then(|| CancelOnDrop(budget.clone()));
        self.offload_in(lane, move |shared| work(shared, &budget)).await
    }

    async fn offload_in<R: Send + 'static>(
        self: &Arc<Self>,
        lane: Lane,
        work: impl FnOnce(&Arc<Self>) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        let places = match lane {
            Lane::Read => &self.reading,
            Lane::Write => &self.writing,
            Lane::BulkWrite => &self.bulk_writing,
        };
        let (shared, turn) = (Arc::clone(self), Arc::clone(places).acquire_owned().await);
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(&shared)
        });
        task.await.unwrap_or_else(|_| Err(Failure::internal()))
    }

    /// A place among the subscriptions, free again when it is dropped.
    pub fn seat(&self) -> Outcome<OwnedSemaphorePermit> {
        Arc::clone(&self.subscriptions).try_acquire_owned().map_err(|_| {
            let most = self.settings.max_subscriptions;
            Failure::too_many(format!("the server is at its limit of {most} subscriptions"))
        })
    }

    pub fn check_writable(&self) -> Outcome<()> {
        if self.settings.read_only {
            return Err(Failure::new(
                StatusCode::FORBIDDEN,
                "read_only",
                "the server is read-only",
            ));
        }
        Ok(())
    }

    pub fn stop(&self) {
        self.stopping.send_replace(true);
    }

    /// Completes when the server stops or is gone.
    pub fn stopped(&self) -> impl Future<Output = ()> + Send + use<> {
        let mut stopping = self.stopping.subscribe();
        async move { drop(stopping.wait_for(|stopping| *stopping).await) }
    }
}
