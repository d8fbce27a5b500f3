//! A step that reads the clock, such as a filter with `$now`.
//!
//! Invariant: `waiting` has each input row for which the step may come to give something else, under
//! the first moment at which it may. So time passes at the cost of the rows that reach an edge, and
//! a row that has passed its last one is not held.

use crate::budget::Meter;
use crate::compact_sort::QuickSort;
use crate::error::Result;
use crate::live::delta::Delta;
use crate::plan::Transform;
use crate::runtime::{Moment, NEVER};
use crate::tables::{Position, Ranked, SortedList};

pub(in crate::live) struct Timed {
    waiting: SortedList<Waiting>,
    /// The time at which the step gives what was last sent on.
    as_of: Moment,
}

#[derive(Clone)]
struct Waiting {
    edge: Moment,
    row: Ranked,
}

/// What the step makes of a row, and the row's next edge.
fn pass(step: &Transform, row: &Ranked, meter: &Meter) -> (Option<Ranked>, Moment) {
    meter.present().with_expiry(|| step.pass(row.clone(), meter))
}

impl Timed {
    /// Takes in the first rows, and leaves in `rows` what becomes of them.
    pub fn load(step: &Transform, rows: &mut Vec<Ranked>, meter: &Meter) -> Result<Self> {
        let mut waiting = Vec::new();
        for row in std::mem::take(rows) {
            meter.check()?;
            let (output, edge) = pass(step, &row, meter);
            rows.extend(output);
            if edge < NEVER {
                waiting.push(Waiting { edge, row });
            }
        }
        waiting.quick_sort_by(|a, b| a.edge.cmp(&b.edge).then_with(|| a.row.compare(&b.row)));
        Ok(Self { waiting: waiting.into(), as_of: meter.present().now() })
    }

    pub fn next_edge(&self) -> Moment {
        self.waiting.nth(0).map_or(NEVER, |first| first.edge)
    }

    /// Takes in changed rows, and moves on to the meter's time.
    pub fn apply(
        &mut self,
        step: &Transform,
        deltas: &mut Vec<Delta>,
        meter: &Meter,
    ) -> Result<()> {
        let now = meter.present().now();
        let then = std::mem::replace(&mut self.as_of, now);
        let pass_then = |row: &Ranked| meter.present().as_of(then, || pass(step, row, meter));

        // All go before any comes, because a row may take over the order key of another.
        for delta in deltas.iter_mut() {
            let Some(row) = delta.before.take() else { continue };
            let (output, edge) = pass_then(&row);
            meter.check()?;
            self.forget(edge, &row);
            delta.before = output;
        }
        while let Some(row) = self.take_due(now) {
            let (before, _) = pass_then(&row);
            meter.check()?;
            deltas.push(Delta { before, after: Some(row) });
        }
        for delta in deltas.iter_mut() {
            let Some(row) = delta.after.take() else { continue };
            let (output, edge) = pass(step, &row, meter);
            meter.check()?;
            if edge < NEVER {
                self.waiting.insert(self.seek(edge, &row), Waiting { edge, row });
            }
            delta.after = output;
        }
        deltas.retain(|delta| !delta.is_nothing());
        Ok(())
    }

    fn seek(&self, edge: Moment, row: &Ranked) -> Position {
        self.waiting
            .seek(|other| other.edge.cmp(&edge).then_with(|| other.row.compare(row)).is_lt())
    }

    fn forget(&mut self, edge: Moment, row: &Ranked) {
        let at = self.seek(edge, row);
        if self.waiting.get(at).is_some_and(|it| it.edge == edge && it.row.has_place_of(row)) {
            self.waiting.remove(at);
        }
    }

    fn take_due(&mut self, now: Moment) -> Option<Ranked> {
        self.waiting.nth(0).filter(|first| first.edge <= now)?;
        Some(self.waiting.remove(self.waiting.position(0)).row)
    }
}
