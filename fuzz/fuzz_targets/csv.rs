//! Any bytes as a table to import.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = rilldb::Import::new().read("table.csv", bytes);
});
