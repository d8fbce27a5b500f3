//! Writes that may be sent again, and still run only once.
//!
//! A client numbers its writes under a name that we gave it, and sends the next only when the last
//! is answered. So one receipt for each name is enough. Names are random and kept in memory alone:
//! after a restart we know that we do not know, and say so rather than run a write a second time.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Deserialize;
use uuid::Uuid;

use super::answer_of_write;
use super::request::{Answer, Request};
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::service::Service;
use crate::protocol::tasks;
use crate::{Error, ErrorKind};

/// How much is kept for clients that are away.
const MAX_ABSENT: usize = 4096;
const MAX_ABSENT_BYTES: usize = 32 << 20;

#[derive(Debug)]
struct Receipt {
    number: u64,
    answer: String,
}

#[derive(Debug)]
pub(super) struct Writer {
    pub name: String,
    /// Locked while a write runs, so that its repeat on another connection waits for the answer.
    last: tokio::sync::Mutex<Option<Receipt>>,
}

impl Writer {
    fn bytes(&self) -> usize {
        let Ok(last) = self.last.try_lock() else { return 0 };
        last.as_ref().map_or(0, |receipt| receipt.answer.len())
    }
}

/// Those that have been away the longest come first.
#[derive(Debug, Default)]
pub(crate) struct Writers(parking_lot::Mutex<VecDeque<Arc<Writer>>>);

impl Writers {
    /// Makes a writer, and forgets absent ones that are over the limits.
    pub(super) fn add(&self) -> Arc<Writer> {
        let writer = Arc::new(Writer { name: Uuid::new_v4().to_string(), last: None.into() });
        let mut all = self.0.lock();
        let (present, absent): (VecDeque<_>, _) =
            all.drain(..).partition(|writer| Arc::strong_count(writer) > 1);
        let mut bytes = 0;
        for writer in absent.into_iter().rev().take(MAX_ABSENT) {
            bytes += writer.bytes();
            if bytes > MAX_ABSENT_BYTES {
                break;
            }
            all.push_front(writer);
        }
        all.extend(present);
        all.push_back(Arc::clone(&writer));
        writer
    }

    fn find(&self, name: &str) -> Option<Arc<Writer>> {
        self.0.lock().iter().rfind(|writer| writer.name == name).cloned()
    }
}

/// Which write of which writer a request is.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Once {
    writer: String,
    number: u64,
}

fn forgotten(cause: &str) -> Failure {
    let message = format!("{cause}, so it cannot tell whether this write was applied before");
    Error::new(ErrorKind::OutcomeUnknown, message).into()
}

impl Once {
    /// Runs the write, or gives the answer that it had.
    pub async fn run(self, request: Request, service: Arc<Service>) -> Outcome<Answer> {
        let Some(writer) = service.writers.find(&self.writer) else {
            return Err(forgotten("the server has restarted, or has forgotten this client"));
        };
        // A task of its own leaves a receipt even if the client has gone.
        let task = tasks::detach(async move {
            let mut last = writer.last.lock().await;
            if let Some(receipt) = &*last {
                if receipt.number == self.number {
                    return Ok(Answer::Once(receipt.answer.clone()));
                }
                if receipt.number > self.number {
                    return Err(forgotten("the server has had a later write of this client"));
                }
            }
            let answer = answer_of_write(request.run(service).await);
            *last = Some(Receipt { number: self.number, answer: answer.clone() });
            Ok(Answer::Once(answer))
        });
        task.await.unwrap_or_else(|| Err(forgotten("the server was interrupted")))
    }
}
