//! What the tests of every room use.

use std::fmt::Debug;
use std::time::{Duration, Instant};

use rilldb::{Error, Result, block_on};

/// Runs a write that must succeed.
#[track_caller]
pub fn ok<R>(write: impl IntoFuture<Output = Result<R>>) -> R {
    block_on(write).unwrap()
}

/// Runs a write that must fail.
#[track_caller]
pub fn refused<R: Debug>(write: impl IntoFuture<Output = Result<R>>) -> Error {
    block_on(write).unwrap_err()
}

#[track_caller]
pub fn assert_says(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    assert!(parts.iter().all(|part| text.contains(part)), "{text:?} lacks one of {parts:?}");
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never came true");
        std::thread::sleep(Duration::from_millis(1));
    }
}
