//! The command line, run as its users run it.

mod care;
mod exchange;
mod fields;
mod joins;
mod numbers;
mod paths;
mod reading;
mod search;
mod support;
#[cfg(unix)]
mod terminal;
mod time;
mod watching;
mod writing;
