//! Changed rows in, changed groups out.

use crate::budget::Meter;
use crate::live::delta::Delta;
use crate::plan::Groups;
use crate::query::Grouping;

pub(in crate::live) fn regroup(
    groups: &mut Groups,
    grouping: &Grouping,
    deltas: &mut Vec<Delta>,
    meter: &Meter,
) {
    for delta in deltas.drain(..).take_while(|_| !meter.has_run_out()) {
        if let Some(row) = delta.before {
            groups.remove(grouping, &row.doc, meter);
        }
        if let Some(row) = delta.after {
            groups.add(grouping, &row.doc, meter);
        }
    }
    groups.refresh(grouping, |before, after| deltas.push(Delta { before, after }));
}
