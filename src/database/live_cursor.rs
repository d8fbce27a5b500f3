//! Keeping a query's result current.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Poll, ready};

use futures::StreamExt;
use parking_lot::Mutex;

use super::cursor::Cursor;
use super::engine::Handle;
use super::raw_cursor::{RawCursor, Source};
use super::row_type::RowType;
use super::stream::Subscription;
use crate::budget::Budget;
use crate::document::Document;
use crate::error::{Error, ErrorKind, Result, panic_error};
use crate::live::{Batch, Diff, Live, LiveValue, RawLive, Subject};
use crate::plan::{DoubtfulSorts, Plan, Verdict};
use crate::query::{Group, Sort};
use crate::runtime::Task;

impl RawCursor {
    fn subject(&self) -> Result<(&Arc<Handle>, Subject)> {
        let Source::Shared(handle) = &self.source else {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "a cursor made in a transaction cannot go live",
            ));
        };
        let (query, state) = (self.query()?, self.loaded_state()?);
        let mut plan = Plan::new(query, &state, self.max_joined)?;
        plan.separate_clock_from_filter();
        plan.limits = self.budget.as_ref().map(Budget::limits);
        if self.check_sorts(&state)? == Verdict::Undecided {
            plan.doubtful_sorts = Some(DoubtfulSorts::of(query.clone(), self.max_joined));
        }
        Ok((handle, Subject::Rows(plan)))
    }

    fn live(&self) -> Result<RawLive> {
        let (handle, subject) = self.subject()?;
        RawLive::start(handle.clone(), subject, self.pace, self.budget.as_ref())
    }

    fn live_count(&self) -> Result<LiveValue<usize>> {
        let mut counting = self.clone();
        if let Ok(query) = &mut counting.query {
            query.tail.sort = Sort::default();
            query.tail.project = None;
        }
        counting.group(Group::all().count("n"));
        let live = Live::new(counting.live()?, RowType::DOCUMENT.decode);
        Ok(LiveValue::derive(live, 0, |count, _, rows: &[Document]| {
            *count = rows.first().and_then(|row| row.get("n")?.as_u64()).unwrap_or(0) as usize;
        }))
    }

    fn requery(&self, live: &mut RawLive) -> Result<()> {
        let (handle, subject) = self.subject()?;
        if !live.is_fed_by(Arc::as_ptr(handle).cast()) {
            return Err(Error::query("`requery` was given a cursor of another database"));
        }
        live.switch(subject, self.pace, self.budget.as_ref())
    }
}

impl<T> Cursor<T> {
    /// Subscribes to the result. See [`Live`] for what is promised.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// let mut open = todos.find(json!({"done": false})).live()?;
    /// open.recv().await; // The rows so far.
    /// todos.insert(json!({"title": "Tidy", "done": false})).await?;
    /// open.recv().await;
    /// assert_eq!(open.rows()[0]["title"], "Tidy");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`all`](Self::all), except that a row which does not fit `T` goes to [`Batch::errors`].
    /// A transaction's cursor fails with [`ErrorKind::Unsupported`].
    ///
    /// # Blocking
    ///
    /// The first result is worked out in this call, while writes go on.
    pub fn live(&self) -> Result<Live<T>> {
        Ok(Live::new(self.raw.live()?, self.decode))
    }

    /// [`count`](Self::count), kept current. Without `skip` or `limit` it holds no rows.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// let mut total = todos.find(json!({})).live_count()?;
    /// assert_eq!(total.recv().await, Some(0));
    /// todos.insert_many([json!({}), json!({})]).await?;
    /// assert_eq!(total.recv().await, Some(2));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn live_count(&self) -> Result<LiveValue<usize>> {
        self.raw.without_type().live_count()
    }
}

impl<T: Clone + Send + 'static> Cursor<T> {
    /// [`first`](Self::first), kept current.
    pub fn live_first(&self) -> Result<LiveValue<Option<T>>> {
        let first = self.clone().limit(self.raw.query()?.tail.limit.min(1));
        Ok(LiveValue::derive(first.live()?, None, |value, _, rows| *value = rows.first().cloned()))
    }

    /// [`reduce`](Self::reduce), kept current at the cost of the rows that change: `remove` must
    /// undo what `add` did for the same row, and their order must not matter.
    ///
    /// ```
    /// # use rilldb::{Database, Document, json};
    /// # rilldb::block_on(async {
    /// let sales = Database::memory().collection("sales");
    /// let n = |sale: &Document| sale["n"].as_i64().unwrap_or(0);
    /// let all = sales.find(json!({}));
    /// let mut total = all.live_reduce(0, move |sum, row| *sum += n(row), move |sum, row| *sum -= n(row))?;
    /// assert_eq!(total.recv().await, Some(0));
    /// sales.insert_many([json!({"n": 2}), json!({"n": 5})]).await?;
    /// assert_eq!(total.recv().await, Some(7));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn live_reduce<A: Clone + Send + 'static>(
        &self,
        start: A,
        mut add: impl FnMut(&mut A, &T) + Send + 'static,
        mut remove: impl FnMut(&mut A, &T) + Send + 'static,
    ) -> Result<LiveValue<A>> {
        let mut previous: Vec<T> = Vec::new();
        Ok(LiveValue::derive(self.live()?, start.clone(), move |total, batch, _| {
            for diff in batch.diffs() {
                match diff {
                    Diff::Reset { rows } => {
                        total.clone_from(&start);
                        rows.iter().for_each(|row| add(total, row));
                    }
                    Diff::Insert { row, .. } => add(total, row),
                    Diff::Remove { row, .. } => remove(total, row),
                    Diff::Update { index, row } => {
                        remove(total, &previous[*index]);
                        add(total, row);
                    }
                    Diff::Move { .. } => {}
                }
                diff.apply(&mut previous);
            }
        }))
    }

    /// Calls `callback` with each batch and the rows after it, starting with the first, until the
    /// guard is dropped. A database's callbacks run one at a time on a thread of
    /// ours, with no lock held, so they may read, and write through `block_on` or `detach`. A
    /// panic ends this subscription with a notice.
    ///
    /// ```
    /// # use rilldb::{Database, block_on, json};
    /// let todos = Database::memory().collection("todos");
    /// let (send, lengths) = std::sync::mpsc::channel();
    /// let _subscription = todos.find(json!({})).observe(move |_batch, rows| send.send(rows.len()).unwrap())?;
    /// assert_eq!(lengths.recv(), Ok(0));
    /// block_on(todos.insert(json!({"title": "Tidy"})))?;
    /// assert_eq!(lengths.recv(), Ok(1));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// Give the guard a name. `let _ = …` would drop it at once, and unsubscribe.
    pub fn observe(
        &self,
        mut callback: impl FnMut(&Batch<T>, &[T]) + Send + 'static,
    ) -> Result<Subscription> {
        let shared = Arc::new(Mutex::new(Some(self.live()?)));
        let own = Arc::downgrade(&shared);
        let deliver = std::future::poll_fn(move |context| {
            let mut live = shared.lock();
            let Some(live) = live.as_mut() else { return Poll::Ready(()) };
            let Some(batch) = ready!(live.poll_next_unpin(context)) else { return Poll::Ready(()) };
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| callback(&batch, live.rows()))) {
                live.fail(panic_error(&*panic));
                return Poll::Ready(());
            }
            // One batch a turn, so that other callbacks get theirs.
            context.waker().wake_by_ref();
            Poll::Pending
        });
        let task = Task::start(&self.raw.source.engine().observers, deliver)?;
        Ok(Subscription::new(move || {
            // The cursor may be the database's last handle, whose drop must save before it returns.
            drop(own.upgrade().and_then(|shared| shared.try_lock()?.take()));
            task.abort();
        }))
    }
}

impl<T> Live<T> {
    /// Switches to another query of the same database, for a search box or a new sort. The next
    /// batch is ready at once, with diffs from the present rows rather than a reset. If the query
    /// has a mistake, the old one goes on.
    ///
    /// ```
    /// # use rilldb::{Database, Diff, Filter, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.insert_many([json!({"title": "Cook"}), json!({"title": "Tidy"})]).await?;
    /// let mut list = todos.find(json!({})).live()?;
    /// list.recv().await;
    /// list.requery(&todos.find(Filter::search("ti")))?;
    /// assert!(matches!(list.try_recv().unwrap().diffs(), [Diff::Remove { index: 0, .. }]));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn requery(&mut self, cursor: &Cursor<T>) -> Result<()> {
        cursor.raw.requery(&mut self.raw)
    }
}
