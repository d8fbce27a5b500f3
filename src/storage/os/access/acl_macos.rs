//! The access control lists of macOS: grants and denials that are asked in order, before the mode.
//! They are not among a file's extended attributes.

use std::fs::File;
use std::path::Path;

use exacl::{AclEntry, Flag, Perm};

pub type Item = AclEntry;

pub const GROUP_IS_LIMIT: bool = false;

pub fn read(path: &Path) -> Option<Vec<AclEntry>> {
    exacl::getfacl(path, None).ok().filter(|list| !list.is_empty())
}

/// With no list, removes the one that the file took from its folder. False if that failed.
pub fn write(_: &File, path: &Path, list: Option<&[AclEntry]>) -> bool {
    read(path).as_deref() == list || exacl::setfacl(&[path], list.unwrap_or_default(), None).is_ok()
}

/// What a folder hands down is in its one list, which `write` replaces.
pub fn remove_default(_: &File) {}

/// Of the denials only those of reading, since we must write, rename and remove our files.
pub fn for_file(list: &[AclEntry]) -> Vec<AclEntry> {
    let mut kept = Vec::new();
    for entry in list {
        let perms = if entry.allow { entry.perms } else { entry.perms & Perm::READ };
        if !perms.is_empty() {
            kept.push(AclEntry { perms, flags: Flag::empty(), ..entry.clone() });
        }
    }
    kept
}

/// Whoever may read the file may enter the folder, and whoever may write it may clear up there.
pub fn for_folder(list: &[AclEntry]) -> Vec<AclEntry> {
    let mut list = for_file(list);
    for entry in &mut list {
        entry.perms.set(Perm::EXECUTE, entry.perms.contains(Perm::READ));
        entry.perms.set(Perm::DELETE_CHILD, entry.perms.contains(Perm::WRITE));
    }
    list
}

pub fn forbids_deleting(path: &Path) -> bool {
    let forbids = |entry: &AclEntry| !entry.allow && entry.perms.contains(Perm::DELETE);
    read(path).is_some_and(|list| list.iter().any(forbids))
}
