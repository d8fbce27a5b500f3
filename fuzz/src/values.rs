//! Parsers of one value, and how an input is cut into several.

#[allow(dead_code)]
#[path = "../../src/storage/os/access/sddl.rs"]
mod sddl;

use rilldb::{Document, Filter, Model, Options, Value, block_on, json};
use serde::Serialize;

/// The first lines; those that are missing are empty.
pub fn lines<const N: usize>(text: &str) -> [&str; N] {
    let mut lines = text.lines();
    [(); N].map(|()| lines.next().unwrap_or_default())
}

/// The text as JSON, or else as a string.
pub fn value(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|_| text.into())
}

/// In a form in which `1.0` equals `1`.
pub fn exact(value: &impl Serialize) -> Option<Document> {
    Document::try_from(json!({"all": value})).ok()
}

/// It reads as serde_json reads it, and prints to the same document.
pub fn json(text: &str) {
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
}

/// Two texts in Extended JSON's wrappers. They compare as their floats do, where those differ.
pub fn number(text: &str) {
    let [left, right] = lines(text);
    for wrapper in ["$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$integer"] {
        let Ok(doc) = Document::try_from(json!({"n": {wrapper: left}})) else { continue };
        let other = json!({"$numberDecimal": right});
        let holds = |test: Value| Filter::from(json!({"n": test})).matches(&doc).unwrap_or(false);
        let (is_less, is_more) = (holds(json!({"$lt": other})), holds(json!({"$gt": other})));
        assert!(!(is_less && is_more));
        // A wrapper around a text that it cannot hold is an object like any other.
        if let (Ok(left), Ok(right)) = (left.parse::<f64>(), right.parse::<f64>())
            && holds(json!({"$type": "number"}))
        {
            assert!(!(is_less && left > right || is_more && left < right), "{wrapper}");
        }
        let docs = rilldb::Database::memory().collection("docs");
        block_on(docs.insert(&doc)).unwrap();
        for operator in ["$inc", "$mul"] {
            let _ = block_on(docs.update_many(json!({}), json!({operator: {"n": other}})));
        }
    }
}

/// A schema and a document. What defaults and casts have made valid is stored as it is.
pub fn schema(text: &str) {
    let [schema, doc] = lines(text).map(value);
    let options = Options::new().model("docs", Model::new().schema(schema).cast());
    let Ok(db) = block_on(options.memory()) else { return };
    let docs = db.collection("docs");
    match docs.validate(&doc) {
        // One default may give another one a place, which it takes only the second time.
        Ok(_) if text.matches("default").count() > 1 => {}
        Ok(valid) => assert_eq!(docs.validate(&valid).unwrap(), valid),
        Err(_) => assert!(block_on(docs.insert(&doc)).is_err()),
    }
}

/// Two of Windows' access lists. The stricter one is protected, and grants nothing if one of
/// them does not. A folder's list is recognised as such.
pub fn sddl(text: &str) {
    let [one, other] = lines(text).map(|line| sddl::List(line.to_owned()));
    let stricter = one.stricter(&other);
    assert!(stricter.is_protected() && one.for_file().is_protected());
    if !other.0.contains("A;") {
        assert!(!stricter.0.contains(")(A;") && !stricter.0.starts_with("D:P(A;"));
    }
    assert!(one.for_folder().is_for_folder_of(&one));
}
