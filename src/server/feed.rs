//! Subscriptions as streams of JSON objects, whatever carries them.
//!
//! Invariant: nothing is queued here. A frame is made only when the connection can take it, and
//! until then the changes coalesce in the live cursor.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures::stream::{self, BoxStream, StreamExt};
use tokio::sync::{Notify, OwnedSemaphorePermit};

use super::failure::{Failure, Outcome};
use super::frame::Json;
use super::query::Query;
use super::shared::Shared;
use super::status;
use super::value::{Place, Text};
use crate::{Budget, Collection, Cursor, Error, ErrorKind, Live, LiveValue};

/// Above this many rows, taking a batch may be too much work for an async worker.
const LARGE_RESULT: usize = 2000;
/// Nothing announces that a save has finished, so the status is looked at.
const STATUS_INTERVAL: Duration = Duration::from_millis(200);

/// It starts with the present state, and ends only after an error, which says why.
pub(super) type Feed = BoxStream<'static, Outcome<Json>>;

fn ended(error: Option<Error>) -> Failure {
    error.unwrap_or_else(|| Error::new(ErrorKind::Closed, "the database is closed")).into()
}

/// Calls `next` for each item, up to the first error. The seat is held until then.
fn feed<S: Send + 'static, F: Future<Output = Outcome<(Json, S)>> + Send + 'static>(
    seat: OwnedSemaphorePermit,
    state: S,
    next: fn(S) -> F,
) -> Feed {
    let items = stream::try_unfold((seat, state), move |(seat, state)| async move {
        next(state).await.map(|(json, state)| Some((json, (seat, state))))
    });
    items.boxed()
}

/// Blocks while it finds the first result.
pub(super) fn of_query(
    shared: &Arc<Shared>,
    from: &Collection,
    query: &Query,
    budget: &Budget,
) -> Outcome<Feed> {
    let seat = shared.seat()?;
    let cursor = query.cursor(shared, from, budget)?;
    if query.count {
        return Ok(feed(seat, cursor.live_count()?, |mut live| async move {
            let count = live.recv().await.ok_or_else(|| ended(live.error()))?;
            Ok((format!(r#"{{"count":{count}}}"#).into(), live))
        }));
    }
    Rows::new(shared, cursor.live()?, query.ids).into_feed(seat)
}

/// Blocks while it finds the first result.
pub(super) fn of_cursor(shared: &Arc<Shared>, cursor: Cursor) -> Outcome<Feed> {
    let seat = shared.seat()?;
    Rows::new(shared, cursor.live()?, false).into_feed(seat)
}

pub(super) fn of_value(shared: &Shared, place: &Place) -> Outcome<Feed> {
    Ok(of_watched(shared.seat()?, place.watch()?))
}

pub(super) fn of_watched(seat: OwnedSemaphorePermit, value: LiveValue<Option<Text>>) -> Feed {
    feed(seat, value, |mut live| async move {
        let event = match live.recv().await.ok_or_else(|| ended(live.error()))? {
            Some(json) => format!(r#"{{"value":{json}}}"#),
            None => "{}".to_owned(),
        };
        Ok((event.into(), live))
    })
}

pub(super) fn of_status(shared: &Arc<Shared>) -> Outcome<Feed> {
    Ok(feed(shared.seat()?, (Arc::clone(shared), String::new()), |(shared, sent)| async move {
        loop {
            if !sent.is_empty() {
                tokio::time::sleep(STATUS_INTERVAL).await;
            }
            let now = shared.offload(|shared| status::report(shared)).await?;
            if shared.notices.has_ended() {
                return Err(ended(None));
            }
            if now != sent {
                return Ok((now.clone().into(), (shared, now)));
            }
        }
    }))
}

/// A waker that remembers being woken, so that the cursor can be polled from any thread.
#[derive(Default)]
struct Bell(Notify);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

struct Rows {
    shared: Arc<Shared>,
    live: Live,
    bell: Arc<Bell>,
    ids: bool,
}

impl Rows {
    fn new(shared: &Arc<Shared>, live: Live, ids: bool) -> Self {
        Self { shared: Arc::clone(shared), live, bell: Arc::default(), ids }
    }

    fn into_feed(mut self, seat: OwnedSemaphorePermit) -> Outcome<Feed> {
        let first = self.take()?;
        Ok(stream::iter(first.map(Ok)).chain(feed(seat, self, Self::next)).boxed())
    }

    /// The next frame. If there is none yet, the bell rings when there may be.
    fn take(&mut self) -> Outcome<Option<Json>> {
        let waker = Waker::from(Arc::clone(&self.bell));
        match self.live.poll_next_unpin(&mut Context::from_waker(&waker)) {
            Poll::Ready(Some(batch)) => Ok(Some(Json::frame(batch, self.ids))),
            Poll::Ready(None) => Err(ended(self.live.error())),
            Poll::Pending => Ok(None),
        }
    }

    async fn next(mut self) -> Outcome<(Json, Self)> {
        loop {
            let frame;
            if self.live.rows().len() > LARGE_RESULT {
                let shared = Arc::clone(&self.shared);
                (frame, self) = shared.offload(move |_| Ok((self.take()?, self))).await?;
            } else {
                frame = self.take()?;
            }
            match frame {
                Some(frame) => return Ok((frame, self)),
                None => self.bell.0.notified().await,
            }
        }
    }
}
