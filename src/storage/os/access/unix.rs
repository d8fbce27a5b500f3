//! Owners, modes and extended attributes.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use super::acl;
use crate::storage::os::unless_missing;

const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;
const READ: u32 = 0o444;

/// A file's owner, mode and access control list.
#[derive(Clone, Debug)]
pub(in crate::storage) struct Access {
    user: u32,
    group: u32,
    mode: u32,
    acl: Option<Vec<acl::Item>>,
}

impl Access {
    pub fn of(path: &Path) -> Option<Self> {
        let found = path.metadata().ok()?;
        let mode = found.mode() & 0o666;
        Some(Self { user: found.uid(), group: found.gid(), mode, acl: acl::read(path) })
    }

    /// What admits nobody whom one of the two shuts out.
    pub fn stricter(self, other: Self) -> Self {
        if self.acl != other.acl {
            return Self { mode: self.mode & 0o600, acl: None, ..self };
        }
        std::cmp::min_by_key(self, other, |access| (access.mode & READ).count_ones())
    }

    pub(super) fn give_to_file(&self, file: &File, path: &Path) {
        let mode = self.give_owner(file);
        let mode = apply_list(file, path, self.acl.as_deref().map(acl::for_file).as_deref(), mode);
        let _ = file.set_permissions(Permissions::from_mode(mode | 0o600));
    }

    pub(super) fn give_to_folder(&self, path: &Path) {
        let Ok(folder) = File::open(path) else { return };
        acl::remove_default(&folder);
        let mode = self.give_owner(&folder);
        self.set_on_folder(&folder, path, mode | (mode & READ) >> 2);
    }

    /// Closes our folder to those to whom the data has been closed since it was made.
    pub fn narrow_folder(&self, path: &Path) {
        let Ok(found) = path.metadata() else { return };
        let is_shut_out = |class: &u32| self.mode & class & READ == 0;
        let unwelcome: u32 = [GROUP, OTHERS].into_iter().filter(is_shut_out).sum();
        let acl = self.acl.as_deref().map(acl::for_folder);
        if (found.mode() & unwelcome != 0 || acl::read(path) != acl)
            && let Ok(folder) = File::open(path)
        {
            let opened =
                if self.acl.is_some() && acl::GROUP_IS_LIMIT { self.mode & GROUP } else { 0 };
            self.set_on_folder(&folder, path, found.mode() & !unwelcome | opened);
        }
    }

    /// Here, [`inherit`] has done it all before the rename.
    pub fn restore(&self, _: &Path) {}

    /// Only its owner may.
    fn set_on_folder(&self, folder: &File, path: &Path, mode: u32) {
        let mode =
            apply_list(folder, path, self.acl.as_deref().map(acl::for_folder).as_deref(), mode);
        let _ = folder.set_permissions(Permissions::from_mode(mode | 0o700));
    }

    /// As far as we are allowed to. Gives the mode that is safe with the outcome.
    fn give_owner(&self, file: &File) -> u32 {
        let has_group = fchown(file, Some(self.user), Some(self.group))
            .or_else(|_| fchown(file, None, Some(self.group)))
            .is_ok();
        if has_group { self.mode } else { self.mode & !GROUP }
    }
}

/// Gives the file just this list, and returns the mode that is safe with it.
fn apply_list(file: &File, path: &Path, list: Option<&[acl::Item]>, mode: u32) -> u32 {
    let is_ignored = acl::GROUP_IS_LIMIT && list.is_some() && mode & GROUP == 0;
    let is_in_force = acl::write(file, path, list) && !is_ignored;
    if is_in_force { mode } else { mode & !(GROUP | OTHERS) }
}

/// Gives the file that will replace `original` its mode, access control list and extended attributes.
pub(in crate::storage) fn inherit(new: &File, path: &Path, original: &Path) -> io::Result<()> {
    let Some(found) = unless_missing(original.metadata())? else { return Ok(()) };
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    {
        use rustix::fs::{XattrFlags, fsetxattr, getxattr, listxattr};
        let (mut names, mut value) = (vec![0_u8; 1 << 16], vec![0_u8; 1 << 16]);
        let listed = listxattr(original, &mut names[..]).unwrap_or(0);
        for name in names[..listed].split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
            // Some are only the system's to set.
            let _ = getxattr(original, name, &mut value[..])
                .and_then(|len| fsetxattr(new, name, &value[..len], XattrFlags::empty()));
        }
    }
    // Some mounts have one mode for all files and refuse to set it.
    if new.metadata()?.permissions() != found.permissions() {
        new.set_permissions(found.permissions())?;
    }
    // On Linux it came with the attributes.
    match acl::read(original).filter(|_| !cfg!(target_os = "linux")) {
        Some(list) if !acl::write(new, path, Some(&list)) => {
            Err(io::Error::other("the new file cannot be given its access control list"))
        }
        _ => Ok(()),
    }
}

/// Replacing a file needs only its folder's permission, but its own says what its owner wants.
pub(in crate::storage) fn check_writable(path: &Path) -> io::Result<()> {
    let result = rustix::fs::access(path, rustix::fs::Access::WRITE_OK);
    unless_missing(result.map_err(io::Error::from)).map(drop)
}

/// Whether its list forbids a rename, as it then would for its heir.
pub(in crate::storage) fn is_irreplaceable(path: &Path) -> bool {
    acl::forbids_deleting(path)
}
