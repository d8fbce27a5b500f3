//! From the names that a client sends to collections, values and ids.

use super::exact::Exact;
use super::failure::{Failure, Outcome};
use super::frame::to_json;
use super::shared::Shared;
use super::value::Place;
use crate::{Collection, Filter, Id, block_on};

const MAX_NAME_BYTES: usize = 128;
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
    if !is_plain(name) && !shared.db.collections()?.iter().any(|known| known == name) {
        return oddly_named_value(shared, name).map(Member::Value);
    }
    let collection = shared.db.collection(name);
    block_on(collection.load())?;
    if !collection.find(Filter::all()).exists()?
        && let Some(place) = Place::find(shared, name)?
    {
        return Ok(Member::Value(place));
    }
    Ok(Member::Collection(collection))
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
