//! Bytes to text and back, so that unchanged text gives the same bytes.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::path::Path;

use super::windows_1252;
use crate::error::Location;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Encoding {
    #[default]
    Utf8,
    Utf8Marked,
    Utf16 {
        big_endian: bool,
        marked: bool,
    },
    Windows1252,
}

pub(crate) struct Decoded<'b> {
    pub text: Cow<'b, str>,
    pub encoding: Encoding,
    /// Where the first bytes were that are not of the encoding. Each such run became a NUL, which
    /// no JSON text may contain.
    pub damaged_at: Option<usize>,
}

pub(crate) fn decode(bytes: &[u8]) -> Decoded<'_> {
    let encoding = match bytes {
        [0xEF, 0xBB, 0xBF, ..] => Encoding::Utf8Marked,
        [0xFF, 0xFE, ..] => Encoding::Utf16 { big_endian: false, marked: true },
        [0xFE, 0xFF, ..] => Encoding::Utf16 { big_endian: true, marked: true },
        [1..0x80, 0, ..] => Encoding::Utf16 { big_endian: false, marked: false },
        [0, 1..0x80, ..] => Encoding::Utf16 { big_endian: true, marked: false },
        _ => Encoding::Utf8,
    };
    let (mut text, mut damaged_at) = (String::new(), None);
    let mut damage = |text: &mut String| {
        damaged_at.get_or_insert(text.len());
        text.push('\0');
    };
    if let Encoding::Utf16 { big_endian, marked } = encoding {
        let (pairs, odd) = bytes[2 * usize::from(marked)..].as_chunks();
        for decoded in char::decode_utf16(pairs.iter().map(|pair| {
            if big_endian { u16::from_be_bytes(*pair) } else { u16::from_le_bytes(*pair) }
        })) {
            match decoded {
                Ok(character) => text.push(character),
                Err(_) => damage(&mut text),
            }
        }
        odd.iter().for_each(|_| damage(&mut text));
        return Decoded { text: text.into(), encoding, damaged_at };
    }
    let bytes = &bytes[if encoding == Encoding::Utf8Marked { 3 } else { 0 }..];
    let error = match simdutf8::compat::from_utf8(bytes) {
        Ok(text) => return Decoded { text: text.into(), encoding, damaged_at: None },
        Err(error) => error,
    };
    // With real UTF-8 anywhere, or merely a character cut off at the end, it is damaged UTF-8.
    if encoding == Encoding::Utf8
        && error.error_len().is_some()
        && bytes.utf8_chunks().all(|chunk| is_utf8_by_chance(chunk.valid()))
    {
        return Decoded {
            text: bytes.iter().copied().map(windows_1252::decode).collect(),
            encoding: Encoding::Windows1252,
            damaged_at: None,
        };
    }
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        if !chunk.invalid().is_empty() {
            damage(&mut text);
        }
    }
    Decoded { text: text.into(), encoding, damaged_at }
}

/// In Windows-1252, a word's last `ß`, `à`, `è` or `é` and the punctuation after it can
/// be valid UTF-8. They then spell a character that no one would put after a Latin letter.
fn is_utf8_by_chance(text: &str) -> bool {
    const PUNCTUATION: &[u8] = b"\x85\x91\x92\x93\x94\x96\x97\x99\xA0\xAB\xAE\xBB";
    text.char_indices().filter(|(_, character)| !character.is_ascii()).all(|(at, character)| {
        let bytes = &text.as_bytes()[at..at + character.len_utf8()];
        text[..at].ends_with(|before: char| before.is_ascii_alphabetic())
            && b"\xDF\xE0\xE8\xE9".contains(&bytes[0])
            && bytes[1..].iter().all(|byte| PUNCTUATION.contains(byte))
    })
}

impl Encoding {
    /// For text that goes after the start of a file.
    pub(in crate::storage) fn unmarked(self) -> Self {
        match self {
            Self::Utf8Marked => Self::Utf8,
            Self::Utf16 { big_endian, .. } => Self::Utf16 { big_endian, marked: false },
            other => other,
        }
    }

    pub(in crate::storage) fn encode(self, text: String) -> Vec<u8> {
        match self {
            Self::Utf8 => text.into_bytes(),
            Self::Utf8Marked => ["\u{feff}".as_bytes(), text.as_bytes()].concat(),
            Self::Utf16 { big_endian, marked } => {
                let units = marked.then_some(0xFEFF).into_iter().chain(text.encode_utf16());
                units
                    .flat_map(
                        |unit| if big_endian { unit.to_be_bytes() } else { unit.to_le_bytes() },
                    )
                    .collect()
            }
            Self::Windows1252 => {
                let plain = to_windows_1252(&text, false);
                let read = decode(&plain);
                let is_safe = read.encoding == self || plain.is_ascii();
                if is_safe { plain } else { to_windows_1252(&text, true) }
            }
        }
    }
}

/// Characters that were not in the file can only be in strings that we wrote, so they may be escaped.
/// With `is_wary`, so are letters that together look like UTF-8, such as `Ã©`, which could be misread.
fn to_windows_1252(text: &str, is_wary: bool) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut run_start = 0;
    for character in text.chars() {
        if character.is_ascii() {
            bytes.push(character as u8);
            run_start = bytes.len();
            continue;
        }
        let (start, encoded) = (bytes.len(), windows_1252::encode(character));
        bytes.extend(encoded);
        let recent = &bytes[run_start.max(bytes.len().saturating_sub(4))..];
        let looks_like_utf8 = || recent.utf8_chunks().any(|chunk| !chunk.valid().is_empty());
        if encoded.is_none() || is_wary && looks_like_utf8() {
            let mut escape = String::new();
            character
                .encode_utf16(&mut [0; 2])
                .iter()
                .for_each(|unit| _ = write!(escape, "\\u{unit:04x}"));
            bytes.truncate(start);
            bytes.extend_from_slice(escape.as_bytes());
            run_start = bytes.len();
        }
    }
    bytes
}

/// The byte by which lines are counted.
pub(in crate::storage) fn line_end(text: &str) -> u8 {
    if text.contains('\n') { b'\n' } else { b'\r' }
}

/// The line and column of a byte offset.
pub(crate) fn locate(path: &Path, text: &str, offset: usize) -> Location {
    let before = &text[..text.floor_char_boundary(offset)];
    let line_end = line_end(text);
    let start = memchr::memrchr(line_end, before.as_bytes()).map_or(0, |at| at + 1);
    Location::new(
        path,
        1 + memchr::memchr_iter(line_end, before.as_bytes()).count(),
        1 + before[start..].chars().count(),
    )
}
