//! Writing the unsaved commits into the files.

mod append;
mod choose;
mod replaced;
mod rewrite;
mod saver;
mod session;
mod shortening;

use std::sync::{Arc, Weak};
use std::time::Instant;

pub(super) use replaced::{PREFIX as REPLACED, has_news as has_late_writes};
pub(super) use shortening::{keep_history, shorten_journal};

use self::saver::Saver;
use super::handle::{Handle, Shared};
use super::replica::Purpose;
use super::schedule::Setback;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::Host;

/// It fails with [`ErrorKind::Busy`] if all that is wrong is that a file is held.
pub(super) fn save(handle: Handle<'_>, purpose: Purpose) -> Result<()> {
    let context = handle.context();
    let result = save_files(handle, purpose).map_err(|error| {
        match !context.settings.read_only && handle.shared.replica.lock().is_all_journalled() {
            true => error.followed_by("; the changes are safe in the journal, for a later save"),
            false => error,
        }
    });
    context.status.troubles.lock().save = result.clone().err();
    let setback = result.as_ref().err().map(|error| match error.kind() {
        ErrorKind::Busy => Setback::Held,
        _ => Setback::Failed,
    });
    // Whoever asked for a save hears of its failure, and one that must wait happens by itself.
    if context.saves_in_background()
        && (purpose == Purpose::Routine || setback != Some(Setback::Failed))
    {
        context.schedule.note_outcome(setback);
    }
    result
}

fn save_files(handle: Handle<'_>, purpose: Purpose) -> Result<()> {
    let context = handle.context();
    let work = handle.with_replica(|replica, write| {
        replica.catch_up(write)?;
        Ok(replica.work_for(purpose))
    })?;
    if work.is_none() && !replaced::has_news(context) {
        return Ok(());
    }
    if context.settings.read_only {
        return Err(Error::new(ErrorKind::ReadOnly, "the database was opened read-only"));
    }
    let _span = tracing::debug_span!("save", file = %context.places.shown.display()).entered();
    let began = Instant::now();
    let mut saver = Saver::new(handle, purpose)?;
    let saved = saver.run(work);
    if saver.written() > 0 {
        context.schedule.note_saved(saver.written(), began.elapsed());
    }
    saved
}

pub(super) fn save_on_close(handle: Handle<'_>) -> Result<()> {
    if handle.context().settings.read_only {
        return Ok(());
    }
    let has_work = handle.with_replica(|replica, write| {
        // With nothing of ours to save, a journal that cannot be read is no failure.
        let _ = replica.catch_up(write);
        replica.keep_last_good_if_in_doubt(write);
        Ok(replica.work_for(Purpose::Routine).is_some())
    })?;
    let saved = if has_work || replaced::has_news(handle.context()) {
        save(handle, Purpose::Routine)
    } else {
        Ok(())
    };
    replaced::release(handle.context());
    handle.shared.replica.lock().leave_copies();
    // That another process's commits must go on waiting is no failure of ours.
    let is_anothers_wait = |error: &Error| {
        error.kind() == ErrorKind::Busy && !handle.shared.replica.lock().has_own_unsaved()
    };
    if saved.as_ref().is_err_and(is_anothers_wait) { Ok(()) } else { saved }
}

/// Saves whenever the schedule says so.
pub(super) fn start_in_background(shared: &Arc<Shared>, host: Weak<dyn Host>) -> Result<()> {
    let owner = Arc::downgrade(shared);
    let mut reported = None;
    let work = move || {
        let (shared, host) = owner.upgrade().zip(host.upgrade())?;
        let (context, schedule) = (&shared.context, &shared.context.schedule);
        if schedule.due()? <= Instant::now() {
            schedule.begin();
            let failure = save(Handle { shared: &shared, host: &*host }, Purpose::Routine).err();
            let text = failure.as_ref().map(Error::to_string);
            // A broken file has its own notice, and one that was just mended is tried again at once.
            let is_retried_now = schedule.due().is_some_and(|due| due <= Instant::now())
                && !schedule.is_waiting_for_holder();
            let is_news =
                text != reported && context.status.get().problem().is_none() && !is_retried_now;
            if let Some(error) = failure.filter(|_| is_news) {
                host.notify(Notice::from_error(NoticeKind::SaveFailed, error));
            }
            reported = text;
        }
        schedule.due()
    };
    Ok(shared.context.schedule.task.start(work)?)
}
