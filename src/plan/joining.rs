//! One join of a plan.

use super::arrange::Plan;
use super::query::{Fan, Link};
use crate::document::{Path, STANDARD_ID_FIELDS};
use crate::error::Result;
use crate::query::SortKey;
use crate::tables::{IndexSpec, State, Table};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Joining {
    /// Numbers the joins of a plan, nested ones included, as [`Plan::joins`] lists them.
    pub number: usize,
    pub partners: Plan,
    pub(super) local: Path,
    foreign: Path,
    pub(super) into: Path,
    pub(super) fan: Fan,
    /// Whether `foreign` stands for the id field of a collection that has yet to choose one.
    undecided: bool,
}

impl Joining {
    pub(super) fn new(link: &Link, state: &State, joins: &mut usize) -> Result<Self> {
        let number = std::mem::replace(joins, *joins + 1);
        let mut partners = Plan::numbered(&link.partners, state, joins)?;
        if let Some(frame) = partners.last_frame_mut().filter(|_| link.fan == Fan::One) {
            frame.end = frame.end.min(frame.skip.saturating_add(1));
        }
        let Link { local, foreign, into, fan, .. } = link.clone();
        let rows = &state.table(&partners.collection).rows;
        let by_id = fan == Fan::AsListed;
        let foreign = if by_id && !rows.is_empty() { Path::key(&rows.id_field) } else { foreign };
        let undecided = by_id
            && rows.is_empty()
            && STANDARD_ID_FIELDS.iter().any(|field| foreign.is_key(field));
        Ok(Self { number, partners, local, foreign, into, fan, undecided })
    }

    /// The partners' field that the join compares, as of `state`.
    pub fn foreign_in(&self, state: &State) -> Path {
        match self.undecided {
            true => Path::key(&state.table(&self.partners.collection).rows.id_field),
            false => self.foreign.clone(),
        }
    }

    /// Every field that `foreign_in` may come to give.
    pub fn possible_foreigns(&self) -> impl Iterator<Item = Path> {
        let standard = STANDARD_ID_FIELDS.into_iter().filter(|_| self.undecided).map(Path::key);
        standard.chain((!self.undecided).then(|| self.foreign.clone()))
    }

    /// The index that finds a row's partners, unless they are found by id.
    pub fn index(&self, table: &Table) -> Option<IndexSpec> {
        let rows = &table.rows;
        let will_be_id =
            rows.is_empty() && STANDARD_ID_FIELDS.iter().any(|field| self.foreign.is_key(field));
        if will_be_id || (self.foreign.is_key(&rows.id_field) && rows.census.temporary == 0) {
            return None;
        }
        let mut columns = vec![SortKey { path: self.foreign.clone(), descending: false }];
        let frame = self
            .partners
            .leading_frame()
            .filter(|frame| frame.end < usize::MAX && frame.sort.collation.is_plain());
        columns.extend(frame.into_iter().flat_map(|frame| frame.sort.keys.iter().cloned()));
        Some(IndexSpec::on(columns))
    }
}
