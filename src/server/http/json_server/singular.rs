//! `/profile` and `/db`: what is read and written whole.

use axum::http::{Method, StatusCode};
use axum::response::Response;

use super::body::{Body, BodyType};
use super::call::Call;
use super::{located, not_found};
use crate::protocol::conditions::Current;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::feed;
use crate::protocol::value::Text;
use crate::protocol::write::Stored;
use crate::server::http::events::events;
use crate::server::http::response::{found, stored};
use crate::server::shared::Shared;
use crate::{Transaction, block_on};

pub(super) fn read_all(shared: &Shared, call: &Call) -> Outcome<Response> {
    for name in shared.service.db.collections()? {
        block_on(shared.service.db.collection(&name).load())?;
    }
    read(shared, "", call)
}

pub(super) fn read(shared: &Shared, pointer: &str, call: &Call) -> Outcome<Response> {
    let place = shared.service.db.at(pointer);
    if call.wants_events {
        return Ok(events(shared, feed::of_watched(shared.service.seat()?, place.watch()?)));
    }
    match place.get::<Text>()? {
        Some(json) => found(json.get().to_owned(), &call.conditions),
        None => Ok(not_found()),
    }
}

pub(super) fn write(shared: &Shared, pointer: &str, call: &Call, body: Body) -> Outcome<Response> {
    // Every refusal comes before the one write, so none needs a rollback.
    let json =
        block_on(shared.service.db.transaction(|tx| Ok(write_in(tx, pointer, call, body))))??;
    if call.method == Method::POST {
        return Ok(located(stored(Stored { json, is_new: true }), call.url.clone()));
    }
    Ok(stored(Stored { json, is_new: false }))
}

fn write_in(tx: &mut Transaction, pointer: &str, call: &Call, mut body: Body) -> Outcome<String> {
    let Some(old) = tx.get_at::<Text>(pointer)?.filter(|old| old.get().starts_with('{')) else {
        let message =
            format!("`{pointer}` is neither rows nor an object; write to `/api{pointer}`");
        return Err(Failure::new(StatusCode::UNPROCESSABLE_ENTITY.into(), "unsupported", message));
    };
    call.conditions.check_write(Current::Json(old.get()))?;
    if call.method == Method::PATCH {
        body = Body::parse(old.get(), BodyType::Json)?.assign(body);
    }
    tx.set_at(pointer, body.document()?)?;
    Ok(tx.get_at::<Text>(pointer)?.unwrap_or(old).get().to_owned())
}
