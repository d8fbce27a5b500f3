//! One join of a plan.

use smallvec::SmallVec;

use super::arrange::Plan;
use super::query::{Fan, Link};
use crate::commit::Name;
use crate::document::{Document, Key, OwnedValue, Path, STANDARD_ID_FIELDS, ValueRef};
use crate::error::Result;
use crate::query::{Closure, Collation, Node, Reads, SortKey, keys_at, values_at};
use crate::tables::{IndexSpec, Request, State, Table};

/// The row's field and the partners' field that must be equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Keys {
    pub local: Path,
    pub foreign: Path,
}

type FilterFn = dyn Fn(&Document) -> Result<Node> + Send + Sync;

/// A filter on the partners that is worked out from each row.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RowFilter {
    pub make: Closure<FilterFn>,
    /// What the filters look like, if that is known beforehand, to choose an index by.
    pub sample: Option<Node>,
    /// About how many bytes each filter takes, if that is known. A live row keeps its own.
    pub size: usize,
}

/// What a join without keys looked for. A change to such a document outdates the row.
pub(crate) struct Sought {
    pub collection: Name,
    pub filter: Node,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Joining {
    /// Numbers the joins of a plan, nested ones included, as [`Plan::joins`] lists them.
    pub number: usize,
    pub partners: Plan,
    keys: Option<Keys>,
    pub(super) row_filter: Option<RowFilter>,
    pub(super) into: Path,
    pub(super) fan: Fan,
    /// Whether `foreign` stands for the id field of a collection that has yet to choose one.
    undecided: bool,
}

fn is_standard_id(path: &Path) -> bool {
    STANDARD_ID_FIELDS.iter().any(|field| path.is_key(field))
}

impl Joining {
    pub(super) fn new(link: &Link, state: &State, joins: &mut usize) -> Result<Self> {
        let number = std::mem::replace(joins, *joins + 1);
        let mut partners = Plan::numbered(&link.partners, state, joins)?;
        if let Some(frame) = partners.last_frame_mut().filter(|_| link.fan == Fan::One) {
            frame.end = frame.end.min(frame.skip.saturating_add(1));
        }
        let Link { mut keys, row_filter, into, fan, .. } = link.clone();
        let rows = &state.table(&partners.collection).rows;
        let mut undecided = false;
        if let Some(keys) = keys.as_mut().filter(|_| fan == Fan::AsListed) {
            match rows.is_empty() {
                true => undecided = is_standard_id(&keys.foreign),
                false => keys.foreign = Path::key(&rows.id_field),
            }
        }
        Ok(Self { number, partners, keys, row_filter, into, fan, undecided })
    }

    /// Without keys, any change to the partners' collection may concern the join.
    pub fn is_keyless(&self) -> bool {
        self.keys.is_none()
    }

    /// Of a closure's filters it cannot be told beforehand.
    pub(super) fn reads_clock(&self) -> bool {
        let may_read = |filter: &RowFilter| filter.sample.as_ref().is_none_or(Node::reads_clock);
        self.partners.reads_clock() || self.row_filter.as_ref().is_some_and(may_read)
    }

    pub(super) fn add_reads(&self, reads: &mut Reads) {
        match (&self.keys, &self.row_filter) {
            (Some(keys), None) => reads.add(keys.local.head()),
            _ => *reads = Reads::Everything,
        }
    }

    /// The values that the row's partners have in their foreign field. Numbers are unwrapped, so
    /// that they can be looked up among plain ids.
    pub(super) fn wanted_by(&self, row: &Document) -> Vec<OwnedValue> {
        let mut wanted = Vec::new();
        if let Some(keys) = &self.keys {
            values_at(row.root(), &keys.local, |value| {
                let value = value.filter(|value| !value.is_null() && !value.is_array());
                wanted.extend(value.map(ValueRef::unwrapped));
            });
        }
        wanted
    }

    /// Whether the row has an array of ids, whose order its partners take.
    pub(super) fn is_listed_in(&self, row: &Document) -> bool {
        let local = self.keys.as_ref().and_then(|keys| keys.local.get(row.root()));
        self.fan == Fan::AsListed && local.is_some_and(ValueRef::is_array)
    }

    /// The partners' field that the join compares, as of `state`.
    pub(super) fn foreign_in(&self, state: &State) -> Option<Path> {
        match self.undecided {
            true => Some(Path::key(&state.table(&self.partners.collection).rows.id_field)),
            false => self.keys.as_ref().map(|keys| keys.foreign.clone()),
        }
    }

    /// The keys by which the join finds this partner.
    pub fn keys_of(&self, partner: &Document, state: &State) -> SmallVec<[Key; 2]> {
        match self.foreign_in(state) {
            Some(foreign) => keys_at(partner.root(), &foreign, &Collation::PLAIN),
            None => SmallVec::new(),
        }
    }

    /// Every field that `foreign_in` may come to give.
    pub fn possible_foreigns(&self) -> impl Iterator<Item = Path> {
        let standard = STANDARD_ID_FIELDS.into_iter().filter(|_| self.undecided).map(Path::key);
        let decided = self.keys.as_ref().filter(|_| !self.undecided);
        standard.chain(decided.map(|keys| keys.foreign.clone()))
    }

    /// The index that finds a row's partners, unless they are found by id, or it cannot be told.
    pub fn index(&self, table: &Table) -> Option<IndexSpec> {
        let Some(Keys { foreign, .. }) = &self.keys else {
            return self.index_for(self.row_filter.as_ref()?.sample.as_ref()?);
        };
        let rows = &table.rows;
        let will_be_id = rows.is_empty() && is_standard_id(foreign);
        let has_plain_ids = rows.census.temporary == 0 && rows.census.wrapped == 0;
        if will_be_id || (foreign.is_key(&rows.id_field) && has_plain_ids) {
            return None;
        }
        let mut columns = vec![SortKey { path: foreign.clone(), descending: false }];
        let frame = self
            .partners
            .leading_frame()
            .filter(|frame| frame.end < usize::MAX && frame.sort.collation.is_plain());
        columns.extend(frame.into_iter().flat_map(|frame| frame.sort.keys.iter().cloned()));
        Some(IndexSpec::on(columns))
    }

    /// The index that finds the partners which pass one row's filter.
    pub(super) fn index_for(&self, filter: &Node) -> Option<IndexSpec> {
        IndexSpec::suited_to(Request { filter, ..self.partners.request() })
    }
}
