//! `GET /posts` and `GET /posts/1`.

use std::sync::Arc;

use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};

use super::call::Call;
use super::relations::Relatives;
use super::window::Window;
use super::{not_found, selection};
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::feed;
use crate::protocol::frame::{Json, to_json};
use crate::server::http::events::events;
use crate::server::http::response::found;
use crate::server::segments;
use crate::server::shared::Shared;
use crate::{Budget, Collection, Cursor, Filter};

pub(super) fn list(
    shared: &Arc<Shared>,
    from: &Collection,
    call: &Call,
    budget: &Budget,
) -> Outcome<Response> {
    let matches = from.find(selection::filter(from, &call.params, budget)?).budget(budget);
    let relatives = Relatives::of(shared, from, &call.params)?;
    let mut cursor =
        relatives.join(shared, selection::sorted(matches.clone(), from, &call.params)?);
    let mut headers = HeaderMap::new();
    if let Some(window) = Window::of(&call.params) {
        if call.wants_events && window.counts_from_the_end() {
            let message = "a live list takes no negative `_start`, `_end` or `_limit`";
            return Err(Failure::bad_request(message));
        }
        let total = matches.count()?;
        cursor = window.cut(cursor, total);
        headers = window.headers(call, total);
    }
    if call.wants_events {
        return Ok((headers, live(shared, cursor)?).into_response());
    }
    let rows = cursor.all()?.into_iter().map(|row| relatives.without_missing_parents(row));
    let json = Json::array(rows.collect::<Outcome<_>>()?);
    // A long list is written as the client takes it, which is too late for a tag.
    if !json.is_written() {
        return Ok((headers, json).into_response());
    }
    Ok((headers, found(json.into_string(), &call.conditions)?).into_response())
}

pub(super) fn one(
    shared: &Arc<Shared>,
    from: &Collection,
    id: &str,
    call: &Call,
    budget: &Budget,
) -> Outcome<Response> {
    let relatives = Relatives::of(shared, from, &call.params)?;
    let cursor =
        relatives.join(shared, from.find(Filter::id(segments::id(from, id)?)).budget(budget));
    if call.wants_events {
        return live(shared, cursor);
    }
    match cursor.first()? {
        Some(row) => found(to_json(&relatives.without_missing_parents(row)?), &call.conditions),
        None => Ok(not_found()),
    }
}

fn live(shared: &Arc<Shared>, cursor: Cursor) -> Outcome<Response> {
    Ok(events(shared, feed::of_cursor(&shared.service, cursor)?))
}
