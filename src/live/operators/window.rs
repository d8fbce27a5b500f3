//! The visible slice of a sorted result.
//!
//! Invariant: `rows` is every input row up to `boundary`, in order, and between commits it
//! reaches the end of the frame. Only a window that an index can refill has a boundary.

use crate::document::Key;
use crate::live::delta::{Delta, Net};
use crate::plan::{Frame, Plan, Run};
use crate::tables::{Access, Position, Ranked, Request, SortedList};

#[derive(Default)]
pub(in crate::live) struct Window {
    rows: SortedList<Ranked>,
    boundary: Option<(Key, u64)>,
    refillable: bool,
    net: Net,
}

/// How many rows are held beyond the frame, so that not every departure needs a refill.
fn slack(frame: &Frame) -> usize {
    4 + (frame.end - frame.skip) / 8
}

impl Window {
    /// A window on rows that earlier steps made.
    pub fn holding(frame: &Frame, rows: Vec<Ranked>, run: &mut Run<'_>) -> Self {
        Self { rows: frame.sorted(rows, &mut run.unsortable, run.meter).into(), ..Self::default() }
    }

    /// A window straight on the plan's table.
    pub fn over_table(frame: &Frame, plan: &Plan, run: &mut Run<'_>) -> Self {
        let mut window = Self::default();
        // The slack waits for the first refill, which many windows never need.
        window.rows = window.fetch(frame, 1, plan, run).into();
        window
    }

    /// The next rows after the boundary: enough to fill the frame and its slack if an index gives
    /// them in order or answers a search, and otherwise all that there are, so that the query
    /// never runs again.
    fn fetch(
        &mut self,
        frame: &Frame,
        slack: usize,
        plan: &Plan,
        run: &mut Run<'_>,
    ) -> Vec<Ranked> {
        let table = run.state.table(&plan.collection);
        let mut request =
            Request { want: frame.end.saturating_add(slack) - self.rows.len(), ..plan.request() };
        let mut access = table.plan(request);
        self.refillable = frame.end < usize::MAX
            && (access.is_ordered(&frame.sort) || matches!(access, Access::Text(_)))
            && (!matches!(access, Access::Scan) || plan.filter.is_always());
        if !self.refillable {
            request.want = usize::MAX;
            access = table.plan(request);
        }
        let selection = table.select(
            &access,
            request,
            self.boundary.as_ref().map(|(key, order)| (key, *order)),
            run.meter,
        );
        run.unsortable = run.unsortable.take().or(selection.unsortable);
        self.boundary = selection
            .rows
            .last()
            .filter(|_| selection.rows.len() == request.want)
            .map(|last| (last.key.clone(), last.order));
        selection.rows
    }

    pub fn visible(&self, frame: &Frame) -> impl Iterator<Item = &Ranked> {
        self.rows.iter_from(self.rows.position(frame.skip)).take(frame.end - frame.skip)
    }

    pub fn visible_count(&self, frame: &Frame) -> usize {
        self.rows.len().min(frame.end).saturating_sub(frame.skip)
    }

    /// Whether no other row lies between a row's old place and its present one.
    pub fn kept_its_rank(&self, before: &Ranked, after: &Ranked) -> bool {
        let rank = |row: &Ranked| self.rows.rank(self.rows.seek_row(row));
        rank(before) == rank(after) + usize::from(after.compare(before).is_lt())
    }

    pub fn apply(
        &mut self,
        frame: &Frame,
        deltas: &mut Vec<Delta>,
        plan: &Plan,
        run: &mut Run<'_>,
    ) {
        // All go before any comes, because a row may take over the order key of another.
        for delta in deltas.iter_mut() {
            for side in [&mut delta.before, &mut delta.after] {
                side.iter_mut().for_each(|row| frame.rank(row, &mut None, run.meter));
                side.take_if(|row| !self.is_within_boundary(row));
            }
            let Some(before) = delta.before.take() else { continue };
            // Only a closure that changes its mind can name a row that is not there.
            let Some(at) = self.rows.find_row(&before) else { continue };
            match delta.after.take_if(|after| after.has_place_of(&before)) {
                Some(after) => self.replace(frame, at, after),
                None => self.remove(frame, at),
            }
        }
        for row in deltas.drain(..).filter_map(|delta| delta.after) {
            self.insert(frame, row);
        }
        self.settle(frame, plan, run);
        self.net.drain_into(deltas);
        // A row may have been pushed out and pulled in again.
        deltas.retain(|delta| match (&delta.before, &delta.after) {
            (Some(before), Some(after)) => !before.doc.is(&after.doc) || delta.moves(),
            _ => true,
        });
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
        let mut net = Net::default();
        self.visible(old).for_each(|row| net.leave(row.clone()));
        self.settle(new, plan, run);
        self.net = Net::default();
        self.visible(new).for_each(|row| net.enter(row.clone()));
        net.drain_into(deltas);
        deltas.retain(|delta| !delta.is_nothing());
    }

    fn settle(&mut self, frame: &Frame, plan: &Plan, run: &mut Run<'_>) {
        if self.boundary.is_some() && self.rows.len() < frame.end {
            for row in self.fetch(frame, slack(frame), plan, run) {
                self.insert(frame, row);
            }
        } else if self.refillable
            && self.rows.len() > frame.end.saturating_add(4 * slack(frame).min(1 << 20))
        {
            while self.rows.len() > frame.end + slack(frame) {
                self.rows.pop();
            }
            self.boundary = self.rows.last().map(|last| (last.key.clone(), last.order));
        }
    }

    #[inline]
    fn is_within_boundary(&self, row: &Ranked) -> bool {
        self.boundary
            .as_ref()
            .is_none_or(|(key, order)| !row.key.preceded_by(row.order)(key, *order))
    }

    fn replace(&mut self, frame: &Frame, at: Position, row: Ranked) {
        let is_visible = frame.is_whole() || (frame.skip..frame.end).contains(&self.rows.rank(at));
        let after = is_visible.then(|| row.clone());
        let before = self.rows.replace(at, row);
        if is_visible {
            self.net.push(Delta { before: Some(before), after });
        }
    }

    fn remove(&mut self, frame: &Frame, at: Position) {
        let rank = if frame.is_whole() { 0 } else { self.rows.rank(at) };
        let row = self.rows.remove(at);
        if rank < frame.end && frame.skip < frame.end {
            let leaving =
                if rank < frame.skip { self.rows.nth(frame.skip - 1).cloned() } else { Some(row) };
            leaving.into_iter().for_each(|row| self.net.leave(row));
            self.rows.nth(frame.end - 1).into_iter().for_each(|row| self.net.enter(row.clone()));
        }
    }

    fn insert(&mut self, frame: &Frame, row: Ranked) {
        let at = self.rows.seek_row(&row);
        let rank = if frame.is_whole() { 0 } else { self.rows.rank(at) };
        if rank < frame.end && frame.skip < frame.end {
            self.rows.nth(frame.end - 1).into_iter().for_each(|row| self.net.leave(row.clone()));
            let entering =
                if rank < frame.skip { self.rows.nth(frame.skip - 1) } else { Some(&row) };
            entering.into_iter().for_each(|row| self.net.enter(row.clone()));
        }
        self.rows.insert(at, row);
    }
}
