//! The stream of commits.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::{Stream, StreamExt};

use super::narrowing::Narrowing;
use crate::commit::{Change, ChangeKind, Commit, Name};
use crate::database::engine::{Bus, Inbox, Received, part_for};
use crate::error::{Result, catch_panic};
use crate::live::Failures;
use crate::query::Filter;

/// A change stream has a gap here: it fell more than 1,024 commits or 64 MiB behind, or could not
/// [resume](Changes::after) where it was asked to. It goes on with the oldest commit that is left.
///
/// ```
/// use rilldb::{Database, json};
///
/// # rilldb::block_on(async {
/// let todos = Database::memory().collection("todos");
/// let mut changes = todos.changes();
/// for _ in 0..1030 {
///     todos.insert(json!({})).await?;
/// }
/// assert_eq!(changes.recv().await.unwrap().unwrap_err().missed(), 6);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Lagged(Gap);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
enum Gap {
    #[error("the change stream fell behind and missed {missed} commits")]
    Behind { missed: u64 },
    #[error(
        "the change stream cannot resume after commit {seq}, which is not from this opening of the database; read the data again"
    )]
    ForeignNumber { seq: u64, missed: u64 },
}

impl Lagged {
    /// How many commits were missed. For a number from an earlier opening that cannot be known:
    /// it then counts only this one's, but is never 0.
    pub fn missed(&self) -> u64 {
        match self.0 {
            Gap::Behind { missed } => missed,
            Gap::ForeignNumber { missed, .. } => missed.max(1),
        }
    }
}

/// A [`Stream`] of commits, in order. It ends when the database closes; drop it to unsubscribe.
///
/// # Lag
///
/// A slow reader never holds up a writer. It gets a [`Lagged`] in place of what it missed. To
/// miss nothing, use [`Database::on_commit`](crate::Database::on_commit), a
/// [`Consumer`](crate::Consumer) or a live cursor.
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
    inbox: Arc<Inbox>,
    /// The last commit that is no longer to come from `inbox`.
    position: u64,
    /// Commits up to this one are not wanted.
    after: u64,
    replay: VecDeque<std::result::Result<Commit, Lagged>>,
    narrowing: Narrowing,
    broken: bool,
}

impl Changes {
    pub(in crate::database) fn new(bus: &Arc<Bus>, collection: Option<Name>) -> Self {
        let (inbox, start) = bus.subscribe(collection.clone());
        Self {
            bus: Arc::clone(bus),
            collection,
            inbox,
            position: start,
            after: start,
            replay: VecDeque::new(),
            narrowing: Narrowing::default(),
            broken: false,
        }
    }

    /// Keeps the changes whose document passes the filter, before or after.
    pub fn matching(mut self, filter: impl Into<Filter>) -> Result<Self> {
        self.narrowing.add_filter(filter.into()).map(|()| self)
    }

    /// Keeps the changes of these kinds.
    pub fn kinds(mut self, kinds: impl IntoIterator<Item = ChangeKind>) -> Self {
        self.narrowing.kinds = Some(kinds.into_iter().collect());
        self
    }

    /// Resumes after commit `seq`. The last 1,024 commits are kept, or fewer if they hold more
    /// than 16,384 changes or 16 MiB; for older ones the stream starts with a [`Lagged`].
    ///
    /// Numbers start again each time the database is opened. For one that cannot be this opening's,
    /// the stream starts with a [`Lagged`] and then gives all that is kept. That is one beyond the
    /// next commit's; and on data that was stored before, also the next commit's, and any at all
    /// until this opening has told you one. Others are taken on trust, so check a stored number
    /// against [`Database::run_id`](crate::Database::run_id).
    pub fn after(mut self, seq: u64) -> Self {
        let is_foreign = self.bus.numbers.is_foreign(seq);
        self.after = if is_foreign { 0 } else { seq };
        let kept = self.bus.history(self.after, self.position);
        let missed = self.position.saturating_sub(self.after) - kept.len() as u64;
        self.replay.clear();
        if is_foreign {
            self.replay.push_back(Err(Lagged(Gap::ForeignNumber { seq, missed })));
        } else if missed > 0 {
            self.replay.push_back(Err(Lagged(Gap::Behind { missed })));
        }
        let parts = kept.iter().filter_map(|commit| part_for(commit, self.collection.as_ref()));
        self.replay.extend(parts.map(Ok));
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
        if self.narrowing.wants_all() {
            return Some(commit);
        }
        let wanted = |change: &Change| self.narrowing.wants(change);
        catch_panic(|| Ok(commit.narrowed(wanted, |_| false))).unwrap_or_else(|error| {
            self.bus.subscription_failed(error);
            self.broken = true;
            None
        })
    }

    fn poll_unfiltered(&mut self, context: &Context<'_>) -> Poll<Option<<Self as Stream>::Item>> {
        if let Some(item) = self.replay.pop_front() {
            return Poll::Ready(Some(item));
        }
        Poll::Ready(match ready!(self.inbox.poll(context.waker())) {
            Received::Commit(commit) => {
                self.position = commit.seq();
                Some(Ok(commit))
            }
            Received::Missed(missed) => Some(Err(Lagged(Gap::Behind { missed }))),
            Received::Ended => None,
        })
    }
}

impl Stream for Changes {
    type Item = std::result::Result<Commit, Lagged>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        while !self.broken {
            let item = ready!(self.poll_unfiltered(context));
            let Some(Ok(commit)) = item else { return Poll::Ready(item) };
            if let Some(part) = self.wanted_part(commit) {
                self.bus.numbers.note_told();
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
