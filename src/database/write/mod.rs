//! Writing: the builders that callers await, and the steps that they stage.

mod bookkeeping;
mod builder;
mod bulk;
mod catalogues;
mod collections;
mod conforming;
mod expiry;
mod identity;
mod job;
mod lookup;
mod matching;
mod meta;
mod modifying;
mod paths;
mod places;
mod precedent;
mod rows;
mod target;
mod transaction;
mod undo;
mod written;

pub use builder::{UpdateWrite, Write, WriteFuture};
pub use written::Written;

pub(super) use expiry::expire;
pub(super) use job::OwnJob;
pub(super) use lookup::read_path;
pub(super) use meta::stored_version;
pub(super) use paths::PathEdit;
pub(super) use target::{Scope, Target};
pub(super) use transaction::RawTransaction;
