//! `rilldb changes`

mod command;
#[cfg_attr(not(feature = "webhooks"), path = "no_post.rs")]
mod post;
mod receiver;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};
use rilldb::{Consumer, Database, Delivery, ErrorKind, Value};

pub use self::command::end_commands;
use self::post::Webhook;
use self::receiver::{Receiver, Retrying};
use crate::args::{self, Access, Source, Target};
use crate::failure::{Failure, Outcome};
use crate::{exit, output};

/// How many commits are printed with one flush, at most.
const BATCH: usize = 256;
/// A pipe takes this much at once or not at all.
const ATOMIC_WRITE: usize = 4096;

#[derive(Debug, Args)]
pub struct Changes {
    /// The collection to follow [default: all]
    #[arg(index = 2)]
    collection: Option<String>,
    /// Keep the position under this name, so that nothing is missed between runs
    #[arg(long)]
    name: Option<String>,
    /// Only documents that match before or after the change, as in '{"paid": true}'
    #[arg(long, value_name = "JSON", value_parser = args::object)]
    filter: Option<Value>,
    /// Only documents in which each of these words starts some word, before or after the change
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Deliver what is waiting and exit; exit with 1 at the first failure
    #[arg(long)]
    pub once: bool,
    /// Run a shell command for each event, with its JSON on stdin, until it succeeds
    #[arg(long, value_name = "CMD", group = "receiver", value_parser = command_line)]
    exec: Option<String>,
    /// POST each event until the answer is 2xx, signed if RILLDB_WEBHOOK_SECRET is set
    #[arg(long, value_name = "URL", group = "receiver", value_hint = ValueHint::Url)]
    post: Option<String>,
    /// How long a POST or a command may take [default: 15000 for a POST]
    #[arg(long, value_name = "MS", requires = "receiver", value_parser = clap::value_parser!(u32).range(1..))]
    timeout: Option<u32>,
    /// Trust only the certificates in this PEM file [default: SSL_CERT_FILE, or else Mozilla's]
    #[arg(long, value_name = "FILE", requires = "post")]
    ca_file: Option<PathBuf>,
    /// How much history is kept for the name from now on, in bytes or with K, M or G [at first: 64M]
    #[arg(long, value_name = "SIZE", value_parser = args::size)]
    max_backlog: Option<u64>,
    #[command(flatten)]
    source: Source,
}

/// A shell would take nothing for a success, and every event would be gone.
fn command_line(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() { Err("expected a command") } else { Ok(text.into()) }
}

impl Changes {
    pub async fn run(self) -> Outcome {
        let receiver = self.receiver()?;
        let mut consumer = self.consumer().await?;
        let Some(receiver) = receiver else {
            return match self.print(&mut consumer).await {
                Err(Failure::ClosedPipe) if self.once => {
                    Err(Failure::Failed("stdout was closed before all was delivered".into()))
                }
                outcome => outcome,
            };
        };
        let mut receiver = Retrying::new(receiver);
        while let Some(delivery) = self.next(&mut consumer).await? {
            self.announce(&delivery);
            for event in delivery.events() {
                let _taken = if self.once {
                    receiver.try_once(event).await?
                } else {
                    receiver.insist(event).await
                };
                self.outlast_outage(async || consumer.ack_event(event).await).await?;
            }
            self.outlast_outage(async || consumer.ack(&delivery).await).await?;
        }
        Ok(())
    }

    fn receiver(&self) -> Outcome<Option<Receiver>> {
        let timeout = self.timeout.map(|millis| Duration::from_millis(millis.into()));
        let Some(url) = &self.post else {
            return Ok(self.exec.clone().map(|line| Receiver::Command { line, timeout }));
        };
        let timeout = timeout.unwrap_or(Duration::from_secs(15));
        Ok(Some(Receiver::Webhook(Box::new(Webhook::new(url, timeout, self.ca_file.as_deref())?))))
    }

    /// A mistake in the arguments leaves no new name behind.
    async fn consumer(&self) -> Outcome<Consumer> {
        let (db, collection, filter) = if self.collection.is_some() {
            let target =
                Target { collection: self.collection.clone(), source: self.source.clone() };
            let (db, collection) = target.open(Access::Write).await?;
            let filter = args::filter(&collection, self.filter.as_ref(), self.search.as_deref())?;
            (db, Some(collection), filter)
        } else {
            let filter = args::filter_and_search(self.filter.as_ref(), self.search.as_deref());
            filter.matches(&"{}".parse()?)?;
            (self.source.open(Access::Write).await?, None, filter)
        };
        let mut consumer = self.take(&db).await?.matching(filter)?;
        if let Some(collection) = collection {
            consumer = consumer.collection(collection.name());
        }
        if let Some(bytes) = self.max_backlog {
            consumer = consumer.max_backlog(bytes)?;
        }
        if let Some(name) = self.name.as_ref().filter(|_| consumer.is_new()) {
            self.note(format_args!("`{name}` is a new name, so it starts at the present"));
        }
        match (&self.name, self.once) {
            (Some(_), true) => {}
            (Some(name), false) => self.note(format_args!("following as `{name}`")),
            (None, false) => self.note("following from now on; `--name` would keep the position"),
            (None, true) => self.note("without `--name`, no position is kept and nothing waits"),
        }
        Ok(consumer)
    }

    async fn take(&self, db: &Database) -> Outcome<Consumer> {
        let Some(name) = &self.name else { return Ok(db.temporary_consumer().await?) };
        if let Some(consumer) = db.try_consumer(name).await? {
            return Ok(consumer);
        }
        self.note(format_args!("another process holds `{name}`; waiting to take over"));
        Ok(db.consumer(name).await?)
    }

    async fn print(&self, consumer: &mut Consumer) -> Outcome {
        let mut closed = std::pin::pin!(output::closed());
        loop {
            let first = tokio::select! {
                biased;
                first = self.next(consumer) => first?,
                () = &mut closed, if !self.once => return Err(Failure::ClosedPipe),
            };
            let more = std::iter::from_fn(|| consumer.try_recv());
            let Some(first) = first else { return Ok(()) };
            let batch: Vec<Delivery> = [first].into_iter().chain(more).take(BATCH).collect();
            batch.iter().for_each(|delivery| self.announce(delivery));
            let _step = exit::begin_step().await;
            write_events(&batch)?;
            self.outlast_outage(async || consumer.ack(&batch[batch.len() - 1]).await).await?;
        }
    }

    async fn next(&self, consumer: &mut Consumer) -> Outcome<Option<Delivery>> {
        if self.once {
            return Ok(consumer.recv_waiting().await?);
        }
        self.outlast_outage(async || consumer.recv().await.transpose()).await
    }

    /// A notice has said that the server is out of reach.
    async fn outlast_outage<T>(
        &self,
        mut step: impl AsyncFnMut() -> rilldb::Result<T>,
    ) -> Outcome<T> {
        loop {
            match step().await {
                Err(error) if error.kind() == ErrorKind::Unavailable && !self.once => {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
                outcome => return Ok(outcome?),
            }
        }
    }

    fn announce(&self, delivery: &Delivery) {
        if delivery.is_net() {
            self.note(format_args!(
                "the consumer fell too far behind, or the journal was lost; in place of the commits that it missed comes their net difference, in {}",
                output::counted(delivery.events().len(), "event")
            ));
        }
    }

    fn note(&self, message: impl std::fmt::Display) {
        output::note(format_args!("{}: {message}", self.source.name()));
    }
}

/// In whole lines, so that being killed does not leave half of one.
fn write_events(batch: &[Delivery]) -> std::io::Result<()> {
    let (mut out, mut piece) = (std::io::stdout().lock(), String::new());
    for event in batch.iter().flat_map(Delivery::events) {
        let json = event.to_string();
        let line = output::inert(&json);
        if piece.len() + line.len() >= ATOMIC_WRITE {
            out.write_all(piece.as_bytes())?;
            piece.clear();
        }
        piece.extend([&*line, "\n"]);
    }
    out.write_all(piece.as_bytes())?;
    out.flush()
}
