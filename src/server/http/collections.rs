//! Requests for a collection, or for one of its documents.

use std::sync::Arc;

use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::events::events;
use super::request::{Head, PatchType};
use super::response::{found, stored};
use crate::protocol::conditions::Current;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::frame::{Json, to_json};
use crate::protocol::query::Query;
use crate::protocol::write::{IfMissing, Stored};
use crate::protocol::{checks, feed, write};
use crate::server::body::json_response;
use crate::server::segments;
use crate::server::shared::Shared;
use crate::{Budget, Collection, Filter, Update, block_on};

const TOTAL_COUNT: &str = "x-total-count";

pub(super) fn read(
    shared: &Arc<Shared>,
    from: &Collection,
    head: Head,
    budget: &Budget,
) -> Outcome<Response> {
    let query = match &head.segment {
        None => head.params.query(from, budget)?,
        Some(segment) => {
            let url_filter = Some(Filter::id(segments::id(from, segment)?));
            Query { url_filter, ..head.params.query_for_one()? }
        }
    };
    if head.wants_events {
        head.conditions.check_read(Current::Untagged)?;
        return Ok(events(
            shared,
            block_on(feed::of_query(&shared.service, from, &query, budget))?,
        ));
    }
    let query = query.for_one_answer()?;
    if let Some(segment) = &head.segment {
        let doc = block_on(query.cursor(&shared.service, from, budget))?.first()?;
        let doc = doc.ok_or_else(|| Failure::no_document(from.name(), segment))?;
        return found(to_json(&doc), &head.conditions);
    }
    head.conditions.check_read(Current::Untagged)?;
    if head.conditions.is_known(Current::Untagged) {
        return Ok(StatusCode::NOT_MODIFIED.into_response());
    }
    rows(shared, from, &query, budget)
}

fn rows(shared: &Shared, from: &Collection, query: &Query, budget: &Budget) -> Outcome<Response> {
    let (json, total) = if query.count {
        let count = block_on(query.cursor(&shared.service, from, budget))?.count()?;
        (format!(r#"{{"count":{count}}}"#).into(), count)
    } else {
        let (rows, total) = block_on(query.run(&shared.service, from, budget))?;
        (Json::array(rows), total)
    };
    Ok(([(TOTAL_COUNT, total.to_string())], json).into_response())
}

pub(super) fn write(
    to: &Collection,
    mut head: Head,
    body: &str,
    budget: &Budget,
) -> Outcome<Response> {
    if let Some(segment) = head.segment.take() {
        return match head.method {
            Method::DELETE => remove_one(to, &segment, head),
            _ => update_one(to, &segment, head, body, budget),
        };
    }
    head.conditions.check_write(Current::Untagged)?;
    match head.method {
        Method::POST => insert(to, head, body),
        Method::PATCH => update_many(to, head, body, budget),
        Method::DELETE => remove_many(to, head, budget),
        _ => {
            let allowed = [(header::ALLOW, "GET,HEAD,POST,PATCH,DELETE")];
            Ok((allowed, Failure::wrong_method()).into_response())
        }
    }
}

fn patch(body: &str, stated: PatchType) -> Outcome<Update> {
    match stated {
        PatchType::Unstated => write::patch(body),
        PatchType::Merge => Ok(Update::merge_patch(write::document(body)?)),
    }
}

fn insert(to: &Collection, mut head: Head, body: &str) -> Outcome<Response> {
    if head.params.flag("validate")? {
        head.params.finish()?;
        return checks::validate(to, body).map(json_response);
    }
    if head.params.flag("verify")? {
        head.params.finish()?;
        return block_on(checks::verify(to, body)).map(json_response);
    }
    head.params.finish()?;
    let (json, id) = block_on(write::insert(to, body))?;
    let Some(id) = id else {
        return Ok((StatusCode::CREATED, json_response(json)).into_response());
    };
    let location = [(header::LOCATION, format!("{}/{}", head.path, segments::of_id(&id)))];
    Ok((location, stored(Stored { json, is_new: true })).into_response())
}

fn update_one(
    to: &Collection,
    segment: &str,
    mut head: Head,
    body: &str,
    budget: &Budget,
) -> Outcome<Response> {
    let mut upsert = head.params.flag("upsert")?;
    head.params.finish()?;
    let update = if head.method == Method::PUT {
        // This is how HTTP says "create it".
        upsert |= head.conditions.wants_nothing_there();
        Update::replace(write::document(body)?)
    } else {
        patch(body, head.patch_type)?
    };
    let id = segments::id(to, segment)?;
    let if_missing = IfMissing::asked(upsert);
    block_on(write::update_one(to, &id, update, if_missing, &head.conditions, budget)).map(stored)
}

fn remove_one(from: &Collection, segment: &str, head: Head) -> Outcome<Response> {
    head.params.finish()?;
    let id = segments::id(from, segment)?;
    block_on(write::remove_one(from, &id, &head.conditions)).map(json_response)
}

fn update_many(to: &Collection, mut head: Head, body: &str, budget: &Budget) -> Outcome<Response> {
    let upsert = head.params.flag("upsert")?;
    if upsert {
        head.params.refuse_ambiguity()?;
    }
    let filter = head.params.filter_of_write(to, budget)?;
    head.params.finish()?;
    let update = patch(body, head.patch_type)?;
    block_on(write::update_many(to, filter, update, IfMissing::asked(upsert), budget))
        .map(json_response)
}

fn remove_many(from: &Collection, mut head: Head, budget: &Budget) -> Outcome<Response> {
    let filter = head.params.filter_of_write(from, budget)?;
    head.params.finish()?;
    block_on(write::remove_many(from, filter, budget)).map(json_response)
}
