//! The access control lists and attributes of Windows.
//!
//! Lists are handled in their text form, SDDL: `D:`, flags such as `P` for one that inherits
//! nothing, and then entries of the form `(kind;flags;rights;;;who)`.

use std::fs::{File, FileTimes};
use std::io;
use std::os::windows::fs::FileTimesExt;
use std::path::Path;

use windows_permissions::constants::{SeObjectType, SecurityInformation};
use windows_permissions::{LocalBox, SecurityDescriptor, wrappers};
use winsafe::co::FILE_ATTRIBUTE;

use crate::storage::os::windows::{Glance, add_attributes};

/// Everything for whoever made the file, who could read the data at the time.
const OWNER: &str = "A;;FA;;;S-1-3-4";
/// The flags of an entry that a folder hands down to its files and folders.
const HANDED_DOWN: &str = "OICI";

/// A file's access control list.
#[derive(Clone, Debug)]
pub(in crate::storage) struct Access(String);

impl Access {
    /// `None` also where files have no lists, as on FAT.
    pub fn of(path: &Path) -> Option<Self> {
        let dacl = SecurityInformation::Dacl;
        let found =
            wrappers::GetNamedSecurityInfo(path, SeObjectType::SE_FILE_OBJECT, dacl).ok()?;
        let text = wrappers::ConvertSecurityDescriptorToStringSecurityDescriptor(&found, dacl);
        text.ok()?.into_string().ok().filter(|text| text.contains('(')).map(Self)
    }

    /// What admits nobody whom one of the two shuts out: the grants of both, the denials of either.
    pub fn stricter(self, other: Self) -> Self {
        let (ours, theirs) = (self.entries(""), other.entries(""));
        let is_grant = |entry: &&String| entry.starts_with("A;") || entry.starts_with("XA;");
        let further = theirs.iter().filter(|entry| !ours.contains(entry));
        let denials = ours.iter().chain(further).filter(|entry| !is_grant(entry));
        let grants = ours.iter().filter(is_grant).filter(|entry| theirs.contains(entry));
        let entries: Vec<String> = denials.chain(grants).cloned().collect();
        Self::protected(&entries)
    }

    /// In our folder, a file has inherited this list from the moment that it was made.
    pub(super) fn give_to_file(&self, _: &File, path: &Path) {
        if !path.parent().is_some_and(|folder| self.is_on_folder(folder)) {
            let _ = self.with_owner("").set_on(path);
        }
    }

    /// Windows passes it on to the files that are there.
    pub(super) fn give_to_folder(&self, path: &Path) {
        let _ = self.with_owner(HANDED_DOWN).set_on(path);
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
        let _ = self.set_on(path);
    }

    fn is_on_folder(&self, path: &Path) -> bool {
        let wanted = self.with_owner(HANDED_DOWN).entries("");
        // Windows spells the owner its own way.
        let spelled = |entry: &String| entry.replace(";;;OW", ";;;S-1-3-4");
        Self::of(path).is_some_and(|found| {
            found.is_protected() && found.entries("").iter().map(spelled).eq(wanted)
        })
    }

    fn protected(entries: &[String]) -> Self {
        Self(entries.iter().fold("D:P".to_owned(), |list, entry| format!("{list}({entry})")))
    }

    fn is_protected(&self) -> bool {
        self.0.split('(').next().is_some_and(|flags| flags.contains('P'))
    }

    fn with_owner(&self, flags: &str) -> Self {
        let mut entries = self.entries(flags);
        let is_owners = |entry: &String| entry.ends_with(";OW") || entry.ends_with(";S-1-3-4");
        entries.retain(|entry| !is_owners(entry));
        entries.extend(with_flags(OWNER, flags));
        Self::protected(&entries)
    }

    /// Without their brackets, and with these flags for their own.
    fn entries(&self, flags: &str) -> Vec<String> {
        let list = self.0.split_once('(').and_then(|(_, rest)| rest.strip_suffix(')'));
        list.unwrap_or_default().split(")(").filter_map(|entry| with_flags(entry, flags)).collect()
    }

    fn set_on(&self, path: &Path) -> io::Result<()> {
        let descriptor: LocalBox<SecurityDescriptor> = self.0.parse()?;
        // No list at all would admit everybody.
        let list = descriptor.dacl().ok_or(io::ErrorKind::InvalidData)?;
        let inheritance = match self.is_protected() {
            true => SecurityInformation::ProtectedDacl,
            false => SecurityInformation::UnprotectedDacl,
        };
        let parts = SecurityInformation::Dacl | inheritance;
        let kind = SeObjectType::SE_FILE_OBJECT;
        wrappers::SetNamedSecurityInfo(path, kind, parts, None, None, Some(list), None)
    }
}

fn with_flags(entry: &str, flags: &str) -> Option<String> {
    let (kind, rest) = entry.split_once(';')?;
    Some(format!("{kind};{flags};{}", rest.split_once(';')?.1))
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
