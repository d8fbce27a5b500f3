//! Subscriptions as streams of JSON objects, whatever carries them.
//!
//! Invariant: nothing is queued here. A frame is made only when the connection can take it, and
//! until then the changes coalesce in the live cursor.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures::stream::{self, BoxStream, Stream, StreamExt};
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit};

use super::failure::{Failure, Outcome};
use super::frame::Json;
use super::query::Query;
use super::service::Service;
use super::value::{Place, Text};
use super::{status, tasks};
use crate::{Budget, Collection, Cursor, Database, Error, ErrorKind, Live, LiveValue};

/// Above this many rows, taking a batch may be too much work for an async worker.
const LARGE_RESULT: usize = 2000;
/// Nothing announces that a save has finished, so the status is looked at.
const STATUS_INTERVAL: Duration = Duration::from_millis(200);

/// It starts with the present state, and ends only after an error, which says why.
pub(crate) struct Feed {
    items: BoxStream<'static, Outcome<Json>>,
    /// Only a query's feed has one.
    pub tap: Option<Tap>,
}

impl Stream for Feed {
    type Item = Outcome<Json>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.items.poll_next_unpin(context)
    }
}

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
    Feed { items: items.boxed(), tap: None }
}

/// Blocks while it finds the first result.
pub(crate) async fn of_query(
    service: &Arc<Service>,
    from: &Collection,
    query: &Query,
    budget: &Budget,
) -> Outcome<Feed> {
    let seat = service.seat()?;
    let cursor = query.cursor(service, from, budget).await?;
    let source = if query.count {
        Source::Count(cursor.live_count()?)
    } else {
        Source::Rows { live: cursor.live()?, ids: query.ids }
    };
    of_source(service, seat, source)
}

/// Blocks while it finds the first result.
pub(crate) fn of_cursor(service: &Arc<Service>, cursor: Cursor) -> Outcome<Feed> {
    let seat = service.seat()?;
    of_source(service, seat, Source::Rows { live: cursor.live()?, ids: false })
}

fn of_source(service: &Arc<Service>, seat: OwnedSemaphorePermit, source: Source) -> Outcome<Feed> {
    let reader = Reader { source, bell: Arc::default(), taken: None, failure: None };
    let tap = Tap(Arc::new(Mutex::new(reader)));
    tap.0.lock().take()?;
    let feed = feed(seat, (Arc::clone(service), tap.clone()), |(service, tap)| async move {
        let frame = tap.next(&service).await?;
        Ok((frame, (service, tap)))
    });
    Ok(Feed { tap: Some(tap), ..feed })
}

pub(crate) fn of_value(service: &Service, place: &Place) -> Outcome<Feed> {
    Ok(of_watched(service.seat()?, place.watch()?))
}

pub(crate) fn of_watched(seat: OwnedSemaphorePermit, value: LiveValue<Option<Text>>) -> Feed {
    feed(seat, value, |mut live| async move {
        let event = match live.recv().await.ok_or_else(|| ended(live.error()))? {
            Some(json) => format!(r#"{{"value":{json}}}"#),
            None => "{}".to_owned(),
        };
        Ok((event.into(), live))
    })
}

pub(crate) fn of_status(service: &Arc<Service>) -> Outcome<Feed> {
    Ok(feed(service.seat()?, (Arc::clone(service), String::new()), |(service, sent)| async move {
        loop {
            if !sent.is_empty() {
                tasks::sleep(STATUS_INTERVAL).await;
            }
            let now = service.offload(|service| status::report(service)).await?;
            if service.notices.has_ended() {
                return Err(ended(None));
            }
            if now != sent {
                return Ok((now.clone().into(), (service, now)));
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

enum Source {
    Rows { live: Live, ids: bool },
    Count(LiveValue<usize>),
}

fn count_frame(count: usize) -> Json {
    format!(r#"{{"count":{count}}}"#).into()
}

struct Reader {
    source: Source,
    bell: Arc<Bell>,
    /// A frame waits here until it is sent, so that `Tap::drain` cannot overtake it.
    taken: Option<Json>,
    failure: Option<Failure>,
}

impl Reader {
    fn is_large(&self) -> bool {
        matches!(&self.source, Source::Rows { live, .. } if live.rows().len() > LARGE_RESULT)
    }

    /// Takes the next frame, unless one is waiting. If there is none yet, the bell rings when there
    /// may be.
    fn take(&mut self) -> Outcome<()> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if self.taken.is_some() {
            return Ok(());
        }
        let waker = Waker::from(Arc::clone(&self.bell));
        let context = &mut Context::from_waker(&waker);
        self.taken = match &mut self.source {
            Source::Rows { live, ids } => match live.poll_next_unpin(context) {
                Poll::Ready(Some(batch)) => Some(Json::frame(batch, *ids)),
                Poll::Ready(None) => return Err(ended(live.error())),
                Poll::Pending => None,
            },
            Source::Count(live) => match live.poll_next_unpin(context) {
                Poll::Ready(Some(count)) => Some(count_frame(count)),
                Poll::Ready(None) => return Err(ended(live.error())),
                Poll::Pending => None,
            },
        };
        Ok(())
    }
}

/// A way to a feed's frames that does not wait for its debounce.
#[derive(Clone)]
pub(crate) struct Tap(Arc<Mutex<Reader>>);

impl Tap {
    /// The frames that bring the client up to the latest commit, which the feed then leaves out.
    /// It blocks.
    pub fn drain(&self, db: &Database) -> Outcome<Vec<Json>> {
        let mut reader = self.0.lock();
        let latest = match &mut reader.source {
            Source::Rows { live, ids } => {
                db.read_together(live)?.map(|batch| Json::frame(batch, *ids))
            }
            Source::Count(live) => db.read_together(live)?.map(count_frame),
        };
        Ok(reader.taken.take().into_iter().chain(latest).collect())
    }

    /// Ends the feed with this error.
    pub fn fail(&self, failure: Failure) {
        let mut reader = self.0.lock();
        reader.failure = Some(failure);
        reader.bell.0.notify_one();
    }

    async fn next(&self, service: &Arc<Service>) -> Outcome<Json> {
        let bell = Arc::clone(&self.0.lock().bell);
        loop {
            let is_large = self.0.lock().is_large();
            if is_large {
                let tap = self.clone();
                service.offload(move |_| tap.take_and_ring()).await?;
            } else {
                self.0.lock().take()?;
            }
            let frame = self.0.lock().taken.take();
            match frame {
                Some(frame) => return Ok(frame),
                None => bell.0.notified().await,
            }
        }
    }

    /// `drain` may get to the frame first, and the feed must then look again rather than wait.
    fn take_and_ring(&self) -> Outcome<()> {
        let mut reader = self.0.lock();
        reader.take()?;
        if reader.taken.is_some() {
            reader.bell.0.notify_one();
        }
        Ok(())
    }
}
