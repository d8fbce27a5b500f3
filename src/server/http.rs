//! The REST routes, and live queries as server-sent events.

use std::sync::Arc;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::{FromRequest, FromRequestParts, OriginalUri, Path, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use futures::{StreamExt, stream};
use serde::Deserialize;
use tokio::time::timeout;

use super::failure::{Failure, Outcome};
use super::feed::{self, Feed};
use super::frame::{Json, json_response, streamed, to_json};
use super::params::Params;
use super::query::Query;
use super::shared::Shared;
use super::{names, status, write};
use crate::{Collection, Filter, Update};

type Server = State<Arc<Shared>>;

const TOTAL_COUNT: &str = "x-total-count";

pub(super) fn routes() -> Router<Arc<Shared>> {
    Router::new()
        .route("/api", get(list))
        .route("/api/", get(list))
        .route(
            "/api/{rilldb_collection}",
            get(find).post(insert).patch(update_many).delete(remove_many),
        )
        .route(
            "/api/{rilldb_collection}/{rilldb_id}",
            get(read).put(update).patch(update).delete(remove),
        )
        .route("/status", get(report))
        .route("/save", post(save))
}

/// What a URL under `/api/` names.
struct Target {
    collection: String,
    /// Empty on a collection's own routes.
    id: String,
    params: Params,
}

impl<S: Send + Sync> FromRequestParts<S> for Target {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Outcome<Self> {
        /// Named so as not to clash with the parameters of a prefix that we are nested under.
        #[derive(Deserialize)]
        struct Segments {
            #[serde(rename = "rilldb_collection")]
            collection: String,
            #[serde(rename = "rilldb_id", default)]
            id: String,
        }
        let Path(Segments { collection, id }) = Path::from_request_parts(parts, state)
            .await
            .map_err(|rejection| Failure::bad_request(rejection.body_text()))?;
        Ok(Self { collection, id, params: Params::new(parts.uri.query()) })
    }
}

impl Target {
    /// Runs a write to the collection, off the async workers.
    async fn write<R: Send + 'static>(
        self,
        shared: &Arc<Shared>,
        work: impl FnOnce(&Collection, &str) -> Outcome<R> + Send + 'static,
    ) -> Outcome<R> {
        self.params.finish()?;
        let (name, id) = (self.collection, self.id);
        shared.offload_write(move |shared| work(&names::collection(&shared.db, &name)?, &id)).await
    }
}

/// A write's body, within the limits on size and time. Any content type is read as JSON.
struct Text(String);

impl FromRequest<Arc<Shared>> for Text {
    type Rejection = Failure;

    async fn from_request(request: Request, shared: &Arc<Shared>) -> Outcome<Self> {
        shared.check_writable()?;
        let (most, body) = (shared.settings.max_body, request.into_body());
        let too_large =
            || Failure::too_large(format!("the body is over the limit of {most} bytes"));
        if body.size_hint().lower() > most as u64 {
            return Err(too_large());
        }
        let stalled = |_| Failure::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the body stalled");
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

fn wants_events(headers: &HeaderMap) -> bool {
    let accepted = headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let mut types = accepted.flat_map(|list| list.split([',', ';']));
    types.any(|kind| kind.trim().eq_ignore_ascii_case("text/event-stream"))
}

fn events(shared: &Shared, feed: Feed) -> Response {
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

async fn list(State(shared): Server) -> Outcome<Response> {
    shared.offload(|shared| Ok(json_response(to_json(&shared.db.collections()?)))).await
}

async fn report(State(shared): Server, headers: HeaderMap) -> Outcome<Response> {
    if wants_events(&headers) {
        return Ok(events(&shared, feed::of_status(&shared)?));
    }
    shared.offload(|shared| status::report(shared).map(json_response)).await
}

async fn save(State(shared): Server) -> Outcome<Response> {
    shared.check_writable()?;
    shared.db.save().await?;
    Ok(json_response(r#"{"saved":true}"#))
}

async fn find(State(shared): Server, headers: HeaderMap, target: Target) -> Outcome<Response> {
    let (name, query) = (target.collection, target.params.query()?);
    if wants_events(&headers) {
        return Ok(events(&shared, feed::of_query(&shared, name, query).await?));
    }
    let query = query.for_one_answer()?;
    let answer = move |shared: &Arc<Shared>| {
        let (json, total) = if query.count {
            let count = query.cursor(shared, &name)?.count()?;
            (format!(r#"{{"count":{count}}}"#).into(), count)
        } else {
            query.run(shared, &name).map(|(rows, total)| (Json::array(rows), total))?
        };
        Ok(([(TOTAL_COUNT, total.to_string())], json).into_response())
    };
    shared.offload(answer).await
}

async fn read(State(shared): Server, headers: HeaderMap, target: Target) -> Outcome<Response> {
    let Target { collection: name, id: segment, params } = target;
    let shape = params.query_for_one()?;
    let query = {
        let (name, segment) = (name.clone(), segment.clone());
        move |shared: &Arc<Shared>| {
            let id = names::id(&names::collection(&shared.db, &name)?, &segment)?;
            Ok(Query { filter: Some(Filter::id(id)), ..shape })
        }
    };
    if wants_events(&headers) {
        let query = shared.offload(query).await?;
        return Ok(events(&shared, feed::of_query(&shared, name, query).await?));
    }
    let answer = move |shared: &Arc<Shared>| {
        let doc = query(shared)?.for_one_answer()?.cursor(shared, &name)?.first()?;
        Ok(json_response(to_json(&doc.ok_or_else(|| Failure::no_document(&name, &segment))?)))
    };
    shared.offload(answer).await
}

async fn insert(
    State(shared): Server,
    OriginalUri(uri): OriginalUri,
    target: Target,
    Text(body): Text,
) -> Outcome<Response> {
    let (json, id) = target.write(&shared, move |to, _| write::insert(to, &body)).await?;
    let location =
        id.map(|id| [(header::LOCATION, format!("{}/{}", uri.path(), names::segment(&id)))]);
    Ok((StatusCode::CREATED, location, json_response(json)).into_response())
}

async fn update(
    State(shared): Server,
    method: Method,
    mut target: Target,
    Text(body): Text,
) -> Outcome<Response> {
    let upsert = target.params.flag("upsert")?;
    let work = move |collection: &Collection, id: &str| {
        let update = match method {
            Method::PUT => Update::replace(write::document(&body)?),
            _ => write::patch(&body)?,
        };
        write::update_one(collection, &names::id(collection, id)?, update, upsert)
    };
    let (json, is_new) = target.write(&shared, work).await?;
    let status = if is_new { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, json_response(json)).into_response())
}

async fn remove(State(shared): Server, target: Target) -> Outcome<Response> {
    let work = |from: &Collection, id: &str| write::remove_one(from, &names::id(from, id)?);
    target.write(&shared, work).await.map(json_response)
}

async fn update_many(
    State(shared): Server,
    mut target: Target,
    Text(body): Text,
) -> Outcome<Response> {
    let upsert = target.params.flag("upsert")?;
    if upsert {
        target.params.refuse_ambiguity()?;
    }
    let filter = target.params.filter()?;
    let work = move |collection: &Collection, _: &str| {
        write::update_many(collection, filter, write::patch(&body)?, upsert)
    };
    target.write(&shared, work).await.map(json_response)
}

async fn remove_many(State(shared): Server, mut target: Target) -> Outcome<Response> {
    let filter = target.params.filter()?;
    target.write(&shared, |from, _| write::remove_many(from, filter)).await.map(json_response)
}
