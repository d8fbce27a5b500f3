//! A database as JSON text: reading it, and changing only what differs. Nothing here does I/O.

mod container;
mod encoding;
mod hints;
mod layout;
mod lines;
mod nested;
mod outline;
mod pairing;
mod patch;
mod render;
mod render_lines;
mod scan;
mod spelling;
mod style;
mod tail;
mod trivia;
mod windows_1252;
#[cfg(feature = "yaml")]
pub(crate) mod yaml;

pub(super) use encoding::line_end;
pub(crate) use encoding::{Decoded, Encoding, decode, locate};
pub(super) use layout::{Naming, Role};
pub(crate) use lines::is_deletion;
pub(super) use lines::{Ending, LinesSummary};
pub(super) use outline::Parsed;
pub(super) use render::render;
pub(super) use render_lines::VoidLines;
pub(super) use render_lines::new_lines;
pub(super) use scan::Reader;
pub(crate) use spelling::Dialect;
pub(super) use style::document_in;
