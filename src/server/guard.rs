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

use super::failure::{Failure, Outcome};
use super::shared::{Settings, Shared};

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

/// Gives the origin if the request comes from another one that is allowed.
fn check_place(settings: &Settings, request: &Request) -> Outcome<Option<HeaderValue>> {
    let headers = request.headers();
    let host = text(headers, "host").or(request.uri().authority().map(|host| host.as_str()));
    if let Some(name) = host.map(host_name) {
        let reached = request.extensions().get::<Reached>().map(|ip| ip.0.to_canonical());
        let ours = name.parse().is_ok_and(|ip: IpAddr| {
            ip.to_canonical().is_loopback() || Some(ip.to_canonical()) == reached
        });
        if !(ours || name.eq_ignore_ascii_case("localhost") || listed(&settings.hosts, name)) {
            return Err(Failure::forbidden(format!(
                "the host `{name}` is not allowed; see `--allow-host`"
            )));
        }
    }

    let Some(origin) = text(headers, "origin") else {
        // A foreign page's `<script>` or `<img>` sends no origin, and could time our answers.
        let foreign = matches!(text(headers, "sec-fetch-site"), Some("cross-site" | "same-site"));
        if foreign && text(headers, "sec-fetch-dest") != Some("document") {
            return Err(Failure::forbidden("requests from other sites must use CORS"));
        }
        return Ok(None);
    };
    let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
    if authority.zip(host).is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host)) {
        Ok(None)
    } else if listed(&settings.origins, origin) {
        Ok(headers.get(header::ORIGIN).cloned())
    } else {
        Err(Failure::forbidden(format!(
            "the origin `{origin}` is not allowed; see `--allow-origin`"
        )))
    }
}

/// Checks `Host` and `Origin`, answers preflights, and sets the headers that all responses share.
pub(super) async fn admit(
    State(shared): State<Arc<Shared>>,
    request: Request,
    next: Next,
) -> Response {
    let (mut response, origin) = match check_place(&shared.settings, &request) {
        Err(failure) => (failure.into_response(), None),
        Ok(Some(origin)) if request.method() == Method::OPTIONS => {
            let headers = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, PATCH, DELETE"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type"),
                (header::ACCESS_CONTROL_MAX_AGE, "600"),
            ];
            ((StatusCode::NO_CONTENT, headers).into_response(), Some(origin))
        }
        Ok(origin) => (next.run(request).await, origin),
    };
    let (headers, value) = (response.headers_mut(), HeaderValue::from_static);
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, value("nosniff"));
    headers.insert(header::CACHE_CONTROL, value("no-store"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, value("x-total-count, location"));
        headers.insert(header::VARY, value("origin"));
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
    let failure = Failure::new(StatusCode::UNAUTHORIZED, "unauthorized", message);
    ([(header::WWW_AUTHENTICATE, "Bearer")], failure).into_response()
}
