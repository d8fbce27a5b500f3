//! From the names that a client sends to collections and values.

use super::failure::{Failure, Outcome};
use super::service::Service;
use super::value::Place;
use crate::document::{pointer_keys, pointer_step};
use crate::{Collection, Filter, Value};

const MAX_NAME_BYTES: usize = 128;
const MAX_POINTER_BYTES: usize = 1024;
/// Where the database keeps what is its own, which is not served.
const META_KEY: &str = "$rilldb";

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

/// Whether it is harmless to look for a value of this name, although no new collection may have it.
fn may_be_value(name: &str) -> bool {
    name.len() <= MAX_NAME_BYTES
        && !name.starts_with('.')
        && !name.contains(|c: char| c.is_control() || matches!(c, '/' | '\\'))
        && name != META_KEY
}

/// A name that is neither plain nor a collection's is taken only if a value has it.
fn oddly_named_value(service: &Service, name: &str) -> Outcome<Place> {
    if may_be_value(name)
        && let Ok(Some(place)) = Place::find(service, name)
    {
        return Ok(place);
    }
    Err(Failure::bad_request(format!(
        "there is no collection {:.140}, and a new one's name must be letters, digits and \
         `_`, with `-`, `.` or spaces between them, in up to {MAX_NAME_BYTES} bytes",
        format!("{name:?}")
    )))
}

/// What a name under `/api/` stands for.
pub(crate) enum Member {
    /// It need not exist yet.
    Collection(Collection),
    Value(Place),
}

pub(crate) async fn member(service: &Service, name: &str) -> Outcome<Member> {
    let db = &service.db;
    let is_listed = || {
        db.collections().is_ok_and(|names| names.iter().any(|known| known == name))
            || db.places().iter().any(|(known, _)| known == name)
    };
    if name.starts_with('/') {
        return pointed_at(service, name).await.map(Member::Collection);
    }
    if !is_plain(name) && !is_listed() {
        return oddly_named_value(service, name).map(Member::Value);
    }
    let collection = db.collection(name);
    collection.load().await?;
    // Any object of objects would read as rows, but one that looks like settings stays a value.
    let is_list =
        db.at(&(pointer_step(name) + "/0")).exists()? && collection.find(Filter::all()).exists()?;
    if !is_list
        && !is_listed()
        && let Some(place) = Place::find(service, name)?
    {
        return Ok(Member::Value(place));
    }
    Ok(Member::Collection(collection))
}

/// The rows at a JSON Pointer. Its first key is held to the rules for a name.
async fn pointed_at(service: &Service, pointer: &str) -> Outcome<Collection> {
    let db = &service.db;
    let key = pointer_keys(pointer).next().unwrap_or_default();
    let is_allowed = pointer.len() <= MAX_POINTER_BYTES
        && (is_plain(&key)
            || db.collections()?.iter().any(|known| known == pointer || *known == key)
            || (may_be_value(&key) && db.at(&pointer_step(&key)).exists()?));
    if !is_allowed {
        return Err(Failure::bad_request(format!(
            "there is no collection {:.140}, and a pointer to a new one must start with a key of \
             letters, digits and `_`, and have up to {MAX_POINTER_BYTES} bytes",
            format!("{pointer:?}")
        )));
    }
    let collection = db.collection(pointer);
    collection.load().await?;
    if collection.find(Filter::all()).exists()? {
        return Ok(collection);
    }
    let holds_no_rows = match db.at(pointer).get()? {
        Some(Value::Array(items)) => !items.iter().all(|item| item.is_null() || item.is_object()),
        Some(Value::Object(fields)) => !fields.values().all(Value::is_object),
        Some(other) => !other.is_null(),
        None => false,
    };
    if holds_no_rows {
        let message = format!("`{pointer}` is a value, not an array or an object of objects");
        return Err(Failure::bad_request(message));
    }
    Ok(collection)
}

/// Refuses a value, which would read as an empty collection.
pub(crate) async fn collection(service: &Service, name: &str) -> Outcome<Collection> {
    match member(service, name).await? {
        Member::Collection(collection) => Ok(collection),
        Member::Value(_) => Err(Failure::bad_request(format!(
            "`{name}` is a value, not a collection; it is served over HTTP, at `/api/{name}`"
        ))),
    }
}
