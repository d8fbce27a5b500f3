//! Live queries as server-sent events.

use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use futures::{StreamExt, stream};
use tokio::time::timeout;

use crate::protocol::feed::Feed;
use crate::protocol::frame::Json;
use crate::server::body::streamed;
use crate::server::shared::Shared;

pub(super) fn wants_events(headers: &HeaderMap) -> bool {
    let accepted = headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let mut types = accepted.flat_map(|list| list.split([',', ';']));
    types.any(|kind| kind.trim().eq_ignore_ascii_case("text/event-stream"))
}

pub(super) fn events(shared: &Shared, feed: Feed) -> Response {
    // Only a write finds out that a client has vanished, so a quiet stream sends comments.
    let quiet = shared.settings.stall / 2;
    let events = stream::unfold(feed, move |mut feed| async move {
        let event = match timeout(quiet, feed.next()).await {
            Ok(item) => match item? {
                Ok(json) => json.pieces("data: ", "\n\n"),
                Err(failure) => {
                    Json::from(failure.to_json()).pieces("event: error\ndata: ", "\n\n")
                }
            },
            Err(_) => Json::from(String::new()).pieces(":", "\n\n"),
        };
        Some((event, feed))
    });
    // The second header keeps nginx from gathering events.
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    (headers, streamed(events.take_until(shared.stopped()).flatten())).into_response()
}
