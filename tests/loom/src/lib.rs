//! The library's own source files for the write queue, closing, the loan and the mailbox, compiled
//! against loom's locks and threads. Run it with `.ci/loom`.

#![cfg(test)]
// Each included file has callers that are not here.
#![allow(dead_code)]

mod engine;
#[path = "../../../src/error.rs"]
mod error;
mod live;
mod runtime;
