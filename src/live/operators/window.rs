//! The visible slice of a sorted result.
//!
//! Invariant: `rows` is every input row from the stretch's start up to `boundary`, in order, and
//! between commits it covers the frame. Only a window that its table can refill leaves rows out.

use std::ops::Range;

use crate::live::delta::{Delta, Net};
use crate::plan::{Frame, Plan, Run};
use crate::tables::{Access, Outline, Place, Position, Ranked, Request, SortedList, Table};

/// So many rows are quicker to select again, or to hold from the first on, than to outline.
const FEW: usize = 1024;
/// The least slack where more rows cost a scan.
const SCAN_SLACK: usize = 64;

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

/// Where rows beyond the stretch come from.
#[derive(Clone, Copy, Default)]
enum Supply {
    /// There are none: it holds them all.
    #[default]
    Nowhere,
    /// An index has them in order or answers a search, so a few more cost little.
    Walk,
    Scan {
        slack: usize,
    },
}

struct Outlined {
    outline: Outline,
    /// The stretch begins after this place, with so many rows before it.
    start: Option<Place>,
    skipped: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    First,
    Refill,
}

/// How many rows are held beyond the frame, so that not every departure needs a walk.
fn walk_slack(frame: &Frame) -> usize {
    4 + (frame.end - frame.skip) / 8
}

/// From so many rows on, going through them by an index costs about as much as a scan.
fn many(table: &Table) -> usize {
    FEW.max(table.rows.len() / 64)
}

impl Supply {
    fn of(frame: &Frame, request: Request<'_>, access: &Access<'_>) -> Self {
        let is_walk = match access {
            Access::Scan => frame.sort.is_empty() && request.filter.is_always(),
            Access::Text(_) => true,
            _ => access.is_ordered(&frame.sort),
        };
        if frame.end == usize::MAX {
            Self::Nowhere
        } else if is_walk {
            Self::Walk
        } else if request.has_closure() {
            // There is no telling what a closure costs, so it is not run over the table again.
            Self::Nowhere
        } else {
            // With the skip, a reader who scrolls gets twice as far with each scan.
            Self::Scan { slack: SCAN_SLACK + walk_slack(frame) + frame.skip.min(FEW) }
        }
    }
}

#[inline]
fn is_past(row: &Ranked, (key, order): &Place) -> bool {
    row.key.preceded_by(row.order)(key, *order)
}

/// The ranks of `these` that are not among `those`.
fn without(these: &Range<usize>, those: &Range<usize>) -> [Range<usize>; 2] {
    [these.start..these.end.min(those.start), these.start.max(those.end)..these.end]
}

/// Filling it.
impl Window {
    /// A window on rows that earlier steps made.
    pub fn holding(frame: &Frame, rows: Vec<Ranked>, run: &mut Run<'_>) -> Self {
        Self { rows: frame.sorted(rows, &mut run.unsortable, run.meter).into(), ..Self::default() }
    }

    /// A window straight on the plan's table.
    pub fn over_table(frame: &Frame, plan: &Plan, run: &mut Run<'_>) -> Self {
        let mut window = Self::default();
        window.load(frame, Occasion::First, plan, run);
        window
    }

    /// Replaces the stretch by one around the frame.
    fn load(&mut self, frame: &Frame, occasion: Occasion, plan: &Plan, run: &mut Run<'_>) {
        if self.outlined.is_some() && frame.end < usize::MAX {
            return self.load_by_outline(frame, plan, run);
        }
        let table = run.state.table(&plan.collection);
        let request = plan.request();
        let mut access = table.plan(request);
        self.supply = Supply::of(frame, request, &access);
        let outgrew_scan = occasion == Occasion::Refill || frame.skip > FEW;
        let slack = match &mut self.supply {
            Supply::Nowhere => {
                access = table.plan(Request { want: usize::MAX, ..request });
                usize::MAX
            }
            Supply::Walk if is_too_far_to_walk(frame, request, &access, table) => {
                return self.load_by_outline(frame, plan, run);
            }
            // The slack waits for the first refill, which many windows never need.
            Supply::Walk => 1,
            Supply::Scan { slack } if outgrew_scan => {
                let candidates = access.candidates(table);
                if candidates > many(table) {
                    return self.load_by_outline(frame, plan, run);
                }
                *slack += candidates / 16;
                *slack
            }
            Supply::Scan { slack } => *slack,
        };
        let want = frame.end.saturating_add(slack);
        let mut selection = table.select(&access, Request { want, ..request }, None, run.meter);
        run.unsortable = run.unsortable.take().or(selection.unsortable);
        self.set_boundary(&selection.rows, want);
        selection.rows.shrink_to_fit();
        self.rows = selection.rows.into();
        self.outlined = None;
    }

    /// It scans the table only if it has no outline yet, or that is worn out.
    fn load_by_outline(&mut self, frame: &Frame, plan: &Plan, run: &mut Run<'_>) {
        let (table, request) = (run.state.table(&plan.collection), plan.request());
        let margin = 4 * walk_slack(frame);
        let ranks = frame.skip.saturating_sub(margin)..frame.end.saturating_add(margin);
        let stretch_of =
            |outline: &Outline| outline.stretch(ranks.clone(), table, request, run.meter);
        let known = self.outlined.take().map(|outlined| outlined.outline);
        let (stretch, outline) = match known.as_ref().and_then(stretch_of).zip(known) {
            Some(found) => found,
            None => {
                let outline = Outline::of(table, request, &mut run.unsortable, run.meter);
                (stretch_of(&outline).unwrap_or_default(), outline)
            }
        };
        self.supply = Supply::Scan { slack: SCAN_SLACK + stretch.rows.len() };
        self.rows = stretch.rows.into();
        self.boundary = stretch.end;
        self.outlined =
            Some(Box::new(Outlined { outline, start: stretch.start, skipped: stretch.skipped }));
    }

    /// The rows after the boundary that fill the frame and its slack, if a walk still gives them.
    fn walk_on(&mut self, frame: &Frame, plan: &Plan, run: &Run<'_>) -> Option<Vec<Ranked>> {
        let Supply::Walk = self.supply else { return None };
        let table = run.state.table(&plan.collection);
        let want = frame.end.saturating_add(walk_slack(frame)) - self.rows.len();
        let request = Request { want, ..plan.request() };
        let access = table.plan(request);
        let Supply::Walk = Supply::of(frame, request, &access) else { return None };
        if is_too_far_to_walk(frame, request, &access, table) {
            return None;
        }
        let after = self.boundary.as_ref().map(|(key, order)| (key, *order));
        let rows = table.select(&access, request, after, run.meter).rows;
        self.set_boundary(&rows, want);
        Some(rows)
    }

    fn set_boundary(&mut self, found: &[Ranked], wanted: usize) {
        let last = found.last().filter(|_| found.len() == wanted);
        self.boundary = last.map(|last| (last.key.clone(), last.order));
    }

    fn trim(&mut self, frame: &Frame) {
        let slack = match self.supply {
            Supply::Nowhere => return,
            Supply::Walk => walk_slack(frame),
            Supply::Scan { slack } => slack,
        };
        let end = self.ranks(frame).end;
        if self.rows.len() > end.saturating_add(slack.saturating_mul(4)) {
            while self.rows.len() > end + slack {
                self.rows.pop();
            }
            self.boundary = self.rows.last().map(|last| (last.key.clone(), last.order));
        }
    }
}

fn is_too_far_to_walk(
    frame: &Frame,
    request: Request<'_>,
    access: &Access<'_>,
    table: &Table,
) -> bool {
    frame.skip > many(table)
        && !request.has_closure()
        && !matches!(access, Access::Text(_))
        && access.candidates(table) > many(table)
}

/// Reading it.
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

/// Changing it. `shown` is the ranks in the stretch whose rows the reader has, or will get by `net`.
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
        self.settle(&shown, frame, deltas, plan, run);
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
        self.settle(&self.ranks(old), new, deltas, plan, run);
    }

    /// Has the stretch cover the frame, and gives the changes of what is visible.
    fn settle(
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
            leaving.into_iter().for_each(|row| self.net.leave(row));
            self.rows.nth(shown.end - 1).into_iter().for_each(|row| self.net.enter(row.clone()));
        }
    }

    fn insert(&mut self, shown: &Range<usize>, row: Ranked) {
        let at = self.rows.seek_row(&row);
        let rank = self.rank(shown, at);
        if rank < shown.end && !shown.is_empty() {
            self.rows.nth(shown.end - 1).into_iter().for_each(|row| self.net.leave(row.clone()));
            let entering =
                if rank < shown.start { self.rows.nth(shown.start - 1) } else { Some(&row) };
            entering.into_iter().for_each(|row| self.net.enter(row.clone()));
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
