//! A write that has not started yet.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use smol_str::SmolStr;

use super::job::{Output, Removing, Steps, Updating, WriteJob, output};
use super::matching::Search;
use super::target::{Scope, Target};
use super::transaction::RawTransaction;
use super::written::Written;
use crate::budget::Budget;
use crate::commit::Origin;
use crate::database::engine::Handle;
use crate::document::{Document, Id, Reread};
use crate::error::Result;
use crate::query::{Filter, Node, Rewrite, Update};
use crate::runtime::offload;
use crate::storage::Label;

enum Work {
    Ready(Result<Box<dyn Steps>>),
    /// Something slow, such as hashing a password, comes first, outside the write lock.
    Prepared(Box<dyn FnOnce() -> Result<Box<dyn Steps>> + Send>),
    /// The whole of it is slow and commits nothing by itself.
    Background(Box<dyn FnOnce() -> Result<()> + Send>),
}

fn boxed(steps: impl Steps + 'static) -> Box<dyn Steps> {
    Box::new(steps)
}

impl Work {
    /// `prepare` runs now, unless the collection has passwords to hash.
    fn prepared<S: Steps + 'static>(
        target: Target,
        prepare: impl FnOnce(Target) -> Result<S> + Send + 'static,
    ) -> Self {
        if target.hashes() {
            Self::Prepared(Box::new(move || prepare(target).map(boxed)))
        } else {
            Self::Ready(prepare(target).map(boxed))
        }
    }
}

/// A [`Write`], whatever it gives back.
struct RawWrite {
    handle: Arc<Handle>,
    work: Work,
    label: Label,
    budget: Option<Budget>,
    /// How many bytes of documents and operands `work` holds.
    bytes: usize,
}

impl RawWrite {
    fn detach(self) {
        let Self { handle, work, label, budget, bytes } = self;
        let filter_bytes = match &work {
            Work::Ready(Ok(steps)) => steps.search().map_or(0, Search::size),
            _ => 0,
        };
        handle.0.detach(bytes + filter_bytes, async move |engine| {
            let steps = match work {
                Work::Ready(steps) => steps?,
                Work::Prepared(prepare) => prepare()?,
                Work::Background(work) => return work(),
            };
            engine.write_at_front(WriteJob::new(steps, budget, bytes), &label).await.map(drop)
        });
    }

    /// Does all that takes no waiting, which for most writes is everything.
    fn start(self) -> Result<Started> {
        let Self { handle, work, label, budget, bytes } = self;
        let steps = match work {
            Work::Ready(steps) => steps?,
            Work::Prepared(prepare) => {
                return Ok(Started::Waiting(Box::pin(async move {
                    let work = Work::Ready(offload(prepare).await);
                    match (Self { handle, work, label, budget, bytes }).start()? {
                        Started::Done(output) => Ok(output),
                        Started::Waiting(rest) => rest.await,
                    }
                })));
            }
            Work::Background(work) => {
                return Ok(Started::Waiting(Box::pin(async move {
                    handle.0.in_background("change indexes", |_| work()).await.map(output)
                })));
            }
        };
        let mut job = WriteJob::new(steps, budget, bytes);
        Ok(match handle.0.write_now(&mut job, &label)? {
            Some(output) if !handle.0.needs_sync() => Started::Done(output),
            done => Started::Waiting(Box::pin(async move {
                let output = match done {
                    Some(output) => output,
                    None => handle.0.write_in_turn(job, label).await?,
                };
                handle.0.synced().await.map(|()| output)
            })),
        })
    }
}

enum Started {
    Done(Output),
    Waiting(BoxFuture<'static, Result<Output>>),
}

/// A [`WriteFuture`], whatever it gives back.
struct RawFuture {
    /// Until it is first polled.
    write: Option<RawWrite>,
    rest: Option<BoxFuture<'static, Result<Output>>>,
}

impl RawFuture {
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<Output>> {
        if let Some(write) = self.write.take() {
            match write.start()? {
                Started::Done(output) => return Poll::Ready(Ok(output)),
                Started::Waiting(rest) => self.rest = Some(rest),
            }
        }
        self.rest.as_mut().expect("a write was polled after it had ended").as_mut().poll(context)
    }
}

/// One atomic commit, which starts when it is awaited or [detached](Self::detach).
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
///
/// # Errors
///
/// Besides a mistake in the write itself: [`Validation`](crate::ErrorKind::Validation) for a
/// model's rule, [`ReadOnly`](crate::ErrorKind::ReadOnly), [`Closed`](crate::ErrorKind::Closed), and
/// [`Io`](crate::ErrorKind::Io) if the journal cannot be written.
///
/// # Cancel safety
///
/// If the future is dropped, the write commits wholly or not at all.
///
/// # Blocking
///
/// With nothing in its way, it does its work on the thread that polls it, which for an update of
/// many documents can take a while. Waiting for a lock, an fsync or a network happens elsewhere.
#[must_use = "a write does nothing until it is awaited or detached"]
pub struct Write<R> {
    raw: RawWrite,
    /// Invariant: the work's output is an `R`.
    output: PhantomData<fn() -> R>,
}

impl<R: Send + 'static> Write<R> {
    fn of(handle: &Arc<Handle>, work: Work) -> Self {
        let (handle, label) = (Arc::clone(handle), Label::of(Origin::Local));
        Self { raw: RawWrite { handle, work, label, budget: None, bytes: 0 }, output: PhantomData }
    }

    pub(in crate::database) fn new(
        handle: &Arc<Handle>,
        job: Result<impl Fn(&mut RawTransaction) -> Result<R> + Send + 'static>,
    ) -> Self {
        Self::of(handle, Work::Ready(job.map(boxed)))
    }

    /// Says how many bytes of documents it holds, which count against the bound on detached writes.
    pub(in crate::database) fn holding(mut self, bytes: usize) -> Self {
        self.raw.bytes = bytes;
        self
    }

    /// A merge keeps or displaces the commit whole, as it does a transaction.
    pub(in crate::database) fn indivisible(mut self) -> Self {
        self.raw.label.indivisible = true;
        self
    }

    /// A text that the [`Commit`](crate::Commit) will carry, so that a UI can know its own echo.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// let mut changes = todos.changes();
    /// todos.insert(json!({"title": "Tidy"})).tag("sidebar").await?;
    /// assert_eq!(changes.recv().await.unwrap().unwrap().tag(), Some("sidebar"));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn tag(mut self, tag: &str) -> Self {
        self.raw.label.tag = Some(tag.into());
        self
    }

    /// Has finding the documents to change, and working out their new versions, draw on `budget`.
    /// If that is used up or cancelled first, nothing is written.
    pub fn budget(mut self, budget: &Budget) -> Self {
        self.raw.budget = Some(budget.clone());
        self
    }

    /// Starts the write without waiting for it, as a click handler needs to. Writes happen in the
    /// order in which they were started. A failure becomes a notice.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// db.collection("clicks").insert(json!({"id": 1})).detach();
    /// db.save().await?; // It waits for the writes that were started before it.
    /// assert!(db.collection("clicks").get(1)?.is_some());
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # When writes pile up
    ///
    /// With 64 MiB of detached writes waiting, this blocks until there is room. If none of them
    /// moves for five seconds, the write fails with [`ErrorKind::Busy`](crate::ErrorKind::Busy).
    /// Inside a transaction or a hook, and in a browser, it never blocks, and fails at 80 MiB.
    pub fn detach(self) {
        self.raw.detach();
    }
}

impl Write<Id> {
    pub(in crate::database) fn insert(
        handle: &Arc<Handle>,
        target: &Target,
        doc: Result<Document>,
    ) -> Self {
        let bytes = doc.as_ref().map_or(0, Document::size);
        let work = Work::prepared(target.clone(), move |target| {
            let doc = target.hashed_document(doc?)?;
            Ok(move |transaction: &mut RawTransaction| transaction.insert_one(&target, doc.clone()))
        });
        Self::of(handle, work).holding(bytes)
    }

    pub(in crate::database) fn save(
        handle: &Arc<Handle>,
        target: &Target,
        doc: Result<Document>,
        reread: Option<Reread>,
    ) -> Self {
        let bytes = doc.as_ref().map_or(0, Document::size);
        let work = Work::prepared(target.clone(), move |target| {
            let doc = target.hashed_document(doc?)?;
            Ok(move |transaction: &mut RawTransaction| {
                transaction.save(&target, doc.clone(), reread)
            })
        });
        Self::of(handle, work).holding(bytes)
    }
}

impl Write<Vec<Id>> {
    pub(in crate::database) fn insert_many(
        handle: &Arc<Handle>,
        target: &Target,
        docs: Result<Vec<Document>>,
    ) -> Self {
        let bytes = docs.iter().flatten().map(|doc| size_of::<Document>() + doc.size()).sum();
        let work = Work::prepared(target.clone(), move |target| {
            let docs: Vec<_> =
                docs?.into_iter().map(|doc| target.hashed_document(doc)).collect::<Result<_>>()?;
            Ok(move |transaction: &mut RawTransaction| transaction.insert_all(&target, &docs))
        });
        Self::of(handle, work).holding(bytes)
    }
}

impl Write<Written> {
    pub(in crate::database) fn remove(
        handle: &Arc<Handle>,
        target: &Target,
        filter: Filter,
        scope: Scope,
    ) -> Self {
        let search = filter.node.map(|filter| Search { target: target.clone(), filter, scope });
        Self::of(handle, Work::Ready(search.map(Removing).map(boxed)))
    }
}

impl Write<()> {
    pub(in crate::database) fn in_background(
        handle: &Arc<Handle>,
        work: impl FnOnce() -> Result<()> + Send + 'static,
    ) -> Self {
        Self::of(handle, Work::Background(Box::new(work)))
    }
}

impl<R: Send + 'static> IntoFuture for Write<R> {
    type Output = Result<R>;
    type IntoFuture = WriteFuture<R>;

    fn into_future(self) -> WriteFuture<R> {
        let unbox = |output: Output| *output.downcast().expect("a write gives what its type says");
        WriteFuture { raw: RawFuture { write: Some(self.raw), rest: None }, unbox }
    }
}

/// What awaiting a [`Write`] or an [`UpdateWrite`] polls.
///
/// ```
/// use rilldb::{Database, Id, WriteFuture, json};
///
/// # rilldb::block_on(async {
/// let todos = Database::memory().collection("todos");
/// // For what takes a `Future`, such as `tokio::spawn`.
/// let write: WriteFuture<Id> = todos.insert(json!({"id": 1})).into_future();
/// assert_eq!(write.await?, 1.into());
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[must_use = "a write does nothing until it is awaited"]
pub struct WriteFuture<R> {
    raw: RawFuture,
    unbox: fn(Output) -> R,
}

impl<R> Future for WriteFuture<R> {
    type Output = Result<R>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<R>> {
        Poll::Ready(ready!(self.raw.poll(context)).map(self.unbox))
    }
}

impl<R> fmt::Debug for WriteFuture<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteFuture").finish_non_exhaustive()
    }
}

impl<R> fmt::Debug for Write<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Write").field("tag", &self.raw.label.tag).finish_non_exhaustive()
    }
}

/// A [`Write`] that updates, and may [`upsert`](Self::upsert).
///
/// ```
/// use rilldb::{Database, json};
///
/// # rilldb::block_on(async {
/// let hits = Database::memory().collection("hits");
/// for _ in 0..2 {
///     hits.update_one(json!({"page": "/"}), json!({"$inc": {"n": 1}})).upsert().await?;
/// }
/// assert_eq!(hits.find_one(json!({"page": "/"}))?.unwrap()["n"], 2);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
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
    pub(in crate::database) fn new(
        handle: &Arc<Handle>,
        target: &Target,
        filter: Filter,
        update: Update,
        scope: Scope,
    ) -> Self {
        Self {
            handle: Arc::clone(handle),
            target: target.clone(),
            request: filter.node.and_then(|filter| Ok((filter, update.0?))),
            scope,
            upsert: false,
            tag: None,
            budget: None,
        }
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

    fn into_write(self) -> Write<Written> {
        let Self { handle, target, request, scope, upsert, tag, budget } = self;
        let bytes = request.as_ref().map_or(0, |(_, rewrite)| rewrite.size());
        let work = Work::prepared(target, move |target| {
            let (filter, rewrite) = request?;
            let rewrite = target.hashed_rewrite(rewrite)?;
            Ok(Updating { search: Search { target, filter, scope }, rewrite, upsert })
        });
        let label = Label { tag, ..Label::of(Origin::Local) };
        Write { raw: RawWrite { handle, work, label, budget, bytes }, output: PhantomData }
    }
}

impl IntoFuture for UpdateWrite {
    type Output = Result<Written>;
    type IntoFuture = WriteFuture<Written>;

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
