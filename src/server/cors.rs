//! What a page from another origin is told, once that origin is allowed.

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

/// What a browser calls a local file's origin, and a sandboxed frame's.
const NULL: &str = "null";

/// Leave for one origin to read our answers.
pub(super) struct Permit {
    origin: HeaderValue,
    /// Cookies count only from an origin that was named: any site can be `*` or `null`.
    with_credentials: bool,
}

impl Permit {
    pub fn of(allowed: &[String], origin: &str) -> Option<Self> {
        // Some browsers spell a file's origin so in a WebSocket handshake.
        let name = if origin == "file://" { NULL } else { origin };
        let is_named = allowed.iter().any(|entry| entry.eq_ignore_ascii_case(name));
        if !is_named && !allowed.iter().any(|entry| entry == "*") {
            return None;
        }
        let origin = HeaderValue::from_str(origin).ok()?;
        Some(Self { origin, with_credentials: is_named && name != NULL })
    }

    pub fn add_to(self, response: &mut HeaderMap) {
        let value = HeaderValue::from_static;
        response.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, self.origin);
        response
            .append(header::ACCESS_CONTROL_EXPOSE_HEADERS, value("x-total-count, location, etag"));
        response.append(header::VARY, value("origin"));
        if self.with_credentials {
            response.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, value("true"));
        }
    }
}

/// The origin is what we trust, so it may send whichever headers it asks for.
pub(super) fn preflight(request: &HeaderMap) -> Response {
    let headers = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, PATCH, DELETE"),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type"),
        (header::ACCESS_CONTROL_MAX_AGE, "600"),
        (header::VARY, "access-control-request-headers"),
    ];
    let mut response = (StatusCode::NO_CONTENT, headers).into_response();
    if let Some(asked) = request.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_HEADERS, asked.clone());
    }
    response
}
