//! Chooses where a query's candidates come from. Candidates are always tested against the whole
//! filter, so a plan can be slow but not wrong. The exceptions are a search that a text index
//! answers, and a lone equality.

use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::index::Entries;
use super::index_spec::IndexSpec;
use super::slab::Slot;
use super::table::Table;
use super::text::{Answer, Scoring, TextIndex};
use crate::compact_sort::CompactSort;
use crate::document::{Key, KeyBuf, ValueRef};
use crate::query::{Node, Search, Sort, SortKey, Span, Spans, Term};

/// How many combinations of `$in` values are looked up one by one.
const MAX_PREFIXES: usize = 512;

#[derive(Clone, Copy)]
pub(crate) struct Request<'q> {
    pub filter: &'q Node,
    pub sort: &'q Sort,
    /// How many of the first rows are needed.
    pub want: usize,
}

impl<'q> Request<'q> {
    /// For every match, in file order.
    pub fn all(filter: &'q Node) -> Self {
        Self { filter, sort: Sort::none(), want: usize::MAX }
    }

    /// Whether answering it runs the caller's code.
    pub fn has_closure(&self) -> bool {
        self.filter.has_closure() || self.sort.custom.is_some()
    }
}

pub(crate) enum Access<'t> {
    Scan,
    Ids(SmallVec<[Slot; 2]>),
    Index(Lookup<'t>),
    Text(Box<TextLookup<'t>>),
    /// One for each branch of an `$or`.
    Union(Vec<Access<'t>>),
}

pub(crate) struct Lookup<'t> {
    pub index: &'t Entries,
    /// From each first key up to, but not including, each second.
    pub(super) ranges: SmallVec<[(Key, Key); 1]>,
    /// Set if walking the one range gives the rows as the sort wants them.
    pub(super) walk: Option<Walk>,
    narrows: bool,
    /// Whether the filter is one equality, so that the entries are its matches and no others.
    pub(super) is_exact: bool,
}

pub(crate) struct TextLookup<'t> {
    spec: &'t IndexSpec,
    index: &'t TextIndex,
    pub(super) search: Arc<Search>,
    /// The filter without the search.
    pub(super) rest: Node,
    /// On if the search's score is the sort's `$relevance`.
    pub(super) scoring: Scoring,
    /// The best plan without the text index, which may lead to the hits in the sort's order.
    pub(super) otherwise: Access<'t>,
}

impl TextLookup<'_> {
    pub(super) fn answer(&self) -> Answer {
        self.index.answer(&self.search, self.scoring)
    }
}

pub(super) struct Walk {
    /// What precedes the sort's key in each entry's.
    pub prefix: Key,
    pub backward: bool,
}

impl Access<'_> {
    /// Whether candidates come in the order asked for, so that reading can stop early.
    pub fn is_ordered(&self, sort: &Sort) -> bool {
        match self {
            Self::Index(lookup) => lookup.walk.is_some(),
            Self::Scan => sort.is_empty(),
            Self::Ids(_) | Self::Text(_) | Self::Union(_) => false,
        }
    }

    /// Whether it goes through many rows, so that another index might help.
    #[inline]
    pub fn wants_index(&self, sort: &Sort) -> bool {
        match self {
            Self::Scan => true,
            Self::Text(lookup) => !sort.is_empty() && matches!(lookup.otherwise, Self::Scan),
            Self::Ids(_) | Self::Index(_) | Self::Union(_) => false,
        }
    }

    /// The keys of the indexes that it uses.
    pub fn indexes(&self) -> Vec<String> {
        match self {
            Self::Index(lookup) => vec![lookup.index.spec.to_string()],
            Self::Text(lookup) => vec![lookup.spec.to_string()],
            Self::Union(branches) => branches.iter().flat_map(Self::indexes).collect(),
            Self::Scan | Self::Ids(_) => Vec::new(),
        }
    }

    /// How many documents it offers if it is read to the end.
    pub fn candidates(&self, table: &Table) -> usize {
        match self {
            Self::Scan => table.rows.len(),
            Self::Ids(slots) => slots.len(),
            Self::Text(lookup) => {
                let answer = lookup.answer();
                answer.hits.len() + answer.unknown.len()
            }
            Self::Union(branches) => branches.iter().map(|branch| branch.candidates(table)).sum(),
            Self::Index(Lookup { index, ranges, .. }) => {
                let rank = |key: &Key| index.list.rank(index.list.seek_key(key, 0));
                ranges.iter().map(|(low, high)| rank(high).saturating_sub(rank(low))).sum()
            }
        }
    }
}

impl Table {
    pub fn plan(&self, request: Request<'_>) -> Access<'_> {
        if let Some(slots) = self.slots_by_id(request.filter) {
            return Access::Ids(slots);
        }
        if let Some(lookup) = self.sole_equality(request) {
            return Access::Index(lookup);
        }
        let cheapest = self.cheapest(request);
        match self.text_lookup(request) {
            // Reading a few documents is cheaper than finding all that have a common word.
            Some(lookup) if cheapest.candidates(self) >= self.rows.len() / 64 => {
                Access::Text(Box::new(TextLookup { otherwise: cheapest, ..lookup }))
            }
            _ => cheapest,
        }
    }

    /// For the first search that must hold, with an index that has its fields if there is one.
    fn text_lookup(&self, request: Request<'_>) -> Option<TextLookup<'_>> {
        let conjuncts = request.filter.conjuncts();
        let (at, search) = conjuncts.iter().enumerate().find_map(|(at, node)| match node {
            Node::Search(search) if !search.scope.has_positions() => Some((at, search)),
            _ => None,
        })?;
        let indexes = self.indexes.iter().filter_map(|it| Some((&*it.spec, it.text.as_deref()?)));
        let (spec, index) = indexes.max_by_key(|(_, index)| index.covers(search))?;
        let rest = conjuncts[..at].iter().chain(&conjuncts[at + 1..]).cloned();
        Some(TextLookup {
            spec,
            index,
            search: Arc::clone(search),
            rest: rest.fold(Node::ALWAYS, Node::and),
            scoring: match request.sort.searches.as_deref() {
                Some([only]) if *only == **search => Scoring::On,
                _ => Scoring::Off,
            },
            otherwise: Access::Scan,
        })
    }

    /// A filter that is one equality, and an index that has its matches in the order asked for:
    /// no plan can be better, and many queries are no more than this.
    #[inline]
    fn sole_equality(&self, request: Request<'_>) -> Option<Lookup<'_>> {
        let term = request.filter.term()?;
        self.indexes.iter().find_map(|index| {
            let mut key = index.key_for(term)?;
            let backward = direction(&index.spec.columns[1..], &index.spec, request.sort)?;
            let prefix = key.to_key();
            key.step_past();
            let ranges = SmallVec::from_buf([(prefix.clone(), key.to_key())]);
            let walk = Some(Walk { prefix, backward });
            Some(Lookup { index, ranges, walk, narrows: true, is_exact: true })
        })
    }

    fn cheapest(&self, request: Request<'_>) -> Access<'_> {
        let lookups = self.indexes.iter().filter_map(|index| Lookup::new(index, request));
        let mut options: SmallVec<[Access<'_>; 1]> = lookups.map(Access::Index).collect();
        options.extend(request.filter.conjuncts().iter().filter_map(|node| self.union(node)));
        match &options[..] {
            [] => return Access::Scan,
            [Access::Index(Lookup { walk: Some(_), narrows: true, .. })] => {
                return options.remove(0);
            }
            _ => options.insert(0, Access::Scan),
        }
        let counts: SmallVec<[usize; 4]> =
            options.iter().map(|access| access.candidates(self)).collect();
        let matches = counts.iter().copied().min().unwrap_or(0).max(1) as f64;
        let cost = |at: &usize| {
            let (access, count) = (&options[*at], counts[*at] as f64);
            // Following an index jumps about in memory; a scan does not.
            let reading = count * if matches!(access, Access::Scan) { 1.0 } else { 3.0 };
            let total = match access.is_ordered(request.sort) {
                true => reading * (request.want as f64 / matches).min(1.0),
                false => reading + matches * if request.sort.is_empty() { 1.0 } else { 6.0 },
            };
            total as u64
        };
        let best = (0..options.len()).rev().min_by_key(cost).unwrap_or(0);
        options.swap_remove(best)
    }

    #[inline]
    pub(super) fn slots_by_id(&self, filter: &Node) -> Option<SmallVec<[Slot; 2]>> {
        let find = |id| self.rows.slot_of(id);
        // One date or number has several spellings, which are different ids.
        let is_plain = |id: ValueRef<'_>| {
            self.rows.census.wrapped == 0
                && id.as_date_millis().is_none()
                && !id.holds_wrapped_number()
        };
        filter.conjuncts().iter().find_map(|node| {
            if let Node::Id(id) = node {
                return Some(find(id.get()).into_iter().collect());
            }
            // A row with a temporary id may have anything in its id field.
            let term = node.term().filter(|term| {
                term.path.is_key(&self.rows.id_field)
                    && term.collation().is_plain()
                    && self.rows.census.temporary == 0
            })?;
            match term.value() {
                Some(id) => is_plain(id).then(|| find(id).into_iter().collect()),
                None => term
                    .choices()
                    .filter(|ids| ids.clone().all(is_plain))
                    .map(|ids| ids.filter_map(find).collect()),
            }
        })
    }

    fn union(&self, node: &Node) -> Option<Access<'_>> {
        let Node::Any(branches) = node else { return None };
        let plan = |filter| {
            Some(self.plan(Request::all(filter))).filter(|access| !matches!(access, Access::Scan))
        };
        branches.iter().map(plan).collect::<Option<_>>().map(Access::Union)
    }
}

impl<'t> Lookup<'t> {
    #[inline]
    fn new(index: &'t Entries, request: Request<'_>) -> Option<Self> {
        let spec = Some(&*index.spec).filter(|spec| spec.text.is_none())?;
        let mut prefixes: SmallVec<[KeyBuf; 1]> = smallvec![KeyBuf::default()];
        let (mut fixed, mut bounds, mut needs_field) = (0, None, false);
        for column in &spec.columns {
            let terms = request
                .filter
                .terms()
                .filter(|term| *term.path == column.path && *term.collation() == spec.collation);
            let Some(spans) = tightest(terms, index.with_arrays == 0) else { break };
            if prefixes.len() > 1 && prefixes.len() * spans.len() > MAX_PREFIXES {
                break;
            }
            needs_field |= !spans.iter().any(Span::contains_null);
            match (&spans[..], &mut prefixes[..]) {
                ([Span::Range(low, high)], _) => {
                    bounds = Some((low.clone(), high.clone(), column.descending));
                    break;
                }
                ([Span::Point(key)], [prefix]) => prefix.append(key, column.descending),
                _ => {
                    let keys = spans.iter().filter_map(|span| {
                        if let Span::Point(key) = span { Some(key) } else { None }
                    });
                    prefixes = prefixes
                        .iter()
                        .flat_map(|prefix| {
                            keys.clone().map(|key| prefix.joined(key, column.descending))
                        })
                        .collect();
                }
            }
            fixed += 1;
        }
        let overflows =
            index.with_arrays > 0 && index.list.nth(0).is_some_and(|entry| entry.key.is_empty());
        let rest = &spec.columns[fixed..];
        let walk = match &prefixes[..] {
            [prefix] if index.with_arrays == 0 || (rest.is_empty() && !overflows) => {
                direction(rest, spec, request.sort)
                    .map(|backward| Walk { prefix: prefix.to_key(), backward })
            }
            _ => None,
        };
        let narrows = fixed > 0 || bounds.is_some();
        if (spec.sparse && !needs_field) || (!narrows && walk.is_none()) {
            return None;
        }
        let range = |prefix: &KeyBuf| {
            let place = |(part, past): &(Key, bool), descending: bool| {
                let mut key = prefix.joined(part, descending);
                if *past != descending {
                    key.step_past();
                }
                key.to_key()
            };
            match &bounds {
                Some((low, high, false)) => (place(low, false), place(high, false)),
                Some((low, high, true)) => (place(high, true), place(low, true)),
                None => (prefix.to_key(), place(&(Key::EMPTY, true), false)),
            }
        };
        let mut ranges: SmallVec<[_; 1]> = prefixes.iter().map(range).collect();
        if overflows {
            ranges.push((Key::EMPTY, Key::from(&[0][..])));
        }
        Some(Self { index, ranges, walk, narrows, is_exact: false })
    }
}

/// The best of several conditions on one field: the fewest points, or else a range.
#[inline]
fn tightest<'f>(terms: impl Iterator<Item = Term<'f>>, one_value_each: bool) -> Option<Spans> {
    terms.filter_map(Term::spans).reduce(|best, next| match (&best[..], &next[..]) {
        ([a @ Span::Range(..)], [b @ Span::Range(..)]) => {
            a.narrowed(b).filter(|_| one_value_each).map_or(best, |span| smallvec![span])
        }
        ([Span::Range(..)], _) => next,
        (_, [Span::Range(..)]) => best,
        _ => std::cmp::min_by_key(best, next, Spans::len),
    })
}

/// `Some(backward)` if the columns are the sort's keys, all as they are or all reversed.
#[inline]
fn direction(columns: &[SortKey], spec: &IndexSpec, sort: &Sort) -> Option<bool> {
    if sort.custom.is_some()
        || sort.searches.is_some()
        || columns.len() != sort.keys.len()
        || (!columns.is_empty() && sort.collation != spec.collation)
    {
        return None;
    }
    let all = |backward: &bool| {
        columns
            .iter()
            .zip(&sort.keys)
            .all(|(a, b)| a.path == b.path && (a.descending != b.descending) == *backward)
    };
    [false, true].into_iter().find(all)
}

impl IndexSpec {
    /// The index that would serve the request: its equalities, then its sort or else a range.
    pub fn suited_to(request: Request<'_>) -> Option<Self> {
        let usable = request.filter.terms().filter(|term| term.collation().is_plain());
        let (mut points, ranges): (Vec<_>, Vec<_>) = usable
            .filter_map(|term| Some((term.path, term.spans()?)))
            .partition(|(_, spans)| !matches!(spans[..], [Span::Range(..)]));
        points.compact_sort_by_key(|(path, _)| path.to_string());
        let ascending = |(path, _): &(&crate::document::Path, Spans)| SortKey {
            path: (*path).clone(),
            descending: false,
        };
        let mut columns: Vec<_> = points.iter().take(3).map(ascending).collect();
        let sort = request.sort;
        let is_by_fields = !sort.keys.is_empty() && sort.searches.is_none();
        if is_by_fields && sort.collation.is_plain() && request.want < usize::MAX {
            columns.extend(sort.keys.iter().cloned());
        } else {
            columns.extend(ranges.first().map(ascending));
        }
        columns.dedup_by(|a, b| a.path == b.path);
        (!columns.is_empty()).then(|| Self::on(columns))
    }
}
