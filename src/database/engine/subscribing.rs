//! Starting and ending subscriptions without a gap, and without holding up writers.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::{Mutex, MutexGuard};

use super::loading::ALL_MEMBERS;
use super::role::{Role, RoleGuard};
use super::{Engine, Handle};
use crate::budget::{Budget, Meter};
use crate::error::{Error, Result};
use crate::live::{
    Alarm, Failures, Feed, Mailbox, Pace, Readers, Router, Snapshot, Subject, SystemClock, Token,
    View, ViewId, Wakeups,
};
use crate::query::Node;
use crate::runtime::spawn;

/// A new view catches up with at most this many changed rows while writers wait.
const FEW_ROWS: usize = 64;
/// A view that is still behind after this many tries is slower than the writes, and would be
/// for ever.
const CATCH_UPS: usize = 16;

#[derive(Default)]
pub(super) struct Subscriptions {
    router: Mutex<Router>,
    /// Subscriptions that were dropped while the router was busy.
    departed: Mutex<Vec<(ViewId, Arc<Mailbox>)>>,
    /// Made for the first subscription that reads the clock.
    alarm: OnceLock<Arc<Alarm>>,
}

impl Subscriptions {
    #[inline]
    fn set_alarm(&self, router: &Router) {
        if let Some(alarm) = self.alarm.get() {
            alarm.set(router.span());
        }
    }
}

/// The router, between two commits and with every result brought to the present. The fields are
/// dropped in their order.
pub(super) struct RouterGuard<'e> {
    router: MutexGuard<'e, Router>,
    sweep: RemoveDeparted<'e>,
    _role: RoleGuard,
    /// The readers whose rows the clock has changed.
    wakeups: Wakeups,
}

impl Drop for RouterGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.sweep.0.subscriptions.set_alarm(&self.router);
    }
}

/// Whoever lets go of the router removes the departed, so that a drop never has to wait for it.
struct RemoveDeparted<'e>(&'e Engine);

impl Drop for RemoveDeparted<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.remove_departed();
    }
}

impl Deref for RouterGuard<'_> {
    type Target = Router;

    fn deref(&self) -> &Router {
        &self.router
    }
}

impl DerefMut for RouterGuard<'_> {
    fn deref_mut(&mut self) -> &mut Router {
        &mut self.router
    }
}

impl Engine {
    #[inline]
    pub(super) fn router(&self) -> RouterGuard<'_> {
        debug_assert!(!self.is_in(Role::Publishing), "the router cannot be locked twice");
        let mut guard = RouterGuard {
            router: self.subscriptions.router.lock(),
            sweep: RemoveDeparted(self),
            _role: self.enter(Role::Publishing),
            wakeups: Wakeups::default(),
        };
        if let Some(alarm) = self.subscriptions.alarm.get() {
            guard.router.move_to(alarm.now(), &self.snapshot(), &mut guard.wakeups);
        }
        guard
    }

    fn start_alarm(&self) {
        self.subscriptions.alarm.get_or_init(|| {
            let engine = self.this.clone();
            Alarm::new(Arc::new(SystemClock), move || {
                let engine = engine.clone();
                spawn(move || {
                    if let Some(engine) = engine.upgrade() {
                        engine.follow_clock();
                    }
                });
            })
        });
    }

    /// Has live results follow another clock, on the thread that runs its timers.
    #[cfg(test)]
    pub(in crate::database) fn use_clock(&self, clock: Arc<dyn crate::live::Clock>) {
        let engine = self.this.clone();
        let ring = move || engine.upgrade().expect("the alarm is the engine's").follow_clock();
        assert!(self.subscriptions.alarm.set(Alarm::new(clock, ring)).is_ok());
    }

    /// Taking the router is all that it needs.
    fn follow_clock(&self) {
        drop(self.router());
    }

    /// For work on a view that is not in the router yet.
    fn meter_now(&self, budget: Option<&Budget>) -> Meter {
        Meter::start(budget).at(self.subscriptions.alarm.get().map(|alarm| alarm.now()))
    }

    /// Builds a view on a snapshot and lets it catch up, both while writes go on. Only the last
    /// few rows are taken in between two commits.
    fn add_view(
        &self,
        subject: &Arc<Subject>,
        mailbox: &Arc<Mailbox>,
        budget: Option<&Budget>,
    ) -> Result<Snapshot> {
        let tokens = self.provide_for(subject)?;
        let mut known = self.snapshot();
        if let Subject::Rows(plan) = &**subject {
            self.advise_on(plan, &known);
        }
        let reads_clock = subject.reads_clock();
        if reads_clock {
            self.start_alarm();
        }
        let mut view = View::build(Arc::clone(subject), &known, tokens, &self.meter_now(budget))?;
        let mut catch_ups = 0;
        loop {
            let mut router = self.router();
            let state = self.snapshot();
            if view.rows_behind(&known, &state) <= FEW_ROWS || catch_ups == CATCH_UPS {
                let now = router.now();
                if reads_clock || !Arc::ptr_eq(&known, &state) {
                    view.catch_up(&known, &state, &Meter::start(budget).at(now))?;
                }
                let (view, rows) = router.add(view, mailbox);
                return Ok(Snapshot {
                    view,
                    mailbox: Arc::clone(mailbox),
                    rows,
                    seq: state.seq,
                    now,
                });
            }
            drop(router);
            view.catch_up(&known, &state, &self.meter_now(budget))?;
            known = state;
            catch_ups += 1;
        }
    }

    /// Adds a subscriber to the view that others have of the same subject, if there is one.
    fn share_view(&self, subject: &Subject, mailbox: &Arc<Mailbox>) -> Option<Snapshot> {
        let mut router = self.router();
        let (view, rows) = router.join(subject, mailbox)?;
        Some(Snapshot {
            view,
            mailbox: Arc::clone(mailbox),
            rows,
            seq: self.snapshot().seq,
            now: router.now(),
        })
    }

    /// Loads what the subject reads, and gives the tokens that keep it loaded and indexed.
    fn provide_for(&self, subject: &Subject) -> Result<Vec<Arc<()>>> {
        let mut tokens = Vec::new();
        match subject {
            Subject::Rows(plan) => {
                tokens.extend(self.pin(&plan.collection, &plan.filter)?);
                for join in plan.joins() {
                    let partners = &join.partners;
                    tokens.extend(self.pin(&partners.collection, &partners.filter)?);
                    let spec = join.index(self.snapshot().table(&partners.collection));
                    tokens.extend(
                        spec.and_then(|spec| self.index_for_joins(&partners.collection, spec)),
                    );
                }
            }
            Subject::Value(probe) => {
                if probe.member.is_none() && self.lazy().is_some() {
                    let pins = self.pin_tokens(&ALL_MEMBERS.into(), &Node::ALWAYS);
                    tokens.extend(pins.into_iter().map(|(_, token)| token));
                }
                for member in probe
                    .member
                    .clone()
                    .map_or_else(|| self.members(), |member| Ok(vec![member]))?
                {
                    tokens.extend(self.pin_member(&member, &Node::ALWAYS)?);
                }
            }
        }
        Ok(tokens)
    }

    #[inline]
    fn remove_departed(&self) {
        let Subscriptions { router, departed, .. } = &self.subscriptions;
        while !departed.lock().is_empty() {
            let Some(mut router) = router.try_lock() else { return };
            let leaving = std::mem::take(&mut *departed.lock());
            let views: Vec<_> =
                leaving.iter().filter_map(|(view, mailbox)| router.leave(*view, mailbox)).collect();
            self.subscriptions.set_alarm(&router);
            drop(router);
            let holders = views.iter().filter(|view| view.holds_tokens()).count();
            drop(views);
            if holders > 0 {
                self.followed.pins.note_departures(holders);
                self.drop_unused_indexes();
            }
        }
    }
}

impl Handle {
    pub(in crate::database) fn read_together<R: Readers>(
        &self,
        mut readers: R,
    ) -> Result<R::Output> {
        self.0.refuse_inside("read live cursors")?;
        let token = Token(std::ptr::from_ref(self).cast());
        if !readers.all_fed_by(token) {
            return Err(Error::query(
                "`read_together` was given a live cursor of another database",
            ));
        }
        let router = self.0.router();
        readers.seize(token);
        let seq = self.0.snapshot().seq;
        drop(router);
        Ok(readers.settle(seq, token))
    }
}

impl Feed for Handle {
    fn subscribe(
        &self,
        subject: &Arc<Subject>,
        pace: Pace,
        budget: Option<&Budget>,
    ) -> Result<Snapshot> {
        let engine = &self.0;
        engine.refuse_inside("subscribe")?;
        Meter::start(budget).check()?;
        engine.bus.numbers.note_told();
        let _span = tracing::debug_span!("subscribe").entered();
        let mailbox = Mailbox::new(pace, Arc::downgrade(&engine.bus) as Weak<dyn Failures>);
        let mut snapshot = match engine.share_view(subject, &mailbox) {
            Some(shared) => shared,
            None => engine.add_view(subject, &mailbox, budget)?,
        };
        if let Subject::Rows(plan) = &**subject {
            snapshot.rows = plan
                .finish(snapshot.rows, &Meter::start(budget).at(snapshot.now))
                .inspect_err(|_| self.unsubscribe(snapshot.view, mailbox))?;
        }
        Ok(snapshot)
    }

    fn slide(&self, view: ViewId, subject: &Arc<Subject>) -> Result<bool> {
        self.0.refuse_inside("change a live cursor")?;
        let mut wakeups = Wakeups::default();
        let mut router = self.0.router();
        let slid = router.slide(view, subject, &self.0.snapshot(), &mut wakeups);
        drop(router);
        wakeups.fire_here();
        Ok(slid)
    }

    fn unsubscribe(&self, view: ViewId, mailbox: Arc<Mailbox>) {
        mailbox.abandon();
        self.0.subscriptions.departed.lock().push((view, mailbox));
        self.0.remove_departed();
    }
}
