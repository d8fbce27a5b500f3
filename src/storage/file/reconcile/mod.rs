//! Working out the data from the files' texts and the unsaved entries, and what was lost on the
//! way. Nothing here does I/O or takes a lock.

mod fields;
mod find;
mod losses;
mod merge;
pub(super) mod nested;
mod replay;
mod shortcut;

pub(super) use losses::{Loss, absent_from, count_taken_back, losses_in, losses_in_history};
pub(super) use merge::{Merge, Merged};
pub(super) use replay::{Conflict, Replay, Rule, force};
pub(super) use shortcut::apply_directly;
