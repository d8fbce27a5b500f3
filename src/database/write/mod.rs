//! Writing: the builders that callers await, and the steps that they stage.

mod builder;
mod collections;
mod identity;
mod meta;
mod paths;
mod rows;
mod transaction;
mod undo;
mod written;

pub use builder::{UpdateWrite, Write};
pub use transaction::{Transaction, TransactionCollection};
pub use written::Written;

pub(super) use meta::stored_version;
pub(super) use paths::{PathEdit, read_path};
pub(super) use rows::{Scope, Target};
