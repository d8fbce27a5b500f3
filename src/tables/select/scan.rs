//! Going through a whole table page by page, on two threads if it is large.
//!
//! Pages are not in file order, so what is made of them must not depend on the order of the rows.

use std::borrow::Cow;
use std::ops::Range;

use super::best::{Best, Sorted};
use super::shares::{Shares, is_worth_a_thread};
use super::{After, Selection};
use crate::budget::Meter;
use crate::commit::Row;
use crate::query::{Batch, Node};
use crate::runtime::on_two_threads;
use crate::tables::planner::{Access, Request};
use crate::tables::table::Table;

const PAGES_A_SHARE: usize = 16;
/// Up to this size, in bytes, the processor fetches documents ahead well enough by itself.
const SMALL_DOCUMENT: usize = 128;

/// One thread's part in a scan.
pub(super) struct Scanner<'t, 'a> {
    table: &'t Table,
    /// Each thread has its own, since a regex's scratch space and a path's memo are slow to share.
    filter: Cow<'a, Node>,
    shares: &'a Shares,
    pages: Range<usize>,
    meter: &'a Meter,
}

impl<'t> Scanner<'t, '_> {
    /// Puts the next page's rows in `rows`, and gives its number. It stops if the meter runs out.
    #[inline]
    pub fn next_page(&mut self, rows: &mut Batch<'t>) -> Option<usize> {
        if self.pages.is_empty() {
            self.pages = self.shares.take()?;
        }
        let page = self.pages.next().filter(|_| !self.meter.has_run_out())?;
        rows.clear();
        let stored = &self.table.rows;
        for row in stored.slab.cells_of(page).flatten() {
            rows.push(row);
        }
        if stored.census.bytes / SMALL_DOCUMENT > stored.len() {
            rows.iter().for_each(|row| row.doc.touch_widely());
        }
        Some(page)
    }

    pub fn keep_matches(&self, rows: &mut Batch<'t>) {
        self.filter.sift(rows, &self.meter.effort());
    }
}

impl Table {
    pub(super) fn shares(&self) -> Shares {
        Shares::new(self.rows.slab.pages(), PAGES_A_SHARE)
    }

    /// A filter with a closure is promised the caller's thread.
    pub(super) fn scan<'t, R: Send>(
        &'t self,
        filter: &Node,
        shares: &Shares,
        meter: &Meter,
        work: impl Fn(Scanner<'t, '_>) -> R + Sync,
        merge: impl FnOnce(R, R) -> R,
    ) -> R {
        let scanner = |filter| Scanner { table: self, filter, shares, pages: 0..0, meter };
        if is_worth_a_thread(self.rows.len()) && !filter.has_closure() {
            return on_two_threads(|| work(scanner(Cow::Owned(filter.clone()))), merge);
        }
        work(scanner(Cow::Borrowed(filter)))
    }

    pub(super) fn count_by_scanning(&self, filter: &Node, meter: &Meter) -> usize {
        let count = |mut scanner: Scanner<'_, '_>| {
            let (mut rows, mut count) = (Batch::new(), 0);
            while scanner.next_page(&mut rows).is_some() {
                scanner.keep_matches(&mut rows);
                count += rows.len();
            }
            count
        };
        self.scan(filter, &self.shares(), meter, count, |ours, theirs| ours + theirs)
    }

    /// As [`select`](Self::select), for a request without closures.
    pub(super) fn select_by_scanning(
        &self,
        request: Request<'_>,
        after: After<'_>,
        meter: &Meter,
    ) -> Selection {
        // Many fields rise or fall with the file. Taken in order, each row might then beat the last.
        let is_choosy = request.want < self.rows.len() / 4;
        let shares = if is_choosy { self.shares().scattered() } else { self.shares() };
        let select = |mut scanner: Scanner<'_, '_>| {
            let sort = request.sort.clone();
            let (mut rows, mut best) = (Batch::new(), Best::new(&sort, request.want, after));
            while scanner.next_page(&mut rows).is_some() {
                // Comparing with the bar is cheaper than most filters, and stops more rows.
                best.sift(&mut rows);
                scanner.keep_matches(&mut rows);
                rows.iter().for_each(|row| best.offer(row));
            }
            best.sorted(meter)
        };
        self.scan(request.filter, &shares, meter, select, Sorted::merged).into()
    }

    /// Has each match taken in by some fold that `start` made, and gives them all merged.
    pub fn fold<'t, F: Fold<'t>>(
        &'t self,
        access: &Access<'t>,
        filter: &Node,
        meter: &Meter,
        start: impl Fn() -> F + Sync,
    ) -> F {
        if !matches!(access, Access::Scan) || filter.has_closure() {
            let (mut fold, request) = (start(), Request::all(filter));
            self.each_match(access, request, None, meter, &mut |row| {
                fold.add(row);
                true
            });
            return fold;
        }
        let fold = |mut scanner: Scanner<'t, '_>| {
            let (mut rows, mut fold) = (Batch::new(), start());
            while scanner.next_page(&mut rows).is_some() {
                scanner.keep_matches(&mut rows);
                rows.iter().for_each(|row| fold.add(row));
            }
            fold
        };
        self.scan(filter, &self.shares(), meter, fold, F::merged)
    }
}

/// A summary of rows that come in any order, and may be split between two summaries.
pub(crate) trait Fold<'t>: Send {
    fn add(&mut self, row: &'t Row);
    fn merged(self, other: Self) -> Self;
}
