//! The life of one WebSocket.
//!
//! Requests are taken one at a time, so they apply in the order sent, and a client that floods us
//! is held back by its own connection. Frames keep flowing meanwhile.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{BoxFuture, OptionFuture};
use futures::{FutureExt, SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, sleep_until, timeout};
use tokio_stream::StreamMap;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::{Error, Message, Utf8Bytes};

use super::request::{Answer, Op, Reference, Request, parse, result};
use crate::server::connection::Connection;
use crate::server::failure::{Failure, Outcome};
use crate::server::feed::Feed;
use crate::server::frame::Json;
use crate::server::shared::{Lane, Shared};

const MAX_SUBSCRIPTIONS_EACH: usize = 256;
/// A longer message is parsed off the async workers.
const LONG_MESSAGE: usize = 32 << 10;
/// Once a search has run for this long, we read on to learn whether its client has left. A quicker
/// one is answered even if the client closes straight after sending it.
const SLOW: Duration = Duration::from_millis(250);
/// Reading on stops at either of these.
const MAX_WAITING: usize = 256;
const MAX_WAITING_BYTES: usize = 64 << 10;
/// `client.js` takes a minute of silence for a dead line.
const MAX_HEARTBEAT_GAP: Duration = Duration::from_secs(15);

type Socket = WebSocketStream<Connection<TokioIo<Upgraded>>>;

/// Whether the client asked for signs of life that a script can see, as it cannot see pings.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Heartbeat {
    On,
    Off,
}

/// Why a session ends.
enum Ending {
    /// The client has left, or cannot be told anything.
    Gone,
    Close(CloseCode, String),
}

struct Running {
    answer: BoxFuture<'static, (Reference, Outcome<Answer>)>,
    /// When it counts as slow; never for a write that has no search to cancel.
    slow_at: Option<Instant>,
}

pub(super) struct Session {
    shared: Arc<Shared>,
    socket: Socket,
    heartbeat: Heartbeat,
    feeds: StreamMap<Reference, Feed>,
    running: Option<Running>,
    /// What was read and not yet taken. A fault waits its turn too, so that every message before
    /// it is answered.
    waiting: VecDeque<Result<Utf8Bytes, Ending>>,
    /// How many bytes had come by the last ping, and how many pings have gone since any came.
    received: u64,
    unanswered: u8,
}

fn every(period: Duration) -> Interval {
    let mut ticks = interval_at(Instant::now() + period, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

/// When reading may start.
#[derive(Clone, Copy)]
enum Reading {
    Now,
    From(Instant),
    Paused,
}

async fn receive(socket: &mut Socket, reading: Reading) -> Option<Result<Message, Error>> {
    match reading {
        Reading::Now => {}
        Reading::From(start) => sleep_until(start).await,
        Reading::Paused => std::future::pending().await,
    }
    socket.next().await
}

impl Session {
    pub fn new(shared: Arc<Shared>, socket: Socket, heartbeat: Heartbeat) -> Self {
        Self {
            shared,
            socket,
            heartbeat,
            feeds: StreamMap::new(),
            running: None,
            waiting: VecDeque::new(),
            received: 0,
            unanswered: 0,
        }
    }

    pub async fn run(mut self) {
        let Err(ending) = self.serve().await;
        self.feeds.clear();
        self.running = None;
        let Ending::Close(code, reason) = ending else { return };
        let close = Message::Close(Some(CloseFrame { code, reason: reason.into() }));
        if self.send(close).await.is_ok() {
            _ = timeout(self.shared.settings.stall, self.socket.get_mut().shutdown()).await;
        }
    }

    async fn serve(&mut self) -> Result<Infallible, Ending> {
        let half_stall = self.shared.settings.stall / 2;
        let mut pings = every(half_stall);
        let mut beats = every(half_stall.min(MAX_HEARTBEAT_GAP));
        let mut stopped = pin!(self.shared.stopped());
        loop {
            while self.running.is_none()
                && let Some(message) = self.waiting.pop_front()
            {
                self.take(message?).await?;
            }
            let is_idle = self.running.is_none();
            let reading = self.reading();
            let answer = self.running.as_mut().map(|running| &mut running.answer);
            tokio::select! {
                message = receive(&mut self.socket, reading) => self.accept(message).await?,
                Some((reference, answer)) = OptionFuture::from(answer) => {
                    self.finish(reference, answer).await?;
                }
                Some((reference, frame)) = self.feeds.next() => {
                    if frame.is_err() {
                        self.feeds.remove(&reference);
                    }
                    self.answer(&reference, frame).await?;
                }
                // While a request runs we may not be reading, and would miss the pong.
                _ = pings.tick(), if is_idle => self.ping().await?,
                _ = beats.tick(), if self.heartbeat == Heartbeat::On => {
                    self.send(Message::text(r#"{"ref":null,"heartbeat":true}"#)).await?;
                }
                () = &mut stopped => {
                    return Err(Ending::Close(CloseCode::Away, "the server is stopping".into()));
                }
            }
        }
    }

    fn reading(&self) -> Reading {
        let Some(running) = &self.running else { return Reading::Now };
        let bytes: usize = self.waiting.iter().flatten().map(|text| text.len()).sum();
        let has_room = self.waiting.len() < MAX_WAITING && bytes < MAX_WAITING_BYTES;
        let has_fault = matches!(self.waiting.back(), Some(Err(_)));
        match running.slow_at {
            Some(start) if has_room && !has_fault => Reading::From(start),
            _ => Reading::Paused,
        }
    }

    async fn accept(&mut self, message: Option<Result<Message, Error>>) -> Result<(), Ending> {
        let fault = |code, reason: &str| Err(Ending::Close(code, reason.to_owned()));
        let next = match message.ok_or(Ending::Gone)? {
            Ok(Message::Text(text)) => Ok(text),
            Ok(Message::Binary(_)) => fault(CloseCode::Unsupported, "messages are JSON text"),
            Ok(Message::Close(_)) => {
                // The reply to it is waiting to be written.
                _ = self.socket.flush().await;
                return Err(Ending::Gone);
            }
            Ok(_) => return Ok(()),
            Err(Error::Capacity(_)) => {
                let most = self.shared.settings.max_body;
                fault(CloseCode::Size, &format!("the message is over the limit of {most} bytes"))
            }
            Err(Error::Utf8(_)) => fault(CloseCode::Invalid, "the message is not UTF-8"),
            Err(Error::Protocol(error)) if error != ProtocolError::ResetWithoutClosingHandshake => {
                fault(CloseCode::Protocol, "the frame is malformed")
            }
            Err(_) => return Err(Ending::Gone),
        };
        self.waiting.push_back(next);
        Ok(())
    }

    /// Any byte counts as an answer, since a pong cannot overtake a long message.
    async fn ping(&mut self) -> Result<(), Ending> {
        let received = self.socket.get_ref().received();
        if received != self.received {
            self.received = received;
            self.unanswered = 0;
        }
        if self.unanswered == 2 {
            return Err(Ending::Close(CloseCode::Policy, "pings went unanswered".into()));
        }
        self.unanswered += 1;
        self.send(Message::Ping(Default::default())).await
    }

    async fn take(&mut self, text: Utf8Bytes) -> Result<(), Ending> {
        let (reference, request) = if text.len() > LONG_MESSAGE {
            self.shared.offload(move |_| Ok(parse(&text))).await.map_err(|_| Ending::Gone)?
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
        let slow_at = (request.lane() != Lane::Write).then(|| Instant::now() + SLOW);
        let answer = request.run(Arc::clone(&self.shared)).map(|answer| (reference, answer));
        self.running = Some(Running { answer: answer.boxed(), slow_at });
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

    async fn finish(
        &mut self,
        reference: Reference,
        answer: Outcome<Answer>,
    ) -> Result<(), Ending> {
        self.running = None;
        match answer {
            Ok(Answer::Feed(feed)) => {
                self.feeds.insert(reference, feed);
                Ok(())
            }
            Ok(Answer::Once(json)) => self.answer(&reference, Ok(json.into())).await,
            Err(failure) => self.answer(&reference, Err(failure)).await,
        }
    }

    /// Sends the object with `ref` as its first key.
    async fn answer(&mut self, reference: &str, object: Outcome<Json>) -> Result<(), Ending> {
        let json = object.unwrap_or_else(|failure| failure.to_json().into());
        let mut text = if json.is_written() {
            json.into_string()
        } else {
            self.shared.offload(|_| Ok(json.into_string())).await.map_err(|_| Ending::Gone)?
        };
        text.insert_str(1, &format!(r#""ref":{reference},"#));
        self.send(Message::text(text)).await
    }

    /// The connection fails it if the client stops reading.
    async fn send(&mut self, message: Message) -> Result<(), Ending> {
        self.socket.send(message).await.map_err(|_| Ending::Gone)
    }
}
