//! Who may read a file. Nothing that we make is more readable than the data that it comes from.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::Path;

use super::disk::{Disk, Operation, unless_missing};

pub(in crate::storage) use system::Access;

impl Disk {
    /// Opens for reading and appending. A new file is never more readable than `like`.
    pub(in crate::storage) fn open_or_create(
        &self,
        path: &Path,
        like: Option<&Access>,
    ) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.read(true).append(true);
        if let Some(file) = unless_missing(options.open(path))? {
            return Ok(file);
        }
        self.before(Operation::Create, path)?;
        #[cfg(unix)]
        if like.is_some() {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let file = options.create(true).open(path)?;
        if let Some(like) = like {
            like.give_to_file(&file);
        }
        Ok(file)
    }

    /// A complete, fsynced file under a name that was free or held a leftover of ours.
    pub(in crate::storage) fn write_new(
        &self,
        path: &Path,
        bytes: &[u8],
        like: Option<&Access>,
    ) -> io::Result<File> {
        self.remove(path)?;
        let file = self.open_or_create(path, like)?;
        let written = self.append(&file, path, bytes).and_then(|()| self.sync(&file, path));
        if written.is_err() {
            let _ = self.remove(path);
        }
        written.map(|()| file)
    }

    pub(in crate::storage) fn create_folder(
        &self,
        path: &Path,
        like: Option<&Access>,
    ) -> io::Result<()> {
        if path.is_dir() {
            return Ok(());
        }
        self.before(Operation::Create, path)?;
        fs::create_dir_all(path)?;
        if let Some(like) = like {
            like.give_to_folder(path);
        }
        self.sync_parent(path)
    }
}

/// Gives the file that will replace `original` its mode and extended attributes, ACLs among them.
pub(in crate::storage) fn inherit(new: &File, original: &File) -> io::Result<()> {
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
pub(in crate::storage) fn check_writable(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    let result = rustix::fs::access(path, rustix::fs::Access::WRITE_OK).map_err(io::Error::from);
    #[cfg(not(unix))]
    let result = fs::metadata(path).and_then(|found| match found.permissions().readonly() {
        true => Err(io::ErrorKind::PermissionDenied.into()),
        false => Ok(()),
    });
    unless_missing(result).map(drop)
}

#[cfg(unix)]
mod system {
    use std::fs::{File, Permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    use std::path::Path;

    use super::acl;

    const GROUP: u32 = 0o070;
    const OTHERS: u32 = 0o007;
    const READ: u32 = 0o444;

    /// A file's owner, mode and access control list.
    #[derive(Clone, Debug)]
    pub(in crate::storage) struct Access {
        user: u32,
        group: u32,
        mode: u32,
        acl: Option<Vec<u8>>,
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

        pub(super) fn give_to_file(&self, file: &File) {
            let mode = self.give_owner(file);
            let mode = admit(file, self.acl.as_deref(), mode);
            let _ = file.set_permissions(Permissions::from_mode(mode | 0o600));
        }

        pub(super) fn give_to_folder(&self, path: &Path) {
            let Ok(folder) = File::open(path) else { return };
            acl::remove_default(&folder);
            let mode = self.give_owner(&folder);
            self.set_on_folder(&folder, mode | (mode & READ) >> 2);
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
                // With a list, the group's bits are a limit on it, and mean something else.
                let opened = if self.acl.is_some() { self.mode & GROUP } else { 0 };
                self.set_on_folder(&folder, found.mode() & !unwelcome | opened);
            }
        }

        /// Only its owner may.
        fn set_on_folder(&self, folder: &File, mode: u32) {
            let mode = admit(folder, self.acl.as_deref().map(acl::for_folder).as_deref(), mode);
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

    /// Gives the file just this list, and returns the mode that is safe with it. Linux ignores a
    /// list, denials included, where the mode gives the group nothing.
    fn admit(file: &File, list: Option<&[u8]>, mode: u32) -> u32 {
        let is_in_force = acl::write(file, list) && (list.is_none() || mode & GROUP != 0);
        if is_in_force { mode } else { mode & !(GROUP | OTHERS) }
    }
}

#[cfg(not(unix))]
mod system {
    use std::fs::File;
    use std::path::Path;

    /// New files take what their folder hands down.
    #[derive(Clone, Debug)]
    pub(in crate::storage) struct Access;

    impl Access {
        pub fn of(_: &Path) -> Option<Self> {
            None
        }

        pub fn stricter(self, _: Self) -> Self {
            self
        }

        pub fn narrow_folder(&self, _: &Path) {}

        pub(super) fn give_to_file(&self, _: &File) {}

        pub(super) fn give_to_folder(&self, _: &Path) {}
    }
}

/// POSIX access control lists, as Linux keeps them in extended attributes: four bytes of version,
/// then for each entry two of kind, two of permissions and four of id, all little-endian.
#[cfg(target_os = "linux")]
mod acl {
    use std::fs::File;
    use std::path::Path;

    use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr};
    use rustix::io::Errno;

    const ACCESS: &str = "system.posix_acl_access";
    const OWNER: u8 = 1;

    pub fn read(path: &Path) -> Option<Vec<u8>> {
        // Room for a thousand entries. A longer list becomes one that cannot be set, which admits nobody.
        let mut list = [0; 8 << 10];
        match getxattr(path, ACCESS, &mut list[..]) {
            Ok(len) => Some(list[..len].to_vec()),
            Err(Errno::RANGE) => Some(vec![0]),
            Err(_) => None,
        }
    }

    /// With no list, removes the one that the file took from its folder. False if that failed.
    pub fn write(file: &File, list: Option<&[u8]>) -> bool {
        match list {
            Some(list) => fsetxattr(file, ACCESS, list, XattrFlags::empty()).is_ok(),
            None => matches!(
                fremovexattr(file, ACCESS),
                Ok(()) | Err(Errno::NODATA | Errno::NOTSUP | Errno::NOSYS)
            ),
        }
    }

    pub fn remove_default(folder: &File) {
        let _ = fremovexattr(folder, "system.posix_acl_default");
    }

    /// Whoever may read the file may also enter the folder.
    pub fn for_folder(list: &[u8]) -> Vec<u8> {
        let mut list = list.to_vec();
        for entry in list.get_mut(4..).unwrap_or_default().chunks_exact_mut(8) {
            entry[2] = if entry[0] == OWNER { 7 } else { entry[2] & 6 | (entry[2] & 4) >> 2 };
        }
        list
    }
}

#[cfg(all(unix, not(target_os = "linux")))]
mod acl {
    use std::fs::File;
    use std::path::Path;

    pub fn read(_: &Path) -> Option<Vec<u8>> {
        None
    }

    pub fn write(_: &File, _: Option<&[u8]>) -> bool {
        true
    }

    pub fn remove_default(_: &File) {}

    pub fn for_folder(list: &[u8]) -> Vec<u8> {
        list.to_vec()
    }
}
