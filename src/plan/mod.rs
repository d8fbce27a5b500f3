//! Queries as plans, and running a plan once.
//!
//! A cursor records a `query`, which is arranged into a [`Plan`]. [`Run`] works a plan out on one
//! snapshot. Keeping the result current is the job of the room above.

mod arrange;
mod clock;
mod comparator;
mod extremes;
mod frame;
mod groups;
mod joining;
mod query;
mod relevance;
mod run;
mod samples;
mod sort_check;
mod summary;
mod tally;
mod transform;
mod unwind;

pub(crate) use arrange::{Op, Plan};
pub(crate) use clock::{moment_of, watch_for};
pub(crate) use comparator::Comparator;
pub(crate) use extremes::Upkeep;
pub(crate) use frame::Frame;
pub(crate) use groups::Groups;
pub(crate) use joining::{Joining, Keys, RowFilter, Sought};
pub(crate) use query::{Fan, Link, Query, Step};
pub(crate) use run::{Run, Watch};
pub(crate) use sort_check::{DoubtfulSorts, Verdict, check_sorts};
pub(crate) use transform::Transform;
pub(crate) use unwind::{unwind, unwind_all};
