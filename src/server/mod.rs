//! HTTP, server-sent events, WebSocket and the dashboard, over `protocol` and the public API alone.

mod assets;
mod body;
mod builder;
mod connection;
mod cors;
mod dashboard;
mod guard;
mod http;
mod listener;
mod openapi;
mod recent;
mod refusal_log;
mod segments;
mod shared;
mod socket;
mod token;

pub use builder::Server;
pub use listener::BoundServer;
