//! Filters as people type them, such as `timeout status>=500 at>-5m`.
//!
//! `terms` splits the text, `fields` knows what the collection holds, and `condition` and `times`
//! make JSON of one comparison.

mod condition;
mod fields;
mod terms;
mod times;

use jiff::tz::TimeZone;
use serde_json::{Value, json};

use self::fields::Fields;
use self::terms::{Term, Test, Word};
use super::collection::Collection;
use crate::document::Document;
use crate::error::{Error, Result};
use crate::query::Filter;

/// Each term may cost a look through the collection.
const MAX_TEXT_BYTES: usize = 1000;

impl Collection {
    /// Turns what a person typed into a JSON filter for this collection, as the dashboard's filter
    /// box and `rilldb watch --where` do. `docs/dashboard.md` has the syntax.
    ///
    /// A time without an offset is in `zone`, such as `"UTC"` or `"Europe/Berlin"`. What could only
    /// find nothing, such as a field that no document has, is an error that says what to write.
    ///
    /// ```
    /// use rilldb::{Database, block_on, json};
    ///
    /// let films = Database::memory().collection("films");
    /// block_on(films.insert(json!({"Title": "Up", "IMDB Rating": 8.3})))?;
    /// let filter = films.parse_filter("imdb rating > 8", "UTC")?;
    /// assert_eq!(filter, json!({"IMDB Rating": {"$gt": 8}}));
    /// assert_eq!(films.find(filter).count()?, 1);
    ///
    /// let mistake = films.parse_filter("titel:Up", "UTC").unwrap_err();
    /// assert!(mistake.to_string().contains("did you mean `Title`?"));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn parse_filter(&self, text: &str, zone: &str) -> Result<Value> {
        let filter = if text.trim_start().starts_with('{') {
            let json = text.parse::<Document>();
            json.map_err(|error| Error::query(error.to_string()))?.to_value()
        } else if text.len() > MAX_TEXT_BYTES {
            return Err(Error::query(format!(
                "over {MAX_TEXT_BYTES} bytes, write a filter as JSON"
            )));
        } else {
            from_terms(text, &Fields::of(self)?, &times::zone(zone)?)?
        };
        Filter::from(&filter).node?;
        Ok(filter)
    }
}

fn from_terms(text: &str, fields: &Fields<'_>, zone: &TimeZone) -> Result<Value> {
    let mut alternatives = Vec::new();
    for terms in terms::split(text, |name| fields.sampled(name).is_some())? {
        alternatives.push(all_of(&terms, fields, zone)?);
    }
    Ok(joined("$or", alternatives))
}

fn all_of(terms: &[Term], fields: &Fields<'_>, zone: &TimeZone) -> Result<Value> {
    let mut filters = Vec::new();
    // One search for all the words is cheaper than one for each.
    let mut words = Vec::new();
    for term in terms {
        let filter = match &term.test {
            Test::Word(word) => match number_anywhere(word, fields) {
                Some(filter) => filter,
                None if term.is_negated => json!({"$search": word.text}),
                None => {
                    words.push(word.text.as_str());
                    continue;
                }
            },
            Test::Field(comparison) => {
                let field = fields.resolve(comparison, words.last().copied())?;
                condition::of(&field, comparison, zone)?
            }
        };
        filters.push(if term.is_negated { json!({"$nor": [filter]}) } else { filter });
    }
    if !words.is_empty() {
        filters.push(json!({"$search": words.join(" ")}));
    }
    Ok(joined("$and", filters))
}

/// The search reads only text, but whoever types `404` also means the number.
fn number_anywhere(word: &Word, fields: &Fields<'_>) -> Option<Value> {
    let number = word.number()?;
    let mut places = vec![json!({"$search": word.text})];
    places.extend(fields.numeric().map(|path| json!({path: number})));
    Some(joined("$or", places))
}

fn joined(operator: &str, mut filters: Vec<Value>) -> Value {
    match filters.len() {
        0 => json!({}),
        1 => filters.remove(0),
        _ => json!({operator: filters}),
    }
}
