//! The write lock, and the end of the one road that it guards: a draft is stored, becomes the
//! state, reaches the router, and goes on the bus.

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::MutexGuard;

use super::Engine;
use super::loading::ALL_MEMBERS;
use super::pins::Eviction;
use super::role::{Role, RoleGuard};
use crate::commit::{Commit, INDEXES, Name, Origin};
use crate::error::Result;
use crate::live::Wakeups;
use crate::notice::{Notice, NoticeKind};
use crate::query::Node;
use crate::runtime::{WORTH_DISCARDING, discard};
use crate::storage::{Backend, Breach, Host, Label, MayWait, WriteGuard};
use crate::tables::{Contents, Draft, Rows, State, Table, changes_between};

/// About as long as a few ordinary writes take. Longer waits belong in the queue.
const BRIEF: Duration = Duration::from_micros(200);

/// The right to publish. The fields are dropped in their order, so readers are woken last.
pub(super) struct EngineGuard<'e> {
    engine: &'e Engine,
    /// Whether the backend is between `begin` and `end`.
    is_begun: bool,
    /// Set once the backend has asked what it may evict.
    eviction: OnceCell<Eviction<'e>>,
    /// `None` if the thread already had the lock.
    _lock: Option<MutexGuard<'e, ()>>,
    _role: RoleGuard,
    wakeups: Wakeups,
}

impl Engine {
    /// Waits for the write lock, unless this thread has it.
    pub(super) fn write_lock(&self) -> EngineGuard<'_> {
        debug_assert!(!self.is_in(Role::Publishing), "the write lock comes first");
        let lock = if self.is_in(Role::Writing) { None } else { Some(self.write_lock.lock()) };
        EngineGuard::new(self, lock)
    }

    #[inline]
    pub(super) fn try_write_lock(&self) -> Option<EngineGuard<'_>> {
        let lock = self.write_lock.try_lock().or_else(|| self.write_lock.try_lock_for(BRIEF))?;
        Some(EngineGuard::new(self, Some(lock)))
    }

    /// Changes the state in a way that is no commit.
    pub(super) fn amend<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        change(Arc::make_mut(&mut self.state.write()))
    }
}

impl<'e> EngineGuard<'e> {
    #[inline]
    fn new(engine: &'e Engine, lock: Option<MutexGuard<'e, ()>>) -> Self {
        Self {
            engine,
            is_begun: false,
            eviction: OnceCell::new(),
            _lock: lock,
            _role: engine.enter(Role::Writing),
            wakeups: Wakeups::default(),
        }
    }

    /// Has the backend lock out other processes and publish what they did.
    pub fn begin(&mut self) -> Result<()> {
        if let Some(backend) = &self.engine.backend {
            self.is_begun = backend.begin(self, MayWait::Yes)?;
            self.eviction.take();
        }
        Ok(())
    }

    /// As [`begin`](Self::begin), but gives `false` rather than wait.
    #[inline]
    pub fn try_begin(&mut self) -> Result<bool> {
        let Some(backend) = &self.engine.backend else { return Ok(true) };
        self.is_begun = backend.begin(self, MayWait::No)?;
        self.eviction.take();
        Ok(self.is_begun)
    }

    /// Commits, lets go of the lock, and runs the wake-up callbacks on this thread.
    #[inline]
    pub fn commit_here(self, draft: Draft, label: &Label) -> Result<()> {
        let mut wakeups = Wakeups::default();
        self.commit(draft, label, &mut wakeups)?;
        wakeups.fire_here();
        Ok(())
    }

    /// Stores the draft, and only then publishes it. The readers to wake go into `wakeups`.
    #[inline]
    pub fn commit(mut self, mut draft: Draft, label: &Label, wakeups: &mut Wakeups) -> Result<()> {
        debug_assert!(self.is_begun || self.engine.backend.is_none());
        let _span = tracing::trace_span!("commit", changes = draft.changes.len()).entered();
        self.engine.add_places(&mut draft);
        if let Some(backend) = &self.engine.backend
            && draft.is_visible()
        {
            if draft.places.is_some() {
                let (before, stored) = draft.for_storage(&self.engine.snapshot());
                draft.take_tables(&store(&**backend, &before, stored, label)?);
            } else {
                draft = store(&**backend, &self.state(), draft, label)?;
            }
        }
        if draft.is_visible() {
            self.publish(draft, label.clone());
        }
        std::mem::swap(wakeups, &mut self.wakeups);
        Ok(())
    }

    fn warn_of_breach(&self, draft: &Draft) {
        let Some(Breach { collection, id, error }) = self.breach(draft) else { return };
        let error = error.within("another writer's commit was applied, but breaks a rule");
        self.notify(Notice::from_error(NoticeKind::Warning, error).about(&collection, id));
    }

    /// Makes the draft the state, and gives that.
    #[inline]
    fn apply(&self, draft: &Draft, is_visible: bool) -> Arc<State> {
        let mut shared = self.engine.state.write();
        let state = Arc::make_mut(&mut shared);
        if is_visible {
            state.seq += 1;
            self.engine.bus.numbers.reach(state.seq);
        }
        state.apply(draft);
        Arc::clone(&shared)
    }
}

/// Gives the draft as the storage has spelled it.
#[inline]
fn store(backend: &dyn Backend, before: &State, draft: Draft, label: &Label) -> Result<Draft> {
    let draft = backend.respell(before, draft)?;
    if draft.is_visible() {
        backend.append(before, &draft, label)?;
    }
    Ok(draft)
}

impl Drop for EngineGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(backend) = self.engine.backend.as_ref().filter(|_| self.is_begun) {
            backend.end();
        }
    }
}

impl WriteGuard for EngineGuard<'_> {
    fn state(&self) -> Arc<State> {
        self.engine.snapshot().stored()
    }

    fn breach(&self, draft: &Draft) -> Option<Breach> {
        // The rules' closures run while the backend holds locks of its own.
        let _role = self.engine.enter(Role::Publishing);
        self.engine
            .breaches(self.engine.draft_with_places(draft).as_ref().unwrap_or(draft), 1)
            .pop()
    }

    fn publish(&mut self, mut draft: Draft, label: Label) {
        let engine = self.engine;
        engine.add_places(&mut draft);
        if matches!(label.origin, Origin::Process | Origin::Remote) {
            self.warn_of_breach(&draft);
        }
        let is_visible = draft.is_visible();
        let mut router = engine.router();
        let state = self.apply(&draft, is_visible);
        router.route(&draft.changes, &draft.collections, &state, is_visible, &mut self.wakeups);
        drop(router);

        if draft.changes.touches(INDEXES) {
            engine.follow_recorded_indexes(&draft.changes);
        }
        if label.origin != Origin::Local {
            engine.warn_of_spoilt_places(&draft, &state);
        }
        engine.plan_expiry();
        if draft.changes.len() >= WORTH_DISCARDING {
            discard(draft.tables);
        }
        if is_visible {
            if !draft.unseen.is_empty() {
                draft.changes.extend(draft.unseen);
            }
            let commit =
                Commit::new(state.seq, label.origin, label.tag, draft.changes, draft.collections);
            engine.hooks.feed(&commit, &engine.bus, &mut self.wakeups);
            engine.bus.send(commit, &mut self.wakeups);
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
        let pins = &self.engine.pins;
        self.eviction.get_or_init(|| pins.begin_eviction());
        pins.is_pinned(name) || pins.is_pinned(ALL_MEMBERS)
    }

    fn notify(&self, notice: Notice) {
        self.engine.bus.notify(notice);
    }
}

impl Host for Engine {
    /// Wake-up callbacks run elsewhere, so they cannot hold up the backend's thread or wait for it.
    fn run_locked(&self, work: &mut dyn FnMut(&mut dyn WriteGuard)) {
        work(&mut self.write_lock());
    }

    fn snapshot(&self) -> Arc<State> {
        Engine::snapshot(self).stored()
    }

    fn notify(&self, notice: Notice) {
        self.bus.notify(notice);
    }

    /// Loading is no commit, so whoever watches the whole database must be told to look again.
    fn follow_members(&self) {
        if !self.pins.is_pinned(ALL_MEMBERS) {
            return;
        }
        let mut guard = self.write_lock();
        let before = Engine::snapshot(self);
        for name in self.members().unwrap_or_default() {
            // A file that is still being written is tried again at the next look.
            let _ = self.load(&name, &Node::ALWAYS, MayWait::Yes);
        }
        let state = Engine::snapshot(self);
        if !Arc::ptr_eq(&before, &state) {
            self.router().reread_root(&state, &mut guard.wakeups);
        }
    }
}
