//! Advisory locks on whole files, which end with their process.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use super::disk::{Disk, Operation, is_unsupported};

/// NFS grants a shared lock only on a handle that reads, and the others only on one that writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage) enum LockMode {
    Wait,
    Try,
    TryShared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage) enum Locking {
    Taken,
    Busy,
    /// The file system has no locks.
    Unsupported,
}

impl Disk {
    #[inline]
    pub(in crate::storage) fn lock(
        &self,
        file: &File,
        path: &Path,
        mode: LockMode,
    ) -> io::Result<Locking> {
        loop {
            return match self.before(Operation::Lock, path).and_then(|()| lock(file, mode)) {
                Ok(()) => Ok(Locking::Taken),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Locking::Busy),
                Err(error) if lacks_locks(&error) => Ok(Locking::Unsupported),
                Err(error) => Err(error),
            };
        }
    }
}

fn lacks_locks(error: &io::Error) -> bool {
    #[cfg(unix)]
    if error.raw_os_error() == Some(rustix::io::Errno::NOLCK.raw_os_error()) {
        return true;
    }
    is_unsupported(error)
}

/// Not through `File::lock`, which on Android is a stub.
#[cfg(unix)]
#[inline]
fn lock(file: &File, mode: LockMode) -> io::Result<()> {
    use rustix::fs::FlockOperation;
    let operation = match mode {
        LockMode::Wait => FlockOperation::LockExclusive,
        LockMode::Try => FlockOperation::NonBlockingLockExclusive,
        LockMode::TryShared => FlockOperation::NonBlockingLockShared,
    };
    Ok(rustix::fs::flock(file, operation)?)
}

#[cfg(not(unix))]
fn lock(file: &File, mode: LockMode) -> io::Result<()> {
    match mode {
        LockMode::Wait => file.lock(),
        LockMode::Try => Ok(file.try_lock()?),
        LockMode::TryShared => Ok(file.try_lock_shared()?),
    }
}

/// Closing the file lets go as well, but not while a child that was just forked has it open too.
#[inline]
pub(in crate::storage) fn unlock(file: &File) -> io::Result<()> {
    #[cfg(unix)]
    let result = rustix::fs::flock(file, rustix::fs::FlockOperation::Unlock).map_err(Into::into);
    #[cfg(not(unix))]
    let result = file.unlock();
    match result {
        Err(error) if lacks_locks(&error) => Ok(()),
        // The standard library unlocks twice on Windows, and Wine answers the second time so.
        Err(error) if super::sharing::is_in_use(&error) => Ok(()),
        result => result,
    }
}
