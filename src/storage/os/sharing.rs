//! Living beside programs that hold a file for a moment, as virus scanners and indexers do. On
//! Windows they make opening, renaming and removing it fail.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// How long a file that is in use is waited for. Elsewhere, only network shares know of that.
const PATIENCE: Duration = Duration::from_millis(if cfg!(windows) { 2000 } else { 600 });
/// Windows denies access to a file that is being deleted or replaced, as it does to one that is not
/// ours to open. Only the first passes.
const PATIENCE_WITH_DENIAL: Duration = Duration::from_millis(100);
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// Repeats an attempt for as long as its error is given time to pass.
fn outlasting<T>(
    patience: impl Fn(&io::Error) -> Duration,
    mut attempt: impl FnMut() -> io::Result<T>,
) -> io::Result<T> {
    let mut first_failure = None;
    loop {
        let error = match attempt() {
            Ok(done) => return Ok(done),
            Err(error) => error,
        };
        let waited = first_failure.get_or_insert_with(Instant::now).elapsed();
        if waited >= patience(&error) {
            return Err(error);
        }
        std::thread::sleep((waited / 2).clamp(FIRST_PAUSE, LONGEST_PAUSE));
    }
}

/// Repeats a rename for as long as its refusal may be a passing one.
pub(in crate::storage) fn outlasting_refusals<T>(
    attempt: impl FnMut() -> io::Result<T>,
) -> io::Result<T> {
    outlasting(|error| if is_refusal(error) { PATIENCE } else { Duration::ZERO }, attempt)
}

/// Repeats opening, reading or removing a file while Windows says that it is in use.
pub(super) fn outlasting_use<T>(attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let patience = |error: &io::Error| match error.kind() {
        _ if is_in_use(error) => PATIENCE,
        ErrorKind::PermissionDenied if cfg!(windows) => PATIENCE_WITH_DENIAL,
        _ => Duration::ZERO,
    };
    outlasting(patience, attempt)
}

/// Whether a rename failed because the file is in use, or is not ours to move.
pub(in crate::storage) fn is_refusal(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ResourceBusy)
        || is_in_use(error)
}

pub(in crate::storage) fn is_in_use(error: &io::Error) -> bool {
    const SHARING_VIOLATION: i32 = 32;
    const LOCK_VIOLATION: i32 = 33;
    const DELETE_PENDING: i32 = 303;
    const USER_MAPPED_FILE: i32 = 1224;
    cfg!(windows)
        && matches!(
            error.raw_os_error(),
            Some(SHARING_VIOLATION | LOCK_VIOLATION | DELETE_PENDING | USER_MAPPED_FILE)
        )
}

/// For reading.
pub(in crate::storage) fn open(path: &Path) -> io::Result<File> {
    outlasting_use(|| File::open(path))
}

pub(in crate::storage) fn open_with(options: &OpenOptions, path: &Path) -> io::Result<File> {
    outlasting_use(|| options.open(path))
}

/// Whether there is something other than a file, such as a folder or a pipe.
pub(in crate::storage) fn is_no_file(path: &Path) -> bool {
    #[cfg(windows)]
    if super::windows::Glance::at_plain_file(path).is_some() {
        return false;
    }
    path.metadata().is_ok_and(|found| !found.is_file())
}

/// As the standard library's, which on Windows opens the file.
pub(in crate::storage) fn exists(path: &Path) -> bool {
    #[cfg(windows)]
    if super::windows::Glance::at_plain_file(path).is_some() {
        return true;
    }
    path.exists()
}

/// The canonical path of a file that is no link, where that can be told without opening it.
#[cfg(windows)]
pub(in crate::storage) fn canonical_unopened(path: &Path) -> Option<PathBuf> {
    let name = super::windows::listed_name(path)?;
    Some(path.parent()?.canonicalize().ok()?.join(name))
}

#[cfg(not(windows))]
pub(in crate::storage) fn canonical_unopened(_: &Path) -> Option<PathBuf> {
    None
}
