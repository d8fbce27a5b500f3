//! Who may read a file. Nothing that we make is more readable than the data that it comes from.

#[cfg(unix)]
#[cfg_attr(target_os = "linux", path = "acl_linux.rs")]
#[cfg_attr(target_os = "macos", path = "acl_macos.rs")]
#[cfg_attr(not(any(target_os = "linux", target_os = "macos")), path = "acl_none.rs")]
mod acl;
#[cfg(any(windows, test))]
mod sddl;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::Path;

use super::disk::{Disk, Operation, unless_missing};
use super::sharing::open_with;

pub(in crate::storage) use system::{Access, check_writable, inherit, is_irreplaceable};

impl Disk {
    /// Opens for reading and appending. A new file is never more readable than `like`.
    pub(in crate::storage) fn open_or_create(
        &self,
        path: &Path,
        like: Option<&Access>,
    ) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.read(true).append(true);
        if let Some(file) = unless_missing(open_with(&options, path))? {
            return Ok(file);
        }
        self.before(Operation::Create, path)?;
        #[cfg(unix)]
        if like.is_some() {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let file = open_with(options.create(true), path)?;
        if let Some(like) = like {
            like.give_to_file(&file, path);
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
