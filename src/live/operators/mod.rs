//! The steps of a plan that remember something, or make several rows of one. Each turns the deltas
//! of its input, at most one a row, into those of its output.

mod compared;
mod group;
mod join;
mod seekers;
mod timed;
mod unwind;
mod window;

pub(super) use compared::Compared;
pub(super) use group::regroup;
pub(super) use join::{Interest, Joined};
pub(super) use timed::Timed;
pub(super) use unwind::unwind_deltas;
pub(super) use window::Window;
