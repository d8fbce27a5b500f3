//! Where the data is kept.

mod backend;
mod background;
mod cipher;
mod codec;
mod custom;
mod displaced;
mod drafts;
mod envelope;
mod file;
#[cfg(feature = "mongodb")]
mod mongodb;
mod os;
mod settings;
mod split;
mod status;
mod text;

use std::path::Path;
use std::sync::Arc;

pub use codec::Codec;
pub use custom::{Outside, PendingCommit, Storage, Stored};
pub use displaced::Displaced;
pub use settings::{Durability, Layout, OnConflict, Watch};
pub use status::Status;

pub(crate) use backend::{Backend, Breach, Host, Label, Lazy, WriteGuard};
#[cfg(feature = "encryption")]
pub(crate) use cipher::Cipher;
pub(crate) use custom::Adapter;
#[cfg(feature = "yaml")]
pub(crate) use envelope::yaml::Yaml;
pub(crate) use file::write_plain;
#[cfg(test)]
pub(crate) use os::{Disk, Operation};
pub(crate) use settings::Settings;
pub(crate) use text::{Encoding, decode, locate};

use crate::error::Result;

/// The path as the address of a server, if that is what it is.
pub(crate) fn url(path: &Path) -> Option<&str> {
    path.to_str()
        .filter(|text| text.starts_with("mongodb://") || text.starts_with("mongodb+srv://"))
}

/// The backend for a path or a URL.
pub(crate) fn open(path: &Path, settings: &Settings) -> Result<Arc<dyn Backend>> {
    if let Some(url) = url(path) {
        return connect(url, settings);
    }
    settings.refuse_subsets()?;
    if settings.splits.is_empty() {
        Ok(file::FileBackend::new(path, settings)?)
    } else {
        Ok(split::Split::new(path, settings)?)
    }
}

#[cfg(feature = "mongodb")]
fn connect(url: &str, settings: &Settings) -> Result<Arc<dyn Backend>> {
    Ok(mongodb::Mongo::connect(url, settings)?)
}

#[cfg(not(feature = "mongodb"))]
fn connect(_: &str, _: &Settings) -> Result<Arc<dyn Backend>> {
    use crate::error::{Error, ErrorKind};
    Err(Error::new(ErrorKind::Unsupported, "a MongoDB URL needs rilldb's `mongodb` feature"))
}
