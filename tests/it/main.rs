//! The library, through its public API. One binary, to keep builds lean.
mod engine;
mod exchange;
mod files;
mod seeds;
mod storage;
mod support;
