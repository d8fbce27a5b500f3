//! The journal: every commit since the last save, and what has happened to the data files.
//!
//! Anybody may read it at any time, and stops at the first line that is not whole. Only the
//! holder of its lock appends, cuts off a torn end, or replaces the file with a shorter one.

mod cursor;
mod edits;
mod entry;
mod file;
mod json;
mod line;
mod long_line;
mod news;
mod patch;
mod record;
mod segment;
mod shorten;
mod state;
mod succession;
mod writing;

pub(super) use cursor::{Cursor, Mark, Next};
pub(super) use edits::Edits;
pub(super) use entry::{Action, Created, Edit, Entry, Known, Place};
pub(super) use file::{Journal, Unread, Unsynced};
pub(super) use json::WholeFile;
pub(super) use line::{read_lines, seal, unseal, write_line};
pub(super) use news::{Break, Detail, Item};
pub(super) use patch::{Fit, Patch, Patched};
pub(super) use record::{Base, Record, Saving, Way};
pub(super) use segment::Segment;
pub(super) use shorten::{Shortening, Successor};
pub(super) use state::{Epoch, JournalState};
