//! Sorting a cursor by a comparator.

use std::cmp::Ordering;
use std::sync::Arc;

use super::cursor::Cursor;
use crate::document::Document;
use crate::plan::{Comparator, Step};
use crate::query::Closure;

impl<T> Cursor<T> {
    /// Sorts by a comparison of two rows, as the calls so far leave them. Ties keep file order.
    /// It replaces an earlier sort.
    ///
    /// The answer should depend on the two rows alone. If it is no total order, the rows come in
    /// no particular one, but none is lost or repeated. No index can help, so a live cursor holds
    /// every match; where a key for each row will do, [`sort_by`](Self::sort_by) is faster.
    ///
    /// ```
    /// use rilldb::{Database, Document, block_on, json};
    ///
    /// let scores = Database::memory().collection("scores");
    /// block_on(scores.insert_many([json!({"won": 2, "of": 3}), json!({"won": 3, "of": 5})]))?;
    ///
    /// let get = |row: &Document, field| row.get(field).and_then(|value| value.as_i64()).unwrap_or(0);
    /// let by_ratio = move |a: &Document, b: &Document| {
    ///     (get(a, "won") * get(b, "of")).cmp(&(get(b, "won") * get(a, "of")))
    /// };
    /// let rows = scores.find(json!({})).sort_with(by_ratio).all()?;
    /// assert_eq!(get(&rows[0], "of"), 5);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn sort_with(
        mut self,
        compare: impl Fn(&Document, &Document) -> Ordering + Send + Sync + 'static,
    ) -> Self {
        self.raw.sort("");
        self.raw.step(Ok(Step::Compare(Comparator(Closure(Arc::new(compare))))));
        self
    }
}
