//! A query arranged for running: filters as early as they can go, and joins and computed fields
//! after the window wherever nothing before it needs them.

use std::sync::Arc;

use smallvec::SmallVec;

use super::comparator::Comparator;
use super::frame::{Fallback, Frame};
use super::joining::Joining;
use super::query::{Query, Step, Tail};
use super::relevance::rank;
use super::sort_check::DoubtfulSorts;
use super::transform::{Carrying, Transform, UNMAPPED};
use crate::budget::{Limits, Meter};
use crate::commit::Name;
use crate::compact_sort::CompactSort;
use crate::document::Path;
use crate::error::Result;
use crate::query::{Grouping, Node, Projector, Reads, Sort};
use crate::tables::{Ranked, Request, State};

/// Equal plans give equal results, so their cursors can share one view.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Plan {
    pub collection: Name,
    pub filter: Node,
    /// There is a window after the last group, and no filter after the last window.
    pub ops: SmallVec<[Op; 1]>,
    /// How many documents the joins may attach in one run.
    pub(super) max_joined: usize,
    /// What a live result may spend on each commit.
    pub limits: Option<Limits>,
    /// Sorts that a live result must check once it has rows.
    pub doubtful_sorts: Option<DoubtfulSorts>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Each(Transform),
    Join(Arc<Joining>),
    Unwind(Path),
    Compare(Comparator),
    Window(Frame),
    Group(Grouping),
}

impl Op {
    fn reads(&self) -> Reads {
        let mut reads = Reads::NOTHING;
        match self {
            Self::Each(transform) => transform.add_reads(&mut reads),
            Self::Join(join) => join.add_reads(&mut reads),
            Self::Compare(_) => reads = Reads::Everything,
            Self::Unwind(path) => reads.add(path.head()),
            Self::Window(frame) => frame.add_reads(&mut reads),
            Self::Group(grouping) => grouping.add_reads(&mut reads),
        }
        reads
    }

    pub(super) fn writes(&self) -> Reads {
        match self {
            Self::Each(transform) => transform.writes(),
            Self::Join(join) => Reads::Fields(vec![join.into.head().into()]),
            Self::Unwind(path) => Reads::Fields(vec![path.head().into()]),
            Self::Compare(_) | Self::Window(_) => Reads::NOTHING,
            Self::Group(_) => Reads::Everything,
        }
    }

    fn may_add_or_drop_rows(&self) -> bool {
        match self {
            Self::Each(transform) => transform.may_drop_rows(),
            Self::Join(_) | Self::Compare(_) => false,
            Self::Unwind(_) | Self::Window(_) | Self::Group(_) => true,
        }
    }
}

/// The steps of a stage, split by the side of its window that they run on.
struct Sides {
    early: Vec<Op>,
    late: Vec<Op>,
}

impl Sides {
    /// A step goes after the window, where there are fewer rows, unless something before needs it.
    fn of(steps: Vec<Op>, frame: &Frame) -> Self {
        let mut sides = Self { early: Vec::new(), late: Vec::new() };
        let mut needed = Reads::NOTHING;
        let mut written = Reads::NOTHING;
        if !steps.is_empty() {
            frame.add_reads(&mut needed);
        }
        for op in steps.into_iter().rev() {
            let (reads, writes) = (op.reads(), op.writes());
            if op.may_add_or_drop_rows()
                || matches!(op, Op::Compare(_))
                || writes.overlaps(&needed)
                || writes.overlaps(&written)
                || reads.overlaps(&written)
            {
                needed.add_all(&reads);
                written.add_all(&writes);
                sides.early.push(op);
            } else {
                sides.late.push(op);
            }
        }
        sides.early.reverse();
        sides.late.reverse();
        sides
    }
}

/// Has each `map` that was called after the sort keep what the sort reads. False if there is none.
fn carry_past_maps(steps: &mut [Op], tail: &Tail) -> bool {
    if tail.sort.is_empty() {
        return false;
    }
    let mut is_carrying = false;
    for op in steps.iter_mut().skip(tail.steps_before_sort) {
        let Op::Each(step @ (Transform::Map(_) | Transform::Filter(_))) = op else { continue };
        is_carrying |= matches!(step, Transform::Map(_));
        if is_carrying {
            let carrying = Carrying { step: step.clone(), sort: tail.sort.clone() };
            *step = Transform::Carry(Box::new(carrying));
        }
    }
    is_carrying
}

fn sorts_by_alias(sort: &Sort, projector: &Projector) -> bool {
    let mut reads = Reads::NOTHING;
    sort.add_reads(&mut reads);
    reads.overlaps(&projector.renamed_fields())
}

impl Plan {
    pub fn new(query: &Query, state: &State, max_joined: usize) -> Result<Self> {
        Ok(Self { max_joined, ..Self::numbered(query, state, &mut 0)? })
    }

    pub(super) fn numbered(query: &Query, state: &State, joins: &mut usize) -> Result<Self> {
        let mut plan = Self {
            collection: query.collection.clone(),
            filter: query.filter.clone(),
            ops: SmallVec::new(),
            max_joined: usize::MAX,
            limits: None,
            doubtful_sorts: None,
        };
        let rows = &state.table(&query.collection).rows;
        let (mut stage, mut id_field) = (Vec::new(), (!rows.is_empty()).then_some(&*rows.id_field));
        for step in &query.steps {
            let op = match step {
                Step::Filter(filter) => Op::Each(Transform::Filter(filter.clone())),
                Step::Compute(path, formula) => {
                    Op::Each(Transform::Compute(path.clone(), formula.clone()))
                }
                Step::Map(map) => Op::Each(Transform::Map(map.clone())),
                Step::Hide(fields) => Op::Each(Transform::Hide(Arc::clone(fields))),
                Step::Join(link) => Op::Join(Arc::new(Joining::new(link, state, joins)?)),
                Step::Unwind(path) => Op::Unwind(path.clone()),
                Step::Compare(comparator) => Op::Compare(comparator.clone()),
                Step::Group(tail, grouping) => {
                    let steps = std::mem::take(&mut stage);
                    if tail.skip > 0 || tail.limit < usize::MAX {
                        plan.add_stage(steps, tail, id_field)?;
                    } else {
                        // The order means nothing to a group, so it needs no window.
                        let tail = Tail { sort: Sort::default(), ..Tail::clone(tail) };
                        let window = plan.add_stage(steps, &tail, id_field)?;
                        plan.ops.remove(window);
                    }
                    plan.ops.push(Op::Group(grouping.clone()));
                    id_field = Some("_id");
                    continue;
                }
            };
            stage.push(op);
        }
        plan.add_stage(stage, &query.tail, id_field)?;
        Ok(plan)
    }

    /// Gives the position of the stage's window.
    fn add_stage(
        &mut self,
        mut steps: Vec<Op>,
        tail: &Tail,
        id_field: Option<&str>,
    ) -> Result<usize> {
        let projector = tail.project.as_ref().map(|it| it.for_id_field(id_field)).transpose()?;
        let renaming = projector.as_ref().filter(|it| sorts_by_alias(&tail.sort, it)).cloned();
        let is_carrying = carry_past_maps(&mut steps, tail);
        let mut frame = Frame {
            sort: tail.sort.clone(),
            skip: tail.skip,
            end: tail.skip.saturating_add(tail.limit),
            fallback: (is_carrying || renaming.is_some()).then(|| Box::new(Fallback { renaming })),
        };
        let sides = Sides::of(steps, &frame);
        let first = if self.ops.is_empty() { &self.filter } else { &Node::ALWAYS };
        rank(&mut frame.sort, first, &sides.early);
        for op in sides.early {
            match op {
                Op::Each(Transform::Filter(filter)) if self.ops.is_empty() => {
                    self.filter = std::mem::replace(&mut self.filter, Node::ALWAYS).and(filter);
                }
                op => self.ops.push(op),
            }
        }
        let window = self.ops.len();
        self.ops.push(Op::Window(frame));
        if is_carrying {
            self.ops.push(Op::Each(Transform::Hide([UNMAPPED.into()].into())));
        }
        self.ops.extend(sides.late);
        self.ops.extend(projector.map(|projector| Op::Each(Transform::Project(projector))));
        Ok(window)
    }

    /// Applies the steps at the end that need only the row, such as the projection.
    pub fn finish(&self, mut rows: Vec<Ranked>, meter: &Meter) -> Result<Vec<Ranked>> {
        let last = self.ops.iter().rposition(|op| !matches!(op, Op::Each(_)));
        for op in &self.ops[last.map_or(0, |last| last + 1)..] {
            if let Op::Each(transform) = op {
                rows = transform.pass_all(rows, meter)?;
            }
        }
        Ok(rows)
    }

    /// The fields of the collection whose change can change the result.
    pub fn reads(&self) -> Reads {
        let narrows = |op: &Op| matches!(op, Op::Group(_) | Op::Each(Transform::Project(_)));
        let Some(last) = self.ops.iter().position(narrows) else { return Reads::Everything };
        let mut reads = Reads::NOTHING;
        self.filter.add_reads(&mut reads);
        self.ops[..=last].iter().for_each(|op| reads.add_all(&op.reads()));
        reads
    }

    /// Every join, by number.
    pub fn joins(&self) -> Vec<Arc<Joining>> {
        let direct = self
            .ops
            .iter()
            .filter_map(|op| if let Op::Join(join) = op { Some(join) } else { None });
        let mut joins: Vec<_> = direct
            .flat_map(|join| join.partners.joins().into_iter().chain([Arc::clone(join)]))
            .collect();
        joins.compact_sort_by_key(|join| join.number);
        joins
    }

    /// The window that takes its rows straight from the table, if there is one.
    pub fn leading_frame(&self) -> Option<&Frame> {
        match self.ops.first() {
            Some(Op::Window(frame)) if frame.fallback.is_none() => Some(frame),
            _ => None,
        }
    }

    /// The grouping that takes its rows straight from the table, if there is one.
    pub fn leading_grouping(&self) -> Option<&Grouping> {
        if let Some(Op::Group(grouping)) = self.ops.first() { Some(grouping) } else { None }
    }

    /// The sort and the number of rows that the table is asked for.
    pub fn request(&self) -> Request<'_> {
        let (sort, want) = self
            .leading_frame()
            .map_or((Sort::none(), usize::MAX), |frame| (&frame.sort, frame.end));
        Request { filter: &self.filter, sort, want }
    }

    pub(super) fn last_frame_mut(&mut self) -> Option<&mut Frame> {
        self.ops
            .iter_mut()
            .rev()
            .find_map(|op| if let Op::Window(frame) = op { Some(frame) } else { None })
    }

    /// The plan without what cannot change the number of rows: the last sort, and all after it.
    pub fn for_counting(mut self) -> Self {
        self.ops.truncate(
            self.ops.iter().rposition(|op| matches!(op, Op::Window(_))).map_or(0, |last| last + 1),
        );
        if let Some(frame) = self.last_frame_mut() {
            frame.sort = Sort::default();
            frame.fallback = None;
        }
        self
    }

    /// Whether it is just a filter and a window.
    pub fn only_selects(&self) -> bool {
        self.ops.len() == 1
    }

    /// The same plan with another `skip` and `limit`.
    pub fn with_window(&self, skip: usize, limit: usize) -> Self {
        let mut plan = self.clone();
        if let Some(frame) = plan.last_frame_mut() {
            (frame.skip, frame.end) = (skip, skip.saturating_add(limit));
        }
        plan
    }
}
