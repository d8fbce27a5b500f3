//! Bringing a filter's matches up to date with a later version of the table.

use foldhash::HashSet;
use smallvec::SmallVec;

use crate::budget::Meter;
use crate::commit::Row;
use crate::document::{Document, ValueRef};
use crate::error::Result;
use crate::query::Reads;
use crate::tables::{Request, Rows, Table};

impl Table {
    /// How many rows were added, changed, moved or removed since `old`.
    pub fn rows_changed_since(&self, old: &Rows) -> usize {
        let mut count = 0;
        old.slab.each_difference(&self.rows.slab, |_, _, _| count += 1);
        count
    }

    /// What [`matches_within`](Self::matches_within) would give now, given what it `found` in
    /// `old`. Only rows that changed are tested, so the filter must depend on the document alone.
    pub fn rematch(
        &self,
        old: &Rows,
        mut found: SmallVec<[Row; 1]>,
        request: Request<'_>,
        meter: &Meter,
    ) -> Result<SmallVec<[Row; 1]>> {
        if self.rows.is(old) {
            return Ok(found);
        }
        // A search that had enough did not look past its last match.
        let last = found.last().filter(|_| found.len() == request.want);
        let searched_to = last.map_or(u64::MAX, |last| last.order);
        let mut reads = Reads::NOTHING;
        request.filter.add_reads(&mut reads);

        let mut outdated = HashSet::default();
        let mut arrived = Vec::new();
        old.slab.each_difference(&self.rows.slab, |_, before, after| {
            outdated.extend(before.map(|row| row.order));
            let Some(after) = after.filter(|row| row.order <= searched_to) else { return };
            let is_match = match before.filter(|row| row.order <= searched_to) {
                Some(before) if reads_the_same(&reads, &before.doc, &after.doc) => {
                    found.binary_search_by_key(&before.order, |row| row.order).is_ok()
                }
                _ => {
                    !meter.has_run_out()
                        && request.filter.matches_within(&after.doc, &meter.effort())
                }
            };
            if is_match {
                arrived.push(after.clone());
            }
        });
        meter.check()?;

        found.retain(|row| !outdated.contains(&row.order));
        found.extend(arrived);
        if searched_to < u64::MAX && found.len() < request.want {
            return self.matches_within(&self.plan(request), request, meter);
        }
        found.sort_by_key(|row| row.order);
        found.truncate(request.want);
        Ok(found)
    }
}

fn reads_the_same(reads: &Reads, before: &Document, after: &Document) -> bool {
    let Reads::Fields(fields) = reads else { return false };
    let is_same = |field: &str| {
        before.root().field(field).map(ValueRef::bytes)
            == after.root().field(field).map(ValueRef::bytes)
    };
    before.id_value() == after.id_value() && fields.iter().all(|field| is_same(field))
}
