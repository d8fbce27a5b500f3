//! The life of one WebSocket: reading, pings and closing.
//!
//! We read only as fast as the session takes requests, so a client that floods us is held back by
//! its own connection.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::{SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, sleep_until, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::{Error, Message, Utf8Bytes};

use super::lag::Lag;
use crate::protocol::session::{Reply, Session, Work};
use crate::server::connection::Connection;
use crate::server::shared::Shared;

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

/// Why a line ends.
enum Ending {
    /// The client has left, or cannot be told anything.
    Gone,
    Close(CloseCode, String),
}

pub(super) struct Line {
    shared: Arc<Shared>,
    socket: Socket,
    heartbeat: Heartbeat,
    session: Session,
    /// What was read and not yet taken. A fault waits its turn too, so that every message before
    /// it is answered.
    waiting: VecDeque<Result<Utf8Bytes, Ending>>,
    /// How many bytes had come by the last ping, and how many pings have gone since any came.
    received: u64,
    unanswered: u8,
    lag: Lag,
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

impl Line {
    pub fn new(shared: Arc<Shared>, socket: Socket, heartbeat: Heartbeat) -> Self {
        Self {
            session: Session::new(Arc::clone(&shared.service)),
            shared,
            socket,
            heartbeat,
            waiting: VecDeque::new(),
            received: 0,
            unanswered: 0,
            lag: Lag::default(),
        }
    }

    pub async fn run(mut self) {
        let Err(ending) = self.serve().await;
        self.session.end();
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
            while self.session.work() == Work::Idle
                && let Some(message) = self.waiting.pop_front()
            {
                let reply = self.session.take(message?).await;
                self.reply(reply).await?;
            }
            let is_idle = self.session.work() == Work::Idle;
            let reading = self.reading();
            // An idle session has only frames to give, and we are reading, so the pong will be seen.
            let holds_frames = is_idle && self.lag.is_behind(Instant::now());
            tokio::select! {
                message = receive(&mut self.socket, reading) => self.accept(message).await?,
                reply = self.session.next(), if !holds_frames => self.reply(reply).await?,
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
        let bytes: usize = self.waiting.iter().flatten().map(|text| text.len()).sum();
        let has_room = self.waiting.len() < MAX_WAITING && bytes < MAX_WAITING_BYTES;
        let has_fault = matches!(self.waiting.back(), Some(Err(_)));
        match self.session.work() {
            Work::Idle => Reading::Now,
            Work::Searching { since } if has_room && !has_fault => {
                Reading::From((since + SLOW).into())
            }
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
            Ok(Message::Pong(_)) => {
                self.lag.note_pong(Instant::now());
                return Ok(());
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

    async fn reply(&mut self, reply: Option<Reply>) -> Result<(), Ending> {
        let Some(reply) = reply else { return Ok(()) };
        let is_frame = reply.is_frame;
        let text = reply.into_text(&self.shared.service).await.map_err(|_| Ending::Gone)?;
        if !is_frame || !self.lag.note_frame(Instant::now()) {
            return self.send(Message::text(text)).await;
        }
        self.socket.feed(Message::text(text)).await.map_err(|_| Ending::Gone)?;
        self.send(Message::Ping(Default::default())).await
    }

    /// The connection fails it if the client stops reading.
    async fn send(&mut self, message: Message) -> Result<(), Ending> {
        self.socket.send(message).await.map_err(|_| Ending::Gone)
    }
}
