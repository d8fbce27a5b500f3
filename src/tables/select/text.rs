//! Runs a search that a text index answers. Its hits need no test but the rest of the filter.

use super::{After, Selection, Sieve};
use crate::budget::Meter;
use crate::commit::Row;
use crate::document::{Key, KeyBuf};
use crate::query::Batch;
use crate::tables::planner::{Access, Lookup, Request, TextLookup};
use crate::tables::ranked::Ranked;
use crate::tables::table::Table;
use crate::tables::text::{Answer, Hit};

/// The first rows of an order, out of rows that come in any.
struct Best<'a> {
    want: usize,
    after: After<'a>,
    selection: Selection,
    /// Once enough rows are at hand, those behind the last of them need not be kept.
    cutoff: Option<(Key, u64)>,
}

impl Best<'_> {
    /// Gives the last of the rows that are wanted, each time that is worked out anew.
    #[inline]
    fn offer(&mut self, key: Key, row: &Row) -> Option<&Ranked> {
        if self.cutoff.as_ref().is_some_and(|(last, order)| (&key, row.order) > (last, *order))
            || self.after.is_some_and(|after| (&key, row.order) <= after)
        {
            return None;
        }
        let rows = &mut self.selection.rows;
        rows.push(Ranked { key, order: row.order, doc: row.doc.clone() });
        if rows.len() < self.want.saturating_mul(2).max(256) {
            return None;
        }
        rows.select_nth_unstable_by(self.want - 1, Ranked::compare);
        rows.truncate(self.want);
        self.cutoff = rows.last().map(|last| (last.key.clone(), last.order));
        rows.last()
    }

    fn is_full(&self) -> bool {
        self.selection.rows.len() >= self.want
    }

    fn finish(mut self) -> Selection {
        self.selection.rows.sort_unstable_by(Ranked::compare);
        self.selection.rows.truncate(self.want);
        self.selection
    }
}

impl Table {
    /// Every row that matches the search, in no order.
    pub(super) fn hits(&self, lookup: &TextLookup<'_>, meter: &Meter) -> Vec<Hit> {
        let Answer { mut hits, unknown } = lookup.answer();
        let effort = meter.effort();
        for slot in unknown.into_iter().take_while(|_| !effort.is_over()) {
            let Some(root) = self.rows.slab.get(slot).map(|row| row.doc.root()) else { continue };
            if lookup.search.matches(root, &effort) {
                let score = if lookup.is_ranked { lookup.search.score(root) } else { 0 };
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
        let best =
            || Best { want: request.want, after, selection: Selection::default(), cutoff: None };
        if let Access::Index(ordered) = &lookup.otherwise
            && let Some(selection) = self.walk_to_hits(ordered, &hits, request, best(), meter)
        {
            return selection;
        }
        // Most fields grow with the file. The sooner the best rows come, the fewer are kept.
        if request.sort.keys.first().is_some_and(|key| key.descending) {
            hits.reverse();
        }
        self.sort_hits(lookup, &hits, request, best(), meter)
    }

    /// Follows an index in the sort's order. It gives up once sorting the hits looks cheaper.
    fn walk_to_hits(
        &self,
        ordered: &Lookup<'_>,
        hits: &[Hit],
        request: Request<'_>,
        mut best: Best<'_>,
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
        let after = best.after;
        let visit = &mut |row: &Row| {
            let mut key = KeyBuf::default();
            // An index that gives an order has no arrays, which alone make a row unsortable.
            let _ = request.sort.push(&row.doc, &mut key);
            best.offer(key.to_key(), row);
            !best.is_full()
        };
        let mut sieve = Sieve { filter: request.filter, rows: Batch::new(), size: 0, meter, visit };
        ordered.walk(walk, after, |entry| {
            steps_left -= 1;
            let row = self.rows.slab.get(entry.slot);
            let row = row.filter(|_| is_hit.get(entry.slot as usize) == Some(&true));
            row.is_none_or(|row| sieve.offer(row)) && steps_left > 0
        });
        (best.is_full() || steps_left > 0).then(|| best.finish())
    }

    fn sort_hits(
        &self,
        lookup: &TextLookup<'_>,
        hits: &[Hit],
        Request { filter, sort, .. }: Request<'_>,
        mut best: Best<'_>,
        meter: &Meter,
    ) -> Selection {
        let best_come_first = lookup.is_ranked && sort.puts_most_relevant_first();
        let mut lowest_score = 0;
        let (effort, mut key) = (meter.effort(), KeyBuf::default());
        let mut batch = Vec::new();
        for hits in hits.chunks(64).take_while(|_| !meter.has_run_out()) {
            batch.clear();
            for hit in hits.iter().filter(|hit| hit.score >= lowest_score) {
                batch.extend(self.rows.slab.get(hit.slot).map(|row| (row, hit.score)));
            }
            batch.iter().for_each(|(row, _)| row.doc.touch());
            for &(row, score) in &batch {
                if !filter.is_always() && !filter.matches_within(&row.doc, &effort) {
                    continue;
                }
                key.truncate(0);
                let pushed = match lookup.is_ranked {
                    true => sort.push_scored(&row.doc, score, &mut key),
                    false => sort.push(&row.doc, &mut key),
                };
                if let Err(error) = pushed {
                    best.selection.unsortable.get_or_insert(error);
                }
                if let Some(last) = best.offer(key.to_key(), row).filter(|_| best_come_first) {
                    lowest_score = lookup.search.score(last.doc.root());
                }
            }
        }
        best.finish()
    }
}
