//! What a scalar's text means. The rules are YAML 1.2's, so `no`, `007` and dates are text.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use crate::document::{Number, OwnedValue};

/// `None` if a plain scalar with this text is a string.
pub(super) fn plain(text: &str) -> Option<OwnedValue> {
    match text.as_bytes().first() {
        Some(b'0'..=b'9' | b'+' | b'-' | b'.') => integer(text).or_else(|| float(text)),
        _ => null(text).or_else(|| boolean(text)),
    }
}

/// `None` if the text is not of the type that its standard tag, such as `int`, demands.
pub(super) fn tagged(text: &str, tag: &str) -> Option<OwnedValue> {
    match tag {
        "null" => null(text),
        "bool" => boolean(text.trim()),
        "int" => integer(text.trim()),
        "float" => float(text.trim()).or_else(|| {
            Number::from_float(integer(text.trim())?.get().as_f64()?).map(OwnedValue::number)
        }),
        // Bytes that are no text stay in base 64.
        "binary" => {
            let bytes = STANDARD.decode(text.split_whitespace().collect::<String>()).ok()?;
            Some(OwnedValue::string(str::from_utf8(&bytes).unwrap_or(text)))
        }
        _ => Some(OwnedValue::string(text)),
    }
}

fn null(text: &str) -> Option<OwnedValue> {
    matches!(text, "" | "~" | "null" | "Null" | "NULL").then(|| OwnedValue::build(|out| out.null()))
}

fn boolean(text: &str) -> Option<OwnedValue> {
    let value = match text {
        "true" | "True" | "TRUE" => true,
        "false" | "False" | "FALSE" => false,
        _ => return None,
    };
    Some(OwnedValue::build(|out| out.bool(value)))
}

/// The sign as JSON has it, and the rest.
pub(super) fn split_sign(text: &str) -> (&str, &str) {
    match text.strip_prefix('-') {
        Some(unsigned) => ("-", unsigned),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    }
}

fn integer(text: &str) -> Option<OwnedValue> {
    let (sign, unsigned) = split_sign(text);
    let (radix, digits) = match unsigned.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &unsigned[2..]),
        [b'0', b'o' | b'O', ..] => (8, &unsigned[2..]),
        [b'0', b'b' | b'B', ..] => (2, &unsigned[2..]),
        [b'0', _, ..] => return None,
        _ => (10, unsigned),
    };
    let is_group = |group: &str| !group.is_empty() && group.chars().all(|c| c.is_digit(radix));
    if !digits.split('_').all(is_group) {
        return None;
    }
    let mut digits = digits.replace('_', "");
    if radix != 10 {
        digits = u128::from_str_radix(&digits, radix).ok()?.to_string();
    }
    digits.insert_str(0, sign);
    Some(OwnedValue::integer(&digits))
}

/// What is too large for a float, such as the hash `12e4567`, is none.
fn float(text: &str) -> Option<OwnedValue> {
    let (sign, unsigned) = split_sign(text);
    match unsigned {
        ".inf" | ".Inf" | ".INF" => {
            Some(OwnedValue::build(|out| out.non_finite(&format!("{sign}Infinity"))))
        }
        ".nan" | ".NaN" | ".NAN" if unsigned == text => {
            Some(OwnedValue::build(|out| out.non_finite("NaN")))
        }
        _ if unsigned.bytes().all(|byte| byte.is_ascii_digit()) => None,
        _ => Number::from_float(text.parse().ok()?).map(OwnedValue::number),
    }
}
