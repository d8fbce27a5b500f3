//! Finding a program that has a file open for writing.
//!
//! On Linux a read lease would tell of every such program. But it takes `unsafe`, and one that
//! opens the file meanwhile would end our process with SIGIO. So we look through `/proc`, which
//! hides other users' processes and other containers'. Finding nobody therefore proves nothing.

use std::fmt;
use std::path::Path;

use super::disk::{Disk, Operation};

/// Where a holder's next write goes. The later kind is the more dangerous.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::storage) enum Writing {
    /// To the end, as after `>>`.
    AtTheEnd,
    /// To a position of its own, over whatever we put there.
    Anywhere,
}

#[derive(Clone, Debug)]
pub(in crate::storage) struct Holder {
    pub writing: Writing,
    /// Its name and process id, where the system tells.
    process: Option<(String, u32)>,
}

impl Holder {
    /// Whether the system says no more than that there is one, so that we assume the worst.
    pub fn is_unknown(&self) -> bool {
        self.process.is_none()
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.process {
            Some((name, id)) => write!(f, "`{name}` (process {id})"),
            None => f.write_str("another program"),
        }
    }
}

impl Disk {
    /// The most dangerous holder that we can see. Our own process counts too.
    pub(in crate::storage) fn holder(&self, path: &Path) -> Option<Holder> {
        self.before(Operation::FindHolders, path).ok()?;
        find(path)
    }
}

#[cfg(target_os = "linux")]
fn find(path: &Path) -> Option<Holder> {
    use std::fs::{self, DirEntry};
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, StatxFlags, statx};

    // From the cache, or a dead network mount that anybody has open would hang us.
    let identity = |path: &Path| {
        let found = statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::INO).ok()?;
        Some((found.stx_dev_major, found.stx_dev_minor, found.stx_ino))
    };
    // Kept open, or an editor could replace the file and get its inode for the next draft.
    let pinned = rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).ok()?;
    let wanted = identity(Path::new(&format!("/proc/self/fd/{}", pinned.as_raw_fd())))?;
    let holder = |id: u32, descriptor: DirEntry| {
        // The link's own mode says how the file was opened.
        let may_write = descriptor.metadata().ok()?.mode() & 0o200 != 0;
        if !may_write || identity(&descriptor.path())? != wanted {
            return None;
        }
        let info = format!("/proc/{id}/fdinfo/{}", descriptor.file_name().display());
        let info = fs::read_to_string(info).ok()?;
        let flags = info.lines().find_map(|line| line.strip_prefix("flags:"))?;
        let flags = OFlags::from_bits_retain(u32::from_str_radix(flags.trim(), 8).ok()?);
        if !flags.intersects(OFlags::WRONLY | OFlags::RDWR) {
            return None;
        }
        let name = fs::read_to_string(format!("/proc/{id}/comm")).ok()?;
        let writing = match flags.contains(OFlags::APPEND) {
            true => Writing::AtTheEnd,
            false => Writing::Anywhere,
        };
        Some(Holder { writing, process: Some((name.trim().escape_debug().to_string(), id)) })
    };
    let mut holders = Vec::new();
    for process in fs::read_dir("/proc").ok()?.flatten() {
        let Some(id) = process.file_name().to_str().and_then(|name| name.parse().ok()) else {
            continue;
        };
        let Ok(descriptors) = fs::read_dir(process.path().join("fd")) else { continue };
        holders.extend(descriptors.flatten().filter_map(|descriptor| holder(id, descriptor)));
    }
    // A child inherits its parent's files, and the parent is the one to name.
    holders.into_iter().rev().max_by_key(|holder| holder.writing)
}

/// Windows refuses to open a file without sharing what another handle already does with it. It
/// does not say where that handle writes, and one that keeps its own place would overwrite our lines.
#[cfg(windows)]
fn find(path: &Path) -> Option<Holder> {
    use std::os::windows::fs::OpenOptionsExt;
    const SHARE_READ_AND_DELETE: u32 = 1 | 4;
    let is_refused = || {
        let mut options = std::fs::File::options();
        let opened = options.read(true).share_mode(SHARE_READ_AND_DELETE).open(path);
        opened.is_err_and(|error| super::sharing::is_in_use(&error))
    };
    if !is_refused() {
        return None;
    }
    // A scanner that shares nothing is refusing us as well, and is waited for.
    drop(super::sharing::open(path));
    is_refused().then_some(Holder { writing: Writing::Anywhere, process: None })
}

#[cfg(not(any(target_os = "linux", windows)))]
fn find(_: &Path) -> Option<Holder> {
    None
}
