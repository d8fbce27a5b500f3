//! Errors as the client sees them.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::frame::{json_response, to_json};
use crate::{Error, ErrorKind};

pub(super) type Outcome<T> = Result<T, Failure>;

#[derive(Debug, Serialize)]
pub(super) struct Failure {
    status: u16,
    kind: &'static str,
    message: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    violations: Vec<Violation>,
}

#[derive(Debug, Serialize)]
struct Violation {
    path: String,
    message: String,
}

impl Failure {
    pub fn new(status: StatusCode, kind: &'static str, message: impl Into<String>) -> Self {
        Self { status: status.as_u16(), kind, message: message.into(), violations: Vec::new() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad_request", message)
    }

    pub fn forbidden(message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", message)
    }

    pub fn too_large(message: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "limit", message)
    }

    pub fn too_many(message: impl Into<String>) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "limit", message)
    }

    pub fn no_document(collection: &str, id: impl std::fmt::Display) -> Self {
        let message = format!("collection `{collection}` has no document with the id {id}");
        Self::not_found(message)
    }

    pub fn no_route() -> Self {
        Self::not_found("no such path; `/api` lists the collections")
    }

    pub fn wrong_method() -> Self {
        Self::new(StatusCode::METHOD_NOT_ALLOWED, "bad_request", "this path takes other methods")
    }

    pub fn internal() -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", "the request was interrupted")
    }

    /// `{"error": …}`.
    pub fn to_json(&self) -> String {
        format!(r#"{{"error":{}}}"#, to_json(self))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (status, kind) = match error.kind() {
            ErrorKind::InvalidQuery => (StatusCode::BAD_REQUEST, "invalid_query"),
            ErrorKind::InvalidDocument => (StatusCode::BAD_REQUEST, "invalid_document"),
            ErrorKind::ReadOnly => (StatusCode::FORBIDDEN, "read_only"),
            ErrorKind::NotFound => (StatusCode::NOT_FOUND, "not_found"),
            ErrorKind::Duplicate => (StatusCode::CONFLICT, "duplicate"),
            ErrorKind::Conflict => (StatusCode::CONFLICT, "conflict"),
            ErrorKind::InvalidFile => (StatusCode::CONFLICT, "invalid_file"),
            ErrorKind::Limit | ErrorKind::OverBudget => (StatusCode::PAYLOAD_TOO_LARGE, "limit"),
            ErrorKind::Validation => (StatusCode::UNPROCESSABLE_ENTITY, "validation"),
            ErrorKind::Unsupported => (StatusCode::UNPROCESSABLE_ENTITY, "unsupported"),
            // A model's hook said no.
            ErrorKind::Custom => (StatusCode::UNPROCESSABLE_ENTITY, "refused"),
            ErrorKind::Closed => (StatusCode::SERVICE_UNAVAILABLE, "closed"),
            ErrorKind::Busy | ErrorKind::Unavailable | ErrorKind::NotLoaded => {
                (StatusCode::SERVICE_UNAVAILABLE, "unavailable")
            }
            ErrorKind::OutcomeUnknown => (StatusCode::GATEWAY_TIMEOUT, "outcome_unknown"),
            _ => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
        };
        let violations = error.violations().iter().map(|violation| Violation {
            path: violation.path().to_owned(),
            message: violation.message().to_owned(),
        });
        let mut message = error.to_string();
        if error.kind() == ErrorKind::OverBudget {
            message += "; see `--max-query-time`";
        }
        Self { violations: violations.collect(), ..Self::new(status, kind, message) }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, json_response(self.to_json())).into_response()
    }
}
