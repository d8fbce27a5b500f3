//! The command's parsers of flags, compiled from its own source.

#[allow(dead_code)]
#[path = "../../src/bin/rilldb/args/fields.rs"]
mod fields;
#[allow(dead_code)]
#[path = "../../src/bin/rilldb/args/spellings.rs"]
mod spellings;

use std::cell::RefCell;

use rilldb::{Group, Join, json};

use crate::queries::sample;
use crate::values::{lines, value};

// These three stand in for the rest of the command.
pub mod failure {
    pub type Outcome<T = ()> = rilldb::Result<T>;
}

pub mod output {
    pub fn note(message: impl ToString) {
        super::NOTES.with_borrow_mut(|notes| notes.push(message.to_string()));
    }
}

mod source {
    use std::collections::BTreeSet;

    use rilldb::{Database, Result};

    #[derive(PartialEq)]
    pub enum Holding {
        Rows,
        Nothing,
    }

    pub fn holding(db: &Database, name: &str) -> Result<Holding> {
        Ok(if known_names(db)?.contains(name) { Holding::Rows } else { Holding::Nothing })
    }

    pub fn known_names(db: &Database) -> Result<BTreeSet<String>> {
        Ok(db.collections()?.into_iter().collect())
    }
}

thread_local! {
    static NOTES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

/// A flag's value, and a filter, a join, a group or a projection whose fields are looked for.
pub fn arguments(text: &str) {
    let [flag, json] = lines(text);
    check_spellings(flag);

    let (db, json) = (sample(), value(json));
    let docs = db.collection("docs");
    let (all, mut fields) = (docs.find(json!({})), fields::Fields::of(&docs));
    // A field is said to be missing exactly if no row has it.
    NOTES.take();
    if fields.check("--unwind", vec![flag.to_owned()]).is_ok() {
        let is_there = docs.find(rilldb::field(flag).exists()).exists().unwrap();
        assert_eq!(NOTES.take().is_empty(), is_there);
    }
    // Looking for the fields of a step that runs must not fail the command.
    if docs.find(&json).all().is_ok() {
        fields.check_filter("--filter", &json).unwrap();
    }
    if all.clone().join(Join::from_json(&db, &json)).all().is_ok() {
        fields.join(&db, &json).unwrap();
    }
    if all.clone().group(Group::from_json(&json)).all().is_ok() {
        fields.group(&json).unwrap();
    }
    if all.clone().project(json.clone()).all().is_ok() {
        fields.project("--project", &json).unwrap();
    }
    if all.sort(flag).all().is_ok() {
        fields.check_sort("--sort", flag).unwrap();
    }
}

/// What is accepted has all of the text in it.
fn check_spellings(text: &str) {
    if let Ok((name, value)) = spellings::assignment(text) {
        assert_eq!(format!("{name}={value}"), text);
    }
    if let Ok(id) = spellings::id_field(text) {
        assert!(text.ends_with(&id.field));
    }
    if let Ok(stamps) = spellings::stamps(text) {
        let fields = format!("{}={},{}", stamps.collection, stamps.created, stamps.updated);
        assert_eq!(text == fields, stamps.form.is_none());
    }
    if let Ok(bytes) = spellings::size(text) {
        let count: u64 = text.trim_end_matches(char::is_alphabetic).parse().unwrap();
        assert!([0, 10, 20, 30].iter().any(|shift| u128::from(count) << shift == bytes.into()));
    }
    if let Ok(indent) = spellings::indent(text) {
        assert!(indent.len() <= 16 && indent.trim().is_empty());
    }
    if let Ok(share) = spellings::share(text) {
        assert!((0.0..=1.0).contains(&share));
    }
}
