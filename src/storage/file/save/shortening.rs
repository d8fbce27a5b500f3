//! Shortening the journal, after keeping what consumers need of it.

use crate::error::Result;
use crate::storage::file::handle::Handle;
use crate::storage::file::history;
use crate::storage::file::journal::Shortening;
use crate::storage::file::locks::SaveGuard;
use crate::storage::file::replica::Purpose;

pub(in crate::storage::file) fn shorten_journal(
    handle: Handle<'_>,
    lock: &SaveGuard<'_>,
    purpose: Purpose,
) -> Result<()> {
    let plan = handle.shared.replica.lock().plan_shortening(purpose);
    let Some(plan) = plan else { return Ok(()) };

    keep_history(handle, lock, Some(&plan))?;
    let Some(shorter) = plan.write(handle.context(), lock)? else { return Ok(()) };
    handle.with_journal(|replica, _, lock| replica.finish_shortening(lock, shorter))
}

/// With the last consumer gone, it tells writers so.
pub(in crate::storage::file) fn keep_history(
    handle: Handle<'_>,
    lock: &SaveGuard<'_>,
    journal: Option<&Shortening>,
) -> Result<()> {
    let has_consumers = history::keep(handle.context(), lock, journal)?;
    if has_consumers || !handle.shared.replica.lock().has_consumers() {
        return Ok(());
    }
    handle.with_journal(|replica, _, lock| replica.record_consumers(lock, false))
}
