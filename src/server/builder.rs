//! Configuring a server.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::routing::get;
use axum::{Router, middleware};

use super::guard;
use super::listener::BoundServer;
use super::refusal_log::Listener;
use super::shared::{Settings, Shared};
use super::token::Token;
use super::{assets, dashboard, http, openapi, socket};
use crate::protocol::failure::Failure;
use crate::protocol::service::{Service, Terms};
use crate::{Database, Error, ErrorKind, Result};

/// Serves a database: a REST API, live queries over server-sent events and WebSocket, and a
/// dashboard. [`bind`](Self::bind) runs it alone, and [`router`](Self::router) mounts it in an
/// axum application. Either needs a tokio runtime. [The manual](crate::manual::server) describes the protocol.
///
/// ```
/// use rilldb::{Database, Server};
///
/// let admin = Server::new(Database::memory()).read_only(true).router();
/// let app: axum::Router = axum::Router::new().nest("/admin", admin);
/// assert!(app.has_routes());
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Server {
    db: Database,
    terms: Terms,
    settings: Settings,
}

impl Server {
    /// A server that takes reads and writes addressed to `localhost` or a loopback address, from
    /// programs and from its own pages.
    pub fn new(db: Database) -> Self {
        Self { db, terms: Terms::default(), settings: Settings::default() }
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    fn with_terms(mut self, change: impl FnOnce(&mut Terms)) -> Self {
        change(&mut self.terms);
        self
    }

    /// What the dashboard calls the database.
    pub fn title(self, title: &str) -> Self {
        self.with_terms(|terms| terms.title = title.to_owned())
    }

    /// Refuses every write with 403. Other handles of the database may still write.
    pub fn read_only(self, yes: bool) -> Self {
        self.with_terms(|terms| terms.read_only = yes)
    }

    /// Whether the dashboard is served at `/`; on unless set.
    pub fn dashboard(self, on: bool) -> Self {
        self.with(|settings| settings.dashboard = on)
    }

    /// Keeps named dashboards in the collection `dashboards` of another database, which the caller
    /// closes. The token and [`read_only`](Self::read_only) hold for it too. Without one, a
    /// dashboard can only be bookmarked.
    pub fn dashboards(self, saved: Database) -> Self {
        self.with_terms(|terms| terms.saves_dashboards = true)
            .with(|settings| settings.dashboards = Some(saved))
    }

    /// Also answers at the root as json-server 0.17.4 does, such as `/posts?_page=2`; off unless
    /// set. [The manual](crate::manual::json_server) has the routes. For the sake of a front end's development server,
    /// pages on any port of this machine are let in, unless an [origin](Self::allow_origin) is named.
    pub fn json_server(self, on: bool) -> Self {
        self.with(|settings| settings.json_server = on)
    }

    /// Requires this bearer token for everything but the dashboard's and the client's own files.
    /// An empty one admits nobody.
    pub fn token(self, token: &str) -> Self {
        self.with(|settings| settings.token = Some(Token::new(token)))
    }

    /// Also answers to this name in the `Host` header, on any port; `"*"` for every name.
    pub fn allow_host(self, host: &str) -> Self {
        self.with(|settings| settings.hosts.push(guard::host_name(host).to_owned()))
    }

    /// Also answers pages from this origin, such as `http://localhost:5173`; `"*"` for every page.
    /// A named origin may send cookies. `"null"` is for local files, but any site can pose as it
    /// from a sandboxed frame, so use it with a [`token`](Self::token).
    pub fn allow_origin(self, origin: &str) -> Self {
        self.with(|settings| settings.origins.push(origin.trim_end_matches('/').to_owned()))
    }

    /// Calls `listener` with the reason when a host or an origin is refused, which a browser hides
    /// from the page. A recent reason is not repeated. They are also `tracing` warnings.
    pub fn on_refusal(self, listener: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.with(|settings| settings.on_refusal = Some(Listener(Arc::new(listener))))
    }

    /// The largest request body or WebSocket message; 4 MiB unless set.
    pub fn max_body_size(self, bytes: usize) -> Self {
        self.with(|settings| settings.max_body = bytes)
    }

    /// How many live queries all clients together may hold; 10,000 unless set.
    pub fn max_subscriptions(self, count: usize) -> Self {
        self.with_terms(|terms| terms.max_subscriptions = count)
    }

    /// How many documents the joins of one query may attach; 100,000 unless set.
    pub fn max_joined(self, documents: usize) -> Self {
        self.with_terms(|terms| terms.max_joined = documents)
    }

    /// How long one request may spend finding, joining, grouping and sorting rows before it is
    /// refused with 413; 2 seconds unless set. It covers a write's search and working out its
    /// update, a subscription's first result, and afresh each commit that the subscription takes
    /// in. [`Duration::MAX`] lifts the limit.
    pub fn max_query_time(self, time: Duration) -> Self {
        self.with_terms(|terms| terms.max_query_time = time)
    }

    /// How many bytes one request's joins, projection, groups or update may add to the documents
    /// that it reads before it is refused with 413; 64 MiB unless set.
    pub fn max_query_bytes(self, bytes: usize) -> Self {
        self.with_terms(|terms| terms.max_query_bytes = bytes)
    }

    /// How many connections [`bind`](Self::bind) keeps open at once; 4,096 unless set.
    pub fn max_connections(self, count: usize) -> Self {
        self.with(|settings| settings.max_connections = count)
    }

    /// How long a client may keep us waiting, to send or to receive, before it is disconnected; 30
    /// seconds unless set. Quiet streams are probed twice in that time.
    pub fn stall_timeout(self, timeout: Duration) -> Self {
        let timeout = timeout.clamp(Duration::from_millis(10), Duration::from_secs(86_400));
        self.with(|settings| settings.stall = timeout)
    }

    /// The routes, to nest under any prefix or to merge.
    ///
    /// The application owns the connections, so it decides who can reach them and how long a
    /// stalled HTTP response may linger. Closing the database ends every live query.
    pub fn router<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        routes(Shared::new(Service::new(self.db, self.terms), self.settings))
    }

    /// Listens on `address`, where port 0 picks a free port. An address other than loopback is
    /// refused unless there is a [`token`](Self::token).
    pub async fn bind(self, address: SocketAddr) -> Result<BoundServer> {
        let refuse = |message: String| Err(Error::new(ErrorKind::InvalidQuery, message));
        match &self.settings.token {
            Some(token) if !token.is_well_formed() => {
                return refuse("a token must be visible ASCII characters, at least one".into());
            }
            None if !address.ip().to_canonical().is_loopback() => {
                return refuse(format!(
                    "other machines can reach {}, so it needs a token",
                    address.ip()
                ));
            }
            _ => {}
        }
        let shared = Shared::new(Service::new(self.db, self.terms), self.settings);
        let router = routes(Arc::clone(&shared)).fallback(async || Failure::no_route());
        BoundServer::new(address, router, shared)
    }
}

fn routes<S: Clone + Send + Sync + 'static>(shared: Arc<Shared>) -> Router<S> {
    let mut router = http::routes()
        // HTTP/2 opens a WebSocket with `CONNECT` (RFC 8441).
        .route("/ws", get(socket::upgrade).connect(socket::upgrade))
        .route(openapi::PATH, get(openapi::serve))
        .merge(dashboard::routes(&shared));
    if shared.settings.json_server {
        router = http::json_server::add_to(router, &shared);
    }
    router = router
        .route_layer(middleware::from_fn_with_state(Arc::clone(&shared), guard::authorize))
        .merge(assets::client());
    if shared.settings.dashboard {
        router = router.merge(assets::dashboard());
    }
    router
        .method_not_allowed_fallback(async || Failure::wrong_method())
        .route_layer(middleware::from_fn_with_state(Arc::clone(&shared), guard::check_request))
        .with_state(shared)
}
