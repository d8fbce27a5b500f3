//! A write in the form that the engine runs.

use std::any::Any;
use std::sync::Arc;

use super::matching::{Found, Search};
use super::transaction::RawTransaction;
use crate::budget::{Budget, Meter};
use crate::database::engine::{Engine, Job};
use crate::error::Result;
use crate::query::Rewrite;
use crate::tables::Draft;

/// What a write gives back. Its type is left out, so that the engine's part is compiled once.
pub(super) type Output = Box<dyn Any + Send>;

pub(super) fn output(value: impl Any + Send) -> Output {
    Box::new(value)
}

/// What a write does to its transaction. It may run again if it loses a race on a server.
pub(super) trait Steps: Send {
    fn run(&self, transaction: &mut RawTransaction) -> Result<Output>;

    /// The search that `run` begins with.
    fn search(&self) -> Option<&Search> {
        None
    }
}

impl<R: Any + Send, F: Fn(&mut RawTransaction) -> Result<R> + Send> Steps for F {
    fn run(&self, transaction: &mut RawTransaction) -> Result<Output> {
        self(transaction).map(output)
    }
}

pub(super) struct Updating {
    pub search: Search,
    pub rewrite: Rewrite,
    pub upsert: bool,
}

impl Steps for Updating {
    fn run(&self, transaction: &mut RawTransaction) -> Result<Output> {
        let Search { target, filter, scope } = &self.search;
        transaction.update(target, filter, &self.rewrite, *scope, self.upsert).map(output)
    }

    fn search(&self) -> Option<&Search> {
        Some(&self.search)
    }
}

pub(super) struct Removing(pub Search);

impl Steps for Removing {
    fn run(&self, transaction: &mut RawTransaction) -> Result<Output> {
        transaction.remove(&self.0.target, &self.0.filter, self.0.scope).map(output)
    }

    fn search(&self) -> Option<&Search> {
        Some(&self.0)
    }
}

pub(super) struct WriteJob {
    steps: Box<dyn Steps>,
    budget: Option<Budget>,
    /// Of the documents and operands in `steps`.
    bytes: usize,
    found_early: Option<Box<Found>>,
}

impl WriteJob {
    #[inline]
    pub fn new(steps: Box<dyn Steps>, budget: Option<Budget>, bytes: usize) -> Self {
        Self { steps, budget, bytes, found_early: None }
    }
}

impl Job for WriteJob {
    type Output = Output;

    fn size(&self) -> usize {
        self.bytes + self.steps.search().map_or(0, Search::size)
    }

    fn look_ahead(&mut self, engine: &Engine) -> Result<()> {
        if let Some(search) = self.steps.search().filter(|search| search.is_worth_running_early()) {
            let known = self.found_early.take().map(|found| *found);
            self.found_early = search.run_early(engine, known, self.budget.as_ref())?.map(Box::new);
        }
        Ok(())
    }

    fn stage(&mut self, engine: &Arc<Engine>) -> Result<(Output, Draft)> {
        Meter::start(self.budget.as_ref()).check()?;
        RawTransaction::stage(engine, |transaction| {
            transaction.budget = self.budget.clone();
            transaction.found_early = self.found_early.take();
            self.steps.run(transaction)
        })
    }
}

/// A write of the database's own, such as a migration.
pub(in crate::database) struct OwnJob<'w>(pub &'w dyn Fn(&mut RawTransaction) -> Result<()>);

impl Job for OwnJob<'_> {
    type Output = ();

    fn stage(&mut self, engine: &Arc<Engine>) -> Result<((), Draft)> {
        RawTransaction::stage(engine, self.0)
    }
}
