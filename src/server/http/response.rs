//! Answers that carry a tag, or heed one.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::protocol::conditions::{Conditions, Current, tag};
use crate::protocol::failure::Outcome;
use crate::protocol::write::Stored;
use crate::server::body::json_response;

/// The answer to a read of one document or value.
pub(super) fn found(json: String, conditions: &Conditions) -> Outcome<Response> {
    conditions.check_read(Current::Json(&json))?;
    let tag = [(header::ETAG, tag(&json))];
    if conditions.is_known(Current::Json(&json)) {
        return Ok((StatusCode::NOT_MODIFIED, tag).into_response());
    }
    Ok((tag, json_response(json)).into_response())
}

/// The answer to a write of one document or value.
pub(super) fn stored(Stored { json, is_new }: Stored) -> Response {
    let status = if is_new { StatusCode::CREATED } else { StatusCode::OK };
    (status, [(header::ETAG, tag(&json))], json_response(json)).into_response()
}
