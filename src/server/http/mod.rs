//! The REST routes.
//!
//! Only the database knows whether a name under `/api/` is a collection or a value, so each request
//! goes off the async workers first, and from there to `collections` or `values`.

mod changes;
mod collections;
mod events;
pub(super) mod json_server;
mod params;
mod request;
mod response;
mod values;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, Method};
use axum::response::Response;
use axum::routing::{get, post};

use self::events::{events, wants_events};
use self::request::{Head, Text};
use super::body::json_response;
use super::shared::Shared;
use crate::protocol::failure::Outcome;
use crate::protocol::frame::to_json;
use crate::protocol::names::{self, Member};
use crate::protocol::service::Lane;
use crate::protocol::{feed, status};
use crate::{Budget, block_on};

type Server = State<Arc<Shared>>;

pub(super) fn routes() -> Router<Arc<Shared>> {
    let member = get(read).put(write).patch(write).delete(remove);
    Router::new()
        .route("/api", get(list))
        .route("/api/", get(list))
        .route("/api/{rilldb_collection}", member.clone().post(write))
        .route("/api/{rilldb_collection}/{rilldb_id}", member)
        .route("/changes", get(changes::changes))
        .route("/status", get(report))
        .route("/save", post(save))
}

async fn list(State(shared): Server) -> Outcome<Response> {
    shared.offload(|shared| Ok(json_response(to_json(&shared.service.db.collections()?)))).await
}

async fn report(State(shared): Server, headers: HeaderMap) -> Outcome<Response> {
    if wants_events(&headers) {
        return Ok(events(&shared, feed::of_status(&shared.service)?));
    }
    shared.offload(|shared| status::report(&shared.service).map(json_response)).await
}

async fn save(State(shared): Server) -> Outcome<Response> {
    shared.service.check_writable()?;
    shared.service.db.save().await?;
    Ok(json_response(r#"{"saved":true}"#))
}

fn member(shared: &Shared, head: &Head) -> Outcome<Member> {
    block_on(names::member(&shared.service, &head.name))
}

async fn read(State(shared): Server, head: Head) -> Outcome<Response> {
    let work = move |shared: &Arc<Shared>, budget: &Budget| match member(shared, &head)? {
        Member::Collection(collection) => collections::read(shared, &collection, head, budget),
        Member::Value(place) => values::read(shared, place, head),
    };
    shared.run_request(Lane::Read, work).await
}

async fn write(State(shared): Server, head: Head, Text(body): Text) -> Outcome<Response> {
    let has_filter =
        head.segment.is_none() && matches!(head.method, Method::PATCH | Method::DELETE);
    let lane = if has_filter { Lane::BulkWrite } else { Lane::Write };
    let work = move |shared: &Arc<Shared>, budget: &Budget| match member(shared, &head)? {
        Member::Collection(collection) => collections::write(&collection, head, &body, budget),
        Member::Value(place) => values::write(place, head, &body),
    };
    shared.run_request(lane, work).await
}

async fn remove(shared: Server, head: Head) -> Outcome<Response> {
    write(shared, head, Text(String::new())).await
}
