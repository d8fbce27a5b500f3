//! The names of a folder's files, and the collections that they stand for.

use std::path::Path;

use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::commit::{Name, VALUES};
use crate::document::ValueRef;
use crate::storage::os::Disk;

/// How the collections are spread over data files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Filing {
    /// All are in one, whose name is empty.
    OneFile,
    /// Each collection, and each top-level value, is a file of its name.
    Folder,
}

impl Filing {
    /// The data file that holds a document.
    #[inline]
    pub fn file_of(self, collection: &Name, id: ValueRef<'_>) -> Name {
        match self {
            Self::OneFile => Name::default(),
            Self::Folder if collection == VALUES => id.as_str().unwrap_or_default().into(),
            Self::Folder => collection.clone(),
        }
    }
}

/// A name as one harmless file name: no separators, no leading dot, nothing that Windows reserves.
/// Accents that are not composed are spelled out, or [`list`] might give another name back.
pub(super) fn escape(name: &str) -> String {
    // The rarer devices are escaped only where they must be, since folders elsewhere may have them.
    let head = name.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let is_device = matches!(
        head.trim_end_matches(|c: char| c.is_ascii_digit() || (cfg!(windows) && "¹²³".contains(c))),
        "CON" | "PRN" | "AUX" | "NUL" | "COM" | "LPT"
    ) || (cfg!(windows) && matches!(&*head, "CONIN$" | "CONOUT$"));
    let is_composed = is_nfc(name);
    let mut escaped = String::new();
    for (at, c) in name.char_indices() {
        let is_reserved = c.is_ascii_control() || r#"/\:*?"<>|%"#.contains(c);
        let is_unstable = !is_composed && !c.is_ascii();
        if is_reserved || is_unstable || (at == 0 && (c == '.' || is_device)) {
            for byte in c.encode_utf8(&mut [0; 4]).bytes() {
                escaped += &format!("%{byte:02X}");
            }
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// A file that somebody else named keeps its `%`, unless `escape` would have written just that.
pub(super) fn unescape(stem: &str) -> Name {
    let mut parts = stem.split('%');
    let mut name = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        let Some(byte) = part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok())
        else {
            return stem.into();
        };
        name.push(byte);
        name.extend(part[2..].bytes());
    }
    let name = String::from_utf8_lossy(&name).into_owned();
    if escape(&name) == stem && !name.starts_with('\0') { name.into() } else { stem.into() }
}

/// Whether a file system that ignores case, or the way in which accents are composed, would take
/// the two for one.
pub(super) fn are_twins(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        return a.eq_ignore_ascii_case(b);
    }
    let folded = |name: &str| {
        name.nfd()
            .flat_map(char::to_uppercase)
            .flat_map(char::to_lowercase)
            .nfd()
            .collect::<String>()
    };
    folded(a) == folded(b)
}

/// The names of the files in a folder. HFS+ lists a name with its accents taken apart, however it
/// was given, so such a name is composed again wherever that leads to the same file.
pub(super) fn list(disk: &Disk, folder: &Path) -> std::io::Result<Vec<std::ffi::OsString>> {
    let listed = disk.list(folder)?;
    let as_given = |name: &std::ffi::OsString| {
        let text = name.to_str().filter(|text| !text.is_ascii())?;
        let composed = text.nfc().collect::<String>().into();
        (!listed.contains(&composed) && folder.join(&composed).exists()).then_some(composed)
    };
    Ok(listed.iter().map(|name| as_given(name).unwrap_or_else(|| name.clone())).collect())
}

/// Whether it is the name that Dropbox, Nextcloud or Syncthing give to the version that lost.
pub(super) fn is_conflicted_copy(stem: &str) -> bool {
    let in_brackets = stem.rsplit_once(" (").map_or("", |(_, remark)| remark);
    in_brackets.contains("conflicted copy") || stem.contains(".sync-conflict-")
}

/// Whether it is the store of thumbnails that Windows leaves in folders.
pub(super) fn is_thumbnail_cache(path: &Path) -> bool {
    use std::io::Read;
    if !path.file_name().is_some_and(|name| name.eq_ignore_ascii_case("thumbs.db")) {
        return false;
    }
    let mut first = [b'{'];
    let _ = std::fs::File::open(path).and_then(|mut file| file.read(&mut first));
    first != *b"{"
}

#[cfg(test)]
mod tests {
    use super::are_twins;

    #[test]
    fn names_that_differ_in_case_or_composition_are_twins() {
        for (a, b, expected) in [
            ("users", "Users", true),
            ("caf\u{e9}", "cafe\u{301}", true),
            ("CAF\u{c9}", "cafe\u{301}", true),
            ("stra\u{df}e", "STRASSE", true),
            ("cafe", "caf\u{e9}", false),
            ("users", "user", false),
        ] {
            assert_eq!(are_twins(a, b), expected, "{a} and {b}");
        }
    }
}
