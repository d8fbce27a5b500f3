//! Handing an event to a command or a URL, again and again if need be.

use std::time::{Duration, Instant};

use rilldb::Event;
use tokio::sync::MutexGuard;

use super::command::execute;
use super::post::Webhook;
use crate::failure::{Failure, Outcome};
use crate::{exit, output};

pub const SECRET_VARIABLE: &str = "RILLDB_WEBHOOK_SECRET";

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// A receiver that fails on and off is reported no more often than this.
const BETWEEN_REPORTS: Duration = Duration::from_secs(600);

pub enum Receiver {
    Command { line: String, timeout: Option<Duration> },
    Webhook(Box<Webhook>),
}

/// Why an event was not taken.
pub struct Refusal {
    pub reason: String,
    /// How long the receiver asks us to wait.
    pub pause: Duration,
}

impl From<String> for Refusal {
    fn from(reason: String) -> Self {
        Self { reason, pause: Duration::ZERO }
    }
}

/// Keep it until the event is acknowledged, so that stopping in between does not repeat it.
pub type Taken = MutexGuard<'static, ()>;

impl Receiver {
    async fn offer(&self, event: &Event) -> Result<Taken, Refusal> {
        let (step, json) = (exit::begin_step().await, event.to_string());
        match self {
            Self::Command { line, timeout } => execute(line, &output::inert(&json), *timeout)?,
            Self::Webhook(webhook) => webhook.post(&event.id(), &json)?,
        }
        Ok(step)
    }
}

pub struct Retrying {
    receiver: Receiver,
    last_report: Option<Instant>,
}

impl Retrying {
    pub fn new(receiver: Receiver) -> Self {
        Self { receiver, last_report: None }
    }

    pub async fn try_once(&self, event: &Event) -> Outcome<Taken> {
        self.receiver.offer(event).await.map_err(|Refusal { reason, .. }| {
            Failure::Failed(format!("{reason}; event {} was not delivered", event.id()))
        })
    }

    /// Returns once the event is taken.
    pub async fn insist(&mut self, event: &Event) -> Taken {
        let (mut pause, mut attempts, mut is_reported) = (FIRST_PAUSE, 1, false);
        let taken = loop {
            let refusal = match self.receiver.offer(event).await {
                Ok(taken) => break taken,
                Err(refusal) => refusal,
            };
            if !is_reported && self.last_report.is_none_or(|last| last.elapsed() > BETWEEN_REPORTS)
            {
                let (reason, id) = (&refusal.reason, event.id());
                output::note(format_args!("{reason}; trying event {id} again until it is taken"));
                (self.last_report, is_reported) = (Some(Instant::now()), true);
            }
            tokio::time::sleep(pause.max(refusal.pause)).await;
            pause = LONGEST_PAUSE.min(pause * 2);
            attempts += 1;
        };
        if is_reported {
            output::note(format_args!("event {} was taken at attempt {attempts}", event.id()));
        }
        taken
    }
}
