//! The seeds of the property tests.

use std::ops::Range;

/// The first few, which keep `cargo test` quick, unless `RILLDB_SEEDS=100..2000` chooses others.
pub fn seeds(usual: u64) -> Range<u64> {
    let parse = |range: &str| {
        let (first, end) = range.split_once("..")?;
        Some(first.parse().ok()?..end.parse().ok()?)
    };
    std::env::var("RILLDB_SEEDS")
        .map_or(0..usual, |range| parse(&range).expect("RILLDB_SEEDS is a range, such as 0..100"))
}
