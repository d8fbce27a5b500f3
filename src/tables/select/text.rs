//! Runs a search that a text index answers. Its hits need no test but the rest of the filter.

use arrayvec::ArrayVec;

use super::best::{Best, Sorted};
use super::shares::{Shares, is_worth_a_thread};
use super::{After, Selection, Sieve};
use crate::budget::Meter;
use crate::commit::Row;
use crate::document::Document;
use crate::query::{Batch, Sort};
use crate::runtime::on_two_threads;
use crate::tables::planner::{Access, Lookup, Request, TextLookup};
use crate::tables::table::Table;
use crate::tables::text::{Answer, Hit, Scoring};

/// Few enough for their documents to stay in the cache between two passes.
const HITS_A_SHARE: usize = 128;

/// The score that a row needs to come before `last`. It spares most hits a look at their rows.
fn least_score(last: &Document, sort: &Sort, lookup: &TextLookup<'_>) -> u32 {
    match &sort.keys[..] {
        // Two further keys may lie in different arrays, which is an error wherever the row stands.
        [first] | [first, _]
            if first.is_relevance() && first.descending && lookup.scoring == Scoring::On =>
        {
            lookup.search.score(last.root())
        }
        _ => 0,
    }
}

impl Table {
    /// Every row that matches the search, in no order.
    fn hits(&self, lookup: &TextLookup<'_>, meter: &Meter) -> Vec<Hit> {
        let Answer { mut hits, unknown } = lookup.answer();
        let effort = meter.effort();
        for slot in unknown.into_iter().take_while(|_| !effort.is_over()) {
            let Some(root) = self.rows.slab.get(slot).map(|row| row.doc.root()) else { continue };
            if lookup.search.matches(root, &effort) {
                let score = match lookup.scoring {
                    Scoring::On => lookup.search.score(root),
                    Scoring::Off => 0,
                };
                hits.push(Hit { slot, score });
            }
        }
        hits
    }

    pub(super) fn count_hits(&self, lookup: &TextLookup<'_>, want: usize, meter: &Meter) -> usize {
        let hits = self.hits(lookup, meter);
        if lookup.rest.is_always() {
            return hits.len().min(want);
        }
        let effort = meter.effort();
        let rows = hits.iter().filter_map(|hit| self.rows.slab.get(hit.slot));
        let rows = rows.take_while(|_| !effort.is_over());
        rows.filter(|row| lookup.rest.matches_within(&row.doc, &effort)).take(want).count()
    }

    /// As [`select`](Self::select), for a request that wants some rows.
    pub(super) fn select_hits(
        &self,
        lookup: &TextLookup<'_>,
        request: Request<'_>,
        after: After<'_>,
        meter: &Meter,
    ) -> Selection {
        let mut hits = self.hits(lookup, meter);
        let request = Request { filter: &lookup.rest, ..request };
        if let Access::Index(ordered) = &lookup.otherwise
            && let Some(selection) = self.walk_to_hits(ordered, &hits, request, after, meter)
        {
            return selection;
        }
        // Most fields grow with the file. The sooner the best rows come, the fewer are kept.
        if request.sort.keys.first().is_some_and(|key| key.descending) {
            hits.reverse();
        }
        let shares = Shares::new(hits.len(), HITS_A_SHARE);
        let sort = || {
            let mut best = Best::new(request.sort, request.want, after);
            let mut least = 0;
            while let Some(share) = shares.take().filter(|_| !meter.has_run_out()) {
                self.offer_hits(lookup, &hits[share], request.sort, &mut best, &mut least, meter);
            }
            best.sorted(meter)
        };
        // A closure is promised the caller's thread.
        if is_worth_a_thread(hits.len()) && !request.has_closure() {
            return on_two_threads(sort, Sorted::merged).into();
        }
        sort().into()
    }

    /// Follows an index in the sort's order. It gives up once sorting the hits looks cheaper.
    fn walk_to_hits(
        &self,
        ordered: &Lookup<'_>,
        hits: &[Hit],
        request: Request<'_>,
        after: After<'_>,
        meter: &Meter,
    ) -> Option<Selection> {
        let walk = ordered.walk.as_ref()?;
        let mut steps_left = hits.len() / 8;
        if steps_left < request.want {
            return None;
        }
        let mut is_hit = vec![false; hits.iter().map(|hit| hit.slot as usize).max()? + 1];
        for hit in hits {
            is_hit[hit.slot as usize] = true;
        }
        let mut best = Best::new(request.sort, request.want, after);
        let visit = &mut |row: &Row| {
            best.offer(row);
            !best.is_full()
        };
        let mut sieve = Sieve { filter: request.filter, rows: Batch::new(), size: 0, meter, visit };
        ordered.walk(walk, after, |entry| {
            steps_left -= 1;
            let row = self.rows.slab.get(entry.slot);
            let row = row.filter(|_| is_hit.get(entry.slot as usize) == Some(&true));
            row.is_none_or(|row| sieve.offer(row)) && steps_left > 0
        });
        (best.is_full() || steps_left > 0).then(|| best.sorted(meter).into())
    }

    fn offer_hits(
        &self,
        lookup: &TextLookup<'_>,
        hits: &[Hit],
        sort: &Sort,
        best: &mut Best<'_>,
        least: &mut u32,
        meter: &Meter,
    ) {
        let mut batch = ArrayVec::<(&Row, u32), HITS_A_SHARE>::new();
        for hit in hits {
            if hit.score >= *least
                && let Some(row) = self.rows.slab.get(hit.slot)
            {
                batch.push((row, hit.score));
            }
        }
        batch.iter().for_each(|(row, _)| row.doc.touch());
        let effort = meter.effort();
        for &(row, score) in &batch {
            if best.rules_out(row) || !lookup.rest.matches_within(&row.doc, &effort) {
                continue;
            }
            let last = best.offer_with(row, |key| match lookup.scoring {
                Scoring::On => sort.push_scored(&row.doc, score, key),
                Scoring::Off => sort.push(&row.doc, key),
            });
            if let Some(last) = last {
                *least = least_score(&last.doc, sort, lookup);
            }
        }
    }
}
