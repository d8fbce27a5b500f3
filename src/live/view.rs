//! One maintained result, shared by every cursor with the same plan.

mod restart;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::delta::{Delta, deltas_between};
use super::operators::{Compared, Interest, Joined, Timed, Window, regroup, unwind_deltas};
use super::timing::Timing;
use crate::budget::{Limits, Meter};
use crate::commit::{Change, Name, Row};
use crate::document::Document;
use crate::error::Result;
use crate::plan::{Groups, Op, Plan, Run, Upkeep, Verdict, Watch, moment_of, unwind_all};
use crate::query::{Closure, Grouping};
use crate::runtime::Moment;
use crate::tables::{Ranked, State, changes_between};

/// What a view shows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[allow(clippy::large_enum_variant)] // It is always behind an `Arc`, and nearly always `Rows`.
pub(crate) enum Subject {
    Rows(Plan),
    Value(Probe),
}

/// A result of at most one row that is simply read again when its part of the file changes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Probe {
    /// The collection or top-level value that it reads; `None` for all of them.
    pub member: Option<Name>,
    pub read: Closure<ReadFn>,
}

type ReadFn = dyn Fn(&State) -> Option<Document> + Send + Sync;

/// The state of the op at the same position in the plan.
enum Memory {
    None,
    Window(Window),
    Groups(Groups),
    Joined(Joined),
    Timed(Timed),
    Compared(Compared),
}

type Memories = SmallVec<[Memory; 1]>;

pub(crate) struct View {
    pub(super) subject: Arc<Subject>,
    memories: Memories,
    probed: Option<Ranked>,
    sorts: Verdict,
    /// `None` unless the result depends on the time.
    timing: Option<Box<Timing>>,
    /// What must stay in place while the view lives: joins' indexes, loaded collections.
    tokens: Vec<Arc<()>>,
}

impl Subject {
    pub fn reads_clock(&self) -> bool {
        matches!(self, Self::Rows(plan) if plan.reads_clock())
    }
}

impl Probe {
    fn row(&self, state: &State) -> Option<Ranked> {
        self.read.0(state).map(|doc| Ranked { key: crate::document::Key::EMPTY, order: 0, doc })
    }
}

impl View {
    pub fn build(
        subject: Arc<Subject>,
        state: &State,
        tokens: Vec<Arc<()>>,
        meter: &Meter,
    ) -> Result<Self> {
        let (memories, probed) = match &*subject {
            Subject::Rows(plan) => (Self::load(plan, state, meter)?, None),
            Subject::Value(probe) => (Memories::new(), probe.row(state)),
        };
        let mut view =
            Self { subject, memories, probed, sorts: Verdict::Undecided, timing: None, tokens };
        view.check_sorts(state, meter)?;
        if view.subject.reads_clock() {
            let mut timing = Timing::new(meter.present());
            let mut interest = view.all_watches().map(|watch| (watch.clone(), true)).collect();
            timing.note(meter.present(), &mut interest);
            view.timing = Some(Box::new(timing));
        }
        Ok(view)
    }

    fn check_sorts(&mut self, state: &State, meter: &Meter) -> Result<()> {
        let doubtful = self.plan().and_then(|plan| plan.doubtful_sorts.as_ref());
        self.sorts = doubtful.map_or(Ok(Verdict::Sound), |sorts| sorts.check(state, meter))?;
        Ok(())
    }

    /// The meter for taking in one commit or one move of the clock, while writers wait.
    #[inline]
    pub(super) fn meter(&self, now: Moment) -> Meter {
        let budget = self.plan().and_then(|plan| plan.limits).map(Limits::fresh_budget);
        Meter::start(budget.as_ref()).at(now)
    }

    /// The time over which the result holds if nothing is written; `None` if it reads no clock.
    #[inline]
    pub(super) fn span(&self) -> Option<Range<Moment>> {
        let timing = self.timing.as_ref()?;
        let mut end = timing.next_rejoin();
        for memory in &self.memories {
            if let Memory::Timed(timed) = memory {
                end = end.min(timed.next_edge());
            }
        }
        Some(timing.holds_since..end)
    }

    fn load(plan: &Plan, state: &State, meter: &Meter) -> Result<Memories> {
        let mut run = Run::new(state, plan, meter);
        let mut rows = if plan.leading_frame().is_some() || plan.leading_grouping().is_some() {
            Vec::new()
        } else {
            run.select(plan, plan.request())
        };
        let mut memories = Memories::with_capacity(plan.ops.len());
        for (position, op) in plan.ops.iter().enumerate() {
            let input = std::mem::take(&mut rows);
            memories.push(match op {
                Op::Each(transform) if transform.reads_clock() => {
                    rows = input;
                    Memory::Timed(Timed::load(transform, &mut rows, meter)?)
                }
                Op::Unwind(path) => {
                    rows = unwind_all(path, input, meter);
                    Memory::None
                }
                Op::Each(transform) => {
                    rows = transform.pass_all(input, meter)?;
                    Memory::None
                }
                Op::Compare(comparator) => {
                    let compared = Compared::holding(comparator, input, meter);
                    rows.extend(compared.output());
                    Memory::Compared(compared)
                }
                Op::Window(frame) => {
                    let window = if position == 0 && plan.leading_frame().is_some() {
                        Window::over_table(frame, plan, &mut run)
                    } else {
                        Window::holding(frame, input, &mut run)
                    };
                    if position + 1 < plan.ops.len() {
                        rows.extend(window.visible(frame).cloned());
                    }
                    Memory::Window(window)
                }
                Op::Group(grouping) => {
                    let mut groups = if position == 0 {
                        groups_of_table(grouping, plan, state, meter)
                    } else {
                        Groups::of_rows(grouping, &input, Upkeep::Live, meter)
                    };
                    rows = groups.first_rows(grouping, meter);
                    Memory::Groups(groups)
                }
                Op::Join(join) => {
                    let mut joined = Joined::default();
                    for row in input {
                        let (id, unheard) = (row.doc.id(), &mut Interest::new());
                        rows.extend(joined.set(join, id, Some(row), &mut run, unheard)?.after);
                    }
                    Memory::Joined(joined)
                }
            });
        }
        run.finish().map(|()| memories)
    }

    pub fn holds_tokens(&self) -> bool {
        !self.tokens.is_empty()
    }

    pub(super) fn plan(&self) -> Option<&Plan> {
        if let Subject::Rows(plan) = &*self.subject { Some(plan) } else { None }
    }

    fn last_window(&self) -> Option<(usize, &Window)> {
        let windows = self.memories.iter().enumerate().rev();
        windows
            .filter_map(
                |(at, memory)| {
                    if let Memory::Window(window) = memory { Some((at, window)) } else { None }
                },
            )
            .next()
    }

    /// The result now, but for [`Plan::finish`], which needs no lock.
    pub(super) fn rows(&self) -> Vec<Ranked> {
        let (Some(plan), Some((at, window))) = (self.plan(), self.last_window()) else {
            return self.probed.iter().cloned().collect();
        };
        let Op::Window(frame) = &plan.ops[at] else { return Vec::new() };
        let last_join = self.memories[at..].iter().rev().find_map(|memory| match memory {
            Memory::Joined(joined) => Some(joined),
            _ => None,
        });
        let mut rows = Vec::with_capacity(window.visible_count(frame));
        let visible = window.visible(frame).cloned();
        match last_join {
            Some(joined) => rows.extend(visible.filter_map(|row| joined.output(row))),
            None => rows.extend(visible),
        }
        rows
    }

    /// The keys that its joins listen for.
    pub(super) fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.all_watches().filter(|watch| moment_of(watch).is_none())
    }

    fn all_watches(&self) -> impl Iterator<Item = &Watch> {
        self.memories
            .iter()
            .filter_map(
                |memory| if let Memory::Joined(joined) = memory { Some(joined) } else { None },
            )
            .flat_map(Joined::watches)
    }

    /// Takes in one commit, and moves to the meter's time. `state` is the state after the commit,
    /// `touched` the join keys that it hit, and `deltas` receives the changes of the result.
    #[inline]
    pub(super) fn update<'c>(
        &mut self,
        changes: impl Iterator<Item = &'c Change>,
        touched: &[Watch],
        state: &State,
        deltas: &mut Vec<Delta>,
        interest: &mut Interest,
        meter: &Meter,
    ) -> Result<()> {
        let plan = match &*self.subject {
            Subject::Rows(plan) => plan,
            Subject::Value(probe) => {
                let after = probe.row(state);
                let delta =
                    Delta { before: std::mem::replace(&mut self.probed, after.clone()), after };
                deltas.extend((!delta.is_nothing()).then_some(delta));
                return Ok(());
            }
        };
        let mut touched = Cow::Borrowed(touched);
        if let Some(timing) = &self.timing {
            let now = meter.present().now();
            if now < timing.holds_since {
                return self.start_over(timing.as_of, state, deltas, interest, meter);
            }
            touched.to_mut().extend(timing.due_rejoins(now));
        }
        let (effort, is_unfiltered) = (meter.effort(), plan.filter.is_always());
        for change in changes {
            // A join without keys has the view told of every change among its partners.
            for memory in &mut self.memories {
                if let Memory::Joined(joined) = memory {
                    joined.note(change, &effort);
                }
            }
            if change.collection != plan.collection {
                continue;
            }
            let passed = |row: &Option<Row>| {
                row.as_ref()
                    .filter(|row| is_unfiltered || plan.filter.matches_within(&row.doc, &effort))
                    .map(Ranked::unsorted)
            };
            let (before, after) = (passed(&change.before), passed(&change.after));
            meter.check()?;
            if before.is_some() || after.is_some() {
                deltas.push(Delta { before, after });
            }
        }
        let mut run = Run::new(state, plan, meter);
        flow(plan, &mut self.memories, 0, &touched, &mut run, deltas, interest)?;
        if let Some(timing) = &mut self.timing {
            timing.note(meter.present(), interest);
        }
        if self.sorts == Verdict::Undecided && !deltas.is_empty() {
            self.check_sorts(state, meter)?;
        }
        meter.check()
    }

    /// Works the result out anew, for a clock that went back past an edge since `then`.
    #[cold]
    fn start_over(
        &mut self,
        then: Moment,
        state: &State,
        deltas: &mut Vec<Delta>,
        interest: &mut Interest,
        meter: &Meter,
    ) -> Result<()> {
        let Some(plan) = self.plan() else { return Ok(()) };
        let old_rows = plan.finish(self.rows(), &self.meter(then))?;
        let new = Self::build(Arc::clone(&self.subject), state, self.tokens.clone(), meter)?;
        *deltas = deltas_between(old_rows, plan.finish(new.rows(), meter)?);
        interest.extend(new.watches().map(|watch| (watch.clone(), true)));
        interest.extend(self.watches().map(|watch| (watch.clone(), false)));
        *self = new;
        Ok(())
    }

    /// How many rows [`catch_up`](Self::catch_up) would have to look at.
    pub fn rows_behind(&self, old: &State, new: &State) -> usize {
        let Some(plan) = self.plan() else { return 0 };
        let changed_in = |name: &Name| new.table(name).rows_changed_since(&old.table(name).rows);
        let joins = plan.joins();
        let partners = joins.iter().map(|join| changed_in(&join.partners.collection));
        changed_in(&plan.collection) + partners.sum::<usize>()
    }

    /// Brings a view that was built on `old`, and is not yet in the router, up to `new`.
    pub fn catch_up(&mut self, old: &State, new: &State, meter: &Meter) -> Result<()> {
        let between =
            |name: &Name| changes_between(name, &old.table(name).rows, &new.table(name).rows);
        let mut changes = self.plan().map(|plan| between(&plan.collection)).unwrap_or_default();
        let mut touched = Vec::new();
        for join in self.plan().map(Plan::joins).unwrap_or_default() {
            let theirs = between(&join.partners.collection);
            for doc in
                theirs.iter().flat_map(|change| change.before().into_iter().chain(change.after()))
            {
                touched.extend(join.keys_of(doc, new).into_iter().map(|key| (join.number, key)));
            }
            let is_own =
                self.plan().is_some_and(|plan| plan.collection == join.partners.collection);
            if join.is_keyless() && !is_own {
                changes.extend(theirs);
            }
        }
        self.update(changes.iter(), &touched, new, &mut Vec::new(), &mut Interest::new(), meter)
    }

    /// Whether `plan` is ours but for the `skip` and `limit` of its last window, and those are
    /// within that window's reach.
    pub(super) fn can_slide_to(&self, plan: &Plan) -> bool {
        let (Some(ours), Some((at, window))) = (self.plan(), self.last_window()) else {
            return false;
        };
        let Some(Op::Window(frame)) = plan.ops.get(at) else { return false };
        window.should_slide_to(frame)
            && ours.with_window(frame.skip, frame.end - frame.skip) == *plan
    }

    pub(super) fn slide(
        &mut self,
        subject: Arc<Subject>,
        state: &State,
        now: Moment,
        deltas: &mut Vec<Delta>,
        interest: &mut Interest,
    ) -> Result<()> {
        let at = self.last_window().map_or(0, |(at, _)| at);
        let old = std::mem::replace(&mut self.subject, subject);
        let (Subject::Rows(old), Subject::Rows(plan)) = (&*old, &*self.subject) else {
            return Ok(());
        };
        let unlimited = Meter::default().at(now);
        let mut run = Run::new(state, plan, &unlimited);
        if let (Op::Window(from), Op::Window(to), Memory::Window(window)) =
            (&old.ops[at], &plan.ops[at], &mut self.memories[at])
        {
            window.slide(from, to, deltas, plan, &mut run);
        }
        flow(plan, &mut self.memories, at + 1, &[], &mut run, deltas, interest)?;
        if let Some(timing) = &mut self.timing {
            timing.note(unlimited.present(), interest);
        }
        Ok(())
    }

    /// Whether a reader could see the deltas. It cannot if one row merely got a new sort key, say
    /// of a field that is projected away, and stayed where it was.
    #[inline]
    pub(super) fn shows(&self, deltas: &[Delta]) -> bool {
        match (deltas, self.last_window()) {
            ([delta @ Delta { before: Some(before), after: Some(after) }], Some((_, window)))
                if delta.looks_the_same() =>
            {
                !window.kept_its_rank(before, after)
            }
            _ => true,
        }
    }
}

fn groups_of_table(grouping: &Grouping, plan: &Plan, state: &State, meter: &Meter) -> Groups {
    let table = state.table(&plan.collection);
    let access = table.plan(plan.request());
    Groups::of_table(grouping, table, &access, &plan.filter, Upkeep::Live, meter)
}

/// Sends deltas through the ops from number `first` on.
fn flow(
    plan: &Plan,
    memories: &mut [Memory],
    first: usize,
    touched: &[Watch],
    run: &mut Run<'_>,
    deltas: &mut Vec<Delta>,
    interest: &mut Interest,
) -> Result<()> {
    for step in plan.ops.iter().zip(memories).skip(first) {
        match step {
            (Op::Join(join), Memory::Joined(joined)) => {
                joined.apply(join, deltas, touched, run, interest)?;
                deltas.retain(|delta| !delta.is_nothing());
            }
            (Op::Each(transform), Memory::Timed(timed)) => {
                timed.apply(transform, deltas, run.meter)?
            }
            _ if deltas.is_empty() => {}
            (Op::Unwind(path), _) => unwind_deltas(path, deltas, run.meter),
            (Op::Window(frame), Memory::Window(window)) => window.apply(frame, deltas, plan, run),
            (Op::Compare(comparator), Memory::Compared(compared)) => {
                compared.apply(comparator, deltas, run.meter)
            }
            (Op::Group(grouping), Memory::Groups(groups)) => {
                regroup(groups, grouping, deltas, run.meter)
            }
            (Op::Each(transform), _) => {
                for delta in deltas.iter_mut() {
                    delta.before =
                        delta.before.take().and_then(|row| transform.pass(row, run.meter));
                    delta.after = delta.after.take().and_then(|row| transform.pass(row, run.meter));
                    run.meter.check()?;
                }
                deltas.retain(|delta| !delta.is_nothing());
            }
            _ => {}
        }
    }
    Ok(())
}
