//! What a client may ask and what it is answered, whatever carries it, over the public API alone.
//!
//! `session` and the server's HTTP routes are two spellings of the same requests: both end in
//! `query`, `write` and `feed`. Whatever costs as much as the data is large runs through
//! `Service::offload`, or, if the client chooses the cost, through `Service::run_request`. A browser
//! cannot block, so whatever waits for the database is awaited.

// The server uses more of this than a session does. Its build finds what is dead.
#![cfg_attr(not(feature = "server"), allow(dead_code))]

mod channel;
pub(crate) mod checks;
pub(crate) mod conditions;
mod endpoint;
pub(crate) mod exact;
pub(crate) mod failure;
pub(crate) mod feed;
pub(crate) mod frame;
pub(crate) mod names;
mod notice_log;
pub(crate) mod query;
pub(crate) mod service;
pub(crate) mod session;
pub(crate) mod status;
mod tasks;
pub(crate) mod value;
pub(crate) mod write;

pub use endpoint::Endpoint;
