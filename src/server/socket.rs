//! One WebSocket that carries many subscriptions and writes.
//!
//! Requests are taken one at a time, so they apply in the order sent, and a client that floods us
//! is held back by its own connection. Frames keep flowing meanwhile.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;

use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::response::Response;
use futures::future::{BoxFuture, OptionFuture};
use futures::{FutureExt, StreamExt};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::time::{Instant, MissedTickBehavior, interval_at, timeout};
use tokio_stream::StreamMap;

use super::failure::{Failure, Outcome};
use super::feed::{self, Feed};
use super::frame::{Json, to_json};
use super::query::{self, Query};
use super::shared::Shared;
use super::{names, write};
use crate::{Filter, Id, Update};

const MAX_SUBSCRIPTIONS_EACH: usize = 256;
/// A longer message is parsed off the async workers.
const LONG_MESSAGE: usize = 32 << 10;

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Op {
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
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    /// The client's name for the request, which comes back in every answer to it.
    #[serde(rename = "ref")]
    reference: Value,
    op: Op,
    collection: Option<String>,
    query: Option<Query>,
    id: Option<Id>,
    #[serde(default, deserialize_with = "query::filter")]
    filter: Option<Filter>,
    body: Option<Box<RawValue>>,
    #[serde(default)]
    upsert: bool,
}

enum Answer {
    Once(String),
    Feed(Feed),
}

/// A `ref` as JSON text.
type Reference = Arc<str>;

pub(super) async fn upgrade(
    State(shared): State<Arc<Shared>>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Outcome<Response> {
    let upgrade = upgrade.map_err(|rejection| {
        Failure::bad_request(format!("this path takes a WebSocket: {}", rejection.body_text()))
    })?;
    let most = shared.settings.max_body;
    let upgrade = upgrade.protocols(["rilldb"]).max_message_size(most).max_frame_size(most);
    // The default buffer would cost 128 KiB a client.
    Ok(upgrade.read_buffer_size(4096).on_upgrade(move |socket| async move {
        Session { shared, socket, feeds: StreamMap::new(), running: None }.run().await;
    }))
}

struct Session {
    shared: Arc<Shared>,
    socket: WebSocket,
    feeds: StreamMap<Reference, Feed>,
    running: Option<BoxFuture<'static, (Reference, Outcome<Answer>)>>,
}

/// Why a session ends: what to tell the client, if it can still be told.
type Ending = Option<(u16, &'static str)>;

impl Session {
    async fn run(mut self) {
        let Err(ending) = self.serve().await;
        self.feeds.clear();
        if let Some((code, reason)) = ending {
            _ = self
                .send(Message::Close(Some(CloseFrame { code, reason: reason.into() })), 0)
                .await;
        }
    }

    async fn serve(&mut self) -> Result<std::convert::Infallible, Ending> {
        let stall = self.shared.settings.stall;
        let mut probes = interval_at(Instant::now() + stall / 2, stall / 2);
        probes.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut stopped, mut unanswered) = (pin!(self.shared.stopped()), 0);
        loop {
            let is_idle = self.running.is_none();
            tokio::select! {
                message = self.socket.recv(), if is_idle => {
                    unanswered = 0;
                    match message.ok_or(None)? {
                        Ok(Message::Text(text)) => self.take(text).await?,
                        Ok(Message::Binary(_)) => return Err(Some((close_code::UNSUPPORTED, "messages are JSON text"))),
                        Ok(_) => {}
                        Err(_) => return Err(Some((close_code::SIZE, "the message is too large or malformed"))),
                    }
                }
                Some((reference, answer)) = OptionFuture::from(self.running.as_mut()) => {
                    self.running = None;
                    match answer {
                        Ok(Answer::Feed(feed)) => drop(self.feeds.insert(reference, feed)),
                        Ok(Answer::Once(json)) => self.answer(&reference, Ok(json.into())).await?,
                        Err(failure) => self.answer(&reference, Err(failure)).await?,
                    }
                }
                Some((reference, frame)) = self.feeds.next() => {
                    if frame.is_err() {
                        self.feeds.remove(&reference);
                    }
                    self.answer(&reference, frame).await?;
                }
                // While a request runs we do not read, and would miss the pong.
                _ = probes.tick(), if is_idle => {
                    if unanswered == 2 {
                        return Err(Some((close_code::POLICY, "pings went unanswered")));
                    }
                    unanswered += 1;
                    self.send(Message::Ping(Default::default()), 0).await?;
                }
                () = &mut stopped => return Err(Some((close_code::AWAY, "the server is stopping"))),
            }
        }
    }

    async fn take(&mut self, text: axum::extract::ws::Utf8Bytes) -> Result<(), Ending> {
        let (reference, request) = if text.len() > LONG_MESSAGE {
            self.shared.offload(move |_| Ok(parse(&text))).await.map_err(|_| None)?
        } else {
            parse(&text)
        };
        let request = match request.and_then(|request| self.check(&reference, request)) {
            Ok(request) => request,
            Err(failure) => return self.answer(&reference, Err(failure)).await,
        };
        if request.op == Op::Unsubscribe {
            let was_live = self.feeds.remove(&reference).is_some();
            return self.answer(&reference, Ok(result(&was_live.to_string()).into())).await;
        }
        let answer = request.run(Arc::clone(&self.shared));
        self.running = Some(answer.map(|answer| (reference, answer)).boxed());
        Ok(())
    }

    fn check(&self, reference: &str, request: Request) -> Outcome<Request> {
        if request.op != Op::Unsubscribe && self.feeds.contains_key(reference) {
            return Err(Failure::bad_request("this `ref` is in use by a subscription"));
        }
        if matches!(request.op, Op::Subscribe | Op::Status)
            && self.feeds.len() >= MAX_SUBSCRIPTIONS_EACH
        {
            let message = format!("one WebSocket may hold {MAX_SUBSCRIPTIONS_EACH} subscriptions");
            return Err(Failure::too_many(message));
        }
        request.check_keys().map(|()| request)
    }

    /// Sends the object with `ref` as its first key.
    async fn answer(&mut self, reference: &str, object: Outcome<Json>) -> Result<(), Ending> {
        let json = object.unwrap_or_else(|failure| failure.to_json().into());
        let mut text = if json.is_written() {
            json.into_string()
        } else {
            self.shared.offload(|_| Ok(json.into_string())).await.map_err(|_| None)?
        };
        text.insert_str(1, &format!(r#""ref":{reference},"#));
        let bytes = text.len();
        self.send(Message::text(text), bytes).await
    }

    async fn send(&mut self, message: Message, bytes: usize) -> Result<(), Ending> {
        // Progress within a message cannot be seen from here, so each MiB gets its own time.
        let patience = self.shared.settings.stall * (1 + (bytes >> 20).min(1000) as u32);
        timeout(patience, self.socket.send(message)).await.map_err(|_| None)?.map_err(|_| None)
    }
}

/// Finds the `ref` even in a request that is otherwise wrong.
fn parse(text: &str) -> (Reference, Outcome<Request>) {
    let name = |reference: &Value| match reference {
        Value::Number(_) | Value::String(_) => {
            Some(to_json(reference)).filter(|json| json.len() <= 128)
        }
        _ => None,
    };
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
            let reference = fields.get("ref").and_then(|raw| serde_json::from_str(raw.get()).ok());
            refuse(reference.as_ref().and_then(name), format!("invalid request: {error}"))
        }
    }
}

fn result(json: &str) -> String {
    format!(r#"{{"result":{json}}}"#)
}

fn missing(key: &str) -> Failure {
    Failure::bad_request(format!("`{key}` is missing"))
}

impl Request {
    /// Refuses a key that the operation would ignore.
    fn check_keys(&self) -> Outcome<()> {
        let taken: &[&str] = match self.op {
            Op::Status | Op::Unsubscribe | Op::Save => &[],
            Op::Subscribe | Op::Find => &["collection", "query"],
            Op::Insert => &["collection", "body"],
            Op::Update | Op::Merge => &["collection", "id", "filter", "body", "upsert"],
            Op::Replace => &["collection", "id", "body", "upsert"],
            Op::Remove => &["collection", "id", "filter"],
        };
        let given = [
            ("collection", self.collection.is_some()),
            ("query", self.query.is_some()),
            ("id", self.id.is_some()),
            ("filter", self.filter.is_some()),
            ("body", self.body.is_some()),
            ("upsert", self.upsert),
        ];
        match given.into_iter().find(|(key, is_given)| *is_given && !taken.contains(key)) {
            Some((key, _)) => Err(Failure::bad_request(format!(
                "this operation takes [{}], and no `{key}`",
                taken.join(", ")
            ))),
            None => Ok(()),
        }
    }

    async fn run(mut self, shared: Arc<Shared>) -> Outcome<Answer> {
        match self.op {
            Op::Status => return feed::of_status(&shared).map(Answer::Feed),
            Op::Save => {
                shared.check_writable()?;
                shared.db.save().await?;
                return Ok(Answer::Once(result(r#"{"saved":true}"#)));
            }
            _ => {}
        }
        let name = self.collection.take().ok_or_else(|| missing("collection"))?;
        if !matches!(self.op, Op::Subscribe | Op::Find) {
            return shared
                .offload_write(move |shared| Ok(Answer::Once(result(&self.write(shared, &name)?))))
                .await;
        }
        let query = self.query.unwrap_or_default();
        if self.op == Op::Subscribe {
            return feed::of_query(&shared, name, query).await.map(Answer::Feed);
        }
        let query = query.for_one_answer()?;
        let find = move |shared: &Arc<Shared>| {
            let cursor = query.cursor(shared, &name)?;
            let json =
                if query.count { to_json(&cursor.count()?) } else { to_json(&cursor.all()?) };
            Ok(Answer::Once(result(&json)))
        };
        shared.offload(find).await
    }

    fn write(self, shared: &Shared, name: &str) -> Outcome<String> {
        if self.id.is_some() && self.filter.is_some() {
            return Err(Failure::bad_request("a write takes `id` or `filter`, not both"));
        }
        let collection = names::collection(&shared.db, name)?;
        let body = || self.body.as_deref().map(RawValue::get).ok_or_else(|| missing("body"));
        let update = match (self.op, &self.id) {
            (Op::Insert, _) => return write::insert(&collection, body()?).map(|(json, _)| json),
            (Op::Remove, Some(id)) => return write::remove_one(&collection, id),
            (Op::Remove, None) => return write::remove_many(&collection, self.filter),
            (Op::Replace, _) => Update::replace(write::document(body()?)?),
            (Op::Merge, _) => Update::merge_patch(write::document(body()?)?),
            _ => write::patch(body()?)?,
        };
        match &self.id {
            Some(id) => {
                write::update_one(&collection, id, update, self.upsert).map(|(json, _)| json)
            }
            None => write::update_many(&collection, self.filter, update, self.upsert),
        }
    }
}
