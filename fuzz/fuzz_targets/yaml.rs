//! A YAML file, with a second YAML text whose value is written over it.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    rilldb_fuzz::edit_and_save("db.yaml", bytes);
    rilldb_fuzz::turn_into_another("db.yaml", bytes);
});
