//! What a message asks for, and doing it.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::writers::Once;
use crate::protocol::conditions::Conditions;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::feed::{self, Feed};
use crate::protocol::frame::to_json;
use crate::protocol::query::{Query, collation};
use crate::protocol::service::{Lane, Service};
use crate::protocol::write::IfMissing;
use crate::protocol::{checks, exact, names, write};
use crate::{Budget, Collection, Document, Filter, Id, Update};

const MAX_REFERENCE_BYTES: usize = 128;

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Op {
    Subscribe,
    Status,
    Unsubscribe,
    Find,
    Insert,
    Update,
    Merge,
    Replace,
    Remove,
    Save,
    Validate,
    Verify,
    Writer,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Request {
    /// The client's name for the request, which comes back in every answer to it.
    #[serde(rename = "ref")]
    reference: Box<RawValue>,
    pub op: Op,
    collection: Option<String>,
    query: Option<Query>,
    #[serde(default, deserialize_with = "exact::optional")]
    id: Option<Id>,
    /// In place of `id`, for a client that cannot tell which field has it.
    row: Option<Box<RawValue>>,
    #[serde(default, deserialize_with = "exact::optional")]
    filter: Option<Value>,
    collation: Option<String>,
    body: Option<Box<RawValue>>,
    #[serde(default)]
    upsert: bool,
    /// Asks for the answer to bring the session's subscriptions up to date.
    #[serde(default)]
    pub sync: bool,
    pub once: Option<Once>,
}

pub(super) enum Answer {
    Once(String),
    Feed(Feed),
}

/// A `ref` as JSON text.
pub(super) type Reference = Arc<str>;

/// A `ref` in the spelling that it is known by, if it is a number or a short string.
fn name(reference: &RawValue) -> Option<String> {
    let json = reference.get();
    let name = match serde_json::from_str::<String>(json) {
        Ok(text) => to_json(&text),
        Err(_) if json.starts_with(|c: char| c == '-' || c.is_ascii_digit()) => json.to_owned(),
        Err(_) => return None,
    };
    (name.len() <= MAX_REFERENCE_BYTES).then_some(name)
}

/// Finds the `ref` even in a request that is otherwise wrong.
pub(super) fn parse(text: &str) -> (Reference, Outcome<Request>) {
    let refuse = |reference: Option<String>, message: String| {
        (reference.as_deref().unwrap_or("null").into(), Err(Failure::bad_request(message)))
    };
    match serde_json::from_str::<Request>(text) {
        Ok(request) => match name(&request.reference) {
            Some(reference) => (reference.into(), Ok(request)),
            None => refuse(None, "`ref` takes a number or a short string".into()),
        },
        Err(error) => {
            let fields =
                serde_json::from_str::<HashMap<String, &RawValue>>(text).unwrap_or_default();
            let reference = fields.get("ref").and_then(|json| name(json));
            refuse(reference, format!("invalid request: {error}"))
        }
    }
}

pub(super) fn result(json: &str) -> String {
    format!(r#"{{"result":{json}}}"#)
}

fn result_with_ids(json: &str, ids: &[Id]) -> String {
    format!(r#"{{"result":{json},"ids":{}}}"#, to_json(&ids))
}

fn missing(key: &str) -> Failure {
    Failure::bad_request(format!("`{key}` is missing"))
}

impl Request {
    /// Refuses a key that the operation would ignore.
    pub fn check_keys(&self) -> Outcome<()> {
        let taken: &[&str] = match self.op {
            Op::Status | Op::Unsubscribe | Op::Save | Op::Writer => &[],
            Op::Subscribe | Op::Find => &["collection", "query"],
            Op::Validate | Op::Verify => &["collection", "body"],
            Op::Insert => &["collection", "body", "sync", "once"],
            Op::Update | Op::Merge => &[
                "collection",
                "id",
                "row",
                "filter",
                "body",
                "upsert",
                "collation",
                "sync",
                "once",
            ],
            Op::Replace => &["collection", "id", "row", "body", "upsert", "sync", "once"],
            Op::Remove => &["collection", "id", "row", "filter", "collation", "sync", "once"],
        };
        let given = [
            ("collection", self.collection.is_some()),
            ("query", self.query.is_some()),
            ("id", self.id.is_some()),
            ("row", self.row.is_some()),
            ("filter", self.filter.is_some()),
            ("collation", self.collation.is_some()),
            ("body", self.body.is_some()),
            ("upsert", self.upsert),
            ("sync", self.sync),
            ("once", self.once.is_some()),
        ];
        match given.into_iter().find(|(key, is_given)| *is_given && !taken.contains(key)) {
            Some((key, _)) => Err(Failure::bad_request(format!(
                "this operation takes [{}], and no `{key}`",
                taken.join(", ")
            ))),
            None => Ok(()),
        }
    }

    pub fn lane(&self) -> Lane {
        match self.op {
            Op::Subscribe | Op::Status | Op::Unsubscribe | Op::Find => Lane::Read,
            _ if self.filter.is_some() => Lane::BulkWrite,
            _ => Lane::Write,
        }
    }

    pub async fn run(mut self, service: Arc<Service>) -> Outcome<Answer> {
        match self.op {
            Op::Status => return feed::of_status(&service).map(Answer::Feed),
            Op::Save => {
                service.check_writable()?;
                service.db.save().await?;
                return Ok(Answer::Once(result(r#"{"saved":true}"#)));
            }
            _ => {}
        }
        let name = self.collection.take().ok_or_else(|| missing("collection"))?;
        let lane = self.lane();
        let work = async move |service: &Arc<Service>, budget: &Budget| {
            let collection = names::collection(service, &name).await?;
            let json = match self.op {
                Op::Subscribe => {
                    let query = self.query.unwrap_or_default();
                    return feed::of_query(service, &collection, &query, budget)
                        .await
                        .map(Answer::Feed);
                }
                Op::Find => return self.find(service, &collection, budget).await.map(Answer::Once),
                Op::Insert if self.sync => {
                    let (json, ids) = write::insert_with_ids(&collection, self.body()?).await?;
                    return Ok(Answer::Once(result_with_ids(&json, &ids)));
                }
                _ => self.write(&collection, budget).await?,
            };
            Ok(Answer::Once(result(&json)))
        };
        service.run_request(lane, work).await
    }

    fn body(&self) -> Outcome<&str> {
        self.body.as_deref().map(RawValue::get).ok_or_else(|| missing("body"))
    }

    async fn find(
        self,
        service: &Service,
        collection: &Collection,
        budget: &Budget,
    ) -> Outcome<String> {
        let query = self.query.unwrap_or_default();
        let cursor = query.cursor(service, collection, budget).await?;
        if query.count {
            return Ok(result(&to_json(&cursor.count()?)));
        }
        let rows = cursor.all()?;
        Ok(match query.ids {
            true => {
                result_with_ids(&to_json(&rows), &Vec::from_iter(rows.iter().map(Document::id)))
            }
            false => result(&to_json(&rows)),
        })
    }

    fn target(&self, collection: &Collection) -> Outcome<Option<Id>> {
        let Some(row) = &self.row else { return Ok(self.id.clone()) };
        if self.id.is_some() || self.filter.is_some() {
            return Err(Failure::bad_request("a write takes `row` in place of `id` or `filter`"));
        }
        write::id_of_row(collection, &write::document(row.get())?).map(Some)
    }

    async fn write(self, collection: &Collection, budget: &Budget) -> Outcome<String> {
        let id = self.target(collection)?;
        if id.is_some() && self.filter.is_some() {
            return Err(Failure::bad_request("a write takes `id` or `filter`, not both"));
        }
        let collation = collation(self.collation.as_deref())?.unwrap_or_default();
        let filter = self.filter.as_ref().map(|filter| Filter::from(filter).collate(collation));
        let always = Conditions::default();
        let body = || self.body();
        let update = match (self.op, &id) {
            (Op::Insert, _) => {
                return write::insert(collection, body()?).await.map(|(json, _)| json);
            }
            (Op::Validate, _) => return checks::validate(collection, body()?),
            (Op::Verify, _) => return checks::verify(collection, body()?).await,
            (Op::Remove, Some(id)) => return write::remove_one(collection, id, &always).await,
            (Op::Remove, None) => return write::remove_many(collection, filter, budget).await,
            (Op::Replace, _) => Update::replace(write::document(body()?)?),
            (Op::Merge, _) => Update::merge_patch(write::document(body()?)?),
            _ => write::patch(body()?)?,
        };
        let if_missing = IfMissing::asked(self.upsert);
        match &id {
            Some(id) => Ok(write::update_one(collection, id, update, if_missing, &always, budget)
                .await?
                .json),
            None => write::update_many(collection, filter, update, if_missing, budget).await,
        }
    }
}
