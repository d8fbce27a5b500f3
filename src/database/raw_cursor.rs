//! A cursor, whatever its rows are read as. Running it is in `reading.rs` and `live_cursor.rs`.
//!
//! Nothing here is generic, so it is compiled once, and not again in each application.

use std::borrow::Cow;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use serde_json::Value;

use super::engine::{Engine, Handle};
use super::write::Target;
use crate::budget::Budget;
use crate::document::{Document, Path};
use crate::error::{Error, Result};
use crate::live::Pace;
use crate::plan::{Query, Step};
use crate::query::{Closure, Collation, Expr, Filter, Group, Node, Projection, SortKey};
use crate::runtime::{Moment, wall_moment};
use crate::tables::State;

pub(super) type ToValue = Closure<dyn Fn(&Document) -> Value + Send + Sync>;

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

    #[inline]
    pub fn state(&self) -> Arc<State> {
        match self {
            Self::Shared(handle) => handle.0.snapshot(),
            Self::Staged(_, state) => Arc::clone(state),
        }
    }
}

pub(super) struct RawCursor {
    pub source: Source,
    pub query: Result<Query>,
    pub pace: Pace,
    pub max_joined: usize,
    pub budget: Option<Budget>,
    /// What `$now` stands for, if not the time of each run.
    pub now: Option<Moment>,
    /// A typed closure keeps the rows that it cannot read, for a read as that type to report. Any
    /// other use of the rows needs this filter first.
    pub fitting: Option<Box<Filter>>,
}

impl RawCursor {
    #[inline]
    pub fn new(source: Source, target: &Target, filter: Result<Node>) -> Self {
        Self {
            source,
            query: filter.and_then(|filter| target.query(filter)),
            pace: Pace::default(),
            max_joined: usize::MAX,
            budget: None,
            now: None,
            fitting: None,
        }
    }

    pub fn shared(handle: &Arc<Handle>, target: &Target, filter: Filter) -> Self {
        Self::new(Source::Shared(Arc::clone(handle)), target, filter.node)
    }

    /// For an answer that takes several runs, which must agree on the present.
    pub fn at_one_time(&self) -> Self {
        Self { now: Some(wall_moment()), ..self.clone() }
    }

    /// The first mistake is kept, for when the query runs.
    pub fn edit(&mut self, change: impl FnOnce(&mut Query) -> Result<()>) {
        if let Ok(Err(error)) = self.query.as_mut().map(change) {
            self.query = Err(error);
        }
    }

    pub fn step(&mut self, step: Result<Step>) {
        self.edit(|query| step.map(|step| query.steps.push(step)));
    }

    pub fn filter(&mut self, filter: Filter) {
        self.step(filter.node.map(Step::Filter));
    }

    /// For a step after which the rows are no longer read as the cursor's type.
    pub fn leave_type(&mut self) -> &mut Self {
        if let Some(fitting) = self.fitting.take() {
            self.filter(*fitting);
        }
        self
    }

    /// For an answer that reads no row as the cursor's type.
    pub fn without_type(&self) -> Cow<'_, Self> {
        let mut cursor = Cow::Borrowed(self);
        if self.fitting.is_some() {
            cursor.to_mut().leave_type();
        }
        cursor
    }

    pub fn sort(&mut self, keys: &str) {
        self.edit(|query| {
            SortKey::parse_list(keys)
                .map(|keys| query.sort_here().set_keys(keys))
                .map_err(|error| error.within("sort"))
        });
    }

    pub fn sort_by(&mut self, key: ToValue, descending: bool) {
        if let Ok(query) = &mut self.query {
            query.sort_here().set_closure(key, descending);
        }
    }

    pub fn collate(&mut self, collation: &Collation) {
        if let Ok(query) = &mut self.query {
            query.collate(collation);
        }
    }

    pub fn project(&mut self, fields: &Value) {
        self.edit(|query| {
            Projection::parse(fields).map(|projection| query.tail.project = Some(projection))
        });
    }

    pub fn compute(&mut self, path: &str, expr: Expr) {
        self.step(Path::parse(path).and_then(|path| Ok(Step::Compute(path, expr.formula?))));
    }

    pub fn unwind(&mut self, path: &str) {
        let path = if path.split('.').any(str::is_empty) {
            Err(Error::query(format!("unwind: a field name is missing in `{path:.80}`")))
        } else {
            Path::parse(path)
        };
        self.step(path.map(Step::Unwind));
    }

    pub fn group(&mut self, group: Group) {
        self.edit(|query| group.0.map(|grouping| query.group(grouping)));
    }
}

/// A derived one would be inlined into the application.
impl Clone for RawCursor {
    fn clone(&self) -> Self {
        Self {
            source: self.source.clone(),
            query: self.query.clone(),
            budget: self.budget.clone(),
            fitting: self.fitting.clone(),
            ..*self
        }
    }
}

/// A [`RawCursor`] that is dropped by a call into this crate. The code that drops a query reaches
/// into every operator, and would otherwise be compiled wherever a cursor goes out of scope.
pub(super) struct HeldCursor(ManuallyDrop<Option<RawCursor>>);

impl HeldCursor {
    #[inline]
    pub fn new(raw: RawCursor) -> Self {
        Self(ManuallyDrop::new(Some(raw)))
    }
}

impl Deref for HeldCursor {
    type Target = RawCursor;

    #[inline]
    fn deref(&self) -> &RawCursor {
        self.0.as_ref().expect("it is there until it is dropped")
    }
}

impl DerefMut for HeldCursor {
    #[inline]
    fn deref_mut(&mut self) -> &mut RawCursor {
        self.0.as_mut().expect("it is there until it is dropped")
    }
}

impl Drop for HeldCursor {
    #[inline(never)]
    fn drop(&mut self) {
        *self.0 = None;
    }
}
