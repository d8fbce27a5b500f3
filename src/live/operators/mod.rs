//! The steps of a plan that remember something. Each turns the deltas of its input, at most one
//! a row, into those of its output.

mod group;
mod join;
mod window;

pub(super) use group::regroup;
pub(super) use join::{Interest, Joined};
pub(super) use window::Window;
