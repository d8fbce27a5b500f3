//! Runs a plan: tests its candidates, and sorts them if the plan does not.
//!
//! Every search stops early once its meter has run out. Where it gives no `Result`, the caller
//! must check the meter before using what it got.

mod best;
mod outline;
mod rematch;
mod scan;
mod shares;
mod text;

use smallvec::SmallVec;

pub(crate) use self::outline::{Outline, Place};
pub(crate) use self::scan::Fold;

use self::best::Best;
use super::index::Entry;
use super::planner::{Access, Lookup, Request, Walk};
use super::ranked::Ranked;
use super::slab::Slot;
use super::table::Table;
use crate::budget::Meter;
use crate::commit::Row;
use crate::compact_sort::QuickSort;
use crate::document::{Key, KeyBuf};
use crate::error::{Error, Result};
use crate::query::{Batch, Node, Sort};

/// A walk through an index jumps about in memory, on one thread. After this fraction of a table, it
/// has cost as much as a scan.
const STEPS_A_SCAN: usize = 16;
/// So short a walk is never worth giving up.
const FEW_STEPS: usize = 1024;

#[derive(Default)]
pub(crate) struct Selection {
    pub rows: Vec<Ranked>,
    /// See [`Sort::push`].
    pub unsortable: Option<Error>,
}

/// A key and an order key, after which a selection starts.
type After<'k> = Option<(&'k Key, u64)>;

/// Gathers candidates to test them in batches.
struct Sieve<'t, 'a> {
    filter: &'a Node,
    rows: Batch<'t>,
    /// It starts at the number of rows wanted and doubles, so that few are tested in vain.
    /// A closure sees no row in vain: with one, this stays zero.
    size: usize,
    meter: &'a Meter,
    visit: &'a mut dyn FnMut(&'t Row) -> bool,
}

impl<'t> Sieve<'t, '_> {
    /// False once no more are wanted.
    #[inline(always)]
    fn offer(&mut self, row: &'t Row) -> bool {
        self.rows.push(row);
        (self.rows.len() < self.size && !self.rows.is_full()) || self.flush()
    }

    fn flush(&mut self) -> bool {
        let effort = self.meter.effort();
        let wants_more = if let [row] = self.rows[..] {
            !self.filter.matches_within(&row.doc, &effort) || (self.visit)(row)
        } else {
            self.rows.iter().for_each(|row| row.doc.touch());
            self.filter.sift(&mut self.rows, &effort);
            self.rows.iter().all(|row| (self.visit)(row))
        };
        self.rows.clear();
        self.size = self.size.saturating_mul(2);
        wants_more && !self.meter.has_run_out()
    }
}

impl Table {
    /// Offers each match once, until `visit` returns false: in the order asked for if the access
    /// is ordered, starting near `after`, and otherwise in file order.
    #[inline]
    fn each_match<'t>(
        &'t self,
        access: &Access<'t>,
        request: Request<'_>,
        after: After<'_>,
        meter: &Meter,
        visit: &mut dyn FnMut(&'t Row) -> bool,
    ) {
        self.each_match_among(usize::MAX, access, request, after, meter, visit);
    }

    /// As [`each_match`](Self::each_match), but a walk through an index ends after `most` steps.
    /// Gives the number of its steps.
    fn each_match_among<'t>(
        &'t self,
        most: usize,
        access: &Access<'t>,
        Request { filter, want, .. }: Request<'_>,
        after: After<'_>,
        meter: &Meter,
        visit: &mut dyn FnMut(&'t Row) -> bool,
    ) -> usize {
        let mut steps = 0;
        let size = if filter.has_closure() { 0 } else { want };
        let mut sieve = Sieve { filter, rows: Batch::new(), size, meter, visit };
        let mut offer = |slot| self.rows.slab.get(slot).is_none_or(|row| sieve.offer(row));
        match access {
            Access::Scan => {
                self.rows
                    .iter_from(after.map_or(0, |(_, order)| order))
                    .all(|row| sieve.offer(row));
            }
            Access::Index(lookup @ Lookup { walk: Some(walk), .. }) => {
                lookup.walk(walk, after, |entry| {
                    steps += 1;
                    offer(entry.slot) && steps < most
                })
            }
            Access::Ids(slots) if slots.len() < 2 => {
                slots.iter().copied().all(offer);
            }
            _ => {
                let mut slots = SmallVec::new();
                self.gather(access, &mut slots);
                slots.quick_sort();
                slots.dedup();
                slots.into_iter().all(|(_, slot)| offer(slot));
            }
        }
        if !sieve.rows.is_empty() {
            sieve.flush();
        }
        steps
    }

    fn gather(&self, access: &Access<'_>, slots: &mut SmallVec<[(u64, Slot); 8]>) {
        match access {
            Access::Scan => slots.extend(self.rows.slots().map(|(slot, row)| (row.order, slot))),
            Access::Ids(ids) => slots.extend(
                ids.iter().filter_map(|slot| Some((self.rows.slab.get(*slot)?.order, *slot))),
            ),
            Access::Text(lookup) => {
                let answer = lookup.answer();
                let found = answer.hits.iter().map(|hit| hit.slot).chain(answer.unknown);
                slots
                    .extend(found.filter_map(|slot| Some((self.rows.slab.get(slot)?.order, slot))));
            }
            Access::Union(branches) => {
                branches.iter().for_each(|branch| self.gather(branch, slots))
            }
            Access::Index(Lookup { index, ranges, .. }) => {
                for (low, high) in ranges {
                    let entries = index.list.iter_from(index.list.seek_key(low, 0));
                    slots.extend(
                        entries
                            .take_while(|entry| entry.key < *high)
                            .map(|entry| (entry.order, entry.slot)),
                    );
                }
            }
        }
    }

    /// The first `want` matches in file order.
    #[inline]
    pub fn matches(&self, filter: &Node, want: usize) -> SmallVec<[Row; 1]> {
        let request = Request { filter, sort: Sort::none(), want };
        self.matches_within(&self.plan(request), request, &Meter::default()).unwrap_or_default()
    }

    #[inline]
    pub fn matches_within(
        &self,
        access: &Access<'_>,
        request: Request<'_>,
        meter: &Meter,
    ) -> Result<SmallVec<[Row; 1]>> {
        let mut rows = SmallVec::new();
        self.each_match(access, request, None, meter, &mut |row| {
            rows.push(row.clone());
            rows.len() < request.want
        });
        meter.check().map(|()| rows)
    }

    /// How many rows match, up to `request.want`.
    pub fn count(&self, access: &Access<'_>, request: Request<'_>, meter: &Meter) -> usize {
        if request.filter.is_always() || request.want == 0 {
            return self.rows.len().min(request.want);
        }
        if matches!(access, Access::Scan) && request.want >= self.rows.len() {
            return self.count_by_scanning(request.filter, meter);
        }
        if let Access::Text(lookup) = access {
            return self.count_hits(lookup, request.want, meter);
        }
        let mut count = 0;
        self.each_match(access, request, None, meter, &mut |_| {
            count += 1;
            count < request.want
        });
        count
    }

    /// The first `request.want` rows of the result that come after `after`.
    pub fn select(
        &self,
        access: &Access<'_>,
        request: Request<'_>,
        after: After<'_>,
        meter: &Meter,
    ) -> Selection {
        match access {
            _ if request.want == 0 => Selection::default(),
            Access::Text(lookup) => self.select_hits(lookup, request, after, meter),
            Access::Index(lookup @ Lookup { is_exact: true, walk: Some(walk), .. })
                if !walk.backward && request.want <= FEW_STEPS =>
            {
                self.select_entries(lookup, walk, request.want, after)
            }
            _ if request.sort.is_empty() || access.is_ordered(request.sort) => {
                self.select_in_order(access, request, after, meter)
            }
            Access::Scan if !request.has_closure() => {
                self.select_by_scanning(request, after, meter)
            }
            _ => self.select_by_sorting(access, request, after, meter),
        }
    }

    /// For an index whose entries are the matches and hold their sort keys, so that no document
    /// needs reading.
    fn select_entries(
        &self,
        lookup: &Lookup<'_>,
        walk: &Walk,
        want: usize,
        after: After<'_>,
    ) -> Selection {
        let mut entries = SmallVec::<[&Entry; 64]>::new();
        lookup.walk(walk, after, |entry| {
            entries.push(entry);
            entries.len() < want
        });
        // In a loop that does nothing else, the waits for memory overlap.
        let row_of = |entry: &Entry| self.rows.slab.get(entry.slot);
        for entry in &entries {
            std::hint::black_box(row_of(entry).is_some());
        }
        entries.iter().filter_map(|entry| row_of(entry)).for_each(|row| row.doc.touch_count());
        let mut rows = Vec::with_capacity(entries.len());
        for entry in entries {
            if let Some(Row { order, doc }) = row_of(entry).cloned() {
                rows.push(Ranked { key: entry.key[walk.prefix.len()..].into(), order, doc });
            }
        }
        Selection { rows, unsortable: None }
    }

    /// For an access whose matches come as they are wanted.
    #[inline]
    fn select_in_order(
        &self,
        access: &Access<'_>,
        request: Request<'_>,
        after: After<'_>,
        meter: &Meter,
    ) -> Selection {
        let Request { sort, want, .. } = request;
        let mut selection = Selection::default();
        let (rows, mut key) = (&mut selection.rows, KeyBuf::default());
        rows.reserve(if want <= 256 { want } else { 0 });
        let start = after.filter(|_| access.is_ordered(sort));
        let patience = match sort.is_empty() || request.has_closure() || want > self.rows.len() / 64
        {
            true => usize::MAX,
            false => FEW_STEPS.max(self.rows.len() / STEPS_A_SCAN),
        };
        let walked = self.each_match_among(patience, access, request, start, meter, &mut |row| {
            key.truncate(0);
            if let Err(error) = sort.push(&row.doc, &mut key) {
                selection.unsortable.get_or_insert(error);
            }
            let key = key.to_key();
            if after.is_none_or(|after| (&key, row.order) > after) {
                rows.push(Ranked { key, order: row.order, doc: row.doc.clone() });
            }
            rows.len() < want
        });
        if walked == patience && selection.rows.len() < want {
            return self.select_by_scanning(request, after, meter);
        }
        selection
    }

    fn select_by_sorting(
        &self,
        access: &Access<'_>,
        request: Request<'_>,
        after: After<'_>,
        meter: &Meter,
    ) -> Selection {
        let mut best = Best::new(request.sort, request.want, after);
        self.each_match(access, request, None, meter, &mut |row| {
            if !best.rules_out(row) {
                best.offer(row);
            }
            true
        });
        best.sorted(meter).into()
    }
}

impl<'t> Lookup<'t> {
    #[inline]
    fn walk(&self, walk: &Walk, after: After<'_>, mut visit: impl FnMut(&'t Entry) -> bool) {
        let (list, (low, high)) = (&self.index.list, &self.ranges[0]);
        let resume = after.map(|(key, order)| {
            let mut prefix = KeyBuf::default();
            prefix.extend(&walk.prefix);
            (prefix.joined(key, walk.backward).to_key(), order)
        });
        let is_done = |entry: &Entry| {
            resume.as_ref().is_some_and(|(key, order)| (&entry.key, entry.order) <= (key, *order))
        };
        if !walk.backward {
            let start = match &resume {
                Some(_) => list.seek(|entry| entry.key < *low || is_done(entry)),
                None => list.seek_key(low, 0),
            };
            list.iter_from(start).take_while(|entry| entry.key < *high).all(visit);
            return;
        }
        // Keys go backward, but the rows of one key still go forward.
        let mut end = list.seek(|entry| {
            entry.key < *high && resume.as_ref().is_none_or(|(key, _)| entry.key <= *key)
        });
        while let Some(last) = list.previous(end) {
            let Some(key) = list.get(last).map(|entry| &entry.key).filter(|key| *key >= low) else {
                return;
            };
            let tied = list
                .previous(last)
                .and_then(|at| list.get(at))
                .is_some_and(|entry| entry.key == *key);
            end = if tied { list.seek_key(key, 0) } else { last };
            let resumed = resume.as_ref().is_some_and(|(resumed, _)| resumed == key);
            let start = if resumed { list.seek(is_done) } else { end };
            if !list.iter_from(start).take_while(|entry| entry.key == *key).all(&mut visit) {
                return;
            }
        }
    }
}
