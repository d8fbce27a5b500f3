//! Live queries.
//!
//! A commit passes through three places. The `router` finds the views that it can touch. Each
//! `view` runs it through its `operators` and learns which rows of its result changed. Those go
//! into each subscriber's `mailbox`, where they coalesce until the `reader` takes them and works
//! out the indexes. So a writer never pays for a reader's vector, or waits for it.

mod delta;
mod mailbox;
mod operators;
mod pace;
mod reader;
mod router;
mod sets;
mod view;
mod wakeups;

pub use reader::{Batch, Diff, Live, LiveValue, Readers};

pub(crate) use mailbox::{Failures, Mailbox};
pub(crate) use pace::Pace;
pub(crate) use reader::{Decode, Feed, Snapshot, Token};
pub(crate) use router::{Router, ViewId};
pub(crate) use view::{Probe, Subject, View};
pub(crate) use wakeups::Wakeups;
