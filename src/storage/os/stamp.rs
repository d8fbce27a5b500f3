//! What can be told of a file without reading it.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::disk::unless_missing;

/// The device and the inode, or the volume and the file id. On FAT a rename may change it.
pub(in crate::storage) type Identity = (u64, u64);

/// FAT counts time in steps of two seconds. This also outlasts one long `write`, which sets the
/// time when it begins.
const COARSE_GRAIN: Duration = Duration::from_millis(2100);
/// Where times have fractions of a second, they move with the kernel's tick of up to 16 ms.
const FINE_GRAIN: Duration = Duration::from_millis(25);

/// Equal stamps prove equal contents only if the file had settled when it was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage) struct Stamp {
    pub identity: Identity,
    pub len: u64,
    pub modified: Option<SystemTime>,
    /// Tools can set the modification time back, but not this. Renaming moves it too. Zero on Windows.
    changed: (i64, i64),
}

impl Stamp {
    #[cfg(unix)]
    pub fn of(file: &File) -> io::Result<Self> {
        file.metadata().map(Self::from_metadata)
    }

    #[cfg(windows)]
    pub fn of(file: &File) -> io::Result<Self> {
        let (found, metadata) = (winapi_util::file::information(file)?, file.metadata()?);
        Ok(Self {
            identity: (found.volume_serial_number(), found.file_index()),
            len: metadata.len(),
            modified: metadata.modified().ok(),
            changed: (0, 0),
        })
    }

    /// `None` if there is no such file.
    #[cfg(unix)]
    pub fn at(path: &Path) -> io::Result<Option<Self>> {
        unless_missing(path.metadata().map(Self::from_metadata))
    }

    /// `None` if there is no such file.
    #[cfg(windows)]
    pub fn at(path: &Path) -> io::Result<Option<Self>> {
        use std::os::windows::fs::OpenOptionsExt;
        const ALSO_FOLDERS: u32 = 0x0200_0000;
        // Asking for no access, it is refused by nobody who holds the file.
        let opened = File::options().access_mode(0).custom_flags(ALSO_FOLDERS).open(path);
        unless_missing(opened.and_then(|file| Self::of(&file)))
    }

    /// As [`Self::at`], for frequent looks. On Windows a file with the known size and time is not
    /// opened for its identity, since an editor could not replace it meanwhile.
    #[inline]
    pub fn again(path: &Path, _known: Option<Self>) -> io::Result<Option<Self>> {
        #[cfg(windows)]
        if _known.is_some_and(|known| known.seems_to_be_at(path)) {
            return Ok(_known);
        }
        Self::at(path)
    }

    #[cfg(unix)]
    fn from_metadata(found: std::fs::Metadata) -> Self {
        use std::os::unix::fs::MetadataExt;
        Self {
            identity: (found.dev(), found.ino()),
            len: found.len(),
            modified: found.modified().ok(),
            changed: (found.ctime(), found.ctime_nsec()),
        }
    }

    /// Whether it is the same file and was not written to, though it may have been renamed.
    pub fn is_unwritten(&self, other: &Stamp) -> bool {
        (self.identity, self.len, self.modified) == (other.identity, other.len, other.modified)
    }

    /// Whether it was written before the other, but moved or copied here after that, with its time
    /// kept. False on Windows.
    pub fn was_restored_after(&self, other: &Stamp) -> bool {
        self.modified < other.modified && self.changed > other.changed
    }

    /// How long ago it was written; `None` if that is unknown or in the future.
    pub fn age(&self) -> Option<Duration> {
        self.modified?.elapsed().ok()
    }

    /// Whether any write after `moment` will change the stamp.
    pub fn had_settled_by(&self, moment: SystemTime) -> bool {
        self.modified.is_some_and(|modified| {
            moment.duration_since(modified).unwrap_or_else(|ahead| ahead.duration()) > COARSE_GRAIN
        })
    }

    /// On Windows, where each read may refuse an editor's save: how long to leave a file alone that
    /// seems to have this stamp still. Until it has settled, another read would prove nothing.
    pub fn time_to_leave_alone(&self, _path: &Path) -> Option<Duration> {
        #[cfg(windows)]
        if self.seems_to_be_at(_path) {
            return COARSE_GRAIN.checked_sub(self.age()?);
        }
        None
    }

    /// Told without opening the file, and so without its identity.
    #[cfg(windows)]
    fn seems_to_be_at(&self, path: &Path) -> bool {
        super::windows::Glance::at_plain_file(path)
            .is_some_and(|now| (self.len, self.modified) == (now.len, Some(now.modified)))
    }

    /// For a file that we have finished writing: how long until another's write would change the
    /// stamp. `None` if the clock is too coarse to wait for.
    pub fn time_to_settle(&self) -> Option<Duration> {
        let time = self.modified?.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        if time.subsec_nanos() == 0 {
            return None;
        }
        Some(FINE_GRAIN.saturating_sub(self.age()?))
    }
}

/// Part of [`Stamp::at`]. Once Linux has been asked for a file's times, it makes the next write
/// record them exactly, which doubles the cost of an append.
#[inline]
pub(in crate::storage) fn identity_and_len(path: &Path) -> io::Result<Option<(Identity, u64)>> {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statx};
        let wanted = StatxFlags::INO | StatxFlags::SIZE;
        if let Ok(found) = statx(CWD, path, AtFlags::empty(), wanted)
            && StatxFlags::from_bits_retain(found.stx_mask).contains(wanted)
        {
            let device = makedev(found.stx_dev_major, found.stx_dev_minor);
            return Ok(Some(((device, found.stx_ino), found.stx_size)));
        }
    }
    Ok(Stamp::at(path)?.map(|stamp| (stamp.identity, stamp.len)))
}

/// Whether the file is known to have a second hard link.
pub(in crate::storage) fn has_other_names(path: &Path) -> bool {
    #[cfg(unix)]
    let links = path.metadata().map(|found| std::os::unix::fs::MetadataExt::nlink(&found));
    #[cfg(windows)]
    let links = super::open(path)
        .and_then(|file| winapi_util::file::information(&file))
        .map(|found| found.number_of_links());
    links.is_ok_and(|links| links > 1)
}

/// Whether the file is known to be mounted on its own, so that no rename can replace it.
#[cfg(target_os = "linux")]
pub(in crate::storage) fn is_mount_point(path: &Path) -> bool {
    use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statx};
    statx(CWD, path, AtFlags::empty(), StatxFlags::empty())
        .is_ok_and(|found| found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

#[cfg(not(target_os = "linux"))]
pub(in crate::storage) fn is_mount_point(_: &Path) -> bool {
    false
}
