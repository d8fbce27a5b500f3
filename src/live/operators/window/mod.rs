//! The visible slice of a sorted result.
//!
//! Invariant: `rows` is every input row from the stretch's start up to `boundary`, in order, and
//! between commits it covers the frame. Only a window that its table can refill leaves rows out.

mod filling;

use std::ops::Range;

use self::filling::{Occasion, Supply};
use crate::live::delta::{Delta, Net};
use crate::plan::{Frame, Plan, Run};
use crate::tables::{Outline, Place, Position, Ranked, SortedList, Table};

#[derive(Default)]
pub(in crate::live) struct Window {
    rows: SortedList<Ranked>,
    boundary: Option<Place>,
    supply: Supply,
    /// Without it, the stretch starts at the first row.
    outlined: Option<Box<Outlined>>,
    /// Whether a row has come that would fail a new query, though this one goes on.
    met_unsortable: bool,
    net: Net,
}

struct Outlined {
    outline: Outline,
    /// The stretch begins after this place, with so many rows before it.
    start: Option<Place>,
    skipped: usize,
}

#[inline]
fn is_past(row: &Ranked, (key, order): &Place) -> bool {
    row.key.preceded_by(row.order)(key, *order)
}

/// The ranks of `these` that are not among `those`.
fn without(these: &Range<usize>, those: &Range<usize>) -> [Range<usize>; 2] {
    [these.start..these.end.min(those.start), these.start.max(those.end)..these.end]
}

impl Window {
    #[inline]
    fn skipped(&self) -> usize {
        self.outlined.as_ref().map_or(0, |outlined| outlined.skipped)
    }

    #[inline]
    fn covers(&self, frame: &Frame) -> bool {
        self.skipped() <= frame.skip
            && (self.boundary.is_none() || self.skipped() + self.rows.len() >= frame.end)
    }

    /// Where in the stretch a frame is that it covers.
    #[inline]
    fn ranks(&self, frame: &Frame) -> Range<usize> {
        frame.skip - self.skipped()..frame.end - self.skipped()
    }

    pub fn visible(&self, frame: &Frame) -> impl Iterator<Item = &Ranked> {
        rows_at(&self.rows, self.ranks(frame))
    }

    pub fn visible_count(&self, frame: &Frame) -> usize {
        let ranks = self.ranks(frame);
        self.rows.len().min(ranks.end).saturating_sub(ranks.start)
    }

    /// Every row, if its frame has no bounds.
    pub fn held(&self) -> &SortedList<Ranked> {
        &self.rows
    }

    /// Whether no other row lies between a row's old place and its present one.
    pub fn kept_its_rank(&self, before: &Ranked, after: &Ranked) -> bool {
        let rank = |row: &Ranked| self.rows.rank(self.rows.seek_row(row));
        rank(before) == rank(after) + usize::from(after.compare(before).is_lt())
    }

    /// False if getting there takes a scan, which a new view makes without holding up writers.
    pub fn should_slide_to(&self, frame: &Frame) -> bool {
        let needs_scan = matches!(self.supply, Supply::Scan { .. })
            && self.outlined.is_none()
            && !self.covers(frame);
        !needs_scan || self.met_unsortable
    }
}

fn rows_at(rows: &SortedList<Ranked>, ranks: Range<usize>) -> impl Iterator<Item = &Ranked> {
    rows.iter_from(rows.position(ranks.start)).take(ranks.len())
}

/// `shown` is the ranks in the stretch whose rows the reader has, or will get by `net`.
impl Window {
    pub fn apply(
        &mut self,
        frame: &Frame,
        deltas: &mut Vec<Delta>,
        plan: &Plan,
        run: &mut Run<'_>,
    ) {
        let shown = self.ranks(frame);
        let mut unsortable = None;
        // All go before any comes, because a row may take over the order key of another.
        for delta in deltas.iter_mut() {
            for row in [&mut delta.before, &mut delta.after].into_iter().flatten() {
                frame.rank(row, &mut unsortable, run.meter);
            }
            if let Some(outlined) = &mut self.outlined {
                outlined.count(delta, run.state.table(&plan.collection));
            }
            if let Some(boundary) = &self.boundary {
                delta.before.take_if(|row| is_past(row, boundary));
                delta.after.take_if(|row| is_past(row, boundary));
            }
            let Some(before) = delta.before.take() else { continue };
            // Only a closure that changes its mind can name a row that is not there.
            let Some(at) = self.rows.find_row(&before) else { continue };
            match delta.after.take_if(|after| after.has_place_of(&before)) {
                Some(after) => self.replace(&shown, at, after),
                None => self.remove(&shown, at),
            }
        }
        self.met_unsortable |= unsortable.is_some();
        for row in deltas.drain(..).filter_map(|delta| delta.after) {
            self.insert(&shown, row);
        }
        self.cover(&shown, frame, deltas, plan, run);
    }

    /// Moves from the frame `old` to `new`, which has the same sort.
    pub fn slide(
        &mut self,
        old: &Frame,
        new: &Frame,
        deltas: &mut Vec<Delta>,
        plan: &Plan,
        run: &mut Run<'_>,
    ) {
        self.cover(&self.ranks(old), new, deltas, plan, run);
    }

    /// Has the stretch cover the frame, and gives the changes of what is visible.
    fn cover(
        &mut self,
        shown: &Range<usize>,
        frame: &Frame,
        deltas: &mut Vec<Delta>,
        plan: &Plan,
        run: &mut Run<'_>,
    ) {
        if self.covers(frame) {
            self.shift(shown, &self.ranks(frame));
            self.trim(frame);
        } else if let Some(rows) = self.walk_on(frame, plan, run) {
            rows.into_iter().for_each(|row| self.insert(shown, row));
            self.shift(shown, &self.ranks(frame));
        } else {
            self.shift(shown, &(0..0));
            self.load(frame, Occasion::Refill, plan, run);
            self.shift(&(0..0), &self.ranks(frame));
        }
        self.net.drain_into(deltas);
        // A row may have been pushed out and pulled in again.
        deltas.retain(|delta| match (&delta.before, &delta.after) {
            (Some(before), Some(after)) => !before.doc.is(&after.doc) || delta.moves(),
            _ => true,
        });
    }

    fn shift(&mut self, shown: &Range<usize>, next: &Range<usize>) {
        if shown == next {
            return;
        }
        for ranks in without(shown, next) {
            rows_at(&self.rows, ranks).for_each(|row| self.net.leave(row.clone()));
        }
        for ranks in without(next, shown) {
            rows_at(&self.rows, ranks).for_each(|row| self.net.enter(row.clone()));
        }
    }

    /// A window on everything need not count.
    #[inline]
    fn rank(&self, shown: &Range<usize>, at: Position) -> usize {
        if *shown == (0..usize::MAX) { 0 } else { self.rows.rank(at) }
    }

    fn replace(&mut self, shown: &Range<usize>, at: Position, row: Ranked) {
        let is_visible = shown.contains(&self.rank(shown, at));
        let after = is_visible.then(|| row.clone());
        let before = self.rows.replace(at, row);
        if is_visible {
            self.net.push(Delta { before: Some(before), after });
        }
    }

    fn remove(&mut self, shown: &Range<usize>, at: Position) {
        let rank = self.rank(shown, at);
        let row = self.rows.remove(at);
        if rank < shown.end && !shown.is_empty() {
            let leaving = if rank < shown.start {
                self.rows.nth(shown.start - 1).cloned()
            } else {
                Some(row)
            };
            if let Some(row) = leaving {
                self.net.leave(row);
            }
            if let Some(row) = self.rows.nth(shown.end - 1) {
                self.net.enter(row.clone());
            }
        }
    }

    fn insert(&mut self, shown: &Range<usize>, row: Ranked) {
        let at = self.rows.seek_row(&row);
        let rank = self.rank(shown, at);
        if rank < shown.end && !shown.is_empty() {
            if let Some(row) = self.rows.nth(shown.end - 1) {
                self.net.leave(row.clone());
            }
            let entering =
                if rank < shown.start { self.rows.nth(shown.start - 1) } else { Some(&row) };
            if let Some(row) = entering {
                self.net.enter(row.clone());
            }
        }
        self.rows.insert(at, row);
    }
}

impl Outlined {
    /// Takes note of the change, and takes out of it what lies before the stretch.
    fn count(&mut self, delta: &mut Delta, table: &Table) {
        if let Some(row) = &delta.before {
            self.outline.leave(row);
        }
        if let Some(row) = &delta.after {
            self.outline.enter(row, table);
        }
        let Some(start) = &self.start else { return };
        self.skipped -= usize::from(delta.before.take_if(|row| !is_past(row, start)).is_some());
        self.skipped += usize::from(delta.after.take_if(|row| !is_past(row, start)).is_some());
    }
}
