//! For systems whose access control lists we cannot reach.

use std::fs::File;
use std::path::Path;

pub type Item = ();

pub const GROUP_IS_LIMIT: bool = false;

pub fn read(_: &Path) -> Option<Vec<Item>> {
    None
}

pub fn write(_: &File, _: &Path, _: Option<&[Item]>) -> bool {
    true
}

pub fn remove_default(_: &File) {}

pub fn for_folder(list: &[Item]) -> Vec<Item> {
    list.to_vec()
}

pub fn for_file(list: &[Item]) -> Vec<Item> {
    list.to_vec()
}

pub fn forbids_deleting(_: &Path) -> bool {
    false
}
