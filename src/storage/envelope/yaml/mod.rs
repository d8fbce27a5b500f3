//! YAML to JSON text and back, keeping the order of keys.

mod long_integers;

use std::path::Path;

use serde::de::DeserializeSeed;

use crate::document::{Builder, MAX_DEPTH, Parser, Transcoder};
use crate::error::{Error, ErrorKind, Location, Result};
use crate::storage::codec::Codec;
use crate::storage::text::{Encoding, decode, locate};
use long_integers::StandIns;

/// Documents lie two levels down in a database.
const DEPTH: usize = MAX_DEPTH + 2;

/// How many values aliases may make of each byte of the text.
const MAX_GROWTH: usize = 4;

pub(crate) struct Yaml;

/// YAML 1.2's rules: `no` and `007` are text. The limits grow with the text, so that they stop
/// aliases that multiply, and nothing else.
fn options(len: usize) -> serde_saphyr::Options {
    let mut budget = serde_saphyr::Budget::default();
    budget.max_depth = DEPTH;
    budget.max_events += MAX_GROWTH * len;
    budget.max_nodes += MAX_GROWTH * len;
    budget.max_total_scalar_bytes += 16 * MAX_GROWTH * len;
    budget.max_recorded_anchor_events += MAX_GROWTH * len;
    budget.max_recorded_anchor_bytes += 16 * MAX_GROWTH * len;
    budget.max_aliases += len;
    budget.max_anchors += len;
    budget.max_merge_keys += len;
    // Many rows may share one anchor. What counts is how much they come to.
    budget.enforce_alias_anchor_ratio = false;

    let mut options = serde_saphyr::Options::default();
    options.budget = Some(budget);
    options.alias_limits.max_total_replayed_events += MAX_GROWTH * len;
    options.strict_booleans = true;
    options.leading_zero_numbers_as_strings = true;
    options.with_snippet = false;
    options
}

/// The parser's message, less its advice on calling the parser.
fn for_people(message: String) -> String {
    if message.contains("from_str_multiple") {
        return "a database is one YAML document; `import` reads a stream of several".to_owned();
    }
    match message.split_once("set DuplicateKeyPolicy") {
        Some((cause, _)) => cause.trim_end_matches([' ', ',', ';']).to_owned(),
        None => message,
    }
}

impl Codec for Yaml {
    /// An error's location has no path; the caller knows it.
    fn decode(&self, file: &[u8]) -> Result<String> {
        let decoded = decode(file);
        // A save writes UTF-8, which would make a wrong guess at a code page permanent.
        let is_guess = decoded.encoding == Encoding::Windows1252;
        let guessed_at = is_guess.then(|| decoded.text.find(|c: char| !c.is_ascii())).flatten();
        if let Some(offset) = decoded.damaged_at.or(guessed_at) {
            let cause = "these bytes are not Unicode text, as YAML must be; save the file as UTF-8";
            let place = locate(Path::new(""), &decoded.text, offset);
            return Err(Error::new(ErrorKind::InvalidFile, cause).at(place));
        }
        if decoded
            .text
            .lines()
            .all(|line| matches!(line.trim(), "" | "---") || line.trim_start().starts_with('#'))
        {
            return Ok(String::new());
        }
        let mut stand_ins = StandIns::new();
        let mut out = Builder::default();
        let read = serde_saphyr::with_deserializer_from_str_with_options(
            &stand_ins.hide_in(&decoded.text),
            options(file.len()),
            |deserializer| Transcoder::new(&mut out, DEPTH).deserialize(deserializer),
        );
        read.map(|()| stand_ins.restore_json(out.value().to_string())).map_err(|cause| {
            let error = Error::new(ErrorKind::InvalidFile, for_people(cause.to_string()));
            match cause.location() {
                Some(at) => error.at(Location::new("", at.line() as usize, at.column() as usize)),
                None => error,
            }
        })
    }

    fn encode(&self, json: &str) -> Result<Vec<u8>> {
        let (mut out, mut parser) = (Builder::default(), Parser::new(json));
        parser.max_depth = DEPTH;
        parser.whole(&mut out).map_err(|error| Error::document(error.message))?;
        long_integers::write(out.value())
            .map(String::into_bytes)
            .map_err(|error| Error::document(format!("cannot write YAML: {error}")))
    }
}
