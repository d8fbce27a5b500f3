//! Working a result out anew, which beats following a commit that changed much of its table.

use std::sync::Arc;

use super::View;
use crate::budget::Meter;
use crate::error::Result;
use crate::live::delta::{Delta, LARGE, Whole, deltas_between};
use crate::live::operators::Interest;
use crate::plan::{Op, Plan, Verdict};
use crate::runtime::{WORTH_DISCARDING, discard};
use crate::tables::{Ranked, State};

/// Following a changed row takes about as long as reading this many afresh.
const ROWS_A_CHANGE: usize = 5;

impl View {
    /// Whether a view of the collection had better start again than follow this many changes.
    #[inline]
    pub(in crate::live) fn are_many(changes: usize, collection: &str, state: &State) -> bool {
        changes >= LARGE && changes * ROWS_A_CHANGE >= state.table(collection).rows.len()
    }

    #[inline]
    pub(in crate::live) fn is_worth_restarting(&self, changes: usize, state: &State) -> bool {
        self.timing.is_none()
            && self.plan().is_some_and(|plan| Self::are_many(changes, &plan.collection, state))
    }

    /// As [`update`](Self::update), but a large result that changed is given whole, in place of
    /// deltas. After an error the view is as it was, and may yet be updated.
    pub(in crate::live) fn restart(
        &mut self,
        state: &State,
        deltas: &mut Vec<Delta>,
        interest: &mut Interest,
        meter: &Meter,
    ) -> Result<Option<Whole>> {
        let Some(plan) = self.plan() else { return Ok(None) };
        let mut new = Self::build(Arc::clone(&self.subject), state, self.tokens.clone(), meter)?;
        let is_large = [&*self, &new].iter().any(|view| view.visible().nth(LARGE).is_some());
        let mut whole = None;
        if is_large && !self.has_window_of(&new) {
            whole = Some(new.result(plan, meter)?);
        } else {
            let (old, new) = (plan.finish(self.rows(), meter)?, plan.finish(new.rows(), meter)?);
            *deltas = deltas_between(old, new);
        }
        interest.extend(new.watches().map(|watch| (watch.clone(), true)));
        interest.extend(self.watches().map(|watch| (watch.clone(), false)));
        if self.sorts == Verdict::Sound {
            new.sorts = Verdict::Sound;
        }
        let old = std::mem::replace(self, new);
        if whole.as_ref().is_some_and(|rows| rows.len() >= WORTH_DISCARDING) {
            discard(old.memories);
        }
        Ok(whole)
    }

    fn result(&self, plan: &Plan, meter: &Meter) -> Result<Whole> {
        match (plan.ops.last(), self.last_window()) {
            (Some(Op::Window(frame)), Some((_, window)))
                if (frame.skip, frame.end) == (0, usize::MAX) =>
            {
                Ok(window.held().clone())
            }
            _ => Ok(plan.finish(self.rows(), meter)?.into()),
        }
    }

    /// The rows that its last window lets through.
    fn visible(&self) -> impl Iterator<Item = &Ranked> {
        let rows = self.plan().zip(self.last_window()).and_then(|(plan, (at, window))| {
            if let Op::Window(frame) = &plan.ops[at] { Some(window.visible(frame)) } else { None }
        });
        rows.into_iter().flatten()
    }

    fn has_window_of(&self, other: &Self) -> bool {
        let mut theirs = other.visible();
        self.visible().all(|row| theirs.next().is_some_and(|their| row.is_same_as(their)))
            && theirs.next().is_none()
    }
}
