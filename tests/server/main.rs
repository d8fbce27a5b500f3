//! The server, through real connections on loopback.

mod access;
mod changes;
mod client;
#[cfg(feature = "cli")]
mod command;
mod conditions;
mod conventions;
mod dashboard;
mod endpoint;
mod heavy;
mod integers;
mod json_server;
mod json_server_routes;
mod limits;
mod live;
mod mounting;
mod nested;
mod openapi;
mod queries;
mod search;
mod sharing;
mod socket;
mod support;
mod time;
mod values;
mod writes;
