//! A write that has not started yet.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use smol_str::SmolStr;

use super::job::{Removing, Steps, Updating, WriteJob};
use super::matching::Search;
use super::target::{Scope, Target};
use super::transaction::Transaction;
use super::written::Written;
use crate::budget::Budget;
use crate::commit::Origin;
use crate::database::engine::Handle;
use crate::error::Result;
use crate::query::{Node, Rewrite};
use crate::runtime::offload;
use crate::storage::Label;

type BoxedSteps<R> = Box<dyn Steps<R>>;

enum Work<R> {
    Ready(Result<BoxedSteps<R>>),
    /// Something slow, such as hashing a password, comes first, outside the write lock.
    Prepared(Box<dyn FnOnce() -> Result<BoxedSteps<R>> + Send>),
    /// The whole of it is slow and commits nothing by itself.
    Background(Box<dyn FnOnce() -> Result<R> + Send>),
}

fn boxed<R>(steps: impl Steps<R> + 'static) -> BoxedSteps<R> {
    Box::new(steps)
}

/// One atomic commit, which starts when it is awaited or [detached](Self::detach).
///
/// # Cancel safety
///
/// If the future is dropped, the write commits wholly or not at all.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let todos = Database::memory().collection("todos");
/// todos.insert(json!({"_id": 1})).detach();
/// block_on(todos.insert(json!({"_id": 2})).tag("toolbar"))?;
/// assert_eq!(todos.find(json!({})).count()?, 2);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[must_use = "a write does nothing until it is awaited or detached"]
pub struct Write<R> {
    handle: Arc<Handle>,
    work: Work<R>,
    label: Label,
    budget: Option<Budget>,
    /// How many bytes of documents and operands `work` holds.
    bytes: usize,
}

impl<R: Send + 'static> Write<R> {
    #[inline]
    fn of(handle: &Arc<Handle>, work: Work<R>) -> Self {
        Self {
            handle: Arc::clone(handle),
            work,
            label: Label::of(Origin::Local),
            budget: None,
            bytes: 0,
        }
    }

    #[inline]
    pub(in crate::database) fn new(
        handle: &Arc<Handle>,
        job: Result<impl Fn(&mut Transaction) -> Result<R> + Send + 'static>,
    ) -> Self {
        Self::of(handle, Work::Ready(job.map(boxed)))
    }

    /// `prepare` runs now, unless the collection has passwords to hash.
    #[inline]
    pub(in crate::database) fn prepared<J>(
        handle: &Arc<Handle>,
        target: Target,
        prepare: impl FnOnce(Target) -> Result<J> + Send + 'static,
    ) -> Self
    where
        J: Steps<R> + 'static,
    {
        if !target.hashes() {
            return Self::of(handle, Work::Ready(prepare(target).map(boxed)));
        }
        Self::of(handle, Work::Prepared(Box::new(move || prepare(target).map(boxed))))
    }

    pub(in crate::database) fn in_background(
        handle: &Arc<Handle>,
        work: impl FnOnce() -> Result<R> + Send + 'static,
    ) -> Self {
        Self::of(handle, Work::Background(Box::new(work)))
    }

    /// Says how many bytes of documents it holds, which count against the bound on detached writes.
    #[inline]
    pub(in crate::database) fn holding(self, bytes: usize) -> Self {
        Self { bytes, ..self }
    }

    /// A merge keeps or displaces the commit whole, as it does a transaction.
    pub(in crate::database) fn indivisible(mut self) -> Self {
        self.label.indivisible = true;
        self
    }

    /// A text that the [`Commit`](crate::Commit) will carry, so that a UI can know its own echo.
    pub fn tag(mut self, tag: &str) -> Self {
        self.label.tag = Some(tag.into());
        self
    }

    /// Has finding the documents to change, and working out their new versions, draw on `budget`.
    /// If that is used up or cancelled first, nothing is written.
    pub fn budget(self, budget: &Budget) -> Self {
        Self { budget: Some(budget.clone()), ..self }
    }

    /// Starts the write without waiting for it, as a click handler needs to. Writes happen in the
    /// order in which they were started. A failure becomes a notice.
    ///
    /// # When writes pile up
    ///
    /// With 64 MiB of detached writes waiting, this blocks until there is room. If none of them
    /// moves for five seconds, the write fails with [`ErrorKind::Busy`](crate::ErrorKind::Busy).
    /// Inside a transaction or a hook, and in a browser, it never blocks, and fails at 80 MiB.
    pub fn detach(self) {
        let Self { handle, work, label, budget, bytes } = self;
        let filter_bytes = match &work {
            Work::Ready(Ok(steps)) => steps.search().map_or(0, Search::size),
            _ => 0,
        };
        handle.0.detach(bytes + filter_bytes, async move |engine| {
            let steps = match work {
                Work::Ready(steps) => steps?,
                Work::Prepared(prepare) => prepare()?,
                Work::Background(work) => return work().map(drop),
            };
            engine.write_at_front(WriteJob::new(steps, budget, bytes), &label).await.map(drop)
        });
    }
}

impl Write<Written> {
    #[inline]
    pub(in crate::database) fn removal(
        handle: &Arc<Handle>,
        target: Target,
        filter: Result<Node>,
        scope: Scope,
    ) -> Self {
        let steps = filter.map(|filter| boxed(Removing(Search { target, filter, scope })));
        Self::of(handle, Work::Ready(steps))
    }
}

impl<R: Send + 'static> IntoFuture for Write<R> {
    type Output = Result<R>;
    type IntoFuture = WriteFuture<R>;

    #[inline]
    fn into_future(self) -> WriteFuture<R> {
        WriteFuture(Box::pin(async move {
            let steps = match self.work {
                Work::Ready(steps) => steps?,
                Work::Prepared(prepare) => offload(prepare).await?,
                Work::Background(work) => {
                    return self.handle.0.in_background("change indexes", |_| work()).await;
                }
            };
            let job = WriteJob::new(steps, self.budget, self.bytes);
            self.handle.0.write(job, self.label).await
        }))
    }
}

/// What awaiting a [`Write`] or an [`UpdateWrite`] polls.
#[must_use = "a write does nothing until it is awaited"]
pub struct WriteFuture<R>(Pin<Box<dyn Future<Output = Result<R>> + Send>>);

impl<R> Future for WriteFuture<R> {
    type Output = Result<R>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<R>> {
        self.0.as_mut().poll(context)
    }
}

impl<R> fmt::Debug for WriteFuture<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteFuture").finish_non_exhaustive()
    }
}

impl<R> fmt::Debug for Write<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Write").field("tag", &self.label.tag).finish_non_exhaustive()
    }
}

/// A [`Write`] that updates, and may [`upsert`](Self::upsert).
#[must_use = "a write does nothing until it is awaited or detached"]
pub struct UpdateWrite {
    handle: Arc<Handle>,
    target: Target,
    request: Result<(Node, Rewrite)>,
    scope: Scope,
    upsert: bool,
    tag: Option<SmolStr>,
    budget: Option<Budget>,
}

impl UpdateWrite {
    #[inline]
    pub(in crate::database) fn new(
        handle: &Arc<Handle>,
        target: Target,
        request: Result<(Node, Rewrite)>,
        scope: Scope,
    ) -> Self {
        let handle = Arc::clone(handle);
        Self { handle, target, request, scope, upsert: false, tag: None, budget: None }
    }

    /// If nothing matches, inserts the filter's equalities with the update applied.
    pub fn upsert(self) -> Self {
        Self { upsert: true, ..self }
    }

    /// As [`Write::tag`].
    pub fn tag(self, tag: &str) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }

    /// As [`Write::budget`].
    pub fn budget(self, budget: &Budget) -> Self {
        Self { budget: Some(budget.clone()), ..self }
    }

    /// As [`Write::detach`].
    pub fn detach(self) {
        self.into_write().detach();
    }

    #[inline]
    fn into_write(self) -> Write<Written> {
        let Self { handle, target, request, scope, upsert, tag, budget } = self;
        let bytes = request.as_ref().map_or(0, |(_, rewrite)| rewrite.size());
        let mut write = Write::prepared(&handle, target, move |target| {
            let (filter, rewrite) = request?;
            let rewrite = target.hashed_rewrite(rewrite)?;
            Ok(Updating { search: Search { target, filter, scope }, rewrite, upsert })
        });
        write.label.tag = tag;
        write.budget = budget;
        write.holding(bytes)
    }
}

impl IntoFuture for UpdateWrite {
    type Output = Result<Written>;
    type IntoFuture = WriteFuture<Written>;

    #[inline]
    fn into_future(self) -> WriteFuture<Written> {
        self.into_write().into_future()
    }
}

impl fmt::Debug for UpdateWrite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UpdateWrite")
            .field("upsert", &self.upsert)
            .field("tag", &self.tag)
            .finish_non_exhaustive()
    }
}
