//! Building a query. Running it is in `reading.rs` and `live_cursor.rs`.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::engine::{Engine, Handle};
use super::row_type::RowType;
use super::write::Target;
use crate::budget::Budget;
use crate::document::{Document, Path};
use crate::error::{Error, Result};
use crate::live::{Decode, Pace};
use crate::plan::{Query, Step};
use crate::query::{Closure, Collation, Expr, Filter, Group, Node, Projection, SortKey};
use crate::runtime::{Moment, wall_moment};
use crate::tables::State;

#[derive(Clone)]
pub(super) enum Source {
    Shared(Arc<Handle>),
    /// A transaction's state.
    Staged(Arc<Engine>, Arc<State>),
}

impl Source {
    #[inline]
    pub fn engine(&self) -> &Arc<Engine> {
        match self {
            Self::Shared(handle) => &handle.0,
            Self::Staged(engine, _) => engine,
        }
    }
}

/// A query. Run it once with [`all`](Self::all), or keep it current with [`live`](Self::live).
/// A mistake in it surfaces when it runs.
///
/// `filter`, `join`, `compute`, `map` and `unwind` apply in call order. Then `sort`, `skip`, `limit`
/// and `project` apply in that order, however they were called. `group` consumes the rows so far
/// and starts afresh.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let scores = Database::memory().collection("scores");
/// block_on(scores.insert_many((1..=5).map(|n| json!({"_id": n, "points": n * 10}))))?;
///
/// let best = scores.find(json!({"points": {"$lt": 50}})).sort("-points").limit(2).project(json!({"_id": 1}));
/// assert_eq!(best.all()?, [json!({"_id": 4}), json!({"_id": 3})]);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[must_use = "a cursor does nothing until a result is asked for"]
pub struct Cursor<T = Document> {
    pub(super) source: Source,
    pub(super) query: Result<Query>,
    pub(super) pace: Pace,
    pub(super) max_joined: usize,
    pub(super) budget: Option<Budget>,
    /// What `$now` stands for, if not the time of each run.
    pub(super) now: Option<Moment>,
    pub(super) decode: Decode<T>,
}

impl<T> Cursor<T> {
    #[inline]
    pub(super) fn new(
        source: Source,
        target: &Target,
        filter: Result<Node>,
        decode: Decode<T>,
    ) -> Self {
        Self {
            source,
            query: filter.and_then(|filter| target.query(filter)),
            pace: Pace::default(),
            max_joined: usize::MAX,
            budget: None,
            now: None,
            decode,
        }
    }

    #[inline]
    pub(super) fn with(mut self, change: impl FnOnce(&mut Query) -> Result<()>) -> Self {
        if let Ok(Err(error)) = self.query.as_mut().map(change) {
            self.query = Err(error);
        }
        self
    }

    pub(super) fn step(self, step: Result<Step>) -> Self {
        self.with(|query| step.map(|step| query.steps.push(step)))
    }

    fn decoding<U>(self, decode: Decode<U>) -> Cursor<U> {
        Cursor {
            source: self.source,
            query: self.query,
            pace: self.pace,
            max_joined: self.max_joined,
            budget: self.budget,
            now: self.now,
            decode,
        }
    }

    /// For an answer that takes several runs, which must agree on the present.
    pub(super) fn at_one_time(&self) -> Self {
        Self { now: Some(wall_moment()), ..self.clone() }
    }

    pub(super) fn untyped(self) -> Cursor<Document> {
        self.decoding(RowType::DOCUMENT.decode)
    }

    /// Reads the rows as `U`: for the result of a join, a group or a projection.
    pub fn typed<U: serde::de::DeserializeOwned + Clone>(self) -> Cursor<U> {
        self.decoding(|doc| doc.deserialize())
    }

    /// Keeps the rows so far that pass the filter. It sees joined and computed fields, and after
    /// [`group`](Self::group) the groups. For a closure, see [`Filter::matching`].
    pub fn filter(self, filter: impl Into<Filter>) -> Self {
        self.step(filter.into().node.map(Step::Filter))
    }

    /// Sorts by dotted paths, such as `"-score,name"`; `-` means descending. Ties keep file order.
    /// It replaces an earlier sort.
    ///
    /// A row that lacks the field is sorted by the [projection](Self::project)'s alias of that
    /// name, or else by what the field held before a later [`map`](Self::map) dropped it.
    #[inline]
    pub fn sort(self, keys: &str) -> Self {
        self.with(|query| {
            SortKey::parse_list(keys)
                .map(|keys| query.sort_here().set_keys(keys))
                .map_err(|error| error.within("sort"))
        })
    }

    /// Sorts by the value that `key` gives each document, lowest first. An array compares item by
    /// item, so it serves for several keys. The value must depend on the document alone. As with
    /// [`sort`](Self::sort), `key` also sees aliases, and the fields that a later `map` drops.
    pub fn sort_by(mut self, key: impl Fn(&Document) -> Value + Send + Sync + 'static) -> Self {
        if let Ok(query) = &mut self.query {
            query.sort_here().set_closure(Closure(Arc::new(key)), false);
        }
        self
    }

    /// As [`sort_by`](Self::sort_by), highest first.
    pub fn sort_by_descending(
        mut self,
        key: impl Fn(&Document) -> Value + Send + Sync + 'static,
    ) -> Self {
        if let Ok(query) = &mut self.query {
            query.sort_here().set_closure(Closure(Arc::new(key)), true);
        }
        self
    }

    /// Compares strings by `collation` in the sort, and in the filters given so far.
    pub fn collate(mut self, collation: Collation) -> Self {
        self.query.iter_mut().for_each(|query| query.collate(&collation));
        self
    }

    /// Leaves out the first `n` rows.
    #[inline]
    pub fn skip(mut self, n: usize) -> Self {
        self.query.iter_mut().for_each(|query| query.tail.skip = n);
        self
    }

    /// Gives at most `n` rows; 0 gives none.
    #[inline]
    pub fn limit(mut self, n: usize) -> Self {
        self.query.iter_mut().for_each(|query| query.tail.limit = n);
        self
    }

    /// Chooses fields, as MongoDB does: `1` keeps, `0` drops, `"$other.path"` renames, and
    /// `$slice` and `$elemMatch` cut arrays.
    pub fn project(self, fields: Value) -> Cursor<Document> {
        self.with(|query| {
            Projection::parse(&fields).map(|projection| query.tail.project = Some(projection))
        })
        .untyped()
    }

    /// Adds a field that is worked out from the others.
    pub fn compute(self, path: &str, expr: Expr) -> Cursor<Document> {
        self.step(Path::parse(path).and_then(|path| Ok(Step::Compute(path, expr.formula?))))
            .untyped()
    }

    /// Replaces each row with what `map` makes of it, under the same id. Anything but an object
    /// becomes `{"value": …}`. The result must depend on the document alone.
    pub fn map(self, map: impl Fn(&Document) -> Value + Send + Sync + 'static) -> Cursor<Document> {
        self.step(Ok(Step::Map(Closure(Arc::new(map))))).untyped()
    }

    /// Replaces each row with one for each item of the array at `path`, in which the item stands in
    /// the array's place. Any other value counts as one item, and `null` or a missing field as none.
    ///
    /// The rows keep their id field, but their [`id`](Document::id) is `[id, position]`.
    ///
    /// ```
    /// use rilldb::{Database, Group, block_on, json};
    ///
    /// let posts = Database::memory().collection("posts");
    /// block_on(posts.insert_many([json!({"tags": ["db", "rust"]}), json!({"tags": ["rust"]})]))?;
    /// let tags = posts.find(json!({})).unwind("tags").group(Group::by("tags").count("n"));
    /// assert_eq!(tags.all()?, [json!({"_id": "db", "n": 1}), json!({"_id": "rust", "n": 2})]);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn unwind(self, path: &str) -> Cursor<Document> {
        let path = if path.split('.').any(str::is_empty) {
            Err(Error::query(format!("unwind: a field name is missing in `{path:.80}`")))
        } else {
            Path::parse(path)
        };
        self.step(path.map(Step::Unwind)).untyped()
    }

    /// Turns the rows so far into groups, which can then be filtered, sorted and limited.
    pub fn group(self, group: Group) -> Cursor<Document> {
        self.with(|query| group.0.map(|grouping| query.group(grouping))).untyped()
    }

    /// Fails with [`ErrorKind::Limit`](crate::ErrorKind::Limit) rather than attach more than
    /// `documents` partners in one run: for queries from people you do not trust.
    pub fn max_joined(self, documents: usize) -> Self {
        Self { max_joined: documents, ..self }
    }

    /// Has each run draw on `budget`, and fail once that is used up or cancelled. Of a live cursor
    /// it covers the first result. After that, taking in each commit may cost as much as the
    /// whole budget, used up or not; a commit that needs more ends the subscription with a notice.
    pub fn budget(self, budget: &Budget) -> Self {
        Self { budget: Some(budget.clone()), ..self }
    }

    /// Paces a live cursor; 16 ms unless set. After a quiet spell a change is ready at once.
    /// Changes that follow within the window gather into one batch, and steady writes never hold
    /// one for longer. With a zero window, a write's batch is ready when the write returns.
    pub fn debounce(mut self, window: Duration) -> Self {
        self.pace.window = window;
        self
    }

    /// Releases a live cursor's batch before its window ends, once this many rows have changed.
    pub fn batch_size(mut self, changes: usize) -> Self {
        self.pace.batch_size = changes;
        self
    }
}

impl<T> Clone for Cursor<T> {
    fn clone(&self) -> Self {
        Self {
            source: self.source.clone(),
            query: self.query.clone(),
            budget: self.budget.clone(),
            ..*self
        }
    }
}

impl<T> fmt::Debug for Cursor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor").field(&self.query).finish()
    }
}
