//! Where the data is kept.

mod backend;
mod settings;
mod status;

pub use settings::{Durability, Layout, OnConflict, Watch};
pub use status::Status;

pub(crate) use backend::{Backend, Breach, Host, Label, Lazy, Turn};
pub(crate) use settings::Settings;

pub(crate) fn open(
    _: &std::path::Path,
    _: &Settings,
) -> crate::error::Result<std::sync::Arc<dyn Backend>> {
    Err(crate::error::Error::new(
        crate::error::ErrorKind::Unsupported,
        "files are not supported yet",
    ))
}
pub(crate) fn write_plain(
    _: &crate::store::Contents,
    _: &std::path::Path,
    _: &Settings,
) -> crate::error::Result<()> {
    Err(crate::error::Error::new(
        crate::error::ErrorKind::Unsupported,
        "files are not supported yet",
    ))
}
