//! A database as JSON text: reading it, and changing only what differs. Nothing here does I/O.

mod container;
mod encoding;
mod hints;
mod layout;
mod lines;
mod outline;
mod patch;
mod render;
mod render_lines;
mod scan;
mod style;
mod trivia;

pub(super) use encoding::line_end;
pub(crate) use encoding::{Decoded, Encoding, decode, locate};
pub(super) use layout::{Naming, Role};
pub(super) use outline::Parsed;
pub(super) use render::render;
pub(super) use scan::Reader;
