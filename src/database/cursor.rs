//! Building a query, and reading its rows as the application's type. `raw_cursor.rs` does the work.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::closures::{IntoFilter, add_filter};
use super::raw_cursor::{HeldCursor, RawCursor};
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
///
/// # Errors
///
/// Running it fails with [`InvalidQuery`](crate::ErrorKind::InvalidQuery) for a mistake in the query,
/// and with [`TypeMismatch`](crate::ErrorKind::TypeMismatch) for a row that does not fit `T`.
///
/// # Blocking
///
/// It runs on the caller's thread and never waits for a writer, except that the first read of a
/// folder's collection loads its file; see [`Collection::load`](crate::Collection::load).
#[must_use = "a cursor does nothing until a result is asked for"]
pub struct Cursor<T = Document> {
    pub(super) raw: HeldCursor,
    pub(super) decode: Decode<T>,
}

impl<T> Cursor<T> {
    pub(super) fn new(raw: RawCursor, decode: Decode<T>) -> Self {
        Self { raw: HeldCursor::new(raw), decode }
    }

    pub(super) fn untyped(self) -> Cursor<Document> {
        Cursor { raw: self.raw, decode: RowType::DOCUMENT.decode }
    }

    /// Reads the rows as `U`: for the result of a join, a group or a projection.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// #[derive(serde::Deserialize)]
    /// struct Name {
    ///     name: String,
    /// }
    ///
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"name": "Ann", "age": 31})).await?;
    /// assert_eq!(users.find(json!({})).typed::<Name>().all()?[0].name, "Ann");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn typed<U: serde::de::DeserializeOwned>(mut self) -> Cursor<U> {
        self.raw.leave_type();
        Cursor { raw: self.raw, decode: |doc| doc.deserialize() }
    }

    /// Keeps the rows so far that pass the filter. It sees joined and computed fields, and after
    /// [`group`](Self::group) the groups.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Todo {
    ///     title: String,
    /// }
    ///
    /// let todos = Database::memory().collection("todos").typed::<Todo>();
    /// todos.insert_many([Todo { title: "Cook dinner".into() }, Todo { title: "Tidy".into() }]).await?;
    /// let short = todos.find(json!({})).filter(|todo: &Todo| todo.title.len() < 5);
    /// assert_eq!(short.first()?.unwrap().title, "Tidy");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// A closure must name its argument's type: [`Document`], or one that the rows so far can be read as.
    /// It uses no index, and its answer must depend on the row alone. A row that does not fit that type
    /// fails the test. If the type is `T`, reading the result as `T` reports such a row, as it would with no filter.
    pub fn filter<Form>(mut self, filter: impl IntoFilter<T, Form>) -> Self {
        add_filter(&mut self.raw, filter);
        self
    }

    /// Sorts by dotted paths, such as `"-score,name"`; `-` means descending. Ties keep file order.
    /// It replaces an earlier sort.
    ///
    /// A row that lacks the field is sorted by the [projection](Self::project)'s alias of that
    /// name, or else by what the field held before a later [`map`](Self::map) dropped it.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let scores = Database::memory().collection("scores");
    /// scores.insert_many([json!({"name": "Bo", "n": 1}), json!({"name": "Ann", "n": 1})]).await?;
    /// assert_eq!(scores.find(json!({})).sort("-n,name").first()?.unwrap()["name"], "Ann");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn sort(mut self, keys: &str) -> Self {
        self.raw.sort(keys);
        self
    }

    /// Sorts by the value that `key` gives each document, lowest first. An array compares item by
    /// item, so it serves for several keys. The value must depend on the document alone. As with
    /// [`sort`](Self::sort), `key` also sees aliases, and the fields that a later `map` drops.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let words = Database::memory().collection("words");
    /// words.insert_many([json!({"text": "apple"}), json!({"text": "fig"})]).await?;
    /// let shortest = words.find(json!({})).sort_by(|word| json!(word["text"].as_str().map(str::len)));
    /// assert_eq!(shortest.first()?.unwrap()["text"], "fig");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    ///
    /// For a closure over `&T`, see [`typed`](crate::typed).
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
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let items = Database::memory().collection("items");
    /// items.insert_many((1..=9).map(|id| json!({"id": id}))).await?;
    /// assert_eq!(items.find(json!({})).skip(4).limit(2).all()?, [json!({"id": 5}), json!({"id": 6})]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn limit(mut self, n: usize) -> Self {
        if let Ok(query) = &mut self.raw.query {
            query.tail.limit = n;
        }
        self
    }

    /// Chooses fields, as MongoDB does: `1` keeps, `0` drops, `"$other.path"` renames, and
    /// `$slice` and `$elemMatch` cut arrays.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"_id": 1, "name": "Ann", "home": {"city": "Oslo"}})).await?;
    /// let rows = users.find(json!({})).project(json!({"city": "$home.city"})).all()?;
    /// assert_eq!(rows, [json!({"_id": 1, "city": "Oslo"})]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn project(mut self, fields: Value) -> Cursor<Document> {
        self.raw.leave_type().project(&fields);
        self.untyped()
    }

    /// Adds a field that is worked out from the others.
    ///
    /// ```
    /// # use rilldb::{Database, Expr, json};
    /// # rilldb::block_on(async {
    /// let lines = Database::memory().collection("lines");
    /// lines.insert(json!({"price": 4, "n": 3})).await?;
    /// let priced = lines.find(json!({})).compute("total", Expr::field("price") * Expr::field("n"));
    /// assert_eq!(priced.first()?.unwrap()["total"], 12);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn compute(mut self, path: &str, expr: Expr) -> Cursor<Document> {
        self.raw.leave_type().compute(path, expr);
        self.untyped()
    }

    /// Replaces each row with what `map` makes of it, under the same id. Anything but an object
    /// becomes `{"value": …}`. The result must depend on the document alone.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert(json!({"name": "Ann"})).await?;
    /// let loud = users.find(json!({})).map(|user| json!({"name": user["name"].as_str().map(str::to_uppercase)}));
    /// assert_eq!(loud.first()?.unwrap()["name"], "ANN");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn map(
        mut self,
        map: impl Fn(&Document) -> Value + Send + Sync + 'static,
    ) -> Cursor<Document> {
        self.raw.leave_type().step(Ok(Step::Map(Closure(Arc::new(map)))));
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
        self.raw.leave_type().unwind(path);
        self.untyped()
    }

    /// Turns the rows so far into groups, which can then be filtered, sorted and limited.
    ///
    /// ```
    /// # use rilldb::{Database, Group, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.insert_many(["ann", "bo", "ann"].map(|owner| json!({"owner": owner}))).await?;
    /// let busiest = todos.find(json!({})).group(Group::by("owner").count("n")).sort("-n").first()?;
    /// assert_eq!(busiest.unwrap(), json!({"_id": "ann", "n": 2}));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn group(mut self, group: Group) -> Cursor<Document> {
        self.raw.leave_type().group(group);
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
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// let mut live = todos.find(json!({})).debounce(std::time::Duration::ZERO).live()?;
    /// live.recv().await;
    /// todos.insert(json!({"title": "Tidy"})).await?;
    /// assert!(live.try_recv().is_some());
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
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
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let todos = Database::memory().collection("todos");
    /// todos.insert_many([json!({"id": 2}), json!({"id": 1})]).await?;
    /// assert_eq!(todos.find(json!({})).all()?, [json!({"id": 2}), json!({"id": 1})]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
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
        self.raw.without_type().exists()
    }

    /// How many rows [`all`](Self::all) would give, so `skip` and `limit` count.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let items = Database::memory().collection("items");
    /// items.insert_many((1..=9).map(|n| json!({"n": n}))).await?;
    /// assert_eq!(items.find(json!({"n": {"$gt": 4}})).count()?, 5);
    /// assert_eq!(items.find(json!({"n": {"$gt": 4}})).limit(2).count()?, 2);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn count(&self) -> Result<usize> {
        self.raw.without_type().count()
    }

    /// Page `number`, counted from 1, of the result cut into pages of `size` rows.
    pub fn page(&self, number: usize, size: usize) -> Result<Page<T>> {
        let Page { rows, total, pages } = self.raw.page(number, size)?;
        Ok(Page { rows: self.decoded(&rows)?, total, pages })
    }

    /// The different values at a dotted path, in sort order. An array gives its items.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let posts = Database::memory().collection("posts");
    /// posts.insert_many([json!({"tags": ["rust", "db"]}), json!({"tags": ["rust"]})]).await?;
    /// assert_eq!(posts.find(json!({})).distinct("tags")?, ["db", "rust"]);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn distinct(&self, path: &str) -> Result<Vec<Value>> {
        self.raw.without_type().distinct(path)
    }

    /// Folds the rows, in order, into one value.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let sales = Database::memory().collection("sales");
    /// sales.insert_many([json!({"n": 2}), json!({"n": 5})]).await?;
    /// let total = sales.find(json!({})).reduce(0, |total, sale| *total += sale["n"].as_i64().unwrap_or(0))?;
    /// assert_eq!(total, 7);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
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
        Self::new(RawCursor::clone(&self.raw), self.decode)
    }
}

impl<T> fmt::Debug for Cursor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor").field(&self.raw.query).finish()
    }
}
