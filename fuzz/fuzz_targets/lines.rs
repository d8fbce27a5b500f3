//! Any bytes as a JSON Lines or NeDB file: scanned, edited and saved.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rilldb_fuzz::edit_and_save("things.db", bytes));
