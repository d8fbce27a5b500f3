//! A write that has not started yet.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::target::{Scope, Target};
use super::written::Written;
use crate::commit::Origin;
use crate::database::engine::{Handle, Job, offload};
use crate::error::Result;
use crate::query::{Node, Rewrite};
use crate::storage::Label;

enum Work<R> {
    Ready(Result<Job<R>>),
    /// Something slow, such as hashing a password, comes first, outside the write lock.
    Prepared(Box<dyn FnOnce() -> Result<Job<R>> + Send>),
    /// The whole of it is slow and commits nothing by itself.
    Background(Box<dyn FnOnce() -> Result<R> + Send>),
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
}

impl<R: Send + 'static> Write<R> {
    #[inline]
    fn of(handle: &Arc<Handle>, work: Work<R>) -> Self {
        Self { handle: Arc::clone(handle), work, label: Label::of(Origin::Local) }
    }

    #[inline]
    pub(in crate::database) fn new(
        handle: &Arc<Handle>,
        job: Result<impl Fn(&mut super::Transaction) -> Result<R> + Send + 'static>,
    ) -> Self {
        Self::of(handle, Work::Ready(job.map(|job| Box::new(job) as Job<R>)))
    }

    /// `prepare` runs now, unless the collection has passwords to hash.
    #[inline]
    pub(in crate::database) fn prepared<J>(
        handle: &Arc<Handle>,
        target: Target,
        prepare: impl FnOnce(Target) -> Result<J> + Send + 'static,
    ) -> Self
    where
        J: Fn(&mut super::Transaction) -> Result<R> + Send + 'static,
    {
        if !target.hashes() {
            return Self::new(handle, prepare(target));
        }
        Self::of(
            handle,
            Work::Prepared(Box::new(move || prepare(target).map(|job| Box::new(job) as Job<R>))),
        )
    }

    pub(in crate::database) fn in_background(
        handle: &Arc<Handle>,
        work: impl FnOnce() -> Result<R> + Send + 'static,
    ) -> Self {
        Self::of(handle, Work::Background(Box::new(work)))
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

    /// Starts the write without waiting, as a click handler needs to. Writes happen in the order
    /// in which they were started. A failure becomes a notice.
    pub fn detach(self) {
        let (engine, label) = (&self.handle.0, self.label);
        match self.work {
            Work::Ready(job) => engine.detach(move |engine| engine.write_blocking(&job?, &label)),
            Work::Prepared(prepare) => {
                engine.detach(move |engine| engine.write_blocking(&prepare()?, &label))
            }
            Work::Background(work) => engine.detach(move |_| work()),
        }
    }
}

impl<R: Send + 'static> IntoFuture for Write<R> {
    type Output = Result<R>;
    type IntoFuture = WriteFuture<R>;

    #[inline]
    fn into_future(self) -> WriteFuture<R> {
        WriteFuture(Box::pin(async move {
            let job = match self.work {
                Work::Ready(job) => job?,
                Work::Prepared(prepare) => offload(prepare).await?,
                Work::Background(work) => {
                    return self.handle.0.in_background("change indexes", |_| work()).await;
                }
            };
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
    pub(in crate::database) handle: Arc<Handle>,
    pub(in crate::database) target: Target,
    pub(in crate::database) request: Result<(Node, Rewrite)>,
    pub(in crate::database) scope: Scope,
    pub(in crate::database) upsert: bool,
    pub(in crate::database) tag: Option<smol_str::SmolStr>,
}

impl UpdateWrite {
    /// If nothing matches, inserts the filter's equalities with the update applied.
    pub fn upsert(self) -> Self {
        Self { upsert: true, ..self }
    }

    /// As [`Write::tag`].
    pub fn tag(self, tag: &str) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }

    /// As [`Write::detach`].
    pub fn detach(self) {
        self.into_write().detach();
    }

    #[inline]
    fn into_write(self) -> Write<Written> {
        let Self { handle, target, request, scope, upsert, tag } = self;
        let mut write = Write::prepared(&handle, target, move |target| {
            let (filter, rewrite) = request?;
            let rewrite = target.hashed_rewrite(rewrite)?;
            Ok(move |transaction: &mut super::Transaction| {
                transaction.update(&target, &filter, &rewrite, scope, upsert)
            })
        });
        write.label.tag = tag;
        write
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
