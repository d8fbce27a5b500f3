//! HTTP, server-sent events, WebSocket and the dashboard, over the public API alone.
//!
//! `http` and `session` are two spellings of the same requests: both end in `query`, `write` and
//! `feed`. Whatever costs as much as the data is large runs through `Shared::offload`, or, if the
//! client chooses the cost, through `Shared::run_request`.

mod assets;
mod builder;
mod checks;
mod conditions;
mod connection;
mod cors;
mod dashboard;
mod exact;
mod failure;
mod feed;
mod frame;
mod guard;
mod http;
mod listener;
mod names;
mod notice_log;
mod openapi;
mod query;
mod recent;
mod refusal_log;
mod session;
mod shared;
mod socket;
mod status;
mod token;
mod value;
mod write;

pub use builder::Server;
pub use listener::BoundServer;
