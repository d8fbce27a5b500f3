//! Between ids and the segments of a URL's path.

use crate::protocol::exact::Exact;
use crate::protocol::failure::Outcome;
use crate::protocol::frame::to_json;
use crate::{Collection, Id};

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
pub(super) fn of_id(id: &Id) -> String {
    match id.as_str() {
        Some(text) if !is_integer(text) && !matches!(text, "" | "." | "..") => escape(text),
        _ => escape(&to_json(id)),
    }
}

/// Percent-encodes one path segment.
pub(super) fn escape(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}
