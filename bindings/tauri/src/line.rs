//! One session of rilldb's protocol, carried by Tauri's calls.
//!
//! Calls may overtake each other. One may also come twice: Tauri makes it with `fetch`, and makes it
//! again another way if that is interrupted. So a page has one call under way in each direction, and
//! numbers them. A repeat gets the answer that the first had, and any other number is refused.
//!
//! The page asks for its messages, since a Tauri channel queues whatever is sent to it. While the
//! page does not ask, the session stands still and each subscription keeps only its net change.

use std::sync::Arc;
use std::time::Duration;

use futures::channel::mpsc;
use futures::stream::{self, BoxStream};
use futures::{SinkExt, StreamExt};
use rilldb::Endpoint;
use tokio::sync::Mutex;
use tokio::time::timeout;

use crate::census::Counted;

const MAX_BATCH: usize = 64;
/// A quiet line answers with no messages, before a webview gives up on the `fetch`.
const MAX_WAIT: Duration = Duration::from_secs(20);

pub(crate) const ENDED: &str = "the connection to the database has ended";

type Messages = Vec<String>;

enum Call {
    Next,
    Repeat,
}

/// How many calls have been answered in one direction. They are numbered from 1.
#[derive(Default)]
struct Answered(u64);

impl Answered {
    fn place(&self, number: u64) -> Result<Call, String> {
        let next = self.0 + 1;
        if number == next {
            Ok(Call::Next)
        } else if number == self.0 && number > 0 {
            Ok(Call::Repeat)
        } else {
            Err(format!("expected call {next} of this connection, and got call {number}"))
        }
    }
}

struct Sending {
    answered: Answered,
    requests: mpsc::Sender<Messages>,
}

struct Receiving {
    answered: Answered,
    session: BoxStream<'static, Messages>,
    last: Messages,
}

pub(crate) struct Line {
    sending: Mutex<Sending>,
    receiving: Mutex<Receiving>,
    /// Closes the requests even while a call that waits for room holds `sending`.
    closer: mpsc::Sender<Messages>,
    /// Last, so that the session is dropped before the count falls.
    _counted: Counted,
}

impl Line {
    pub fn new(endpoint: &Endpoint, counted: Counted) -> Self {
        let (requests, batches) = mpsc::channel(0);
        let session = endpoint.session(batches.flat_map(stream::iter));
        Self {
            closer: requests.clone(),
            sending: Mutex::new(Sending { answered: Answered::default(), requests }),
            receiving: Mutex::new(Receiving {
                answered: Answered::default(),
                session: session.ready_chunks(MAX_BATCH).boxed(),
                last: Messages::new(),
            }),
            _counted: counted,
        }
    }

    /// Waits until the session has started on the batch before this one.
    pub async fn send(&self, number: u64, messages: Messages) -> Result<(), String> {
        let mut sending = self.sending.lock().await;
        if let Call::Next = sending.answered.place(number)? {
            sending.requests.feed(messages).await.map_err(|_| ENDED)?;
            sending.answered = Answered(number);
        }
        Ok(())
    }

    pub async fn receive(&self, number: u64) -> Result<Messages, String> {
        let mut receiving = self.receiving.lock().await;
        if let Call::Next = receiving.answered.place(number)? {
            receiving.last.clear();
            receiving.answered = Answered(number);
            if let Ok(batch) = timeout(MAX_WAIT, receiving.session.next()).await {
                receiving.last = batch.ok_or(ENDED)?;
            }
        }
        Ok(receiving.last.clone())
    }

    /// Runs the requests that have arrived, for nobody, and then ends the subscriptions.
    pub fn end(self: Arc<Self>) {
        self.closer.clone().close_channel();
        tauri::async_runtime::spawn(async move {
            let mut receiving = self.receiving.lock().await;
            while receiving.session.next().await.is_some() {}
        });
    }
}
