//! Runs a plan once, on a snapshot: for `all()`, and for the partners of one joined row.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::arrange::{Op, Plan};
use super::clock::watch_for;
use super::extremes::Upkeep;
use super::groups::Groups;
use super::joining::{Joining, Sought};
use super::query::Fan;
use super::unwind::unwind_all;
use crate::budget::Meter;
use crate::compact_sort::QuickSort;
use crate::document::{Document, Key, KeyBuf, OwnedValue, ValueRef};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Node, set_path};
use crate::runtime::NEVER;
use crate::tables::{Entries, IndexSpec, Owner, Ranked, Request, State};

/// A join's number and a key that it looked up: a change to such a partner outdates the row. See
/// also [`watch_for`].
pub(crate) type Watch = (usize, Key);

/// With fewer rows to join, scanning for each costs less than building an index.
const ROWS_WORTH_AN_INDEX: usize = 8;

/// The value of a joined field, with what went into it.
#[derive(Clone)]
pub(crate) struct Partners {
    value: Arc<OwnedValue>,
    pub watches: SmallVec<[Watch; 1]>,
    pub sought: Vec<Arc<Sought>>,
    count: usize,
}

pub(crate) struct Run<'s> {
    pub state: Cow<'s, State>,
    pub meter: &'s Meter,
    max_joined: usize,
    joined: usize,
    watches: Vec<Watch>,
    sought: Vec<Arc<Sought>>,
    /// How many rows each join without keys has served.
    served: HashMap<usize, usize>,
    /// Rows with the same local value have the same partners.
    known: HashMap<(usize, Key), Partners>,
    /// The first document that a sort could not place.
    pub unsortable: Option<Error>,
}

impl<'s> Run<'s> {
    #[inline]
    pub fn new(state: &'s State, plan: &Plan, meter: &'s Meter) -> Self {
        Self {
            state: Cow::Borrowed(state),
            meter,
            max_joined: plan.max_joined,
            joined: 0,
            watches: Vec::new(),
            sought: Vec::new(),
            served: HashMap::default(),
            known: HashMap::default(),
            unsortable: None,
        }
    }

    pub fn all(plan: &Plan, state: &State, meter: &Meter) -> Result<Vec<Ranked>> {
        let mut run = Run::new(state, plan, meter);
        let table = state.table(&plan.collection);
        let access = table.plan_once(plan.request(), meter);
        let rows = if let Some(grouping) = plan.leading_grouping() {
            let mut groups =
                Groups::of_table(grouping, table, &access, &plan.filter, Upkeep::Once, meter);
            run.through_ops(plan, 1, groups.first_rows(grouping, meter))?
        } else {
            let selection = table.select(&access, plan.request(), None, meter);
            run.unsortable = selection.unsortable;
            run.through_ops(plan, 0, selection.rows)?
        };
        run.finish().map(|()| rows)
    }

    /// Fails if what was worked out is incomplete, or could not be sorted.
    pub fn finish(self) -> Result<()> {
        self.meter.check()?;
        self.unsortable.map_or(Ok(()), Err)
    }

    pub fn select(&mut self, plan: &Plan, request: Request<'_>) -> Vec<Ranked> {
        let table = self.state.table(&plan.collection);
        let selection = table.select(&table.plan(request), request, None, self.meter);
        self.unsortable = self.unsortable.take().or(selection.unsortable);
        selection.rows
    }

    fn rows(&mut self, plan: &Plan, filter: &Node) -> Result<Vec<Ranked>> {
        let rows = self.select(plan, Request { filter, ..plan.request() });
        self.through_ops(plan, 0, rows)
    }

    /// Sends rows through the ops from number `first` on.
    fn through_ops(
        &mut self,
        plan: &Plan,
        first: usize,
        mut rows: Vec<Ranked>,
    ) -> Result<Vec<Ranked>> {
        for (position, op) in plan.ops.iter().enumerate().skip(first) {
            match op {
                Op::Each(transform) => rows = transform.pass_all(rows, self.meter)?,
                Op::Unwind(path) => rows = unwind_all(path, rows, self.meter),
                Op::Compare(comparator) => rows = comparator.ranked(rows, self.meter),
                Op::Window(frame) => {
                    if position > 0 || plan.leading_frame().is_none() {
                        rows = frame.sorted(rows, &mut self.unsortable, self.meter);
                    }
                    rows.truncate(frame.end);
                    rows.drain(..frame.skip.min(rows.len()));
                }
                Op::Group(grouping) => {
                    let mut groups = Groups::of_rows(grouping, &rows, Upkeep::Once, self.meter);
                    rows = groups.first_rows(grouping, self.meter);
                }
                Op::Join(join) => {
                    if rows.len() > ROWS_WORTH_AN_INDEX {
                        self.borrow_indexes(join);
                    }
                    for row in &mut rows {
                        let partners = self.partners(join, &row.doc)?;
                        row.doc = partners.attach(join, &row.doc);
                        self.watches.extend(partners.watches);
                        self.sought.extend(partners.sought);
                    }
                }
            }
        }
        Ok(rows)
    }

    /// Adds the indexes that a join needs to our private snapshot.
    fn borrow_indexes(&mut self, join: &Arc<Joining>) {
        for join in join.partners.joins().iter().chain([join]) {
            self.borrow_index(join, join.index(self.state.table(&join.partners.collection)));
        }
    }

    fn borrow_index(&mut self, join: &Joining, spec: Option<IndexSpec>) {
        let table = self.state.table(&join.partners.collection);
        if let Some(spec) =
            spec.filter(|spec| !table.indexes.iter().any(|index| index.spec.same_keys(spec)))
        {
            let entries = Entries::build(Arc::new(spec), Owner::Automatic, &table.rows);
            self.state.to_mut().table_mut(&join.partners.collection).indexes.push(entries);
        }
    }

    pub fn partners(&mut self, join: &Joining, doc: &Document) -> Result<Partners> {
        self.meter.check()?;
        let (wanted, listed) = (join.wanted_by(doc), join.is_listed_in(doc));
        let mut name = KeyBuf::default();
        name.extend(&[listed.into()]);
        wanted.iter().for_each(|value| name.push(value.get()));
        let name = (join.number, name.to_key());

        let partners = match (&join.row_filter, self.known.get(&name)) {
            (Some(filter), _) => {
                self.meter.add_bytes(filter.size);
                self.look_up(join, wanted, listed, filter.make.0(doc)?)?
            }
            (None, Some(known)) => known.clone(),
            (None, None) => {
                let found = self.look_up(join, wanted, listed, Node::ALWAYS)?;
                self.known.insert(name, found.clone());
                found
            }
        };
        self.joined += partners.count;
        if self.joined > self.max_joined {
            let message = format!(
                "the joins would attach more than {} documents; add a limit or a filter",
                self.max_joined
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        // The row is about to get a copy.
        self.meter.add_bytes(partners.value.get().bytes().len());
        self.meter.check().map(|()| partners)
    }

    /// Also watches for the moment at which they may become others.
    fn partner_rows(&mut self, join: &Joining, filter: &Node) -> Result<Vec<Ranked>> {
        let meter = self.meter;
        let (rows, expiry) = meter.present().with_expiry(|| self.rows(&join.partners, filter));
        if expiry < NEVER {
            self.watches.push(watch_for(expiry));
        }
        rows
    }

    fn look_up(
        &mut self,
        join: &Joining,
        wanted: Vec<OwnedValue>,
        listed: bool,
        row_filter: Node,
    ) -> Result<Partners> {
        let keys: Vec<Key> = wanted.iter().map(|value| Key::of(value.get())).collect();
        let (outer_watches, outer_joined) = (self.watches.len(), self.joined);
        let outer_sought = self.sought.len();
        let filter = row_filter.and(join.partners.filter.clone());
        let rows = match join.foreign_in(&self.state) {
            Some(_) if keys.is_empty() => Vec::new(),
            Some(foreign) => self.partner_rows(join, &Node::one_of(foreign, wanted).and(filter))?,
            None => self.seek(join, filter)?,
        };
        let mut docs: Vec<&Document> = rows.iter().map(|row| &row.doc).collect();
        if listed {
            let by_key: HashMap<_, _> = docs
                .iter()
                .rev()
                .flat_map(|doc| join.keys_of(doc, &self.state).into_iter().map(|key| (key, *doc)))
                .collect();
            docs = keys.iter().filter_map(|key| by_key.get(key).copied()).collect();
        }
        self.meter.add_bytes(docs.iter().map(|doc| doc.size()).sum());
        self.meter.check()?;
        let value = OwnedValue::build(|out| match docs.first() {
            _ if listed || join.fan == Fan::Many => out.array(docs.iter().map(|doc| doc.root())),
            first => out.copy(first.map_or(ValueRef::NULL, |doc| doc.root())),
        });
        let mut watches: SmallVec<[Watch; 1]> = self
            .watches
            .drain(outer_watches..)
            .chain(keys.into_iter().map(|key| (join.number, key)))
            .collect();
        watches.quick_sort();
        watches.dedup();
        let nested = std::mem::replace(&mut self.joined, outer_joined) - outer_joined;
        let sought = self.sought.split_off(outer_sought);
        Ok(Partners { value: Arc::new(value), watches, sought, count: docs.len() + nested })
    }

    /// The partners of one row, for a join without keys.
    fn seek(&mut self, join: &Joining, filter: Node) -> Result<Vec<Ranked>> {
        let served = self.served.entry(join.number).or_default();
        *served += 1;
        // Ever more seldom, since each row's filter might ask for another index.
        if *served >= ROWS_WORTH_AN_INDEX && served.is_power_of_two() {
            self.borrow_index(join, join.index_for(&filter));
        }
        let rows = self.partner_rows(join, &filter)?;
        // A document that the clock will let in later concerns the row already.
        let filter = filter.timeless();
        self.sought.push(Arc::new(Sought { collection: join.partners.collection.clone(), filter }));
        Ok(rows)
    }
}

impl Partners {
    /// A scalar in the way of the joined field leaves the row as it is.
    pub fn attach(&self, join: &Joining, doc: &Document) -> Document {
        set_path(doc, &join.into, OwnedValue::clone(&self.value)).unwrap_or_else(|_| doc.clone())
    }
}
