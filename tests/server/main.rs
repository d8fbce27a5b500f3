//! The server, through real connections on loopback.

mod access;
mod client;
#[cfg(feature = "cli")]
mod command;
mod limits;
mod live;
mod mounting;
mod queries;
mod socket;
mod support;
mod writes;
