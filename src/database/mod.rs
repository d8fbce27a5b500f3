//! The public handles, and the engine that wires the other rooms together behind them.

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
mod block_on;
mod check;
mod closures;
mod collection;
mod comparing;
mod cursor;
mod db;
#[cfg(feature = "protocol")]
#[cfg_attr(not(feature = "server"), allow(dead_code))]
mod declared;
mod engine;
mod filter_text;
mod join;
mod join_json;
mod live_cursor;
mod model;
mod open;
mod options;
mod pointer;
mod raw_cursor;
mod reading;
mod row_type;
#[cfg(feature = "protocol")]
mod steps;
mod stream;
mod transaction;
mod validating;
mod write;

#[cfg(test)]
mod clock_tests;
#[cfg(all(test, unix))]
mod fault_tests;

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
pub use block_on::block_on;
pub use check::Report;
pub use closures::{IntoFilter, typed};
pub use collection::Collection;
pub use cursor::Cursor;
pub use db::Database;
pub use join::Join;
pub use model::{Model, PendingWrite};
pub use options::Options;
pub use pointer::Pointer;
pub use reading::{Explain, Page};
#[cfg(feature = "protocol")]
pub use steps::{Steps, one_or_many};
pub use stream::{Changes, Consumer, Delivery, Event, Lagged, Notices, Subscription};
pub use transaction::{Transaction, TransactionCollection};
pub use write::{UpdateWrite, Write, WriteFuture, Written};
