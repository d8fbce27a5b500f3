//! The end of the one road: a draft becomes the state, reaches the router, and goes on the bus.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::Engine;
use super::loading::ALL_MEMBERS;
use crate::commit::{Commit, INDEXES, Name, Origin};
use crate::error::{Error, ErrorKind, Result};
use crate::live::Wakeups;
use crate::notice::{Notice, NoticeKind};
use crate::query::Node;
use crate::storage::{Breach, Host, Label, Turn};
use crate::store::{Contents, Draft, Rows, State, Table, changes_between};

thread_local! {
    /// The engines whose gate this thread holds, or has on loan.
    static INSIDE: RefCell<SmallVec<[usize; 2]>> = const { RefCell::new(SmallVec::new_const()) };
}

/// While it lives, calls from this thread that would wait for the engine are refused.
pub(super) struct Inside(());

impl Inside {
    #[inline]
    pub fn enter(engine: &Engine) -> Self {
        let _ =
            INSIDE.try_with(|inside| inside.borrow_mut().push(std::ptr::from_ref(engine).addr()));
        Self(())
    }
}

impl Drop for Inside {
    #[inline]
    fn drop(&mut self) {
        let _ = INSIDE.try_with(|inside| inside.borrow_mut().pop());
    }
}

/// About as long as a few ordinary writes take. Longer waits belong on the writer thread.
const BRIEF: Duration = Duration::from_micros(200);

pub(super) struct Holding<'e> {
    pub engine: &'e Engine,
    /// `None` if the caller is already inside a turn.
    guard: Option<(Inside, MutexGuard<'e, ()>)>,
    /// Whether the backend is between `begin` and `end`.
    pub begun: bool,
    wakeups: Wakeups,
}

impl Engine {
    #[inline]
    pub(in crate::database) fn is_inside(&self) -> bool {
        INSIDE
            .try_with(|inside| inside.borrow().contains(&std::ptr::from_ref(self).addr()))
            .unwrap_or(false)
    }

    #[inline]
    pub(in crate::database) fn refuse_inside(&self, what: &str) -> Result<()> {
        if !self.is_inside() {
            return Ok(());
        }
        let message = format!(
            "cannot {what} from inside a transaction, a hook or a query's closure, which it would wait for; use the `Transaction`, or `.detach()` a write"
        );
        Err(Error::new(ErrorKind::Reentrant, message))
    }

    #[inline]
    fn holding<'e>(&'e self, guard: Option<MutexGuard<'e, ()>>) -> Holding<'e> {
        Holding {
            engine: self,
            guard: guard.map(|guard| (Inside::enter(self), guard)),
            begun: false,
            wakeups: Wakeups::default(),
        }
    }

    pub(super) fn hold(&self) -> Holding<'_> {
        self.holding((!self.is_inside()).then(|| self.gate.lock()))
    }

    #[inline]
    pub(super) fn try_hold(&self) -> Option<Holding<'_>> {
        self.gate
            .try_lock()
            .or_else(|| self.gate.try_lock_for(BRIEF))
            .map(|guard| self.holding(Some(guard)))
    }

    /// Changes the state in a way that is no commit.
    pub(super) fn amend<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        change(Arc::make_mut(&mut self.state.write()))
    }
}

impl Drop for Holding<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(backend) = self.engine.backend.as_ref().filter(|_| self.begun) {
            backend.end();
        }
        if self.guard.take().is_some() {
            self.engine.see_off_departed();
        }
        std::mem::take(&mut self.wakeups).fire();
    }
}

impl Turn for Holding<'_> {
    fn state(&self) -> Arc<State> {
        self.engine.snapshot()
    }

    fn breach(&self, draft: &Draft) -> Option<Breach> {
        self.engine.breaches(draft, 1).pop()
    }

    #[inline]
    fn publish(&mut self, draft: Draft, label: Label) {
        let engine = self.engine;
        if matches!(label.origin, Origin::Process | Origin::Remote)
            && let Some(Breach { collection, id, error }) = self.breach(&draft)
        {
            self.notify(
                Notice::from_error(
                    NoticeKind::Warning,
                    error.within("another writer's commit was applied, but breaks a rule"),
                )
                .about(&collection, id),
            );
        }
        let visible = draft.is_visible();
        let Draft { changes, collections, tables } = draft;

        let mut router = engine.router.lock();
        let mut shared = engine.state.write();
        let state = Arc::make_mut(&mut shared);
        state.seq += u64::from(visible);
        if tables.is_empty() {
            for change in &changes {
                state
                    .table_mut(&change.collection)
                    .apply(change.before.as_ref(), change.after.as_ref());
            }
        }
        for (name, before, after) in &tables {
            // An automatic index, or a join's, may have come or gone since the draft's snapshot.
            let now = state.table(name);
            let after = if Arc::ptr_eq(now, before) {
                Arc::clone(after)
            } else {
                Arc::new(now.with_rows(after.exists.then(|| after.rows.clone())))
            };
            state.tables.insert(name.clone(), after);
        }
        let state = Arc::clone(&shared);
        drop(shared);
        router.route(&changes, &collections, &state, visible, &mut self.wakeups);
        drop(router);

        if changes.iter().any(|change| change.collection == INDEXES) {
            engine.follow_recorded_indexes(&changes);
        }
        engine.plan_expiry();
        if visible {
            let commit = Commit::new(state.seq, label.origin, label.tag, changes, collections);
            engine.hooks.feed(&commit, &engine.bus);
            engine.bus.send(commit);
        }
    }

    fn seed(&mut self, contents: Contents) {
        let recorded = contents
            .get(INDEXES)
            .map(|rows| changes_between(&INDEXES.into(), &Rows::default(), rows));
        self.engine.amend(|state| {
            state.tables.extend(contents.into_iter().map(|(name, rows)| {
                (name, Arc::new(Table { rows, exists: true, ..Table::default() }))
            }))
        });
        self.engine.follow_recorded_indexes(&recorded.unwrap_or_default());
        self.engine.plan_expiry();
    }

    fn install(&mut self, name: &Name, table: Table) {
        let old = self.engine.amend(|state| state.tables.insert(name.clone(), Arc::new(table)));
        drop(old);
        self.engine.plan_expiry();
    }

    fn is_pinned(&self, name: &str) -> bool {
        self.engine.is_pinned(name) || self.engine.is_pinned(ALL_MEMBERS)
    }

    fn notify(&self, notice: Notice) {
        self.engine.bus.notify(notice);
    }
}

impl Host for Engine {
    fn exclusive(&self, work: &mut dyn FnMut(&mut dyn Turn)) {
        work(&mut self.hold());
    }

    fn snapshot(&self) -> Arc<State> {
        Engine::snapshot(self)
    }

    fn notify(&self, notice: Notice) {
        self.bus.notify(notice);
    }

    /// Loading is no commit, so whoever watches the whole database must be told to look again.
    fn follow_members(&self) {
        if !self.is_pinned(ALL_MEMBERS) {
            return;
        }
        let (mut turn, before) = (self.hold(), Engine::snapshot(self));
        for name in self.members().unwrap_or_default() {
            // A file that is still being written is tried again at the next look.
            let _ = self.snapshot_with(&name, &Node::ALWAYS, true);
        }
        let state = Engine::snapshot(self);
        if !Arc::ptr_eq(&before, &state) {
            self.router.lock().reread_root(&state, &mut turn.wakeups);
        }
    }
}
