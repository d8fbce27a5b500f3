//! From the names that a client sends to collections and ids.

use serde_json::Value;

use super::failure::{Failure, Outcome};
use crate::{Collection, Database, Id, block_on};

const MAX_NAME_BYTES: usize = 128;

/// Whether the name means nothing special to any file system, since a folder keeps each
/// collection in a file.
fn is_plain(name: &str) -> bool {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_ascii_lowercase();
    let is_device = matches!(&*stem, "con" | "prn" | "aux" | "nul")
        || matches!(stem.as_bytes(), [b'c', b'o', b'm', n] | [b'l', b'p', b't', n] if n.is_ascii_digit());
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(is_letter)
        && name.ends_with(is_letter)
        && name.chars().all(|c| is_letter(c) || matches!(c, '-' | '.' | ' '))
        && !name.contains("..")
        && !is_device
}

/// The collection, loaded. A name that is not plain is taken only if the database lists it.
pub(super) fn collection(db: &Database, name: &str) -> Outcome<Collection> {
    if !is_plain(name) && !db.collections()?.iter().any(|known| known == name) {
        return Err(Failure::bad_request(format!(
            "there is no collection {:.140}, and a new one's name must be letters, digits and \
             `_`, with `-`, `.` or spaces between them, in up to {MAX_NAME_BYTES} bytes",
            format!("{name:?}")
        )));
    }
    let collection = db.collection(name);
    block_on(collection.load())?;
    Ok(collection)
}

fn integer(text: &str) -> Option<Value> {
    let number: serde_json::Number = text.parse().ok()?;
    (!number.is_f64() && number.to_string() == text).then_some(Value::Number(number))
}

/// The id that a path segment means: the first that exists of the integer, the string, and the
/// segment read as JSON. If none does, it is what a new document would get.
pub(super) fn id(collection: &Collection, segment: &str) -> Outcome<Id> {
    let as_json = serde_json::from_str::<Value>(segment).ok().filter(|json| !json.is_f64());
    let fraction = segment.parse::<f64>().ok().filter(|number| number.fract().abs() > 0.0);
    let readings =
        [integer(segment), Some(segment.into()), as_json.clone(), fraction.map(Value::from)];
    for id in readings.into_iter().flatten().map(Id::from) {
        if collection.get(&id)?.is_some() {
            return Ok(id);
        }
    }
    let spelled_out = as_json.filter(|json| json.is_string() || json.is_object());
    Ok(integer(segment).or(spelled_out).map_or_else(|| segment.into(), Id::from))
}

/// The path segment that leads to this id whatever other ids there are.
pub(super) fn segment(id: &Id) -> String {
    match id.as_str() {
        Some(text) if integer(text).is_none() && !matches!(text, "" | "." | "..") => escape(text),
        _ => escape(&id.to_value().to_string()),
    }
}

/// Percent-encodes one path segment.
pub(super) fn escape(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}
