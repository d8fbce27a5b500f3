//! Hands each commit to the views that it can touch, and their deltas to their subscribers.

mod assigning;
mod edges;
mod intervals;
pub(super) mod listeners;
mod subjects;

use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::delta::{Delta, Whole, trim};
use super::mailbox::Mailbox;
use super::operators::Interest;
use super::sets::{Buckets, SmallSet, shrink};
use super::view::{Subject, View};
use super::wakeups::Wakeups;
use crate::budget::Meter;
use crate::commit::{Change, ChangeSet, CollectionChange, Name, VALUES};
use crate::compact_sort::QuickSort;
use crate::error::{Error, Result, catch_panic};
use crate::plan::{Joining, Watch};
use crate::query::{Collation, Reads, Span};
use crate::runtime::Moment;
use crate::tables::{Ranked, State};
use edges::Edges;
use listeners::{Hook, Listeners};
use subjects::Subjects;

pub(crate) type ViewId = u64;

struct Entry {
    view: View,
    subscribers: SmallSet<Arc<Mailbox>>,
    hooks: Vec<Hook>,
    joins: Vec<Arc<Joining>>,
    /// A change that the hooks let through is ignored unless it is to one of these.
    reads: Reads,
    /// How many of the view's joins listen for each key; they may share nested ones.
    interest: HashMap<Watch, usize>,
    /// What the commit being routed holds for this view: runs of changes, and join keys. Runs keep
    /// a bulk write that concerns many views from taking memory for each pair.
    changes: SmallVec<[Range<usize>; 1]>,
    touched: Vec<Watch>,
}

#[derive(Default)]
pub(crate) struct Router {
    views: HashMap<ViewId, Box<Entry>>,
    by_subject: Subjects,
    collections: HashMap<Name, Listeners>,
    probes: Buckets<Option<Name>, ViewId>,
    edges: Edges,
    /// The time that all results are for.
    now: Moment,
    next_id: ViewId,
    closed: bool,
    /// Buffers, kept to spare allocations.
    dirty: Vec<ViewId>,
    deltas: Vec<Delta>,
}

fn listen(
    collections: &mut HashMap<Name, Listeners>,
    collection: &Name,
    hook: Hook,
    listener: listeners::Listener,
    present: bool,
) {
    let listeners = collections.entry(collection.clone()).or_default();
    listeners.set(hook, listener, present);
    if !present && listeners.is_empty() {
        collections.remove(collection);
        shrink(collections);
    }
}

impl Entry {
    fn follow(
        &mut self,
        id: ViewId,
        interest: Interest,
        collections: &mut HashMap<Name, Listeners>,
    ) {
        for (watch, present) in interest {
            let count = self.interest.entry(watch.clone()).or_default();
            *count = if present { *count + 1 } else { count.saturating_sub(1) };
            if *count == usize::from(present) {
                if !present {
                    self.interest.remove(&watch);
                }
                self.listen_for(id, watch, present, collections);
            }
        }
    }

    fn listen_for(
        &self,
        id: ViewId,
        (number, key): Watch,
        present: bool,
        collections: &mut HashMap<Name, Listeners>,
    ) {
        let join = &self.joins[number];
        for foreign in join.possible_foreigns() {
            let hook = Hook::Keys(foreign, Collation::PLAIN, Span::Point(key.clone()));
            listen(collections, &join.partners.collection, hook, (id, Some(number)), present);
        }
    }

    /// Takes in what a commit holds for this view, by whichever way is less work.
    fn take_in(
        &mut self,
        changes: &[Change],
        state: &State,
        now: Moment,
        deltas: &mut Vec<Delta>,
        interest: &mut Interest,
    ) -> Result<Option<Whole>> {
        let (view, runs) = (&mut self.view, std::mem::take(&mut self.changes));
        // What fails a query, such as a row that cannot be sorted, need not end a view.
        if view.is_worth_restarting(runs.iter().map(Range::len).sum(), state)
            && let Ok(whole) = view.restart(state, deltas, interest, &view.meter(now))
        {
            trim(&mut self.touched);
            return Ok(whole);
        }
        if self.touched.len() > 1 {
            self.touched.quick_sort();
            self.touched.dedup();
        }
        let changes = runs.iter().flat_map(|run| &changes[run.clone()]);
        view.update(changes, &self.touched, state, deltas, interest, &view.meter(now))?;
        trim(&mut self.touched);
        Ok(None)
    }
}

impl Router {
    /// Adds a subscriber to the view of `subject`, if there is one, and gives its rows.
    pub fn join(
        &mut self,
        subject: &Subject,
        mailbox: &Arc<Mailbox>,
    ) -> Option<(ViewId, Vec<Ranked>)> {
        let id = self.by_subject.view_of(subject)?;
        let entry = self.views.get_mut(&id)?;
        entry.subscribers.insert(Arc::clone(mailbox));
        Some((id, entry.view.rows()))
    }

    /// Adds a view, which must be up to date, with its first subscriber.
    pub fn add(&mut self, view: View, mailbox: &Arc<Mailbox>) -> (ViewId, Vec<Ranked>) {
        self.next_id += 1;
        let (id, rows) = (self.next_id, view.rows());
        if self.closed {
            mailbox.end(None, &mut Wakeups::default());
            return (id, rows);
        }
        let (mut hooks, mut joins, mut reads) = (Vec::new(), Vec::new(), Reads::Everything);
        match &*view.subject {
            Subject::Rows(plan) => {
                (joins, reads) = (plan.joins(), plan.reads());
                let nobody = Listeners::default();
                let listeners = self.collections.get(&plan.collection).unwrap_or(&nobody);
                hooks = listeners.hooks_for(&plan.filter, &reads);
                if matches!(hooks.last(), Some(Hook::Membership)) {
                    // These hooks hear only of the fields that it reads.
                    reads = Reads::Everything;
                }
                for hook in &hooks {
                    listen(&mut self.collections, &plan.collection, hook.clone(), (id, None), true);
                }
                for join in joins.iter().filter(|join| join.is_keyless()) {
                    reads = Reads::Everything;
                    let partners = &join.partners.collection;
                    listen(&mut self.collections, partners, Hook::Always, (id, None), true);
                }
            }
            Subject::Value(probe) => {
                self.probes.set(probe.member.clone(), id, true);
            }
        }
        self.by_subject.add(&view.subject, id);
        if let Some(span) = view.span() {
            self.edges.set(id, span);
        }
        let interest = view.watches().map(|watch| (watch.clone(), true)).collect();
        let subscribers = SmallSet::One(Arc::clone(mailbox));
        let mut entry = Box::new(Entry {
            view,
            subscribers,
            hooks,
            joins,
            reads,
            interest: HashMap::default(),
            changes: SmallVec::new(),
            touched: Vec::new(),
        });
        entry.follow(id, interest, &mut self.collections);
        self.views.insert(id, entry);
        (id, rows)
    }

    /// Gives back the view if that was its last subscriber, to be dropped outside the lock.
    pub fn leave(&mut self, id: ViewId, mailbox: &Arc<Mailbox>) -> Option<View> {
        let subscribers = &mut self.views.get_mut(&id)?.subscribers;
        subscribers.remove(mailbox);
        subscribers.is_empty().then(|| self.remove(id)).flatten().map(|entry| entry.view)
    }

    fn remove(&mut self, id: ViewId) -> Option<Box<Entry>> {
        let entry = self.views.remove(&id)?;
        self.by_subject.remove(&entry.view.subject, id);
        self.edges.remove(id);
        shrink(&mut self.views);
        match &*entry.view.subject {
            Subject::Rows(plan) => entry.hooks.iter().for_each(|hook| {
                listen(&mut self.collections, &plan.collection, hook.clone(), (id, None), false)
            }),
            Subject::Value(probe) => _ = self.probes.set(probe.member.clone(), id, false),
        }
        for join in entry.joins.iter().filter(|join| join.is_keyless()) {
            let partners = &join.partners.collection;
            listen(&mut self.collections, partners, Hook::Always, (id, None), false);
        }
        entry
            .interest
            .keys()
            .for_each(|watch| entry.listen_for(id, watch.clone(), false, &mut self.collections));
        Some(entry)
    }

    /// Moves the window of a view that has one subscriber, keeping all that it holds. False if
    /// `subject` differs in more than that, or the view is shared.
    pub fn slide(
        &mut self,
        id: ViewId,
        subject: &Arc<Subject>,
        state: &State,
        wakeups: &mut Wakeups,
    ) -> bool {
        let fits = |entry: &Entry| {
            entry.subscribers.len() == 1
                && matches!(&**subject, Subject::Rows(plan) if entry.view.can_slide_to(plan))
        };
        let Some(old) = self
            .views
            .get(&id)
            .filter(|entry| fits(entry))
            .map(|entry| Arc::clone(&entry.view.subject))
        else {
            return false;
        };
        self.by_subject.remove(&old, id);
        self.by_subject.add(subject, id);
        let now = self.now;
        self.step(id, state, false, wakeups, |entry, deltas, interest| {
            entry.view.slide(Arc::clone(subject), state, now, deltas, interest)
        });
        if let Some(entry) = self.views.get(&id) {
            entry.subscribers.each(|mailbox| mailbox.release(wakeups));
        }
        true
    }

    /// `state` is the state after the commit. One that is not `visible` only renumbers rows.
    pub fn route(
        &mut self,
        changes: &ChangeSet,
        collections: &[CollectionChange],
        state: &State,
        visible: bool,
        wakeups: &mut Wakeups,
    ) {
        if self.views.is_empty() {
            return;
        }
        let mut dirty = std::mem::take(&mut self.dirty);
        self.assign(changes, state, &mut dirty);
        if !self.probes.is_empty() {
            dirty.extend(self.probes_touched(changes, collections));
        }
        let now = self.now;
        for &id in &dirty {
            let mut whole = None;
            self.step(id, state, visible, wakeups, |entry, deltas, interest| {
                whole = entry.take_in(changes, state, now, deltas, interest)?;
                Ok(())
            });
            if let Some(rows) = whole {
                let subscribers = &self.views[&id].subscribers;
                subscribers.each(|mailbox| {
                    mailbox.deliver_whole(rows.clone(), state.seq, visible, wakeups)
                });
            }
        }
        trim(&mut dirty);
        self.dirty = dirty;
    }

    pub fn now(&self) -> Moment {
        self.now
    }

    /// The time over which all results hold if nothing is written; `None` if none reads the clock.
    pub fn span(&self) -> Option<Range<Moment>> {
        self.edges.shared_span()
    }

    /// Brings every result to another time, between two commits.
    pub fn move_to(&mut self, now: Moment, state: &State, wakeups: &mut Wakeups) {
        self.now = now;
        for id in self.edges.outdated_at(now) {
            self.step(id, state, true, wakeups, |entry, deltas, interest| {
                let meter = entry.view.meter(now);
                entry.view.update([].iter(), &[], state, deltas, interest, &meter)
            });
        }
    }

    /// Has the views of the whole database read it again.
    pub fn reread_root(&mut self, state: &State, wakeups: &mut Wakeups) {
        for id in self.probes_touched(&[], &[]) {
            self.step(id, state, true, wakeups, |entry, deltas, interest| {
                entry.view.update([].iter(), &[], state, deltas, interest, &Meter::default())
            });
        }
    }

    fn probes_touched(&self, changes: &[Change], collections: &[CollectionChange]) -> Vec<ViewId> {
        let member = |change: &Change| match change.collection == VALUES {
            true => change.id_value().as_str().map(Name::new),
            false => Some(change.value_key().map_or_else(|| change.collection.clone(), Name::new)),
        };
        let members: HashSet<Option<Name>> = changes.iter().map(member).collect();
        let mut views = Vec::new();
        let add = |member: &Option<Name>| self.probes.each(member, |view| views.push(*view));
        // A change of the root's kind concerns them all.
        if members.contains(&None) || !collections.is_empty() {
            self.probes.keys().for_each(add);
        } else {
            members.iter().chain([&None]).for_each(add);
        }
        views
    }

    /// Lets a view work out deltas, and delivers them. If it fails, or a closure in it panics, it
    /// ends with its subscriptions, and nothing else is harmed.
    #[inline]
    fn step(
        &mut self,
        id: ViewId,
        state: &State,
        visible: bool,
        wakeups: &mut Wakeups,
        work: impl FnOnce(&mut Entry, &mut Vec<Delta>, &mut Interest) -> Result<()>,
    ) {
        let Some(entry) = self.views.get_mut(&id) else { return };
        let mut interest = Interest::new();
        match catch_panic(|| work(entry, &mut self.deltas, &mut interest)) {
            Ok(()) => {
                if let Some(span) = entry.view.span() {
                    self.edges.set(id, span);
                }
                if !interest.is_empty() {
                    entry.follow(id, interest, &mut self.collections);
                }
                if !self.deltas.is_empty() {
                    let shows = visible && entry.view.shows(&self.deltas);
                    if let SmallSet::One(mailbox) = &entry.subscribers {
                        mailbox.deliver(self.deltas.drain(..), state.seq, shows, wakeups);
                    } else {
                        entry.subscribers.each(|mailbox| {
                            mailbox.deliver(self.deltas.iter().cloned(), state.seq, shows, wakeups);
                        });
                    }
                }
            }
            Err(error) => self.end(id, Some(&error), wakeups),
        }
        trim(&mut self.deltas);
    }

    fn end(&mut self, id: ViewId, error: Option<&Error>, wakeups: &mut Wakeups) {
        if let Some(entry) = self.remove(id) {
            entry.subscribers.each(|mailbox| mailbox.end(error.cloned(), wakeups));
        }
    }

    /// Ends every subscription, now and from now on.
    pub fn close(&mut self, wakeups: &mut Wakeups) {
        self.closed = true;
        let ids: Vec<ViewId> = self.views.keys().copied().collect();
        for id in ids {
            self.end(id, None, wakeups);
        }
    }
}
