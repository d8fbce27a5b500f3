//! The access control lists and attributes of Windows.

use std::fs::{File, FileTimes};
use std::io;
use std::os::windows::fs::FileTimesExt;
use std::path::Path;

use windows_permissions::constants::{SeObjectType, SecurityInformation};
use windows_permissions::{LocalBox, SecurityDescriptor, wrappers};
use winsafe::co::FILE_ATTRIBUTE;

use super::sddl::List;
use crate::storage::os::windows::{Glance, add_attributes};

/// A file's access control list.
#[derive(Clone, Debug)]
pub(in crate::storage) struct Access(List);

impl Access {
    /// `None` also where files have no lists, as on FAT.
    pub fn of(path: &Path) -> Option<Self> {
        read(path).map(Self)
    }

    /// What admits nobody whom one of the two shuts out.
    pub fn stricter(self, other: Self) -> Self {
        Self(self.0.stricter(&other.0))
    }

    /// In our folder, a file has inherited this list from the moment that it was made.
    pub(super) fn give_to_file(&self, _: &File, path: &Path) {
        if !path.parent().is_some_and(|folder| self.is_on_folder(folder)) {
            let _ = write(path, &self.0.for_file());
        }
    }

    /// Windows passes it on to the files that are there.
    pub(super) fn give_to_folder(&self, path: &Path) {
        let _ = write(path, &self.0.for_folder());
    }

    /// Keeps our folder in step with the data.
    pub fn narrow_folder(&self, path: &Path) {
        if !self.is_on_folder(path) {
            self.give_to_folder(path);
        }
    }

    /// For a file that was renamed into the place of the one that had this list. It could not be
    /// set sooner, since what it inherits depends on the folder.
    pub fn restore(&self, path: &Path) {
        // If it fails, the file keeps our folder's list, which admits the same people.
        let _ = write(path, &self.0);
    }

    fn is_on_folder(&self, path: &Path) -> bool {
        read(path).is_some_and(|found| found.is_for_folder_of(&self.0))
    }
}

fn read(path: &Path) -> Option<List> {
    let dacl = SecurityInformation::Dacl;
    let found = wrappers::GetNamedSecurityInfo(path, SeObjectType::SE_FILE_OBJECT, dacl).ok()?;
    let text = wrappers::ConvertSecurityDescriptorToStringSecurityDescriptor(&found, dacl);
    text.ok()?.into_string().ok().filter(|text| text.contains('(')).map(List)
}

fn write(path: &Path, list: &List) -> io::Result<()> {
    let descriptor: LocalBox<SecurityDescriptor> = list.0.parse()?;
    // No list at all would admit everybody.
    let entries = descriptor.dacl().ok_or(io::ErrorKind::InvalidData)?;
    let inheritance = match list.is_protected() {
        true => SecurityInformation::ProtectedDacl,
        false => SecurityInformation::UnprotectedDacl,
    };
    let (kind, parts) = (SeObjectType::SE_FILE_OBJECT, SecurityInformation::Dacl | inheritance);
    wrappers::SetNamedSecurityInfo(path, kind, parts, None, None, Some(entries), None)
}

/// Gives the file that will replace `original` its attributes and its time of creation.
pub(in crate::storage) fn inherit(new: &File, path: &Path, original: &Path) -> io::Result<()> {
    let Some(found) = Glance::at(original) else { return Ok(()) };
    let lasting =
        FILE_ATTRIBUTE::HIDDEN | FILE_ATTRIBUTE::SYSTEM | FILE_ATTRIBUTE::NOT_CONTENT_INDEXED;
    // Not every file system keeps these.
    let _ = new.set_times(FileTimes::new().set_created(found.created));
    let _ = add_attributes(path, found.attributes & lasting);
    Ok(())
}

/// Replacing a file may need only its folder's permission, but its own says what its owner wants.
pub(in crate::storage) fn check_writable(path: &Path) -> io::Result<()> {
    match Glance::at(path) {
        Some(found) if found.attributes.has(FILE_ATTRIBUTE::READONLY) => {
            Err(io::ErrorKind::PermissionDenied.into())
        }
        _ => Ok(()),
    }
}

/// Here, only trying tells.
pub(in crate::storage) fn is_irreplaceable(_: &Path) -> bool {
    false
}
