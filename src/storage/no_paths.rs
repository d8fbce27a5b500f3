//! What stands for `paths.rs` in a browser.

use std::path::Path;
use std::sync::Arc;

use super::{Backend, Settings};
use crate::error::{Error, ErrorKind, Result};
use crate::tables::Contents;

pub(crate) fn open(path: &Path, _: &Settings) -> Result<Arc<dyn Backend>> {
    Err(no_files(path).followed_by("; use `Options::open_indexed_db`"))
}

pub(crate) use open as open_split;

pub(crate) fn write_plain(_: &Contents, path: &Path, _: &Settings) -> Result<()> {
    Err(no_files(path))
}

fn no_files(path: &Path) -> Error {
    // A URL may hold a password.
    let message = match super::url(path) {
        Some(_) => "a browser cannot connect to MongoDB".to_owned(),
        None => format!("{}: a browser has no files", path.display()),
    };
    Error::new(ErrorKind::Unsupported, message)
}
