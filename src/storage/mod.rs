//! Where the data is kept.

mod backend;
mod disk;
mod envelope;
mod file;
mod settings;
mod status;
mod text;

use std::path::Path;
use std::sync::Arc;

pub use envelope::Codec;
pub use file::Displaced;
pub use settings::{Durability, Layout, OnConflict, Watch};
pub use status::Status;

pub(crate) use backend::{Backend, Breach, Host, Label, Lazy, Turn};
#[cfg(test)]
pub(crate) use disk::{Disk, Operation};
#[cfg(feature = "encryption")]
pub(crate) use envelope::Cipher;
#[cfg(feature = "yaml")]
pub(crate) use envelope::yaml::Yaml;
pub(crate) use file::write_plain;
pub(crate) use settings::Settings;
pub(crate) use text::{Encoding, decode, locate};

use crate::error::Result;

/// The backend for a path.
pub(crate) fn open(path: &Path, settings: &Settings) -> Result<Arc<dyn Backend>> {
    Ok(file::FileStore::new(path, settings)?)
}
