//! Finding the rows that an update or a removal is for.
//!
//! In a large collection, or on a budget, they are found on a snapshot, before the write lock is
//! taken. Under the lock only the rows that changed meanwhile are tested, so the result is what a
//! search there would have given.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;

use super::target::{Scope, Target};
use super::transaction::RawTransaction;
use crate::budget::{Budget, Meter};
use crate::commit::Row;
use crate::database::engine::Engine;
use crate::error::Result;
use crate::query::{Node, Sort};
use crate::runtime::wall_moment;
use crate::tables::{Request, Rows, Table};

/// A smaller collection is searched under the lock, unless a budget says that the filter may be slow.
const LARGE: usize = 64;
/// How often a search catches up with other writes before it leaves the rest to the lock.
const ROUNDS: usize = 4;

pub(in crate::database) struct Search {
    pub target: Target,
    pub filter: Node,
    pub scope: Scope,
}

/// The matches of a [`Search`] in one version of its collection.
pub(super) struct Found {
    among: Rows,
    matches: SmallVec<[Row; 1]>,
}

fn request(filter: &Node, scope: Scope) -> Request<'_> {
    let want = if scope == Scope::First { 1 } else { usize::MAX };
    Request { filter, sort: Sort::none(), want }
}

impl Search {
    /// A closure may depend on more than the document, so it is asked only under the lock. So is
    /// `$now`, which stands for the moment of the write.
    #[inline]
    pub fn is_worth_running_early(&self) -> bool {
        let is_one_look_up = matches!(self.filter, Node::Id(_))
            || (self.scope == Scope::First && self.filter.term().is_some());
        !is_one_look_up
            && !self.filter.has_closure()
            && !self.filter.reads_clock()
            && matches!(self.target.must_conceal_from(&self.filter), Ok(false))
    }

    /// Searches the latest state, or brings `found` up to it.
    pub(super) fn run_early(
        &self,
        engine: &Engine,
        mut found: Option<Found>,
        budget: Option<&Budget>,
    ) -> Result<Option<Found>> {
        let meter = Meter::start(budget);
        let request = request(&self.filter, self.scope);
        for _ in 0..ROUNDS {
            let state = engine.snapshot();
            let table = state.table(&self.target.name);
            let is_quick = table.rows.len() < LARGE && budget.is_none();
            let matches = match found {
                Some(ref current) if current.among.is(&table.rows) => break,
                _ if is_quick || !table.coverage.covers(&self.filter) => {
                    return Ok(None);
                }
                Some(old) => table.rematch(&old.among, old.matches, request, &meter)?,
                None => search(engine, &self.target, table, request, &meter)?,
            };
            found = Some(Found { among: table.rows.clone(), matches });
        }
        Ok(found)
    }

    /// About how many bytes the filter holds: hashing it visits every operand.
    pub fn size(&self) -> usize {
        struct Count(usize);
        impl Hasher for Count {
            fn write(&mut self, bytes: &[u8]) {
                self.0 += bytes.len();
            }

            fn finish(&self) -> u64 {
                self.0 as u64
            }
        }
        let mut count = Count(0);
        self.filter.hash(&mut count);
        count.0
    }
}

fn search(
    engine: &Engine,
    target: &Target,
    table: &Table,
    request: Request<'_>,
    meter: &Meter,
) -> Result<SmallVec<[Row; 1]>> {
    let access = table.plan_once(request, meter);
    engine.advise(&target.name, table, &access, request);
    table.matches_within(&access, request, meter)
}

impl RawTransaction {
    /// The rows that pass the filter, in file order.
    pub(super) fn find_matches(
        &mut self,
        target: &Target,
        filter: &Node,
        scope: Scope,
    ) -> Result<SmallVec<[Row; 1]>> {
        self.require(&target.name, filter)?;
        self.matched_at = filter.reads_clock().then(wall_moment);
        let meter = Meter::start(self.budget.as_ref()).at(self.matched_at);
        let request = request(filter, scope);
        let table = self.stage.state().table(&target.name);
        // The write's own search comes before any of its hooks' or cascades'.
        if let Some(found) = self.found_early.take() {
            return table.rematch(&found.among, found.matches, request, &meter);
        }
        if target.must_conceal_from(filter)? {
            let rows = table.rows.iter().take_while(|_| !meter.has_run_out());
            let passing = rows
                .filter(|row| filter.matches_within(&target.concealed(&row.doc), &meter.effort()));
            let matches = passing.take(request.want).cloned().collect();
            return meter.check().map(|()| matches);
        }
        if let Some(rows) = table.look_up(filter, request.want) {
            return Ok(rows.into_iter().cloned().collect());
        }
        search(&self.engine, target, table, request, &meter)
    }
}
