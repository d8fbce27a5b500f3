//! Queries as plans, and running a plan once.
//!
//! A cursor records a `query`, which is arranged into a [`Plan`]. [`Run`] works a plan out on one
//! snapshot. Keeping the result current is the job of the room above.

mod arrange;
mod frame;
mod groups;
mod joining;
mod query;
mod relevance;
mod run;
mod sort_check;
mod transform;

pub(crate) use arrange::{Op, Plan};
pub(crate) use frame::Frame;
pub(crate) use groups::Groups;
pub(crate) use joining::Joining;
pub(crate) use query::{Fan, Link, Query, Step};
pub(crate) use run::{Run, Watch};
pub(crate) use sort_check::{DoubtfulSorts, Verdict, check_sorts};
