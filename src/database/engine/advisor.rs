//! Automatic indexes, for query shapes that keep scanning a large collection.

use std::sync::LazyLock;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Engine;
use crate::commit::Name;
use crate::error::{Error, ErrorKind};
use crate::plan::Plan;
use crate::runtime::Lane;
use crate::tables::{Access, Entries, IndexSpec, Owner, Request, State, Table};

/// Smaller collections scan in well under a millisecond.
const LARGE: usize = 5000;
/// A shape gets its index once its scans add up to this.
const WORTH_AN_INDEX: u32 = 32;
/// What a scan counts for if the index would pick out its matches.
const NARROWING_SCAN: u32 = 4;
/// If it would only order them. Keeping the best rows of a scan costs a small part of sorting all.
const ORDERING_SCAN: u32 = 1;
const AUTOMATIC_PER_COLLECTION: usize = 4;
/// In the whole database, at about 45 bytes each.
const AUTOMATIC_ENTRIES: usize = 4_000_000;
const SHAPES_REMEMBERED: usize = 256;

/// One for the process, so that automatic indexing never takes more than one core.
static BUILDS: LazyLock<Lane> = LazyLock::new(Lane::default);

/// How often each query shape has scanned a large collection.
#[derive(Default)]
pub(super) struct Advisor(Mutex<HashMap<(Name, IndexSpec), u32>>);

impl Engine {
    /// Counts a query that scans, and starts an index for a shape that keeps doing so.
    #[inline]
    pub(in crate::database) fn advise(
        &self,
        name: &Name,
        table: &Table,
        access: &Access<'_>,
        request: Request<'_>,
    ) {
        if access.wants_index(request.sort) && self.may_index(table) {
            self.count_scan(name, request);
        }
    }

    /// As `advise`, for a plan that chooses its access as it runs.
    pub(in crate::database) fn advise_on(&self, plan: &Plan, state: &State) {
        let table = state.table(&plan.collection);
        if self.may_index(table) {
            self.advise(&plan.collection, table, &table.plan(plan.request()), plan.request());
        }
    }

    #[inline]
    fn may_index(&self, table: &Table) -> bool {
        self.config.auto_index && table.rows.len() >= LARGE
    }

    fn count_scan(&self, name: &Name, request: Request<'_>) {
        let (Some(spec), Some(engine)) = (IndexSpec::suited_to(request), self.this.upgrade())
        else {
            return;
        };
        let narrows = request.filter.terms().any(|term| term.spans().is_some());
        let mut scans = self.advisor.0.lock();
        if scans.len() >= SHAPES_REMEMBERED {
            scans.clear();
        }
        let count = scans.entry((name.clone(), spec.clone())).or_default();
        if *count >= WORTH_AN_INDEX {
            return;
        }
        *count += if narrows { NARROWING_SCAN } else { ORDERING_SCAN };
        if *count < WORTH_AN_INDEX {
            return;
        }
        drop(scans);
        let (name, filter, sort, want) =
            (name.clone(), request.filter.clone(), request.sort.clone(), request.want);
        BUILDS.push(move || {
            let state = engine.snapshot();
            let automatic = |table: &Table| {
                table
                    .indexes
                    .iter()
                    .filter(|index| matches!(index.owner, Owner::Automatic))
                    .map(Entries::len)
                    .collect::<Vec<_>>()
            };
            let (table, spent) = (
                state.table(&name),
                state.tables.values().flat_map(|table| automatic(table)).sum::<usize>(),
            );
            if automatic(table).len() >= AUTOMATIC_PER_COLLECTION
                || table.indexes.iter().any(|index| index.spec.same_keys(&spec))
            {
                return;
            }
            drop(state);
            // An index that the planner would pass over, because too much matches, is not kept.
            let _ = engine.install_index(&name, spec, Owner::Automatic, |entries, table| {
                let trial = Table { indexes: vec![entries.clone()], ..table.clone() };
                let request = Request { filter: &filter, sort: &sort, want };
                let access = trial.plan(request);
                let helps = access.candidates(&trial) <= trial.rows.len() / 3
                    || (!sort.is_empty() && access.is_ordered(&sort));
                if helps && spent + entries.len() <= AUTOMATIC_ENTRIES {
                    Ok(())
                } else {
                    Err(Error::new(ErrorKind::Limit, "not worth keeping"))
                }
            });
        });
    }
}
