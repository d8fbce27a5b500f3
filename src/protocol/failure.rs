//! Errors as the client sees them.

use serde::Serialize;

use super::frame::to_json;
use crate::{Error, ErrorKind};

pub(crate) type Outcome<T> = Result<T, Failure>;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Failure {
    /// As in HTTP, whatever carries it.
    pub status: u16,
    kind: &'static str,
    message: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    violations: Vec<Violation>,
}

#[derive(Clone, Debug, Serialize)]
struct Violation {
    path: String,
    message: String,
}

impl Failure {
    pub fn new(status: u16, kind: &'static str, message: impl Into<String>) -> Self {
        Self { status, kind, message: message.into(), violations: Vec::new() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(400, "bad_request", message)
    }

    pub fn forbidden(message: impl Into<String>) -> Self {
        Self::new(403, "forbidden", message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(404, "not_found", message)
    }

    pub fn too_large(message: impl Into<String>) -> Self {
        Self::new(413, "limit", message)
    }

    pub fn too_many(message: impl Into<String>) -> Self {
        Self::new(429, "limit", message)
    }

    pub fn no_document(collection: &str, id: impl std::fmt::Display) -> Self {
        let message = format!("collection `{collection}` has no document with the id {id}");
        Self::not_found(message)
    }

    pub fn no_route() -> Self {
        Self::not_found("no such path; `/api` lists the collections")
    }

    pub fn wrong_method() -> Self {
        Self::new(405, "bad_request", "this path takes other methods")
    }

    /// Why a subscription has ended, given its cursor's error.
    pub fn ended(error: Option<Error>) -> Self {
        error.unwrap_or_else(|| Error::new(ErrorKind::Closed, "the database is closed")).into()
    }

    pub fn internal() -> Self {
        Self::new(500, "internal", "the request was interrupted")
    }

    /// `{"error": …}`.
    pub fn to_json(&self) -> String {
        format!(r#"{{"error":{}}}"#, to_json(self))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (status, kind) = match error.kind() {
            ErrorKind::InvalidQuery => (400, "invalid_query"),
            ErrorKind::InvalidDocument => (400, "invalid_document"),
            ErrorKind::ReadOnly => (403, "read_only"),
            ErrorKind::NotFound => (404, "not_found"),
            ErrorKind::Duplicate => (409, "duplicate"),
            ErrorKind::Conflict => (409, "conflict"),
            ErrorKind::InvalidFile => (409, "invalid_file"),
            ErrorKind::Limit | ErrorKind::OverBudget => (413, "limit"),
            ErrorKind::Validation => (422, "validation"),
            ErrorKind::Unsupported => (422, "unsupported"),
            // A model's hook said no.
            ErrorKind::Custom => (422, "refused"),
            ErrorKind::Closed => (503, "closed"),
            ErrorKind::Busy | ErrorKind::Unavailable | ErrorKind::NotLoaded => (503, "unavailable"),
            ErrorKind::OutcomeUnknown => (504, "outcome_unknown"),
            _ => (500, "internal"),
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
