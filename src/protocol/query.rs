//! A client's query, and running it once.

use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;

use super::failure::{Failure, Outcome};
use super::service::Service;
use super::{exact, names};
use crate::database::{Steps, one_or_many};
use crate::{Budget, Collation, Collection, Cursor, Document, Filter};

pub(crate) const MAX_JOINS: usize = 16;
const MAX_UNWINDS: usize = 16;
const MAX_DEBOUNCE_MS: u64 = 60_000;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Query {
    /// Still JSON, since compiling its patterns is no work for an async worker.
    #[serde(deserialize_with = "exact::optional")]
    pub filter: Option<Value>,
    /// What a URL asks of the rows, all told.
    #[serde(skip)]
    pub url_filter: Option<Filter>,
    /// One join or an array of them.
    #[serde(deserialize_with = "exact::optional")]
    pub join: Option<Value>,
    /// One path or an array of them.
    pub unwind: Option<Value>,
    #[serde(deserialize_with = "exact::optional")]
    pub group: Option<Value>,
    #[serde(deserialize_with = "exact::optional")]
    pub having: Option<Value>,
    pub sort: Option<String>,
    pub collation: Option<String>,
    pub skip: usize,
    pub limit: Option<usize>,
    #[serde(deserialize_with = "exact::optional")]
    pub project: Option<Value>,
    /// Asks for the number of rows in place of the rows.
    pub count: bool,
    /// Asks for every row's id in the frames, not only the temporary ones.
    pub ids: bool,
    pub debounce: Option<u64>,
}

pub(crate) fn collation(name: Option<&str>) -> Outcome<Option<Collation>> {
    Ok(name.map(str::parse).transpose()?)
}

impl Query {
    pub fn for_one_answer(self) -> Outcome<Self> {
        match self.ids {
            true => Err(Failure::bad_request("`ids` is only for live queries")),
            false => Ok(self),
        }
    }

    fn steps(&self) -> Outcome<Steps<'_>> {
        Ok(Steps {
            joins: one_or_many(self.join.as_ref()),
            unwinds: self.unwound()?,
            group: self.group.as_ref(),
            having: self.having.as_ref(),
            sort: self.sort.as_deref().filter(|keys| !keys.is_empty()),
            collation: collation(self.collation.as_deref())?,
            project: self.project.as_ref(),
        })
    }

    fn unwound(&self) -> Outcome<Vec<&str>> {
        let paths = one_or_many(self.unwind.as_ref());
        if paths.len() > MAX_UNWINDS {
            return Err(Failure::too_large(format!("a query may unwind {MAX_UNWINDS} arrays")));
        }
        let paths: Option<_> = paths.iter().map(Value::as_str).collect();
        paths.ok_or_else(|| Failure::bad_request("`unwind` takes a path, or an array of paths"))
    }

    /// The cursor without `skip` and `limit`.
    async fn whole(
        &self,
        service: &Service,
        collection: &Collection,
        budget: &Budget,
    ) -> Outcome<Cursor> {
        let steps = self.steps()?;
        let joins = steps.all_joins();
        if joins.len() > MAX_JOINS {
            return Err(Failure::too_large(format!("a query may have {MAX_JOINS} joins")));
        }
        for join in joins {
            if let Some(name) = join["from"].as_str() {
                names::collection(service, name).await?;
            }
        }
        let filter = self.filter.as_ref().map(Filter::from).or_else(|| self.url_filter.clone());
        let found = collection.find(filter.unwrap_or_else(Filter::all));
        let mut cursor = steps.apply(&service.db, found);
        match self.debounce {
            None => {}
            Some(ms @ ..=MAX_DEBOUNCE_MS) => cursor = cursor.debounce(Duration::from_millis(ms)),
            Some(_) => {
                let message = format!("`debounce` may be up to {MAX_DEBOUNCE_MS} milliseconds");
                return Err(Failure::bad_request(message));
            }
        }
        Ok(cursor.max_joined(service.terms.max_joined).budget(budget))
    }

    fn window(&self, whole: Cursor) -> Cursor {
        whole.skip(self.skip).limit(self.limit.unwrap_or(usize::MAX))
    }

    pub async fn cursor(
        &self,
        service: &Service,
        collection: &Collection,
        budget: &Budget,
    ) -> Outcome<Cursor> {
        self.whole(service, collection, budget).await.map(|whole| self.window(whole))
    }

    /// The rows, and how many there are without `skip` and `limit`.
    pub async fn run(
        &self,
        service: &Service,
        collection: &Collection,
        budget: &Budget,
    ) -> Outcome<(Vec<Document>, usize)> {
        let whole = self.whole(service, collection, budget).await?;
        // A whole page and its total can be had from one commit.
        if let Some(size) = self.limit.filter(|size| self.skip.checked_rem(*size) == Some(0)) {
            let page = whole.page((self.skip / size).saturating_add(1), size)?;
            let total = page.total();
            return Ok((page.into_rows(), total));
        }
        let rows = self.window(whole.clone()).all()?;
        let reached_the_end = self.limit.is_none_or(|limit| rows.len() < limit) && !rows.is_empty();
        let total = if reached_the_end { self.skip + rows.len() } else { whole.count()? };
        Ok((rows, total))
    }
}
