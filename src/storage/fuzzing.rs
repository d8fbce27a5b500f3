//! Checks for `fuzz/` of the parsers that the public API reaches only in a browser or through a server.
#![allow(dead_code, missing_docs)]

#[cfg(feature = "mongodb")]
#[path = "mongodb/extended.rs"]
mod extended;
#[path = "indexed_db/record.rs"]
mod record;

use self::record::{Record, write_snapshot};
use crate::tables::Contents;

/// Each line is a record. The snapshot of what they lead to reads back as the same.
pub fn indexed_db(text: &str) {
    let mut contents = Contents::new();
    for record in text.lines().filter_map(Record::read) {
        record.apply(&mut contents);
    }
    let snapshot = write_snapshot(&contents);
    let mut copy = Contents::new();
    Record::read(&snapshot).expect("a snapshot can be read").apply(&mut copy);
    assert_eq!(write_snapshot(&copy), snapshot);
}

/// What MongoDB gives back for a document can be stored again, and is then the same.
#[cfg(feature = "mongodb")]
pub fn extended_json(text: &str) {
    let Ok(written) = text.parse::<crate::Document>() else { return };
    let Ok(stored) = extended::to_bson(written.root(), None) else { return };
    let Ok(read) = extended::value(&stored) else { return };
    for like in [None, Some(&stored)] {
        let again = extended::to_bson(read.value(), like).expect("what was read can be stored");
        assert_eq!(extended::value(&again).unwrap().value().to_string(), read.value().to_string());
    }
}
