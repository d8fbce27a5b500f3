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
mod tail;
mod trivia;

pub(super) use encoding::line_end;
pub(crate) use encoding::{Decoded, Encoding, decode, locate};
pub(super) use layout::{Naming, Role};
pub(super) use lines::{Ending, LinesSummary};
pub(super) use outline::Parsed;
pub(super) use render::render;
pub(super) use render_lines::new_lines;
pub(super) use scan::Reader;
