//! From a file's bytes to text.
//!
//! A database file that is not Unicode is taken for Windows-1252, since its bytes are kept either
//! way. An import keeps only the text, so here that guess is made only where it is likely.

use std::borrow::Cow;

use encoding_rs::Encoding;

use super::source::{Source, line_ends};
use crate::error::{Error, Result};
use crate::storage;

const REMEDY: &str = "name its encoding with `Import::encoding`, such as windows-1251 or shift_jis";

pub(super) fn decode<'b>(
    bytes: &'b [u8],
    label: Option<&str>,
    source: &mut Source,
) -> Result<Cow<'b, str>> {
    let other_kinds: [(&[u8], _); 3] = [
        (b"PK\x03\x04", "a workbook or a zip archive; save the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0", "a workbook; save the sheet as CSV"),
        (b"\x1f\x8b", "compressed; unpack it first"),
    ];
    if let Some((_, what)) = other_kinds.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(source.error(format_args!("this is {what}")));
    }
    let named = label.map(|label| {
        Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| Error::query(format!("`{label}` is no known encoding; {REMEDY}")))
    });
    if let Some(encoding) = named.transpose()? {
        let (text, encoding, is_faulty) = encoding.decode(bytes);
        let before = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        return match is_faulty {
            true => Err(source.error_after(before, format!("this is not {}", encoding.name()))),
            false => Ok(text),
        };
    }
    let decoded = storage::decode(bytes);
    if let Some(at) = decoded.damaged_at {
        let problem =
            "this byte is neither UTF-8 nor UTF-16; mend it, or if the file is in neither,";
        return Err(source.error_after(&decoded.text[..at], format!("{problem} {REMEDY}")));
    }
    if decoded.encoding == storage::Encoding::Windows1252 {
        check_western(&decoded.text, source)?;
    }
    Ok(decoded.text)
}

/// In Western words, accented letters come one or two at a time; in other scripts, in runs.
fn check_western(text: &str, source: &mut Source) -> Result<()> {
    let before = &text[..text.find(|it: char| !it.is_ascii()).unwrap_or(0)];
    let runs = || text.split(|it: char| it.is_ascii()).map(|run| run.chars().count());
    let is_unassigned = |character| ('\u{80}'..='\u{9f}').contains(&character);
    if runs().filter(|run| *run > 2).sum::<usize>() * 4 > runs().sum()
        || text.contains(is_unassigned)
    {
        return Err(source.error_after(before, format!("this is not UTF-8; {REMEDY}")));
    }
    let mut words = text.split(|it: char| it.is_ascii() && !it.is_alphanumeric());
    let sample = words.find(|word| !word.is_ascii()).unwrap_or_default();
    let read = format!("not UTF-8, so read as Windows-1252; if `{sample:.40}` is wrong");
    source.warn_on(1 + line_ends(before.as_bytes()), format!("{read}, {REMEDY}"));
    Ok(())
}
