//! Subscriptions as streams of JSON objects, whatever carries them.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::stream::{self, BoxStream, Stream, StreamExt};
use tokio::sync::OwnedSemaphorePermit;

use super::channel::Tap;
use super::failure::{Failure, Outcome};
use super::frame::Json;
use super::query::Query;
use super::service::Service;
use super::value::{Place, Text};
use super::{status, tasks};
use crate::live::RowIds;
use crate::{Budget, Collection, Cursor, LiveValue};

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
    let tap = if query.count {
        Tap::of_count(cursor.live_count()?)
    } else {
        let ids = if query.ids { RowIds::All } else { RowIds::Temporary };
        Tap::of_rows(service, cursor.live()?, ids)?
    };
    Ok(of_tap(service, seat, tap))
}

/// Blocks while it finds the first result.
pub(crate) fn of_cursor(service: &Arc<Service>, cursor: Cursor) -> Outcome<Feed> {
    let seat = service.seat()?;
    Ok(of_tap(service, seat, Tap::of_rows(service, cursor.live()?, RowIds::Temporary)?))
}

fn of_tap(service: &Arc<Service>, seat: OwnedSemaphorePermit, tap: Tap) -> Feed {
    let feed = feed(seat, (Arc::clone(service), tap.clone()), |(service, tap)| async move {
        let frame = tap.next(&service).await?;
        Ok((frame, (service, tap)))
    });
    Feed { tap: Some(tap), ..feed }
}

pub(crate) fn of_value(service: &Service, place: &Place) -> Outcome<Feed> {
    Ok(of_watched(service.seat()?, place.watch()?))
}

pub(crate) fn of_watched(seat: OwnedSemaphorePermit, value: LiveValue<Option<Text>>) -> Feed {
    feed(seat, value, |mut live| async move {
        let event = match live.recv().await.ok_or_else(|| Failure::ended(live.error()))? {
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
                return Err(Failure::ended(None));
            }
            if now != sent {
                return Ok((now.clone().into(), (service, now)));
            }
        }
    }))
}
