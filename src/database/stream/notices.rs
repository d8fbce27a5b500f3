//! The stream of notices.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::{Stream, StreamExt};
use tokio_stream::wrappers::BroadcastStream;

use crate::database::engine::Bus;
use crate::notice::Notice;

/// A [`Stream`] of [`Notice`]s, starting with those raised while the database was opened. It ends
/// when the database closes. A reader that falls 256 behind loses the oldest.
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
    from_opening: std::vec::IntoIter<Notice>,
    live: BroadcastStream<Notice>,
}

impl Notices {
    pub(in crate::database) fn new(bus: &Bus) -> Self {
        let (from_opening, receiver) = bus.notices();
        Self { from_opening: from_opening.into_iter(), live: receiver.into() }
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
        if let Some(notice) = self.from_opening.next() {
            return Poll::Ready(Some(notice));
        }
        loop {
            if let Ok(notice) = ready!(self.live.poll_next_unpin(context)).transpose() {
                return Poll::Ready(notice);
            }
        }
    }
}
