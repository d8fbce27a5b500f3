//! The JSON parser, against serde_json.
#![no_main]

use rilldb::{Document, Value};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let ours = text.parse::<Document>();
    if let Ok(doc) = &ours {
        assert_eq!(doc.to_string().parse::<Document>().unwrap(), *doc);
    }
    if let Ok(Ok(theirs)) = serde_json::from_str::<Value>(text).map(Document::try_from) {
        // A repeated key can hide from serde_json's result a value that is nested too deeply.
        // It also rounds an integer beyond 64 bits, which has at least 19 digits.
        let may_round = text.split(|c: char| !c.is_ascii_digit()).any(|run| run.len() >= 19);
        if text.matches(['[', '{']).count() < 100 && !may_round {
            assert_eq!(ours.unwrap(), theirs);
        }
    }
});
