//! The subscriber's side: its rows, and the diffs that keep them in step.

mod batch;
#[cfg(feature = "protocol")]
mod bookmark;
mod frame;
mod live;
mod ranks;
mod raw;
mod shown;
mod steps;
mod together;
mod value;

pub use batch::{Batch, Diff};
pub use live::Live;
pub use together::Readers;
pub use value::LiveValue;

#[cfg(feature = "protocol")]
pub(crate) use bookmark::{Bookmark, Topic};
#[cfg(feature = "protocol")]
pub(crate) use frame::{RowIds, step};
pub(crate) use raw::{Feed, RawLive, Snapshot};
pub(crate) use together::sealed::Token;

/// Turns a stored document into a collection's row type.
pub(crate) type Decode<T> = fn(&crate::document::Document) -> crate::error::Result<T>;
