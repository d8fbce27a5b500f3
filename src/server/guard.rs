//! Who may ask.
//!
//! Loopback alone protects nothing from a browser: any page can send requests there, and with DNS
//! rebinding read the answers. So `Host` must be a name of ours and `Origin` a page of ours.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::cors::{self, Permit};
use super::shared::{Settings, Shared};
use crate::protocol::failure::Failure;

/// The query parameter for clients that cannot set a header, such as `EventSource`.
pub(super) const TOKEN_PARAMETER: &str = "access_token";
/// Browsers cannot set a WebSocket's headers either, but may offer this and the token in hex as a
/// subprotocol, which stays out of access logs.
const TOKEN_PROTOCOL: &str = "rilldb.token.";

/// The address of ours that the client connected to, where we own the listener.
#[derive(Clone, Copy)]
pub(super) struct Reached(pub IpAddr);

/// `[::1]:80` gives `::1`, and `example.org:80` gives `example.org`.
pub(super) fn host_name(authority: &str) -> &str {
    let name = match authority.rsplit_once(':') {
        Some((name, port))
            if port.bytes().all(|byte| byte.is_ascii_digit())
                && (name.ends_with(']') || !name.contains(':')) =>
        {
            name
        }
        _ => authority,
    };
    name.strip_prefix('[').and_then(|name| name.strip_suffix(']')).unwrap_or(name)
}

fn listed(list: &[String], item: &str) -> bool {
    list.iter().any(|entry| entry == "*" || entry.eq_ignore_ascii_case(item))
}

/// A header that is not text is taken for an empty one, which no rule accepts.
fn text<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

fn check_host(settings: &Settings, request: &Request, name: &str) -> Result<(), String> {
    let reached = request.extensions().get::<Reached>().map(|ip| ip.0.to_canonical());
    let ours = name.parse().is_ok_and(|ip: IpAddr| {
        ip.to_canonical().is_loopback() || Some(ip.to_canonical()) == reached
    });
    if ours || name.eq_ignore_ascii_case("localhost") || listed(&settings.hosts, name) {
        return Ok(());
    }
    Err(format!("the host `{name:.255}` is not allowed; see `--allow-host`"))
}

/// Whether a page at this host and port can only have come from this machine.
fn is_local(authority: &str) -> bool {
    let name = host_name(authority);
    name.rsplit('.').next().is_some_and(|last| last.eq_ignore_ascii_case("localhost"))
        || name.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}

/// Gives a permit if the request comes from another origin that is allowed, or why it is refused.
fn check_place(settings: &Settings, request: &Request) -> Result<Option<Permit>, String> {
    let headers = request.headers();
    let host = text(headers, "host").or(request.uri().authority().map(|host| host.as_str()));
    if let Some(host) = host {
        check_host(settings, request, host_name(host))?;
    }

    let Some(origin) = text(headers, "origin") else {
        // A foreign page's `<script>` or `<img>` sends no origin, and could time our answers.
        let foreign = matches!(text(headers, "sec-fetch-site"), Some("cross-site" | "same-site"));
        if foreign && text(headers, "sec-fetch-dest") != Some("document") {
            return Err("requests from other sites must use CORS".to_owned());
        }
        return Ok(None);
    };
    let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
    let both = authority.zip(host);
    if both.is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host)) {
        return Ok(None);
    }
    if let Some(permit) = Permit::of(&settings.origins, origin) {
        return Ok(Some(permit));
    }
    // A front end that was written for json-server comes from a port of its own.
    if settings.json_server && settings.origins.is_empty() && authority.is_some_and(is_local) {
        return Ok(Permit::of(&[origin.to_owned()], origin));
    }
    let mut message = format!("the origin `{origin:.255}` is not allowed; see `--allow-origin`");
    if both.is_some_and(|(origin, host)| host_name(origin).eq_ignore_ascii_case(host)) {
        message += ", or if a proxy drops the port from `Host`, have it pass that on whole";
    }
    Err(message)
}

/// Checks `Host` and `Origin`, answers preflights, and sets the headers that all responses share.
pub(super) async fn check_request(
    State(shared): State<Arc<Shared>>,
    request: Request,
    next: Next,
) -> Response {
    let (mut response, permit) = match check_place(&shared.settings, &request) {
        Err(message) => {
            shared.refusals.tell(&message);
            (Failure::forbidden(message).into_response(), None)
        }
        Ok(Some(permit)) if request.method() == Method::OPTIONS => {
            (cors::preflight(request.headers()), Some(permit))
        }
        Ok(permit) => (next.run(request).await, permit),
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    if let Some(permit) = permit {
        permit.add_to(headers);
    }
    response
}

fn offered_token(request: &Request) -> Option<Vec<u8>> {
    let bearer = || {
        let (scheme, token) = text(request.headers(), "authorization")?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| token.trim().into())
    };
    let protocol = || {
        let mut offers = text(request.headers(), "sec-websocket-protocol")?.split(',');
        let hex = offers.find_map(|offer| offer.trim().strip_prefix(TOKEN_PROTOCOL))?;
        let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
        (0..hex.len()).step_by(2).map(byte).collect()
    };
    let parameter = || {
        let mut pairs = form_urlencoded::parse(request.uri().query()?.as_bytes());
        pairs.find(|(key, _)| key == TOKEN_PARAMETER).map(|(_, token)| token.as_bytes().into())
    };
    bearer().or_else(protocol).or_else(parameter)
}

/// Checks the token, if there is one.
pub(super) async fn authorize(
    State(shared): State<Arc<Shared>>,
    request: Request,
    next: Next,
) -> Response {
    let message = match shared.settings.token.as_ref().map(|ours| (ours, offered_token(&request))) {
        Some((_, None)) => "a token is needed; send it as `Authorization: Bearer TOKEN`",
        Some((ours, Some(offered))) if !ours.matches(&offered) => "the token is wrong",
        _ => return next.run(request).await,
    };
    let failure = Failure::new(StatusCode::UNAUTHORIZED.into(), "unauthorized", message);
    ([(header::WWW_AUTHENTICATE, "Bearer")], failure).into_response()
}
