//! The parts of a plan that depend on the time.

use super::arrange::{Op, Plan};
use super::run::Watch;
use super::transform::Transform;
use crate::document::Key;
use crate::query::Node;
use crate::runtime::Moment;

/// In a [`Watch`], in place of a join's number.
const CLOCK: usize = usize::MAX;

/// Outdates a joined row at this moment, as a change to one of its partners would.
pub(crate) fn watch_for(moment: Moment) -> Watch {
    (CLOCK, Key::from(&moment.to_be_bytes()[..]))
}

/// `None` for a watch on a key.
pub(crate) fn moment_of((number, key): &Watch) -> Option<Moment> {
    let bytes = key.first_chunk().filter(|_| *number == CLOCK)?;
    Some(Moment::from_be_bytes(*bytes))
}

impl Transform {
    pub fn reads_clock(&self) -> bool {
        match self {
            Self::Filter(filter) => filter.reads_clock(),
            Self::Project(projector) => projector.reads_clock(),
            Self::Carry(carrying) => carrying.step.reads_clock(),
            Self::Compute(..) | Self::Map(_) | Self::Hide(_) => false,
        }
    }
}

impl Plan {
    pub fn reads_clock(&self) -> bool {
        let op_reads_clock = |op: &Op| match op {
            Op::Each(transform) => transform.reads_clock(),
            Op::Join(join) => join.reads_clock(),
            _ => false,
        };
        self.filter.reads_clock() || self.ops.iter().any(op_reads_clock)
    }

    /// Makes the filter's conditions on the time a step of their own. A live result needs that, to
    /// see the rows that do not pass them yet.
    pub fn separate_clock_from_filter(&mut self) {
        if !self.filter.reads_clock() {
            return;
        }
        let timed = self.filter.conjuncts().iter().filter(|node| node.reads_clock());
        self.ops.insert(0, Op::Each(Transform::Filter(Node::All(timed.cloned().collect()))));
        self.filter = self.filter.timeless();
    }
}
