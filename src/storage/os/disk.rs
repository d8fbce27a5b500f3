//! Every file operation that the guarantees rest on, behind one seam that tests can make fail.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// The pauses after a refused rename, in milliseconds. A virus scanner or an indexer holds a
/// new file for less than their sum.
const PAUSES: [u64; 7] = [5, 10, 20, 40, 80, 160, 320];

/// What is about to be done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation<'b> {
    Create,
    Append(&'b [u8]),
    WriteAt(u64, &'b [u8]),
    Truncate(u64),
    Sync,
    /// A sync that does not empty the drive's cache, where the full one is refused.
    PlainSync,
    SyncFolder,
    Rename,
    Exchange,
    Link,
    Remove,
    Lock,
    FindHolders,
}

pub(crate) type Interceptor = dyn Fn(Operation<'_>, &Path) -> io::Result<()> + Send + Sync;

#[derive(Clone, Default)]
pub(crate) struct Disk(pub Option<Arc<Interceptor>>);

impl std::fmt::Debug for Disk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Disk")
    }
}

pub(in crate::storage) fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// From `offset` to the end.
pub(in crate::storage) fn read_from(mut file: &File, offset: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Fewer bytes if the file ends sooner.
#[inline]
pub(in crate::storage) fn read_range(
    file: &File,
    range: std::ops::Range<u64>,
) -> io::Result<Vec<u8>> {
    let len = usize::try_from(range.end.saturating_sub(range.start)).map_err(io::Error::other)?;
    let mut bytes = vec![0; len];
    let mut filled = 0;
    while filled < len {
        match read_at(file, &mut bytes[filled..], range.start + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    bytes.truncate(filled);
    Ok(bytes)
}

#[cfg(unix)]
#[inline]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::read_at(file, buffer, offset)
}

#[cfg(not(unix))]
fn read_at(mut file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek(SeekFrom::Start(offset))?;
    file.read(buffer)
}

/// Whether the system or the file system lacks what was asked for.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    // On macOS, ENOTSUP is not the EOPNOTSUPP that the standard library knows.
    #[cfg(unix)]
    if error.raw_os_error() == Some(rustix::io::Errno::NOTSUP.raw_os_error()) {
        return true;
    }
    matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
}

impl Disk {
    #[inline]
    pub(super) fn before(&self, operation: Operation<'_>, path: &Path) -> io::Result<()> {
        match &self.0 {
            Some(intercept) => intercept(operation, path),
            None => Ok(()),
        }
    }

    #[inline]
    pub(in crate::storage) fn append(
        &self,
        mut file: &File,
        path: &Path,
        bytes: &[u8],
    ) -> io::Result<()> {
        self.before(Operation::Append(bytes), path)?;
        file.write_all(bytes)
    }

    /// The file must not be open for appending.
    pub(in crate::storage) fn write_at(
        &self,
        mut file: &File,
        path: &Path,
        offset: u64,
        bytes: &[u8],
    ) -> io::Result<()> {
        self.before(Operation::WriteAt(offset, bytes), path)?;
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    }

    /// Through a handle of its own, since on Windows one for appending may not truncate.
    pub(in crate::storage) fn truncate(&self, path: &Path, len: u64) -> io::Result<()> {
        self.before(Operation::Truncate(len), path)?;
        OpenOptions::new().write(true).open(path)?.set_len(len)
    }

    /// After a failure, what was written may never reach the disk, whatever a later sync says.
    pub(in crate::storage) fn sync(&self, file: &File, path: &Path) -> io::Result<()> {
        match self.before(Operation::Sync, path).and_then(|()| file.sync_data()) {
            // macOS refuses F_FULLFSYNC on network shares.
            Err(error) if is_unsupported(&error) => {
                self.before(Operation::PlainSync, path)?;
                plain_sync(file)
            }
            result => result,
        }
    }

    /// Windows, and some mounts, cannot sync a folder.
    pub(in crate::storage) fn sync_folder(&self, path: &Path) -> io::Result<()> {
        self.before(Operation::SyncFolder, path)?;
        if !cfg!(unix) {
            return Ok(());
        }
        let folder = File::open(path)?;
        let synced = match folder.sync_all() {
            Err(error) if is_unsupported(&error) => plain_sync(&folder),
            result => result,
        };
        match synced {
            Err(error) if is_unsupported(&error) => Ok(()),
            result => result,
        }
    }

    /// Syncs the folder that holds the file.
    pub(in crate::storage) fn sync_parent(&self, path: &Path) -> io::Result<()> {
        path.parent().map_or(Ok(()), |folder| self.sync_folder(folder))
    }

    pub(in crate::storage) fn remove(&self, path: &Path) -> io::Result<()> {
        if !path.try_exists()? {
            return Ok(());
        }
        self.before(Operation::Remove, path)?;
        unless_missing(fs::remove_file(path)).map(drop)
    }

    /// Gives the file a second name.
    pub(in crate::storage) fn link(&self, file: &Path, name: &Path) -> io::Result<()> {
        self.before(Operation::Link, file)?;
        fs::hard_link(file, name)
    }

    pub(in crate::storage) fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        Self::outlasting_refusals(|| self.rename_once(from, to))
    }

    pub(in crate::storage) fn rename_once(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.before(Operation::Rename, from)?;
        fs::rename(from, to)
    }

    /// Fails with `AlreadyExists` rather than replace a file.
    pub(in crate::storage) fn rename_if_free(&self, from: &Path, to: &Path) -> io::Result<()> {
        Self::outlasting_refusals(|| {
            self.before(Operation::Rename, from)?;
            match rename_specially(from, to, Special::IfFree) {
                Err(error) if error.kind() != ErrorKind::Unsupported => Err(error),
                Err(_) if to.try_exists()? => Err(ErrorKind::AlreadyExists.into()),
                Err(_) => fs::rename(from, to),
                Ok(()) => Ok(()),
            }
        })
    }

    /// Swaps two files atomically, or fails with `Unsupported`.
    pub(in crate::storage) fn exchange(&self, a: &Path, b: &Path) -> io::Result<()> {
        Self::outlasting_refusals(|| {
            self.before(Operation::Exchange, a)?;
            rename_specially(a, b, Special::Exchange)
        })
    }

    /// Repeats a rename for as long as its refusal may be a passing one.
    pub(in crate::storage) fn outlasting_refusals<T>(
        mut attempt: impl FnMut() -> io::Result<T>,
    ) -> io::Result<T> {
        for pause in PAUSES {
            match attempt() {
                Err(error) if Self::is_refusal(&error) => {
                    std::thread::sleep(Duration::from_millis(pause));
                }
                result => return result,
            }
        }
        attempt()
    }

    /// Whether a rename failed because the file is in use, or is not ours to move.
    pub(in crate::storage) fn is_refusal(error: &io::Error) -> bool {
        matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ResourceBusy)
            || is_sharing_violation(error)
    }
}

pub(super) fn is_sharing_violation(error: &io::Error) -> bool {
    const ERROR_SHARING_VIOLATION: i32 = 32;
    cfg!(windows) && error.raw_os_error() == Some(ERROR_SHARING_VIOLATION)
}

#[cfg(unix)]
fn plain_sync(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fsync(file)?)
}

#[cfg(not(unix))]
fn plain_sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

#[derive(Clone, Copy)]
enum Special {
    Exchange,
    IfFree,
}

#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
fn rename_specially(from: &Path, to: &Path, special: Special) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    let flags = match special {
        Special::Exchange => RenameFlags::EXCHANGE,
        Special::IfFree => RenameFlags::NOREPLACE,
    };
    match renameat_with(CWD, from, CWD, to, flags).map_err(io::Error::from) {
        Err(error) if is_unsupported(&error) => Err(ErrorKind::Unsupported.into()),
        result => result,
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
fn rename_specially(_: &Path, _: &Path, _: Special) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}
