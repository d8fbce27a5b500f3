//! Accepting connections, and stopping.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{Request, StatusCode};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::connection::Connection;
use super::guard::Reached;
use super::shared::Shared;
use crate::Result;
use crate::protocol::failure::Failure;
use crate::protocol::service::semaphore;

/// How long requests under way may take once the server is stopping.
const GRACE: Duration = Duration::from_secs(2);
/// The most that a request's head, or a stalled response, holds in a connection's buffer.
const BUFFER_BYTES: usize = 128 << 10;
/// How many connections over the limit are being told so at once; the rest are only closed.
const MAX_REFUSING: usize = 64;

/// A [`Server`](crate::Server) that has its address, and answers once it is [run](Self::run).
///
/// ```
/// use rilldb::{Database, Server};
///
/// # #[tokio::main] async fn main() -> rilldb::Result<()> {
/// let server = Server::new(Database::memory()).bind(([127, 0, 0, 1], 0).into()).await?;
/// println!("http://{}", server.address());
/// assert_ne!(server.address().port(), 0);
/// # let stop = async {};
/// server.run(stop).await;
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use = "it answers nothing until it is run"]
pub struct BoundServer {
    listener: TcpListener,
    address: SocketAddr,
    router: Router,
    shared: Arc<Shared>,
}

fn listen(address: SocketAddr) -> io::Result<(SocketAddr, TcpListener)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows this would let another program take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    // After a restart, every client comes back at once.
    Ok((socket.local_addr()?, socket.listen(1024)?))
}

/// Ends the WebSockets, whose tasks are not ours, also when `run` is cancelled.
struct StopOnDrop(Arc<Shared>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl BoundServer {
    pub(super) fn new(address: SocketAddr, router: Router, shared: Arc<Shared>) -> Result<Self> {
        let (address, listener) = listen(address).map_err(|error| {
            std::io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
        })?;
        Ok(Self { listener, address, router, shared })
    }

    /// Where it listens, with the port that was picked.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop` completes. Then it ends the live queries, and gives the requests under
    /// way two seconds to finish. It does not close the database.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        let Self { listener, router, shared, .. } = self;
        let stopper = StopOnDrop(Arc::clone(&shared));
        let (places, refusing) =
            (semaphore(shared.settings.max_connections), semaphore(MAX_REFUSING));
        let (mut stop, mut connections) = (pin!(stop), JoinSet::new());
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                Some(_) = connections.join_next() => continue,
                () = &mut stop => break,
            };
            let Ok((stream, _)) =
                accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept"))
            else {
                // Out of file descriptors, most likely; that passes as connections close.
                sleep(Duration::from_millis(50)).await;
                continue;
            };
            if let Ok(place) = Arc::clone(&places).try_acquire_owned() {
                connections.spawn(serve(stream, place, router.clone(), Arc::clone(&shared)));
            } else if let Ok(place) = Arc::clone(&refusing).try_acquire_owned() {
                connections.spawn(refuse(stream, place, shared.settings.max_connections));
            }
        }
        drop((listener, stopper));
        _ = timeout(GRACE, async { while connections.join_next().await.is_some() {} }).await;
        connections.shutdown().await;
    }
}

async fn serve(
    stream: TcpStream,
    place: OwnedSemaphorePermit,
    router: Router,
    shared: Arc<Shared>,
) {
    // Frames are small and wanted at once.
    _ = stream.set_nodelay(true);
    let reached = stream.local_addr().ok().map(|address| Reached(address.ip()));
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: Request<_>| {
        reached.map(|reached| request.extensions_mut().insert(reached));
        router.call(request)
    });
    let stall = shared.settings.stall;
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(stall)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(TokioIo::new(Connection::new(stream, stall, Some(place))), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    // An error here is the client's: it left, stalled, or does not speak HTTP.
    tokio::select! {
        _ = &mut connection => return,
        () = shared.stopped() => connection.as_mut().graceful_shutdown(),
    }
    _ = connection.await;
}

async fn refuse(stream: TcpStream, place: OwnedSemaphorePermit, most: usize) {
    let message = format!("the server is at its limit of {most} connections");
    let body = Failure::new(StatusCode::SERVICE_UNAVAILABLE.into(), "limit", message).to_json();
    let response = format!(
        "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\n\
         content-type: application/json\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    let mut connection = Connection::new(stream, GRACE, Some(place));
    if connection.write_all(response.as_bytes()).await.is_ok() {
        _ = connection.shutdown().await;
    }
}
