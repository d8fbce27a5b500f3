//! Every file operation that the guarantees rest on, behind one seam that tests can make fail.

use std::ffi::OsString;
use std::fs::{self, DirEntry, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

#[cfg(unix)]
use rustix::io::Errno;

use super::sharing::{open_with, outlasting_use};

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
    /// An exchange in two renames, as Windows has it.
    Replace,
    Link,
    Remove,
    Lock,
    FindHolders,
    /// A failure leaves it out, as a spelling that merely leads to a file is.
    ListEntry,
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
    // There, another thread's `read_range` would move the position under us.
    if cfg!(windows) {
        return read_range(file, offset..file.metadata()?.len());
    }
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Fewer bytes if the file ends sooner.
pub(in crate::storage) fn read_range(
    file: &File,
    range: std::ops::Range<u64>,
) -> io::Result<Vec<u8>> {
    let len = usize::try_from(range.end.saturating_sub(range.start)).map_err(io::Error::other)?;
    let mut bytes = vec![0; len];
    let filled = fill_from(file, range.start, &mut bytes)?;
    bytes.truncate(filled);
    Ok(bytes)
}

/// Gives how many bytes it has read, which are fewer if the file ends sooner.
#[inline]
pub(in crate::storage) fn fill_from(
    file: &File,
    offset: u64,
    bytes: &mut [u8],
) -> io::Result<usize> {
    let mut filled = 0;
    while filled < bytes.len() {
        match read_at(file, &mut bytes[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

#[cfg(unix)]
#[inline]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::read_at(file, buffer, offset)
}

#[cfg(windows)]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    outlasting_use(|| std::os::windows::fs::FileExt::seek_read(file, buffer, offset))
}

/// Whether the system or the file system lacks what was asked for.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    // On macOS, ENOTSUP is not the EOPNOTSUPP that the standard library knows, and a driver that
    // has never heard of F_FULLFSYNC answers ENOTTY.
    #[cfg(unix)]
    if let Some(Errno::NOTSUP | Errno::NOTTY) = Errno::from_io_error(error) {
        return true;
    }
    // ERROR_INVALID_FUNCTION and ERROR_NOT_SUPPORTED.
    if cfg!(windows) && matches!(error.raw_os_error(), Some(1 | 50)) {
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
        let file = open_with(OpenOptions::new().write(true), path)?;
        outlasting_use(|| file.set_len(len))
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
        outlasting_use(|| self.remove_once(path))
    }

    pub(in crate::storage) fn remove_once(&self, path: &Path) -> io::Result<()> {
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

    /// The names in a folder.
    pub(in crate::storage) fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        let entries = fs::read_dir(folder)?.flatten();
        let is_listed = |entry: &DirEntry| {
            self.0.is_none() || self.before(Operation::ListEntry, &entry.path()).is_ok()
        };
        Ok(entries.filter(is_listed).map(|entry| entry.file_name()).collect())
    }
}

#[cfg(unix)]
fn plain_sync(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fsync(file)?)
}

#[cfg(not(unix))]
fn plain_sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Elsewhere, the dot that starts its name does that.
pub(in crate::storage) fn hide(_folder: &Path) {
    // Not every file system has attributes.
    #[cfg(windows)]
    let _ = super::windows::add_attributes(_folder, winsafe::co::FILE_ATTRIBUTE::HIDDEN);
}
