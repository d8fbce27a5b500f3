//! Import and export: documents to and from other programs' files.

#[cfg(feature = "csv")]
mod csv;
mod db_json;
mod encoding;
mod envelope;
mod export;
mod format;
mod import;
mod json;
mod nested;
mod sencillo;
mod source;

pub use export::Export;
pub use format::Format;
pub use import::{Import, ImportMode, ImportSummary, Imported};
