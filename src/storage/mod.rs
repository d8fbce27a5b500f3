//! Where the data is kept.

mod backend;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod background;
mod cipher;
mod codec;
mod custom;
mod data_files;
mod displaced;
mod drafts;
mod envelope;
mod feed;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod file;
#[cfg(rilldb_fuzzing)]
pub mod fuzzing;
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
mod indexed_db;
#[cfg(feature = "mongodb")]
mod mongodb;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod os;
#[cfg_attr(all(target_family = "wasm", target_os = "unknown"), path = "no_paths.rs")]
mod paths;
mod settings;
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod split;
mod status;
mod text;

use std::path::Path;

pub use codec::Codec;
pub use custom::{Outside, PendingCommit, Storage, Stored};
pub use displaced::{Displaced, DisplacedKind};
pub use feed::ConsumerStatus;
pub use settings::{Durability, Layout, OnConflict, Watch};
pub use status::Status;

pub(crate) use backend::{Backend, Breach, Host, Label, Lazy, MayWait, WriteGuard};
#[cfg(feature = "encryption")]
pub(crate) use cipher::Secret;
pub(crate) use custom::Adapter;
pub(crate) use data_files::DataFiles;
pub(crate) use feed::{
    Bookmark, FeedReader, Feeds, Fidelity, Place, Step, Steps, Taken, check_consumer_name,
};
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
pub(crate) use indexed_db::{IndexedDb, Writer};
#[cfg(test)]
pub(crate) use os::{Disk, Operation};
pub(crate) use paths::{open, open_split, write_plain};
pub(crate) use settings::Settings;
#[cfg(feature = "yaml")]
pub(crate) use text::yaml;
pub(crate) use text::{Dialect, Encoding, decode, is_deletion, locate};

/// The path as the address of a server, if that is what it is.
pub(crate) fn url(path: &Path) -> Option<&str> {
    path.to_str()
        .filter(|text| text.starts_with("mongodb://") || text.starts_with("mongodb+srv://"))
}
