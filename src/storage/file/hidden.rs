//! The hidden folder, and writing whole files safely.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::places::{Places, resolve};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::os::{Access, Disk, Stamp, hide};

pub(super) struct HiddenFolder {
    places: Arc<Places>,
    pub disk: Disk,
    /// Whether we have ever seen the folder that it lies in.
    has_had_home: AtomicBool,
}

impl HiddenFolder {
    pub fn new(places: Arc<Places>, disk: Disk) -> Self {
        let has_had_home = places.hidden.parent().is_some_and(Path::is_dir).into();
        Self { places, disk, has_had_home }
    }

    #[inline]
    pub fn folder(&self) -> &Path {
        &self.places.hidden
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.places.hidden.join(name)
    }

    /// Fails once the folder that holds the data has gone. Making it again would leave two databases.
    pub fn check_home(&self) -> Result<()> {
        if self.places.hidden.parent().is_none_or(Path::is_dir) {
            self.has_had_home.store(true, Relaxed);
        } else if self.has_had_home.load(Relaxed) {
            let message = "its folder was moved or deleted, so nothing can be written; \
                           put the folder back, or open the database where it is now";
            return Err(
                Error::new(ErrorKind::NotFound, message).within(self.places.shown.display())
            );
        }
        Ok(())
    }

    /// Makes the folder if need be, and gives who may read the files in it.
    fn prepare(&self) -> Result<Option<Access>> {
        self.check_home()?;
        let access = self.places.access();
        self.create(access.as_ref())
            .map_err(|error| Error::io("create", &self.places.hidden, error))?;
        self.has_had_home.store(true, Relaxed);
        Ok(access)
    }

    fn create(&self, access: Option<&Access>) -> io::Result<()> {
        let folder = &self.places.hidden;
        if let Some(home) = folder.parent() {
            self.disk.create_folder(home, None)?;
        }
        self.disk.create_folder(folder, access)?;
        hide(folder);
        if let Some(access) = access {
            access.narrow_folder(folder);
        }
        let ignore = self.path(".gitignore");
        if Stamp::at(&ignore)?.is_none_or(|stamp| stamp.len == 0) {
            self.disk.append(&self.disk.open_or_create(&ignore, access)?, &ignore, b"*\n")?;
        }
        Ok(())
    }

    /// For reading and appending. It is made if need be.
    pub fn open(&self, name: &str) -> Result<File> {
        let access = self.prepare()?;
        let path = self.path(name);
        self.disk
            .open_or_create(&path, access.as_ref())
            .map_err(|error| Error::io("create", &path, error))
    }

    /// An fsynced file whose name is not on the disk until [`Self::sync`].
    pub fn write_new(&self, name: &str, bytes: &[u8]) -> Result<File> {
        let access = self.prepare()?;
        let path = self.path(name);
        self.disk
            .write_new(&path, bytes, access.as_ref())
            .map_err(|error| Error::io("write", &path, error))
    }

    /// Atomically and durably. Only one process at a time may do this for a name.
    pub fn replace(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        let draft = format!("{name}.new");
        self.write_new(&draft, bytes)?;
        self.rename(&draft, name)?;
        self.sync().map(|()| self.path(name))
    }

    /// As `replace`, for a name that several processes may write at once.
    pub fn replace_unlocked(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        let access = self.prepare()?;
        let path = self.path(name);
        write_atomically(&self.disk, &path, bytes, access.as_ref()).map(|()| path)
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        let path = self.path(to);
        self.disk.rename(&self.path(from), &path).map_err(|error| Error::io("write", &path, error))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        let path = self.path(name);
        self.disk.remove(&path).map_err(|error| Error::io("remove", &path, error))
    }

    pub fn sync(&self) -> Result<()> {
        let folder = &self.places.hidden;
        self.disk.sync_folder(folder).map_err(|error| Error::io("sync", folder, error))
    }

    /// The names of its files that start so.
    pub fn names_with(&self, prefix: &str) -> Vec<String> {
        let entries = std::fs::read_dir(&self.places.hidden).into_iter().flatten().flatten();
        let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
        names.filter(|name| name.starts_with(prefix)).collect()
    }
}

pub(super) fn write_atomically(
    disk: &Disk,
    path: &Path,
    bytes: &[u8],
    like: Option<&Access>,
) -> Result<()> {
    let real = resolve(&std::path::absolute(path)?);
    let draft = real.with_file_name(format!(".rilldb-{}", uuid::Uuid::new_v4().simple()));
    let write = || {
        disk.create_folder(real.parent().unwrap_or(&real), None)?;
        disk.write_new(&draft, bytes, like)?;
        disk.rename(&draft, &real)?;
        disk.sync_parent(&real)
    };
    write().map_err(|error| {
        let _ = disk.remove(&draft);
        Error::io("write", path, error)
    })
}
