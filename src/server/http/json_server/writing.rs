//! `POST /posts`, and `PUT`, `PATCH` and `DELETE` of `/posts/1`.

use axum::http::{Method, StatusCode};
use axum::response::Response;

use super::body::Body;
use super::call::Call;
use super::relations::{self, id_spelled, literal};
use super::{javascript, located, not_found};
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::frame::to_json;
use crate::protocol::write;
use crate::protocol::write::{IfMissing, Stored};
use crate::server::body::json_response;
use crate::server::http::response::stored;
use crate::server::segments;
use crate::server::shared::Shared;
use crate::{Budget, Collection, ErrorKind, Field, Filter, Id, Update, block_on};

pub(super) fn create(
    to: &Collection,
    call: &Call,
    body: Body,
    budget: &Budget,
) -> Outcome<Response> {
    let (sent, id_field) = (body.document()?, to.id_field());
    let id = match sent.root().field(&id_field).filter(|id| javascript::is_truthy(*id)) {
        Some(id) if is_taken(to, &javascript::text(id))? => {
            let message = format!("collection `{}` already has the id {id}", to.name());
            return Err(Failure::new(StatusCode::CONFLICT.into(), "duplicate", message));
        }
        Some(_) => block_on(to.insert(&sent))?,
        None => match highest_id(to, &id_field, budget)? {
            Some(highest) => insert_above(to, &body, &id_field, highest)?,
            None => block_on(to.insert(body.without(&id_field).document()?))?,
        },
    };
    // Somebody may have removed it again already.
    let json = to_json(&to.get(&id)?.unwrap_or(sent));
    let segment = id.as_str().map_or_else(|| segments::of_id(&id), segments::escape);
    Ok(located(stored(Stored { json, is_new: true }), format!("{}/{segment}", call.url)))
}

fn is_taken(rows: &Collection, id: &str) -> Outcome<bool> {
    Ok(rows.find(id_spelled(id)).exists()?)
}

/// What json-server counts on from. `None` leaves the new id to the database.
fn highest_id(rows: &Collection, id_field: &str, budget: &Budget) -> Outcome<Option<i64>> {
    if rows.model_makes_ids() {
        return Ok(None);
    }
    if !rows.find(Filter::all()).exists()? {
        return Ok(Some(0));
    }
    let numbered = rows.find(Field::at([id_field]).gte(i64::MIN)).budget(budget);
    let highest = numbered.sort(&format!("-{}", literal(id_field))).first()?;
    Ok(highest.and_then(|row| row.id().as_i64()))
}

/// A transaction would refuse a password that is yet to be hashed, so a lost race is tried again.
fn insert_above(to: &Collection, body: &Body, id_field: &str, highest: i64) -> Outcome<Id> {
    let mut id = i128::from(highest);
    loop {
        id += 1;
        if is_taken(to, &id.to_string())? {
            continue;
        }
        match block_on(to.insert(body.clone().with(id_field, &id).document()?)) {
            Err(error) if error.kind() == ErrorKind::Duplicate && to.get(id)?.is_some() => {}
            inserted => return Ok(inserted?),
        }
    }
}

pub(super) fn update(
    to: &Collection,
    id: &str,
    call: &Call,
    body: Body,
    budget: &Budget,
) -> Outcome<Response> {
    let id = segments::id(to, id)?;
    if to.get(&id)?.is_none() {
        return Ok(not_found());
    }
    let fields = body.without(&to.id_field()).document()?;
    let update =
        if call.method == Method::PUT { Update::replace(fields) } else { Update::assign(fields) };
    block_on(write::update_one(to, &id, update, IfMissing::Leave, &call.conditions, budget))
        .map(stored)
}

/// Removes the row, and in the same commit those that refer to it.
pub(super) fn remove(
    shared: &Shared,
    from: &Collection,
    id: &str,
    call: &Call,
    budget: &Budget,
) -> Outcome<Response> {
    let id = segments::id(from, id)?;
    let dependents = relations::dependents(shared, from, &id)?;
    let is_removed = block_on(shared.service.db.transaction(|tx| {
        let written = tx.collection(from.name()).remove_one(call.conditions.filter(&id))?;
        if written.changes().is_empty() {
            return Ok(false);
        }
        for children in dependents {
            let rows = tx.collection(&children.collection).with_hidden();
            for row in rows.find(children.filter).budget(budget).all()? {
                rows.remove_one(row.id())?;
            }
        }
        Ok(true)
    }))?;
    if is_removed {
        return Ok(json_response("{}"));
    }
    match from.get(&id)? {
        Some(row) if !call.conditions.is_empty() => Err(call.conditions.refusal(&row)),
        _ => Ok(not_found()),
    }
}
