//! Looking at a data file that may have changed, and deciding what that means. It takes no lock.

mod classify;
mod read;

pub(super) use classify::{Facts, Finding, SETTLE, SETTLE_CUT, Verdict, classify};
pub(super) use read::{Depth, Input, NewText, Outcome, ReadJob, Reading, extends, what_to_read};
