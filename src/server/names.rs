//! From the names that a client sends to collections, values and ids.

use super::exact::Exact;
use super::failure::{Failure, Outcome};
use super::frame::to_json;
use super::shared::Shared;
use super::value::{Place, step};
use crate::{Collection, Filter, Id, Value, block_on};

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
fn oddly_named_value(shared: &Shared, name: &str) -> Outcome<Place> {
    if may_be_value(name)
        && let Ok(Some(place)) = Place::find(shared, name)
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
pub(super) enum Member {
    /// It need not exist yet.
    Collection(Collection),
    Value(Place),
}

pub(super) fn member(shared: &Shared, name: &str) -> Outcome<Member> {
    let db = &shared.db;
    let is_listed = || {
        db.collections().is_ok_and(|names| names.iter().any(|known| known == name))
            || db.places().iter().any(|(known, _)| known == name)
    };
    if name.starts_with('/') {
        return pointed_at(shared, name).map(Member::Collection);
    }
    if !is_plain(name) && !is_listed() {
        return oddly_named_value(shared, name).map(Member::Value);
    }
    let collection = db.collection(name);
    block_on(collection.load())?;
    // Any object of objects would read as rows, but one that looks like settings stays a value.
    let is_list =
        db.at(&(step(name) + "/0")).exists()? && collection.find(Filter::all()).exists()?;
    if !is_list
        && !is_listed()
        && let Some(place) = Place::find(shared, name)?
    {
        return Ok(Member::Value(place));
    }
    Ok(Member::Collection(collection))
}

/// The rows at a JSON Pointer. Its first key is held to the rules for a name.
fn pointed_at(shared: &Shared, pointer: &str) -> Outcome<Collection> {
    let db = &shared.db;
    let key = pointer.split('/').nth(1).unwrap_or_default().replace("~1", "/").replace("~0", "~");
    let is_allowed = pointer.len() <= MAX_POINTER_BYTES
        && (is_plain(&key)
            || db.collections()?.iter().any(|known| known == pointer || *known == key)
            || (may_be_value(&key) && db.at(&step(&key)).exists()?));
    if !is_allowed {
        return Err(Failure::bad_request(format!(
            "there is no collection {:.140}, and a pointer to a new one must start with a key of \
             letters, digits and `_`, and have up to {MAX_POINTER_BYTES} bytes",
            format!("{pointer:?}")
        )));
    }
    let collection = db.collection(pointer);
    block_on(collection.load())?;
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
pub(super) fn collection(shared: &Shared, name: &str) -> Outcome<Collection> {
    match member(shared, name)? {
        Member::Collection(collection) => Ok(collection),
        Member::Value(_) => Err(Failure::bad_request(format!(
            "`{name}` is a value, not a collection; it is served over HTTP, at `/api/{name}`"
        ))),
    }
}

/// Whether the text is an integer, of any size, in its one plain spelling.
fn is_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_digits = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_digits && (text == "0" || !digits.starts_with('0'))
}

/// The id that a path segment means: the first that exists of the integer, the string, and the
/// segment read as JSON. If none does, it is what a new document would get.
pub(super) fn id(collection: &Collection, segment: &str) -> Outcome<Id> {
    let text = Id::from(segment);
    let json = Exact::parse(segment).ok();
    let Some(value) = json.as_ref().map(Exact::get) else { return Ok(text) };
    let spelled = Id::from(value);
    let exists = |id: &Id| Outcome::Ok(collection.get(id)?.is_some());
    if is_integer(segment) {
        return Ok(if !exists(&spelled)? && exists(&text)? { text } else { spelled });
    }
    // `1e3` and `7.0` are not the integers that they round to.
    let is_whole_float = value.as_f64().is_some_and(|number| number.fract() == 0.0);
    if is_whole_float || exists(&text)? {
        return Ok(text);
    }
    let is_spelled_out = value.as_str().is_some() || value.is_object();
    Ok(if is_spelled_out || exists(&spelled)? { spelled } else { text })
}

/// The path segment that leads to this id whatever other ids there are.
pub(super) fn segment(id: &Id) -> String {
    match id.as_str() {
        Some(text) if !is_integer(text) && !matches!(text, "" | "." | "..") => escape(text),
        _ => escape(&to_json(id)),
    }
}

/// Percent-encodes one path segment.
pub(super) fn escape(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}
