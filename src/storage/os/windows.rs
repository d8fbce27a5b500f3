//! The calls to Windows that the standard library lacks.
//!
//! While a file is open at all, even for its metadata, an editor cannot rename a new one over it.
//! So what can be learned without opening it is learned that way.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::os::windows::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use winsafe::co::{self, FILE_ATTRIBUTE, REPLACEFILE};

/// From 1601, where Windows starts counting, to 1970.
const TO_UNIX_EPOCH: Duration = Duration::from_secs(11_644_473_600);

/// What a file's folder knows of it.
pub(super) struct Glance {
    pub attributes: FILE_ATTRIBUTE,
    pub len: u64,
    pub created: SystemTime,
    pub modified: SystemTime,
}

impl Glance {
    /// It follows no symlink.
    pub fn at(path: &Path) -> Option<Self> {
        let found = winsafe::GetFileAttributesEx(path.to_str()?).ok()?;
        Some(Self {
            attributes: found.dwFileAttributes,
            len: found.nFileSize(),
            created: time(found.ftCreationTime.into())?,
            modified: time(found.ftLastWriteTime.into())?,
        })
    }

    /// `None` for a folder or a link.
    pub fn at_plain_file(path: &Path) -> Option<Self> {
        Self::at(path).filter(|found| {
            !found.attributes.has(FILE_ATTRIBUTE::DIRECTORY)
                && !found.attributes.has(FILE_ATTRIBUTE::REPARSE_POINT)
        })
    }
}

/// A tick has 100 ns.
fn time(ticks: u64) -> Option<SystemTime> {
    let since =
        Duration::from_secs(ticks / 10_000_000) + Duration::from_nanos(ticks % 10_000_000 * 100);
    SystemTime::UNIX_EPOCH.checked_sub(TO_UNIX_EPOCH)?.checked_add(since)
}

/// The name of a plain file as its folder lists it: the long one, in its own case.
pub(super) fn listed_name(path: &Path) -> Option<OsString> {
    Glance::at_plain_file(path)?;
    let mut found = winsafe::WIN32_FIND_DATA::default();
    let (_search, is_found) = winsafe::HFINDFILE::FindFirstFile(path.to_str()?, &mut found).ok()?;
    is_found.then(|| found.cFileName().into())
}

pub(super) fn add_attributes(path: &Path, more: FILE_ATTRIBUTE) -> io::Result<()> {
    if path.metadata()?.file_attributes() & more.raw() == more.raw() {
        return Ok(());
    }
    let path = text(path)?;
    let present = winsafe::GetFileAttributes(path).map_err(to_io)?;
    winsafe::SetFileAttributes(path, present | more).map_err(to_io)
}

/// Unlike the standard library's rename, it replaces nothing.
pub(super) fn rename_if_free(from: &Path, to: &Path) -> io::Result<()> {
    winsafe::MoveFile(text(from)?, text(to)?).map_err(to_io)
}

/// Renames `file` to `aside`, and then `new` to `file`, with the old one's access control list,
/// streams and the like. It may fail between the two.
pub(super) fn replace(file: &Path, new: &Path, aside: &Path) -> io::Result<()> {
    // Without the flag to ignore them, a list that cannot be carried over is a refusal.
    let flags = REPLACEFILE::default();
    winsafe::ReplaceFile(text(file)?, text(new)?, Some(text(aside)?), flags).map_err(|error| {
        match error {
            co::ERROR::UNABLE_TO_REMOVE_REPLACED
            | co::ERROR::UNABLE_TO_MOVE_REPLACEMENT
            | co::ERROR::UNABLE_TO_MOVE_REPLACEMENT_2 => {
                io::Error::new(ErrorKind::ResourceBusy, to_io(error))
            }
            _ => to_io(error),
        }
    })
}

fn text(path: &Path) -> io::Result<&str> {
    path.to_str().ok_or_else(|| ErrorKind::Unsupported.into())
}

fn to_io(error: co::ERROR) -> io::Error {
    io::Error::from_raw_os_error(error.raw().cast_signed())
}
