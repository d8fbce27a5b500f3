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
        if text.matches(['[', '{']).count() < 100 {
            assert_eq!(ours.unwrap(), theirs);
        }
    }
});
