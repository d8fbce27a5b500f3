//! One client's conversation, as text in and text out, whatever carries it.
//!
//! Requests are taken one at a time, so they apply in the order sent. Frames keep flowing meanwhile,
//! except during a write with `sync`: no frame shows that write before its answer, and the answer
//! has every frame that does. So a client knows exactly when to drop its own guess at the result.

mod request;
mod writers;

use std::ops::Deref;
use std::sync::Arc;

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt};
use tokio::time::Instant;
use tokio_stream::StreamMap;

use self::request::{Answer, Op, Reference, Request, parse, result};
use self::writers::Writer;
pub(super) use self::writers::Writers;
use super::failure::{Failure, Outcome};
use super::feed::{Feed, Tap};
use super::frame::{Json, to_json};
use super::shared::{Lane, Shared};

const MAX_SUBSCRIPTIONS_EACH: usize = 256;
/// A longer message is parsed off the async workers.
const LONG_MESSAGE: usize = 32 << 10;

/// What a session is doing.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Work {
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
pub(super) struct Reply {
    reference: Reference,
    object: Json,
}

impl Reply {
    fn new(reference: Reference, object: Outcome<Json>) -> Self {
        Self { reference, object: object.unwrap_or_else(|failure| failure.to_json().into()) }
    }

    pub async fn into_text(self, shared: &Arc<Shared>) -> Outcome<String> {
        if self.object.is_written() {
            return Ok(self.write());
        }
        shared.offload(move |_| Ok(self.write())).await
    }

    /// The object, with `ref` as its first key.
    fn write(self) -> String {
        let mut text = self.object.into_string();
        text.insert_str(1, &format!(r#""ref":{},"#, self.reference));
        text
    }
}

pub(super) struct Session {
    shared: Arc<Shared>,
    feeds: StreamMap<Reference, Feed>,
    running: Option<Running>,
    /// Held so that the server does not forget it.
    writer: Option<Arc<Writer>>,
}

impl Session {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, feeds: StreamMap::new(), running: None, writer: None }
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
            let parsed = self.shared.offload(move |_| Ok(parse(&text))).await;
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
                to_json(&self.writer.get_or_insert_with(|| self.shared.writers.add()).name)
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
        let may_send_frames = !self.running.as_ref().is_some_and(|running| running.holds_frames);
        tokio::select! {
            (reference, answer) = finish(&mut self.running) => match answer {
                Ok(Answer::Feed(feed)) => {
                    self.feeds.insert(reference, feed);
                    None
                }
                Ok(Answer::Once(json)) => Some(Reply::new(reference, Ok(json.into()))),
                Err(failure) => Some(Reply::new(reference, Err(failure))),
            },
            Some((reference, frame)) = self.feeds.next(), if may_send_frames => {
                if frame.is_err() {
                    self.feeds.remove(&reference);
                }
                Some(Reply::new(reference, frame))
            }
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
        let shared = Arc::clone(&self.shared);
        let work = match request.lane() {
            Lane::Write => Work::Writing,
            Lane::Read | Lane::BulkWrite => Work::Searching { since: Instant::now() },
        };
        let holds_frames = request.sync && !shared.settings.read_only;
        let mut answer = match request.once.take() {
            Some(once) => once.run(request, shared).boxed(),
            None => request.run(shared).boxed(),
        };
        if holds_frames {
            answer = with_frames(answer, self.taps(), Arc::clone(&self.shared)).boxed();
        }
        self.running = Some(Running { reference, answer, work, holds_frames });
    }

    fn taps(&self) -> Vec<(Reference, Tap)> {
        let feeds = self.feeds.iter();
        feeds.filter_map(|(reference, feed)| Some((reference.clone(), feed.tap.clone()?))).collect()
    }
}

/// Never completes while nothing is running.
async fn finish(slot: &mut Option<Running>) -> (Reference, Outcome<Answer>) {
    let Some(running) = slot else { return std::future::pending().await };
    let answer = running.answer.as_mut().await;
    let reference = running.reference.clone();
    *slot = None;
    (reference, answer)
}

/// A write's answer or refusal as an object.
fn answer_of_write(outcome: Outcome<Answer>) -> String {
    match outcome {
        Ok(Answer::Once(json)) => json,
        Ok(Answer::Feed(_)) => unreachable!("only writes pass `check_keys` with `sync` or `once`"),
        Err(failure) => failure.to_json(),
    }
}

/// Adds to a write's answer the frames that the subscriptions have after it.
async fn with_frames(
    write: BoxFuture<'static, Outcome<Answer>>,
    taps: Vec<(Reference, Tap)>,
    shared: Arc<Shared>,
) -> Outcome<Answer> {
    let mut answer = answer_of_write(write.await);
    if taps.is_empty() {
        return Ok(Answer::Once(answer));
    }
    // Not in the readers' lane, where the feeds that we hold back may have every place.
    let add_frames = shared.run_request(Lane::Write, move |shared, _| {
        let mut frames = Vec::new();
        for (reference, tap) in taps {
            for object in tap.drain(&shared.db)? {
                frames.push(Reply { reference: reference.clone(), object }.write());
            }
        }
        answer.insert_str(1, &format!(r#""frames":[{}],"#, frames.join(",")));
        Ok(Answer::Once(answer))
    });
    add_frames.await
}
