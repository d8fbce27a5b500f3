//! Any bytes as a JSON file: scanned, edited and saved.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rilldb_fuzz::edit_and_save("db.json", bytes));
