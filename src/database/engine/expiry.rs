//! Removes documents when their expiring index says so.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

use super::Engine;
use crate::commit::{Name, Origin, Row};
use crate::database::Transaction;
use crate::document::millis;
use crate::live::after;
use crate::notice::{Notice, NoticeKind};
use crate::storage::Label;
use crate::store::State;

/// The wall clock may jump, so no wait is longer. It is also the pause after a failure.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Schedule {
    enabled: AtomicBool,
    /// When the next sweep is due, and the earliest moment that one may be.
    times: Mutex<(Option<Instant>, Option<Instant>)>,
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
        let Some(first) =
            deadlines(&self.snapshot()).filter_map(|(_, mut rows)| Some(rows.next()?.0)).min()
        else {
            return;
        };
        let wait =
            Duration::from_millis(first.saturating_sub(millis(SystemTime::now())).max(0) as u64);
        let mut times = self.expiry.times.lock();
        let moment =
            (Instant::now() + wait.min(LONGEST_WAIT)).max(times.1.unwrap_or_else(Instant::now));
        if times.0.is_some_and(|due| due <= moment + Duration::from_millis(2)) {
            return;
        }
        times.0 = Some(moment);
        let engine = self.this.clone();
        after(moment, move || {
            if let Some(engine) =
                engine.upgrade().filter(|engine| engine.expiry.times.lock().0 == Some(moment))
            {
                Arc::clone(&engine).writer.push(move || engine.sweep());
            }
        });
    }

    fn sweep(self: &Arc<Self>) {
        let expired = |state: &State| -> Vec<(Name, Row)> {
            let now = millis(SystemTime::now());
            let due = deadlines(state).flat_map(|(name, rows)| {
                rows.take_while(move |(deadline, _)| *deadline <= now)
                    .map(move |(_, row)| (name.clone(), row.clone()))
            });
            due.collect()
        };
        let job = |transaction: &mut Transaction| {
            expired(transaction.stage.state())
                .into_iter()
                .try_for_each(|(name, row)| transaction.remove_row(&name, row).map(drop))
        };
        let idle = self.is_closed() || expired(&self.snapshot()).is_empty();
        let failure =
            if idle { None } else { self.write_blocking(&job, &Label::of(Origin::Expiry)).err() };
        *self.expiry.times.lock() =
            (None, failure.is_some().then(|| Instant::now() + LONGEST_WAIT));
        if !self.is_closed() {
            failure.into_iter().for_each(|error| {
                self.bus.notify(Notice::from_error(
                    NoticeKind::WriteFailed,
                    error.within("expired documents could not be removed"),
                ))
            });
            self.plan_expiry();
        }
    }
}
