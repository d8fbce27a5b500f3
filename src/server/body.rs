//! The protocol's JSON as HTTP responses.

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures::{Stream, StreamExt};

use crate::protocol::failure::Failure;
use crate::protocol::frame::Json;

pub(super) fn json_response(body: impl Into<Body>) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body.into()).into_response()
}

pub(super) fn streamed(pieces: impl Stream<Item = Vec<u8>> + Send + 'static) -> Body {
    Body::from_stream(pieces.map(Ok::<_, std::convert::Infallible>))
}

impl IntoResponse for Json {
    fn into_response(self) -> Response {
        json_response(if self.is_written() {
            self.into_string().into()
        } else {
            streamed(self.pieces("", ""))
        })
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, json_response(self.to_json())).into_response()
    }
}
