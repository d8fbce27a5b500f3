//! Building a query, and reading its rows as the application's type. `raw_cursor.rs` does the work.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::closures::{IntoFilter, to_filter};
use super::raw_cursor::RawCursor;
use super::reading::{Explain, Page};
use super::row_type::RowType;
use crate::budget::Budget;
use crate::document::Document;
use crate::error::Result;
use crate::live::Decode;
use crate::plan::Step;
use crate::query::{Closure, Collation, Expr, Group};
use crate::tables::Ranked;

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
    pub(super) raw: RawCursor,
    pub(super) decode: Decode<T>,
}

impl<T> Cursor<T> {
    pub(super) fn new(raw: RawCursor, decode: Decode<T>) -> Self {
        Self { raw, decode }
    }

    pub(super) fn untyped(self) -> Cursor<Document> {
        Cursor::new(self.raw, RowType::DOCUMENT.decode)
    }

    /// Reads the rows as `U`: for the result of a join, a group or a projection.
    pub fn typed<U: serde::de::DeserializeOwned>(self) -> Cursor<U> {
        Cursor::new(self.raw, |doc| doc.deserialize())
    }

    /// Keeps the rows so far that pass the filter. It sees joined and computed fields, and after
    /// [`group`](Self::group) the groups. For a closure, see [`Filter::matching`].
    pub fn filter<Form>(mut self, filter: impl IntoFilter<T, Form>) -> Self {
        self.raw.filter(to_filter(filter));
        self
    }

    /// Sorts by dotted paths, such as `"-score,name"`; `-` means descending. Ties keep file order.
    /// It replaces an earlier sort.
    ///
    /// A row that lacks the field is sorted by the [projection](Self::project)'s alias of that
    /// name, or else by what the field held before a later [`map`](Self::map) dropped it.
    pub fn sort(mut self, keys: &str) -> Self {
        self.raw.sort(keys);
        self
    }

    /// Sorts by the value that `key` gives each document, lowest first. An array compares item by
    /// item, so it serves for several keys. The value must depend on the document alone. As with
    /// [`sort`](Self::sort), `key` also sees aliases, and the fields that a later `map` drops.
    pub fn sort_by(mut self, key: impl Fn(&Document) -> Value + Send + Sync + 'static) -> Self {
        self.raw.sort_by(Closure(Arc::new(key)), false);
        self
    }

    /// As [`sort_by`](Self::sort_by), highest first.
    pub fn sort_by_descending(
        mut self,
        key: impl Fn(&Document) -> Value + Send + Sync + 'static,
    ) -> Self {
        self.raw.sort_by(Closure(Arc::new(key)), true);
        self
    }

    /// Compares strings by `collation` in the sort, and in the filters given so far.
    pub fn collate(mut self, collation: Collation) -> Self {
        self.raw.collate(&collation);
        self
    }

    /// Leaves out the first `n` rows.
    pub fn skip(mut self, n: usize) -> Self {
        if let Ok(query) = &mut self.raw.query {
            query.tail.skip = n;
        }
        self
    }

    /// Gives at most `n` rows; 0 gives none.
    pub fn limit(mut self, n: usize) -> Self {
        if let Ok(query) = &mut self.raw.query {
            query.tail.limit = n;
        }
        self
    }

    /// Chooses fields, as MongoDB does: `1` keeps, `0` drops, `"$other.path"` renames, and
    /// `$slice` and `$elemMatch` cut arrays.
    pub fn project(mut self, fields: Value) -> Cursor<Document> {
        self.raw.project(&fields);
        self.untyped()
    }

    /// Adds a field that is worked out from the others.
    pub fn compute(mut self, path: &str, expr: Expr) -> Cursor<Document> {
        self.raw.compute(path, expr);
        self.untyped()
    }

    /// Replaces each row with what `map` makes of it, under the same id. Anything but an object
    /// becomes `{"value": …}`. The result must depend on the document alone.
    pub fn map(
        mut self,
        map: impl Fn(&Document) -> Value + Send + Sync + 'static,
    ) -> Cursor<Document> {
        self.raw.step(Ok(Step::Map(Closure(Arc::new(map)))));
        self.untyped()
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
    pub fn unwind(mut self, path: &str) -> Cursor<Document> {
        self.raw.unwind(path);
        self.untyped()
    }

    /// Turns the rows so far into groups, which can then be filtered, sorted and limited.
    pub fn group(mut self, group: Group) -> Cursor<Document> {
        self.raw.group(group);
        self.untyped()
    }

    /// Fails with [`ErrorKind::Limit`](crate::ErrorKind::Limit) rather than attach more than
    /// `documents` partners in one run: for queries from people you do not trust.
    pub fn max_joined(mut self, documents: usize) -> Self {
        self.raw.max_joined = documents;
        self
    }

    /// Has each run draw on `budget`, and fail once that is used up or cancelled. Of a live cursor
    /// it covers the first result. After that, taking in each commit may cost as much as the
    /// whole budget, used up or not; a commit that needs more ends the subscription with a notice.
    pub fn budget(mut self, budget: &Budget) -> Self {
        self.raw.budget = Some(budget.clone());
        self
    }

    /// Paces a live cursor; 16 ms unless set. After a quiet spell a change is ready at once.
    /// Changes that follow within the window gather into one batch, and steady writes never hold
    /// one for longer. With a zero window, a write's batch is ready when the write returns.
    pub fn debounce(mut self, window: Duration) -> Self {
        self.raw.pace.window = window;
        self
    }

    /// Releases a live cursor's batch before its window ends, once this many rows have changed.
    pub fn batch_size(mut self, changes: usize) -> Self {
        self.raw.pace.batch_size = changes;
        self
    }
}

impl<T> Cursor<T> {
    fn decoded(&self, rows: &[Ranked]) -> Result<Vec<T>> {
        rows.iter().map(|row| (self.decode)(&row.doc)).collect()
    }

    /// Every row.
    pub fn all(&self) -> Result<Vec<T>> {
        self.decoded(&self.raw.all()?)
    }

    /// The first row.
    pub fn first(&self) -> Result<Option<T>> {
        let mut first = None;
        self.raw.first(&mut |doc| first = Some((self.decode)(doc)))?;
        first.transpose()
    }

    /// Whether there is any row.
    pub fn exists(&self) -> Result<bool> {
        self.raw.exists()
    }

    /// How many rows [`all`](Self::all) would give, so `skip` and `limit` count.
    pub fn count(&self) -> Result<usize> {
        self.raw.count()
    }

    /// Page `number`, counted from 1, of the result cut into pages of `size` rows.
    pub fn page(&self, number: usize, size: usize) -> Result<Page<T>> {
        let Page { rows, total, pages } = self.raw.page(number, size)?;
        Ok(Page { rows: self.decoded(&rows)?, total, pages })
    }

    /// The different values at a dotted path, in sort order. An array gives its items.
    pub fn distinct(&self, path: &str) -> Result<Vec<Value>> {
        self.raw.distinct(path)
    }

    /// Folds the rows, in order, into one value.
    pub fn reduce<A>(&self, start: A, mut add: impl FnMut(&mut A, &T)) -> Result<A> {
        let mut total = start;
        for row in self.raw.all()? {
            add(&mut total, &(self.decode)(&row.doc)?);
        }
        Ok(total)
    }

    /// How the query would find its rows now.
    pub fn explain(&self) -> Result<Explain> {
        self.raw.explain()
    }
}

impl<T> Clone for Cursor<T> {
    fn clone(&self) -> Self {
        Self::new(self.raw.clone(), self.decode)
    }
}

impl<T> fmt::Debug for Cursor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor").field(&self.raw.query).finish()
    }
}
