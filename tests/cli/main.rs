//! The command line, run as its users run it.

mod care;
mod changes;
mod conventions;
mod exchange;
mod fields;
mod joins;
#[cfg(unix)]
mod manual;
mod nested;
mod numbers;
mod paths;
mod reading;
mod search;
#[cfg(all(unix, feature = "webhooks"))]
#[path = "../it/seeds.rs"]
mod seeds;
mod support;
#[cfg(unix)]
mod terminal;
mod time;
mod watching;
mod writing;
