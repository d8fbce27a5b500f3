//! The routes of json-server 0.17.4, at the root. `docs/json-server.md` lists where we differ.
//!
//! They end in the same cursors, writes and feeds as `/api`, so models and limits hold here too.

mod advice;
mod body;
mod call;
mod javascript;
mod reading;
mod relations;
mod resource;
mod selection;
mod singular;
mod window;
mod writing;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::any;

pub(super) use self::advice::{check, our_spelling};
use self::body::Body;
use self::call::Call;
use self::resource::Resource;
use super::Server;
use super::request::Text;
use crate::Budget;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::service::Lane;
use crate::server::body::json_response;
use crate::server::shared::Shared;

/// Our routes that a file may well have a key for, and that our own client does without.
const YIELDING: [&str; 3] = ["/changes", "/save", "/status"];

/// Takes every path that is not one of `ours`.
pub(in crate::server) fn add_to(
    ours: Router<Arc<Shared>>,
    shared: &Arc<Shared>,
) -> Router<Arc<Shared>> {
    // Set later, this fallback would get around the layer.
    ours.method_not_allowed_fallback(async || Failure::wrong_method())
        .route_layer(middleware::from_fn_with_state(Arc::clone(shared), prefer_data))
        .route("/{*rilldb_path}", any(answer))
}

async fn prefer_data(State(shared): Server, request: Request, ours: Next) -> Response {
    let Some(path) = YIELDING.into_iter().find(|path| *path == request.uri().path()) else {
        return ours.run(request).await;
    };
    // A broken file has no resources, and `/status` must be able to say so.
    match shared.offload(move |shared| Resource::find(shared, &path[1..])).await {
        Ok(Some(_)) => answer(State(shared), request).await,
        Ok(None) | Err(_) => ours.run(request).await,
    }
}

async fn answer(State(shared): Server, request: Request) -> Response {
    let mut response = run(shared, request).await.into_response();
    let (headers, value) = (response.headers_mut(), HeaderValue::from_static);
    if headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/json") {
        headers.insert(header::CONTENT_TYPE, value("application/json; charset=utf-8"));
    }
    headers.insert(header::CACHE_CONTROL, value("no-cache"));
    headers.insert(header::PRAGMA, value("no-cache"));
    headers.insert(header::EXPIRES, value("-1"));
    response
}

async fn run(shared: Arc<Shared>, request: Request) -> Outcome<Response> {
    let call = Call::new(&request)?;
    if call.method == Method::OPTIONS {
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let lane = if call.method == Method::GET { Lane::Read } else { Lane::Write };
    let mut text = String::new();
    if lane == Lane::Write {
        Text(text) = Text::from_request(request, &shared).await?;
    }
    if let Some(delay) = call.params.delay() {
        tokio::time::sleep(delay).await;
    }
    shared.run_request(lane, move |shared, budget| route(shared, call, &text, budget)).await
}

fn route(shared: &Arc<Shared>, mut call: Call, text: &str, budget: &Budget) -> Outcome<Response> {
    let (method, segments) = (call.method.clone(), std::mem::take(&mut call.segments));
    let mut parent = None;
    let (name, id) = match (&segments[..], &method) {
        ([name], &Method::GET) if name == "db" => return singular::read_all(shared, &call),
        ([name], _) => (name, None),
        ([name, id], _) => (name, Some(id)),
        ([owner, id, name], &Method::GET | &Method::POST) => {
            let key = relations::key_to(owner);
            call.params.set(&key, id);
            parent = Some((key, id));
            (name, None)
        }
        _ => return Ok(not_found()),
    };
    let body_type = call.body_type;
    let body = || {
        let body = Body::parse(text, body_type)?;
        Outcome::Ok(match &parent {
            Some((key, id)) => body.with(key, id),
            None => body,
        })
    };
    match (Resource::find(shared, name)?, id, method) {
        (Some(Resource::Rows(rows)), None, Method::GET) => {
            reading::list(shared, &rows, &call, budget)
        }
        (Some(Resource::Rows(rows)), None, Method::POST) => {
            writing::create(&rows, &call, body()?, budget)
        }
        (Some(Resource::Rows(rows)), Some(id), Method::GET) => {
            reading::one(shared, &rows, id, &call, budget)
        }
        (Some(Resource::Rows(rows)), Some(id), Method::PUT | Method::PATCH) => {
            writing::update(&rows, id, &call, body()?, budget)
        }
        (Some(Resource::Rows(rows)), Some(id), Method::DELETE) => {
            writing::remove(shared, &rows, id, &call, budget)
        }
        (Some(Resource::Value(pointer)), None, Method::GET) => {
            singular::read(shared, &pointer, &call)
        }
        (Some(Resource::Value(pointer)), None, Method::POST | Method::PUT | Method::PATCH) => {
            singular::write(shared, &pointer, &call, body()?)
        }
        _ => Ok(not_found()),
    }
}

/// json-server's answer to a path, an id or a method that it does not have.
fn not_found() -> Response {
    (StatusCode::NOT_FOUND, json_response("{}")).into_response()
}

/// Adds the address of what a `POST` has made.
fn located(response: Response, url: String) -> Response {
    let exposed = [(header::ACCESS_CONTROL_EXPOSE_HEADERS, "Location")];
    ([(header::LOCATION, url)], exposed, response).into_response()
}
