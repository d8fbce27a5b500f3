//! The stream of commits.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::{Stream, StreamExt};
use tokio_stream::wrappers::BroadcastStream;
use tokio_stream::wrappers::errors::BroadcastStreamRecvError;

use crate::commit::{Change, ChangeKind, Commit, Name};
use crate::database::engine::{Bus, part_for};
use crate::error::Result;
use crate::query::{Filter, Node};

/// A change stream fell more than 1,024 commits behind, and the oldest are gone. It goes on with
/// the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the change stream fell behind and missed {missed} commits")]
pub struct Lagged {
    missed: u64,
}

impl Lagged {
    /// How many commits were missed.
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

/// A [`Stream`] of commits, in order. It ends when the database closes; drop it to unsubscribe.
///
/// # Lag
///
/// A slow reader never holds up a writer. It gets a [`Lagged`] in place of what it missed. To
/// miss nothing, use [`Database::on_commit`](crate::Database::on_commit) or a live cursor.
///
/// ```
/// use rilldb::{ChangeKind, Database, block_on, json};
///
/// let todos = Database::memory().collection("todos");
/// let mut finished = todos.changes().kinds([ChangeKind::Update]).matching(json!({"done": true}))?;
///
/// block_on(todos.insert(json!({"_id": 1, "done": false})))?;
/// block_on(todos.update_one(json!({"_id": 1}), json!({"$set": {"done": true}})))?;
/// assert_eq!(finished.try_recv().unwrap().unwrap().changes()[0].fields(), ["done"]);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[must_use = "dropping it unsubscribes"]
pub struct Changes {
    bus: Arc<Bus>,
    collection: Option<Name>,
    live: BroadcastStream<Commit>,
    /// The last commit before `live` begins.
    start: u64,
    /// Commits up to this one are not wanted.
    after: u64,
    replay: VecDeque<std::result::Result<Commit, Lagged>>,
    filter: Option<Node>,
    kinds: Option<Vec<ChangeKind>>,
    broken: bool,
}

impl Changes {
    pub(in crate::database) fn new(bus: &Arc<Bus>, collection: Option<Name>) -> Self {
        let (receiver, start) = bus.subscribe(collection.clone());
        Self {
            bus: Arc::clone(bus),
            collection,
            live: receiver.into(),
            start,
            after: start,
            replay: VecDeque::new(),
            filter: None,
            kinds: None,
            broken: false,
        }
    }

    /// Keeps the changes whose document passes the filter, before or after.
    pub fn matching(mut self, filter: impl Into<Filter>) -> Result<Self> {
        self.filter = Some(self.filter.take().unwrap_or(Node::ALWAYS).and(filter.into().node?));
        Ok(self)
    }

    /// Keeps the changes of these kinds.
    pub fn kinds(self, kinds: impl IntoIterator<Item = ChangeKind>) -> Self {
        Self { kinds: Some(kinds.into_iter().collect()), ..self }
    }

    /// Resumes after commit `seq`. The last 1,024 commits are kept, or fewer if they hold more
    /// than 16,384 changes; for older ones the stream starts with a [`Lagged`].
    pub fn after(mut self, seq: u64) -> Self {
        let kept = self.bus.history(seq, self.start);
        let missed = self.start.saturating_sub(seq) - kept.len() as u64;
        let parts = kept.into_iter().filter_map(|commit| {
            self.collection.as_ref().map_or(Some(commit.clone()), |name| part_for(&commit, name))
        });
        self.replay = (missed > 0)
            .then_some(Err(Lagged { missed }))
            .into_iter()
            .chain(parts.map(Ok))
            .collect();
        self.after = seq;
        self
    }

    /// Waits for the next commit; `None` once the database is closed. Cancel safe.
    pub async fn recv(&mut self) -> Option<std::result::Result<Commit, Lagged>> {
        self.next().await
    }

    /// The next commit, if there is one.
    pub fn try_recv(&mut self) -> Option<std::result::Result<Commit, Lagged>> {
        super::ready_item(self)
    }

    fn wanted_part(&mut self, commit: Commit) -> Option<Commit> {
        if commit.seq() <= self.after {
            return None;
        }
        if self.filter.is_none() && self.kinds.is_none() {
            return Some(commit);
        }
        let wanted = |change: &Change| {
            self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&change.kind()))
                && self.filter.as_ref().is_none_or(|filter| {
                    change.before().into_iter().chain(change.after()).any(|doc| filter.matches(doc))
                })
        };
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            commit.narrowed(wanted, |_| false)
        }))
        .unwrap_or_else(|panic| {
            crate::live::Failures::subscription_failed(
                &*self.bus,
                crate::live::panic_error(&*panic),
            );
            self.broken = true;
            None
        })
    }
}

impl Stream for Changes {
    type Item = std::result::Result<Commit, Lagged>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        while !self.broken {
            let item = match self.replay.pop_front() {
                Some(item) => Some(item),
                None => ready!(self.live.poll_next_unpin(context)).map(|item| {
                    item.map_err(|BroadcastStreamRecvError::Lagged(missed)| Lagged { missed })
                }),
            };
            let Some(Ok(commit)) = item else { return Poll::Ready(item) };
            if let Some(part) = self.wanted_part(commit) {
                return Poll::Ready(Some(Ok(part)));
            }
        }
        Poll::Ready(None)
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("collection", &self.collection).finish_non_exhaustive()
    }
}
