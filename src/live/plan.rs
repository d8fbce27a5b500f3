//! A query arranged for running: filters as early as they can go, and joins and computed fields
//! after the window wherever nothing before it needs them.

use std::sync::Arc;

use serde_json::Value;
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::query::{Fan, Link, Query, Step, Tail};
use crate::commit::Name;
use crate::document::{Document, Path, STANDARD_ID_FIELDS};
use crate::error::Result;
use crate::query::{Closure, Formula, Grouping, Node, Projector, Reads, Sort, SortKey, set_path};
use crate::store::{IndexSpec, State, Table};

/// Equal plans give equal results, so their cursors can share one view.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Plan {
    pub collection: Name,
    pub filter: Node,
    /// There is a window after the last group, and no filter after the last window.
    pub(super) ops: SmallVec<[Op; 1]>,
    /// How many documents the joins may attach in one run.
    pub(super) max_joined: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Op {
    Each(Transform),
    Join(Arc<Joining>),
    Window(Frame),
    Group(Grouping),
}

/// A step that needs only the row at hand.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Transform {
    Filter(Node),
    Compute(Path, Formula),
    Map(Closure<dyn Fn(&Document) -> Value + Send + Sync>),
    Hide(Arc<[SmolStr]>),
    Project(Projector),
}

/// A sort, and the ranks from `skip` up to `end`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Frame {
    pub sort: Sort,
    pub skip: usize,
    pub end: usize,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Joining {
    /// Numbers the joins of a plan, nested ones included, as [`Plan::joins`] lists them.
    pub(super) number: usize,
    pub partners: Plan,
    pub(super) local: Path,
    foreign: Path,
    pub(super) into: Path,
    pub(super) fan: Fan,
    /// Whether `foreign` stands for the id field of a collection that has yet to choose one.
    undecided: bool,
}

impl Transform {
    #[inline]
    pub fn apply(&self, doc: Document) -> Option<Document> {
        Some(match self {
            Self::Filter(filter) => return filter.matches(&doc).then_some(doc),
            Self::Compute(path, formula) => {
                set_path(&doc, path, formula.evaluate(doc.root())).unwrap_or(doc)
            }
            Self::Map(map) => {
                let value = map.0(&doc);
                let object =
                    if value.is_object() { value } else { serde_json::json!({"value": value}) };
                doc.with_contents(Document::from_serialize(&object).ok()?.root())
            }
            Self::Hide(fields) => doc.without(|key| fields.iter().any(|field| field == key)),
            Self::Project(projector) => projector.apply(&doc),
        })
    }
}

impl Op {
    fn reads(&self) -> Reads {
        let mut reads = Reads::NOTHING;
        match self {
            Self::Each(Transform::Filter(filter)) => filter.add_reads(&mut reads),
            Self::Each(Transform::Compute(_, formula)) => formula.add_reads(&mut reads),
            Self::Each(Transform::Map(_)) => reads = Reads::Everything,
            Self::Each(Transform::Hide(_)) => {}
            Self::Each(Transform::Project(projector)) => projector.add_reads(&mut reads),
            Self::Join(join) => reads.add(join.local.head()),
            Self::Window(frame) => frame.sort.add_reads(&mut reads),
            Self::Group(grouping) => grouping.add_reads(&mut reads),
        }
        reads
    }

    fn writes(&self) -> Reads {
        match self {
            Self::Each(Transform::Filter(_)) | Self::Window(_) => Reads::NOTHING,
            Self::Each(Transform::Compute(path, _)) => Reads::Fields(vec![path.head().into()]),
            Self::Each(Transform::Hide(fields)) => Reads::Fields(fields.to_vec()),
            Self::Join(join) => Reads::Fields(vec![join.into.head().into()]),
            _ => Reads::Everything,
        }
    }
}

impl Plan {
    pub fn new(query: &Query, state: &State, max_joined: usize) -> Result<Self> {
        Ok(Self { max_joined, ..Self::numbered(query, state, &mut 0)? })
    }

    fn numbered(query: &Query, state: &State, joins: &mut usize) -> Result<Self> {
        let mut plan = Self {
            collection: query.collection.clone(),
            filter: query.filter.clone(),
            ops: SmallVec::new(),
            max_joined: usize::MAX,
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
                Step::Group(tail, grouping) => {
                    plan.add_stage(
                        std::mem::take(&mut stage),
                        tail,
                        id_field,
                        tail.skip > 0 || tail.limit < usize::MAX,
                    )?;
                    plan.ops.push(Op::Group(grouping.clone()));
                    id_field = Some("_id");
                    continue;
                }
            };
            stage.push(op);
        }
        plan.add_stage(stage, &query.tail, id_field, true)?;
        Ok(plan)
    }

    fn add_stage(
        &mut self,
        steps: Vec<Op>,
        tail: &Tail,
        id_field: Option<&str>,
        windowed: bool,
    ) -> Result<()> {
        let window = Op::Window(Frame {
            sort: tail.sort.clone(),
            skip: tail.skip,
            end: tail.skip.saturating_add(tail.limit),
        });
        let (mut early, mut late) = (Vec::new(), Vec::new());
        let (mut needed, mut written) =
            (if steps.is_empty() { Reads::NOTHING } else { window.reads() }, Reads::NOTHING);
        for op in steps.into_iter().rev() {
            let (reads, writes) = (op.reads(), op.writes());
            let may_drop_rows = matches!(op, Op::Each(Transform::Filter(_) | Transform::Map(_)));
            if may_drop_rows
                || writes.overlaps(&needed)
                || writes.overlaps(&written)
                || reads.overlaps(&written)
            {
                needed.add_all(&reads);
                written.add_all(&writes);
                early.push(op);
            } else {
                late.push(op);
            }
        }
        for op in early.into_iter().rev() {
            match op {
                Op::Each(Transform::Filter(filter)) if self.ops.is_empty() => {
                    self.filter = std::mem::replace(&mut self.filter, Node::ALWAYS).and(filter);
                }
                op => self.ops.push(op),
            }
        }
        if windowed {
            self.ops.push(window);
        }
        self.ops.extend(late.into_iter().rev());
        if let Some(projection) = &tail.project {
            self.ops.push(Op::Each(Transform::Project(projection.for_id_field(id_field)?)));
        }
        Ok(())
    }

    /// The fields of the collection whose change can change the result.
    pub(super) fn reads(&self) -> Reads {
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
        joins.sort_by_key(|join| join.number);
        joins
    }

    /// The window that takes its rows straight from the table, if there is one.
    pub(super) fn leading_frame(&self) -> Option<&Frame> {
        if let Some(Op::Window(frame)) = self.ops.first() { Some(frame) } else { None }
    }

    /// The sort and the number of rows that the table is asked for.
    pub fn request(&self) -> crate::store::Request<'_> {
        let (sort, want) = self
            .leading_frame()
            .map_or((Sort::none(), usize::MAX), |frame| (&frame.sort, frame.end));
        crate::store::Request { filter: &self.filter, sort, want }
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
        self.last_frame_mut().into_iter().for_each(|frame| frame.sort = Sort::default());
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

impl Joining {
    fn new(link: &Link, state: &State, joins: &mut usize) -> Result<Self> {
        let number = std::mem::replace(joins, *joins + 1);
        let mut partners = Plan::numbered(&link.partners, state, joins)?;
        if let Some(frame) = partners.last_frame_mut().filter(|_| link.fan == Fan::One) {
            frame.end = frame.end.min(frame.skip.saturating_add(1));
        }
        let Link { local, foreign, into, fan, .. } = link.clone();
        let rows = &state.table(&partners.collection).rows;
        let by_id = fan == Fan::AsListed;
        let foreign = if by_id && !rows.is_empty() { Path::key(&rows.id_field) } else { foreign };
        let undecided = by_id
            && rows.is_empty()
            && STANDARD_ID_FIELDS.iter().any(|field| foreign.is_key(field));
        Ok(Self { number, partners, local, foreign, into, fan, undecided })
    }

    /// The partners' field that the join compares, as of `state`.
    pub(super) fn foreign_in(&self, state: &State) -> Path {
        match self.undecided {
            true => Path::key(&state.table(&self.partners.collection).rows.id_field),
            false => self.foreign.clone(),
        }
    }

    /// Every field that `foreign_in` may come to give.
    pub(super) fn possible_foreigns(&self) -> impl Iterator<Item = Path> {
        let standard = STANDARD_ID_FIELDS.into_iter().filter(|_| self.undecided).map(Path::key);
        standard.chain((!self.undecided).then(|| self.foreign.clone()))
    }

    /// The index that finds a row's partners, unless they are found by id.
    pub fn index(&self, table: &Table) -> Option<IndexSpec> {
        let rows = &table.rows;
        let will_be_id =
            rows.is_empty() && STANDARD_ID_FIELDS.iter().any(|field| self.foreign.is_key(field));
        if will_be_id || (self.foreign.is_key(&rows.id_field) && rows.census.temporary == 0) {
            return None;
        }
        let mut columns = vec![SortKey { path: self.foreign.clone(), descending: false }];
        let frame = self
            .partners
            .leading_frame()
            .filter(|frame| frame.end < usize::MAX && frame.sort.collation.is_plain());
        columns.extend(frame.into_iter().flat_map(|frame| frame.sort.keys.iter().cloned()));
        Some(IndexSpec::on(columns))
    }
}
