//! Finds out when an expiring index wants documents removed, and queues their removal.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Engine;
use super::queue::{Kind, Place};
use crate::commit::{Name, Row};
use crate::document::{Document, Id, millis};
use crate::error::Error;
use crate::notice::{Notice, NoticeKind};
use crate::runtime::{Instant, after, drive, now, wall_clock};
use crate::tables::State;

/// The wall clock may jump, so no wait is longer. It is also the pause after a failure.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Schedule {
    enabled: AtomicBool,
    times: Mutex<Times>,
    /// The documents that a rule or a hook would not let go, and when to ask again, as a deadline.
    postponed: Mutex<HashMap<(Name, Id), i64>>,
}

#[derive(Default)]
struct Times {
    next_sweep: Option<Instant>,
    /// After a failure, the earliest moment for another sweep.
    not_before: Option<Instant>,
}

impl Schedule {
    pub fn enable(&self, needed: bool) {
        self.enabled.fetch_or(needed, Relaxed);
    }
}

/// For each expiring index, its rows by the milliseconds at which they expire.
fn deadlines(state: &State) -> impl Iterator<Item = (&Name, impl Iterator<Item = (i64, &Row)>)> {
    state.tables.iter().flat_map(|(name, table)| {
        table.indexes.iter().filter_map(move |index| {
            let lifetime = i64::try_from(index.spec.lifetime?.as_millis()).unwrap_or(i64::MAX);
            Some((
                name,
                index
                    .by_date(&table.rows)
                    .map(move |(date, row)| (date.saturating_add(lifetime), row)),
            ))
        })
    })
}

impl Engine {
    #[inline]
    pub(super) fn plan_expiry(&self) {
        if !self.expiry.enabled.load(Relaxed) || self.config.settings.read_only {
            return;
        }
        let first = {
            let (state, postponed) = (self.snapshot(), self.expiry.postponed.lock());
            let next = deadlines(&state).filter_map(|(name, mut rows)| {
                rows.find(|(_, row)| !postponed.contains_key(&(name.clone(), row.doc.id())))
            });
            next.map(|(deadline, _)| deadline).chain(postponed.values().copied()).min()
        };
        let Some(first) = first else { return };
        let wait = Duration::from_millis(first.saturating_sub(millis(wall_clock())).max(0) as u64);
        let mut times = self.expiry.times.lock();
        let moment = (now() + wait.min(LONGEST_WAIT)).max(times.not_before.unwrap_or_else(now));
        if times.next_sweep.is_some_and(|due| due <= moment + Duration::from_millis(2)) {
            return;
        }
        times.next_sweep = Some(moment);
        let engine = self.this.clone();
        after(moment, move || {
            let Some(engine) = engine.upgrade() else { return };
            let is_still_planned = engine.expiry.times.lock().next_sweep == Some(moment);
            if is_still_planned {
                Arc::clone(&engine.queue)
                    .push(Kind::Write, move |place| drive(engine.sweep(place)));
            }
        });
    }

    async fn sweep(self: Arc<Self>, place: Place) {
        let due = self.due_to_expire();
        let mut outcome = Ok(());
        if !due.is_empty() {
            outcome = self.serve(&place, (self.config.expire)(&self, &due)).await;
        }
        let not_before = outcome.is_err().then(|| now() + LONGEST_WAIT);
        *self.expiry.times.lock() = Times { next_sweep: None, not_before };
        if self.is_closed() {
            return;
        }
        if let Err(error) = outcome {
            self.report_unexpired(error);
        }
        self.plan_expiry();
    }

    fn due_to_expire(&self) -> Vec<(Name, Document)> {
        let state = self.snapshot();
        let now = millis(wall_clock());
        let postponed = &mut *self.expiry.postponed.lock();
        postponed.retain(|_, deadline| *deadline > now);
        let due = deadlines(&state).flat_map(|(name, rows)| {
            rows.take_while(move |(deadline, _)| *deadline <= now)
                .map(move |(_, row)| (name.clone(), row.doc.clone()))
        });
        due.filter(|(name, doc)| !postponed.contains_key(&(name.clone(), doc.id()))).collect()
    }

    /// Leaves a document alone for a while, because removing it was refused.
    pub(in crate::database) fn postpone_expiry(&self, name: &Name, id: Id, refusal: Error) {
        let again = millis(wall_clock() + LONGEST_WAIT);
        self.expiry.postponed.lock().insert((name.clone(), id), again);
        self.report_unexpired(refusal);
    }

    fn report_unexpired(&self, error: Error) {
        let error = error.within("expired documents could not be removed");
        self.bus.notify(Notice::from_error(NoticeKind::WriteFailed, error));
    }
}
