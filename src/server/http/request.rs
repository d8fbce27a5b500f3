//! What a request under `/api/` says, in its URL, its headers and its body.

use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{FromRequest, FromRequestParts, OriginalUri, Path, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method, StatusCode, header};
use futures::StreamExt;
use serde::Deserialize;
use tokio::time::timeout;

use super::events::wants_events;
use super::params::Params;
use crate::protocol::conditions::Conditions;
use crate::protocol::failure::{Failure, Outcome};
use crate::server::shared::Shared;

/// All of a request but its body.
pub(super) struct Head {
    pub method: Method,
    /// The URL's path, with the prefix that we are nested under.
    pub path: String,
    /// Of a collection or a value.
    pub name: String,
    /// An id, or a key of a value.
    pub segment: Option<String>,
    pub params: Params,
    pub conditions: Conditions,
    pub wants_events: bool,
    pub patch_type: PatchType,
}

/// What `Content-Type` says that a `PATCH` body is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PatchType {
    /// Update operators if there are any, and otherwise a merge patch.
    Unstated,
    /// A merge patch, whatever its keys are.
    Merge,
}

fn patch_type(method: &Method, headers: &HeaderMap) -> Outcome<PatchType> {
    let stated = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let essence = stated.and_then(|text| text.split(';').next()).unwrap_or_default();
    match &*essence.trim().to_ascii_lowercase() {
        "application/merge-patch+json" => Ok(PatchType::Merge),
        "application/json-patch+json" if method == Method::PATCH => Err(Failure::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE.into(),
            "unsupported",
            "JSON Patch is not supported; send a merge patch or update operators",
        )),
        _ => Ok(PatchType::Unstated),
    }
}

fn entries(headers: &HeaderMap, name: HeaderName) -> Vec<String> {
    let mut entries = Vec::new();
    for line in headers.get_all(name) {
        let line = String::from_utf8_lossy(line.as_bytes());
        entries.extend(line.split(',').map(|entry| entry.trim().to_owned()));
    }
    entries
}

pub(super) fn conditions(headers: &HeaderMap) -> Conditions {
    // A proxy that compresses marks our tag as weak, which only `If-None-Match` may overlook.
    let weakened = entries(headers, header::IF_NONE_MATCH);
    let none_of = weakened.iter().map(|entry| entry.trim_start_matches("W/").to_owned());
    Conditions { one_of: entries(headers, header::IF_MATCH), none_of: none_of.collect() }
}

impl<S: Send + Sync> FromRequestParts<S> for Head {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Outcome<Self> {
        /// Named so as not to clash with the parameters of a prefix that we are nested under.
        #[derive(Deserialize)]
        struct Segments {
            #[serde(rename = "rilldb_collection")]
            name: String,
            #[serde(rename = "rilldb_id")]
            segment: Option<String>,
        }
        let Path(Segments { name, segment }) = Path::from_request_parts(parts, state)
            .await
            .map_err(|rejection| Failure::bad_request(rejection.body_text()))?;
        let Ok(OriginalUri(uri)) = OriginalUri::from_request_parts(parts, state).await;
        Ok(Self {
            method: parts.method.clone(),
            path: uri.path().to_owned(),
            name,
            segment,
            params: Params::new(parts.uri.query()),
            conditions: conditions(&parts.headers),
            wants_events: wants_events(&parts.headers),
            patch_type: patch_type(&parts.method, &parts.headers)?,
        })
    }
}

/// A write's body, within the limits on size and time. Any content type is read as JSON.
pub(super) struct Text(pub String);

impl FromRequest<Arc<Shared>> for Text {
    type Rejection = Failure;

    async fn from_request(request: Request, shared: &Arc<Shared>) -> Outcome<Self> {
        shared.service.check_writable()?;
        let (most, body) = (shared.settings.max_body, request.into_body());
        let too_large =
            || Failure::too_large(format!("the body is over the limit of {most} bytes"));
        if body.size_hint().lower() > most as u64 {
            return Err(too_large());
        }
        let stalled =
            |_| Failure::new(StatusCode::REQUEST_TIMEOUT.into(), "timeout", "the body stalled");
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        while let Some(chunk) =
            timeout(shared.settings.stall, chunks.next()).await.map_err(stalled)?
        {
            let chunk = chunk.map_err(|_| Failure::bad_request("the body is incomplete"))?;
            if bytes.len() + chunk.len() > most {
                return Err(too_large());
            }
            bytes.extend_from_slice(&chunk);
        }
        // Windows tools start UTF-8 with a byte order mark.
        if bytes.starts_with("\u{feff}".as_bytes()) {
            bytes.drain(..3);
        }
        String::from_utf8(bytes)
            .map(Self)
            .map_err(|_| Failure::bad_request("the body is not UTF-8"))
    }
}
