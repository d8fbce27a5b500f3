//! A JSON5 file, with a second JSON5 text whose value is written over it.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rilldb_fuzz::edit_and_save("db.json5", bytes);
    rilldb_fuzz::turn_into_another("db.json5", bytes);
});
