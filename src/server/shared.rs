//! What every request of one server has in common.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::recent::Recent;
use super::refusal_log::{Listener, RefusalLog};
use super::token::Token;
use crate::protocol::failure::Outcome;
use crate::protocol::service::{Lane, Service};
use crate::{Budget, Database};

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub dashboard: bool,
    pub json_server: bool,
    /// Where named dashboards are kept.
    pub dashboards: Option<Database>,
    pub token: Option<Token>,
    pub hosts: Vec<String>,
    pub origins: Vec<String>,
    pub on_refusal: Option<Listener>,
    pub max_body: usize,
    pub max_connections: usize,
    pub stall: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            dashboard: true,
            json_server: false,
            dashboards: None,
            token: None,
            hosts: Vec::new(),
            origins: Vec::new(),
            on_refusal: None,
            max_body: 4 << 20,
            max_connections: 4096,
            stall: Duration::from_secs(30),
        }
    }
}

#[derive(Debug)]
pub(super) struct Shared {
    pub service: Arc<Service>,
    pub settings: Settings,
    pub recent: Recent,
    pub refusals: RefusalLog,
    stopping: watch::Sender<bool>,
}

impl Shared {
    pub fn new(service: Arc<Service>, settings: Settings) -> Arc<Self> {
        Arc::new(Self {
            recent: Recent::default(),
            refusals: RefusalLog::new(settings.on_refusal.clone()),
            stopping: watch::Sender::new(false),
            service,
            settings,
        })
    }

    /// Serves another database under the same rules and limits, and stops when this does.
    pub fn beside(&self, db: Database) -> Arc<Self> {
        Arc::new(Self {
            service: self.service.beside(db),
            refusals: RefusalLog::new(None),
            recent: Recent::default(),
            stopping: self.stopping.clone(),
            settings: Settings { dashboards: None, ..self.settings.clone() },
        })
    }

    /// [`Service::offload`], for work that needs the whole server.
    pub async fn offload<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        let shared = Arc::clone(self);
        self.service.offload(move |_| work(&shared)).await
    }

    /// [`Service::run_request`], for work that needs the whole server, and waits by blocking.
    pub async fn run_request<R: Send + 'static>(
        self: &Arc<Self>,
        lane: Lane,
        work: impl FnOnce(&Arc<Self>, &Budget) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        let shared = Arc::clone(self);
        self.service.run_request(lane, async move |_, budget| work(&shared, budget)).await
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
