//! A model of what is on the disk, as opposed to what a running system shows.
//!
//! A file's bytes get there when it is synced, and its name when its folder is. A sync that fails
//! drops the bytes that it should have written, and a later one does not bring them back.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::write_settled;

use crate::storage::Operation;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Survivors {
    /// The process died, and the system went on.
    Everything,
    /// Of a power cut: every name, and half of each file's first unsynced write.
    NamesAndHalfWrites,
    /// Of a power cut: only what was synced.
    Synced,
}

enum Change {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

struct Inode {
    /// Keeps its number from being used again.
    _file: File,
    synced: Vec<u8>,
    unsynced: Vec<Change>,
}

fn write(bytes: &mut Vec<u8>, at: usize, new: &[u8]) {
    bytes.resize(bytes.len().max(at + new.len()), 0);
    bytes[at..at + new.len()].copy_from_slice(new);
}

/// A folder's entries: the inodes of its files, and `None` for its folders.
type Listing = BTreeMap<PathBuf, Option<u64>>;

#[derive(Default)]
pub(super) struct Machine {
    inodes: HashMap<u64, Inode>,
    folders: HashMap<PathBuf, Listing>,
}

impl Machine {
    /// Takes account of an operation that is about to succeed.
    pub fn note(&mut self, operation: Operation<'_>, path: &Path) {
        match operation {
            Operation::Append(bytes) => self.will_write(path, None, bytes),
            Operation::WriteAt(at, bytes) => self.will_write(path, Some(at), bytes),
            Operation::Truncate(len) => self.will_truncate(path, len),
            Operation::Sync => self.sync(path),
            Operation::SyncFolder => self.sync_folder(path),
            _ => {}
        }
    }

    /// A file that we have not met was written by somebody who synced it.
    fn inode(&mut self, path: &Path) -> (u64, &mut Inode) {
        let file = File::open(path).unwrap();
        let number = file.metadata().unwrap().ino();
        let new =
            || Inode { _file: file, synced: std::fs::read(path).unwrap(), unsynced: Vec::new() };
        (number, self.inodes.entry(number).or_insert_with(new))
    }

    fn list(&mut self, folder: &Path) -> Listing {
        let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), path.is_file().then(|| self.inode(&path).0))).collect()
    }

    pub fn will_write(&mut self, path: &Path, at: Option<u64>, bytes: &[u8]) {
        let at = at.unwrap_or_else(|| path.metadata().unwrap().len());
        self.inode(path).1.unsynced.push(Change::Write(at as usize, bytes.to_vec()));
    }

    pub fn will_truncate(&mut self, path: &Path, len: u64) {
        self.inode(path).1.unsynced.push(Change::Truncate(len as usize));
    }

    pub fn sync(&mut self, path: &Path) {
        let (_, inode) = self.inode(path);
        for change in inode.unsynced.drain(..) {
            match change {
                Change::Write(at, bytes) => write(&mut inode.synced, at, &bytes),
                Change::Truncate(len) => inode.synced.resize(len, 0),
            }
        }
    }

    pub fn fail_to_sync(&mut self, path: &Path) {
        self.inode(path).1.unsynced.clear();
    }

    pub fn sync_folder(&mut self, folder: &Path) {
        let listing = self.list(folder);
        self.folders.insert(folder.to_owned(), listing);
    }

    /// Writes what is left of `from` into another folder.
    pub fn restore(&mut self, from: &Path, to: &Path, survivors: Survivors) {
        std::fs::create_dir_all(to).unwrap();
        let listing = match survivors {
            Survivors::Synced => self.folders.get(from).cloned().unwrap_or_default(),
            _ => self.list(from),
        };
        for (path, inode) in listing {
            let target = to.join(path.file_name().unwrap());
            let Some(inode) = inode.map(|number| &self.inodes[&number]) else {
                self.restore(&path, &target, survivors);
                continue;
            };
            let mut bytes = match survivors {
                Survivors::Everything => std::fs::read(&path).unwrap(),
                _ => inode.synced.clone(),
            };
            // Later writes are left out, since a disk that wrote them has finished this one.
            if let (Survivors::NamesAndHalfWrites, Some(Change::Write(at, new))) =
                (survivors, inode.unsynced.first())
            {
                write(&mut bytes, *at, &new[..new.len() / 2]);
            }
            write_settled(&target, bytes);
        }
    }
}
