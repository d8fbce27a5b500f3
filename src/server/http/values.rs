//! Requests for a value that is no collection.

use axum::http::Method;
use axum::response::Response;

use super::events::events;
use super::request::{Head, PatchType};
use super::response::{found, stored};
use crate::block_on;
use crate::protocol::conditions::Current;
use crate::protocol::exact::Exact;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::value::{Edit, Place};
use crate::protocol::{feed, write};
use crate::server::body::json_response;
use crate::server::shared::Shared;

/// The place that the whole URL names.
fn named(place: Place, head: &Head) -> Outcome<Place> {
    if let Some(key) = head.params.first() {
        return Err(Failure::bad_request(format!(
            "`{}` is a value, not a collection, so it takes no `{key}`",
            place.name()
        )));
    }
    match &head.segment {
        Some(key) => place.at_key(key),
        None => Ok(place),
    }
}

pub(super) fn read(shared: &Shared, place: Place, head: Head) -> Outcome<Response> {
    let place = named(place, &head)?;
    if head.wants_events {
        head.conditions.check_read(Current::Untagged)?;
        return Ok(events(shared, feed::of_value(&shared.service, &place)?));
    }
    found(place.read()?, &head.conditions)
}

pub(super) fn write(place: Place, head: Head, body: &str) -> Outcome<Response> {
    let place = named(place, &head)?;
    if head.method == Method::DELETE {
        return Ok(json_response(block_on(place.edit(&Edit::Remove, &head.conditions))?.json));
    }
    let body = Exact::parse(body)
        .map_err(|cause| Failure::bad_request(format!("invalid JSON: {cause}")))?;
    let edit = match head.method {
        Method::POST => Edit::Append(body),
        Method::PUT => Edit::Replace(body),
        _ => merge(body, head.patch_type)?,
    };
    let mut result = block_on(place.edit(&edit, &head.conditions))?;
    result.is_new |= head.method == Method::POST;
    Ok(stored(result))
}

fn merge(patch: Exact, stated: PatchType) -> Outcome<Edit> {
    if !patch.get().is_object() {
        return Err(Failure::bad_request("a patch is a JSON object; `PUT` replaces the value"));
    }
    if stated == PatchType::Unstated
        && let [("$mergeConcat", addition)] = patch.get().fields().collect::<Vec<_>>()[..]
    {
        return Exact::parse(&addition.to_string()).map(Edit::Concat).map_err(Failure::bad_request);
    }
    if stated == PatchType::Unstated && write::has_operators(patch.get()) {
        return Err(Failure::bad_request(
            "update operators apply only to documents; to store a key that starts with `$`, send \
             the patch as `application/merge-patch+json`",
        ));
    }
    Ok(Edit::Merge(patch))
}
