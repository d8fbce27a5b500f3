//! Choosing the backend for a path.

use std::path::Path;
use std::sync::Arc;

pub(crate) use super::file::write_plain;
use super::{Backend, Settings, file, split, url};
use crate::error::Result;

/// The backend for a path or a URL.
pub(crate) fn open(path: &Path, settings: &Settings) -> Result<Arc<dyn Backend>> {
    if let Some(url) = url(path) {
        return connect(url, settings);
    }
    settings.refuse_subsets()?;
    match settings.open_split {
        Some(open_split) => open_split(path, settings),
        None => Ok(file::FileBackend::new(path, settings)?),
    }
}

pub(crate) fn open_split(path: &Path, settings: &Settings) -> Result<Arc<dyn Backend>> {
    Ok(split::Split::new(path, settings)?)
}

#[cfg(feature = "mongodb")]
fn connect(url: &str, settings: &Settings) -> Result<Arc<dyn Backend>> {
    Ok(super::mongodb::Mongo::connect(url, settings)?)
}

#[cfg(not(feature = "mongodb"))]
fn connect(_: &str, _: &Settings) -> Result<Arc<dyn Backend>> {
    use crate::error::{Error, ErrorKind};
    Err(Error::new(ErrorKind::Unsupported, "a MongoDB URL needs rilldb's `mongodb` feature"))
}
