//! What a consumer asks of the replica: the data as it is now, and that edits get recorded.

use std::collections::BTreeSet;

use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::file::handle::Handle;
use crate::storage::file::history::{Seat, Shadow, Snapshot, forget_after};
use crate::storage::file::locks::SaveGuard;
use crate::storage::file::replica::Purpose;
use crate::storage::file::save::shorten_journal;

/// The members of a folder, and these that it once had, as far as they are not loaded.
pub(super) fn unloaded(
    handle: Handle<'_>,
    former: impl Iterator<Item = Name>,
) -> Result<BTreeSet<Name>> {
    let places = &handle.context().places;
    if !places.is_folder() {
        return Ok(BTreeSet::new());
    }
    let mut names = handle.shared.members(places.list()?.files);
    names.extend(former);
    let replica = handle.shared.replica.lock();
    names.retain(|name| !replica.files().contains_key(name));
    Ok(names)
}

pub(super) fn load(handle: Handle<'_>, name: &Name) -> Result<()> {
    handle.with_replica(|replica, write| replica.load_member(write, name))
}

/// Tells all writers that there are consumers, and gives this one a snapshot of the present, with
/// a serial above `serial`.
pub(super) fn enlist(handle: Handle<'_>, seat: &Seat, serial: u64) -> Result<(Snapshot, Shadow)> {
    let context = handle.context();
    // Until the snapshot is there, nothing says that the records after it must be kept.
    let save = lock_saving(handle)?;
    let (mark, shadow, unsynced) = loop {
        for name in unloaded(handle, std::iter::empty())? {
            load(handle, &name)?;
        }
        let enlisted = handle.with_replica(|replica, write| {
            let lock = replica.get_ready(write)?;
            replica.record_local(&lock)?;
            if context.places.is_folder() && replica.has_unloaded_commits() {
                return Ok(None);
            }
            replica.record_consumers(&lock, true)?;
            Ok(Some((replica.mark(), Shadow(write.state().contents()), replica.unsynced())))
        })?;
        if let Some(enlisted) = enlisted {
            break enlisted;
        }
    };
    let mark = mark.ok_or_else(|| Error::new(ErrorKind::Io, "the journal has gone"))?;
    unsynced.sync(context)?;
    forget_after(context, &save, mark)?;
    let snapshot = seat.next_snapshot(mark, serial);
    snapshot.write(context, &shadow)?;
    Ok((snapshot, shadow))
}

/// Declares the edits that we have read. A mere reader would leave that to the next write.
pub(super) fn declare_edits(handle: Handle<'_>) -> Result<()> {
    if !handle.shared.replica.lock().has_edits_to_declare() {
        return Ok(());
    }
    handle.with_replica(|replica, write| replica.get_ready(write).map(drop))?;
    // If nobody ever writes, no save does this. A journal that stays long is shortened next time.
    if let Some(lock) = handle.context().locks.try_save() {
        let _ = shorten_journal(handle, &lock, Purpose::Routine);
    }
    Ok(())
}

/// With it, we would take a dead process's save for one that is under way. So that is settled here.
fn lock_saving(handle: Handle<'_>) -> Result<SaveGuard<'_>> {
    let save = handle.context().locks.save()?;
    handle.with_journal(|replica, write, lock| replica.recover_save(write, lock, &save))?;
    Ok(save)
}
