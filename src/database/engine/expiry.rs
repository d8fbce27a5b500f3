//! Removes documents when their expiring index says so.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Engine;
use crate::commit::{Name, Origin, Row};
use crate::database::Transaction;
use crate::document::{Document, Id, millis};
use crate::error::{Error, ErrorKind, Result};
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
    /// The documents that a rule or a hook would not let go, and when to ask again, as a deadline.
    postponed: Mutex<HashMap<(Name, Id), i64>>,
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
        let due: Vec<_> = {
            let (state, now) = (self.snapshot(), millis(SystemTime::now()));
            let postponed = &mut *self.expiry.postponed.lock();
            postponed.retain(|_, deadline| *deadline > now);
            let due = deadlines(&state).flat_map(|(name, rows)| {
                rows.take_while(move |(deadline, _)| *deadline <= now)
                    .map(move |(_, row)| (name.clone(), row.doc.clone()))
            });
            due.filter(|(name, doc)| !postponed.contains_key(&(name.clone(), doc.id()))).collect()
        };
        let failure = (!self.is_closed() && !due.is_empty()).then(|| self.expire(&due).err());
        let failure = failure.flatten();
        *self.expiry.times.lock() =
            (None, failure.is_some().then(|| Instant::now() + LONGEST_WAIT));
        if !self.is_closed() {
            failure.into_iter().for_each(|error| self.report_unexpired(error));
            self.plan_expiry();
        }
    }

    /// In one commit if possible. After a refusal it goes by halves, so that the others still go.
    fn expire(self: &Arc<Self>, due: &[(Name, Document)]) -> Result<()> {
        let failed_in_staging = Cell::new(false);
        let job = |transaction: &mut Transaction| {
            let staged = due.iter().try_for_each(|(name, doc)| {
                let rows = &transaction.stage.state().table(name).rows;
                // It may have been given a new date meanwhile.
                match rows.get(doc.id_value()).filter(|row| row.doc == *doc).cloned() {
                    Some(row) => transaction.step(|transaction| transaction.remove_row(name, row)),
                    None => Ok(()),
                }
            });
            staged.inspect_err(|_| failed_in_staging.set(true))
        };
        let is_refusal = |error: &Error| match error.kind() {
            ErrorKind::Validation | ErrorKind::Duplicate => true,
            // A hook's, rather than a storage's.
            ErrorKind::Custom => failed_in_staging.get(),
            _ => false,
        };
        match (self.write_blocking(&job, &Label::of(Origin::Expiry)), due) {
            (Err(error), [(name, doc)]) if is_refusal(&error) => {
                let again = millis(SystemTime::now() + LONGEST_WAIT);
                self.expiry.postponed.lock().insert((name.clone(), doc.id()), again);
                self.report_unexpired(error);
                Ok(())
            }
            (Err(error), _) if is_refusal(&error) => {
                let (first, second) = due.split_at(due.len() / 2);
                self.expire(first).and_then(|()| self.expire(second))
            }
            (outcome, _) => outcome,
        }
    }

    fn report_unexpired(&self, error: Error) {
        let error = error.within("expired documents could not be removed");
        self.bus.notify(Notice::from_error(NoticeKind::WriteFailed, error));
    }
}
