//! Live queries.
//!
//! A commit passes through three places. The `router` finds the views that it can touch. Each
//! `view` runs it through its `operators` and learns which rows of its result changed. Those go
//! into each subscriber's `mailbox`, where they coalesce until the `reader` takes them and works
//! out the indexes. So a writer never pays for a reader's vector, or waits for it.
//!
//! Time takes the same road. A view that reads the clock knows for how long its result holds, and
//! the `alarm` has the router move it on when that is over.

mod alarm;
mod delta;
mod mailbox;
mod operators;
mod pace;
mod reader;
mod router;
mod sets;
mod timing;
mod view;
mod wakeups;

pub use reader::{Batch, Diff, Live, LiveValue, Readers};

#[cfg(test)]
pub(crate) use alarm::Clock;
pub(crate) use alarm::{Alarm, SystemClock};
pub(crate) use mailbox::{Failures, Mailbox};
pub(crate) use pace::Pace;
#[cfg(feature = "protocol")]
pub(crate) use reader::{Bookmark, RowIds, Topic, step};
pub(crate) use reader::{Decode, Feed, RawLive, Snapshot, Token};
pub(crate) use router::{Router, ViewId};
pub(crate) use view::{Probe, Subject, View};
pub(crate) use wakeups::Wakeups;
