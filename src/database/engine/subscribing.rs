//! Starting and ending subscriptions without a gap, and without holding up writers.

use std::sync::{Arc, Weak};

use super::loading::ALL_MEMBERS;
use super::turn::Inside;
use super::{Engine, Handle};
use crate::error::{Error, Result};
use crate::live::{
    Failures, Feed, Mailbox, Pace, Readers, Snapshot, Subject, Token, View, ViewId, Wakeups,
};
use crate::query::Node;
use crate::store::State;

impl Engine {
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
                    tokens.extend(self.pin(&member, &Node::ALWAYS)?);
                }
            }
        }
        Ok(tokens)
    }

    /// Whoever releases the router calls this, so a drop never has to wait for it.
    #[inline]
    pub(super) fn see_off_departed(&self) {
        while !self.departed.lock().is_empty() {
            let Some(mut router) = self.router.try_lock() else { return };
            let departed = std::mem::take(&mut *self.departed.lock());
            let views: Vec<_> = departed
                .iter()
                .filter_map(|(view, mailbox)| router.leave(*view, mailbox))
                .collect();
            drop(router);
            if views.into_iter().filter(View::holds_tokens).count() > 0 {
                self.drop_unused_indexes();
            }
        }
    }

    /// Runs `work` between two commits.
    fn between_commits<R>(
        &self,
        work: impl FnOnce(&mut crate::live::Router, &Arc<State>) -> R,
    ) -> R {
        let result = {
            let (_inside, mut router) = (Inside::enter(self), self.router.lock());
            work(&mut router, &self.snapshot())
        };
        self.see_off_departed();
        result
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
        let seq = self.0.between_commits(|_, state| {
            readers.seize(token);
            state.seq
        });
        Ok(readers.settle(seq, token))
    }
}

impl Feed for Handle {
    fn subscribe(&self, subject: &Arc<Subject>, pace: Pace) -> Result<Snapshot> {
        let engine = &self.0;
        engine.refuse_inside("subscribe")?;
        let _span = tracing::debug_span!("subscribe").entered();
        let mailbox = Mailbox::new(pace, Arc::downgrade(&engine.bus) as Weak<dyn Failures>);
        let snapshot = |(view, rows), state: &State| Snapshot {
            view,
            mailbox: Arc::clone(&mailbox),
            rows,
            seq: state.seq,
        };
        if let Some(shared) = engine.between_commits(|router, state| {
            router.join(subject, &mailbox).map(|joined| snapshot(joined, state))
        }) {
            return Ok(shared);
        }
        // The slow part runs on a snapshot while writes go on; the view then catches up with them.
        let tokens = engine.provide_for(subject)?;
        let old = engine.snapshot();
        if let Subject::Rows(plan) = &**subject {
            engine.advise_on(plan, &old);
        }
        let mut view = View::build(Arc::clone(subject), &old, tokens)?;
        engine.between_commits(|router, state| {
            if !Arc::ptr_eq(&old, state) {
                view.catch_up(&old, state)?;
            }
            Ok(snapshot(router.add(view, &mailbox), state))
        })
    }

    fn slide(&self, view: ViewId, subject: &Arc<Subject>) -> Result<bool> {
        self.0.refuse_inside("change a live cursor")?;
        let mut wakeups = Wakeups::default();
        let slid = self
            .0
            .between_commits(|router, state| router.slide(view, subject, state, &mut wakeups));
        wakeups.fire();
        Ok(slid)
    }

    fn unsubscribe(&self, view: ViewId, mailbox: Arc<Mailbox>) {
        mailbox.abandon();
        self.0.departed.lock().push((view, mailbox));
        self.0.see_off_departed();
    }
}
