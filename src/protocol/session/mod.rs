//! One client's conversation, as text in and text out, whatever carries it.
//!
//! Requests are taken one at a time, so they apply in the order sent. Frames keep flowing meanwhile,
//! except during a write with `sync`: no frame shows that write before its answer, and the answer
//! has every frame that does. So a client knows exactly when to drop its own guess at the result.

mod request;
mod writers;

use std::future::poll_fn;
use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt};
use tokio_stream::StreamMap;

use self::request::{Answer, Op, Reference, Request, parse, result};
use self::writers::Writer;
pub(super) use self::writers::Writers;
use super::channel::Tap;
use super::failure::{Failure, Outcome};
use super::feed::Feed;
use super::frame::{Json, to_json};
use super::service::{Lane, Service};
use crate::runtime::{Instant, now};
use crate::{Budget, Database};

const MAX_SUBSCRIPTIONS_EACH: usize = 256;
/// A longer message is parsed off the async workers.
const LONG_MESSAGE: usize = 32 << 10;

/// What a session is doing.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Work {
    /// It can take a request.
    Idle,
    /// Ending the session would save the rest of the search.
    Searching {
        since: Instant,
    },
    Writing,
}

struct Running {
    reference: Reference,
    answer: BoxFuture<'static, Outcome<Answer>>,
    work: Work,
    holds_frames: bool,
}

/// A message for the client. Each must be sent before the session is asked for another.
pub(crate) struct Reply {
    reference: Reference,
    object: Json,
    /// False for the answer to a request.
    pub is_frame: bool,
}

impl Reply {
    fn new(reference: Reference, object: Outcome<Json>) -> Self {
        let object = object.unwrap_or_else(|failure| failure.to_json().into());
        Self { reference, object, is_frame: false }
    }

    pub async fn into_text(self, service: &Arc<Service>) -> Outcome<String> {
        if self.object.is_written() {
            return Ok(self.write());
        }
        service.offload(move |_| Ok(self.write())).await
    }

    /// The object, with `ref` as its first key.
    fn write(self) -> String {
        let mut text = self.object.into_string();
        text.insert_str(1, &format!(r#""ref":{},"#, self.reference));
        text
    }
}

pub(crate) struct Session {
    service: Arc<Service>,
    feeds: StreamMap<Reference, Feed>,
    running: Option<Running>,
    /// Held so that the server does not forget it.
    writer: Option<Arc<Writer>>,
}

impl Session {
    pub fn new(service: Arc<Service>) -> Self {
        Self { service, feeds: StreamMap::new(), running: None, writer: None }
    }

    pub fn work(&self) -> Work {
        self.running.as_ref().map_or(Work::Idle, |running| running.work)
    }

    /// Ends the subscriptions, and a search that is under way.
    pub fn end(&mut self) {
        self.feeds.clear();
        self.running = None;
    }

    /// Starts on a request; the session must be idle. An answer that is not given here comes from
    /// `next`.
    pub async fn take(&mut self, text: impl Deref<Target = str> + Send + 'static) -> Option<Reply> {
        debug_assert!(self.running.is_none(), "requests are taken one at a time");
        let (reference, request) = if text.len() > LONG_MESSAGE {
            let parsed = self.service.offload(move |_| Ok(parse(&text))).await;
            parsed.unwrap_or_else(|failure| ("null".into(), Err(failure)))
        } else {
            parse(&text)
        };
        let request = match request.and_then(|request| self.check(&reference, request)) {
            Ok(request) => request,
            Err(failure) => return Some(Reply::new(reference, Err(failure))),
        };
        let json = match request.op {
            Op::Unsubscribe => self.feeds.remove(&reference).is_some().to_string(),
            Op::Writer => {
                to_json(&self.writer.get_or_insert_with(|| self.service.writers.add()).name)
            }
            _ => {
                self.start(reference, request);
                return None;
            }
        };
        Some(Reply::new(reference, Ok(result(&json).into())))
    }

    /// Waits for a frame, or for the running request to finish, which for a subscription gives no
    /// reply. Cancel safe.
    pub async fn next(&mut self) -> Option<Reply> {
        poll_fn(|context| self.poll_next(context)).await
    }

    fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Reply>> {
        if let Some(running) = &mut self.running {
            if let Poll::Ready(answer) = running.answer.poll_unpin(context) {
                let reference = running.reference.clone();
                return Poll::Ready(self.finish(reference, answer));
            }
            if running.holds_frames {
                return Poll::Pending;
            }
        }
        let Some((reference, frame)) = ready!(self.feeds.poll_next_unpin(context)) else {
            // Only a request can add a feed.
            return Poll::Pending;
        };
        if frame.is_err() {
            self.feeds.remove(&reference);
        }
        Poll::Ready(Some(Reply { is_frame: true, ..Reply::new(reference, frame) }))
    }

    fn finish(&mut self, reference: Reference, answer: Outcome<Answer>) -> Option<Reply> {
        self.running = None;
        match answer {
            Ok(Answer::Feed(feed)) => {
                self.feeds.insert(reference, feed);
                None
            }
            Ok(Answer::Once(json)) => Some(Reply::new(reference, Ok(json.into()))),
            Err(failure) => Some(Reply::new(reference, Err(failure))),
        }
    }

    fn check(&self, reference: &str, request: Request) -> Outcome<Request> {
        if request.op != Op::Unsubscribe && self.feeds.contains_key(reference) {
            return Err(Failure::bad_request("this `ref` is in use by a subscription"));
        }
        if matches!(request.op, Op::Subscribe | Op::Status)
            && self.feeds.len() >= MAX_SUBSCRIPTIONS_EACH
        {
            let message = format!("one connection may hold {MAX_SUBSCRIPTIONS_EACH} subscriptions");
            return Err(Failure::too_many(message));
        }
        request.check_keys().map(|()| request)
    }

    fn start(&mut self, reference: Reference, mut request: Request) {
        let service = Arc::clone(&self.service);
        let work = match request.lane() {
            Lane::Write => Work::Writing,
            Lane::Read | Lane::BulkWrite => Work::Searching { since: now() },
        };
        let holds_frames = request.sync && !service.terms.read_only;
        let mut answer = match request.once.take() {
            Some(once) => once.run(request, service).boxed(),
            None => request.run(service).boxed(),
        };
        if holds_frames {
            answer = with_frames(answer, self.taps(), Arc::clone(&self.service)).boxed();
        }
        self.running = Some(Running { reference, answer, work, holds_frames });
    }

    fn taps(&self) -> Vec<(Reference, Tap)> {
        let feeds = self.feeds.iter();
        feeds.filter_map(|(reference, feed)| Some((reference.clone(), feed.tap.clone()?))).collect()
    }
}

/// A write's answer or refusal as an object.
fn answer_of_write(outcome: Outcome<Answer>) -> String {
    match outcome {
        Ok(Answer::Once(json)) => json,
        Ok(Answer::Feed(_)) => unreachable!("only writes pass `check_keys` with `sync` or `once`"),
        Err(failure) => failure.to_json(),
    }
}

/// Adds to a write's answer the frames that the subscriptions have after it. If they cannot be
/// had, the subscriptions end with the error: the write has happened, so its answer stands.
async fn with_frames(
    write: BoxFuture<'static, Outcome<Answer>>,
    taps: Vec<(Reference, Tap)>,
    service: Arc<Service>,
) -> Outcome<Answer> {
    let mut answer = answer_of_write(write.await);
    if taps.is_empty() {
        return Ok(Answer::Once(answer));
    }
    let tapped = taps.clone();
    let drain = async move |service: &Arc<Service>, _: &Budget| drain(&tapped, &service.db);
    // Not in the readers' lane, where the feeds that we hold back may have every place.
    match service.run_request(Lane::Write, drain).await {
        Ok(frames) => answer.insert_str(1, &format!(r#""frames":[{frames}],"#)),
        Err(failure) => taps.iter().for_each(|(_, tap)| tap.fail(failure.clone())),
    }
    Ok(Answer::Once(answer))
}

/// The frames as messages, with commas between them.
fn drain(taps: &[(Reference, Tap)], db: &Database) -> Outcome<String> {
    let mut frames = Vec::new();
    for (reference, tap) in taps {
        for object in tap.drain(db)? {
            frames.push(Reply::new(reference.clone(), Ok(object)).write());
        }
    }
    Ok(frames.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::service::Terms;
    use crate::{block_on, json};

    async fn next_text(session: &mut Session) -> String {
        loop {
            if let Some(reply) = session.next().await {
                return reply.write();
            }
        }
    }

    #[test]
    fn a_committed_write_keeps_its_answer_when_the_frames_cannot_be_had() {
        block_on(async {
            let mut session = Session::new(Service::new(Database::memory(), Terms::default()));
            session.take(r#"{"ref":1,"op":"subscribe","collection":"a"}"#).await;
            next_text(&mut session).await;
            // A database refuses to read the cursors of another.
            let other = Database::memory();
            session.service = Service::new(other.clone(), Terms::default());

            let write = r#"{"ref":2,"op":"insert","collection":"a","body":{"id":7},"sync":true}"#;
            session.take(write).await;
            let answer = next_text(&mut session).await;
            assert!(answer.starts_with(r#"{"ref":2,"result":{"#), "{answer}");
            assert_eq!(other.collection("a").find(json!({"id": 7})).count().unwrap(), 1);
            assert!(next_text(&mut session).await.starts_with(r#"{"ref":1,"error":"#));
        });
    }
}
