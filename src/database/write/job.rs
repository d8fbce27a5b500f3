//! A write in the form that the engine runs.

use std::sync::Arc;

use super::matching::{Found, Search};
use super::transaction::Transaction;
use super::written::Written;
use crate::budget::{Budget, Meter};
use crate::database::engine::{Engine, Job};
use crate::error::Result;
use crate::query::Rewrite;
use crate::tables::Draft;

/// What a write does to its transaction. It may run again if it loses a race on a server.
pub(in crate::database) trait Steps<R>: Send {
    fn run(&self, transaction: &mut Transaction) -> Result<R>;

    /// The search that `run` begins with.
    fn search(&self) -> Option<&Search> {
        None
    }
}

impl<R, F: Fn(&mut Transaction) -> Result<R> + Send> Steps<R> for F {
    #[inline]
    fn run(&self, transaction: &mut Transaction) -> Result<R> {
        self(transaction)
    }
}

pub(super) struct Updating {
    pub search: Search,
    pub rewrite: Rewrite,
    pub upsert: bool,
}

impl Steps<Written> for Updating {
    #[inline]
    fn run(&self, transaction: &mut Transaction) -> Result<Written> {
        let Search { target, filter, scope } = &self.search;
        transaction.update(target, filter, &self.rewrite, *scope, self.upsert)
    }

    fn search(&self) -> Option<&Search> {
        Some(&self.search)
    }
}

pub(super) struct Removing(pub Search);

impl Steps<Written> for Removing {
    #[inline]
    fn run(&self, transaction: &mut Transaction) -> Result<Written> {
        transaction.remove(&self.0.target, &self.0.filter, self.0.scope)
    }

    fn search(&self) -> Option<&Search> {
        Some(&self.0)
    }
}

pub(super) struct WriteJob<R> {
    steps: Box<dyn Steps<R>>,
    budget: Option<Budget>,
    /// Of the documents and operands in `steps`.
    bytes: usize,
    found_early: Option<Box<Found>>,
}

impl<R> WriteJob<R> {
    #[inline]
    pub fn new(steps: Box<dyn Steps<R>>, budget: Option<Budget>, bytes: usize) -> Self {
        Self { steps, budget, bytes, found_early: None }
    }
}

impl<R> Job for WriteJob<R> {
    type Output = R;

    fn size(&self) -> usize {
        self.bytes + self.steps.search().map_or(0, Search::size)
    }

    #[inline]
    fn look_ahead(&mut self, engine: &Engine) -> Result<()> {
        if let Some(search) = self.steps.search().filter(|search| search.is_worth_running_early()) {
            let known = self.found_early.take().map(|found| *found);
            self.found_early = search.run_early(engine, known, self.budget.as_ref())?.map(Box::new);
        }
        Ok(())
    }

    #[inline]
    fn stage(&mut self, engine: &Arc<Engine>) -> Result<(R, Draft)> {
        Meter::start(self.budget.as_ref()).check()?;
        Transaction::stage(engine, |transaction| {
            transaction.budget = self.budget.clone();
            transaction.found_early = self.found_early.take();
            self.steps.run(transaction)
        })
    }
}

/// A write of the database's own, such as a migration.
impl<R, F: Fn(&mut Transaction) -> Result<R>> Job for F {
    type Output = R;

    fn stage(&mut self, engine: &Arc<Engine>) -> Result<(R, Draft)> {
        Transaction::stage(engine, |transaction| self(transaction))
    }
}
