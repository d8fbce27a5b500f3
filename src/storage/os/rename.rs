//! Moving files: over another, only to a free name, or in exchange for another.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use super::disk::{Disk, Operation};
use super::sharing::outlasting_refusals;

impl Disk {
    pub(in crate::storage) fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        outlasting_refusals(|| self.rename_once(from, to))
    }

    pub(in crate::storage) fn rename_once(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.before(Operation::Rename, from)?;
        fs::rename(from, to)
    }

    /// Fails with `AlreadyExists` rather than replace a file.
    pub(in crate::storage) fn rename_if_free(&self, from: &Path, to: &Path) -> io::Result<()> {
        outlasting_refusals(|| {
            self.before(Operation::Rename, from)?;
            match system::rename_if_free(from, to) {
                Err(error) if error.kind() != ErrorKind::Unsupported => Err(error),
                Err(_) if to.try_exists()? => Err(ErrorKind::AlreadyExists.into()),
                Err(_) => fs::rename(from, to),
                Ok(()) => Ok(()),
            }
        })
    }

    /// Swaps two files atomically, or fails with `Unsupported`.
    pub(in crate::storage) fn exchange(&self, a: &Path, b: &Path) -> io::Result<()> {
        outlasting_refusals(|| {
            self.before(Operation::Exchange, a)?;
            system::exchange(a, b)
        })
    }

    /// Moves `file` to `aside` and `new` to `file`, or fails with `Unsupported`. It tries once, and
    /// may fail between the two.
    pub(in crate::storage) fn replace(
        &self,
        file: &Path,
        new: &Path,
        aside: &Path,
    ) -> io::Result<()> {
        self.before(Operation::Replace, file)?;
        // So that a test can cut it short at either step, on any system.
        #[cfg(all(test, unix))]
        if self.0.is_some() {
            self.rename_once(file, aside)?;
            return self.rename_if_free(new, file);
        }
        system::replace(file, new, aside)
    }
}

#[cfg(any(target_os = "linux", target_vendor = "apple"))]
mod system {
    use std::io::{self, ErrorKind};
    use std::path::Path;

    use rustix::fs::{CWD, RenameFlags, renameat_with};

    use crate::storage::os::disk::is_unsupported;

    pub fn rename_if_free(from: &Path, to: &Path) -> io::Result<()> {
        rename_with(from, to, RenameFlags::NOREPLACE)
    }

    pub fn exchange(a: &Path, b: &Path) -> io::Result<()> {
        rename_with(a, b, RenameFlags::EXCHANGE)
    }

    pub fn replace(_: &Path, _: &Path, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn rename_with(from: &Path, to: &Path, flags: RenameFlags) -> io::Result<()> {
        match renameat_with(CWD, from, CWD, to, flags).map_err(io::Error::from) {
            Err(error) if is_unsupported(&error) => Err(ErrorKind::Unsupported.into()),
            result => result,
        }
    }
}

#[cfg(windows)]
mod system {
    use std::io::{self, ErrorKind};
    use std::path::Path;

    pub(super) use crate::storage::os::windows::{rename_if_free, replace};

    pub fn exchange(_: &Path, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }
}

/// Android is among these. It has `renameat2` from version 11, and before that may kill an app for
/// calling it.
#[cfg(not(any(target_os = "linux", target_vendor = "apple", windows)))]
mod system {
    use std::io::{self, ErrorKind};
    use std::path::Path;

    pub fn rename_if_free(_: &Path, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn exchange(_: &Path, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn replace(_: &Path, _: &Path, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }
}
