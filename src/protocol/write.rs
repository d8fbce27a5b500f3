//! Writes. Each gives the JSON of its answer, and none fails once it has changed something.
//!
//! Documents are parsed as such, which keeps their keys in the order that the client wrote.

use serde_json::value::RawValue;

use super::conditions::{Conditions, Current};
use super::failure::{Failure, Outcome};
use super::frame::to_json;
use crate::document::STANDARD_ID_FIELDS;
use crate::{Budget, Collection, Document, ErrorKind, Filter, Id, Update, ValueRef, Written};

/// One document or value after a write.
pub(crate) struct Stored {
    pub json: String,
    pub is_new: bool,
}

/// What an update does if nothing matches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfMissing {
    Insert,
    Leave,
}

impl IfMissing {
    /// From a request's `upsert`.
    pub fn asked(upsert: bool) -> Self {
        if upsert { Self::Insert } else { Self::Leave }
    }
}

pub(crate) fn document(text: &str) -> Outcome<Document> {
    Ok(text.parse()?)
}

pub(crate) fn documents(text: &str) -> Outcome<Vec<Document>> {
    let items: Vec<&RawValue> = serde_json::from_str(text)
        .map_err(|error| Failure::bad_request(format!("invalid JSON: {error}")))?;
    let parse = |(at, item): (usize, &RawValue)| {
        item.get()
            .parse()
            .map_err(|error| Failure::bad_request(format!("item {}: {error}", at + 1)))
    };
    items.into_iter().enumerate().map(parse).collect()
}

pub(crate) fn has_operators(patch: ValueRef<'_>) -> bool {
    patch.fields().any(|(key, _)| key.starts_with('$') && !matches!(key, "$id" | "$idbID"))
}

/// Update operators if the object has any, and otherwise a merge patch.
pub(crate) fn patch(text: &str) -> Outcome<Update> {
    let patch = document(text)?;
    if has_operators(patch.root()) {
        return Ok(patch.to_value().into());
    }
    Ok(Update::merge_patch(patch))
}

/// The id of the document that `row` is a copy of.
pub(crate) fn id_of_row(collection: &Collection, row: &Document) -> Outcome<Id> {
    let (row, field) = (row.root(), collection.id_field());
    let mut id = row.field(&field);
    // An empty collection may have yet to choose its field.
    if id.is_none() && !collection.find(Filter::all()).exists()? {
        id = STANDARD_ID_FIELDS.into_iter().find_map(|field| row.field(field));
    }
    id.map(Id::from).ok_or_else(|| {
        let name = collection.name();
        Failure::bad_request(format!("the row has no `{field}`, which holds the ids of `{name}`"))
    })
}

/// Inserts an object, or an array of them as one commit. Gives what was stored, and the id of a
/// single object.
pub(crate) async fn insert(collection: &Collection, text: &str) -> Outcome<(String, Option<Id>)> {
    let (json, mut ids) = insert_with_ids(collection, text).await?;
    Ok((json, if text.trim_start().starts_with('[') { None } else { ids.pop() }))
}

/// As `insert`, with the id of every document.
pub(crate) async fn insert_with_ids(
    collection: &Collection,
    text: &str,
) -> Outcome<(String, Vec<Id>)> {
    // Somebody may have removed it again already, or the storage may have gone.
    let stored = |id: &Id, sent: Document| collection.get(id).ok().flatten().unwrap_or(sent);
    if !text.trim_start().starts_with('[') {
        let sent = document(text)?;
        let id = collection.insert(&sent).await?;
        return Ok((to_json(&stored(&id, sent)), vec![id]));
    }
    let sent = documents(text)?;
    let ids = collection.insert_many(&sent).await?;
    let docs = ids.iter().zip(sent).map(|(id, sent)| stored(id, sent));
    Ok((to_json(&Vec::from_iter(docs)), ids))
}

pub(crate) async fn update_one(
    collection: &Collection,
    id: &Id,
    update: Update,
    if_missing: IfMissing,
    conditions: &Conditions,
    budget: &Budget,
) -> Outcome<Stored> {
    let mut write = collection.update_one(conditions.filter(id), update).budget(budget);
    let may_be_absent = conditions.check_write(Current::Nothing);
    if if_missing == IfMissing::Insert && !id.is_temporary() && may_be_absent.is_ok() {
        write = write.upsert();
    }
    let written = match write.await {
        // An upsert that its conditions kept from matching has run into the document.
        Err(error) if error.kind() == ErrorKind::Duplicate && !conditions.is_empty() => {
            if let Some(doc) = collection.get(id)? {
                conditions.check_write(Current::Json(&to_json(&doc)))?;
            }
            return Err(error.into());
        }
        written => written?,
    };
    let doc = match written.changes().first().and_then(|change| change.after()) {
        Some(doc) => Some(doc.clone()),
        None if written.matched() > 0 => collection.get(id)?,
        None => None,
    };
    if let Some(doc) = doc {
        return Ok(Stored { json: to_json(&doc), is_new: written.upserted().is_some() });
    }
    if if_missing == IfMissing::Insert && collection.get(id)?.is_none() {
        may_be_absent?;
    }
    Err(unmatched(collection, id, conditions))
}

/// Gives the document as it was.
pub(crate) async fn remove_one(
    from: &Collection,
    id: &Id,
    conditions: &Conditions,
) -> Outcome<String> {
    let written = from.remove_one(conditions.filter(id)).await?;
    let doc = written.changes().first().and_then(|change| change.before());
    doc.map(to_json).ok_or_else(|| unmatched(from, id, conditions))
}

/// Why a write to one document found none.
fn unmatched(collection: &Collection, id: &Id, conditions: &Conditions) -> Failure {
    match collection.get(id) {
        Err(error) => error.into(),
        Ok(Some(doc)) if !conditions.is_empty() => conditions.refusal(&doc),
        Ok(_) => Failure::no_document(collection.name(), to_json(id)),
    }
}

pub(crate) async fn update_many(
    collection: &Collection,
    filter: Option<Filter>,
    update: Update,
    if_missing: IfMissing,
    budget: &Budget,
) -> Outcome<String> {
    let write = collection.update_many(required(filter)?, update).budget(budget);
    let write = if if_missing == IfMissing::Insert { write.upsert() } else { write };
    Ok(summary(&write.await?))
}

pub(crate) async fn remove_many(
    collection: &Collection,
    filter: Option<Filter>,
    budget: &Budget,
) -> Outcome<String> {
    Ok(summary(&collection.remove_many(required(filter)?).budget(budget).await?))
}

/// A forgotten id or filter must not mean everything.
fn required(filter: Option<Filter>) -> Outcome<Filter> {
    filter.ok_or_else(|| {
        Failure::bad_request("name an id or a filter; the filter `{}` means every document")
    })
}

fn summary(written: &Written) -> String {
    let (matched, modified) = (written.matched(), written.modified());
    let upserted = written.upserted().map(|id| format!(r#","upserted":{}"#, to_json(&id)));
    format!(r#"{{"matched":{matched},"modified":{modified}{}}}"#, upserted.unwrap_or_default())
}
