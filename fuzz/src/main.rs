//! Every fuzz target in one program, which is linked once. `RILLDB_FUZZ_TARGET` chooses.
#![no_main]

mod args;
#[allow(dead_code)]
#[path = "../../src/compact_sort.rs"]
mod compact_sort;
mod files;
mod hidden;
mod mutate;
mod patterns;
mod queries;
mod requests;
mod values;

use std::sync::LazyLock;

// `args` compiles some of the command's own source, which looks for these.
use args::{failure, output};

#[derive(Clone, Copy)]
enum Check {
    Bytes(fn(&[u8])),
    Text(fn(&str)),
}

static TARGET: LazyLock<String> =
    LazyLock::new(|| std::env::var("RILLDB_FUZZ_TARGET").expect("`fuzz/run` names a target"));

fn check_of(target: &str) -> Check {
    use Check::{Bytes, Text};
    match target {
        "json" => Text(values::json),
        "number" => Text(values::number),
        "schema" => Text(values::schema),
        "sddl" => Text(values::sddl),
        "file" => Bytes(|bytes| files::edit_and_save("db.json", bytes)),
        "lines" => Bytes(|bytes| files::edit_and_save("things.db", bytes)),
        "yaml" => Bytes(|bytes| files::edit_and_turn_into_another("db.yaml", bytes)),
        "json5" => Bytes(|bytes| files::edit_and_turn_into_another("db.json5", bytes)),
        "folder" => Text(files::folder),
        "envelope" => Bytes(files::envelope),
        "pointer" => Text(files::pointer),
        "csv" => Bytes(|bytes| files::import("table.csv", bytes)),
        "import" => Bytes(|bytes| files::import("dump.json", bytes)),
        "journal" => Text(hidden::journal),
        "patch" => Text(hidden::patch),
        "consumer" => Text(hidden::consumer),
        "query" => Text(queries::query),
        "where" => Text(queries::filter_text),
        "pattern" => Text(patterns::pattern),
        "search" => Text(queries::search),
        "time" => Text(queries::time),
        "protocol" => Text(requests::protocol),
        "http" => Text(requests::http),
        "arguments" => Text(args::arguments),
        #[cfg(rilldb_fuzzing)]
        "indexed-db" => Text(rilldb::fuzzing::indexed_db),
        #[cfg(all(rilldb_fuzzing, feature = "mongodb"))]
        "extended-json" => Text(rilldb::fuzzing::extended_json),
        _ => panic!("there is no target `{target}`"),
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match check_of(&TARGET) {
        Check::Bytes(check) => check(bytes),
        Check::Text(check) => check(&String::from_utf8_lossy(bytes)),
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    match mutate::as_json(&data[..size], seed) {
        Some(text) if text.len() <= max_size => {
            data[..text.len()].copy_from_slice(text.as_bytes());
            text.len()
        }
        _ => libfuzzer_sys::fuzzer_mutate(data, size, max_size),
    }
});
