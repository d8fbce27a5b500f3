//! Every file operation that the guarantees rest on, behind one seam that tests can make fail.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

/// What is about to be done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation<'b> {
    Create,
    Write(&'b [u8]),
    Truncate,
    Sync,
    SyncFolder,
    Rename,
    Exchange,
    Remove,
}

pub(crate) type Interceptor = dyn Fn(Operation<'_>, &Path) -> io::Result<()> + Send + Sync;

#[derive(Clone, Default)]
pub(crate) struct Disk(pub Option<Arc<Interceptor>>);

impl std::fmt::Debug for Disk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Disk")
    }
}

/// What can be told of a file's version without reading it. Equal stamps prove equal contents
/// only if the file was older than the clock's grain when it was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    pub identity: (u64, u64),
    pub len: u64,
    pub modified: Option<SystemTime>,
    /// Tools can set the modification time back, but not this. Renaming moves it too.
    changed: (i64, i64),
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        #[cfg(unix)]
        let (identity, changed) = {
            use std::os::unix::fs::MetadataExt;
            ((metadata.dev(), metadata.ino()), (metadata.ctime(), metadata.ctime_nsec()))
        };
        #[cfg(not(unix))]
        let (identity, changed) = ((0, 0), (0, 0));
        Self { identity, len: metadata.len(), modified: metadata.modified().ok(), changed }
    }

    /// `None` if there is no such file.
    pub fn at(path: &Path) -> io::Result<Option<Self>> {
        unless_missing(fs::metadata(path)).map(|found| found.as_ref().map(Self::of))
    }

    /// Whether it is the same file and was not written to, though it may have been renamed.
    pub fn is_unwritten(&self, other: &Stamp) -> bool {
        (self.identity, self.len, self.modified) == (other.identity, other.len, other.modified)
    }
}

/// Part of [`Stamp::at`]. Once Linux has been asked for a file's times, it makes the next write
/// record them exactly, which doubles the cost of an append.
#[inline]
pub(super) fn identity_and_len(path: &Path) -> io::Result<Option<((u64, u64), u64)>> {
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

pub(super) fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// From `offset` to the end.
pub(super) fn read_from(mut file: &File, offset: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl Disk {
    #[inline]
    fn before(&self, operation: Operation<'_>, path: &Path) -> io::Result<()> {
        self.0.as_ref().map_or(Ok(()), |intercept| intercept(operation, path))
    }

    /// Opens for reading and appending. A new file is never more readable than `like`.
    pub(super) fn open_or_create(&self, path: &Path, like: Option<&Metadata>) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.read(true).append(true);
        if let Some(file) = unless_missing(options.open(path))? {
            return Ok(file);
        }
        self.before(Operation::Create, path)?;
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(
            &mut options,
            if like.is_some() { 0o600 } else { 0o666 },
        );
        let file = options.create(true).open(path)?;
        like.into_iter().for_each(|like| share_like(&file, like, 0o600));
        Ok(file)
    }

    pub(super) fn create_folder(&self, path: &Path, like: Option<&Metadata>) -> io::Result<()> {
        if path.is_dir() {
            return Ok(());
        }
        self.before(Operation::Create, path)?;
        fs::create_dir_all(path)?;
        if let Some((like, Ok(folder))) = like.map(|like| (like, File::open(path))) {
            share_like(&folder, like, 0o700);
        }
        path.parent().map_or(Ok(()), |parent| self.sync_folder(parent))
    }

    /// A complete, fsynced file under a name that was free or held a leftover of ours.
    pub(super) fn write_new(
        &self,
        path: &Path,
        bytes: &[u8],
        like: Option<&Metadata>,
    ) -> io::Result<File> {
        self.remove(path)?;
        let file = self.open_or_create(path, like)?;
        self.append(&file, path, bytes)
            .and_then(|()| self.sync(&file, path))
            .inspect_err(|_| drop(self.remove(path)))?;
        Ok(file)
    }

    #[inline]
    pub(super) fn append(&self, mut file: &File, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.before(Operation::Write(bytes), path)?;
        file.write_all(bytes)
    }

    /// Through a handle of its own, since on Windows one for appending may not truncate.
    pub(super) fn truncate(&self, path: &Path, len: u64) -> io::Result<()> {
        self.before(Operation::Truncate, path)?;
        OpenOptions::new().write(true).open(path)?.set_len(len)
    }

    pub(super) fn sync(&self, file: &File, path: &Path) -> io::Result<()> {
        self.before(Operation::Sync, path)?;
        file.sync_data()
    }

    /// Windows, and some mounts, cannot sync a folder.
    pub(super) fn sync_folder(&self, path: &Path) -> io::Result<()> {
        self.before(Operation::SyncFolder, path)?;
        match cfg!(unix).then(|| File::open(path)?.sync_all()) {
            Some(Err(error))
                if !matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput) =>
            {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn remove(&self, path: &Path) -> io::Result<()> {
        if !path.try_exists()? {
            return Ok(());
        }
        self.before(Operation::Remove, path)?;
        unless_missing(fs::remove_file(path)).map(drop)
    }

    pub(super) fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.before(Operation::Rename, from)?;
        fs::rename(from, to)
    }

    /// Fails with `AlreadyExists` rather than replace a file.
    pub(super) fn rename_if_free(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.before(Operation::Rename, from)?;
        match rename_specially(from, to, false) {
            Err(error) if error.kind() == ErrorKind::Unsupported && to.try_exists()? => {
                Err(ErrorKind::AlreadyExists.into())
            }
            Err(error) if error.kind() == ErrorKind::Unsupported => fs::rename(from, to),
            result => result,
        }
    }

    /// Swaps two files atomically, or fails with `Unsupported`.
    pub(super) fn exchange(&self, a: &Path, b: &Path) -> io::Result<()> {
        self.before(Operation::Exchange, a)?;
        rename_specially(a, b, true)
    }
}

#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
fn rename_specially(from: &Path, to: &Path, exchange: bool) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    use rustix::io::Errno;
    renameat_with(
        CWD,
        from,
        CWD,
        to,
        if exchange { RenameFlags::EXCHANGE } else { RenameFlags::NOREPLACE },
    )
    .map_err(|errno| {
        if [Errno::INVAL, Errno::NOSYS, Errno::NOTSUP].contains(&errno) {
            ErrorKind::Unsupported.into()
        } else {
            errno.into()
        }
    })
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
fn rename_specially(_: &Path, _: &Path, _: bool) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

/// Gives one of our own files the owner and the readers of `like`, as far as we are allowed to.
/// `owner_bits` are what its owner needs whatever `like` says.
#[cfg(unix)]
fn share_like(file: &File, like: &Metadata, owner_bits: u32) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    let has_group = fchown(file, Some(like.uid()), Some(like.gid()))
        .or_else(|_| fchown(file, None, Some(like.gid())))
        .is_ok();
    let mode = like.mode() & if has_group { 0o666 } else { 0o606 };
    let searchable = if owner_bits & 0o100 == 0 { 0 } else { (mode & 0o444) >> 2 };
    let _ = file.set_permissions(fs::Permissions::from_mode(mode | searchable | owner_bits));
}

#[cfg(not(unix))]
fn share_like(_: &File, _: &Metadata, _: u32) {}

/// Closes our folder to the group or the others once `like` has been closed to them.
#[cfg(unix)]
pub(super) fn shut_out_like(folder: &Path, like: &Metadata) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    let unwelcome: u32 =
        [0o070, 0o007].into_iter().filter(|class| like.mode() & class & 0o444 == 0).sum();
    if let Some(found) = folder.metadata().ok().filter(|found| found.mode() & unwelcome != 0) {
        // Only its owner may.
        let _ = fs::set_permissions(folder, fs::Permissions::from_mode(found.mode() & !unwelcome));
    }
}

#[cfg(not(unix))]
pub(super) fn shut_out_like(_: &Path, _: &Metadata) {}

/// Gives the file that will replace `original` its mode and extended attributes, ACLs among them.
pub(super) fn inherit(new: &File, original: &File) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    {
        use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fsetxattr};
        let (mut names, mut value) = (vec![0_u8; 1 << 16], vec![0_u8; 1 << 16]);
        let listed = flistxattr(original, &mut names[..]).unwrap_or(0);
        for name in names[..listed].split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
            // Some are only the system's to set.
            let _ = fgetxattr(original, name, &mut value[..])
                .and_then(|len| fsetxattr(new, name, &value[..len], XattrFlags::empty()));
        }
    }
    let wanted = original.metadata()?.permissions();
    // Some mounts have one mode for all files and refuse to set it.
    if new.metadata()?.permissions() == wanted { Ok(()) } else { new.set_permissions(wanted) }
}

/// Replacing a file needs only its folder's permission, but its own says what its owner wants.
pub(super) fn check_writable(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    let result = rustix::fs::access(path, rustix::fs::Access::WRITE_OK).map_err(io::Error::from);
    #[cfg(not(unix))]
    let result = fs::metadata(path).and_then(|found| {
        if found.permissions().readonly() {
            Err(ErrorKind::PermissionDenied.into())
        } else {
            Ok(())
        }
    });
    unless_missing(result).map(drop)
}
