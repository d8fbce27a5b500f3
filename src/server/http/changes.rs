//! `GET /changes`: every change as a server-sent event, from where the client left off.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, Uri};
use axum::response::{IntoResponse, Response};
use futures::{StreamExt, stream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout_at};

use crate::protocol::exact::Exact;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::names;
use crate::server::body::streamed;
use crate::server::guard::TOKEN_PARAMETER;
use crate::server::recent::{Place, Share, ended};
use crate::server::shared::Shared;
use crate::{Delivery, Event, Filter, block_on};

const PIECE_BYTES: usize = 64 << 10;
const GAP: &str =
    r#"{"message":"the changes since that event are no longer kept; read the data again"}"#;

struct Wish {
    collection: Option<String>,
    /// The same, if it is no top-level collection.
    place: Option<Place>,
    filter: Filter,
    after: Option<String>,
}

impl Wish {
    fn new(shared: &Shared, uri: &Uri, headers: &HeaderMap) -> Outcome<Self> {
        let mut wish = Self { collection: None, place: None, filter: Filter::all(), after: None };
        for (key, text) in form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()) {
            match &*key {
                "collection" if wish.collection.is_none() => {
                    wish.collection = Some(
                        block_on(names::collection(&shared.service, &text))?.name().to_owned(),
                    );
                }
                "after" if wish.after.is_none() => wish.after = Some(text.into_owned()),
                "filter" => {
                    let json = Exact::parse(&text).map_err(|cause| {
                        Failure::bad_request(format!("`filter` is not valid JSON: {cause}"))
                    })?;
                    wish.filter = wish.filter.and(json.to_value());
                }
                "$search" => wish.filter = wish.filter.and(Filter::search(&text)),
                TOKEN_PARAMETER => {}
                _ => {
                    return Err(Failure::bad_request(format!(
                        "this request takes one `collection`, one `after`, `filter` and `$search`, and no further `{key:.100}`"
                    )));
                }
            }
        }
        let is_place = |name: &String| {
            name.starts_with('/')
                || shared.service.db.places().iter().any(|(place, _)| place == name)
        };
        if let Some(name) = wish.collection.clone().filter(is_place) {
            let has_rows = shared.service.db.collection(&name).find(Filter::all()).exists()?;
            wish.place = Some(Place { name, has_rows });
        }
        // Only a test shows whether a filter is well formed.
        wish.filter.matches(&"{}".parse()?)?;
        // A browser that reconnects sends the old URL, and the newer id in this header.
        if let Some(id) = headers.get("last-event-id").filter(|id| !id.is_empty()) {
            wish.after = Some(String::from_utf8_lossy(id.as_bytes()).into_owned());
        }
        Ok(wish)
    }
}

pub(super) async fn changes(
    State(shared): State<Arc<Shared>>,
    uri: Uri,
    headers: HeaderMap,
) -> Outcome<Response> {
    let seat = shared.service.seat()?;
    let wish = shared.offload(move |shared| Wish::new(shared, &uri, &headers)).await?;
    let share = shared.recent.share(&shared, wish.place.as_ref()).await?;
    let stopped = shared.stopped();
    let (client, greeting) = Client::new(shared, seat, share, wish);
    let rest = stream::unfold(Some(client), async |client| match client?.next().await {
        Ok((piece, client)) => Some((piece, Some(client))),
        Err(failure) => {
            Some((format!("event: error\ndata: {}\n\n", failure.to_json()).into(), None))
        }
    });
    let pieces = stream::iter([greeting]).chain(rest).take_until(stopped);
    // The second header keeps nginx from gathering events.
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, streamed(pieces)).into_response())
}

fn frame(kind: &str, id: &str, data: &str) -> Vec<u8> {
    format!("event: {kind}\nid: {id}\ndata: {data}\n\n").into()
}

struct Client {
    shared: Arc<Shared>,
    _seat: OwnedSemaphorePermit,
    share: Share,
    wish: Wish,
    /// The index of the next commit in the window.
    index: u64,
    /// What is left to send of those before it.
    events: VecDeque<Event>,
}

enum Due {
    Frame(Vec<u8>),
    Commits(Vec<Delivery>),
}

impl Client {
    /// With the first thing to send, which gives the client an id to resume from.
    fn new(
        shared: Arc<Shared>,
        seat: OwnedSemaphorePermit,
        share: Share,
        wish: Wish,
    ) -> (Self, Vec<u8>) {
        let now = share.window.borrow();
        let end = now.end();
        let (index, greeting) = match wish.after.as_ref().map(|id| (id, now.find(id))) {
            None => (end, frame("position", now.id_before(end), "{}")),
            Some((_, None)) => (end, frame("gap", now.id_before(end), GAP)),
            // It has that id already, and we repeat nothing that a client has sent.
            Some((_, Some(index))) => (index, b":\n\n".to_vec()),
        };
        drop(now);
        (Self { shared, _seat: seat, share, wish, index, events: VecDeque::new() }, greeting)
    }

    async fn next(mut self) -> Outcome<(Vec<u8>, Self)> {
        // Only a write finds out that a client has vanished, so a quiet stream says where it stands.
        let deadline = Instant::now() + self.shared.settings.stall / 2;
        loop {
            let mut commits = Vec::new();
            if self.events.is_empty() {
                match self.take(deadline) {
                    Due::Commits(taken) => commits = taken,
                    Due::Frame(frame) => return Ok((frame, self)),
                }
            }
            if commits.is_empty() && self.events.is_empty() {
                if let Ok(Err(_)) = timeout_at(deadline, self.share.window.changed()).await {
                    return Err(ended(&self.share.window));
                }
                continue;
            }
            let shared = Arc::clone(&self.shared);
            let piece: Vec<u8>;
            (piece, self) = shared.offload(move |_| Ok((self.piece(&commits)?, self))).await?;
            if !piece.is_empty() {
                return Ok((piece, self));
            }
        }
    }

    fn take(&mut self, deadline: Instant) -> Due {
        let window = self.share.window.borrow_and_update();
        let Some(commits) = window.from(self.index) else {
            self.index = window.end();
            return Due::Frame(frame("gap", window.id_before(self.index), GAP));
        };
        // Until its first commit is sent, a client that resumes may be further than the index says.
        if Instant::now() >= deadline && self.wish.after.is_none() {
            return Due::Frame(frame("position", window.id_before(self.index), "{}"));
        }
        self.wish.after.take_if(|_| commits.is_empty());
        self.index += commits.len() as u64;
        Due::Commits(commits)
    }

    fn piece(&mut self, commits: &[Delivery]) -> Outcome<Vec<u8>> {
        let Wish { collection, filter, after, .. } = &mut self.wish;
        for commit in commits {
            let mut events =
                self.shared.service.db.visible_events(commit, collection.as_deref(), filter)?;
            if let Some(id) = after.take() {
                let sent = events.iter().position(|event| event.id() == id);
                events.drain(..sent.map_or(0, |at| at + 1));
            }
            self.events.extend(events);
        }
        let mut piece = Vec::new();
        while piece.len() < PIECE_BYTES
            && let Some(event) = self.events.pop_front()
        {
            write!(piece, "id: {}\ndata: {event}\n\n", event.id()).map_err(crate::Error::from)?;
        }
        Ok(piece)
    }
}
