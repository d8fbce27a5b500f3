//! The stream of notices.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::{Stream, StreamExt};
use tokio_stream::wrappers::BroadcastStream;
use tokio_stream::wrappers::errors::BroadcastStreamRecvError::Lagged;

use crate::database::engine::Bus;
use crate::notice::{Notice, NoticeKind};

/// A [`Stream`] of [`Notice`]s, starting with those raised while the database was opened. It ends
/// when the database closes; one that is made after that has those raised since. A reader that falls
/// 256 behind loses the oldest, and gets a [`NoticeKind::Warning`] that says how many.
///
/// ```
/// use rilldb::{Database, NoticeKind, block_on, json};
///
/// let db = Database::memory();
/// let mut notices = db.notices();
/// db.collection("todos").insert(json!("not an object")).detach();
/// assert_eq!(block_on(notices.recv()).unwrap().kind(), NoticeKind::WriteFailed);
/// ```
#[derive(Debug)]
#[must_use = "dropping it unsubscribes"]
pub struct Notices {
    kept: std::vec::IntoIter<Notice>,
    live: BroadcastStream<Notice>,
}

impl Notices {
    pub(in crate::database) fn new(bus: &Bus) -> Self {
        let (kept, receiver) = bus.notices();
        Self { kept: kept.into_iter(), live: receiver.into() }
    }

    /// Waits for the next notice; `None` once the database is closed. Cancel safe.
    pub async fn recv(&mut self) -> Option<Notice> {
        self.next().await
    }

    /// The next notice, if there is one.
    pub fn try_recv(&mut self) -> Option<Notice> {
        super::ready_item(self)
    }
}

impl Stream for Notices {
    type Item = Notice;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Notice>> {
        if let Some(notice) = self.kept.next() {
            return Poll::Ready(Some(notice));
        }
        let missed = |Lagged(count)| {
            let message = format!("{count} notices came faster than they were read, and are lost");
            Notice::new(NoticeKind::Warning, message)
        };
        Poll::Ready(ready!(self.live.poll_next_unpin(context)).map(|it| it.unwrap_or_else(missed)))
    }
}
