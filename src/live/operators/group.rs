//! Changed rows in, changed groups out.

use crate::live::delta::Delta;
use crate::plan::Groups;
use crate::query::Grouping;

pub(in crate::live) fn regroup(groups: &mut Groups, grouping: &Grouping, deltas: &mut Vec<Delta>) {
    for delta in deltas.drain(..) {
        if let Some(row) = delta.before {
            groups.remove(grouping, &row.doc);
        }
        if let Some(row) = delta.after {
            groups.add(grouping, &row.doc);
        }
    }
    groups.refresh(grouping, |before, after| deltas.push(Delta { before, after }));
}
