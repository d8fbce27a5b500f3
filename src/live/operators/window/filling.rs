//! Which rows a window holds, and how it gets others from its table.

use super::{Outlined, Window};
use crate::plan::{Frame, Plan, Run};
use crate::tables::{Access, Outline, Ranked, Request, Table};

/// So many rows are quicker to select again, or to hold from the first on, than to outline.
const FEW: usize = 1024;
/// The least slack where more rows cost a scan.
const SCAN_SLACK: usize = 64;

/// Where rows beyond the stretch come from.
#[derive(Clone, Copy, Default)]
pub(super) enum Supply {
    /// There are none: it holds them all.
    #[default]
    Nowhere,
    /// An index has them in order or answers a search, so a few more cost little.
    Walk,
    Scan {
        slack: usize,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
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
    pub(super) fn load(
        &mut self,
        frame: &Frame,
        occasion: Occasion,
        plan: &Plan,
        run: &mut Run<'_>,
    ) {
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
    pub(super) fn walk_on(
        &mut self,
        frame: &Frame,
        plan: &Plan,
        run: &Run<'_>,
    ) -> Option<Vec<Ranked>> {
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

    pub(super) fn trim(&mut self, frame: &Frame) {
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
