//! Running a query once. Each call sees one commit, and holds no lock while it works.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde_json::Value;

use super::engine::is_unnamed;
use super::raw_cursor::{RawCursor, Source};
use crate::budget::Meter;
use crate::commit::Name;
use crate::document::{Document, Key, Path};
use crate::error::{Error, Result};
use crate::plan::{Plan, Query, Run, Step, Verdict, check_sorts};
use crate::query::{Node, Sort, values_at};
use crate::storage::MayWait;
use crate::tables::nested::Lifting;
use crate::tables::{Access, Ranked, Request, State};

/// One page of a result; see [`Cursor::page`](crate::Cursor::page).
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let items = Database::memory().collection("items");
/// block_on(items.insert_many((1..=25).map(|n| json!({"n": n}))))?;
/// let last = items.find(json!({})).sort("n").page(3, 10)?;
/// assert_eq!((last.rows().len(), last.total(), last.pages()), (5, 25, 3));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Page<T> {
    pub(super) rows: Vec<T>,
    pub(super) total: usize,
    pub(super) pages: usize,
}

impl<T> Page<T> {
    /// The rows of this page.
    pub fn rows(&self) -> &[T] {
        &self.rows
    }

    /// The rows of this page, to keep.
    pub fn into_rows(self) -> Vec<T> {
        self.rows
    }

    /// How many rows there are on all pages, as of the same commit.
    pub fn total(&self) -> usize {
        self.total
    }

    /// How many pages there are.
    pub fn pages(&self) -> usize {
        self.pages
    }
}

/// How a query finds its rows; see [`Cursor::explain`](crate::Cursor::explain). It prints as a sentence.
///
/// ```
/// use rilldb::{Database, block_on, json};
///
/// let items = Database::memory().collection("items");
/// block_on(items.insert_many((0..100).map(|n| json!({"n": n}))))?;
/// block_on(items.create_index("n"))?;
/// assert_eq!(items.find(json!({"n": 7})).explain()?.indexes(), ["n"]);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Explain {
    indexes: Vec<String>,
    by_id: bool,
    in_order: bool,
    candidates: usize,
}

impl Explain {
    /// The keys of the indexes that it uses, automatic ones included.
    pub fn indexes(&self) -> &[String] {
        &self.indexes
    }

    /// Whether the rows come in order already, so that a limit ends the reading early.
    pub fn is_in_order(&self) -> bool {
        self.in_order
    }

    /// How many documents it tests at most.
    pub fn candidates(&self) -> usize {
        self.candidates
    }
}

impl fmt::Display for Explain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.indexes[..], self.by_id) {
            ([], true) => f.write_str("look-up by id")?,
            ([], false) => f.write_str("scan")?,
            (indexes, _) => write!(f, "index `{}`", indexes.join("` and `"))?,
        }
        write!(
            f,
            ", up to {} documents, {}",
            self.candidates,
            if self.in_order { "already in order" } else { "then a sort" }
        )
    }
}

/// A collection that the query reads, and whose rows may have no table yet.
#[inline]
fn first_unnamed<'q>(query: &'q Query, state: &State) -> Option<&'q Name> {
    if is_unnamed(state, &query.collection) {
        return Some(&query.collection);
    }
    query.steps.iter().find_map(|step| match step {
        Step::Join(link) => first_unnamed(&link.partners, state),
        _ => None,
    })
}

impl RawCursor {
    #[inline]
    pub(super) fn query(&self) -> Result<&Query> {
        self.query.as_ref().map_err(Error::clone)
    }

    /// Starts charging the budget, unless it has run out already.
    #[inline]
    fn meter(&self) -> Result<Meter> {
        let meter = Meter::start(self.budget.as_ref()).at(self.now);
        meter.check().map(|()| meter)
    }

    /// The state to run the query in. Only there can a sort be told to be misspelt.
    #[inline]
    fn state(&self) -> Result<Arc<State>> {
        let state = self.loaded_state()?;
        let query = self.query()?;
        if !query.steps.is_empty() || !query.tail.sort.is_empty() {
            self.check_sorts(&state)?;
        }
        Ok(state)
    }

    pub(super) fn check_sorts(&self, state: &State) -> Result<Verdict> {
        let run = |query: &Query| {
            Run::all(&Plan::new(query, state, self.max_joined)?, state, &self.meter()?)
        };
        check_sorts(self.query()?, state, &run)
    }

    /// A state in which everything that the query reads is loaded, and has a table.
    #[inline]
    pub(super) fn loaded_state(&self) -> Result<Arc<State>> {
        let (query, state) = (self.query()?, self.source.state());
        if !state.lazy && query.steps.is_empty() && state.table(&query.collection).exists {
            return Ok(state);
        }
        self.load_state()
    }

    fn load_state(&self) -> Result<Arc<State>> {
        let engine = self.source.engine();
        let mut state = self.loaded_members()?;
        while let Some(name) = first_unnamed(self.query()?, &state) {
            let named = engine.snapshot_with(name, &Node::ALWAYS, MayWait::No)?;
            state = match &self.source {
                Source::Shared(_) => self.loaded_members()?,
                Source::Staged(..) => {
                    let mut staged = State::clone(&state);
                    Arc::make_mut(&mut staged.places).add(name, &engine.path_to(&state, name));
                    Arc::new(staged.arranged(&named, Lifting::Nowhere))
                }
            };
        }
        Ok(state)
    }

    fn loaded_members(&self) -> Result<Arc<State>> {
        let (engine, query) = (self.source.engine(), self.query()?);
        let state = self.source.state();
        if !state.lazy {
            return Ok(state);
        }
        let (plan, staged) =
            (Plan::new(query, &state, usize::MAX)?, matches!(self.source, Source::Staged(..)));
        let may_wait = if staged { MayWait::Yes } else { MayWait::No };
        let joins = plan.joins();
        let plans = || joins.iter().map(|join| &join.partners).chain([&plan]);
        let _pins: Vec<_> =
            plans().map(|plan| engine.pin_tokens(&plan.collection, &plan.filter)).collect();
        loop {
            plans().try_for_each(|plan| {
                engine.snapshot_with(&plan.collection, &plan.filter, may_wait).map(drop)
            })?;
            let (loaded, mut result) = (engine.snapshot(), State::clone(&state));
            let lacks = |state: &State, plan: &Plan| {
                !state.table(&plan.collection).coverage.covers(&plan.filter)
            };
            // An eviction that began before the pins may have undone a load.
            if plans().any(|plan| lacks(&loaded, plan)) {
                continue;
            }
            result.tables.extend(
                plans().filter(|plan| lacks(&state, plan)).map(|plan| {
                    (plan.collection.clone(), Arc::clone(loaded.table(&plan.collection)))
                }),
            );
            return Ok(if staged { Arc::new(result) } else { loaded });
        }
    }

    /// The rows from `skip` on, at most `limit` of them, within the query's own window.
    fn rows(&self, state: &State, skip: usize, limit: usize) -> Result<Vec<Ranked>> {
        let query = self.query()?;
        let _span = tracing::trace_span!("read", collection = &*query.collection).entered();
        let (skip, limit) = (
            query.tail.skip.saturating_add(skip),
            query.tail.limit.saturating_sub(skip).min(limit),
        );
        let table = state.table(&query.collection);
        let meter = self.meter()?;
        if !query.is_plain() {
            let plan = Plan::new(query, state, self.max_joined)?.with_window(skip, limit);
            self.source.engine().advise_on(&plan, state);
            return Run::all(&plan, state, &meter);
        }
        let request = Request {
            filter: &query.filter,
            sort: &query.tail.sort,
            want: skip.saturating_add(limit),
        };
        if request.sort.is_empty()
            && let Some(rows) = table.look_up(request.filter, request.want)
        {
            return Ok(rows.into_iter().skip(skip).map(Ranked::unsorted).collect());
        }
        let access = table.plan_once(request, &meter);
        self.source.engine().advise(&query.collection, table, &access, request);
        let mut selection = table.select(&access, request, None, &meter);
        meter.check()?;
        selection.rows.drain(..skip.min(selection.rows.len()));
        selection.unsortable.map_or(Ok(selection.rows), Err)
    }

    pub fn all(&self) -> Result<Vec<Ranked>> {
        self.rows(&*self.state()?, 0, usize::MAX)
    }

    /// Lends the first row, if there is one.
    pub fn first(&self, take: &mut dyn FnMut(&Document)) -> Result<()> {
        let query = self.query()?;
        let tail = &query.tail;
        let is_bare = query.is_plain() && tail.sort.is_empty() && tail.skip == 0 && tail.limit > 0;
        if is_bare && self.budget.is_none() {
            let _span = tracing::trace_span!("read", collection = &*query.collection).entered();
            let state = self.source.state();
            let table = state.table(&query.collection);
            if table.exists
                && !state.lazy
                && let Some(rows) = table.look_up(&query.filter, 1)
            {
                if let Some(row) = rows.first() {
                    take(&row.doc);
                }
                return Ok(());
            }
        }
        if let Some(row) = self.rows(&*self.state()?, 0, 1)?.first() {
            take(&row.doc);
        }
        Ok(())
    }

    pub fn exists(&self) -> Result<bool> {
        Ok(self.count_in(&*self.state()?, 1)? > 0)
    }

    pub fn count(&self) -> Result<usize> {
        self.count_in(&*self.state()?, usize::MAX)
    }

    fn count_in(&self, state: &State, most: usize) -> Result<usize> {
        let query = self.query()?;
        let _span = tracing::trace_span!("count", collection = &*query.collection).entered();
        let (skip, limit) = (query.tail.skip, query.tail.limit.min(most));
        let plan =
            Plan::new(query, state, self.max_joined)?.with_window(skip, limit).for_counting();
        let meter = self.meter()?;
        if !plan.only_selects() {
            return Run::all(&plan, state, &meter).map(|rows| rows.len());
        }
        let (table, request) = (
            state.table(&plan.collection),
            Request { filter: &plan.filter, sort: Sort::none(), want: skip.saturating_add(limit) },
        );
        let access = table.plan_once(request, &meter);
        self.source.engine().advise(&plan.collection, table, &access, request);
        let count = table.count(&access, request, &meter);
        meter.check().map(|()| count.saturating_sub(skip))
    }

    pub fn page(&self, number: usize, size: usize) -> Result<Page<Ranked>> {
        if number == 0 || size == 0 {
            return Err(Error::query("pages are counted from 1, and hold at least one row"));
        }
        let state = self.state()?;
        let fixed = self.at_one_time();
        let total = fixed.count_in(&state, usize::MAX)?;
        Ok(Page {
            rows: fixed.rows(&state, (number - 1).saturating_mul(size), size)?,
            total,
            pages: total.div_ceil(size),
        })
    }

    pub fn distinct(&self, path: &str) -> Result<Vec<Value>> {
        let (path, collation) = (Path::parse(path)?, &self.query()?.tail.sort.collation);
        let rows = self.rows(&*self.state()?, 0, usize::MAX)?;
        let mut values = BTreeMap::<Key, _>::new();
        let meter = self.meter()?;
        for row in &rows {
            meter.check()?;
            values_at(row.doc.root(), &path, |value| {
                if let Some(value) = value {
                    values.entry(collation.key_of(value).to_key()).or_insert(value);
                }
            });
        }
        Ok(values.into_values().map(|value| value.to_value()).collect())
    }

    pub fn explain(&self) -> Result<Explain> {
        let state = self.state()?;
        let plan = Plan::new(self.query()?, &state, self.max_joined)?;
        let (table, request) = (state.table(&plan.collection), plan.request());
        let access = table.plan_once(request, &Meter::default());
        let (indexes, in_order) =
            (access.indexes(), request.sort.is_empty() || access.is_ordered(request.sort));
        Ok(Explain {
            by_id: indexes.is_empty() && !matches!(access, Access::Scan),
            indexes,
            in_order,
            candidates: access.candidates(table),
        })
    }
}
