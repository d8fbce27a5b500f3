//! POSIX access control lists, as Linux keeps them in extended attributes: four bytes of version,
//! then for each entry two of kind, two of permissions and four of id, all little-endian.

use std::fs::File;
use std::path::Path;

use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr};
use rustix::io::Errno;

pub type Item = u8;

/// With a list, the group's bits of the mode are a limit on it. Where they give nothing, the list
/// is ignored, denials included.
pub const GROUP_IS_LIMIT: bool = true;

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
pub fn write(file: &File, _: &Path, list: Option<&[u8]>) -> bool {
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

pub fn for_file(list: &[u8]) -> Vec<u8> {
    list.to_vec()
}

pub fn forbids_deleting(_: &Path) -> bool {
    false
}
