//! The WebSocket that carries a session.

mod lag;
mod line;

use std::sync::Arc;

use axum::extract::ws::WebSocketUpgrade;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use self::line::{Heartbeat, Line};
use super::connection::Connection;
use super::shared::Shared;
use crate::protocol::failure::{Failure, Outcome};

/// axum checks the handshake, but the socket is our own: axum's hides the bytes under it, and we
/// must see a long message arriving, and read away one that is too long.
pub(super) async fn upgrade(
    State(shared): State<Arc<Shared>>,
    request: Request,
) -> Outcome<Response> {
    let (mut parts, _) = request.into_parts();
    let upgraded = parts.extensions.get::<OnUpgrade>().cloned();
    let handshake = WebSocketUpgrade::from_request_parts(&mut parts, &()).await;
    let handshake = handshake.map_err(|rejection| {
        Failure::bad_request(format!("this path takes a WebSocket: {}", rejection.body_text()))
    })?;
    let mut response = acceptance(&parts);
    if let Some(protocol) = handshake.protocols(["rilldb"]).selected_protocol() {
        response.headers_mut().insert(header::SEC_WEBSOCKET_PROTOCOL, protocol.clone());
    }
    let mut params = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
    let heartbeat =
        if params.any(|(key, _)| key == "heartbeat") { Heartbeat::On } else { Heartbeat::Off };
    tokio::spawn(serve(upgraded.ok_or_else(Failure::internal)?, shared, heartbeat));
    Ok(response)
}

fn acceptance(request: &Parts) -> Response {
    match request.headers.get(header::SEC_WEBSOCKET_KEY) {
        Some(key) if request.method == Method::GET => {
            let switch = [(header::CONNECTION, "upgrade"), (header::UPGRADE, "websocket")];
            let proof = [(header::SEC_WEBSOCKET_ACCEPT, derive_accept_key(key.as_bytes()))];
            (StatusCode::SWITCHING_PROTOCOLS, switch, proof).into_response()
        }
        // HTTP/2 switches nothing: the socket is one stream of the connection.
        _ => StatusCode::OK.into_response(),
    }
}

async fn serve(upgraded: OnUpgrade, shared: Arc<Shared>, heartbeat: Heartbeat) {
    let Ok(stream) = upgraded.await else { return };
    let connection = Connection::new(TokioIo::new(stream), shared.settings.stall, None);
    let most = Some(shared.settings.max_body);
    // The default buffer would cost 128 KiB a client.
    let config = WebSocketConfig::default()
        .max_message_size(most)
        .max_frame_size(most)
        .read_buffer_size(4096);
    let socket = WebSocketStream::from_raw_socket(connection, Role::Server, Some(config)).await;
    Line::new(shared, socket, heartbeat).run().await;
}
